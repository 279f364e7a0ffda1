"""The three one-parameter families of order (4, 8)."""

from __future__ import annotations

from typing import Any

from psrk._methods import Entry, Tableau
from psrk._methods.catalogue import define, from_formulas
from psrk.families._parameters import is_at, parameter

# The roots of z (z - 1/2) (z - 1) = 1/24, in increasing order.
_Z1, _Z2, _Z3 = "1/2-sin(2*pi/9)/sqrt(3)", "1/2-sin(pi/9)/sqrt(3)", "1/2+sin(4*pi/9)/sqrt(3)"
POINTS = {"A": (_Z1, _Z2), "A'": (_Z2, _Z3), "A''": (_Z3, _Z1)}

PHI = "1/(2*c2)-1"
CHI = "4*(1-3*c2)/((1-6*c2)*(phi-psi))"
# The rows of a that are not empty, and then b.
ROWS = [
    "c2",
    "0, c3",
    "1/2-c2, c2+c3-1, 1-c3",
    "psi*c2, (1-psi)*c3, psi*(1/2-2*c2), psi*c2+(1-psi)*(1/2-c3)",
    "0, c3, 0, (1-2*c3)*(1-chi), (1-2*c3)*chi",
    "c2, 0, 1/2-2*c2, 2*c2*(1+chi), -2*c2*chi, 1/2-2*c2",
    "0, c3, 0, (1-2*c3)*(1-chi), (1-2*c3)*chi, 0, c3",
    "c2/2, c3/2, 1/4-c2, 1/2+c2-c3-(1/2-c2-c3)*chi, (1/2-c2-c3)*chi, 1/4-c2, c3/2, c2/2",
]

_MAX_PSI = 1e12
_NEAREST_TO_PHI = 1e-12


def nodes_at(point: str) -> dict[str, Entry]:
    c2, c3 = POINTS[point]
    return define({"c2": c2, "c3": c3})


def ps48(psi: Any, point: str = "A") -> Tableau:
    """The 8-stage method of order (4, 8) with the parameter `psi` at "A", "A'" or "A''".

    `psi` is any real number but phi = 1/(2 c2) - 1, or an expression that may use c2, c3 and
    phi. ``ps48("2*c3")`` is PS48. The methods at A are by far the most accurate.
    """
    if not isinstance(point, str):
        raise TypeError(f"point must be one of {list(POINTS)}, got {point!r}")
    key = point.upper().replace("′", "'").replace("″", "''").replace('"', "''")
    if key not in POINTS:
        raise ValueError(f"point must be one of {list(POINTS)}, got {point!r}")
    names = define({"phi": PHI}, nodes_at(key))
    entry, doubt = parameter(psi, "psi", names)
    phi = names["phi"].value
    if is_at(entry.value, doubt, phi) or abs(entry.value - phi) < _NEAREST_TO_PHI:
        raise ValueError(
            f"psi = {float(phi):.16g} is singular at the point {key}: stages 4 and 5 coincide and "
            "their weights are infinite. Choose another psi, such as '2*c3'"
        )
    if abs(entry.value) > _MAX_PSI:
        raise ValueError(f"psi must be within ±{_MAX_PSI:g}, got {float(entry.value):g}")
    names = define({"chi": CHI}, names | {"psi": entry})
    return from_formulas(ROWS, names, f"ps48({float(entry.value):.10g}, {key})")
