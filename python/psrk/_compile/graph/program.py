"""The expression graph that tracing produces and code generation consumes."""

from typing import Any, NamedTuple

#: `(operation, *operands)`. Operands are indices of earlier nodes, except in the leaves:
#: `("time",)`, `("state", i)`, `("param", j)` and `("const", value.hex())`. A constant is text
#: so that 0.0 differs from -0.0, and NaN equals itself, when programs are compared.
Node = tuple[Any, ...]

LEAVES = frozenset({"time", "state", "param", "const"})

#: Every value is a double. These mean what NumPy's functions mean, NaN and infinities included.
UNARY = frozenset(
    {"neg", "abs", "sqrt", "cbrt", "floor", "ceil", "trunc", "rint"}
    | {"exp", "exp2", "expm1", "log", "log2", "log10", "log1p", "erf", "erfc"}
    | {"sin", "cos", "tan", "asin", "acos", "atan"}
    | {"sinh", "cosh", "tanh", "asinh", "acosh", "atanh"}
)
BINARY = frozenset(
    {"add", "sub", "mul", "div", "pow", "fmod", "atan2", "hypot", "copysign", "min", "max"}
)
#: Comparisons give 1.0 or 0.0; `("select", c, a, b)` gives a where c != 0 and b elsewhere.
COMPARISONS = frozenset({"lt", "le", "eq", "ne"})
SELECT = "select"


class Program(NamedTuple):
    """A pure function from `(t, states, params)` to real outputs.

    Nodes are in dependency order, and each is needed by an output. A complex number is two
    consecutive reals. Equal programs compile to the same code, so a program is its own cache key.
    """

    nodes: tuple[Node, ...]
    outputs: tuple[int, ...]
    n_states: int
    n_params: int
