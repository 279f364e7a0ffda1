"""Short runs from the start of the real one, which stop as soon as they lose the orbit."""

import math
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from psrk._api.budget import scales
from psrk._api.budget.series import Floats, Reading, read
from psrk._arguments import real_number
from psrk._engine.problem import Problem
from psrk._engine.run import run_single
from psrk._engine.settings import Settings
from psrk._errors import IntegrationError
from psrk._methods import Tableau
from psrk._results.solution import Solution

# A pilot lasts this share of the span, within these limits. It evaluates the invariants at every
# step, so it also keeps to a share of the window, which is what the real run spends on them.
_SHARE_OF_SPAN, _SHARE_OF_WINDOW = 1 / 200, 1 / 8
_FEWEST_STEPS, _MOST_STEPS = 2048, 2**16
# A short run at a fine step gets a larger share, up to this many of the coarsest steps.
_LARGER_SHARE, _COARSEST_STEPS = 1 / 32, 256
# Where slow oscillation hides the drift, a second pilot goes farther and samples more thinly.
_FAR_SHARE, _MOST_FAR_STEPS, _FEWEST_FAR_SAMPLES = 1 / 32, 2**20, 2**14
_MOST_NUMBERS = 2**22  # kept at one time
_PROBE_STEPS, _OPENING_STEPS = 16, 64
_STEPS_IN_WINDOW = 8  # at least

# The orbit is resolved if halving a few steps moves their end by this share of its nearby extent.
_RESOLUTION = 3e-3
_HALVED_STEPS, _NEARBY_STEPS = 4, 32


class Pilot(NamedTuple):
    h: float
    work: float  #: evaluations that the whole span would take
    reading: Reading
    times: Floats  #: since the start
    reach: Floats  #: (numbers, times): each invariant's largest deviation until then


def rounded(h: float, digits: int = 2) -> float:
    """A step that can be typed, and that the last bits of a pilot rarely move."""
    return float(f"{h:.{digits - 1}e}")


