"""The value of an expression tree: exact if rational, else to any number of digits."""

from __future__ import annotations

import decimal
import math
from decimal import Decimal
from fractions import Fraction
from functools import lru_cache
from typing import NamedTuple

from psrk._methods.parser import MAX_EXPONENT, Node, Written

DIGITS = 100  # decimal places kept of an irrational number
MAX_MAGNITUDE = 10**100
_MAX_BITS = 20_000
_MAX_ANGLE = 1000
_GUARD_DIGITS = 40
_ROOTS = {"sqrt": Fraction(1, 2), "cbrt": Fraction(1, 3)}


class Value(NamedTuple):
    number: Fraction
    error: float  # a bound in units of the last working digit; 0 if `number` is exact
    slopes: dict[Written, float]  # the derivative by each decimal in the expression


# Values already found at one precision, by the id of a node, which each item keeps alive.
Memo = dict[int, tuple[Node, Value]]


def evaluate(node: Node, digits: int = DIGITS, memo: Memo | None = None) -> Value:
    """Evaluate `node`. Equal irrational numbers, however written, round to the same fraction."""
    value = _recall(node, digits + _GUARD_DIGITS, {} if memo is None else memo)
    if not value.error:
        return value
    if not value.error < 10.0 ** (_GUARD_DIGITS - 10):
        raise ValueError("its irrational terms are too large to be evaluated accurately")
    return value._replace(number=round(value.number, digits))


def to_decimal(number: Fraction, digits: int) -> Decimal:
    """`number` rounded to `digits` significant digits."""
    return _context(digits).divide(Decimal(number.numerator), Decimal(number.denominator))


def _context(digits: int) -> decimal.Context:
    # Spelled out, because the caller may have changed the default context.
    return decimal.Context(digits, decimal.ROUND_HALF_EVEN, -999_999, 999_999, traps=[])


def _recall(node: Node, digits: int, memo: Memo) -> Value:
    if id(node) not in memo:
        memo[id(node)] = node, _evaluate(node, digits, memo)
    return memo[id(node)][1]


def _evaluate(node: Node, digits: int, memo: Memo) -> Value:
    if isinstance(node, Fraction):
        return _bounded(Value(node, 0.0, {}))
    if isinstance(node, Written):
        return _bounded(Value(node.value, 0.0, {node: 1.0}))
    operation, *children = node
    if operation in _ROOTS:
        operation, children = "**", [*children, _ROOTS[operation]]
    operands = [_recall(child, digits, memo) for child in children]
    try:
        number, is_exact, partials = _apply(operation, [x.number for x in operands], digits)
    except ZeroDivisionError:
        raise ValueError("it divides by zero") from None
    except OverflowError:
        raise ValueError("a term is too large or too small") from None
    error = 0.0
    slopes: dict[Written, float] = {}
    for operand, partial in zip(operands, partials, strict=True):
        error += abs(partial) * operand.error
        for written, slope in operand.slopes.items():
            slopes[written] = slopes.get(written, 0.0) + partial * slope
    if not is_exact or any(operand.error for operand in operands):
        _bounded(Value(number, 0.0, {}), bits=math.inf)
        error += max(1.0, abs(float(number)))
        # What is within its error of zero is zero, as in sqrt(2)**2 - 2.
        is_zero = abs(number) * 10**digits <= 10 * error
        number = Fraction(0) if is_zero else round(number, digits)
        return Value(number, error, slopes)
    return _bounded(Value(number, error, slopes))


def _bounded(value: Value, bits: float = _MAX_BITS) -> Value:
    if abs(value.number) > MAX_MAGNITUDE:
        raise ValueError("a term is larger than the limit of 1e100")
    if value.number.denominator.bit_length() > bits:
        raise ValueError(f"a denominator is longer than the limit of {_MAX_BITS} bits")
    return value


def _apply(operation: str, x: list[Fraction], digits: int) -> tuple[Fraction, bool, list[float]]:
    """The result, whether it is exact, and its derivative by each operand."""
    if operation == "+":
        return x[0] + x[1], True, [1.0, 1.0]
    if operation == "-":
        return x[0] - x[1], True, [1.0, -1.0]
    if operation == "*":
        return x[0] * x[1], True, [float(x[1]), float(x[0])]
    if operation == "/":
        return x[0] / x[1], True, [float(1 / x[1]), float(-x[0] / x[1] ** 2)]
    if operation == "**":
        return _power(x[0], x[1], digits)
    if operation == "pi":
        return _circular("pi", Fraction(0), digits), False, []
    if abs(x[0]) > _MAX_ANGLE:
        raise ValueError(f"an angle is past the limit of ±{_MAX_ANGLE}")
    sine, cosine = (_circular(name, x[0], digits) for name in ("sin", "cos"))
    return (sine, False, [float(cosine)]) if operation == "sin" else (cosine, False, [-float(sine)])


def _power(base: Fraction, exponent: Fraction, digits: int) -> tuple[Fraction, bool, list[float]]:
    if abs(exponent) > MAX_EXPONENT:
        raise ValueError(f"an exponent is past the limit of ±{MAX_EXPONENT}")
    if base == 0:
        if exponent < 0:
            raise ZeroDivisionError
        return Fraction(exponent == 0), True, [float(exponent == 1), 0.0]
    if base < 0 and exponent.denominator != 1:
        raise ValueError("it takes a root of a negative number, and entries must be real")
    logarithm = math.log(abs(base.numerator)) - math.log(base.denominator)
    if abs(logarithm * exponent) > MAX_EXPONENT * math.log(10):
        raise OverflowError
    is_exact = exponent.denominator == 1
    if is_exact and base.denominator.bit_length() * abs(exponent) <= 4 * _MAX_BITS + 40 * digits:
        number = base**exponent.numerator
    else:
        number, is_exact = _rounded_power(base, exponent, digits), False
    return number, is_exact, [float(exponent * number / base), logarithm * float(number)]


@lru_cache(maxsize=64)
def _rounded_power(base: Fraction, exponent: Fraction, digits: int) -> Fraction:
    digits += 10
    context, rounded = _context(digits), to_decimal(base, digits)
    if exponent == _ROOTS["sqrt"]:
        return Fraction(context.sqrt(rounded))
    return Fraction(context.power(rounded, to_decimal(exponent, digits)))


@lru_cache(maxsize=64)
def _circular(name: str, angle: Fraction, digits: int) -> Fraction:
    """The sine or the cosine, or π, by mpmath's functions that depend on no global precision."""
    from mpmath import libmp

    bits = 4 * (digits + 10)
    x = libmp.from_rational(angle.numerator, angle.denominator, bits)
    value = libmp.mpf_pi(bits) if name == "pi" else getattr(libmp, f"mpf_{name}")(x, bits)
    return Fraction(*map(int, libmp.to_rational(value)))
