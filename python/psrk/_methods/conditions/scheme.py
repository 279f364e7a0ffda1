"""A tableau made ready for analysis: its coefficients in one kind of number, with their errors."""

from __future__ import annotations

import math
import numbers
from fractions import Fraction
from typing import TYPE_CHECKING, Any, Literal

import numpy as np

from psrk._methods.conditions.algebraic import NumberField
from psrk._methods.conditions.numbers import FixedPoint, Numbers, Objects, too_large
from psrk._methods.conditions.tolerance import Floats, Sources, Tolerance, from_digits, uniform
from psrk._methods.conditions.trees import MAX_TREE_ORDER
from psrk._methods.digits import SMALLEST_DOUBT
from psrk._methods.entry import Entry

if TYPE_CHECKING:
    from psrk._methods.tableau import Tableau

Precision = int | Literal["exact"] | None

MAX_STAGES = 128
MAX_COEFFICIENT = 1e15
MAX_PRECISION = 1000
WORK_LIMIT = 6e7  # for one step of an analysis, in the units of Numbers.cost
_IRRATIONAL_DIGITS = 50
# Past these, exact fractions are slow, and are used only on request.
_MAX_RATIONAL_BITS = 4000
_MAX_RATIONAL_STAGES = 25
_MAX_GUARD_BITS = 1500


class Scheme:
    """`degree` is the most coefficients that will be multiplied together."""

    def __init__(
        self,
        tableau: Tableau,
        precision: Precision = None,
        tolerance: float | None = None,
        *,
        degree: int = MAX_TREE_ORDER,
        prefer_exact: bool = True,
    ) -> None:
        self.tableau = tableau
        self.stages = s = tableau.stages
        self.precision = precision
        _check_options(precision, tolerance)
        _check_size(tableau)
        entries = [entry for row in (*tableau._rows, tableau._weights) for entry in row]
        sources: Sources = {}
        if tolerance is not None:
            size = max(float(tolerance), SMALLEST_DOUBT) if tolerance else 0.0
            sources, basis = uniform(entries, size), "as requested"
        elif precision != "exact":
            sources, basis = from_digits(entries, s)
        if not sources:
            basis = "the entries are taken as exact"

        is_rational = all(entry.is_rational for entry in entries)
        bits = _denominator_bits(entries) if is_rational else 0
        is_small = 0 < bits <= _MAX_RATIONAL_BITS and s <= _MAX_RATIONAL_STAGES
        self.numbers: Numbers
        if precision == "exact":
            self.numbers = Numbers(bits) if is_rational else NumberField(entries)
        elif prefer_exact and is_small and not (precision or sources):
            self.numbers = Numbers(bits)
        else:
            finest = min((abs(x) for group in sources.values() for _, x in group), default=1.0)
            needed = max(30 if sources else _IRRATIONAL_DIGITS, 5 - int(math.log10(finest or 1)))
            digits = int(precision or needed)
            self.numbers = _fixed_point(tableau, digits, degree)
            size = max(10.0**-digits, SMALLEST_DOUBT)
            if not sources:
                basis = "the precision of the arithmetic"
            for i, entry in enumerate(entries):
                if entry.value and not (entry.is_rational and bits and sources):
                    sources.setdefault(("rounding", entry.value), []).append((i, size))
        self.tolerance = Tolerance(sources, len(entries), basis)

        converted = np.array([self.numbers.entry(entry) for entry in entries], dtype=object)
        self.a, self.b = converted[:-s].reshape(s, s), converted[-s:]
        self.is_nonzero = np.array([bool(entry.value) for entry in entries])
        self._pattern = self.is_nonzero[:-s].reshape(s, s)
        self.product_size = int(self._pattern.sum()) + s  # multiply-adds in A u

    def constants(self, values: Any) -> Objects:
        """An array of ints or Fractions in this scheme's numbers."""
        convert = np.frompyfunc(lambda value: self.numbers.constant(Fraction(value)), 1, 1)
        return np.asarray(convert(np.asarray(values, dtype=object)), dtype=object)

    def times(self, u: Objects, v: Objects) -> Objects:
        return np.asarray(self.numbers.rescale(u * v), dtype=object)

    def dot(self, u: Objects, v: Objects) -> Objects:
        return np.asarray(self.numbers.rescale(u @ v), dtype=object)

    def apply(self, vectors: Objects, transposed: bool = False) -> Objects:
        """A u for each vector u along the last axis, skipping A's zeros."""
        a, pattern = (self.a.T, self._pattern.T) if transposed else (self.a, self._pattern)
        result = np.full(vectors.shape, self.constants(0), dtype=object)
        for i in np.flatnonzero(pattern.any(axis=1)):
            result[..., i] = vectors[..., pattern[i]] @ a[i, pattern[i]]
        return np.asarray(self.numbers.rescale(result))

    def m_matrix(self) -> Objects:
        ba = self.times(self.b[:, None], self.a)
        return np.asarray(ba + ba.T - self.times(self.b[:, None], self.b))

    def is_affordable(self, multiplications: float) -> bool:
        return multiplications * self.numbers.cost <= WORK_LIMIT

    def vanish(self, residuals: Objects, bounds: Floats) -> Any:
        """Which residuals are zero, as far as errors of up to `bounds` let one tell."""
        if not isinstance(self.numbers, FixedPoint):
            return ~residuals.astype(bool)
        if not np.isfinite(bounds).all():
            raise too_large()
        return np.abs(self.numbers.floats(residuals)) <= bounds + self.numbers.floor

    def export(self, values: Objects) -> Any:
        """Floats by default, else the numbers that `precision` stands for."""
        if self.precision is None:
            floats = self.numbers.floats(values)
            return floats if floats.ndim else float(floats)
        return np.frompyfunc(self.numbers.export, 1, 1)(values)


