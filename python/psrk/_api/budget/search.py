"""The largest step that keeps a budget, and the method that then does the least work."""

import math
from typing import NamedTuple

import numpy as np

from psrk import _methods
from psrk._api.budget.forecast import drift_power, forecast, stalled
from psrk._api.budget.pilot import Pilot, Pilots, rounded
from psrk._api.budget.scales import Scale, by_number
from psrk._api.budget.series import Floats
from psrk._methods import Tableau

#: At equal work each other explicit method drifts more than one of these, and each costs a
#: compilation. The first is seldom far from the best; CV8 wins where the bounded error decides.
CANDIDATES = ("BM49", "BM613", "PS48", "CV8")

_MARGIN = 3  # on the drift; at the ninth power of h it costs 13% more work
_LARGEST_CHANGE = 0.01  # of an invariant's terms: beyond it the orbit is another, whatever is asked
_LONGEST_STRIDE = 300  # the fall in drift from one pilot to the next
_SHORTEST_STRIDE = 1.11  # in h: enough to change its two digits
_AMPLE = 0.1  # of the aim: a forecast below it leaves room for a larger step

Floor = Floats | float  #: changes that no step lessens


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
        floor: Floor = 0.0
        while True:
            pilot = self._pilots.fly(tableau, h)
            if pilot is None:  # so the coarser ones, if any, were resolved by luck
                flown, h = [], self._pilots.finer(h, math.sqrt(2))
                continue
            self._scales = self._scales or self._pilots.scales()
            if not self._keeps(tableau, [*flown, pilot], h, floor) and self._is_in_doubt(pilot):
                pilot = self._pilots.fly_farther(tableau, pilot)
            flown.append(pilot)
            floor = np.maximum(floor, 2 * stalled(flown))
            for count, tried in enumerate(flown, 1):
                if self._keeps(tableau, flown[:count], tried.h, floor):
                    return self._choice(tableau, self._regained(tableau, flown[:count], floor))
            h = self._next_step(tableau, flown, floor)
            if h < self._pilots.smallest_step:
                return self._choice(tableau, flown)

    def _keeps(
        self, tableau: Tableau, flown: list[Pilot], h: float, floor: Floor, share: float = 1
    ) -> bool:
        return bool((forecast(tableau, flown, h) <= share * np.maximum(self._aim(h), floor)).all())

    def _is_in_doubt(self, pilot: Pilot) -> bool:
        """Whether what most exceeds the aim may be oscillation, and no clear drift is far over."""
        reading, aim = pilot.reading, self._aim(pilot.h)
        excess = reading.most / np.maximum(aim, np.finfo(float).tiny ** 0.5)
        is_hopeless = (reading.is_clear & (excess > _LONGEST_STRIDE**2)).any()
        return bool(excess.max() > 1 and not reading.is_clear[excess.argmax()] and not is_hopeless)

    def _regained(self, tableau: Tableau, flown: list[Pilot], floor: Floor) -> list[Pilot]:
        """Bisect back up after too long a stride, as from a step in resonance with the orbit."""
        *coarser, kept = flown
        while coarser and coarser[-1].h > _SHORTEST_STRIDE**2 * kept.h:
            if not self._keeps(tableau, [*coarser, kept], kept.h, floor, _AMPLE):
                break
            middle = self._pilots.fly(tableau, rounded(math.sqrt(coarser[-1].h * kept.h)))
            if middle is None or not self._keeps(tableau, [*coarser, middle], middle.h, floor):
                break
            kept = middle
        return [*coarser, kept]

    def _next_step(self, tableau: Tableau, flown: list[Pilot], floor: Floor) -> float:
        last = flown[-1].h
        longest = min(max(_LONGEST_STRIDE ** (1 / drift_power(tableau)), 1.5), 3)
        for stride in np.geomspace(_SHORTEST_STRIDE, longest, 16):
            h = rounded(last / stride)
            if self._keeps(tableau, flown, h, floor):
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
        walk = per_step * max(scale.terms, scale.wound_terms / 2) * math.sqrt(pilots.span / h)
        return epsilon * max(scale.magnitude, scale.terms, walk)

    def _choice(self, tableau: Tableau, flown: list[Pilot]) -> Choice:
        scales, pilot = self._scales, flown[-1]
        change = forecast(tableau, flown, pilot.h)
        sizes = by_number(self._pilots.problem, [scale.size for scale in scales.values()])
        round_off = {name: self._round_off(s, pilot.h) / s.size for name, s in scales.items()}
        return Choice(
            tableau, pilot.h, pilot.work, float((change / sizes).max()), scales, round_off
        )
