"""The entry points: one trajectory, and many."""

import os
from collections.abc import Callable, Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from psrk import _arguments, _methods
from psrk._engine import settings as times
from psrk._engine.members import Members
from psrk._engine.problem import Problem, as_system, define_problem
from psrk._engine.progress import checked_progress
from psrk._engine.run import Workers, run_ensemble, run_single, with_complex_promotion
from psrk._engine.workers.threads import LocalWorkers, usable_cores
from psrk._methods import Tableau
from psrk._results.solution import EnsembleSolution, Solution

if TYPE_CHECKING:
    from psrk._engine.checkpoint.saver import Checkpoint

Function = Callable[..., Any]

DEFAULT_METHOD = "PS48"


def solve(
    system: Function,
    t_span: Sequence[Any] | NDArray[Any],
    y0: ArrayLike,
    *,
    h: Any = None,
    drift: float | None = None,
    method: str | Tableau | None = None,
    args: Sequence[Any] | None = (),
    invariants: Mapping[str, Function] | None = None,
    window: Any = None,
    every: int | None = None,
    t_eval: ArrayLike | None = None,
    events: Function | Sequence[Function] | None = None,
    accumulate: str | None = None,
    backend: str = "auto",
    progress: bool | None = None,
    checkpoint: str | os.PathLike[str] | None = None,
    checkpoint_interval: float = 60.0,
    **unknown: Any,
) -> Solution:
    """Integrate `y' = system(t, y, *args)` over `t_span` with fixed steps, and measure the drift.

    Parameters
    ----------
    system
        A function `f(t, y, *args)` as for SciPy, a `psrk.System`, or a compiled function.
    t_span
        `(start, end)`, in either order. The last step is shorter if the span needs it.
    y0
        The initial state, one-dimensional: real, complex or long double.
    h
        The size of a step, positive.
    drift
        In place of `h`: how much each invariant's windowed mean may change over the whole span,
        relative to its size, or absolutely if it is near zero. Short pilot runs choose the step,
        and the result's `budget` tells what was chosen and measured.
    method
        A catalogue name in any letter case, or a `Tableau`. By default "PS48", or with `drift`
        the explicit method that the pilots find cheapest.
    args
        Further arguments of the right-hand side, the invariants and the events.
    invariants
        `{name: g(t, y, *args)}`, scalar or vector valued, added to the system's own.
    window
        The length in time of the two sin² windows that measure drift; a tenth of the span.
    every
        Keep each n-th step and both ends. By default about 10,000 samples or fewer are kept.
    t_eval
        Keep exactly these times instead. They do not change the steps.
    events
        Functions `g(t, y, *args)` whose zeros are located, with SciPy's optional `terminal` and
        `direction` attributes.
    accumulate
        "long-double", "compensated" or "plain": how increments are added to the state. By default
        long double where the hardware has it, else compensated.
    backend
        "auto", "jit" (raise `CompileError` if a function cannot be compiled) or "python".
    progress
        Whether to show a bar. By default one appears on a terminal or in a notebook after 2 s.
    checkpoint, checkpoint_interval
        A file that the run is saved to every so many seconds, and that it resumes from.

    Raises
    ------
    IntegrationError
        If the state stops being finite. It has the solution so far as `.partial`, and so has an
        exception from one of your functions, or Ctrl-C.

    Warns
    -----
    IntegrationWarning
        If `drift` was missed, or lies below round-off.
    """
    _arguments.refuse_options("solve", unknown)
    checked = as_system(system)
    state = _arguments.initial_state(y0)
    span = _arguments.time_span(t_span, state.real.dtype)
    tableau = _methods.method(DEFAULT_METHOD if method is None else method)
    if drift is not None:
        if h is not None:
            raise ValueError("h and drift both set the step; give one of them")
        drift = _arguments.positive_number(drift, "drift", hint="; try drift=1e-9")
        h = provisional_step(span)
    settings = times.define_settings(
        span,
        state.real.dtype,
        h=required_step(h, ", or let drift=1e-9 choose it"),
        accumulate=times.accumulation(accumulate, single=True),
        window=window,
        every=every,
        t_eval=t_eval,
    )
    progress = checked_progress(progress)
    file = _checkpoint(checkpoint, checkpoint_interval)

    def run(start: NDArray[Any]) -> Solution:
        problem = define_problem(
            checked,
            tableau,
            span,
            start,
            args=args,
            backend=backend,
            invariants=invariants,
            events=events,
        )
        width = problem.size + problem.n_values

        def run_with(problem: Problem, settings: times.Settings) -> Solution:
            sampled = settings.with_default_samples(width, times.KEPT_BY_TRAJECTORY)
            return run_single(problem, sampled, start, progress, file)

        if drift is None:
            return run_with(problem, settings)
        from psrk._api.budget.run import run_within_budget

        return run_within_budget(
            problem, settings, start, run_with, drift=drift, any_method=method is None
        )

    return with_complex_promotion(run, state)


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
    args: Sequence[Any] | None = (),
    invariants: Mapping[str, Function] | None = None,
    window: Any = None,
    every: int | None = None,
    t_eval: ArrayLike | None = None,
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
        By default the samples of all members together take about 16 MB, or are just the two ends.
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
    span = _arguments.time_span(t_span, real)
    tableau = _methods.method(DEFAULT_METHOD if method is None else method)
    settings = times.define_settings(
        span,
        real,
        h=required_step(h),
        accumulate=times.accumulation(accumulate, single=False),
        window=window,
        every=every,
        t_eval=t_eval,
    )
    if workers is not None and client is not None:
        raise ValueError("workers counts local threads, and a client has its own; give one of them")
    threads = usable_cores() if workers is None else _arguments.whole_number(workers, "workers", 1)
    progress = checked_progress(progress)
    file = _checkpoint(checkpoint, checkpoint_interval)

    def run(starts: NDArray[Any]) -> EnsembleSolution:
        problem = define_problem(
            checked,
            tableau,
            span,
            starts[0],
            args=args,
            backend=backend,
            invariants=invariants,
            events=events,
            member_args=None if rows is None else rows[0],
            on_lanes=True,
        )
        width = len(starts) * (problem.size + problem.n_values)
        sampled = settings.with_default_samples(width, times.KEPT_BY_ENSEMBLE)
        members = Members.allocate(problem, span[0], starts, sampled.schedule().size, rows)
        crew: Workers
        if client is None:
            crew = LocalWorkers(problem, sampled, members, threads)
        else:
            from psrk._engine.workers.cluster import ClusterWorkers

            crew = ClusterWorkers(client, problem, sampled, members)
        return run_ensemble(problem, sampled, members, crew, progress, file)

    return with_complex_promotion(run, states)


def provisional_step(span: tuple[Any, Any]) -> Any:
    """A step that any valid settings allow, so that they can be checked before one is chosen."""
    start, end = span
    return max(abs(end - start) * 2.0**-50, np.spacing(max(abs(start), abs(end))))


def required_step(h: Any, otherwise: str = "") -> Any:
    if h is None:
        raise TypeError(f"the size of a step is missing: give it as h=..., say h=0.01{otherwise}")
    return h


def _member_rows(member_args: Any, members: int, real: np.dtype[Any]) -> NDArray[Any]:
    shape = "two-dimensional, (members, k), such as values[:, None] for one argument"
    rows = _arguments.real_array(member_args, "member_args", 2, shape, real)
    if len(rows) != members:
        raise ValueError(f"member_args needs a row for each of {members} members, got {len(rows)}")
    return rows


def _checkpoint(path: Any, interval: Any) -> "Checkpoint | None":
    if path is None:
        return None
    from psrk._engine.checkpoint.saver import Checkpoint

    return Checkpoint(path, interval)
