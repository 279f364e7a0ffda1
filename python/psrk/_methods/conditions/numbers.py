"""The kinds of number that residuals are computed in, all held in NumPy arrays of objects."""

from __future__ import annotations

from fractions import Fraction
from typing import Any

import numpy as np
from numpy.typing import NDArray

from psrk._methods.conditions.tolerance import Floats
from psrk._methods.entry import Entry
from psrk._methods.evaluation import DIGITS, evaluate

Objects = NDArray[np.object_]


def too_large() -> ValueError:
    return ValueError("the tableau's coefficients are so large that its analysis overflows")


class Numbers:
    """Exact rational arithmetic, and the interface of the other kinds."""

    floor = 0.0  # what is smaller than this may be the arithmetic's own error
    description = "exact rational"

    def __init__(self, bits: int) -> None:
        # The time of a multiply-add, in units of about 0.1 microseconds.
        self.cost = 30 + bits / 4 + (bits / 50) ** 2

    def constant(self, value: Fraction) -> Any:
        return value

    def entry(self, entry: Entry) -> Any:
        return self.constant(entry.value)

    def rescale(self, products: Any) -> Any:
        """Turn sums of products of two numbers back into numbers."""
        return products

    def fraction(self, number: Any) -> Fraction:
        return Fraction(number)

    def export(self, number: Any) -> Any:
        """The number in the type that the user asked for."""
        return Fraction(number)

    def floats(self, numbers: Objects) -> Floats:
        try:
            return np.asarray(self._divided(numbers), dtype=np.float64)
        except OverflowError:
            raise too_large() from None

    def _divided(self, numbers: Objects) -> Any:
        return np.frompyfunc(self.fraction, 1, 1)(numbers)


class FixedPoint(Numbers):
    """Python integers in units of 2^-bits, which are many times faster than mpmath's numbers."""

    def __init__(self, digits: int, bits: int, floor: float) -> None:
        self.digits, self.bits, self.floor = digits, bits, floor
        self.cost = 1 + (bits / 250) ** 2
        self.description = f"{digits}-digit"

    def constant(self, value: Fraction) -> int:
        return round(value * (1 << self.bits))

    def entry(self, entry: Entry) -> int:
        if entry.is_rational or self.digits < DIGITS - 10:
            return self.constant(entry.value)
        return self.constant(evaluate(entry.node, self.digits + 20).number)

    def rescale(self, products: Any) -> Any:
        return products >> self.bits

    def fraction(self, number: int) -> Fraction:
        return Fraction(number, 1 << self.bits)

    def export(self, number: int) -> Any:
        import mpmath

        return mpmath.mpf((number, -self.bits), dps=self.digits)

    def _divided(self, numbers: Objects) -> Any:
        return np.true_divide(numbers, np.array(1 << self.bits, dtype=object))
