"""Default against default: adaptive GL16, heyoka and REBOUND's IAS15, all at round-off."""

from contextlib import suppress
from functools import partial
from typing import Any

import numpy as np

import psrk
from bench import families
from bench.fixed_step import peer
from bench.native import MissingPeerError
from bench.orbits import ORBITS
from bench.problems import Problem
from bench.timing import race

STARTS = 8


def measure() -> dict[str, Any]:
    """`[orbit][tool]` has the `seconds` for the span, and the invariant's `error` after it."""
    return {problem.name: _compare(problem, span) for problem, span in ORBITS}


def _compare(problem: Problem, span: float) -> dict[str, Any]:
    print(f"defaults: {problem.name}", flush=True)
    solvers = {
        "psrk": families.adaptive(problem).build(None),
        "heyoka": partial(families.propagate, families.taylor(problem, None)),
    }
    with suppress(MissingPeerError):
        solvers["REBOUND"] = families.ias15(problem).build(1e-9)
    end, starts = np.array([span]), problem.nearby(STARTS, 1e-6)
    values: dict[str, list[Any]] = {tool: [] for tool in solvers}

    def run(tool: str, _: int) -> None:
        y0 = starts[len(values[tool]) % STARTS]
        ends = (y.astype(np.longdouble) for y in (y0, solvers[tool](y0, end)[:, 0]))
        first, last = (problem.invariant(0, y) for y in ends)
        values[tool].append(last / first - 1)

    seconds = race({tool: partial(run, tool) for tool in solvers}, 0, STARTS - 1)
    errors = {tool: float(np.sqrt(np.mean(np.square(found)))) for tool, found in values.items()}
    found: dict[str, Any] = {t: {"seconds": seconds[t], "error": errors[t]} for t in solvers}
    return found | {"Python path / DOP853": _in_python(problem)}


def _in_python(problem: Problem) -> float:
    """The time of an uncompiled function over that of `solve_ivp`, at tolerances of 1e-10."""
    solve_ivp = peer("scipy.integrate").solve_ivp
    call = problem.f, (0, 3 * problem.period), problem.y0
    options = {"rtol": 1e-10, "atol": 1e-10}
    contenders = {
        "psrk": lambda _: psrk.solve(*call, backend="python", t_eval=[], **options),
        "SciPy": lambda _: solve_ivp(*call, "DOP853", **options),
    }
    times = race(contenders, 0, 3)
    return times["psrk"] / times["SciPy"]
