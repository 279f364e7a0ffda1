"""How far a number may be from the one that its author meant, judged by its digits."""

from __future__ import annotations

from collections.abc import Iterable
from fractions import Fraction

from psrk._methods.parser import Written

# Digits may have been cut off rather than rounded, but a whole unit is a wrong digit.
_TRUNCATION = 0.98
SMALLEST_DOUBT = 1e-250  # keeps products of doubts within the range of a float


def doubts(numbers: Iterable[Written]) -> dict[Written, float]:
    """The possible error of each number, given the company that it is in.

    The longest numbers show how the set was rounded: to so many places, or so many significant
    digits. A shorter one is good to half of its own last place, unless it is too round to be
    chance, as 0.5 and 0.161 are among numbers of eight digits. Then it is exact.
    """
    numbers = set(numbers)
    long = [x for x in numbers if not _is_plain(x)]
    places = max((-_last_place(x) for x in long), default=0)
    digits = max((len(x.shown.as_tuple().digits) for x in long), default=0)
    result = {}
    for x in numbers:
        unit = Fraction(10) ** max(-places, x.shown.adjusted() + 1 - digits)
        shown = Fraction(x.shown)
        is_short = _is_plain(x) or _significant_digits(x) <= 3
        if not long or not shown or (is_short and shown.denominator * unit <= Fraction(1, 20)):
            result[x] = 0.0 if x.value == shown else x.noise
        else:
            own = Fraction(10) ** _last_place(x)
            result[x] = max(_TRUNCATION * float(unit), float(own / 2), x.noise, SMALLEST_DOUBT)
    return result


def _last_place(x: Written) -> int:
    return int(x.shown.as_tuple().exponent)


def _significant_digits(x: Written) -> int:
    return len("".join(map(str, x.shown.as_tuple().digits)).rstrip("0"))


def _is_plain(x: Written) -> bool:
    """Whether it has two digits at most, or is a simple fraction such as 0.140625 = 9/64."""
    digits = _significant_digits(x)
    places = max(0, digits - 1 - x.shown.adjusted())
    return bool(digits <= 2 or Fraction(x.shown).denominator ** 2 <= 10**places)
