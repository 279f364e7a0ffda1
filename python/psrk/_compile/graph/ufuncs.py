"""NumPy's elementwise functions on symbolic numbers, and the operators that stand for them."""

import operator
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from psrk._compile.errors import USE_DOUBLES, USE_ELEMENTARY, Refusal
from psrk._compile.graph.operations import BY_UFUNC, OPERATIONS, sign
from psrk._compile.graph.symbols import (
    Bool,
    Complex,
    Either,
    Int,
    Real,
    Symbol,
    call,
    cast,
    is_boolean,
    is_complex,
    is_real,
    kind_of,
    leave_if,
    select,
)

#: NumPy's names for the graph's operations, which have those of `math` and `operator`.
NUMPY_NAMES = {name: ufunc for ufunc, name in BY_UFUNC.items()}
_UNARY_OPERATIONS = {ufunc: name for ufunc, name in BY_UFUNC.items() if OPERATIONS[name].arity == 1}

#: Rounding error grows with the exponent, so beyond this `pow` is called.
_MAX_MULTIPLIED_EXPONENT = 64


def apply(name: str, *operands: Any) -> Any:
    """The ufunc called `name`, on numbers that may be symbolic."""
    if len(operands) == 1 and type(x := operands[0]) is Real and name in _UNARY_OPERATIONS:
        return Real(x.graph, x.graph.apply(_UNARY_OPERATIONS[name], x.node))
    if not any(isinstance(x, Symbol) for x in operands):
        return getattr(np, name)(*operands)
    if name in _ON_ANY:
        return _ON_ANY[name](*operands)
    if not any(map(is_complex, operands)):
        return _typed(name, operands, _ON_REALS[name](*operands))
    if name not in _ON_COMPLEX:
        raise Refusal(f"it takes {name} of a complex number", USE_ELEMENTARY)
    return _ON_COMPLEX[name](*operands)


def _typed(name: str, operands: tuple[Any, ...], result: Any) -> Any:
    """The result in the type that NumPy gives it when the operands are no floats."""
    if isinstance(result, Bool) or not isinstance(result, Real):
        return result
    kind = kind_of(*operands, mixed=Real)
    if kind is not Real:
        example = np.ones(1, bool if kind is Bool else int)
        dtype = getattr(np, name, np.exp)(*[example] * len(operands)).dtype
        if dtype == np.float16:
            raise Refusal(f"it takes {name} of a truth value, which gives a float16", USE_DOUBLES)
        if name in ("remainder", "floor_divide", "fmod"):
            leave_if(operands[1] == 0)
        kind = kind if dtype == example.dtype else Int if dtype.kind == "i" else Real
    return kind(result.graph, result.node)


