"""The pendulum's Hamiltonian under PS48, in eleven fragments of a long run."""

from __future__ import annotations

from typing import Any

import numpy as np

from psrk._paper.figure import COLOURS, Claim, Figure, Rows, near
from psrk._paper.runs import Results, Run

_ENERGY = 0.8
_FRAGMENTS = 11
_DURATION = 1_000
_SPACING = 100_000
_STAGES = 8
_GAP = 0.12  # between fragments, as a share of one


def _runs(full: bool) -> list[Run]:
    """The paper's own runs, which are quick enough to need no shorter form."""
    starts = [max(0, n * _SPACING - _DURATION // 2) for n in range(_FRAGMENTS)]
    runs = []
    for rate in (8, 16):  # steps per unit time
        samples = tuple((start * rate, _DURATION * rate) for start in starts)
        runs.append(
            Run("pendulum", "PS48", _STAGES * rate, starts[-1] + _DURATION, 20_000, samples)
        )
    return runs


def _rows(results: Results) -> Rows:
    for run, result in results.items():
        h = run.h
        yield from (
            (h, t, H) for t, H in zip(result["t"].tolist(), result["H"].tolist(), strict=True)
        )


def _draw(canvas: Any, results: Results) -> None:
    panels = canvas.subplots(2, 1, sharex=True)
    coarse = next(iter(results))
    centres = np.arange(_FRAGMENTS) * (1 + _GAP)
    for axes, (run, result) in zip(panels, results.items(), strict=True):
        deviations = (result["H"] - _ENERGY).reshape(_FRAGMENTS, -1)
        across = np.linspace(-0.5, 0.5, deviations.shape[1])
        for centre, deviation in zip(centres, deviations, strict=True):
            axes.plot(
                centre + across,
                deviation,
                ".",
                color=COLOURS["PS48"],
                markersize=0.7,
                markeredgewidth=0,
                rasterized=True,
            )
        axes.plot(centres, deviations.mean(axis=1), color="black", lw=0.8, label="mean")
        if run is coarse:
            limits = np.array(axes.get_ylim())
        axes.set(ylim=limits * (run.h / coarse.h) ** 4, ylabel=r"$\mathcal{H} - 0.8$")
        axes.ticklabel_format(axis="y", scilimits=(0, 0), useMathText=True)
        axes.set_title(f"PS48, $h = 1/{1 / run.h:.0f}$")
    panels[-1].set_xticks(centres, map(str, range(_FRAGMENTS)))
    panels[-1].set_xlim(-0.5 - _GAP, centres[-1] + 0.5 + _GAP)
    panels[-1].set_xlabel(
        f"$t / 10^5$ (fragments of duration {_DURATION}; the line joins their means)"
    )


def _claims(results: Results) -> list[Claim]:
    heights = [np.ptp(result["H"].reshape(_FRAGMENTS, -1)[0]) for result in results.values()]
    coarse, fine = (float(result["H_drift"]) for result in results.values())
    height_ratio, drift_ratio = float(heights[0] / heights[1]), coarse / fine
    return [
        near("deviations of H, h = 1/8 over 1/16", 16, {"ratio": height_ratio}, 1.6),
        Claim(
            "drift of H, h = 1/8 over 1/16",
            "far above 16",
            f"ratio {drift_ratio:.0f}",
            drift_ratio > 10 * 16,
            {"ratio": drift_ratio},
        ),
    ]


FRAGMENTS = Figure(
    "pendulum-fragments",
    "fragments of the pendulum's H",
    (8.0, 5.2),
    ("h", "t", "H"),
    _rows,
    _draw,
    _runs,
    _claims,
)
