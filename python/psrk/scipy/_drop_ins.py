"""SciPy's `solve_ivp` and `odeint`, on compiled adaptive steps."""

from collections.abc import Callable
from contextlib import suppress
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

from psrk import _arguments
from psrk._api import stepping
from psrk._engine.problem import as_system, define_problem
from psrk._engine.run import Run
from psrk._engine.system import System
from psrk._errors import IntegrationError
from psrk._extras import require
from psrk._public import public
from psrk._results.dense import DenseOutput
from psrk._results.solution import Solution
from psrk.scipy._solvers import on_columns

integrate = require("scipy.integrate", "psrk.scipy")

_NON_STIFF = ("RK23", "RK45", "DOP853", "GL16")
_ADAPTIVE = ("rtol", "atol", "first_step", "max_step")
_OWN = ("backend", "breaks")
_STEPS_BETWEEN_LOOKS = 1024  # for stiffness, which the clock reviews that often


@public("psrk.scipy")
def solve_ivp(
    fun: Callable[..., Any],
    t_span: Any,
    y0: Any,
    method: Any = "RK45",
    t_eval: Any = None,
    dense_output: bool = False,
    events: Any = None,
    vectorized: bool = False,
    args: Any = None,
    **options: Any,
) -> Any:
    """As `scipy.integrate.solve_ivp`. "RK23", "RK45" and "DOP853" run on adaptive GL16.

    "Radau", "BDF", "LSODA" and solver classes go to SciPy. A tolerance that is not given is 0, so
    by default the answer is good to round-off. `backend` and `breaks` are as in `psrk.solve`.
    """
    call = {"t_eval": t_eval, "dense_output": dense_output, "events": events, "args": args}
    if not (isinstance(method, str) and method in _NON_STIFF and np.size(y0)):
        method = "RK45" if method == "GL16" else method
        return integrate.solve_ivp(
            fun, t_span, y0, method, vectorized=vectorized, **call, **options
        )
    own = {name: options.pop(name) for name in _OWN if name in options}
    own |= {name: options[name] for name in _ADAPTIVE if name in options}
    _let_scipy_check(t_span, y0, call, options)
    own |= {name: options.get(name) for name in _ADAPTIVE}
    run = _run(
        as_system(partial(on_columns, fun) if vectorized else _as_scipy_reads(fun, np.size(y0))),
        t_span,
        y0,
        every=1 if t_eval is None else None,
        t_eval=t_eval,
        dense_output=dense_output,
        events=events if events is None or callable(events) else list(events),
        args=() if args is None else tuple(args),
        **own,
    )
    try:
        found = run.finish()
    except IntegrationError as error:
        if run.failure() is None:  # it is from the user's function
            raise
        return _ode_result(error.partial, -1, str(error))
    if found.terminated:
        return _ode_result(found, 1, "A termination event occurred.")
    return _ode_result(
        found, 0, "The solver successfully reached the end of the integration interval."
    )


class _Accepted(Exception):
    pass


class _Checker(integrate.RK45):  # type: ignore[name-defined,misc]
    def __init__(self, fun: Any, *args: Any, **options: Any) -> None:
        super().__init__(lambda t, y: np.zeros_like(y), *args, **options)

    def step(self) -> None:
        raise _Accepted


def _let_scipy_check(t_span: Any, y0: Any, call: dict[str, Any], options: dict[str, Any]) -> None:
    """So that bad arguments get SciPy's own errors and warnings. No function of the user's runs."""
    events = call["events"]
    blanks = []
    for event in [] if events is None else [events] if callable(events) else events:
        blanks.append(partial(lambda *args: 1.0))
        vars(blanks[-1]).update(terminal=getattr(event, "terminal", None))
    with suppress(_Accepted), np.errstate(all="ignore"):
        integrate.solve_ivp(
            None, t_span, y0, _Checker, **call | {"events": blanks or None}, **options
        )


def _as_scipy_reads(function: Any, size: int) -> Any:
    """SciPy takes a result with further axes of length 1, such as a column."""
    return function if isinstance(function, System) or size == 1 else partial(_flattened, function)


def _flattened(function: Callable[..., Any], *args: Any) -> Any:
    result = function(*args)
    return (
        result
        if isinstance(result, (list, tuple)) and np.ndim(result[0]) == 0
        else np.ravel(result)
    )


def _run(
    system: System,
    t_span: Any,
    y0: Any,
    *,
    args: tuple[Any, ...],
    events: Any = None,
    backend: str = "auto",
    is_quiet: bool = False,
    **options: Any,
) -> Run:
    state = _arguments.initial_state(y0)
    span = _arguments.time_span(t_span, state.real.dtype, may_be_endless=True)
    tableau = stepping.choose_method(None, is_adaptive=True)
    settings = stepping.define_settings(span, state, tableau, h=None, accumulate=None, **options)
    bare = System(system.rhs, names=system.names)
    problem = define_problem(
        bare, tableau, span, state, args=args, backend=backend, events=events, is_adaptive=True
    )
    return Run(problem, settings, state, is_quiet=is_quiet)


