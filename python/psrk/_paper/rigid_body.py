"""The free rigid body: its orbit, and the growth of the errors in its quadratic invariants."""

from __future__ import annotations

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

import psrk
from psrk._paper.figure import (
    COLOURS,
    EARLIER_METHODS,
    EXPLICIT_METHODS,
    METHODS,
    Claim,
    Figure,
    Rows,
    log_slope,
    near,
    smallest,
)
from psrk._paper.runs import Result, Results, Run, is_complete, solve_from_start

_INVARIANTS = {"Q1": 144.0, "Q2": 147.0}
_PANELS = (("RK4", "GL4"), EARLIER_METHODS, ("PS49", "CV8"), ("PS48",))
_WORKS = tuple(2**k for k in range(7, 13))
_LINE_STYLES = ("-", ":", "--")
_SAMPLES_PER_DECADE = 12
_PARTS_OF_PERIOD = 72
_STEPS_PER_PART = 10
# Between these sizes an error is well above round-off, and has not yet changed the motion.
_SYSTEMATIC = (1e-8, 1.0)


def _period() -> float:
    """The time at which ω2 next rises through zero."""

    def rises(t: float, omega: NDArray[np.float64]) -> float:
        return float(omega[1])

    rises.direction = 1  # type: ignore[attr-defined]
    solution = solve_from_start(psrk.systems.rigid_body(), 3, h=2**-10, events=[rises])
    assert solution.t_events is not None
    return float(solution.t_events[0][-1])


def _orbit() -> tuple[NDArray[np.float64], NDArray[np.float64]]:
    period = _period()
    h = period / (_PARTS_OF_PERIOD * _STEPS_PER_PART)
    solution = solve_from_start(psrk.systems.rigid_body(), period, h=h, every=1)
    return solution.t, solution.y


def _orbit_rows(results: Results) -> Rows:
    t, omega = _orbit()
    return list(np.vstack([t, omega, psrk.systems.rigid_body().exact(t)]).T.tolist())


def _on_page(w1: Any, w2: Any, w3: Any) -> tuple[Any, Any]:
    """An orthographic view of the space of angular velocities."""
    azimuth, elevation = math.radians(62), math.radians(24)
    towards_viewer = w1 * math.cos(azimuth) + w2 * math.sin(azimuth)
    across = w2 * math.cos(azimuth) - w1 * math.sin(azimuth)
    return across, w3 * math.cos(elevation) - towards_viewer * math.sin(elevation)


def _draw_cylinders(axes: Any, omega: NDArray[np.float64]) -> None:
    """Each cylinder is drawn by its rulings, from the orbit to the plane of its cross-section."""
    angle = np.linspace(0, 2 * np.pi, 200)
    circular, elliptic = {"color": COLOURS["CV8"]}, {"color": COLOURS["AC36"]}
    circle = _on_page(12 * np.cos(angle), 12 * np.sin(angle), 0)
    ellipse = _on_page(0, math.sqrt(147) * np.cos(angle / 2), 7 * np.sin(angle / 2))
    axes.plot(*circle, **circular, label=r"$Q_1 = \omega_1^2 + \omega_2^2 = 144$")
    axes.plot(*ellipse, **elliptic, label=r"$Q_2 = \omega_2^2 + 3\omega_3^2 = 147$")
    w1, w2, w3 = omega[:, :-1:_STEPS_PER_PART]
    from_plane = np.array([[0], [1]])
    for look, ends in (
        (circular, (w1, w2, w3 * from_plane)),
        (elliptic, (w1 * from_plane, w2, w3)),
    ):
        axes.plot(*np.broadcast_arrays(*_on_page(*ends)), **look, linewidth=0.45)
    axes.plot(*_on_page(*omega), color="black", linewidth=1.9)
    for n, tip in enumerate(np.diag([17, 19, 12.5]), 1):
        arrow = {"arrowstyle": "<|-", "color": "0.2", "lw": 0.7, "shrinkB": 0}
        label = rf"$\omega_{n}$"
        axes.annotate(label, (0, 0), _on_page(*tip), arrowprops=arrow, ha="center", va="center")
    for point, offset in (((12, 0, 7), (-60, -4)), ((0, 12, 1), (20, -15))):
        axes.plot(*_on_page(*point), "o", color="black", markerfacecolor="white")
        axes.annotate(str(point), _on_page(*point), offset, textcoords="offset points")
    axes.set(aspect="equal", xlim=(-17, 15), ylim=(-8, 15))
    axes.set_axis_off()
    axes.legend(loc="upper center", ncols=2, columnspacing=1)


def _draw_orbit(canvas: Any, results: Results) -> None:
    t, omega = _orbit()
    space, axes = canvas.subplots(1, 2, width_ratios=(1.25, 1))
    _draw_cylinders(space, omega)
    curves = zip(omega, ("12\\,cn", "12\\,sn", "7\\,dn"), ("CV8", "PS48", "PS49"), strict=True)
    for n, (component, function, colour) in enumerate(curves, 1):
        label = rf"$\omega_{n} = \mathrm{{{function}}}$"
        axes.plot(t, component, color=COLOURS[colour], label=label)
    axes.set(xlabel="$t$", xlim=(0, t[-1]), ylim=(-13, 16.5), yticks=[-12, -6, 0, 6, 12])
    axes.legend(loc="upper center", ncols=3, columnspacing=1)


def _orbit_claims(results: Results) -> list[Claim]:
    period = _period()
    holds = math.floor(period * 1e4) == 19109
    return [Claim("period", "1.9109...", f"{period:.8f}", holds, {"period": period})]


