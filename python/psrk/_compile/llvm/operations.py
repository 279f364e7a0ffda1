"""The instructions for each operation of a program, at any width."""

from collections.abc import Callable, Sequence

from psrk._compile.graph.measures import ALL_LEAVES, FAMILIES, batches
from psrk._compile.graph.program import BINARY, SELECT, UNARY, Node, Program
from psrk._compile.llvm.elementary import elementary, library_call
from psrk._compile.llvm.ir import Function, Value
from psrk._compile.llvm.segments import Segments

_ARITHMETIC = {"add": "fadd", "sub": "fsub", "mul": "fmul", "div": "fdiv"}
_PREDICATES = {"lt": "olt", "le": "ole", "eq": "oeq", "ne": "une"}
_INTRINSICS = {"abs": "fabs"} | {
    name: name for name in ("sqrt", "floor", "ceil", "trunc", "rint", "copysign")
}
#: What the C library computes, one lane at a time.
FROM_LIBRARY = (UNARY | BINARY) - {*_ARITHMETIC, *_INTRINSICS, *FAMILIES, "neg", "min", "max"}


class Operations:
    """Applies operations within one function, remembering what two of them can share."""

    def __init__(self, function: Function) -> None:
        self._function = function
        self._masks: dict[str, Value] = {}
        self._sin_cos: dict[str, list[Value]] = {}

    def apply(self, operation: str, values: Sequence[Value], *, paired: bool = False) -> Value:
        """`paired` says that both the sine and the cosine of the operand will be asked for."""
        f, x = self._function, values[0]
        if operation in _ARITHMETIC:
            return f.binary(_ARITHMETIC[operation], x, values[1])
        if operation == "fma":
            return f.fma(*values)
        if operation == "neg":
            return -x
        if operation in _INTRINSICS:
            return f.intrinsic(_INTRINSICS[operation], *values)
        if paired and operation in ("sin", "cos"):
            if x.name not in self._sin_cos:
                self._sin_cos[x.name] = elementary(("sin", "cos"), x)
            return self._sin_cos[x.name][operation == "cos"]
        if operation in FAMILIES:
            return elementary((operation,), x)[0]
        if operation in _PREDICATES:
            mask = f.compare(_PREDICATES[operation], x, values[1])
            number = f.select(mask, 1.0, 0.0)
            self._masks[number.name] = mask
            return number
        if operation == SELECT:
            return f.select(self._masks.get(x.name) or f.compare("une", x, 0.0), *values[1:])
        if operation in ("min", "max"):
            # The inner choice is one instruction, and passes on a NaN in its second operand only.
            wins = f.compare("olt" if operation == "min" else "ogt", x, values[1])
            return f.select(f.compare("uno", x, x), x, f.select(wins, x, values[1]))
        if operation in FROM_LIBRARY:
            return library_call(operation, *values)
        raise ValueError(f"a program holds the unknown operation {operation!r}")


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
        elif operation not in ALL_LEAVES:
            values[batch[0]] = operations.apply(operation, [value(part) for part in parts])
        for index in batch:
            for position in positions.get(index, ()):
                write(position, value(index))


def _joined(scalars: list[Value]) -> Value:
    """A vector of scalars, filled up to a power of two with the first. One value stays as it is."""
    f = scalars[0].function
    vector = scalars[0]
    if len(scalars) > 1:
        vector = f.broadcast(vector, 1 << (len(scalars) - 1).bit_length())
        for lane, scalar in enumerate(scalars[1:], 1):
            vector = f.insert(vector, scalar, lane)
    return vector
