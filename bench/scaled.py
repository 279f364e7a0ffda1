"""Ensembles with `step_scale` against heyoka's batch mode, at equal error of the energy.

    python -m bench.scaled

Each side takes the same members over 1e4 periods on one core, and gives the same 1,001 samples. Its
settings are the fastest that keep every sample's relative error of the energy under 1e-6.
"""

import json
import math
import time
from collections.abc import Callable, Iterable
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

import psrk
from bench.orbits import BOX, kepler_orbit
from bench.problems import Function, Problem

MEMBERS, PERIODS, SAMPLES, BOUND = 16, 10_000, 1000, 1e-6
_ROUNDS, _TIMED_SHARE = 9, 10
_ORDERS, _BATCHES = range(10, 16), (4, 8, 16)

#: From the times of the samples to states of shape (dim, members, samples).
Solver = Callable[[NDArray[np.float64]], NDArray[np.float64]]


def _kepler_scale(t: Any, y: Any) -> Any:
    return np.sqrt(y[0] ** 2 + y[1] ** 2) ** 1.5


def _box_scale(t: Any, y: Any) -> Any:
    return np.sqrt(0.0025 + y[0] ** 2 + y[1] ** 2)


#: Each with its scale, and for each method a step that is a little too long.
CASES = (
    (kepler_orbit(0.9), _kepler_scale, {"BM613": 0.26, "CV8": 0.12}),
    (BOX, _box_scale, {"BM613": 0.16, "CV8": 0.1}),
)


def measure() -> dict[str, Any]:
    races = {problem.name: _race(problem, scale, steps) for problem, scale, steps in CASES}
    return {"against heyoka": races, "not reversible": _not_reversible()}


def _race(problem: Problem, scale: Function, steps: dict[str, float]) -> dict[str, Any]:
    times = np.linspace(0, PERIODS * problem.period, SAMPLES + 1)
    starts = problem.members(MEMBERS)
    energies = problem.invariant(0, starts.T)[:, None]
    solvers: dict[tuple[str, str], Solver] = {}
    errors: dict[tuple[str, str], float] = {}

    def first_within_bound(settings: Iterable[Any], build: Callable[[Any], Solver]) -> Any:
        for setting in settings:
            error = abs(problem.invariant(0, build(setting)(times)) / energies - 1).max()
            if error < BOUND:
                return setting, float(error)
        raise RuntimeError(f"no setting keeps the energy of {problem.name}")

    for method, longest in steps.items():
        build = partial(_psrk, problem.slope(np), scale, starts, method)
        h, error = first_within_bound((round(longest * 0.95**k, 3) for k in range(20)), build)
        key = "psrk", f"{method}, h = {h}"
        solvers[key], errors[key] = build(h), error
    least, error = first_within_bound(_ORDERS, partial(_heyoka, problem, starts, 8))
    # A higher order may be faster still, and is taken to keep the bound.
    for order in range(least, least + 3):
        for batch in _BATCHES:
            key = "heyoka", f"order {order}, batches of {batch}"
            solvers[key] = _heyoka(problem, starts, batch, order)
            errors[key] = error if order == least else math.nan

    best = dict.fromkeys(solvers, math.inf)
    for _ in range(_ROUNDS):
        for key, solver in solvers.items():
            began = time.process_time()
            solver(times[: SAMPLES // _TIMED_SHARE + 1])
            best[key] = min(best[key], (time.process_time() - began) * _TIMED_SHARE / MEMBERS)
    found: dict[str, Any] = {}
    for side in "psrk", "heyoka":
        key = min((key for key in best if key[0] == side), key=best.__getitem__)
        if math.isnan(errors[key]):
            errors[key] = float(abs(problem.invariant(0, solvers[key](times)) / energies - 1).max())
        found[side] = {"setting": key[1], "error": errors[key], "seconds a member": best[key]}
    ratio = found["heyoka"]["seconds a member"] / found["psrk"]["seconds a member"]
    return found | {"heyoka / psrk": ratio}


def _psrk(f: Function, scale: Function, starts: NDArray[Any], method: str, h: float) -> Solver:
    def solver(times: NDArray[np.float64]) -> NDArray[np.float64]:
        options: dict[str, Any] = {"h": h, "method": method, "step_scale": scale, "workers": 1}
        found = psrk.solve_ensemble(f, (0, times[-1]), starts, t_eval=times, **options)
        return found.y.swapaxes(0, 1)

    return solver


def _heyoka(problem: Problem, starts: NDArray[Any], batch: int, order: int) -> Solver:
    import heyoka

    variables = heyoka.make_vars(*(f"y{i}" for i in range(problem.y0.size)))
    system = list(zip(variables, problem.slope(heyoka)(0, variables), strict=True))
    # The tolerance only sets the order, and the order sets the steps.
    integrator = heyoka.taylor_adaptive_batch(
        system, starts[:batch].T.copy(), tol=math.exp(3 - 2 * order), fast_math=True
    )

    def solver(times: NDArray[np.float64]) -> NDArray[np.float64]:
        parts = []
        for first in range(0, len(starts), batch):
            integrator.set_time(0.0)
            integrator.state[:] = starts[first : first + batch].T
            parts.append(integrator.propagate_grid(np.repeat(times[:, None], batch, 1))[-1])
        return np.concatenate(parts, axis=2).transpose(1, 2, 0)

    return solver


def _not_reversible() -> dict[str, float]:
    """The energy's relative change over 1e5 time units, for a charge in a magnetic field with no
    symmetry. A `hamiltonian` takes Poincaré's form there, and a plain function cannot.
    """

    def H(q: Any, p: Any) -> Any:
        x, y = q
        kinetic = (p[0] + 0.3 * y + 0.2 * y * y) ** 2 + (p[1] - 0.1 * x * x + 0.2 * x * y) ** 2
        return (kinetic + x * x + 1.7 * y * y) / 2 + 0.1 * x**3 + 0.15 * x * x * y

    def scale(t: Any, y: Any) -> Any:
        return np.sqrt(0.2 + (y[0] - 0.3) ** 2 + y[1] ** 2)

    system, start, span = psrk.hamiltonian(H, 2), np.array([0.5, 0.3, 0.1, 0.2]), 1e5
    plain = psrk.System(lambda t, y: system.rhs(t, y), system.invariants)
    found = {}
    for name, each in ("Sundman's form", plain), ("Poincaré's form", system):
        run = psrk.solve(each, (0, span), start, h=0.4, method="BM49", step_scale=scale)
        found[name] = float(abs(run.invariants["H"].drift * span / H(start[:2], start[2:])))
    return found


if __name__ == "__main__":
    print(json.dumps(measure(), indent=2, ensure_ascii=False))
