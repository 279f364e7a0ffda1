"""All that is known of each operation, in one row of one table.

Every value is a double. Operations mean what NumPy's functions mean, NaN and infinities included.
"""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from psrk._compile.graph.program import ALIAS, GUARD, LEAVES
from psrk._compile.graph.symbols import Real, call, select

#: Takes a change g, the node's value v and its operands, and multiplies g by one partial
#: derivative. The same rule serves forward and reverse mode. None is a slope of zero.
Rule = Callable[..., Any] | None


class Operation(NamedTuple):
    value: Any  #: the function on NumPy's arrays
    slopes: tuple[Rule, ...]  #: one for each operand
    #: How `llvm.operations` writes it, and a detail. By default it is the C library's function.
    code: str = "library"
    #: Rough instructions and cycles of latency. They steer choices of speed only.
    cost: tuple[int, int] = (4, 60)
    exact: bool = False  #: whether it never rounds
    jumps: tuple[int, ...] = ()  #: the operands in which an ulp can make a step of the result
    edge: bool = False  #: whether an ulp can take the first operand out of the domain
    #: From v and the operands, a number that tells apart the pieces on which it is continuous.
    piece: Callable[..., Any] | None = None
    #: The size of the numbers whose rounding errors it carries, if those are not its operands.
    blur: float = 0.0

    @property
    def arity(self) -> int:
        return len(self.slopes)


def _constant(like: Real, value: Any) -> Real:
    """A constant as a node, so that arithmetic on it is done in the working precision."""
    return Real(like.graph, like.graph.const(value))


def _log(like: Real, base: float) -> Any:
    return call("log", _constant(like, base))


def _gaussian(x: Real) -> Any:
    return _constant(x, 1 / np.sqrt(np.arctan(np.longdouble(1)))) * call("exp", -(x * x))


def _nonzero(length: Any) -> Any:
    """A divisor that gives a length the slope 0 at the origin, as `abs` has."""
    return select(length == 0, 1.0, length)


def sign(x: Any) -> Any:
    return select(x > 0, 1.0, select(x < 0, -1.0, call("abs", x)))


def _sqrt_rule(g: Real, v: Real, x: Real) -> Any:
    return 0.5 * g / (_nonzero(v) if x.graph.is_sum_of_squares(x.node) else v)


def _if_less(g: Any, a: Any, b: Any) -> Any:
    """Half each at a tie, which is right for smooth sums such as min(a, b) + max(a, b)."""
    return select(a < b, g, select(a == b, 0.5 * g, 0.0))


def _quotient(v: Any, a: Any, b: Any) -> Any:
    return call("rint", (a - v) / b)


def _smooth(value: Any, slope: Rule, *details: Any, edge: bool = False) -> Operation:
    return Operation(value, (slope,), *details)._replace(edge=edge)


def stepwise(value: Any, arity: int, code: str, cost: tuple[int, int]) -> Operation:
    """An operation that is constant between its jumps."""
    everywhere = tuple(range(arity))
    return Operation(value, (None,) * arity, code, cost, True, everywhere, piece=lambda v, *_: v)


def _same(g: Any, *_: Any) -> Any:
    return g


def _opposite(g: Any, *_: Any) -> Any:
    return -g


