"""The figures that need no integration: the curve zeta = 0, and the quadrature staircases."""

from __future__ import annotations

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from psrk._extras import require
from psrk._methods import method
from psrk._paper.figure import COLOURS, METHODS, Figure, Rows
from psrk._paper.runs import Results
from psrk.analysis import plot_staircase
from psrk.families import ps48, zeta

Window = tuple[float, float, float, float]

_WHOLE: Window = (-0.25, 1.25, -0.25, 1.5)
_DETAIL: Window = (-0.04, 0.28, 0.11, 0.58)
_GRID = 900
# Each label's offset from its point, in printer's points.
_OFFSETS = {"A": (-13, -5), "A'": (6, -10), "A''": (-17, -7), "C": (-12, 3), "Q": (-12, 4)}


def _points() -> dict[str, tuple[float, float]]:
    methods = {name: ps48(0, name) for name in ("A", "A'", "A''")}
    methods |= {"C": method("PS49"), "R": method("PS46")}
    points = {name: (float(each.c[1]), float(each.c[2])) for name, each in methods.items()}
    for name, root in (("Q", -math.sqrt(21)), ("Q'", math.sqrt(21))):
        points[name] = ((6 + root) / 15, (9 + root) / 12)
    return points


def _curves(window: Window) -> dict[str, list[NDArray[np.float64]]]:
    """The branches of each curve, as arrays of (c2, c3)."""
    contours = require("contourpy", "Drawing the curve").contour_generator
    c2, c3 = np.meshgrid(np.linspace(*window[:2], _GRID), np.linspace(*window[2:], _GRID))
    return {
        "zeta": contours(c2, c3, zeta(c2, c3)).lines(0),
        "line": [np.array([[window[0], 1 / 6], [window[1], 1 / 6]])],
        "hyperbola": contours(c2, c3, 6 * c3 - 12 * c3 * (c3 - c2) - 1).lines(0),
    }


def _zeta_rows(results: Results) -> Rows:
    for name, branches in _curves(_WHOLE).items():
        for index, branch in enumerate(branches):
            yield from ((name, index, *point) for point in branch.tolist())
    yield from ((name, 0, *point) for name, point in _points().items())


def _draw_zeta(canvas: Any, results: Results) -> None:
    looks = {
        "zeta": (r"$\zeta(c_2, c_3) = 0$", "-", "black"),
        "line": ("$c_3 = 1/6$", "--", COLOURS["AC36"]),
        "hyperbola": ("$6c_3 - 12c_3(c_3 - c_2) - 1 = 0$", ":", COLOURS["CV8"]),
    }
    whole, detail = canvas.subplots(1, 2, width_ratios=(1.45, 1))
    points = _points()
    for axes, window in ((whole, _WHOLE), (detail, _DETAIL)):
        for name, branches in _curves(window).items():
            label, style, colour = looks[name]
            for index, branch in enumerate(branches):
                is_first = index == 0 and axes is whole
                axes.plot(*branch.T, style, color=colour, label=label if is_first else None)
        axes.plot([1 / 6, 1 / 6], [1 / 6, 1 / 2], "o", color="black", markersize=3.5)
        for name, point in points.items():
            if name in ("A", "C"):
                axes.plot(*point, "o", color=COLOURS["PS48"], mfc="white", mew=1.4, markersize=6.5)
            else:
                axes.plot(*point, "o", color="black", markersize=3.5)
            if axes is detail or name not in ("A", "Q", "R"):
                offset = _OFFSETS.get(name, (6, -9))
                axes.annotate(
                    name.replace("''", "″").replace("'", "′"),
                    point,
                    offset,
                    textcoords="offset points",
                )
        axes.set(xlabel="$c_2$", xlim=window[:2], ylim=window[2:])
    whole.set_ylabel("$c_3$")
    left, right, bottom, top = _DETAIL
    whole.fill_between([left, right], bottom, top, color="0.93", linewidth=0)
    detail.set_facecolor("0.96")
    canvas.legend(loc="outside upper center", ncols=3, fontsize=11)


def _staircase_rows(results: Results) -> Rows:
    for name in METHODS:
        tableau = method(name)
        stages = np.array([tableau.c, tableau.b, np.cumsum(tableau.b)]).T.tolist()
        yield from ((name, n, *stage) for n, stage in enumerate(stages, 1))


def _draw_staircases(canvas: Any, results: Results) -> None:
    grid = canvas.subplots(2, 4, sharex=True, sharey=True)
    for axes, name in zip(grid.flat, METHODS, strict=True):
        plot_staircase(name, axes)
        axes.set(xticks=[0, 0.5, 1], yticks=[0, 0.5, 1], ylabel=r"$\Sigma_i\,b$", xlabel="$c_i$")
        axes.label_outer()


ZETA = Figure(
    "zeta",
    "the curve zeta(c2, c3) = 0",
    (8.4, 5.2),
    ("curve", "branch", "c2", "c3"),
    _zeta_rows,
    _draw_zeta,
)
STAIRCASES = Figure(
    "staircases",
    "the quadrature staircases",
    (9.0, 4.6),
    ("method", "stage", "c", "b", "cumulative_b"),
    _staircase_rows,
    _draw_staircases,
)
