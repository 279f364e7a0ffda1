"""The entry points: one trajectory, and many."""

import os
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from psrk import _arguments
from psrk._api import stepping
from psrk._engine import diagnosis
from psrk._engine.problem import Problem, as_system, define_problem, event_list, event_rule
from psrk._engine.progress import checked_progress
from psrk._engine.run import Run
from psrk._engine.settings import KEPT_BY_ENSEMBLE, KEPT_BY_TRAJECTORY, Settings
from psrk._engine.workers.threads import usable_cores
from psrk._errors import IntegrationWarning, warn
from psrk._methods import Tableau
from psrk._results.solution import EnsembleSolution, Solution

if TYPE_CHECKING:
    from psrk._engine.checkpoint.saver import Checkpoint

Function = Callable[..., Any]


def solve(
    system: Function,
    t_span: Sequence[Any] | NDArray[Any],
    y0: ArrayLike,
    *,
    h: Any = None,
    drift: float | None = None,
    method: str | Tableau | None = None,
    rtol: ArrayLike | None = None,
    atol: ArrayLike | None = None,
    first_step: Any = None,
    max_step: Any = None,
    breaks: ArrayLike | None = None,
    args: Sequence[Any] | None = (),
    invariants: Mapping[str, Function] | None = None,
    window: Any = None,
    every: int | None = None,
    t_eval: ArrayLike | None = None,
    dense_output: bool = False,
    events: Function | Sequence[Function] | None = None,
    accumulate: str | None = None,
    backend: str = "auto",
    workers: int = 1,
    progress: bool | None = None,
    checkpoint: str | os.PathLike[str] | None = None,
    checkpoint_interval: float = 60.0,
    **unknown: Any,
) -> Solution:
    """Integrate `y' = system(t, y, *args)` over `t_span`, and measure the invariants' drift.

    With neither `h` nor `drift`, the steps are adaptive and the answer is good to round-off.

    Parameters
    ----------
    system
        A function `f(t, y, *args)` as for SciPy, a `psrk.System`, or a compiled function.
    t_span
        `(start, end)`, in either order. With a terminal event, the end may be infinite.
    y0
        The initial state, one-dimensional: real, complex or long double.
    h
        The size of a fixed step, positive. The last step is shorter if the span needs it.
    drift
        In place of `h`: how much each invariant's windowed mean may change over the whole span,
        relative to its size, or to its terms if it is near zero. Short pilot runs choose the step,
        and the result's `budget` tells what was chosen and measured.
    method
        A catalogue name in any letter case, or a `Tableau`. By default "GL16", the one that
        can adapt; with `h` "PS48"; with `drift` the explicit method that the pilots find cheapest.
    rtol, atol, first_step, max_step
        As in SciPy, for adaptive steps. Both tolerances are 0 by default, which means round-off.
    breaks
        Times at which the right-hand side jumps. Steps end on them, and see only their own side.
    args
        Further arguments of the right-hand side, the invariants and the events.
    invariants
        `{name: g(t, y, *args)}`, scalar or vector valued, added to the system's own.
    window
        The length in time of the two sin² windows that measure drift; a tenth of the span.
    every
        Keep each n-th step and both ends. By default an adaptive run keeps 1,001 evenly spaced
        samples, and one of fixed steps about 10,000 or fewer.
    t_eval
        Keep exactly these times instead. They do not change the steps.
    dense_output
        Whether the result's `sol(t)` gives the state at any time of the span.
    events
        Functions `g(t, y, *args)` whose zeros are located, with SciPy's optional `terminal` and
        `direction` attributes. With an attribute `modulo`, its multiples count as zeros. One that
        returns a truth value happens where that becomes true.
    accumulate
        "long-double", "compensated" or "plain": how increments are added to the state. By default
        compensated, or for fixed steps long double where the hardware has it.
    backend
        "auto", "jit" (raise `CompileError` if a function cannot be compiled) or "python".
    workers
        The number of threads that share one large system. The bits do not depend on it.
    progress
        Whether to show a bar. By default one appears on a terminal or in a notebook after 2 s.
    checkpoint, checkpoint_interval
        A file that the run is saved to every so many seconds, and that it resumes from.

    Raises
    ------
    IntegrationError
        At a singularity, or if the state stops being finite. It has the solution so far as
        `.partial`, and so has an exception from one of your functions, or Ctrl-C.

    Warns
    -----
    IntegrationWarning
        If a fixed step does not resolve the motion, `drift` was missed, or the right-hand side is
        stiff or noisy.
    """
    _arguments.refuse_options("solve", unknown)
    checked = as_system(system)
    state = _arguments.initial_state(y0)
    span = _span(t_span, state, events if drift is None else None)
    if drift is not None:
        if h is not None:
            raise ValueError("h and drift both set the step; give one of them")
        drift = _arguments.positive_number(drift, "drift", hint="; try drift=1e-9")
        h = stepping.provisional_step(span)
    otherwise = ", or let drift=1e-9 choose it"
    tableau = stepping.choose_method(method, is_adaptive=h is None, otherwise=otherwise)
    settings = stepping.define_settings(
        span,
        state,
        tableau,
        h=h,
        accumulate=accumulate,
        window=window,
        every=every,
        t_eval=t_eval,
        breaks=breaks,
        dense_output=dense_output,
        rtol=rtol,
        atol=atol,
        first_step=first_step,
        max_step=max_step,
    )
    threads = _arguments.whole_number(workers, "workers", 1)
    progress = checked_progress(progress)
    file = _checkpoint(checkpoint, checkpoint_interval, drift)
    options = {"args": args, "backend": backend, "invariants": invariants, "events": events}
    members = 1 if drift is None else None  # pilots are yet to choose the step
    problem = _define(checked, tableau, settings, state, members, **options)

    def run(problem: Problem, settings: Settings) -> Any:
        return _finish(problem, settings, state, progress, file, threads=threads)

    if drift is None:
        return run(problem, settings)  # type: ignore[no-any-return]
    from psrk._api.budget.run import run_within_budget

    with _before_any_step():
        return run_within_budget(
            problem, settings, state, run, drift=drift, any_method=method is None, checkpoint=file
        )


