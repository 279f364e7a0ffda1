"""How far a number may be from the one that its author meant, judged by its digits."""

from __future__ import annotations

import math
from collections.abc import Iterable
from decimal import Context
from fractions import Fraction
from typing import NamedTuple

from psrk._methods.evaluation import to_decimal
from psrk._methods.parser import Written

DOUBLE_BITS = 53
SMALLEST_DOUBT = 1e-250  # keeps products of doubts within the range of a float
_NOISE_IN_ULPS = 8  # a computed coefficient has been rounded a few times
_TRUNCATION = 0.98  # digits may have been cut off, but a whole unit is a wrong digit


class Doubt(NamedTuple):
    size: float
    is_round_off: bool  # of a binary format, and not of a decimal's last digit


def from_binary(value: Fraction, bits: int) -> Written:
    """A nonzero binary float. One that is a shorter decimal, as 0.16666667, has those digits."""
    numerator = abs(value.numerator)
    if (numerator // (numerator & -numerator)).bit_length() <= DOUBLE_BITS:
        bits = min(bits, DOUBLE_BITS)  # a wide type may hold a mere double
    digits = int((bits - 1) * math.log10(2))
    shown = to_decimal(value, digits).normalize(Context(digits))
    if abs(Fraction(shown) - value) * 2 ** (bits - 1) > abs(value):
        shown = to_decimal(value, digits + 2)
    noise = math.ldexp(_NOISE_IN_ULPS * max(1.0, abs(float(value))), 1 - bits)
    return Written(value, shown, max(noise, SMALLEST_DOUBT))


def doubts(numbers: Iterable[Written]) -> dict[Written, Doubt]:
    """The possible error of each number, given the company that it is in.

    The longest numbers show how the set was rounded: to so many places, or so many significant
    digits. A shorter one is good to half of its own last place, unless it is too round to be
    chance, as 0.5 and 0.161 are among numbers of eight digits. Then it is exact.
    """
    originals = _before_printing(set(numbers))
    long = [x for x in originals.values() if not _is_plain(x)]
    places = max((-_last_place(x) for x in long), default=0)
    digits = max((len(x.shown.as_tuple().digits) for x in long), default=0)
    # Among many computed doubles, some lie by chance on a decimal of 13 or 14 digits.
    are_computed = 2 * sum(bool(x.noise) and _significant_digits(x) > 15 for x in long) > len(long)
    result = {}
    for given, x in originals.items():
        unit = Fraction(10) ** max(-places, x.shown.adjusted() + 1 - digits)
        shown = Fraction(x.shown)
        is_short = _is_plain(x) or _significant_digits(x) <= 3
        if not long or not shown or (is_short and shown.denominator * unit <= Fraction(1, 20)):
            size = 0.0 if given.value == shown else x.noise
        elif are_computed and x.noise and _significant_digits(x) >= 12:
            size = x.noise
        else:
            own = Fraction(10) ** _last_place(x)
            size = max(_TRUNCATION * float(unit), float(own / 2), x.noise, SMALLEST_DOUBT)
        result[given] = Doubt(size, size <= 10 * x.noise)
    return result


def _before_printing(numbers: set[Written]) -> dict[Written, Written]:
    """Doubles printed with 16 digits or more are no better than doubles, so restore them."""
    originals = {x: x for x in numbers}
    typed = [x for x in numbers if not x.noise and _significant_digits(x) >= 16]
    doubles = {x: Fraction(float(x.value)) for x in typed}
    if all(y and abs(y - x.value) <= Fraction(10) ** _last_place(x) for x, y in doubles.items()):
        originals.update({x: from_binary(y, DOUBLE_BITS) for x, y in doubles.items()})
    return originals


def _last_place(x: Written) -> int:
    return int(x.shown.as_tuple().exponent)


def _significant_digits(x: Written) -> int:
    return len("".join(map(str, x.shown.as_tuple().digits)).rstrip("0"))


def _is_plain(x: Written) -> bool:
    """Whether it has two digits at most, or is a simple fraction such as 0.140625 = 9/64."""
    digits = _significant_digits(x)
    places = max(0, digits - 1 - x.shown.adjusted())
    return bool(digits <= 2 or Fraction(x.shown).denominator ** 2 <= 10**places)
