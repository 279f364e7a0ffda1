"""Carries a run through: workers, progress, checkpoints, and what is left after an error."""

from collections.abc import Callable
from contextlib import suppress
from typing import TYPE_CHECKING, Any, Protocol, TypeVar

import numpy as np
from numpy.typing import NDArray

from psrk._engine import results
from psrk._engine.functions.backends import ComplexSlopeError
from psrk._engine.members import EventLog, Members, Status
from psrk._engine.problem import Problem
from psrk._engine.progress import Progress
from psrk._engine.settings import Settings
from psrk._engine.workers.threads import LocalWorkers
from psrk._errors import IntegrationError, IntegrationWarning, warn
from psrk._results.solution import EnsembleSolution, Solution

if TYPE_CHECKING:
    from psrk._engine.checkpoint.saver import Checkpoint

#: Seconds of work between two chances for Python to answer Ctrl-C.
TICK = 0.04
_LARGE_STATE = 50_000

SolutionT = TypeVar("SolutionT", bound=Solution)
ResultT = TypeVar("ResultT")


class Workers(Protocol):
    @property
    def resumable(self) -> bool:
        """Whether the members' arrays are a state that the run can go on from."""

    def advance(self, seconds: float) -> bool:
        """Work for about `seconds`, and say whether every member has ended."""

    def event_logs(self) -> list[EventLog]: ...

    def close(self) -> None: ...


def run_single(
    problem: Problem,
    settings: Settings,
    y0: NDArray[Any],
    progress: bool | None = False,
    checkpoint: "Checkpoint | None" = None,
) -> Solution:
    members = Members.allocate(problem, settings.start, y0[None], settings.schedule().size)
    workers = LocalWorkers(problem, settings, members)

    def solution(logs: list[EventLog]) -> Solution:
        final_values = None
        if settings.t_eval is None and not _ends_on_a_sample(settings, members):
            final_values = np.full(problem.n_values, np.nan, problem.real_dtype)
            with suppress(Exception):  # an invariant may be what ended the run
                final_values = workers.invariants_now(0)
        return results.single_solution(problem, settings, members, logs, final_values)

    found = _drive(workers, problem, settings, members, solution, progress, checkpoint)
    raise_if_failed(problem, settings, members, lambda: found)
    return found


def run_ensemble(
    problem: Problem,
    settings: Settings,
    members: Members,
    workers: Workers,
    progress: bool | None = False,
    checkpoint: "Checkpoint | None" = None,
) -> EnsembleSolution:
    def solution(logs: list[EventLog]) -> EnsembleSolution:
        return results.ensemble_solution(problem, settings, members, logs)

    found = _drive(workers, problem, settings, members, solution, progress, checkpoint)
    if not found.ok.all():
        first = int(found.ok.argmin())
        cause = results.failure(problem, settings, members.status[first], members.t[first])
        warn(
            f"{(~found.ok).sum():,} of {len(found.ok):,} members could not go on; see `ok` and "
            f"`t_final`. For member {first}, {cause}",
            IntegrationWarning,
        )
    return found


def raise_if_failed(
    problem: Problem, settings: Settings, members: Members, partial: Callable[[], Solution]
) -> None:
    cause = results.failure(problem, settings, int(members.status[0]), members.t[0])
    if cause is not None:
        error = IntegrationError(cause)
        error.partial = partial()
        raise error


def attach_partial(error: BaseException, partial: Solution) -> None:
    vars(error)["partial"] = partial  # past any __setattr__ of the user's exception


def with_complex_promotion(run: Callable[[NDArray[Any]], ResultT], y0: NDArray[Any]) -> ResultT:
    """`run(y0)`, once more from a complex copy if the right-hand side turns out to be complex."""
    try:
        try:
            return run(y0)
        except ComplexSlopeError:
            pass
        return run(y0.astype(np.promote_types(y0.dtype, np.complex128)))
    except BaseException as error:
        vars(error).setdefault("partial", None)  # no step was taken
        raise


def _ends_on_a_sample(settings: Settings, members: Members) -> bool:
    if members.status[0] == Status.FINISHED.value:
        return True
    kept = int(members.kept[0])
    return kept > 0 and bool(settings.schedule().times()[kept - 1] == members.t[0])


def _drive(
    workers: Workers,
    problem: Problem,
    settings: Settings,
    members: Members,
    solution: Callable[[list[EventLog]], SolutionT],
    progress: bool | None,
    checkpoint: "Checkpoint | None",
) -> SolutionT:
    earlier = [] if checkpoint is None else checkpoint.resume(problem, settings, members)

    def logs() -> list[EventLog]:
        return [*earlier, *workers.event_logs()] if problem.events else []

    # Each pause copies the state out and in, and Python notices Ctrl-C by itself.
    tick = 20 * TICK if problem.rhs.backend == "python" and problem.size > _LARGE_STATE else TICK
    bar = Progress(progress, members, settings.schedule().steps)
    try:
        try:
            bar.update()
            while not workers.advance(tick):
                bar.update()
                if checkpoint is not None and checkpoint.is_due():
                    checkpoint.save(logs())
        finally:
            workers.close()
            bar.close()
        if checkpoint is not None:
            checkpoint.save(logs())
    except ComplexSlopeError:
        raise
    except BaseException as error:
        if checkpoint is not None and isinstance(error, KeyboardInterrupt) and workers.resumable:
            checkpoint.save(logs())
        attach_partial(error, solution(logs()))
        raise
    return solution(logs())