def _ode_result(found: Solution, status: int, message: str) -> Any:
    from scipy.integrate._ivp.ivp import OdeResult

    has_samples = len(found.t) > 0
    y_events = found.y_events and [y if len(y) else np.zeros(0) for y in found.y_events]
    return OdeResult(
        t=found.t if has_samples else [],
        y=found.y if has_samples else [],
        sol=found.sol and _ode_solution(found.sol, found.t_final),
        t_events=found.t_events,
        y_events=y_events,
        nfev=found.nfev,
        njev=0,
        nlu=0,
        status=status,
        message=message,
        success=status >= 0,
    )


def _ode_solution(dense: DenseOutput, t_final: Any) -> Any:
    """One interpolant serves every step."""
    ends = np.append(dense._ends[0][:-1], t_final)
    ends = ends[np.append(True, np.diff(ends) != 0)]
    ends = ends if len(ends) > 1 else ends.repeat(2)
    return integrate.OdeSolution(ends, [_Polynomials(ends[0], t_final, dense)] * (len(ends) - 1))


@public("psrk.scipy")
class _Polynomials(integrate.DenseOutput):  # type: ignore[name-defined,misc]
    def __init__(self, t_old: Any, t: Any, dense: DenseOutput) -> None:
        super().__init__(t_old, t)
        self._dense = dense

    def _call_impl(self, t: NDArray[Any]) -> NDArray[Any]:
        return self._dense._at(t.astype(np.result_type(self.t)))


@public("psrk.scipy")
def odeint(
    func: Callable[..., Any],
    y0: Any,
    t: Any,
    args: Any = (),
    Dfun: Any = None,
    col_deriv: Any = 0,
    full_output: Any = 0,
    ml: Any = None,
    mu: Any = None,
    rtol: Any = None,
    atol: Any = None,
    tcrit: Any = None,
    h0: float = 0.0,
    hmax: float = 0.0,
    hmin: float = 0.0,
    ixpr: int = 0,
    mxstep: int = 0,
    mxhnil: int = 0,
    mxordn: int = 12,
    mxords: int = 5,
    printmessg: Any = 0,
    tfirst: bool = False,
) -> Any:
    """As `scipy.integrate.odeint`, for `func(y, t, *args)`, on adaptive GL16.

    A tolerance that is not given is 0, so by default the answer is good to round-off. `tcrit` are
    breaks. Equations that turn out stiff go to SciPy, with all the arguments; the options that only
    its method has matter only then. At a singularity it raises `psrk.IntegrationError`.
    """
    theirs = partial(integrate.odeint, **locals())
    state = np.atleast_1d(_arguments.numbers(y0, "y0"))
    times = np.atleast_1d(_arguments.numbers(t, "t"))
    if not (state.size and times.size):
        return theirs()
    if not isinstance(args, tuple):
        raise TypeError(f"args must be a tuple, got {_arguments.describe(args)}")
    is_system = isinstance(func, System) and tfirst
    run = _run(
        as_system(
            func if is_system else partial(_flattened, func if tfirst else partial(_swapped, func))
        ),
        (times[0], times[-1]),
        state,
        args=args,
        is_quiet=True,
        t_eval=times,
        rtol=rtol,
        atol=atol,
        breaks=tcrit,
        first_step=abs(h0) or None,
        max_step=hmax or None,
    )
    while not run.has_ended:
        run.advance(int(run.members.steps[0]) + _STEPS_BETWEEN_LOOKS)
        if run.is_stiff:
            return theirs()
    run.is_quiet = False
    found = run.finish()
    y = np.ascontiguousarray(found.y.T)
    return (y, _odeint_report(found)) if full_output else y


def _swapped(function: Callable[..., Any], t: Any, y: Any, *args: Any) -> Any:
    return function(y, t, *args)


def _odeint_report(found: Solution) -> dict[str, Any]:
    """SciPy's keys. The counts are those of the whole run, and `hu` is its mean step."""
    count = len(found.t) - 1
    step = (found.t[-1] - found.t[0]) / max(found.n_steps, 1)
    floats = {"hu": step, "tolsf": 0.0, "tsw": 0.0}
    counts = {"nst": found.n_steps, "nfe": found.nfev, "nje": 0, "nqu": 16, "mused": 1}
    return {
        **{name: np.full(count, value) for name, value in (floats | counts).items()},
        **{"tcur": found.t[1:], "imxer": -1, "lenrw": 0, "leniw": 0},
        "message": "Integration successful.",
    }
