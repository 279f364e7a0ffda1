"""The family of order (4, 6), which lies along the curve zeta(c2, c3) = 0."""

from __future__ import annotations

from contextlib import suppress
from decimal import Decimal
from fractions import Fraction
from functools import cache
from typing import Any

import numpy as np

from psrk._methods import Tableau, method, parse_entry
from psrk.families._parameters import is_at, parameter
from psrk.families._ps48 import POINTS, nodes_at

# _ZETA[n][m] multiplies c2^m (2 c3)^n.
_ZETA = (
    (1, -13, 20),
    (-3, 53, 18, -132),
    (-1, -93, -198, 396, 72),
    (15, 75, 294, -576),
    (-21, -15, -108, 216),
    (9, -9),
)
_PLACES = 50  # of an irrational member's coefficients
_WORKING_PLACES = 120
_MAX_COEFFICIENT = 1e12
_MAX_NODE = 1e6
_HALF = Fraction(1, 2)

Row = list[Fraction]


def zeta(c2: Any, c3: Any) -> Any:
    """The polynomial whose zeros are the family, for numbers, arrays or SymPy symbols."""
    c2, c3 = (np.asarray(x, dtype=float) if isinstance(x, list | tuple) else x for x in (c2, c3))
    return _horner([_horner(row, c2) for row in _ZETA], 2 * c3)


def ps46(c2: Any, c3: Any) -> Tableau:
    """The 8-stage method of order (4, 6) with the nodes `c2` and `c3`; see `ps46_c3`.

    The point must be on the curve to the digits that it is given with, and is then moved onto it.
    """
    (x, x_doubt), (y, y_doubt) = _node(c2, "c2"), _node(c3, "c3")
    _refuse_special_points(x, x_doubt, y, y_doubt)
    residual = abs(zeta(x, y))
    x_slack, y_slack = abs(_slope(x, y, 0)) * x_doubt, abs(_slope(x, y, 1)) * y_doubt
    if residual > x_slack + y_slack:
        others = ", ".join(map(repr, ps46_c3(x))) or "none"
        raise ValueError(
            f"{_text(x, y)} is off the curve: zeta is {float(zeta(x, y)):.3g}, not 0. "
            f"The c3 that belong to this c2, from ps46_c3(c2), are: {others}"
        )
    is_rational = not residual
    if residual:
        x, y = _onto_curve(x, y, axis=int(residual <= y_slack))
        simple = [node.limit_denominator(10**9) for node in (x, y)]
        if is_rational := zeta(*simple) == 0:
            x, y = simple
    try:
        rows = _rows(x, y)
    except ZeroDivisionError:
        raise _singular(x, y) from None
    if max(abs(entry) for row in rows for entry in row) > _MAX_COEFFICIENT:
        raise _singular(x, y)
    *a, b = ([entry if is_rational else _rounded(entry) for entry in row] for row in rows)
    return Tableau(a, b, f"ps46({float(x):.10g}, {float(y):.10g})")


