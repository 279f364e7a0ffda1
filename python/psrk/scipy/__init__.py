"""The catalogue's methods as solvers for `scipy.integrate.solve_ivp`.

    solve_ivp(f, (0, 100), y0, method=psrk.scipy.PS48, h=0.1)

They take the steps of `psrk.solve`, through the same loop.
"""

import math
from collections.abc import Callable
from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np
from numpy.typing import ArrayLike, NDArray

from psrk import _arguments, _core, _methods
from psrk._engine import results
from psrk._engine.functions.backends import ComplexSlopeError
from psrk._engine.functions.choose import BACKENDS
from psrk._engine.members import Members, Status
from psrk._engine.problem import Problem, as_system, define_problem
from psrk._engine.run import TICK
from psrk._engine.settings import Settings, accumulation, check_time_moves
from psrk._engine.system import System
from psrk._engine.workers.threads import NO_LAST_STEP
from psrk._extras import require

if TYPE_CHECKING:

    class DenseOutput:
        def __init__(self, t_old: Any, t: Any) -> None: ...
        def __getattr__(self, name: str) -> Any: ...

    class OdeSolver:
        def __init__(self, *args: Any, **options: Any) -> None: ...
        def __getattr__(self, name: str) -> Any: ...
else:
    DenseOutput = require("scipy.integrate", "psrk.scipy").DenseOutput
    OdeSolver = require("scipy.integrate", "psrk.scipy").OdeSolver

__all__ = [
    "AC35",
    "AC36",
    "BM49",
    "BM613",
    "CCRL47",
    "CLMR47",
    "CV8",
    "GL4",
    "PS46",
    "PS48",
    "PS49",
    "RK4",
    "FixedStepSolver",
]

_RUNNING, _FINISHED = Status.RUNNING.value, Status.FINISHED.value
_UNHURRIED = 1e6  # seconds that one step may take


class _Grid:
    """One grid and its code, shared by a solver and by the dense outputs that outlive it."""

    def __init__(self, problem: Problem, settings: Settings) -> None:
        self.problem, self.settings = problem, settings
        self.code = problem.code()
        self.side_nfev = 0

    def __reduce__(self) -> tuple[Any, ...]:
        return _Grid, (
            self.problem,
            self.settings,
        )  # the code's addresses hold in this process only

    def board(
        self, settings: Settings, steps: int, y: NDArray[Any], carry: Any
    ) -> tuple[_core.Engine, Members]:
        members = Members.allocate(self.problem, settings.start, y[None], 0)
        members.status[0], members.steps[0], members.carry[0] = _RUNNING, steps, carry
        return settings.engine(self.code, members), members

    def nfev(self, members: Members, first_step: int) -> int:
        steps = members.steps.item() - first_step + members.extra_steps.item()
        return int(self.problem.tableau.stages * steps)

    def reach(self, t: Any, start: Any, steps: int, y: NDArray[Any], carry: Any) -> NDArray[Any]:
        """The state at the end of a grid from `start` to `t`, given `y` after `steps` steps."""
        settings = Settings(start, t, abs(self.settings.h), "plain", t_eval=self.settings.t_eval)
        engine, members = self.board(settings, steps, y, carry)
        while engine.advance(0, 1, TICK, NO_LAST_STEP) == 0:
            pass
        self.side_nfev += self.nfev(members, steps)
        reached: NDArray[Any] = members.y[0].view(y.dtype)
        return reached if members.status[0] == _FINISHED else np.full_like(y, np.nan)


