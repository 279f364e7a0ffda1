"""What one method's pilots say about the whole run, at their own steps and at smaller ones."""

import math

import numpy as np
from numpy.typing import NDArray

from psrk._api.budget.pilot import Pilot
from psrk._api.budget.series import Floats
from psrk._methods import Tableau

_ANCHORS = 3  # the last clear readings, over which the power is measured
_REACH = 4  # in h; a coarser pilot may have drifted as far as there is room to
_STALL = 3.5  # a fall in h that lessens even the ragged first-order error of a discontinuity
_SYMPLECTIC_POWER = 25  # stands in for a drift that falls faster than any power


def drift_power(tableau: Tableau) -> int:
    """Of h, for a Hamiltonian system. An even power averages out in reversible motion."""
    return int(min(tableau.pseudo_symplectic_order, _SYMPLECTIC_POWER)) | 1


def forecast(tableau: Tableau, pilots: list[Pilot], h: float) -> Floats:
    """The change of each number over the span, at a step `h` no larger than the last pilot's.

    `pilots` are in order of falling step. At the final step a pilot seldom sees the drift through
    the oscillation and the rounding, so it is carried down from larger steps by its power of h.
    """
    steps = np.array([pilot.h for pilot in pilots])[:, None]
    most = np.array([pilot.reading.most for pilot in pilots])
    clear = np.array([pilot.reading.is_clear for pilot in pilots])
    carried = most * (h / steps) ** _power(tableau, steps, most, clear)
    # Two neighbours must agree, as the drift may change sign near either of them.
    agreed = np.maximum(carried[1:], carried[:-1])[steps[1:, 0] <= _REACH * h]
    last = pilots[-1].reading
    trend = np.where(last.is_clear, carried[-1], np.min([carried[-1], *agreed], axis=0))
    if h == pilots[-1].h:
        trend = np.maximum(trend, last.least)
    return np.asarray(trend + last.leak * (h / pilots[-1].h) ** max(tableau.order, 1))


def _power(tableau: Tableau, steps: Floats, most: Floats, clear: NDArray[np.bool_]) -> Floats:
    """The theory's power, or the measured one if lower, as where the system is not canonical."""
    known = drift_power(tableau)
    age = np.cumsum(clear[::-1], axis=0)[::-1] * clear  # 1 for the last clear reading, 0 if unclear
    newest, oldest = (age == 1).argmax(axis=0), ((age >= 1) & (age <= _ANCHORS)).argmax(axis=0)
    numbers = np.arange(most.shape[1])
    with np.errstate(all="ignore"):
        rise = np.log(most[oldest, numbers] / most[newest, numbers])
        measured = rise / np.log(steps[oldest, 0] / steps[newest, 0])
    return np.where(oldest < newest, np.clip(measured, max(tableau.order, 1), known), known)


def stalled(pilots: list[Pilot]) -> Floats:
    """The change of each number that a far smaller step did not lessen, and 0 for the others.

    Such a change is rounding, or belongs to a quantity that the system does not conserve.
    """
    last = pilots[-1]
    coarser = [pilot for pilot in pilots if pilot.h >= _STALL * last.h]
    if not coarser:
        return np.zeros(len(last.reach))
    common = min(last.times[-1], coarser[-1].times[-1])
    now, before = (p.reach[:, np.searchsorted(p.times, common)] for p in (last, coarser[-1]))
    return np.where(now * math.sqrt(2) > before, last.reading.most + last.reading.leak, 0)