def _error_runs(full: bool) -> list[Run]:
    decades = 5 if full else 4
    times = np.logspace(0, decades, decades * _SAMPLES_PER_DECADE + 1)
    implicit_works = _WORKS[: 3 if full else 2]  # GL4 is dear, and has only round-off to show
    runs = []
    for name in METHODS:
        for work in implicit_works if name == "GL4" else _WORKS:
            steps = np.unique((times * work / psrk.method(name).stages).astype(int))
            samples = tuple((int(step), 1) for step in steps)
            # Plain sums, as compensation would hide the round-off that the figure is to show.
            runs.append(Run("rigid_body", name, work, 10**decades, 10, samples, "plain"))
    return runs


def _errors(result: Result) -> NDArray[np.float64]:
    return np.array([result[name] - start for name, start in _INVARIANTS.items()])


def _error_rows(results: Results) -> Rows:
    for run, result in results.items():
        setting = (run.method, 1 / run.work, run.h, str(result["status"]))
        samples = np.vstack([result["t"], _errors(result)]).T.tolist()
        yield from ((*setting, float(result["t_final"]), *sample) for sample in samples)


def _draw_errors(canvas: Any, results: Results) -> None:
    grid = canvas.subplots(2, len(_PANELS), sharex=True, sharey=True)
    span = next(iter(results)).span
    for run, result in results.items():
        column = next(n for n, names in enumerate(_PANELS) if run.method in names)
        style = _LINE_STYLES[_WORKS.index(run.work) % 3]
        for axes, error in zip(grid[:, column], np.abs(_errors(result)), strict=True):
            label = run.method if run.work == _WORKS[0] else None
            t, size = result["t"][error > 0], error[error > 0]
            axes.loglog(t, size, style, color=COLOURS[run.method], lw=0.9, label=label)
            if not is_complete(result):
                axes.plot(t[-1], size[-1], "x", color=COLOURS[run.method])
                axes.annotate(
                    "overflow",
                    (t[-1], size[-1]),
                    (-5, 2),
                    textcoords="offset points",
                    ha="right",
                    fontsize=9,
                )
            if run.method in ("RK4", "PS48") and size[-1] > _SYSTEMATIC[0]:
                axes.annotate(
                    f"$h_1 = 2^{{-{run.work.bit_length() - 1}}}$",
                    (t[2 * _SAMPLES_PER_DECADE], size[2 * _SAMPLES_PER_DECADE]),
                    ha="center",
                    va="center",
                    rotation=20,
                    fontsize=8,
                    bbox={"facecolor": "white", "edgecolor": "none", "pad": 0.5},
                )
    for row, (name, start) in zip(grid, _INVARIANTS.items(), strict=True):
        row[0].set_ylabel(f"$|Q_{name[1]} - {start:.0f}|$")
        row[-1].loglog([100, span], [3e-15, 3e-15 * math.sqrt(span / 100)], color="0.35", lw=0.6)
        row[-1].annotate("$t^{1/2}$", (span / 8, 1.5e-15))
    for top, bottom in grid.T:
        legend = top.legend(
            loc="lower center",
            bbox_to_anchor=(0.5, 0.99),
            ncols=3,
            columnspacing=0.5,
            fontsize=9,
            handlelength=1,
            handletextpad=0.3,
        )
        legend.set_in_layout(False)  # a wide one must not push the panels apart
        top.set_title(" ")
        bottom.set(xlabel="$t$", xlim=(1, span), ylim=(3e-16, 1e3))
        bottom.set_xticks(10.0 ** np.arange(0, math.log10(span), 2))
        bottom.set_yticks(10.0 ** np.arange(-15, 3, 3))
        bottom.minorticks_off()


def _is_systematic(error: NDArray[np.float64]) -> NDArray[np.bool_]:
    return (error > _SYSTEMATIC[0]) & (error < _SYSTEMATIC[1])


def _error_claims(results: Results) -> list[Claim]:
    rates: dict[str, dict[int, float]] = {name: {} for name in EXPLICIT_METHODS}
    growth, walks = [], []
    for run, result in results.items():
        t, error = result["t"], np.hypot(*_errors(result))
        steady = _is_systematic(error) & (t >= 10)
        if run.method in rates and steady.sum() >= 3:
            rates[run.method][run.work] = float((error / t)[steady][-1])
            growth.append(log_slope(t[steady], error[steady]))
        elif run.method == "GL4" or (run.work == _WORKS[-1] and error.max() < _SYSTEMATIC[0]):
            walks.append(log_slope(t, error))
    earlier = {name: rates[name] for name in EARLIER_METHODS}
    return [
        near("slope of systematic error against t", 1, {"median": float(np.median(growth))}, 0.1),
        near("slope of round-off error against t", 0.5, {"mean": float(np.mean(walks))}, 0.1),
        smallest("least error of AC36, CLMR47, CCRL47", "AC36", earlier),
        smallest("least error of the explicit methods", "PS48", rates),
    ]


ORBIT = Figure(
    "rigid-orbit",
    "the rigid body's orbit",
    (9.0, 3.9),
    ("t", "omega1", "omega2", "omega3", "exact_omega1", "exact_omega2", "exact_omega3"),
    _orbit_rows,
    _draw_orbit,
    claims=_orbit_claims,
)
ERRORS = Figure(
    "rigid-errors",
    "the rigid body's errors in Q1 and Q2",
    (9.0, 7.0),
    ("method", "h1", "h", "status", "t_final", "t", "Q1_error", "Q2_error"),
    _error_rows,
    _draw_errors,
    _error_runs,
    _error_claims,
)
