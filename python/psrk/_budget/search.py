"""The largest step that keeps a budget, and the method that then does the least work."""

import math
from typing import NamedTuple

import numpy as np

from psrk import _methods
from psrk._budget.forecast import drift_power, forecast, stalled
from psrk._budget.pilot import Pilot, Pilots, rounded
from psrk._budget.scales import Scale, by_number
from psrk._budget.series import Floats
from psrk._methods import Tableau

#: At equal work each other explicit method drifts more than one of these, and each costs a
#: compilation. The first is seldom far from the best; CV8 wins where the bounded error decides.
CANDIDATES = ("BM49", "BM613", "PS48", "CV8")

_MARGIN = 3  # on the drift; at the ninth power of h it costs 13% more work
_LARGEST_CHANGE = 0.01  # of an invariant's terms: beyond it the orbit is another, whatever is asked
_LONGEST_STRIDE = 300  # the fall in drift from one pilot to the next
_SHORTEST_STRIDE = 1.11  # in h: enough to change its two digits


class Choice(NamedTuple):
    tableau: Tableau
    h: float
    work: float
    predicted: float  #: the largest relative change
    scales: dict[str, Scale]
    round_off: dict[str, float]  #: the relative change that rounding alone is likely to cause


class Search:
    def __init__(self, pilots: Pilots, drift: float) -> None:
        self._pilots, self._drift = pilots, drift
        self._scales: dict[str, Scale] = {}

    def cheapest(self) -> Choice:
        first, *rivals = map(_methods.method, CANDIDATES)
        best = self.largest_step(first)
        cost_of_search = self._pilots.nfev
        for rival in rivals:
            if best.work < 2 * cost_of_search:  # another search would cost more than it can save
                break
            if self._may_beat(rival, best.work):
                best = min(best, self.largest_step(rival), key=lambda choice: choice.work)
        return best

    def largest_step(self, tableau: Tableau) -> Choice:
        h = self._pilots.coarsest_step(tableau)
        flown: list[Pilot] = []
        floor: Floats | float = 0.0
        while True:
            pilot = self._pilots.fly(tableau, h)
            if pilot is None:  # so the coarser ones, if any, were resolved by luck
                flown, h = [], self._pilots.finer(h, math.sqrt(2))
                continue
            self._scales = self._scales or self._pilots.scales()
            flown.append(pilot)
            floor = np.maximum(floor, 2 * stalled(flown))
            for count, tried in enumerate(flown, 1):
                change = forecast(tableau, flown[:count], tried.h)
                if (change <= np.maximum(self._aim(tried.h), floor)).all():
                    return self._choice(tableau, tried, change)
            h = self._next_step(tableau, flown, floor)
            if h < self._pilots.smallest_step:
                return self._choice(tableau, pilot, change)

    def _next_step(self, tableau: Tableau, flown: list[Pilot], floor: Floats | float) -> float:
        last = flown[-1].h
        longest = min(max(_LONGEST_STRIDE ** (1 / drift_power(tableau)), 1.5), 3)
        for stride in np.geomspace(_SHORTEST_STRIDE, longest, 16):
            h = rounded(last / stride)
            if (forecast(tableau, flown, h) <= np.maximum(self._aim(h), floor)).all():
                break
        return h

    def _may_beat(self, rival: Tableau, work: float) -> bool:
        """One pilot, at the step where the rival would save a little, rules most rivals out."""
        h = rounded(rival.stages * self._pilots.span / (0.95 * work))
        pilot = self._pilots.fly(rival, h) if h <= self._pilots.largest_step else None
        if pilot is None:
            return False
        return bool((pilot.reading.least + pilot.reading.leak <= self._aim(h)).all())

    def _aim(self, h: float) -> Floats:
        aims = []
        for scale in self._scales.values():
            allowed = min(self._drift * scale.size, _LARGEST_CHANGE * scale.terms or math.inf)
            aims.append(max(allowed / _MARGIN, self._round_off(scale, h)))
        return by_number(self._pilots.problem, aims)

    def _round_off(self, scale: Scale, h: float) -> float:
        """One rounding of the invariant, or the random walk of the state's, if that is more."""
        pilots = self._pilots
        epsilon = float(np.finfo(pilots.problem.real_dtype).eps)
        per_step = 0.2 if pilots.settings.accumulate == "plain" else 0.02
        walk = per_step * scale.terms * math.sqrt(pilots.span / h)
        return epsilon * max(scale.magnitude, scale.terms, walk)

    def _choice(self, tableau: Tableau, pilot: Pilot, change: Floats) -> Choice:
        scales = self._scales
        sizes = by_number(self._pilots.problem, [scale.size for scale in scales.values()])
        round_off = {name: self._round_off(s, pilot.h) / s.size for name, s in scales.items()}
        return Choice(
            tableau, pilot.h, pilot.work, float((change / sizes).max()), scales, round_off
        )
