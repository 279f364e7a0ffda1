"""The waves that one moving particle sends round the periodic Toda lattice."""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import NDArray

import psrk
from psrk._paper.figure import COLOURS, Figure, Rows
from psrk._paper.runs import Results, solve_from_start

_PARTICLES = 32
_SPAN = 60
_LOWEST = 26  # the curves from this particle on go at the bottom, as in the paper


def _positions() -> tuple[NDArray[np.float64], NDArray[np.float64]]:
    solution = solve_from_start(psrk.systems.toda(_PARTICLES), _SPAN, h=1 / 16, every=1)
    return solution.t, solution.y[:_PARTICLES]


def _rows(results: Results) -> Rows:
    return list(np.vstack(_positions()).T.tolist())


def _draw(canvas: Any, results: Results) -> None:
    t, positions = _positions()
    axes = canvas.subplots()
    for n, x in enumerate(positions, 1):
        level = n - _PARTICLES * (n >= _LOWEST)
        colour, width = (COLOURS["PS48"], 1.4) if n == _PARTICLES else ("black", 0.7)
        axes.plot(t, level + x, color=colour, linewidth=width)
    levels = range(-4, _LOWEST, 4)
    axes.set_yticks(levels, [str(level % _PARTICLES or _PARTICLES) for level in levels])
    axes.set(xlabel="$t$", ylabel="$n + x_n(t)$, with $n$ modulo 32", xlim=(0, _SPAN))
    axes.margins(y=0.02)


EVOLUTION = Figure(
    "toda-evolution",
    "the evolution of the Toda lattice",
    (6.8, 5.6),
    ("t", *(f"x{n}" for n in range(1, _PARTICLES + 1))),
    _rows,
    _draw,
)
