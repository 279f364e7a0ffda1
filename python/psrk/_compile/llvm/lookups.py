"""Reading tables, at any width. An index stays an integer from the search to the load."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from psrk._compile.graph.tables import Load, Search, Table
from psrk._compile.llvm.ir import Function, Value, type_name

#: Knots count as evenly spaced if none is further than this part of a cell from its place.
_EVENNESS = 0.01


class Lookups:
    """Writes searches and loads within one function, remembering what they can share."""

    def __init__(self, function: Function) -> None:
        self._f = function
        #: By the name of a double, the same number as an integer, and the most that it can be.
        self._integers: dict[str, tuple[Value, int]] = {}
        self._shared: dict[Any, Any] = {}

    def search(self, search: Search, x: Value) -> Value:
        f, knots = self._f, search.knots
        spacing = (knots[-1] - knots[0]) / (knots.size - 1) if knots.size > 1 else 0.0
        with np.errstate(all="ignore"):
            error = abs((knots - knots[:1]) / spacing - np.arange(knots.size))
        if spacing > 0 and error.max() < _EVENNESS:
            # The guess is nearly always right, so nothing waits for the knots that confirm it.
            guess = f.fma(x, 1 / spacing, 1 - knots[0] / spacing)
            found = [self._clamped(guess, knots.size)]
            below, above = (_read(search.table, found[0], offset) for offset in (0, 1))
            with f.rarely(f.compare("ult", x, below) | f.compare("uge", x, above), found):
                found[0] = _bisection(search, x)
        else:
            found = [_bisection(search, x)]
        number = f.assign(f"sitofp {found[0].typed} to {type_name(x.width)}", x.width)
        self._integers[number.name] = found[0], knots.size
        return number

    def load(self, load: Load, operands: Sequence[Value]) -> Value:
        f, array = self._f, load.table.array
        strides = [stride // array.itemsize for stride in array.strides]
        key = (*strides[: len(operands)], *load.limits, *[x.name for x in operands])
        if key not in self._shared:
            position = None
            for operand, limit, stride in zip(operands, load.limits, strides, strict=False):
                index = self._index(operand, limit)
                term = f.assign(
                    f"zext {index.typed} to {type_name(index.width, 'i64')}", index.width, "i64"
                )
                term = f.binary("mul", term, stride)
                position = term if position is None else f.binary("add", position, term)
            self._shared[key] = position
        return _read(load.table, self._shared[key], int(np.dot(load.offsets, strides)))

    def _index(self, operand: Value, limit: int) -> Value:
        index, most = self._integers.get(operand.name, (None, 0))
        if index is None or most > limit:
            f = self._f
            return self._clamped(f.select(f.compare("ogt", operand, limit), limit, operand), limit)
        return index

    def _clamped(self, x: Value, most: int) -> Value:
        """Some integer from 0 to `most`: the whole part of x, if that is one."""
        f, kind = self._f, type_name(x.width, "i32")
        index = f.assign(f"fptosi {x.typed} to {kind}", x.width, "i32")
        index = f.assign(f"freeze {index.typed}", x.width, "i32")
        for predicate, bound in (("slt", 0), ("sgt", most)):
            index = f.select(f.compare(predicate, index, bound), f.constant(bound, "i32"), index)
        return index


def _read(table: Table, position: Value, offset: int) -> Value:
    f, width = position.function, position.width
    f.module.memory.append(table)
    start = f"inttoptr (i64 {table.address + offset * table.array.itemsize} to ptr)"
    address = f.assign(f"getelementptr double, ptr {start}, {position.typed}", width, "ptr")
    if width == 1:
        return f.assign(f"load double, {address.typed}, align 8", 1)
    vector, masks = type_name(width), type_name(width, "i1")
    name = f"llvm.masked.gather.v{width}f64.v{width}p0"
    f.module.declare(name, vector, [type_name(width, "ptr"), "i32", masks, vector])
    arguments = f"{address.typed}, i32 8, {masks} splat (i1 true), {vector} poison"
    return f.assign(f"call {vector} @{name}({arguments})", width)


def _bisection(search: Search, x: Value) -> Value:
    caller, kind = x.function, type_name(x.width, "i32")
    name = f"search.{search.table.address}.{x.width}"
    if name not in caller.module.functions:
        f = caller.module.define(name, f"{type_name(x.width)} %x", f"internal {kind}")
        found, remaining = f.broadcast(f.constant(0, "i32"), x.width), search.knots.size + 1
        while remaining > 1:
            half = remaining // 2
            is_past = f.compare("uge", Value(f, "%x", x.width), _read(search.table, found, half))
            found, remaining = (
                f.select(is_past, f.binary("add", found, half), found),
                remaining - half,
            )
        f.emit(f"ret {found.typed}")
    return caller.assign(f"call {kind} @{name}({x.typed})", x.width, "i32")
