"""Lyapunov exponents."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from psrk import _arguments, _methods
from psrk._api.chaos.frame import Frame, Mark
from psrk._api.chaos.variational import linearise
from psrk._api.solve import DEFAULT_METHOD, required_step
from psrk._engine.progress import checked_progress
from psrk._engine.settings import Settings, accumulation, define_settings
from psrk._methods import Tableau
from psrk._results.drawing import axes_for

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_ESTIMATES = 100  # evenly spaced, and as many again on a logarithmic scale
_BATCHES = 10


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class LyapunovSpectrum:
    """Mean rates of growth, in natural logarithms per unit of elapsed time."""

    exponents: NDArray[np.float64]  #: in descending order
    uncertainty: NDArray[np.float64]  #: standard errors, from the scatter among tenths of the run
    t: NDArray[Any]  #: the times of the running estimates
    running: NDArray[np.float64]  #: shape (exponents, times); the last column is `exponents`
    t_start: Any  #: where the transient ended and the average began
    t_final: Any
    y_final: NDArray[Any]
    n_steps: int

    @property
    def largest(self) -> float:
        return float(self.exponents[0])

    def plot(self, ax: "Axes | None" = None) -> "Figure":
        """Draw the running estimates against the time averaged over."""
        figure, ax = axes_for(ax)
        ax.semilogx(abs(self.t - self.t_start), self.running.T)
        ax.set(xlabel="time averaged over", ylabel="Lyapunov exponent")
        return figure

    def __repr__(self) -> str:
        pairs = zip(self.exponents, self.uncertainty, strict=True)
        listed = [f"{value:.4g} ± {error:.1g}" for value, error in pairs]
        if len(listed) > 6:
            listed[3:-2] = ["..."]
        return f"<LyapunovSpectrum: {', '.join(listed)}; t = {self.t_start:g} to {self.t_final:g}>"


def lyapunov(
    system: Callable[..., Any],
    t_span: Sequence[Any] | NDArray[Any],
    y0: ArrayLike,
    *,
    h: Any = None,
    n: int | str = 1,
    transient: Any = 0,
    interval: Any = None,
    method: str | Tableau = DEFAULT_METHOD,
    args: Sequence[Any] | None = (),
    accumulate: str | None = None,
    progress: bool | None = None,
    **unknown: Any,
) -> LyapunovSpectrum:
    """The largest Lyapunov exponents of the orbit from `y0`, from exact variational equations.

    On a backward span they are the rates of growth as time runs backward. Arguments are as in
    `solve`, with "compensated" sums by default, and:

    Parameters
    ----------
    n
        How many exponents, or "all". A complex component counts as two real ones.
    transient
        The length of time at the start of the span that is left out of the average, rounded up to
        whole steps. Meanwhile the orbit settles and the tangent vectors turn into place.
    interval
        The longest time between two renormalisations. Without it they come as often as accuracy
        needs, so it seldom helps.

    Raises
    ------
    CompileError
        If the right-hand side cannot be traced, and so cannot be differentiated.
    IntegrationError
        If the state stops being finite. Like Ctrl-C, it has the spectrum so far as `.partial`.
    """
    _arguments.refuse_options("lyapunov", unknown)
    state = _arguments.initial_state(y0)
    real = state.real.dtype
    span = _arguments.time_span(t_span, real)
    tableau = _methods.method(method)
    settings = define_settings(
        span,
        real,
        h=required_step(h),
        accumulate=accumulation(accumulate, single=False),
        window=None,
        every=None,
        t_eval=[],
    )
    total = settings.schedule().steps
    skipped = _transient_steps(transient, settings)
    longest = total
    if interval is not None:
        longest = int(min(_arguments.positive_number(interval, "interval") / settings.h, total))
    progress = checked_progress(progress)
    linear = linearise("lyapunov", system, tableau, span, state, args)
    frame = Frame(linear, tableau, settings, _count(n, linear.reals.size), longest, progress)

    history: list[tuple[Any, NDArray[np.float64]]] = []
    try:
        for last in _estimate_steps(skipped, total):
            mark = frame.advance_to(last)
            history.append((mark.t, mark.growth))
    except BaseException as error:
        if not history or history[-1][0] != frame.mark.t:
            history.append((frame.mark.t, frame.mark.growth))
        vars(error)["partial"] = _spectrum(history, frame.mark, linear.y0)
        raise
    finally:
        frame.bar.close()
    return _spectrum(history, frame.mark, linear.y0)


def _count(n: Any, size: int) -> int:
    if isinstance(n, str):
        if n != "all":
            raise ValueError(f'n must be a number of exponents or "all", got {n!r}')
        return size
    count = _arguments.whole_number(n, "n, the number of exponents,", 1)
    if count > size:
        raise ValueError(f'the state has {size} exponents, but n is {count}; use n="all"')
    return count


def _transient_steps(transient: Any, settings: Settings) -> int:
    length = _arguments.real_number(transient, "transient")
    span = abs(settings.end - settings.start)
    if length == 0:
        return 0
    steps = math.ceil(length / settings.h * (1 - 1e-14)) if 0 < length < span else None
    if steps is None or steps >= settings.schedule().steps:
        raise ValueError(
            f"transient must be a length of time from 0 up that leaves a step of the span, {span}, "
            f"to average over; got {length}"
        )
    return int(steps)


def _estimate_steps(first: int, last: int) -> list[int]:
    count = last - first
    even = {count * k // _ESTIMATES for k in range(_ESTIMATES + 1)}
    logarithmic = {int(count ** (k / _ESTIMATES)) for k in range(1, _ESTIMATES)}
    return [first + steps for steps in sorted(even | logarithmic)]


def _spectrum(
    history: list[tuple[Any, NDArray[np.float64]]], final: Mark, y0: NDArray[Any]
) -> LyapunovSpectrum:
    """`history` holds times and summed growths, from the end of the transient on."""
    t, growth = map(np.array, zip(*history, strict=True))
    elapsed = abs(t - t[0]).astype(float)
    growth = (growth - growth[0]).T
    growth = growth[np.argsort(-growth[:, -1], kind="stable")]
    with np.errstate(invalid="ignore"):  # NaN if nothing was averaged
        running = growth / elapsed
        edges = np.linspace(0, elapsed[-1], _BATCHES + 1)
        rates = np.diff([np.interp(edges, elapsed, row) for row in growth]) / edges[1]
        uncertainty = rates.std(axis=1, ddof=1) / math.sqrt(_BATCHES)
    return LyapunovSpectrum(
        exponents=running[:, -1].copy(),
        uncertainty=uncertainty,
        t=t[1:].copy(),
        running=running[:, 1:].copy(),
        t_start=_arguments.scalar(t[0]),
        t_final=_arguments.scalar(final.t),
        y_final=final.states[0, : final.carry.size].view(y0.dtype).copy(),
        n_steps=final.steps,
    )