def _fixed_point(tableau: Tableau, digits: int, degree: int) -> FixedPoint:
    # Terms of a degree n are naturally as small as 1/n!, and errors grow by |A| at each product.
    smallest = math.factorial(min(degree, 64))
    norm = max(1.0, np.abs(tableau.a).sum(axis=1).max(), np.abs(tableau.b).sum())
    guard = min(smallest.bit_length() + 16 + degree * math.log2(2 * norm), _MAX_GUARD_BITS)
    return FixedPoint(digits, math.ceil(digits * math.log2(10) + guard), 10.0**-digits / smallest)


def _denominator_bits(entries: list[Entry]) -> int:
    """The size of the common denominator, counted only until it is hopeless."""
    common = 1
    for entry in entries:
        if common.bit_length() <= 100 * _MAX_RATIONAL_BITS:
            common = math.lcm(common, entry.value.denominator)
    return common.bit_length()


def _check_options(precision: Any, tolerance: Any) -> None:
    expected = f"None, 'exact' or a number of digits from 16 to {MAX_PRECISION}"
    if isinstance(precision, bool) or not isinstance(precision, str | numbers.Integral | None):
        raise TypeError(f"precision must be {expected}, got {precision!r}")
    if precision not in (None, "exact") and precision not in range(16, MAX_PRECISION + 1):
        raise ValueError(f"precision must be {expected}, got {precision!r}")
    if tolerance is None:
        return
    if isinstance(tolerance, bool) or not isinstance(tolerance, numbers.Real):
        raise TypeError(f"tolerance must be None or a number such as 1e-8, got {tolerance!r}")
    if not 0 <= float(tolerance) < 1:
        raise ValueError(f"tolerance must be at least 0 and below 1, got {tolerance!r}")
    if tolerance and precision == "exact":
        raise ValueError("exact analysis has no tolerance; give one of the two")


def _check_size(tableau: Tableau) -> None:
    if tableau.stages > MAX_STAGES:
        raise ValueError(f"analysis takes up to {MAX_STAGES} stages, got {tableau.stages}")
    largest = max(np.abs(tableau.a).max(), np.abs(tableau.b).max())
    if largest > MAX_COEFFICIENT:
        raise ValueError(
            f"analysis takes coefficients up to {MAX_COEFFICIENT:g} in size, got {largest:.3g}"
        )
