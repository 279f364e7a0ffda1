"""Solvers as families of settings, from loose to tight, for the comparison at equal drift."""

import functools
import math
import warnings
from collections.abc import Callable, Sequence
from types import SimpleNamespace
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

import psrk
from bench.fixed_step import peer
from bench.problems import Problem

#: From times to the states at those times, of shape (dim, times).
Solver = Callable[[NDArray[np.float64]], NDArray[np.float64]]

TOLERANCES = [10 ** (-k / 4) for k in range(16, 62)]


class Family(NamedTuple):
    tool: str
    settings: Sequence[Any]
    describe: Callable[[Any], str]
    build: Callable[[Any], Solver]
    periods: int  #: the span over which its drift is measured


def psrk_family(problem: Problem, method: str) -> Family:
    def build(h: float) -> Solver:
        f = problem.slope(np)
        options = {"h": h, "method": method, "accumulate": "compensated", "backend": "jit"}
        return lambda times: psrk.solve(f, (0, times[-1]), problem.y0, t_eval=times, **options).y

    # From 16 evaluations a period; a ladder this fine costs at most 6% of the speed.
    steps = [psrk.method(method).stages * problem.period / 16 / 2 ** (k / 12) for k in range(96)]
    return Family("psrk", steps, lambda h: f"{method}, h = {h:.3g}", build, 2000)


def solve_ivp_family(problem: Problem) -> Family:
    solve_ivp, f = peer("scipy.integrate").solve_ivp, problem.slope(np)

    def build(tolerance: float) -> Solver:
        options = {"method": "DOP853", "rtol": max(tolerance, 3e-14), "atol": tolerance}
        return lambda times: solve_ivp(f, (0, times[-1]), problem.y0, t_eval=times, **options).y

    return Family("SciPy DOP853, solve_ivp", TOLERANCES, _tolerance, build, 25)


def ode_family(problem: Problem) -> Family:
    """SciPy's older interface, whose loop is compiled."""
    ode, slope = peer("scipy.integrate").ode, problem.slope(np)

    def build(tolerance: float) -> Solver:
        def solver(times: NDArray[np.float64]) -> NDArray[np.float64]:
            run = ode(slope if problem.is_lattice else lambda t, y: list(slope(t, y)))
            run.set_integrator("dop853", rtol=tolerance, atol=tolerance, nsteps=10**9)
            run.set_initial_value(problem.y0, 0)
            with warnings.catch_warnings():
                warnings.simplefilter("ignore")
                return np.array([run.integrate(t).copy() for t in times]).T

        return solver

    return Family("SciPy DOP853, ode", TOLERANCES, _tolerance, build, 100)


def diffrax_family(problem: Problem) -> Family:
    jax, diffrax = peer("jax"), peer("diffrax")
    f = problem.slope(jax.numpy)

    @jax.jit
    def run(times: Any, tolerance: Any) -> Any:
        return diffrax.diffeqsolve(
            diffrax.ODETerm(lambda t, y, args: jax.numpy.asarray(f(t, y))),
            diffrax.Dopri8(),
            0.0,
            times[-1],
            None,
            problem.y0,
            saveat=diffrax.SaveAt(ts=times),
            stepsize_controller=diffrax.PIDController(rtol=tolerance, atol=tolerance),
            max_steps=None,
            adjoint=diffrax.ForwardMode(),
        ).ys

    def build(tolerance: float) -> Solver:
        return lambda times: np.asarray(run(times, tolerance)).T

    return Family("diffrax Dopri8", TOLERANCES, _tolerance, build, 200)


def heyoka_family(problem: Problem) -> Family:
    peer("heyoka").llvm_state.set_diskcache_enabled(False)  # so that compile times are real

    def build(order: int) -> Solver:
        integrator = _taylor(problem.name, order, 0)

        def solver(times: NDArray[np.float64]) -> NDArray[np.float64]:
            integrator.time, integrator.state[:] = 0.0, problem.y0
            if len(times) == 1:
                integrator.propagate_until(times[0])
                return np.array(integrator.state)[:, None]
            return np.array(integrator.propagate_grid(np.append(0, times))[-1][1:]).T

        return solver

    return Family("heyoka", range(5, 21), lambda order: f"order {order}", build, 2000)


def heyoka_batch(problem: Problem, order: int, size: int) -> Callable[[float], None]:
    """Takes `size` members to a given time."""
    integrator, members = _taylor(problem.name, order, size), problem.members(size).T

    def run(end: float) -> None:
        integrator.set_time(0.0)
        integrator.state[:] = members
        integrator.propagate_until(end)

    return run


@functools.cache
def _taylor(name: str, order: int, batch: int) -> Any:
    from bench.problems import PROBLEMS

    heyoka = peer("heyoka")
    (problem,) = (p for p in PROBLEMS if p.name == name)
    variables = np.array(heyoka.make_vars(*(f"y{i}" for i in range(problem.y0.size))))
    functions: Any = SimpleNamespace(
        sin=heyoka.sin,
        cos=heyoka.cos,
        exp=np.frompyfunc(heyoka.exp, 1, 1),
        roll=np.roll,
        concatenate=np.concatenate,
    )
    system = list(zip(variables, problem.slope(functions)(0, variables), strict=True))
    # The tolerance only sets the order, and the order sets the steps.
    options = {"tol": math.exp(3 - 2 * order), "fast_math": True}
    if batch:
        integrator = heyoka.taylor_adaptive_batch(
            system, problem.members(batch).T.copy(), **options
        )
    else:
        integrator = heyoka.taylor_adaptive(system, problem.y0, **options)
    assert integrator.order == order
    return integrator


def _tolerance(tolerance: float) -> str:
    return f"tolerance {tolerance:.1e}"
