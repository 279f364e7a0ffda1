"""One coefficient of a tableau: its exact form, its value, and the digits it was given to."""

from __future__ import annotations

import math
import numbers
from collections.abc import Mapping
from decimal import Decimal
from fractions import Fraction
from typing import Any, NamedTuple

import numpy as np

from psrk._methods.digits import DOUBLE_BITS, from_binary
from psrk._methods.evaluation import DIGITS, Memo, evaluate, to_decimal
from psrk._methods.parser import MAX_EXPONENT, Node, Written, parse


class Entry(NamedTuple):
    text: str
    node: Node
    value: Fraction  # exact if `is_rational`, else rounded to DIGITS decimal places
    is_rational: bool
    slopes: tuple[tuple[Written, float], ...]  # each decimal in it, and the derivative by it


def make_entry(text: str, node: Node, memo: Memo | None = None) -> Entry:
    value = evaluate(node, memo=memo)
    return Entry(text, node, value.number, not value.error, tuple(value.slopes.items()))


ZERO = Entry("0", Fraction(0), Fraction(0), True, ())


def parse_entry(
    text: str, names: Mapping[str, Entry] | None = None, memo: Memo | None = None
) -> Entry:
    """Read a number or an expression, which may use `names`. Raises only ValueError."""
    try:
        nodes = {name: entry.node for name, entry in (names or {}).items()}
        return make_entry(text.strip(), parse(text, nodes), memo)
    except ValueError as error:
        shown = text if len(text) <= 60 else text[:57] + "..."
        raise ValueError(f"cannot read {shown!r}: {error}") from None


def as_entry(number: Any) -> Entry:
    """An entry from any kind of real number, or from an expression."""
    if isinstance(number, Entry):
        return number
    if isinstance(number, np.ndarray) and number.ndim == 0:
        number = number[()]
    if isinstance(number, str | Decimal):
        if isinstance(number, Decimal) and not number.is_finite():
            raise ValueError(f"expected a finite number, got {number}")
        return parse_entry(str(number))
    if isinstance(number, numbers.Rational) and not isinstance(number, bool):
        value = Fraction(int(number.numerator), int(number.denominator))
        entry = make_entry("", value)  # checks the size, which str() needs to be modest
        return entry._replace(text=str(value) if value.denominator < 10**DIGITS else _text(value))
    if isinstance(number, float | np.floating):
        if not np.isfinite(number):
            raise ValueError(f"expected a finite number, got {number}")
        value = Fraction(*number.as_integer_ratio())
        return _from_binary(value, np.finfo(type(number)).nmant + 1)
    if hasattr(number, "free_symbols") and not number.is_Float:
        return _from_sympy(number)
    if hasattr(number, "_mpf_"):
        return _from_mpf(number)
    raise TypeError(
        f"expected a real number or an expression such as '1/2 - sqrt(3)/6', "
        f"got {type(number).__name__}"
    )


def _text(value: Fraction) -> str:
    return str(to_decimal(value, 20))


def _from_binary(value: Fraction, bits: int) -> Entry:
    if not value:
        return ZERO
    make_entry("", value)  # refuses extreme sizes before any work on the digits
    written = from_binary(value, bits)
    shown = written.shown
    return make_entry(f"{shown:f}" if -7 < shown.adjusted() < 16 else f"{shown:e}", written)


def _from_mpf(number: Any) -> Entry:
    negative, mantissa, exponent, bits = (int(part) for part in number._mpf_)
    if not mantissa and exponent:
        raise ValueError(f"expected a finite number, got {number}")
    if abs(exponent + bits) > MAX_EXPONENT * math.log2(10):
        raise ValueError(f"a decimal exponent is past the limit of ±{MAX_EXPONENT}")
    value = (-1) ** negative * mantissa * Fraction(2) ** exponent
    # A SymPy Float knows its precision. An mpf shows it only by its mantissa's length.
    return _from_binary(value, getattr(number, "_prec", max(bits, DOUBLE_BITS)))


def _from_sympy(number: Any) -> Entry:
    if number.free_symbols:
        raise TypeError(f"expected a number, got {number}; substitute values for its symbols")
    try:
        return parse_entry(str(number))
    except ValueError:
        rounded = number.evalf(DIGITS, chop=True)
    if not (rounded.is_Float or rounded.is_zero):
        raise ValueError(f"expected a finite real number, got {number}")
    return as_entry(rounded)


def round_to(value: Fraction, dtype: np.dtype[Any]) -> Any:
    """The number of the floating type `dtype` nearest to `value`."""
    if dtype == np.float64 or not value:
        return dtype.type(float(value))
    info = np.finfo(dtype)
    exponent = value.numerator.bit_length() - value.denominator.bit_length()
    exponent -= abs(value) < Fraction(2) ** exponent
    last_bit = max(exponent, info.minexp) - info.nmant
    mantissa = round(abs(value) / Fraction(2) ** last_bit)
    # Built in exact 32-bit pieces, since NumPy may take a large int through a double.
    result = np.longdouble(0)
    for shift in range(0, mantissa.bit_length(), 32):
        result += np.ldexp(np.longdouble((mantissa >> shift) & 0xFFFFFFFF), shift + last_bit)
    return dtype.type(result if value > 0 else -result)


_TAGS: dict[str, Any] = {"entry": Entry, "written": Written}


def as_plain(value: Any, seen: dict[int, Any] | None = None) -> Any:
    """Nested entries in Python's own types, for a pickle. Shared parts stay shared."""
    seen = {} if seen is None else seen
    if isinstance(value, tuple) and id(value) not in seen:
        items = tuple(as_plain(item, seen) for item in value)
        tag = next((tag for tag, kind in _TAGS.items() if type(value) is kind), None)
        seen[id(value)] = items if tag is None else [tag, *items]
    return seen.get(id(value), value)


def from_plain(value: Any, seen: dict[int, Any] | None = None) -> Any:
    seen = {} if seen is None else seen
    if isinstance(value, tuple | list) and id(value) not in seen:
        items = tuple(from_plain(item, seen) for item in value)
        seen[id(value)] = _TAGS[items[0]](*items[1:]) if isinstance(value, list) else items
    return seen.get(id(value), value)