class _SideSteps(DenseOutput):
    """Reaches each time by a shorter step of the method, from the start of the step."""

    def __init__(
        self, grid: _Grid, steps: int, t_old: Any, t: Any, old: bytes, carry: bytes, new: bytes
    ) -> None:
        super().__init__(t_old, t)
        self._grid, self._steps, self._old, self._carry, self._new = grid, steps, old, carry, new

    def _call_impl(self, t: NDArray[Any]) -> NDArray[Any]:
        problem = self._grid.problem
        y = np.empty((len(self._old) // problem.dtype.itemsize, t.size), problem.dtype)
        for column, time in enumerate(t.astype(problem.real_dtype).ravel().tolist()):
            y[:, column] = self._at(time)
        return y if t.ndim else y[:, 0]

    def _at(self, t: Any) -> Any:
        grid, problem = self._grid, self._grid.problem
        old, new = np.frombuffer(self._old, problem.dtype), np.frombuffer(self._new, problem.dtype)
        if self.t_min < t < self.t_max:
            carry = np.frombuffer(self._carry, problem.real_dtype)
            return grid.reach(t, grid.settings.start, self._steps, old, carry)
        if not math.isfinite(t):
            return np.nan
        end, y = (self.t, new) if abs(t - self.t) < abs(t - self.t_old) else (self.t_old, old)
        return y if t == end else grid.reach(t, end, 0, y, 0)


class FixedStepSolver(OdeSolver):
    """An `OdeSolver` with steps of size `h`. A subclass sets `method` to a name or a `Tableau`.

    Parameters
    ----------
    fun, t0, y0, t_bound, vectorized
        As for every `OdeSolver`. `t_bound` may be infinite.
    h
        The size of a step, positive.
    accumulate
        As in `psrk.solve`.
    backend
        As in `psrk.solve`. By default a plain function is called as it is, so that it may change
        between steps as SciPy allows, and a `psrk.System` is compiled.
    """

    method: ClassVar[str | _methods.Tableau]
    t: Any
    y: NDArray[Any]

    def __init__(
        self,
        fun: Callable[..., Any],
        t0: Any,
        y0: ArrayLike,
        t_bound: Any,
        vectorized: bool = False,
        *,
        h: Any = None,
        accumulate: str | None = None,
        backend: str | None = None,
        **unknown: Any,
    ) -> None:
        caller = f"psrk.scipy.{type(self).__name__}"
        _arguments.refuse_options(caller, unknown)
        if not hasattr(type(self), "method"):
            raise TypeError(f"{caller} has no method; use one such as psrk.scipy.PS48")
        if h is None:
            raise TypeError(f"{caller} takes steps of a fixed size: give it as h=..., say h=0.01")
        system = as_system(fun)
        state = _arguments.finite_array(y0, "y0", 1, "one-dimensional")
        self._grid: _Grid | None = None
        self._other_nfev = 0
        super().__init__(fun, t0, state, t_bound, vectorized, support_complex=True)
        self.y = state.copy()  # SciPy's own copy is never a long double
        self._h = _arguments.positive_number(
            h, "h", state.real.dtype, "; the direction comes from t_span"
        )
        self._accumulate = accumulation(accumulate, single=True)
        if backend is None:
            backend = "auto" if isinstance(fun, System) else "python"
        self._backend = _arguments.choice(backend, "backend", BACKENDS)
        self._system = System(system.rhs, names=system.names)
        if vectorized and not isinstance(fun, System):
            self._system = System(lambda t, y: np.ravel(fun(t, y[:, None])))
        if state.size:
            self._start()

    @property
    def nfev(self) -> int:
        """Evaluations of the right-hand side, those of dense output included."""
        grid = self._grid
        on_grid = 0 if grid is None else grid.nfev(self._members, 0) + grid.side_nfev
        return self._other_nfev + on_grid

    @nfev.setter
    def nfev(self, count: int) -> None:
        self._other_nfev += count - self.nfev

    def _start(self) -> None:
        """Lay a grid from where the solver stands."""
        y = _arguments.initial_state(self.y)
        real = y.real.dtype
        start = _arguments.real_number(self.t, "t0", real)
        h, no_samples = _arguments.real_number(self._h, "h", real), np.zeros(0, real)
        if self.t_bound in (math.inf, -math.inf):
            h = h if self.t_bound > 0 else -h
            end, horizon = None, start + 1000 * h
            check_time_moves(start, horizon, h)
        else:
            end = horizon = _arguments.real_number(self.t_bound, "t_bound", real)
        tableau = _methods.method(self.method)
        try:
            problem = define_problem(
                self._system, tableau, (start, horizon), y, backend=self._backend
            )
        except ComplexSlopeError:
            self.y = y + 0j
            return self._start()
        grid = _Grid(problem, Settings(start, end, h, self._accumulate, t_eval=no_samples))
        self._other_nfev = self.nfev
        self._engine, self._members = grid.board(grid.settings, 0, y, 0)
        self._grid, self._steps = grid, 0
        self._state = self._members.y[0].view(y.dtype)
        self.y = self._state.copy()
        self._standing = (self.t, self.t_bound, self.y.tobytes())

    def _step_impl(self) -> tuple[bool, str | None]:
        old = np.asarray(self.y).tobytes()
        if (self.t, self.t_bound, old) != self._standing:  # the caller has moved the solver
            self._start()
            old = self.y.tobytes()
        members = self._members
        carry = members.carry.tobytes()
        try:
            self._engine.advance(0, 1, _UNHURRIED, self._steps + 1)
        except ComplexSlopeError:
            self.y = self.y + 0j
            return self._step_impl()
        if (status := members.status.item()) > _FINISHED:
            assert self._grid is not None
            return False, results.failure(self._grid.problem, self._grid.settings, status, self.t)
        self._steps += 1
        self._before = (old, carry)
        self.t, self.y = members.t.item(), self._state.copy()
        self._standing = (self.t, self.t_bound, self.y.tobytes())
        return True, None

    def _dense_output_impl(self) -> DenseOutput:
        assert self._grid is not None
        t, _, new = self._standing
        return _SideSteps(self._grid, self._steps - 1, self.t_old, t, *self._before, new)


class PS48(FixedStepSolver):
    """Orders (4, 8) (Stepanov, arXiv:2301.09335)."""

    method = "PS48"


class PS49(FixedStepSolver):
    """Orders (4, 9) (Stepanov, arXiv:2301.09335)."""

    method = "PS49"


class PS46(FixedStepSolver):
    """Orders (4, 6) (Stepanov, arXiv:2301.09335)."""

    method = "PS46"


class RK4(FixedStepSolver):
    """Orders (4, 4) (Kutta 1901)."""

    method = "RK4"


class AC36(FixedStepSolver):
    """Orders (3, 6) (Aubry and Chartier 1998)."""

    method = "AC36"


class AC35(FixedStepSolver):
    """Orders (3, 5) (Aubry and Chartier 1998)."""

    method = "AC35"


class CLMR47(FixedStepSolver):
    """Orders (4, 7) (Calvo, Laburta, Montijano and Randez 2010)."""

    method = "CLMR47"


class CCRL47(FixedStepSolver):
    """Orders (4, 7) (Capuano, Coppola, Randez and de Luca 2017)."""

    method = "CCRL47"


class CV8(FixedStepSolver):
    """Orders (8, 8) (Cooper and Verner 1972)."""

    method = "CV8"


class GL4(FixedStepSolver):
    """Implicit and symplectic, of order 4 (Hammer and Hollingsworth 1955)."""

    method = "GL4"


class BM49(FixedStepSolver):
    """Orders (4, 9) (Blanes and Moan 2002; McLachlan)."""

    method = "BM49"


class BM613(FixedStepSolver):
    """Orders (6, 13) (Blanes and Moan 2002; McLachlan)."""

    method = "BM613"