OPERATIONS: dict[str, Operation] = {
    "neg": Operation(np.negative, (_opposite,), "negate", (0, 0), exact=True),
    "abs": Operation(np.absolute, (lambda g, v, x: g * sign(x),), "intrinsic fabs", (1, 1), True),
    "sqrt": _smooth(np.sqrt, _sqrt_rule, "intrinsic sqrt", (1, 18), edge=True),
    "cbrt": _smooth(np.cbrt, lambda g, v, x: g / (3 * v * v)),
    "exp": _smooth(np.exp, lambda g, v, x: g * v, "family exp", (28, 42)),
    "exp2": _smooth(np.exp2, lambda g, v, x: g * v * _log(x, 2)),
    "expm1": _smooth(np.expm1, lambda g, v, x: g * call("exp", x)),
    "log": _smooth(np.log, lambda g, v, x: g / x, "family log", (36, 56), edge=True),
    "log2": _smooth(np.log2, lambda g, v, x: g / (x * _log(x, 2)), edge=True),
    "log10": _smooth(np.log10, lambda g, v, x: g / (x * _log(x, 10)), edge=True),
    "log1p": _smooth(np.log1p, lambda g, v, x: g / (1 + x)),
    "erf": _smooth(np.frompyfunc(math.erf, 1, 1), lambda g, v, x: g * _gaussian(x)),
    "erfc": _smooth(np.frompyfunc(math.erfc, 1, 1), lambda g, v, x: -g * _gaussian(x)),
    "sin": _smooth(np.sin, lambda g, v, x: g * call("cos", x), "family sincos", (32, 36)),
    "cos": _smooth(np.cos, lambda g, v, x: -(g * call("sin", x)), "family sincos", (32, 36)),
    "tan": _smooth(np.tan, lambda g, v, x: g * (1 + v * v)),
    "asin": _smooth(np.arcsin, lambda g, v, x: g / call("sqrt", (1 - x) * (1 + x)), edge=True),
    "acos": _smooth(np.arccos, lambda g, v, x: -g / call("sqrt", (1 - x) * (1 + x)), edge=True),
    "atan": _smooth(np.arctan, lambda g, v, x: g / (1 + x * x)),
    "sinh": _smooth(np.sinh, lambda g, v, x: g * call("cosh", x)),
    "cosh": _smooth(np.cosh, lambda g, v, x: g * call("sinh", x)),
    "tanh": _smooth(np.tanh, lambda g, v, x: g / (call("cosh", x) * call("cosh", x))),
    "asinh": _smooth(np.arcsinh, lambda g, v, x: g / call("hypot", x, 1.0)),
    "acosh": _smooth(np.arccosh, lambda g, v, x: g / call("sqrt", (x - 1) * (x + 1)), edge=True),
    "atanh": _smooth(np.arctanh, lambda g, v, x: g / ((1 - x) * (1 + x)), edge=True),
    "floor": stepwise(np.floor, 1, "intrinsic floor", (2, 8)),
    "ceil": stepwise(np.ceil, 1, "intrinsic ceil", (2, 8)),
    "trunc": stepwise(np.trunc, 1, "intrinsic trunc", (2, 8)),
    "rint": stepwise(np.rint, 1, "intrinsic rint", (2, 8)),
    "add": Operation(np.add, (_same, _same), "binary fadd", (1, 4)),
    "sub": Operation(np.subtract, (_same, _opposite), "binary fsub", (1, 4)),
    "mul": Operation(
        np.multiply, (lambda g, v, a, b: g * b, lambda g, v, a, b: g * a), "binary fmul", (1, 4)
    ),
    "div": Operation(
        np.divide,
        (lambda g, v, a, b: g / b, lambda g, v, a, b: -(g * v) / b),
        "binary fdiv",
        (1, 14),
    ),
    "fma": Operation(
        lambda a, b, c: a * b + c,
        (lambda g, v, a, b, c: g * b, lambda g, v, a, b, c: g * a, _same),
        "fma",
        (1, 4),
    ),
    "pow": Operation(
        np.power,
        (
            lambda g, v, a, b: g * select(b == 0, 0.0, b * call("pow", a, b - 1)),
            lambda g, v, a, b: g * select(v == 0, 0.0, v * call("log", a)),
        ),
        edge=True,
    ),
    "fmod": Operation(
        np.fmod, (_same, lambda g, *values: -g * _quotient(*values)), jumps=(0, 1), piece=_quotient
    ),
    "atan2": Operation(
        np.arctan2,
        (
            lambda g, v, a, b: g * b / (a * a + b * b),
            lambda g, v, a, b: -(g * a) / (a * a + b * b),
        ),
        piece=lambda v, a, b: call("copysign", 1.0, a),
    ),
    "hypot": Operation(
        np.hypot, (lambda g, v, a, b: g * a / _nonzero(v), lambda g, v, a, b: g * b / _nonzero(v))
    ),
    "copysign": Operation(
        np.copysign,
        (lambda g, v, a, b: g * sign(a) * call("copysign", 1.0, b), None),
        "intrinsic copysign",
        (1, 1),
        exact=True,
        jumps=(1,),
        piece=lambda v, a, b: call("copysign", 1.0, b),
    ),
    "min": Operation(
        np.minimum,
        (lambda g, v, a, b: _if_less(g, a, b), lambda g, v, a, b: _if_less(g, b, a)),
        "extreme olt",
        (2, 8),
        exact=True,
    ),
    "max": Operation(
        np.maximum,
        (lambda g, v, a, b: _if_less(g, b, a), lambda g, v, a, b: _if_less(g, a, b)),
        "extreme ogt",
        (2, 8),
        exact=True,
    ),
    # Comparisons give 1.0 or 0.0, and a condition holds where it is not 0.
    "lt": stepwise(np.less, 2, "compare olt", (1, 4)),
    "le": stepwise(np.less_equal, 2, "compare ole", (1, 4)),
    "eq": stepwise(np.equal, 2, "compare oeq", (1, 4)),
    "ne": stepwise(np.not_equal, 2, "compare une", (1, 4)),
    "nonfinite": Operation(lambda x: ~np.isfinite(x), (None,), "nonfinite", (2, 5), exact=True),
    "select": Operation(
        lambda condition, a, b: np.where(condition != 0, a, b),
        (None, lambda g, v, c, a, b: select(c, g, 0.0), lambda g, v, c, a, b: select(c, 0.0, g)),
        "select",
        (1, 1),
        exact=True,
        jumps=(0,),
    ),
    GUARD: Operation(
        lambda doubt, x: np.where(doubt != 0, np.nan, x), (None, _same), "guard", (1, 1), True
    ),
    ALIAS: Operation(lambda x: x, (_same,), exact=True),
}

#: The operations that are functions of NumPy or `math`, by NumPy's name.
BY_UFUNC = {
    row.value.__name__.split()[0]: name
    for name, row in OPERATIONS.items()
    if isinstance(row.value, np.ufunc)
}
#: The functions that are written out, by the instruction sequence that computes them.
FAMILIES = {
    name: row.code.split()[1] for name, row in OPERATIONS.items() if row.code.startswith("family")
}
_LEAF = Operation(None, (), "leaf", (0, 0), exact=True)
_ROWS = OPERATIONS | dict.fromkeys(LEAVES, _LEAF)


def row(operation: Any) -> Operation:
    """An operation that holds data, such as a table, is an object that brings its own row."""
    found: Operation | None = _ROWS.get(operation) if type(operation) is str else operation.row
    if found is None:
        raise ValueError(f"a program holds the unknown operation {operation!r}")
    return found
