"""The times of a run, what is kept of them, and how the steps are summed."""

from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from psrk import _core
from psrk._arguments import choice, positive_number, real_array, whole_number

if TYPE_CHECKING:
    from psrk._engine.functions.code import Code
    from psrk._engine.members import Members

ACCUMULATIONS = ("long-double", "compensated", "plain")

_MOST_SAMPLES = 10_000
#: The numbers that a run keeps by default: 128 MB for a trajectory, 16 MB for an ensemble.
KEPT_BY_TRAJECTORY = 2**24
KEPT_BY_ENSEMBLE = 2**21

# Elsewhere a long double is a double, or is emulated and many times slower.
_HAS_X87 = np.finfo(np.longdouble).nmant == 63


class Settings(NamedTuple):
    """Times are floats, or long doubles when the state is."""

    start: Any
    end: Any  #: None for a run without an end, whose `h` has a sign
    h: Any
    accumulate: str
    window: Any = 0.0
    every: int | None = None
    t_eval: NDArray[Any] | None = None

    @property
    def is_long(self) -> bool:
        return not isinstance(self.h, float)

    def schedule(self) -> _core.Schedule:
        kind = _core.LongSchedule if self.is_long else _core.Schedule
        if self.end is None:
            return kind.endless(self.start, self.h)
        if self.t_eval is not None:
            return kind.at(self.start, self.end, self.h, self.t_eval)
        return kind.every(self.start, self.end, self.h, self.every or 1)

    def engine(self, code: "Code", members: "Members") -> _core.Engine:
        kind = _core.LongEngine if self.is_long else _core.Engine
        return kind(code, self.schedule(), self.window, self.accumulate, members)

    def with_default_samples(self, numbers_per_sample: int, most_numbers: int) -> "Settings":
        if self.every is not None or self.t_eval is not None:
            return self
        intervals = min(_MOST_SAMPLES, max(most_numbers // numbers_per_sample - 1, 1))
        return self._replace(every=max(-(-self.schedule().steps // intervals), 1))


def check_time_moves(start: Any, horizon: Any, h: Any) -> None:
    """The grid's checks for a run without an end, even if `horizon` has rounded to `start`."""
    Settings(start, horizon + start * 1e-15, abs(h), "plain").schedule()


def accumulation(accumulate: Any, *, single: bool) -> str:
    if accumulate is None:
        return "long-double" if single and _HAS_X87 else "compensated"
    chosen = choice(accumulate, "accumulate", ACCUMULATIONS)
    if chosen == "long-double" and np.finfo(np.longdouble).nmant <= 52:
        raise ValueError('a long double is only a double here; use accumulate="compensated"')
    return chosen


def define_settings(
    t_span: tuple[Any, Any],
    real: np.dtype[Any],
    *,
    h: Any,
    accumulate: str,
    window: Any,
    every: Any,
    t_eval: Any,
) -> Settings:
    start, end = t_span
    h = positive_number(h, "h", real, "; the direction comes from t_span")
    if every is not None and t_eval is not None:
        raise ValueError("every and t_eval both choose the samples; give one of them")
    if every is not None:
        every = min(whole_number(every, "every", 1), 2**62)
    if t_eval is not None:
        t_eval = _sample_times(t_eval, start, end, real)
    settings = Settings(start, end, h, accumulate, 0.0, every, t_eval)
    settings.schedule()  # the grid's own checks
    return settings._replace(window=_window(window, abs(end - start), h, real))


def _window(window: Any, span: Any, h: Any, real: np.dtype[Any]) -> Any:
    if window is None:
        return span / 10
    length = positive_number(window, "window", real)
    if length > span / 2 * (1 + 1e-9):
        raise ValueError(
            f"window must be at most half the span, {span / 2}, so that both fit; got {length}"
        )
    if length <= h:
        raise ValueError(
            f"window must be longer than a step, h = {h}, got {length}; it is a length of time, "
            "and should cover many periods of the motion"
        )
    return min(length, span / 2)


def _sample_times(t_eval: Any, start: Any, end: Any, real: np.dtype[Any]) -> NDArray[Any]:
    times = real_array(t_eval, "t_eval", 1, "a one-dimensional list of times", real)
    outside = (times < min(start, end)) | (times > max(start, end))
    if outside.any():
        raise ValueError(
            f"t_eval must lie in t_span = ({start}, {end}), but holds {times[outside][0]}"
        )
    reverses = times[1:] < times[:-1] if end >= start else times[1:] > times[:-1]
    if reverses.any():
        at = int(reverses.argmax())
        raise ValueError(
            f"t_eval must be sorted in the direction of t_span, but {times[at + 1]} follows "
            f"{times[at]}"
        )
    return times
