"""The instructions for each operation of a program, at any width."""

from collections.abc import Callable, Sequence

from psrk._jit.codegen.elementary import INLINED, elementary, library_call
from psrk._jit.codegen.graph import ALL_LEAVES, paired_angles
from psrk._jit.codegen.ir import Function, Value
from psrk._jit.program import BINARY, SELECT, UNARY, Node, Program

_ARITHMETIC = {"add": "fadd", "sub": "fsub", "mul": "fmul", "div": "fdiv"}
_PREDICATES = {"lt": "olt", "le": "ole", "eq": "oeq", "ne": "une"}
_INTRINSICS = {"abs": "fabs"} | {
    name: name for name in ("sqrt", "floor", "ceil", "trunc", "rint", "copysign")
}
#: What the C library computes, one lane at a time.
FROM_LIBRARY = (UNARY | BINARY) - {*_ARITHMETIC, *_INTRINSICS, *INLINED, "neg", "min", "max"}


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
        if operation in INLINED:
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
) -> None:
    """Emit the nodes in order. `read` gives an input leaf; `write` takes each output by position.

    Inputs are read at their first use and outputs written at once, to keep few values alive.
    What depends on the time alone stays a scalar until it meets a vector.
    """
    nodes, paired = program.nodes, paired_angles(program)
    operations = Operations(function)
    values: dict[int, Value] = {}
    positions: dict[int, list[int]] = {}
    for position, output in enumerate(program.outputs):
        positions.setdefault(output, []).append(position)

    def value(index: int) -> Value:
        if index not in values:
            leaf = nodes[index]
            is_constant = leaf[0] == "const"
            values[index] = function.constant(float.fromhex(leaf[1])) if is_constant else read(leaf)
        return values[index]

    for index, node in enumerate(nodes):
        if node[0] not in ALL_LEAVES:
            arguments = [value(operand) for operand in node[1:]]
            values[index] = operations.apply(node[0], arguments, paired=node[1] in paired)
        for position in positions.get(index, ()):
            write(position, value(index))
