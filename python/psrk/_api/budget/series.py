"""Tells drift from bounded oscillation in the record of a pilot's invariants."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]

_POSITIONS = 9  # of a window along the record
_FEWEST_STEPS = 48


class Reading(NamedTuple):
    """What a run of the whole span would show, for each number in the invariants."""

    trend: Floats  #: the size of the steady change
    doubt: Floats  #: how much of `trend` may be oscillation or rounding instead
    leak: Floats  #: the oscillation that the run's own windows would let through

    @property
    def most(self) -> Floats:
        return self.trend + self.doubt

    @property
    def least(self) -> Floats:
        return np.maximum(self.trend - self.doubt, 0)

    @property
    def is_clear(self) -> NDArray[np.bool_]:
        return self.trend > 2 * self.doubt


def read(record: NDArray[Any], span: float, window: float) -> Reading:
    """`record` is (numbers, steps + 1). The run's `span` and `window` are counted in steps."""
    steps = record.shape[1] - 1
    if steps < _FEWEST_STEPS:  # too few for a mean, which lies within the record in any case
        nothing = np.zeros(len(record))
        return Reading(nothing, nothing, 2 * np.abs(record).max(axis=1))
    # A sin⁴ window lets far less oscillation through than the run's sin², as a short record needs.
    slope, scatter = _line(record, steps / 3, power=4)
    length = min(max(window, 2), steps / 3)
    own_slope, own_scatter = _line(record, length, power=2)
    leak = 2 * own_scatter + np.abs(own_slope - slope) * steps
    # Longer windows leak less: as the cube for one frequency, but slow beats are allowed for.
    return Reading(np.abs(slope) * span, 4 * scatter * span / steps, leak * min(length / window, 1))


def _line(record: NDArray[Any], length: float, power: int) -> tuple[NDArray[Any], Floats]:
    """The slope from the first windowed mean to the last, and how far the others lie off it."""
    width = int(length)
    weights = np.sin(np.pi * np.arange(width + 1) / width) ** power
    weights /= weights.sum()
    # Unevenly spaced, so that no one frequency can look the same in all of them.
    fractions = np.linspace(0, 1, _POSITIONS) ** 1.2
    starts = (fractions * (record.shape[1] - 1 - width)).round().astype(int)
    # Not by BLAS, whose sums depend on its threads.
    means = np.stack([(record[:, at : at + width + 1] * weights).sum(axis=1) for at in starts], 1)
    slope = (means[:, -1] - means[:, 0]) / starts[-1]
    return slope, np.abs(means - means[:, :1] - slope[:, None] * starts).max(axis=1)
