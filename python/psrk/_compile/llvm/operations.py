"""The instructions for each operation of a program, at any width."""

import math
from collections.abc import Callable, Sequence
from typing import Any

from psrk._compile.graph.loops import MOST_TURNS
from psrk._compile.graph.measures import batches
from psrk._compile.graph.operations import FAMILIES, row
from psrk._compile.graph.program import LEAVES, Node, Program
from psrk._compile.llvm.elementary import elementary, library_call
from psrk._compile.llvm.foreign import call_special
from psrk._compile.llvm.ir import Function, Value
from psrk._compile.llvm.lookups import Lookups
from psrk._compile.llvm.segments import Segments


class Operations:
    """Applies operations within one function, remembering what two of them can share."""

    def __init__(self, function: Function) -> None:
        self._function = function
        self._masks: dict[str, Value] = {}
        self._results: dict[Any, list[Value]] = {}
        self._lookups = Lookups(function)

    def apply(self, operation: Any, values: Sequence[Value], *, paired: bool = False) -> Value:
        """`paired` says that both the sine and the cosine of the operand will be asked for."""
        f, x = self._function, values[0]
        if operation in ("mul", "max") and all(value.name in self._masks for value in values):
            a, b = self._mask(x), self._mask(values[1])
            return self._truth(a & b if operation == "mul" else a | b)
        match row(operation).code.split():
            case ["binary", opcode]:
                return f.binary(opcode, x, values[1])
            case ["fma"]:
                return f.fma(*values)
            case ["negate"]:
                return -x
            case ["intrinsic", name]:
                return f.intrinsic(name, *values)
            case ["family", "sincos"] if paired:
                both = self._all("sincos", values, lambda: elementary(("sin", "cos"), x))
                return both[1 if operation == "cos" else 0]
            case ["family", _]:
                return elementary((operation,), x)[0]
            case ["compare", predicate]:
                return self._truth(f.compare(predicate, x, values[1]))
            case ["nonfinite"]:
                return self._truth(f.compare("ueq", abs(x), math.inf))
            case ["select"]:
                return f.select(self._mask(x), *values[1:])
            case ["guard"]:
                return f.select(self._mask(x), math.nan, values[1])
            case ["extreme", predicate]:
                # The inner choice is one instruction, and passes on a NaN in its second operand.
                wins = f.compare(predicate, x, values[1])
                return f.select(f.compare("uno", x, x), x, f.select(wins, x, values[1]))
            case ["search"]:
                return self._lookups.search(operation, x)
            case ["load"]:
                return self._lookups.load(operation, values)
            case ["special"]:
                key, output = (operation.name, operation.kinds), int(operation.output)
                return self._all(key, values, lambda: call_special(f, operation, values))[output]
            case ["loop"]:
                body, output = operation.body, int(operation.output)
                return self._all(body, values, lambda: _repeat(f, body, values))[output]
        return library_call(operation, *values)

    def _all(
        self, what: Any, values: Sequence[Value], write: Callable[[], list[Value]]
    ) -> list[Value]:
        """The results of something that has several, written once for them all."""
        key = (what, *[value.name for value in values])
        if key not in self._results:
            self._results[key] = write()
        return self._results[key]

    def _truth(self, mask: Value) -> Value:
        number = self._function.select(mask, 1.0, 0.0)
        self._masks[number.name] = mask
        return number

    def _mask(self, condition: Value) -> Value:
        return self._masks.get(condition.name) or self._function.compare("une", condition, 0.0)


def evaluate(
    function: Function,
    program: Program,
    read: Callable[[Node], Value],
    write: Callable[[int, Value], None],
    batch_width: int = 1,
    *,
    segmented: bool = False,
) -> None:
    """Emit the nodes in order. `read` gives an input leaf; `write` takes each output by position.

    Inputs are read at their first use and outputs written at once, to keep few values alive.
    What depends on the time alone stays a scalar until it meets a vector. For one trajectory,
    `batch_width` lets so many independent elementary functions share a vector.
    """
    nodes = program.nodes
    operations, segments = Operations(function), Segments(function, enabled=segmented)
    values: dict[int, Value] = {}
    positions: dict[int, list[int]] = {}
    for position, output in enumerate(program.outputs):
        positions.setdefault(output, []).append(position)

    def value(index: int) -> Value:
        if index not in values:
            leaf = nodes[index]
            is_constant = leaf[0] == "const"
            values[index] = function.constant(float.fromhex(leaf[1])) if is_constant else read(leaf)
        return segments.recall(values[index])

    def apply_side_by_side(batch: list[int]) -> None:
        arguments = list(dict.fromkeys(nodes[index][1] for index in batch))
        names = sorted({nodes[index][0] for index in batch})
        vector = _joined([value(argument) for argument in arguments])
        results = dict(zip(names, elementary(names, vector), strict=True))
        for index in batch:
            name, argument = nodes[index]
            values[index] = results[name]
            if len(arguments) > 1:
                values[index] = function.extract(results[name], arguments.index(argument))

    for batch in batches(program, batch_width):
        segments.cut_if_long()
        operation, *parts = nodes[batch[0]]
        if operation in FAMILIES:
            apply_side_by_side(batch)
        elif operation not in LEAVES:
            values[batch[0]] = operations.apply(operation, [value(part) for part in parts])
        for index in batch:
            for position in positions.get(index, ()):
                write(position, value(index))


def _repeat(f: Function, body: Program, operands: Sequence[Value]) -> list[Value]:
    """A loop, in which a lane that has ended keeps its values until all have."""
    width = max(operand.width for operand in operands)
    arrays = [f.allocate(width) for _ in body.outputs[:-1]]
    for operand, array in zip(operands, arrays, strict=False):
        f.store(f.broadcast(operand, width), array, 0)
    observed, f.observed = f.observed, None  # no value of one turn can be a guess outside it
    with f.loop(MOST_TURNS, 1) as turn:
        states = [f.load(array, 0, width) for array in arrays] + list(operands[len(arrays) :])
        outputs: dict[int, Value] = {}
        evaluate(f, body, lambda leaf: states[leaf[1]], outputs.__setitem__)
        again = f.compare("une", outputs[len(arrays)], 0.0)
        f.leave_loop(turn, again)
        for i, array in enumerate(arrays):
            f.store(f.select(again, outputs[i], states[i]), array, 0)
    f.observed = observed
    return [f.load(array, 0, width) for array in arrays]


def _joined(scalars: list[Value]) -> Value:
    """A vector of scalars, filled up to a power of two with the first. One value stays as it is."""
    f = scalars[0].function
    vector = scalars[0]
    if len(scalars) > 1:
        vector = f.broadcast(vector, 1 << (len(scalars) - 1).bit_length())
        for lane, scalar in enumerate(scalars[1:], 1):
            vector = f.insert(vector, scalar, lane)
    return vector
