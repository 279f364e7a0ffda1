"""Drift against step at equal work: the pendulum, the Toda lattice, and the splitting methods."""

from __future__ import annotations

import math
from collections.abc import Iterable
from typing import Any

import numpy as np

import psrk
from psrk._paper.figure import (
    COLOURS,
    EARLIER_METHODS,
    EXPLICIT_METHODS,
    MARKERS,
    METHODS,
    Claim,
    Figure,
    Rows,
    log_slope,
    near,
    smallest,
)
from psrk._paper.runs import Result, Results, Run, is_complete

_INVARIANT = {"pendulum": "H", "toda": "lax"}
_AXIS_LABEL = {
    "pendulum": r"drift of $\mathcal{H}$ per unit time",
    "toda": r"drift of $(\lambda_1, \ldots, \lambda_{32})$ per unit time",
}
# Past this total change the motion is another one, and the drift is no longer its rate.
_SATURATION = {"pendulum": 0.2, "toda": 0.02}
_FITTED_STEPS = 3
_PAPER_SLOPES = {5: ("RK4",), 7: EARLIER_METHODS, 9: ("PS49", "PS48", "CV8")}
_DRAWN_FOR_TODA = ("RK4", "AC36", "PS48", "CV8")  # the paper omits the others
_SPLITTINGS = ("PS48", "BM49", "BM613")
_COLUMNS = ("system", "method", "h1", "h", "span", "window", "status", "t_final", "drift")

# The values of 1 / h1. RK4 needs finer steps to stay unsaturated. GL4 is at round-off at any step,
# and its iteration is dear. The coarse steps for Toda are there to find the overflows.
_PENDULUM_WORKS: dict[str, tuple[int, ...]] = {
    **dict.fromkeys(METHODS, (24, 32, 48, 64)),
    "RK4": (48, 64, 96),
    "GL4": (8, 12),
}
_TODA_WORKS: dict[str, tuple[int, ...]] = {
    **dict.fromkeys(EXPLICIT_METHODS, (8, 12, 16, 32, 48)),
    **dict.fromkeys(_DRAWN_FOR_TODA, (8, 12, 16, 24, 32, 48, 64)),
    "RK4": (16, 64, 96, 128),
}
# The eigenvalues also swing slowly, by O(h^4). Over a short span that hides a finer step's drift.
_SHORT_TODA_WORKS: dict[str, tuple[int, ...]] = {
    **dict.fromkeys(EXPLICIT_METHODS, (8, 12, 16, 24, 32)),
    "RK4": (16, 32, 48, 64),
}

Speeds = dict[str, dict[int, float]]


def _pendulum_runs(full: bool) -> list[Run]:
    span = 10_020_000 if full else 60_000
    return [
        Run("pendulum", name, work, span, 20_000)
        for name, works in _PENDULUM_WORKS.items()
        for work in works
    ]


def _toda_run(method: str, work: int, full: bool) -> Run:
    span, window = (1_002_000, 2_000) if full else (20_200, 200)
    return Run("toda", method, work, span, window)


def _toda_runs(full: bool) -> list[Run]:
    works = _TODA_WORKS if full else _SHORT_TODA_WORKS
    return [_toda_run(name, work, full) for name in works for work in works[name]]


def _splitting_runs(full: bool) -> list[Run]:
    span = 1_020_000 if full else 60_000
    works = (24, 32, 48, 64)
    toda_works = works if full else (16, 24, 32)
    return [
        *(Run("pendulum", name, work, span, 20_000) for name in _SPLITTINGS for work in works),
        *(_toda_run(name, work, full) for name in _SPLITTINGS for work in toda_works),
    ]


def _drift(run: Run, result: Result) -> float:
    """The drift of H with its sign, or the Euclidean norm of the drifts of the eigenvalues."""
    if not is_complete(result):
        return math.nan
    drift = result[f"{_INVARIANT[run.system]}_drift"]
    return math.hypot(*drift) if drift.ndim else float(drift)