class Pilots:
    """Flies the pilots of one problem, and counts their evaluations."""

    def __init__(self, problem: Problem, settings: Settings, y0: NDArray[Any]) -> None:
        # Only a terminal event matters here: what lies past it may be singular.
        ending = [i for i, rule in enumerate(problem.event_rules) if rule.terminal]
        self.problem = problem._replace(
            events=tuple(problem.events[i] for i in ending),
            event_rules=tuple(problem.event_rules[i] for i in ending),
        )
        self.settings, self.y0 = settings, y0
        self.span = float(abs(settings.end - settings.start))
        self.nfev = 0
        self._initial = scales.initial_values(problem, settings.start, y0)
        self._orbit: Solution | None = None
        self._last_leg: Solution | None = None
        self._error: Exception | None = None
        self._few_turns = 0.0  # of the orbit, as a time
        self._trouble = 0.0  # the latest time by which a pilot lost the orbit
        farthest = max(abs(settings.start), abs(settings.end))
        self.smallest_step = 4 * float(np.spacing(farthest)) + self.span * 2.0**-60
        self.largest_step = max(float(settings.window) / _STEPS_IN_WINDOW, self.smallest_step)

    def scales(self) -> dict[str, scales.Scale]:
        """Of the invariants, on the opening of the last pilot."""
        growth = self._last_leg and scales.steady_growth(self._last_leg, self.span)
        return scales.measure_scales(self.problem, self._initial, self._orbit, growth)

    def coarsest_step(self, tableau: Tableau) -> float:
        """About the largest step that resolves the first moments, whatever the unit of time."""
        h = self.largest_step
        while self._record(tableau, rounded(h), _PROBE_STEPS) is None:
            h = self.finer(h, 8)
        for _ in range(5):
            larger = h * math.sqrt(2)
            if larger > self.largest_step:
                break
            if self._record(tableau, rounded(larger), _PROBE_STEPS) is None:
                break
            h = larger
        self._few_turns = min(_COARSEST_STEPS * h, self.span * _LARGER_SHARE)
        return rounded(h)

    def finer(self, h: float, factor: float) -> float:
        if h / factor >= self.smallest_step:
            return rounded(h / factor)
        raise self._error or IntegrationError(
            f"no step down to h = {h:.2g} resolves the motion, and times in this span cannot be "
            "much closer; look for a singularity or a NaN in the right-hand side, or shorten t_span"
        )

    def fly(self, tableau: Tableau, h: float) -> Pilot | None:
        """None if this step does not resolve the orbit."""
        whole, window = self.span / h, float(self.settings.window) / h
        share = min(whole * _SHARE_OF_SPAN, window * _SHARE_OF_WINDOW)
        # A finer step must still come to the place where a coarser one failed.
        wanted = max(share, _FEWEST_STEPS, self._few_turns / h, self._trouble / h)
        room = max(_MOST_NUMBERS // self.problem.n_values, 128)
        flown = self._record(tableau, h, int(min(wanted, _MOST_STEPS, room)))
        if flown is None:
            return None
        record, nfev, terminated = flown
        steps = record.shape[1] - 1
        if terminated:
            whole, window = steps, window * steps / whole
        marks = np.linspace(0, steps, 65).astype(int)
        reach = np.maximum.accumulate(np.abs(record), axis=1)[:, marks]
        return Pilot(h, nfev * whole / max(steps, 1), read(record, whole, window), marks * h, reach)

    def fly_farther(self, tableau: Tableau, pilot: Pilot) -> Pilot:
        """`pilot`, with its doubts lessened by a much longer run if the span can afford one."""
        problem, h = self.problem._replace(tableau=tableau), pilot.h
        whole, flown = self.span / h, pilot.times[-1] / h
        steps = min(whole * _FAR_SHARE, _MOST_FAR_STEPS)
        room = _MOST_NUMBERS // max(problem.size, problem.n_values)
        if steps < 2 * flown or room < _FEWEST_STEPS:
            return pilot
        every = math.ceil(steps / min(max(flown, _FEWEST_FAR_SAMPLES), room))
        times = self.time(0), self.time(steps // every * every * h)
        far = self.run(problem, Settings(*times, h, self.settings.accumulate, every=every), self.y0)
        record = None if far is None or far.terminated else self._deviations(far)
        if record is None:
            return pilot
        near, thin = pilot.reading, read(record, whole / every, whole / every)
        # Thin samples alias the fast oscillation, so each number keeps the sharper reading.
        trend, doubt = np.where(thin.doubt < near.doubt, thin[:2], near[:2])
        return pilot._replace(reading=Reading(trend, doubt, near.leak))

    def run(self, problem: Problem, settings: Settings, y: NDArray[Any]) -> Solution | None:
        """None if the run failed in a way that too large a step can explain."""
        h = real_number(settings.h, "h", problem.real_dtype)
        self._error = None
        try:
            with np.errstate(all="ignore"):
                solution = run_single(problem, settings._replace(h=h), y)
        except BaseException as error:
            partial = vars(error).pop("partial", None)  # not a part of the user's run
            if not isinstance(error, IntegrationError | ArithmeticError | ValueError):
                raise
            self.nfev += 0 if partial is None else partial.nfev
            self._error = None if isinstance(error, IntegrationError) else error
            return None
        self.nfev += solution.nfev
        return solution

    def time(self, elapsed: float) -> Any:
        start, end = self.settings.start, self.settings.end
        return end if elapsed >= self.span else start + (elapsed if end > start else -elapsed)

    def _record(
        self, tableau: Tableau, h: float, steps: int
    ) -> tuple[NDArray[Any], int, bool] | None:
        """The invariants' deviations at each step, the evaluations, and whether an event ended it.

        It goes in ever longer legs, so that a hopeless step costs little and a large state fits.
        """
        problem = self.problem._replace(tableau=tableau)
        steps = max(min(steps, int(self.span / h)), 1)
        longest = max(_MOST_NUMBERS // problem.size, _PROBE_STEPS)
        parts, y, done, nfev = [], self.y0, 0, 0
        while done < steps:
            last = min(done + min(max(3 * done, _PROBE_STEPS), longest), steps)
            times = self.time(done * h), self.time(last * h)
            leg = self.run(problem, Settings(*times, h, self.settings.accumulate, every=1), y)
            record = None if leg is None else self._deviations(leg)
            with np.errstate(all="ignore"):  # a wild step may have come close to overflow
                is_resolved = leg is not None and self._agrees_when_halved(problem, leg)
            if leg is None or record is None or not is_resolved:
                self._trouble = max(self._trouble, last * h if done else 0)
                return None
            parts.append(record[:, 1:] if done else record)
            if done < _OPENING_STEPS:  # later, an angle that winds up would pass for a large term
                self._orbit = leg
            y, done, nfev, self._last_leg = leg.y_final, last, nfev + leg.nfev, leg
            if leg.terminated:
                break
            rules = zip(problem.event_rules, leg.t_events or (), strict=True)
            left = (rule._replace(terminal=rule.terminal - len(met)) for rule, met in rules)
            problem = problem._replace(event_rules=tuple(left))
        assert leg is not None
        return np.concatenate(parts, axis=1), nfev, leg.terminated

    def _deviations(self, leg: Solution) -> NDArray[Any] | None:
        """Of the invariants from their start, (numbers, samples); None unless all are finite."""
        found = leg.invariants.values()
        values = np.concatenate([each.values.reshape(-1, len(leg.t)) for each in found])
        if not np.isfinite(values).all():
            return None
        record = values - np.concatenate(list(self._initial.values()))[:, None]
        return np.asarray(record, np.complex128 if record.dtype.kind == "c" else np.float64)

    def _agrees_when_halved(self, problem: Problem, leg: Solution) -> bool:
        """Where the orbit turns most sharply. Invariants cannot tell: some are exact at any h."""
        t, y = leg.t, leg.y
        bends = np.abs(np.diff(y, 2, axis=1)).max(axis=0)
        sharpest = int(bends.argmax()) + 1 if bends.size else 0
        first = max(sharpest - _HALVED_STEPS // 2, 0)
        last = min(first + _HALVED_STEPS, len(t) - 1)
        half = abs(t[last] - t[first]) / max(2 * (last - first), 1)
        if half < self.smallest_step / 4:  # an event at the very start
            return True
        bare = problem._replace(invariants={}, events=(), event_rules=())
        settings = Settings(t[first], t[last], half, self.settings.accumulate, every=2**62)
        halved = self.run(bare, settings, y[:, first])
        if halved is None:
            return False
        nearby = y[:, max(first - _NEARBY_STEPS, 0) : last + _NEARBY_STEPS]
        extent = np.abs(nearby - y[:, first, None]).max()
        rounding = 64 * np.finfo(t.dtype).eps * np.abs(y[:, last])
        return bool((np.abs(halved.y_final - y[:, last]) <= _RESOLUTION * extent + rounding).all())
