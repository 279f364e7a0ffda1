"""Reading tables, at any width. An index stays an integer from the search to the load.

Lanes read with ordinary loads, two neighbours at a time. Gather instructions are several times
slower on many processors.
"""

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
        self._positions: dict[Any, list[Value]] = {}
        self._pairs: dict[Any, list[Value]] = {}

    def search(self, search: Search, x: Value) -> Value:
        f, knots = self._f, search.knots
        with np.errstate(all="ignore"):
            spacing = (knots[-1] - knots[0]) / (knots.size - 1)
            error = abs((knots - knots[0]) / spacing - np.arange(knots.size)).max()
        if error < _EVENNESS:
            # The guess is nearly always right, so nothing waits for the knots that confirm it.
            found = [self._clamped(f.fma(x, 1 / spacing, 1 - knots[0] / spacing), knots.size)]
            below, above = _read_pair(search.table, _lanes(found[0]), 0)
            with f.rarely(f.compare("ult", x, below) | f.compare("uge", x, above), found):
                found[0] = _bisection(search, x)
        else:
            found = [_bisection(search, x)]
        number = f.assign(f"sitofp {found[0].typed} to {type_name(x.width)}", x.width)
        self._integers[number.name] = found[0], knots.size
        return number

    def load(self, load: Load, operands: Sequence[Value]) -> Value:
        array = load.table.array
        strides = [stride // array.itemsize for stride in array.strides]
        key = (*strides[: len(operands)], *load.limits, *[x.name for x in operands])
        if key not in self._positions:
            self._positions[key] = self._positions_of(operands, load.limits, strides)
        positions, offset = self._positions[key], int(np.dot(load.offsets, strides))
        which = load.offsets[-1] % 2
        last = offset - which + 1 + np.dot(load.limits, strides[: len(operands)])
        if len(positions) == 1 or not array.flags.c_contiguous or last >= array.size:
            return joined([_read(load.table, position, offset) for position in positions])
        pair = (key, load.table.address, offset - which)
        if pair not in self._pairs:
            self._pairs[pair] = _read_pair(load.table, positions, offset - which)
        return self._pairs[pair][which]

    def _positions_of(
        self, operands: Sequence[Value], limits: Sequence[int], strides: Sequence[int]
    ) -> list[Value]:
        f, width = self._f, max(operand.width for operand in operands)
        positions = [f.constant(0, "i64")] * width
        for operand, limit, stride in zip(operands, limits, strides, strict=False):
            indices = _lanes(self._index(operand, limit)) * (width // operand.width)
            terms = [f.binary("mul", index, stride) for index in indices]
            positions = [f.binary("add", *pair) for pair in zip(positions, terms, strict=True)]
        return positions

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


def _lanes(index: Value) -> list[Value]:
    f = index.function
    parts = [index] if index.width == 1 else [f.extract(index, i) for i in range(index.width)]
    return [f.assign(f"zext {part.typed} to i64", 1, "i64") for part in parts]


def joined(parts: Sequence[Value]) -> Value:
    """Values of one width, laid end to end."""
    f = parts[0].function
    if len(parts) == 1:
        return parts[0]
    left, right = joined(parts[: len(parts) // 2]), joined(parts[len(parts) // 2 :])
    if left.width == 1:
        return f.insert(f.broadcast(left, 2), right, 1)
    return f.shuffle(left, right, range(2 * left.width))


def _read(table: Table, position: Value, offset: int, count: int = 1) -> Value:
    f = position.function
    f.module.memory[id(table)] = table
    start = f"inttoptr (i64 {table.address} to ptr)"
    row = f.assign(f"getelementptr double, ptr {start}, {position.typed}", 1, "ptr")
    address = f.assign(f"getelementptr double, {row.typed}, i64 {offset}", 1, "ptr")
    return f.assign(f"load {type_name(count)}, {address.typed}, align 8", count)


def _read_pair(table: Table, positions: Sequence[Value], offset: int) -> list[Value]:
    if len(positions) == 1:
        return [_read(table, positions[0], offset + i) for i in (0, 1)]
    return unzipped([_read(table, x, offset, 2) for x in positions])


def unzipped(pairs: Sequence[Value]) -> list[Value]:
    """The first numbers of some pairs, and the second ones."""
    even, odd, n = joined(pairs[::2]), joined(pairs[1::2]), len(pairs)
    picks = [[lane // 2 * 2 + lane % 2 * n + i for lane in range(n)] for i in (0, 1)]
    return [even.function.shuffle(even, odd, lanes) for lanes in picks]


def _bisection(search: Search, x: Value) -> Value:
    """Each lane searches by itself, and the processor overlaps their waits."""
    caller, name = x.function, f"search.{search.table.address}"
    if name not in caller.module.functions:
        f = caller.module.define(name, "double %x", "internal i32")
        found, remaining = f.constant(0, "i64"), search.knots.size + 1
        while remaining > 1:
            half = remaining // 2
            is_past = f.compare("uge", Value(f, "%x", 1), _read(search.table, found, half))
            found = f.select(is_past, f.binary("add", found, half), found)
            remaining -= half
        f.emit(f"ret {f.assign(f'trunc {found.typed} to i32', 1, 'i32').typed}")
    lanes = [x] if x.width == 1 else [caller.extract(x, i) for i in range(x.width)]
    return joined([caller.assign(f"call i32 @{name}({lane.typed})", 1, "i32") for lane in lanes])