def _status(run: Run, result: Result) -> str:
    if not is_complete(result):
        return "overflow"
    return "ok" if abs(_drift(run, result)) * run.span < _SATURATION[run.system] else "saturated"


def _speeds(results: Results, system: str, statuses: Iterable[str] = ("ok",)) -> Speeds:
    speeds: Speeds = {run.method: {} for run in results if run.system == system}
    for run, result in results.items():
        if run.system == system and _status(run, result) in statuses:
            speeds[run.method][run.work] = abs(_drift(run, result))
    return speeds


def _rows(results: Results) -> Rows:
    for run, result in results.items():
        setting = (run.system, run.method, 1 / run.work, run.h, run.span, run.window)
        drift = _drift(run, result) if is_complete(result) else ""
        yield (*setting, _status(run, result), float(result["t_final"]), drift)


def _draw(canvas: Any, results: Results) -> None:
    """A panel for each system, and a narrow one for GL4, which lies decades below the rest."""
    panels: dict[str, Results] = {}
    for run, result in results.items():
        panels.setdefault("GL4" if run.method == "GL4" else run.system, {})[run] = result
    widths = [1 if key == "GL4" else 6 for key in panels]
    row = canvas.subplots(1, len(panels), squeeze=False, width_ratios=widths)[0]
    entries: dict[str, Any] = {}
    for axes, (key, own) in zip(row, panels.items(), strict=True):
        _draw_panel(axes, own)
        if key == "GL4":
            axes.set(title="GL4", ylim=(1e-20, 1e-16))
        else:
            _annotate_panel(axes, own)
            handles, labels = axes.get_legend_handles_labels()
            entries |= dict(zip(labels, handles, strict=True))
    canvas.legend(entries.values(), entries.keys(), loc="outside right center")


def _draw_panel(axes: Any, results: Results) -> None:
    first = next(iter(results))
    steady = _speeds(results, first.system)
    finished = _speeds(results, first.system, ("ok", "saturated"))
    for method, speeds in finished.items():
        look = {"color": COLOURS[method], "marker": MARKERS[method], "zorder": 3}
        width = 2 if method == "PS48" else 1.1
        axes.loglog(*_curve(speeds), **look, markerfacecolor="white", linewidth=0.6, linestyle=":")
        axes.loglog(*_curve(steady[method]), **look, linewidth=width, label=method)
    if finished != steady:
        axes.plot([], [], ":o", color="0.3", markerfacecolor="white", lw=0.6, label="saturated")

    works = sorted({run.work for run in results})
    axes.set_xticks([1 / work for work in works], [f"1/{work}" for work in works])
    axes.tick_params(axis="x", which="minor", bottom=False, top=False, labelbottom=False)
    axes.set(xlabel="$h_1 = h/s$", xlim=(0.88 / works[-1], 1.14 / works[0]))
    axes.grid(color="0.92", linewidth=0.6)


def _annotate_panel(axes: Any, results: Results) -> None:
    first = next(iter(results))
    name = "Toda lattice" if first.system == "toda" else "Pendulum"
    axes.set_title(f"{name}: span {first.span:,}, windows {first.window:,}")
    axes.set_ylabel(_AXIS_LABEL[first.system])
    _draw_slopes(axes, _speeds(results, first.system, ("ok", "saturated")))
    _mark_overflows(axes, results)


def _curve(speeds: dict[int, float]) -> tuple[list[float], list[float]]:
    return [1 / work for work in speeds], list(speeds.values())


def _mark_overflows(axes: Any, results: Results) -> None:
    """A strip above the curves, with a marker for each run that overflowed."""
    failed = [run for run, result in results.items() if not is_complete(result)]
    if not failed:
        return
    methods = list(dict.fromkeys(run.method for run in failed))
    strip = 0.03 * (len(methods) + 1)
    low, high = axes.get_ylim()
    axes.set_ylim(low, low * (high / low) ** (1 / (1 - strip)))
    axes.axhspan(high, axes.get_ylim()[1], color="0.93", linewidth=0, zorder=2)
    axes.text(0.02, 1 - strip / 2, "overflow", transform=axes.transAxes, va="center")
    for run in failed:
        height = 1 - 0.03 * (methods.index(run.method) + 1)
        look = {"marker": MARKERS[run.method], "color": COLOURS[run.method]}
        axes.plot(1 / run.work, height, **look, transform=axes.get_xaxis_transform())