def _integer_power(x: Any, n: int) -> Any:
    if n == 1:
        return x
    if n % 2:
        return _integer_power(x, n - 1) * x
    half = _integer_power(x, n // 2)
    return half * half


def _square_of_length(x: Any) -> Any:
    """What `x` is the root of, if it is a length: then even powers need no root at all."""
    if isinstance(x, Real):
        node = x.graph.nodes[x.node]
        if node[0] == "hypot":
            a, b = Real(x.graph, node[1]), Real(x.graph, node[2])
            return a * a + b * b
        if node[0] == "abs":
            return kind_of(0, x, mixed=Real)(x.graph, x.graph.apply("mul", node[1], node[1]))
        if node[0] == "sqrt" and x.graph.is_sum_of_squares(node[1]):
            return Real(x.graph, node[1])
    return None


def _power(x: Any, exponent: Any) -> Any:
    if isinstance(exponent, Real):
        params = exponent.graph.params_behind(exponent.node)
        if params and params <= exponent.graph.simple_exponents:
            exponent.refuse("it has a parameter as an exponent", USE_ELEMENTARY)
    elif is_real(exponent) and abs(exponent) <= _MAX_MULTIPLIED_EXPONENT and 2 * exponent % 1 == 0:
        if exponent == 0:
            return np.complex128(1) if is_complex(x) else np.float64(1)
        if exponent < 0:
            return 1 / _power(x, -exponent)
        whole = int(exponent)
        if isinstance(x, Real) and kind_of(exponent) is Real:
            x = Real(x.graph, x.node)
        if whole != exponent:
            return _power(x, whole) * apply("sqrt", x) if whole else apply("sqrt", x)
        if whole % 2 == 0 and (square := _square_of_length(x)) is not None:
            return _integer_power(square, whole // 2)
        return _integer_power(x * 1 if isinstance(x, Bool) else x, whole)
    if is_complex(x) or is_complex(exponent):
        return select(
            x == 0,
            (exponent == 0) * 1.0,
            apply("exp", exponent * apply("log", cast(x, Complex.dtype))),
        )
    is_float = kind_of(x, exponent, mixed=Real) is Real
    power = call("pow", x, exponent, kind=Real if is_float else Either)
    if any(power.graph.handlers):
        leave_if(call("nonfinite", power))
    return power


def _remainder(a: Any, b: Any) -> Any:
    rest = call("fmod", a, b)
    wrapped = select((rest < 0) != (b < 0), rest + b, rest)
    # A zero takes the sign of b, in a way that keeps its slope.
    return select(rest == 0, select(b < 0, -(0.0 - rest), rest + 0.0), wrapped)


def _floor_divide(a: Any, b: Any) -> Any:
    rest = call("fmod", a, b)
    wraps = (rest != 0) & ((rest < 0) != (b < 0))
    return select(b == 0, a / b, call("rint", (a - rest) / b) - wraps)


def _logaddexp(a: Any, b: Any) -> Any:
    """Each side of the choice is smooth, so the derivatives are right at a tie too."""
    high, low = select(a < b, b, a), select(a < b, a, b)
    gap = select((a == b) & (abs(high) == np.inf), 0.0, low - high)
    return high + call("log1p", call("exp", gap))


def _truth(x: Any) -> Any:
    return x if is_boolean(x) else x != 0


def _bitwise(name: str) -> Callable[..., Any]:
    def function(*operands: Any) -> Any:
        for x in operands:
            if not is_boolean(x):
                symbol = next(s for s in (x, *operands) if isinstance(s, Symbol))
                symbol.refuse("it does bit arithmetic", "Use & | ~ on comparisons only")
        return apply(name, *operands)

    return function


def _complex_sqrt(z: Any) -> Complex:
    """Signs are changed by selection, since `abs` would have no slope on the axes."""
    right, below = z.real >= 0, apply("signbit", z.imag)
    large = apply("sqrt", (abs(z) + select(right, z.real, -z.real)) / 2)
    small = select(large == 0, z.imag, z.imag / (2 * large))
    return Complex(
        select(right, large, select(below, -small, small)),
        select(right, small, select(below, -large, large)),
    )


def _complex_exp(z: Any) -> Complex:
    radius = apply("exp", z.real)
    return Complex(radius * apply("cos", z.imag), radius * apply("sin", z.imag))


def _complex_sinh(z: Any, first: str = "sinh", second: str = "cosh") -> Complex:
    x, y = z.real, z.imag
    return Complex(apply(first, x) * apply("cos", y), apply(second, x) * apply("sin", y))


def _complex_tanh(z: Any) -> Any:
    a, b = apply("tanh", z.real), apply("tan", z.imag)
    return Complex(a, b) / Complex(np.float64(1), a * b)


def _rotated(name: str, z: Any, back: bool = True) -> Any:
    """A circular function from its hyperbolic twin: f(iz), divided by i if `back`."""
    w = apply(name, Complex(-z.imag, z.real))
    return Complex(w.imag, -w.real) if back else w


_ON_ANY: dict[str, Callable[..., Any]] = {
    "add": operator.add,
    "subtract": operator.sub,
    "multiply": operator.mul,
    "divide": operator.truediv,
    "negative": operator.neg,
    "positive": operator.pos,
    "power": _power,
    "float_power": _power,
    "square": lambda x: _power(x, 2),
    "reciprocal": lambda x: 1 / x,
    "logical_and": lambda a, b: _truth(a) * _truth(b),
    "logical_or": lambda a, b: call("max", _truth(a), _truth(b), kind=Bool),
    "logical_xor": lambda a, b: _truth(a) != _truth(b),
    "logical_not": lambda x: x == 0,
    **{f"bitwise_{name}": _bitwise(f"logical_{name}") for name in ("and", "or", "xor")},
    "invert": _bitwise("logical_not"),
}
_ON_REALS: dict[str, Callable[..., Any]] = {
    **{ufunc: partial(call, name) for ufunc, name in BY_UFUNC.items()},
    **{NUMPY_NAMES[name]: partial(call, name, kind=Bool) for name in ("lt", "le", "eq", "ne")},
    "greater": lambda a, b: call("lt", b, a, kind=Bool),
    "greater_equal": lambda a, b: call("le", b, a, kind=Bool),
    "fabs": partial(call, "abs"),
    "conjugate": operator.pos,
    "sign": sign,
    "heaviside": lambda x, at_zero: select(x == 0, at_zero, select(x != x, x, (x > 0) * 1.0)),
    "remainder": _remainder,
    "floor_divide": _floor_divide,
    "fmin": lambda a, b: select((a <= b) | (b != b), a, b),
    "fmax": lambda a, b: select((a >= b) | (b != b), a, b),
    "logaddexp": _logaddexp,
    "isnan": lambda x: x != x,
    "isinf": lambda x: abs(x) == np.inf,
    "isfinite": lambda x: abs(x) < np.inf,
    "signbit": lambda x: call("copysign", 1.0, x) < 0,
    **dict.fromkeys(("deg2rad", "radians"), lambda x: x * (np.pi / 180)),
    **dict.fromkeys(("rad2deg", "degrees"), lambda x: x * (180 / np.pi)),
}
_ON_COMPLEX: dict[str, Callable[..., Any]] = {
    "absolute": lambda z: apply("hypot", z.real, z.imag),
    "isnan": lambda z: apply("isnan", z.real) | apply("isnan", z.imag),
    "isinf": lambda z: apply("isinf", z.real) | apply("isinf", z.imag),
    "isfinite": lambda z: apply("isfinite", z.real) & apply("isfinite", z.imag),
    "conjugate": lambda z: Complex(z.real, -z.imag),
    "equal": lambda z, w: (z.real == w.real) & (z.imag == w.imag),
    "not_equal": lambda z, w: (z.real != w.real) | (z.imag != w.imag),
    "sqrt": _complex_sqrt,
    "exp": _complex_exp,
    "log": lambda z: Complex(apply("log", abs(z)), apply("arctan2", z.imag, z.real)),
    "sinh": _complex_sinh,
    "cosh": partial(_complex_sinh, first="cosh", second="sinh"),
    "tanh": _complex_tanh,
    "sin": partial(_rotated, "sinh"),
    "cos": partial(_rotated, "cosh", back=False),
    "tan": partial(_rotated, "tanh"),
}
SUPPORTED = frozenset({*_ON_ANY, *_ON_REALS})

#: The ufunc behind each of Python's operators. Those in the first table have reflected forms.
ARITHMETIC_OPERATORS = {
    **{"add": "add", "sub": "subtract", "mul": "multiply", "truediv": "divide", "pow": "power"},
    **{"mod": "remainder", "floordiv": "floor_divide"},
    **{name: f"bitwise_{name}" for name in ("and", "or", "xor")},
}
OTHER_OPERATORS = {
    **{name: NUMPY_NAMES[name] for name in ("lt", "le", "eq", "ne", "neg", "abs")},
    **{"gt": "greater", "ge": "greater_equal", "pos": "positive", "invert": "invert"},
}


def _operator(name: str, reflected: bool = False) -> Callable[..., Any]:
    def method(self: Symbol, *other: Any) -> Any:
        if other and not (is_real(other[0]) or is_complex(other[0])):
            return NotImplemented
        if name == "power":  # the commonest, so it skips the dispatch
            return _power(other[0], self) if reflected else _power(self, other[0])
        return apply(name, *other, self) if reflected else apply(name, self, *other)

    return method


for _method, _name in (ARITHMETIC_OPERATORS | OTHER_OPERATORS).items():
    if f"__{_method}__" not in vars(Real) | vars(Symbol):
        setattr(Symbol, f"__{_method}__", _operator(_name))
        if _method in ARITHMETIC_OPERATORS:
            setattr(Symbol, f"__r{_method}__", _operator(_name, reflected=True))