def solve_ensemble(
    system: Function,
    t_span: Sequence[Any] | NDArray[Any],
    y0s: ArrayLike,
    *,
    h: Any = None,
    member_args: ArrayLike | None = None,
    workers: int | None = None,
    client: Any = None,
    method: str | Tableau | None = None,
    rtol: ArrayLike | None = None,
    atol: ArrayLike | None = None,
    first_step: Any = None,
    max_step: Any = None,
    breaks: ArrayLike | None = None,
    args: Sequence[Any] | None = (),
    invariants: Mapping[str, Function] | None = None,
    window: Any = None,
    every: int | None = None,
    t_eval: ArrayLike | None = None,
    dense_output: bool = False,
    events: Function | Sequence[Function] | None = None,
    accumulate: str | None = None,
    backend: str = "auto",
    progress: bool | None = None,
    checkpoint: str | os.PathLike[str] | None = None,
    checkpoint_interval: float = 60.0,
    **unknown: Any,
) -> EnsembleSolution:
    """Integrate many initial states at once, on vector lanes and on all cores.

    A member's bits do not depend on the other members or on the workers. One that blows up or
    meets a terminal event stops alone. Arguments are as in `solve`, and:

    Parameters
    ----------
    y0s
        The initial states, of shape (members, dim).
    member_args
        Real numbers of shape (members, k): functions are called as `f(t, y, *args, *row)`.
    workers
        The number of threads; by default all the cores that the process may use.
    client
        A `dask.distributed.Client`, whose workers then do the work.
    every
        For fixed steps only. By default the samples of all members together take at most about
        16 MB, or are just the two ends.
    accumulate
        By default "compensated".
    """
    _arguments.refuse_options("solve_ensemble", unknown)
    checked = as_system(system)
    states = _arguments.finite_array(y0s, "y0s", 2, "two-dimensional, (members, dim)")
    if states.size == 0:
        raise ValueError(f"y0s needs at least one member and component, got shape {states.shape}")
    real = states.real.dtype
    rows = None if member_args is None else _member_rows(member_args, len(states), real)
    span = _span(t_span, states, events)
    tableau = stepping.choose_method(method, is_adaptive=h is None)
    settings = stepping.define_settings(
        span,
        states,
        tableau,
        h=h,
        is_single=False,
        accumulate=accumulate,
        window=window,
        every=every,
        t_eval=t_eval,
        breaks=breaks,
        dense_output=dense_output,
        rtol=rtol,
        atol=atol,
        first_step=first_step,
        max_step=max_step,
    )
    if workers is not None and client is not None:
        raise ValueError("workers counts local threads, and a client has its own; give one of them")
    threads = usable_cores() if workers is None else _arguments.whole_number(workers, "workers", 1)
    progress = checked_progress(progress)
    file = _checkpoint(checkpoint, checkpoint_interval)
    options = {"args": args, "backend": backend, "invariants": invariants, "events": events}
    first_row = None if rows is None else rows[0]
    problem = _define(
        checked,
        tableau,
        settings,
        states[0],
        len(states),
        member_args=first_row,
        is_ensemble=True,
        **options,
    )
    crew = {"member_args": rows, "threads": threads, "client": client}
    return _finish(problem, settings, states, progress, file, **crew)  # type: ignore[no-any-return]


