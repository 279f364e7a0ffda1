"""Lyapunov exponents."""

import math
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from psrk import _arguments
from psrk._api import stepping
from psrk._api.chaos.frame import Frame, Mark
from psrk._api.chaos.variational import linearise
from psrk._engine.progress import checked_progress
from psrk._engine.settings import Settings
from psrk._methods import Tableau
from psrk._results.spectrum import LyapunovSpectrum

_ESTIMATES = 100  # evenly spaced, and as many again on a logarithmic scale
_ADAPTIVE_TICKS = 10_000  # the parts of the span that those fall on, if steps vary
_BATCHES = 10


def lyapunov(
    system: Callable[..., Any],
    t_span: Sequence[Any] | NDArray[Any],
    y0: ArrayLike,
    *,
    h: Any = None,
    n: int | str = 1,
    transient: Any = 0,
    interval: Any = None,
    method: str | Tableau | None = None,
    rtol: Any = None,
    atol: Any = None,
    first_step: Any = None,
    max_step: Any = None,
    breaks: ArrayLike | None = None,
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
        whole steps if they are fixed. Meanwhile the orbit settles and the tangent vectors turn
        into place.
    interval
        The longest time between two renormalisations. Without it they come as often as accuracy
        needs, so it seldom helps.

    Raises
    ------
    CompileError
        If the right-hand side cannot be traced, and so cannot be differentiated.
    IntegrationError
        If the state stops being finite. Like Ctrl-C, it has the spectrum so far as `.partial`.

    Warns
    -----
    IntegrationWarning
        If a fixed step does not resolve the orbit, or that crosses a jump of the right-hand side.
    """
    _arguments.refuse_options("lyapunov", unknown)
    state = _arguments.initial_state(y0)
    real = state.real.dtype
    span = _arguments.time_span(t_span, real)
    tableau = stepping.choose_method(method, is_adaptive=h is None)
    adaptive = {"rtol": rtol, "atol": atol, "first_step": first_step, "max_step": max_step}
    settings = stepping.define_settings(
        span, state, tableau, h=h, accumulate=accumulate, is_single=False, breaks=breaks, **adaptive
    )
    stops = _stops(transient, settings)
    longest = math.inf if interval is None else _arguments.positive_number(interval, "interval")
    progress = checked_progress(progress)
    linear = linearise("lyapunov", system, tableau, span, state, args)
    frame = Frame(linear, tableau, settings, _count(n, linear.reals.size), longest, progress)

    history: list[tuple[Any, NDArray[np.float64]]] = []
    try:
        for last in stops:
            mark = frame.advance_to(last)
            history.append((mark.t, mark.growth))
    except BaseException as error:
        if not history or history[-1][0] != frame.mark.t:
            history.append((frame.mark.t, frame.mark.growth))
        vars(error)["partial"] = _spectrum(history, frame.mark, linear.y0)
        raise
    finally:
        frame.bar.close()
    frame.report()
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


def _stops(transient: Any, settings: Settings) -> list[Any]:
    """Where the transient ends and each running estimate is made, as a frame's positions."""
    length = _arguments.real_number(transient, "transient")
    span = abs(settings.end - settings.start)
    first, last = length, span
    if settings.h is not None and 0 <= length <= span:
        first, last = math.ceil(length / settings.h * (1 - 1e-14)), settings.schedule().steps
    if length and not 0 < first < last:
        raise ValueError(
            f"transient must be a length of time from 0 up that leaves a step of the span, {span}, "
            f"to average over; got {length}"
        )
    count = last - first if settings.h is not None else _ADAPTIVE_TICKS
    even = {count * k // _ESTIMATES for k in range(_ESTIMATES + 1)}
    ticks = sorted(even | {int(count ** (k / _ESTIMATES)) for k in range(1, _ESTIMATES)})
    if settings.h is not None:
        return [first + tick for tick in ticks]
    return sorted(
        {last if tick == count else first + (last - first) * tick / count for tick in ticks}
    )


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
