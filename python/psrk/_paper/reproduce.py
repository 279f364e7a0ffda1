"""Run, draw and write out the figures."""

from __future__ import annotations

import csv
import warnings
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

import psrk
from psrk._extras import require
from psrk._paper import drift, fragments, method_figures, rigid_body, toda_evolution
from psrk._paper.figure import STYLE, Claim, Figure
from psrk._paper.runs import Results, run_all

# In the paper's order, so that a figure's place is its number.
FIGURES = (
    method_figures.ZETA,
    method_figures.STAIRCASES,
    rigid_body.ORBIT,
    rigid_body.ERRORS,
    drift.PENDULUM_DRIFT,
    fragments.FRAGMENTS,
    toda_evolution.EVOLUTION,
    drift.TODA_DRIFT,
    drift.SPLITTINGS,
)
_PURPOSE = "Drawing the paper's figures"


class Outcome(NamedTuple):
    figure: Figure
    image: Path
    data: Path
    claims: list[Claim]


def select(names: Sequence[str]) -> list[Figure]:
    """The figures with these names or numbers, in the paper's order; all if none is named."""
    known = {key: figure for n, figure in enumerate(FIGURES, 1) for key in (str(n), figure.name)}
    for name in names:
        if name.lower() not in known:
            raise ValueError(
                f"unknown figure {name!r}; give a number from 1 to {len(FIGURES)}, or one of "
                + ", ".join(figure.name for figure in FIGURES)
            )
    chosen = {known[name.lower()] for name in names}
    return [figure for figure in FIGURES if figure in chosen or not names]


def reproduce(
    figures: Sequence[Figure],
    out: Path,
    *,
    full: bool,
    workers: int,
    image_format: str = "png",
    progress: bool = False,
) -> list[Outcome]:
    require("matplotlib", _PURPOSE)  # before the long runs, not after them
    runs = {figure: figure.runs(full) for figure in figures}
    every_run = [run for group in runs.values() for run in group]
    with warnings.catch_warnings():
        # The paper takes each method up to the step at which it fails.
        warnings.filterwarnings("ignore", ".*does not resolve", psrk.IntegrationWarning)
        results = run_all(every_run, out / "runs", workers=workers, progress=progress)
    outcomes = []
    for figure in figures:
        own = {run: results[run] for run in runs[figure]}
        image, data = out / f"{figure.name}.{image_format}", out / f"{figure.name}.csv"
        with data.open("w", encoding="utf-8", newline="") as stream:
            writer = csv.writer(stream, lineterminator="\n")
            writer.writerow(figure.columns)
            writer.writerows(figure.rows(own))
        _save_image(figure, own, image)
        outcomes.append(Outcome(figure, image, data, figure.claims(own)))
    return outcomes


def _save_image(figure: Figure, results: Results, path: Path) -> None:
    # Without pyplot, so that no display is needed, and free of the user's own style.
    with require("matplotlib.style", _PURPOSE).context(["default", STYLE]):
        canvas = require("matplotlib.figure", _PURPOSE).Figure(figure.size, layout="constrained")
        figure.draw(canvas, results)
        canvas.savefig(path)