def _span(t_span: Any, y0: NDArray[Any], events: Any) -> tuple[Any, Any]:
    can_end = any(event_rule(event, i).terminal for i, event in enumerate(event_list(events)))
    return _arguments.time_span(t_span, y0.real.dtype, may_be_endless=can_end)


def _define(
    system: Any,
    tableau: Tableau,
    settings: Settings,
    y0: NDArray[Any],
    members: int | None,
    **options: Any,
) -> Problem:
    if hint := diagnosis.names_suggest_odeint(system.rhs) if y0.size == 1 else None:
        warn(hint, IntegrationWarning)
    span = settings.start, settings.end
    if members is not None and settings.h is not None and settings.has_end:
        options["evaluations"] = members * tableau.stages * settings.schedule().steps
    with _before_any_step():
        return define_problem(system, tableau, span, y0, is_adaptive=settings.h is None, **options)


@contextmanager
def _before_any_step() -> Iterator[None]:
    """An exception always has a `partial`, which is None unless a run has given it one."""
    try:
        yield
    except BaseException as error:
        vars(error).setdefault("partial", None)
        raise


def _finish(
    problem: Problem,
    settings: Settings,
    y0: NDArray[Any],
    progress: bool | None,
    checkpoint: "Checkpoint | None",
    **crew: Any,
) -> Any:
    """The result, with the default samples if none were chosen."""
    width = y0.size // y0.shape[-1] * (problem.size + problem.n_values)
    room = KEPT_BY_TRAJECTORY if y0.ndim == 1 else KEPT_BY_ENSEMBLE
    is_default = settings.t_eval is None and settings.every is None
    crew["keeps_end"] = settings.t_eval is None
    if settings.has_end or not is_default:
        settings = settings.with_default_samples(width, room)
        return Run(problem, settings, y0, **crew).finish(progress, checkpoint)
    # Only the run can tell where it ends, so the same steps are taken twice.
    times = None if checkpoint is None else checkpoint.given("t_eval")
    if times is None:
        ends = Run(problem, settings._replace(dense_degree=0), y0, **crew, is_quiet=True)
        ends.finish(progress, checkpoint)
        last = _arguments.scalar(ends.members.t[abs(ends.members.t - settings.start).argmax()])
        times = settings.with_default_samples(width, room, last).t_eval
        if checkpoint is not None:
            checkpoint.start_over()
    return Run(problem, settings._replace(t_eval=times), y0, **crew).finish(progress, checkpoint)


def _member_rows(member_args: Any, members: int, real: np.dtype[Any]) -> NDArray[Any]:
    shape = "two-dimensional, (members, k), such as values[:, None] for one argument"
    rows = _arguments.real_array(member_args, "member_args", 2, shape, real)
    if len(rows) != members:
        raise ValueError(f"member_args needs a row for each of {members} members, got {len(rows)}")
    return rows


def _checkpoint(path: Any, interval: Any, drift: float | None = None) -> "Checkpoint | None":
    if path is None:
        return None
    from psrk._engine.checkpoint.saver import Checkpoint

    return Checkpoint(path, interval, drift)
