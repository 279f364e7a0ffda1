"""The stability function R(z) = P(z)/Q(z), and what it says about the imaginary axis."""

from __future__ import annotations

import math
from dataclasses import dataclass
from fractions import Fraction
from typing import Any

import numpy as np
from numpy.polynomial.polynomial import polyroots, polyval
from numpy.typing import ArrayLike

from psrk import _methods
from psrk._methods import Tableau
from psrk._methods.conditions.scheme import WORK_LIMIT, Precision, Scheme
from psrk._methods.conditions.uncertain import Algebra, Vector, concatenate
from psrk._public import public


@public("psrk.analysis")
@dataclass(frozen=True)
class StabilityFunction:
    """R(z): one step multiplies the solution of y' = λy by R(λh). Call it on numbers or arrays."""

    numerator: tuple[Any, ...]
    """Coefficients by ascending power of z."""
    denominator: tuple[Any, ...]
    defect_coefficient: Any
    """The first nonzero coefficient of R(z)R(-z) - 1, or 0 if there is none."""
    defect_power: int | None
    """The power of z that goes with it."""
    imaginary_limit: float
    """The largest y such that |R| <= 1 from -iy to iy. It may be 0 or ``math.inf``."""

    def __call__(self, z: ArrayLike) -> Any:
        p, q = (np.array([float(x) for x in xs]) for xs in (self.numerator, self.denominator))
        return polyval(np.asarray(z), p) / polyval(np.asarray(z), q)

    def __str__(self) -> str:
        p, q = _polynomial_text(self.numerator), _polynomial_text(self.denominator)
        return p if len(self.denominator) == 1 else f"({p}) / ({q})"


def stability_function(
    method: str | Tableau, *, precision: Precision = None, tolerance: float | None = None
) -> StabilityFunction:
    """R(z) = 1 + z b (I - zA)⁻¹ 1, with the leading term of R(z)R(-z) - 1."""
    tableau = _methods.method(method)
    s = tableau.stages
    scheme = Scheme(tableau, precision, tolerance, degree=2 * s, prefer_exact=False)
    algebra = Algebra(scheme)
    products = s * s / 2 if np.triu(tableau.a, 1).any() else 2 * s
    if products * algebra.product_cost * scheme.numbers.cost > 3 * WORK_LIMIT:
        raise ValueError(f"R(z) of this tableau of {s} stages is past the limit on work")
    q = _determinant(algebra)
    p = _product(q, _taylor_series(algebra), s + 1)
    # |P(iy)|² - |Q(iy)|² is this at z = iy, and Q(0) = 1 gives it the leading term of the defect.
    even = (_times_reflection(p) - _times_reflection(q))[::2]
    present = ~even.zeros()
    first = int(present.argmax())
    in_y_squared = [
        (-1) ** n * scheme.numbers.fraction(x) if present[n] else Fraction(0)
        for n, x in enumerate(even.values)
    ]
    return StabilityFunction(
        _coefficients(p),
        _coefficients(q),
        _coefficients(even)[first] if present.any() else 0,
        2 * first if present.any() else None,
        math.sqrt(_first_rise(in_y_squared[first:])),
    )


def _coefficients(polynomial: Vector) -> tuple[Any, ...]:
    length = np.flatnonzero(~polynomial.zeros())[-1] + 1
    return tuple(polynomial.scheme.export(polynomial.values[:length]).tolist())


def _taylor_series(algebra: Algebra) -> Vector:
    terms, u = [algebra.vector([1])], algebra.one
    for _ in range(len(u)):
        terms.append((algebra.b * u).sum())
        u = algebra.a(u)
    return concatenate(terms)


def _determinant(algebra: Algebra) -> Vector:
    """det(I - zA) without division, by Berkowitz's recursion over the leading blocks of A."""
    a, stages = algebra.scheme.tableau.a, range(algebra.scheme.stages)
    determinant = algebra.vector([1])
    for k in stages:
        if not a[: k + 1, k].any():
            continue
        u, factor = algebra.vector([int(i == k) for i in stages]), [algebra.vector([1])]
        for _ in range(k + 1 if a[:k, k].any() else 1):
            u = algebra.a(u)
            factor.append(u[k] * -1)
            u = concatenate([u[:k], algebra.vector([0] * (len(u) - k))])
        determinant = _product(determinant, concatenate(factor), k + 2)
    return determinant


def _product(p: Vector, q: Vector, length: int) -> Vector:
    """The first `length` coefficients of the product of two polynomials."""
    result = Vector(p.scheme, p.scheme.constants([0] * length))
    p, q = sorted((p, q), key=len)
    for n in range(min(len(p), length)):
        term = q[: length - n] * p[n]
        result.values[n : n + len(term)] += term.values
        with np.errstate(all="ignore"):
            result.changes[n : n + len(term)] += term.changes
    return result


def _times_reflection(p: Vector) -> Vector:
    signs = Vector(p.scheme, p.scheme.constants([(-1) ** n for n in range(len(p))]))
    return _product(p, p * signs, 2 * p.scheme.stages + 1)


def _first_rise(coefficients: list[Fraction]) -> float:
    """Where a polynomial first turns positive for x > 0. Its constant is nonzero, unless all are.

    Floating-point roots and a geometric grid only suggest places; signs are found exactly.
    """
    if coefficients[0] >= 0:
        return 0.0 if coefficients[0] else math.inf
    common = math.lcm(*(x.denominator for x in coefficients))
    integers = [int(x * common) for x in coefficients]

    def is_positive(x: float) -> bool:
        top, bottom = x.as_integer_ratio()
        total, scale = 0, 1
        for coefficient in reversed(integers):
            total, scale = total * top + coefficient * scale, scale * bottom
        return total > 0

    largest = max(map(abs, integers))
    floats = np.array([x / largest for x in integers])
    roots = np.sort(polyroots(np.where(np.abs(floats) > 1e-200, floats, 0)).real)
    grid = np.concatenate([np.geomspace(1e-4, 1e6, 400), np.geomspace(1e6, 1e300, 40)])
    places = np.concatenate([grid, (roots[1:] + roots[:-1]) / 2])
    low = 0.0
    for high in np.sort(places[places > 0]).tolist():
        if is_positive(high):
            while low < (middle := (low + high) / 2) < high:
                low, high = (low, middle) if is_positive(middle) else (middle, high)
            return low
        low = high
    return math.inf


def _polynomial_text(coefficients: tuple[Any, ...]) -> str:
    text = "1"
    for n, x in enumerate(map(float, coefficients)):
        if n and x:
            size = f"{abs(x):.7g} "
            if abs(x) > 1e-7 and math.isclose(
                abs(x) * (whole := round(1 / abs(x))), 1, rel_tol=1e-14
            ):
                size = f"1/{whole} " if whole > 1 else ""
            text += f" {'-' if x < 0 else '+'} {size}z" + f"^{n}" * (n > 1)
    return text
