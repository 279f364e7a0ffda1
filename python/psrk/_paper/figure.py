"""What the figures have in common: their parts, their claims and their look."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from psrk._paper.runs import Results, Run

# Table 1, in the paper's order. PS49 and PS48 are its 7-stage and 8-stage methods.
METHODS = ("RK4", "AC36", "CLMR47", "CCRL47", "PS49", "PS48", "CV8", "GL4")
EXPLICIT_METHODS = METHODS[:-1]
EARLIER_METHODS = ("AC36", "CLMR47", "CCRL47")

# Okabe and Ito's palette, which survives colour blindness; the markers survive grey print.
COLOURS = {
    "RK4": "#000000",
    "AC36": "#E69F00",
    "CLMR47": "#56B4E9",
    "CCRL47": "#CC79A7",
    "PS49": "#009E73",
    "PS48": "#D55E00",
    "CV8": "#0072B2",
    "GL4": "#777777",
    "BM49": "#332288",
    "BM613": "#44AA99",
}
MARKERS = dict(zip(COLOURS, "sv^<DoPXph", strict=True))
STYLE = {
    "font.family": "STIXGeneral",
    "mathtext.fontset": "stix",
    "font.size": 11,
    "axes.titlesize": 11,
    "axes.linewidth": 0.7,
    "legend.fontsize": 9.5,
    "legend.frameon": False,
    "lines.linewidth": 1.2,
    "lines.markersize": 4.5,
    "xtick.direction": "in",
    "ytick.direction": "in",
    "xtick.top": True,
    "ytick.right": True,
    "savefig.dpi": 150,
}

Rows = Iterable[Sequence[Any]]


class Claim(NamedTuple):
    """A statement of the paper beside the measurement, and whether the two agree."""

    statement: str
    paper: str
    measured: str
    holds: bool
    values: Mapping[str, float]


@dataclass(frozen=True)
class Figure:
    """`runs(full)` lists the integrations; the other parts take their results, in that order."""

    name: str
    title: str
    size: tuple[float, float]
    columns: tuple[str, ...]
    rows: Callable[[Results], Rows]
    draw: Callable[[Any, Results], None]
    runs: Callable[[bool], list[Run]] = lambda full: []
    claims: Callable[[Results], list[Claim]] = lambda results: []


def log_slope(x: ArrayLike, y: ArrayLike) -> float:
    """The least-squares slope of log |y| against log x; NaN without two usable points."""
    x, y = np.asarray(x, float), np.abs(np.asarray(y, float))
    usable = np.isfinite(y) & (y > 0)
    if usable.sum() < 2:
        return np.nan
    return float(np.polyfit(np.log(x[usable]), np.log(y[usable]), 1)[0])


def near(statement: str, paper: float, values: Mapping[str, float], tolerance: float) -> Claim:
    """The claim that each of `values` is within `tolerance` of `paper`."""
    measured = ", ".join(f"{name} {value:.2f}".strip() for name, value in values.items())
    holds = all(abs(value - paper) <= tolerance for value in values.values())
    return Claim(statement, f"{paper:g}", measured, holds, values)


def smallest(statement: str, method: str, sizes: Mapping[str, Mapping[int, float]]) -> Claim:
    """The claim that `method` has the least of `sizes[method][work]` at every shared work."""
    works = sorted(set.intersection(*map(set, sizes.values())))
    rivals = {w: min(sizes.keys() - {method}, key=lambda name: sizes[name][w]) for w in works}
    ratios = {
        f"{rival} at h1 = 1/{w}": sizes[rival][w] / sizes[method][w] for w, rival in rivals.items()
    }
    if not ratios:
        return Claim(statement, method, "no step at which all of them finish", False, {})
    low, high = min(ratios.values()), max(ratios.values())
    names = " or ".join(sorted(set(rivals.values())))
    return Claim(
        statement, method, f"{names}: {low:.3g} to {high:.3g} times {method}", low > 1, ratios
    )