def ps46_c3(c2: Any) -> tuple[float, ...]:
    """Every c3, in increasing order, for which ``ps46(c2, c3)`` is a method. There may be none."""
    import mpmath

    x, _ = _node(c2, "c2")
    context = mpmath.mp.clone()
    context.dps = 30
    coefficients = [_horner(row, x) * 2**n for n, row in enumerate(_ZETA)]
    while not coefficients[-1]:
        coefficients.pop()
    polynomial = [k.numerator * (x.denominator**4 // k.denominator) for k in coefficients[::-1]]
    # Generous limits, since the iteration is slow at a multiple root.
    roots = context.polyroots(polynomial, maxsteps=2000, extraprec=600)
    found = []
    for root in sorted({float(z.real) for z in roots if abs(z.imag) < 1e-20}):
        with suppress(ValueError):  # the singular points
            ps46(c2, root)
            found.append(root)
    return tuple(found)


def _horner(coefficients: Any, x: Any) -> Any:
    total = 0
    for coefficient in reversed(coefficients):
        total = total * x + coefficient
    return total


def _node(value: Any, label: str) -> tuple[Fraction, float]:
    entry, doubt = parameter(value, label)
    if abs(entry.value) > _MAX_NODE:
        raise ValueError(f"{label} must be within ±{_MAX_NODE:g}, got {float(entry.value):g}")
    return entry.value, doubt


def _text(c2: Fraction, c3: Fraction) -> str:
    return f"(c2, c3) = ({float(c2)!r}, {float(c3)!r})"


def _singular(c2: Fraction, c3: Fraction) -> ValueError:
    return ValueError(
        f"{_text(c2, c3)} is a singular point of the family, where a coefficient is infinite; "
        "ps46_c3(c2) lists the regular ones"
    )


@cache
def _special_points() -> list[tuple[Fraction, Fraction, str]]:
    points = []
    for name in POINTS:
        c2, c3 = (entry.value for entry in nodes_at(name).values())
        points.append((c2, c3, f"{name}, where a parameter is free; use ps48(psi, {name!r})"))
    _, c2, c3, *_ = method("PS49")._nodes
    points.append((c2, c3, "C, where a stage drops out; use the method 'PS49'"))
    for name, sign in (("Q", "-"), ("Q'", "+")):
        c2, c3 = (parse_entry(f"({k}{sign}sqrt(21))/{n}").value for k, n in ((6, 15), (9, 12)))
        points.append((c2, c3, f"{name}, where a43 is infinite; choose another c2"))
    return points


def _refuse_special_points(c2: Fraction, c2_doubt: float, c3: Fraction, c3_doubt: float) -> None:
    for x, y, cause in _special_points():
        # A c3 that was computed from a rounded c2 has the error of both.
        if is_at(c2, c2_doubt + 1e-80, x) and is_at(c3, c3_doubt + 100 * c2_doubt + 1e-80, y):
            raise ValueError(f"{_text(c2, c3)} is the singular point {cause}")


def _slope(c2: Fraction, c3: Fraction, axis: int) -> Fraction:
    step = Fraction(1, 10**_WORKING_PLACES)
    moved = zeta(c2, c3 + step) if axis else zeta(c2 + step, c3)
    return Fraction((moved - zeta(c2, c3)) / step)


def _onto_curve(c2: Fraction, c3: Fraction, axis: int) -> tuple[Fraction, Fraction]:
    """Newton's method in c2 (axis 0) or in c3 (axis 1)."""
    point = [c2, c3]
    for _ in range(30):
        step = zeta(*point) / _slope(point[0], point[1], axis)
        point[axis] = round(point[axis] - step, _WORKING_PLACES)
        if abs(step) < 10.0 ** (5 - _WORKING_PLACES):
            return point[0], point[1]
    raise ValueError(
        f"{_text(c2, c3)} is near a fold or a crossing of the curve; "
        "give it with more digits, as ps46_c3(c2) does"
    )


def _rounded(value: Fraction) -> Decimal | int:
    scaled = round(value * 10**_PLACES)
    return Decimal(f"{scaled}e-{_PLACES}") if scaled else 0


def _rows(c2: Fraction, c3: Fraction) -> list[Row]:
    """The rows of a that are not empty and then b, in the steps of the paper's derivation."""
    zero = Fraction(0)
    a32 = (6 * c3 - 1) / (24 * c2 * (1 - c2))
    a31 = c3 - a32
    a43 = c2 / (6 * c3 - 12 * c3 * (c3 - c2) - 1)
    a42 = (1 - 12 * a43 * c3 * (1 - c3)) / (12 * c2 * (1 - c2))
    b2 = (6 * c3 - 1) / (24 * c2 * (18 * c3 * (1 - 2 * c2) ** 2 - 1 - 2 * c2))
    b3 = 4 * b2 * c2 * (1 - c2) * (1 - 6 * c2) / ((1 - 2 * c3) ** 2 * (6 * c3 - 1))
    b1 = (
        b2 * (_horner((1, -12, 24, -24), c2) + c3 * _horner((-6, 96, -312, 288), c2)) / (6 * c3 - 1)
    )
    b45 = 1 - 2 * (b1 + b2 + b3)
    a73, a82, a83 = a32 * b3 / b2, c2 * b2 / b1, a31 * b3 / b1
    # In rows 6, 7 and 8: the sum of the entries in columns 4 and 5.
    middles = (1 - 2 * c3, 1 - 2 * c2 - 2 * a73, 1 - 2 * a82 - 2 * a83)

    # D(1) in columns 2 and 3 gives b5 (a52 - a42) and b5 (a53 - a43).
    phi2 = b2 * (1 - 2 * c2) - 2 * b3 * a32 - b45 * a42
    phi3 = b3 * (1 - c3) - b45 * a43 - b2 * a73 - b1 * a83
    phi4 = -4 * (phi2 * c2 * (1 - c2) + phi3 * c3 * (1 - c3))  # b5 a54, from (A p2)_5 = 0
    # Components of q1 = A c - c²/2, and b5 times the gap from its fourth to its fifth.
    q2, q3, q4 = -(c2**2) / 2, a32 * c2 - c3**2 / 2, a42 * c2 + a43 * c3 - _HALF**3
    gap = phi2 * c2 + phi3 * c3 + phi4 / 2
    # That A q1 is odd gives a65, a75 and a85 as multiples of b5.
    outer = (2 * a32 * q2, 2 * a73 * q3, 2 * a82 * q2 + 2 * a83 * q3)
    r6, r7, r8 = (-(x + middle * q4) / gap for x, middle in zip(outer, middles, strict=True))
    # D(p1) in column 5 then gives the fifth component of q1, and with it b5.
    q5 = _HALF**3 - (b3 * r6 * (1 - 2 * c3) + b2 * r7 * (1 - 2 * c2) + b1 * r8) / 2
    b5 = gap / (q5 - q4)

    a52, a53, a54 = a42 + phi2 / b5, a43 + phi3 / b5, phi4 / b5
    return [
        [c2],
        [a31, a32],
        [_HALF - a42 - a43, a42, a43],
        [_HALF - a52 - a53 - a54, a52, a53, a54],
        [a31, a32, zero, middles[0] - r6 * b5, r6 * b5],
        [c2, zero, a73, middles[1] - r7 * b5, r7 * b5, a73],
        [zero, a82, a83, middles[2] - r8 * b5, r8 * b5, a83, a82],
        [b1, b2, b3, b45 - b5, b5, b3, b2, b1],
    ]
