"""Vectors that carry the effect of each source of error: forward-mode differentiation."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from fractions import Fraction
from functools import cached_property
from typing import Any

import numpy as np

from psrk._methods.conditions.numbers import Objects
from psrk._methods.conditions.scheme import Scheme
from psrk._methods.conditions.tolerance import Floats


class Vector:
    """Precise values, and in `changes[i, k]` what source k of error does to value i.

    A scalar is a vector of length one, and broadcasts.
    """

    def __init__(self, scheme: Scheme, values: Objects, changes: Floats | None = None) -> None:
        self.scheme, self.values = scheme, values
        self.changes = (
            np.zeros((len(values), scheme.tolerance.count)) if changes is None else changes
        )

    @cached_property
    def floats(self) -> Floats:
        return self.scheme.numbers.floats(self.values)

    def _lift(self, other: Vector | Fraction | int) -> Vector:
        if isinstance(other, Vector):
            return other
        return Vector(self.scheme, self.scheme.constants([other]))

    def __add__(self, other: Vector | Fraction | int) -> Vector:
        other = self._lift(other)
        return Vector(self.scheme, self.values + other.values, self.changes + other.changes)

    def __sub__(self, other: Vector | Fraction | int) -> Vector:
        other = self._lift(other)
        return Vector(self.scheme, self.values - other.values, self.changes - other.changes)

    def __mul__(self, other: Vector | Fraction | int) -> Vector:
        other = self._lift(other)
        with np.errstate(all="ignore"):  # an overflow is reported where the bounds are used
            changes = self.changes * other.floats[:, None] + self.floats[:, None] * other.changes
        return Vector(self.scheme, self.scheme.times(self.values, other.values), changes)

    def __getitem__(self, index: Any) -> Vector:
        index = [index] if isinstance(index, int) else index
        return Vector(self.scheme, self.values[index], self.changes[index])

    def __len__(self) -> int:
        return len(self.values)

    def sum(self) -> Vector:
        values, changes = self.values.sum(keepdims=True), self.changes.sum(axis=0, keepdims=True)
        return Vector(self.scheme, values, changes)

    def zeros(self) -> Any:
        """Which components vanish."""
        with np.errstate(all="ignore"):
            return self.scheme.vanish(self.values, np.abs(self.changes).sum(axis=1))

    def vanishes(self) -> bool:
        return bool(self.zeros().all())


def concatenate(parts: Sequence[Vector]) -> Vector:
    values = np.concatenate([part.values for part in parts])
    return Vector(parts[0].scheme, values, np.concatenate([part.changes for part in parts]))


class Algebra:
    """The paper's vectors and operators for one scheme."""

    def __init__(self, scheme: Scheme) -> None:
        self.scheme, s, errors = scheme, scheme.stages, scheme.tolerance
        rows, columns = np.divmod(errors.entry, s)
        in_a = rows < s
        self._errors_of_a = rows[in_a], columns[in_a], errors.source[in_a], errors.shift[in_a]
        self.b = Vector(scheme, scheme.b)
        np.add.at(self.b.changes, (columns[~in_a], errors.source[~in_a]), errors.shift[~in_a])
        self.one = self.vector([1] * s)
        self.c = self.a(self.one)

    def vector(self, values: Any) -> Vector:
        return Vector(self.scheme, self.scheme.constants(values))

    def a(self, u: Vector, transposed: bool = False) -> Vector:
        """A u, or u A."""
        rows, columns, sources, shifts = self._errors_of_a
        a = self.scheme.tableau.a
        if transposed:
            a, rows, columns = a.T, columns, rows
        with np.errstate(all="ignore"):
            changes = a @ u.changes
            np.add.at(changes, (rows, sources), shifts * u.floats[columns])
        return Vector(self.scheme, self.scheme.apply(u.values, transposed), changes)

    def m(self, u: Vector) -> Vector:
        """M u, which vanishes when the property D(u) holds."""
        bu = self.b * u
        return self.b * (self.a(u) - bu.sum()) + self.a(bu, transposed=True)

    def legendre(self) -> Iterator[Vector]:
        """The shifted Legendre polynomials p0, p1, ... of c: far better conditioned than powers."""
        x = self.c * 2 - 1
        previous, current, n = self.one, x, 1
        yield previous
        while True:
            yield current
            following = x * current * Fraction(2 * n + 1, n + 1) - previous * Fraction(n, n + 1)
            previous, current, n = current, following, n + 1

    @property
    def product_cost(self) -> float:
        """The work of `a`, in multiply-adds of the scheme's numbers."""
        scheme = self.scheme
        changes = scheme.stages * scheme.tolerance.count * (0.1 + scheme.stages / 1000)
        return scheme.product_size + (changes + 100 * scheme.stages) / scheme.numbers.cost