def _draw_slopes(axes: Any, speeds: Speeds) -> None:
    """A fan of the slopes that theory expects, in the empty corner under the curves."""
    points = [point for curve in speeds.values() for point in curve.items()]
    left, right = axes.get_xlim()
    h1 = left * (right / left) ** np.array([0.58, 0.88])
    # The drift goes as the first odd power of h that is at least q.
    for slope in sorted({int(psrk.method(name).pseudo_symplectic_order) | 1 for name in speeds}):
        line = min(speed for _, speed in points) * (h1 / h1[0]) ** slope
        axes.plot(h1, line, color="0.25", linewidth=0.6)
        axes.annotate(
            f"$h^{{{slope}}}$", (h1[1], line[1]), (3, 0), textcoords="offset points", va="center"
        )


def _finest(speeds: dict[int, float]) -> dict[int, float]:
    return {work: speeds[work] for work in sorted(speeds)[-_FITTED_STEPS:]}


def _shared_claims(speeds: Speeds, drawn: Iterable[str]) -> list[Claim]:
    slopes = {name: log_slope(*_curve(_finest(speeds[name]))) for name in drawn}
    claims = [
        near("slope of drift against h", slope, {x: slopes[x] for x in group if x in slopes}, 0.5)
        for slope, group in _PAPER_SLOPES.items()
    ]
    earlier = {name: _finest(speeds[name]) for name in EARLIER_METHODS}
    return [*claims, smallest("least drift of AC36, CLMR47, CCRL47", "AC36", earlier)]


def _against_cv8(method: str, speeds: Speeds) -> Claim:
    pair = {name: _finest(speeds[name]) for name in (method, "CV8")}
    return smallest(f"less drift of {method} and CV8", method, pair)


def _pendulum_claims(results: Results) -> list[Claim]:
    speeds = _speeds(results, "pendulum")
    ratios = list(_against_cv8("PS48", speeds).values.values())
    ratio = math.prod(ratios) ** (1 / len(ratios))
    return [
        *_shared_claims(speeds, EXPLICIT_METHODS),
        near("drift of CV8 over that of PS48", 15, {"ratio": ratio}, 3),
        _against_cv8("PS49", speeds),
    ]


def _toda_claims(results: Results) -> list[Claim]:
    speeds = _speeds(results, "toda")
    limits: dict[str, float] = {}  # the smallest h1 at which each method overflows
    for run, result in results.items():
        if not is_complete(result):
            limits[run.method] = min(1 / run.work, limits.get(run.method, math.inf))
    listed = ", ".join(f"{name} from h1 = 1/{1 / h1:.0f}" for name, h1 in limits.items())
    overflow = Claim(
        "prone to overflow at large h",
        "CLMR47, PS49",
        listed or "none",
        {"CLMR47", "PS49"} <= limits.keys(),
        limits,
    )
    better = _against_cv8("PS48", speeds)._replace(paper="PS48, by a little")
    return [*_shared_claims(speeds, _DRAWN_FOR_TODA), better, overflow]


PENDULUM_DRIFT = Figure(
    "pendulum-drift",
    "the pendulum's drift of H against the step",
    (8.2, 5.2),
    _COLUMNS,
    _rows,
    _draw,
    _pendulum_runs,
    _pendulum_claims,
)
TODA_DRIFT = Figure(
    "toda-drift",
    "the drift of the Lax eigenvalues against the step",
    (6.8, 5.2),
    _COLUMNS,
    _rows,
    _draw,
    _toda_runs,
    _toda_claims,
)
SPLITTINGS = Figure(
    "splittings",
    "BM49 and BM613 beside PS48 (not in the paper)",
    (9.0, 4.2),
    _COLUMNS,
    _rows,
    _draw,
    _splitting_runs,
)
