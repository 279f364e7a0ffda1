"""From the members' arrays to a Solution."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from psrk._arguments import scalar
from psrk._engine.members import EventLog, Members, Status
from psrk._engine.problem import Problem
from psrk._engine.settings import Settings
from psrk._methods import catalogue_name
from psrk._results.solution import EnsembleSolution, Invariant, Solution


class ByMember(Sequence[list[NDArray[Any]]]):
    """`[member][event]` is an array, cut on demand: a million members need no million lists."""

    def __init__(self, rows: NDArray[Any], bounds: NDArray[np.intp], n_events: int) -> None:
        self._rows, self._bounds, self._n_events = rows, bounds, n_events

    def __len__(self) -> int:
        return (len(self._bounds) - 1) // self._n_events

    def __getitem__(self, member: Any) -> Any:
        chosen = range(len(self))[member]
        if isinstance(chosen, range):
            return [self[index] for index in chosen]
        cells = range(chosen * self._n_events, (chosen + 1) * self._n_events)
        return [self._rows[self._bounds[cell] : self._bounds[cell + 1]] for cell in cells]

    def __repr__(self) -> str:
        return f"<{len(self._rows):,} events of {len(self):,} members; index [member][event]>"


def single_solution(
    problem: Problem,
    settings: Settings,
    members: Members,
    logs: list[EventLog],
    final_values: NDArray[Any] | None = None,
) -> Solution:
    """With `final_values`, the invariants at the final state, that state is a last sample."""
    kept, steps = int(members.kept[0]), int(members.steps[0])
    t = settings.schedule().times()
    samples, values = members.samples[0], members.values[0]
    if final_values is not None:
        t = np.append(t[:kept], members.t)
        samples = np.concatenate([samples[:kept], members.y])
        values = np.concatenate([values[:kept], final_values[None]])
    elif kept < len(t):
        t, samples, values = t[:kept].copy(), samples[:kept].copy(), values[:kept].copy()
    t_events, y_events = _events(problem, settings, 1, logs)
    return Solution(
        t=t,
        y=samples.view(problem.dtype).T,
        t_final=scalar(members.t[0]),
        y_final=members.y[0].view(problem.dtype).copy(),
        n_steps=steps,
        nfev=problem.tableau.stages * (steps + int(members.extra_steps[0])),
        invariants=dict(_invariants(problem, values, members.drift[0], members.deviation[0])),
        t_events=None if t_events is None else t_events[0],
        y_events=None if y_events is None else y_events[0],
        terminated=bool(members.status[0] == Status.EVENT.value),
        **_shared(problem, settings),
    )


def ensemble_solution(
    problem: Problem, settings: Settings, members: Members, logs: list[EventLog]
) -> EnsembleSolution:
    t = settings.schedule().times()
    terminated = members.status == Status.EVENT
    t_events, y_events = _events(problem, settings, len(terminated), logs)
    return EnsembleSolution(
        t=t,
        y=members.samples.view(problem.dtype).swapaxes(1, 2),
        t_final=members.t,
        y_final=members.y.view(problem.dtype),
        n_steps=members.steps,
        nfev=problem.tableau.stages * (members.steps + members.extra_steps),
        invariants=dict(_invariants(problem, members.values, members.drift, members.deviation)),
        t_events=t_events,
        y_events=y_events,
        terminated=terminated,
        ok=terminated | (members.status == Status.FINISHED),
        **_shared(problem, settings),
    )


def _shared(problem: Problem, settings: Settings) -> dict[str, Any]:
    return {
        "h": abs(settings.h),
        "method": catalogue_name(problem.tableau) or problem.tableau,
        "accumulate": settings.accumulate,
        "backend": problem.rhs.backend,
        "window": settings.window,
        "names": problem.names,
    }


def _invariants(
    problem: Problem, values: NDArray[Any], drift: NDArray[Any], deviation: NDArray[Any]
) -> Iterator[tuple[str, Invariant]]:
    members = drift.shape[:-1]
    first = 0
    for name, source in problem.invariants.items():
        result = source.result
        columns = slice(first, first + result.reals)
        first = columns.stop
        largest = deviation[..., columns]
        if result.dtype.kind == "c":  # the parts may peak at different steps, so this is a bound
            largest = np.hypot(largest[..., ::2], largest[..., 1::2])
        shape = (*members, *result.shape)
        sampled = values[..., columns].view(result.dtype).swapaxes(-1, -2)
        invariant = Invariant(
            values=sampled.reshape(*shape, values.shape[-2]),
            drift=scalar(drift[..., columns].view(result.dtype).reshape(shape)[()]),
            max_deviation=scalar(largest.reshape(shape)[()]),
        )
        yield name, invariant


def _events(
    problem: Problem, settings: Settings, count: int, logs: list[EventLog]
) -> tuple[ByMember, ByMember] | tuple[None, None]:
    n_events = len(problem.events)
    if n_events == 0:
        return None, None
    log = EventLog.join(logs, problem.real_dtype)
    cells = log.members * n_events + log.which
    order = np.lexsort((log.times if settings.end >= settings.start else -log.times, cells))
    bounds = np.searchsorted(cells[order], np.arange(count * n_events + 1))
    states = log.states.reshape(-1, problem.size)[order].view(problem.dtype)
    return ByMember(log.times[order], bounds, n_events), ByMember(states, bounds, n_events)


def failure(problem: Problem, settings: Settings, status: int, t: Any) -> str | None:
    """Why a member with this status could not go on from time `t`, and the likely cure."""
    if status == Status.NON_FINITE:
        return (
            f"the state stopped being finite in the step after t = {t:.9g}. If the true solution "
            f"stays finite there, use a smaller step than h = {abs(settings.h):g}; if that does "
            "not help, look for a singularity or a NaN in the right-hand side"
        )
    if status == Status.NOT_CONVERGED:
        return (
            f"the fixed-point iteration of {problem.tableau.name or 'the implicit method'} did not "
            f"converge near t = {t:.9g}; use a smaller step than h = {abs(settings.h):g}"
        )
    return None
