"""The catalogue's methods as solvers for `scipy.integrate.solve_ivp`.

    solve_ivp(f, (0, 100), y0, method=psrk.scipy.PS48, h=0.1)

They take the steps of `psrk.solve`, through the same loop.
"""

import math
from collections.abc import Callable
from functools import partial
from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np
from numpy.typing import ArrayLike, NDArray

from psrk import _arguments, _methods
from psrk._api.stepping import RESOLUTION, accumulation
from psrk._engine import results
from psrk._engine.functions.choose import BACKENDS
from psrk._engine.problem import Problem, as_system, define_problem
from psrk._engine.run import Run
from psrk._engine.settings import Settings
from psrk._engine.system import System
from psrk._errors import warn
from psrk._extras import require
from psrk._public import public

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

_UNUSED = (
    "rtol",
    "atol",
    "first_step",
    "max_step",
    "min_step",
    "jac",
    "jac_sparsity",
    "lband",
    "uband",
)


@public("psrk.scipy")
class _Grid:
    """One grid and its problem, shared by a solver and by the dense outputs that outlive it."""

    def __init__(self, problem: Problem, settings: Settings) -> None:
        if settings.end is None:  # an endless grid, as the first release pickled it
            settings = settings._replace(end=settings.h * math.inf, h=abs(settings.h))
        self.problem, self.settings = problem, settings
        self.side_nfev = 0

    def __reduce__(self) -> tuple[Any, ...]:
        return _Grid, (self.problem, self.settings)

    def reach(self, t: Any, start: Any, steps: int, y: NDArray[Any], carry: Any) -> NDArray[Any]:
        """The state at the end of a grid from `start` to `t`, given `y` after `steps` steps."""
        run = Run(self.problem, Settings(start, t, self.settings.h, "plain"), y)
        run.place(y, carry, steps)
        run.advance()
        self.side_nfev += _evaluations(run) - steps * self.problem.tableau.stages
        reached: NDArray[Any] = run.y[0]
        return reached if run.failure() is None else np.full_like(y, np.nan)


def _evaluations(run: Run) -> int:
    return int(results.evaluations(run.problem, run.members)[0])


def _unwrapped(fun: Any) -> tuple[Any, tuple[Any, ...]]:
    """The user's function and its args, which solve_ivp hides in one of its own."""
    if getattr(fun, "__module__", None) == "scipy.integrate._ivp.ivp" and fun.__defaults__:
        cells = dict(zip(fun.__code__.co_freevars, fun.__closure__ or (), strict=True))
        if cells.keys() == {"args"}:
            return fun.__defaults__[0], tuple(cells["args"].cell_contents)
    return fun, ()


@public("psrk.scipy")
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
            carry = np.frombuffer(self._carry, problem.dtype)
            return grid.reach(t, grid.settings.start, self._steps, old, carry)
        if not math.isfinite(t):
            return np.nan
        end, y = (self.t, new) if abs(t - self.t) < abs(t - self.t_old) else (self.t_old, old)
        return y if t == end else grid.reach(t, end, 0, y, 0)


def on_columns(function: Callable[..., Any], t: Any, y: Any, *args: Any) -> Any:
    """Calls a function that is `vectorized` in SciPy's sense."""
    return np.ravel(function(t, y[:, None], *args))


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
        unused = [name for name in unknown if name in _UNUSED]
        _arguments.refuse_options(
            caller, {name: x for name, x in unknown.items() if name not in unused}
        )
        if not hasattr(type(self), "method"):
            raise TypeError(f"{caller} has no method; use one such as psrk.scipy.PS48")
        if h is None:
            for_adaptive = f", and no {unused[0]!r}" if unused else ""
            raise TypeError(
                f"{caller} takes steps of a fixed size{for_adaptive}: give it as h=..., say "
                "h=0.01. psrk.solve(..., drift=1e-9) chooses one, and psrk.scipy.solve_ivp adapts"
            )
        if unused:
            warn(
                f"{caller} takes steps of the size h, so {', '.join(unused)} has no effect",
                UserWarning,
            )
        own, self._args = _unwrapped(fun)
        system = as_system(own)
        state = _arguments.finite_array(y0, "y0", 1, "one-dimensional")
        self._grid: _Grid | None = None
        self._other_nfev = 0
        super().__init__(fun, t0, state, t_bound, vectorized, support_complex=True)
        self.y = state.copy()  # SciPy's own copy is never a long double
        self._h = _arguments.positive_number(
            h, "h", state.real.dtype, "; the direction comes from t_span"
        )
        self._accumulate = accumulation(accumulate, prefers_long=True)
        if backend is None:
            backend = "auto" if isinstance(own, System) else "python"
        self._backend = _arguments.choice(backend, "backend", BACKENDS)
        self._system = System(system.rhs, names=system.names)
        if vectorized and not isinstance(own, System):
            self._system = System(partial(on_columns, own))
        if state.size:
            self._start()

    @property
    def nfev(self) -> int:
        """Evaluations of the right-hand side, those of dense output included."""
        grid = self._grid
        on_grid = 0 if grid is None else _evaluations(self._run) + grid.side_nfev
        return self._other_nfev + on_grid

    @nfev.setter
    def nfev(self, count: int) -> None:
        self._other_nfev += count - self.nfev

    def _start(self) -> None:
        """Lay a grid from where the solver stands."""
        y = _arguments.initial_state(self.y)
        real = y.real.dtype
        start = _arguments.real_number(self.t, "t0", real)
        h = _arguments.real_number(self._h, "h", real)
        _, end = _arguments.time_span((start, self.t_bound), real, may_be_endless=True)
        settings = Settings(start, end, h, self._accumulate, resolution=RESOLUTION)
        settings.check_clock()
        span = start, end if settings.has_end else start + 1000 * np.copysign(h, end)
        options: dict[str, Any] = {"args": self._args, "backend": self._backend}
        problem = define_problem(self._system, _methods.method(self.method), span, y, **options)
        self._other_nfev = self.nfev
        self._run, self._grid = Run(problem, settings, y), _Grid(problem, settings)
        self._run.place(y)
        self._stand()

    def _stand(self) -> None:
        self.y = self._run.y[0].copy()
        self._standing = (self.t, self.t_bound, self.y.tobytes())

    def _step_impl(self) -> tuple[bool, str | None]:
        if (self.t, self.t_bound, np.asarray(self.y).tobytes()) != self._standing:
            self._start()  # the caller has moved the solver
        run, grid = self._run, self._grid
        assert grid is not None
        self._steps = run.members.steps.item()
        before = run.y[0].copy(), run.carry[0].copy()
        run.advance(self._steps + 1)
        if (failure := run.failure()) is not None:
            return False, failure
        run.report()
        if run.problem is not grid.problem:  # it has turned complex
            self._grid = _Grid(run.problem, run.settings)
            self._other_nfev += grid.side_nfev
        self._before = tuple(part.astype(run.problem.dtype).tobytes() for part in before)
        self.t = run.members.t.item()
        self._stand()
        return True, None

    def _dense_output_impl(self) -> DenseOutput:
        assert self._grid is not None
        (t, _, new), (old, carry) = self._standing, self._before
        return _SideSteps(self._grid, self._steps, self.t_old, t, old, carry, new)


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


class GL16(FixedStepSolver):
    """Implicit and symplectic, of order 16 (Kuntzmann 1961; Butcher 1964)."""

    method = "GL16"
