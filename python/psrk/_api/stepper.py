"""A run without an end, advanced on request."""

import copy
import os
import pickle
import threading
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from psrk import _arguments, _methods
from psrk._api.solve import DEFAULT_METHOD
from psrk._engine import results
from psrk._engine.functions.backends import ComplexSlopeError
from psrk._engine.members import Members, Status
from psrk._engine.problem import as_system, define_problem
from psrk._engine.run import TICK, attach_partial, raise_if_failed
from psrk._engine.settings import Settings, accumulation, check_time_moves
from psrk._engine.system import System
from psrk._engine.workers.threads import NO_LAST_STEP, LocalWorkers
from psrk._errors import CheckpointError, CompileError
from psrk._methods import Tableau
from psrk._results.solution import Solution

if TYPE_CHECKING:
    from psrk._engine.checkpoint.snapshot import Snapshots

_IMMUTABLE = (float, int, complex, bool, str, type(None), np.float64, type(lambda: None))


class Stepper:
    """Takes steps on request, with the same bits as `solve`. A negative `h` runs backward.

    The arguments are those of `solve`. A change inside `args`, such as to an array, takes effect at
    the next call of `step`. A compiled function's globals, closures and attributes are read here,
    once. A copy of a stepper goes its own way.
    """

    def __init__(
        self,
        system: Callable[..., Any],
        y0: ArrayLike,
        *,
        h: Any,
        t0: Any = 0,
        method: str | Tableau = DEFAULT_METHOD,
        args: Sequence[Any] | None = (),
        accumulate: str | None = None,
        backend: str = "auto",
    ) -> None:
        checked = as_system(system)
        self._system = System(checked.rhs, names=checked.names)
        state = _arguments.initial_state(y0)
        h = _arguments.real_number(h, "h", state.real.dtype)
        if h == 0:
            raise ValueError("h must not be zero; it is positive forward and negative backward")
        t0 = _arguments.real_number(t0, "t0", state.real.dtype)
        self._settings = Settings(t0, None, h, accumulation(accumulate, single=True))
        check_time_moves(t0, t0 + 2 * h, h)
        self._tableau = _methods.method(method)
        self._args = _arguments.extra_arguments(args)
        self._backend = backend
        self._busy = threading.Lock()
        self._start(state, np.zeros_like(state), 0)

    def _start(self, y: NDArray[Any], carry: NDArray[Any], steps: int) -> None:
        settings = self._settings
        t = settings.start + steps * settings.h
        options: dict[str, Any] = {"args": self._args, "backend": self._backend}
        try:
            problem = define_problem(
                self._system, self._tableau, (t, t + 1000 * settings.h), y, **options
            )
        except ComplexSlopeError:
            return self._start(y + 0j, carry, steps)
        members = Members.allocate(problem, t, y[None], 0)
        members.status[0], members.steps[0] = Status.RUNNING, steps
        members.carry[0].view(problem.dtype)[:] = carry
        self._workers = LocalWorkers(problem, settings, members)
        self._problem, self._members = problem, members
        self._compiled_args = self._fingerprint()

    def _restart(self, y: NDArray[Any]) -> None:
        self._start(y, self._members.carry[0].view(self._problem.dtype), self.n_steps)

    def _fingerprint(self) -> object:
        """Equal from one call to the next unless compiled code would miss a change in `args`."""
        if self.backend == "python" or all(type(arg) in _IMMUTABLE for arg in self._args):
            return None
        try:
            return pickle.dumps(self._args)  # only ever compared
        except Exception:
            return object()

    def __copy__(self) -> "Stepper":
        twin = object.__new__(type(self))
        vars(twin).update(vars(self), _busy=threading.Lock())
        twin._members = Members._make(array.copy() for array in self._members)
        twin._workers = LocalWorkers(self._problem, self._settings, twin._members)
        return twin

    def __deepcopy__(self, memo: dict[int, Any]) -> "Stepper":
        twin = self.__copy__()
        twin._args = copy.deepcopy(self._args, memo)
        twin._restart(self.y)
        return twin

    @property
    def t(self) -> Any:
        """The time, `t0 + n_steps * h`."""
        return self._settings.start + self.n_steps * self._settings.h

    @property
    def y(self) -> NDArray[Any]:
        """A copy of the state. Assign to it to go on from another state."""
        return np.array(self._members.y[0].view(self._problem.dtype))

    @y.setter
    def y(self, value: ArrayLike) -> None:
        state, current = _arguments.initial_state(value), self.y
        if state.shape != current.shape or not np.can_cast(state.dtype, current.dtype):
            raise ValueError(
                f"the state has shape {current.shape} and type {current.dtype}, got "
                f"{state.shape} and {state.dtype}; make a new Stepper"
            )
        self._members.y[0].view(current.dtype)[:] = state
        self._members.carry[0] = 0

    @property
    def n_steps(self) -> int:
        return int(self._members.steps[0])

    @property
    def h(self) -> Any:
        return self._settings.h

    @property
    def backend(self) -> str:
        return self._problem.rhs.backend

    def step(self, n: int = 1) -> "Stepper":
        """Take `n` steps, and return the stepper. After an error it stands at the last good one."""
        last = self.n_steps + _arguments.whole_number(n, "n", 0)
        if last >= NO_LAST_STEP:
            raise ValueError(f"steps are counted in 64 bits, so n = {n} is too many")
        with self._exclusive():
            try:
                if self._fingerprint() != self._compiled_args:
                    self._restart(self.y)
                while self.n_steps < last:
                    self._advance(last)
            except BaseException as error:
                attach_partial(error, self._partial())
                raise
        return self

    def _advance(self, last: int) -> None:
        members = self._members
        try:
            self._workers.advance_to(last, TICK)
        except ComplexSlopeError:
            self._backend = "python"
            self._restart(self.y + 0j)
        if members.status[0] != Status.RUNNING.value:
            try:
                raise_if_failed(self._problem, self._settings, members, self._partial)
            finally:
                members.status[0], members.carry[0] = Status.RUNNING, 0

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the stepper to a file, atomically, so that `load` goes on with the same bits."""
        from psrk._engine.checkpoint import archive, stepper

        with self._exclusive():
            snapshot = self._snapshots().take([])
            saved = stepper.with_recipe(snapshot, self._tableau, self._backend)
            archive.write(archive.checked_path(path), saved)

    @classmethod
    def load(
        cls,
        path: str | os.PathLike[str],
        system: Callable[..., Any],
        *,
        args: Sequence[Any] | None = None,
    ) -> "Stepper":
        """The stepper that `save` wrote. A file holds no code, so give the same `system` again.

        `args` are needed only if they were more than numbers, arrays, strings and containers of
        those. Raises `CheckpointError` if the file is damaged, too new, or from another system.
        """
        from psrk._engine.checkpoint import archive, stepper

        file = archive.checked_path(path)
        saved = archive.read(file)
        checked, recipe = as_system(system), stepper.recipe(file, saved, args)
        try:
            loaded = cls(checked, **recipe)
            loaded._snapshots().restore(file, saved)
        except (CheckpointError, CompileError):
            raise
        except (ValueError, TypeError, IndexError) as error:  # it cannot take this state or args
            raise archive.refusal(file, f"is from another problem: {error}") from error
        return loaded

    def _snapshots(self) -> "Snapshots":
        from psrk._engine.checkpoint.snapshot import Snapshots

        return Snapshots("stepper", self._problem, self._settings, self._members)

    @contextmanager
    def _exclusive(self) -> Iterator[None]:
        if not self._busy.acquire(blocking=False):
            raise RuntimeError("this Stepper is already in use; give each thread its own")
        try:
            yield
        finally:
            self._busy.release()

    def _partial(self) -> Solution:
        self._members.t[0] = self.t
        no_values = np.zeros(0, self._problem.real_dtype)
        return results.single_solution(self._problem, self._settings, self._members, [], no_values)

    def __repr__(self) -> str:
        name = self._tableau.name or "custom"
        return f"<Stepper: {name}, h = {self.h:g}, {self.backend}, at t = {self.t:g}>"
