"""psrk against itself and against the machine: sizes, cores, start-up and compile times."""

import ctypes
import os
import subprocess
import sys
import time
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

import psrk
from bench import fixed_step
from bench.native import MissingPeerError, library
from bench.per_step import MEMBERS
from bench.problems import PENDULUM, RIGID_BODY, Problem
from bench.timing import race, timed

#: In a component of a step: 8 products, 16 terms in the stages, 7 in the sum, 3 to compensate.
RIGID_BODY_OPERATIONS = 3 * (8 + 16 + 7 + 3)


def measure(cores: set[int]) -> dict[str, float]:
    """`cores` are those that the process had before it was pinned to one."""
    print("scaling", flush=True)
    return {
        **_ensembles(RIGID_BODY, cores),
        **_ensembles(PENDULUM, cores),
        **_peak(),
        **_lattices(),
        **_large_state(),
        **_memory(),
        **_start_up(),
        **_compile_times(),
    }


def _ensembles(problem: Problem, cores: set[int]) -> dict[str, float]:
    def steps(members: int, workers: int) -> fixed_step.Steps:
        f, y0s = problem.slope(np), problem.members(members)
        return fixed_step.psrk_steps(f, problem.h, y0s, workers=workers)

    # The same run at both sizes, so that what a member costs besides its steps counts alike.
    few, many = steps(MEMBERS, 1), steps(10**6, 1)
    sizes = race({"few": lambda n: [few(400) for _ in range(n)], "many": lambda n: many(400)}, 0, 3)
    found = {f"million/{problem.name}": (sizes["many"] / 10**6) / (sizes["few"] / MEMBERS)}
    if len(cores) >= 2:
        pinned = os.sched_getaffinity(0)
        os.sched_setaffinity(0, cores)
        times = race({workers: steps(MEMBERS, workers) for workers in (1, 2)}, 0.15, 25)
        os.sched_setaffinity(0, pinned)
        found[f"two cores/{problem.name}"] = times[1] / times[2]
    return found


def _peak() -> dict[str, float]:
    try:
        peak = library("peak.cpp")
    except MissingPeerError:
        return {}
    peak.multiply_adds.argtypes = [ctypes.c_long, ctypes.c_double]
    ours = fixed_step.traced(RIGID_BODY, RIGID_BODY.members(MEMBERS))
    times = race({"peak": lambda rounds: peak.multiply_adds(rounds, 0.5), "ours": ours}, 0.05, 60)
    peak_rate = peak.operations_per_round() / times["peak"]
    return {"peak": RIGID_BODY_OPERATIONS * MEMBERS / times["ours"] / peak_rate}


def _lattices() -> dict[str, float]:
    # A disturbance everywhere: far ahead of a single kick the numbers would be subnormal.
    starts = {n: np.random.default_rng(0).uniform(-0.3, 0.3, 2 * n) for n in (1000, 100_000)}
    steppers = {n: psrk.Stepper(psrk.systems.toda(n), y0, h=1 / 8) for n, y0 in starts.items()}
    times = race({n: stepper.step for n, stepper in steppers.items()}, 0.05)
    return {"long lattice": times[100_000] / 100 / times[1000]}


def _large_state() -> dict[str, float]:
    inside = 0.0

    def f(t: float, y: Any) -> Any:
        nonlocal inside
        started = time.perf_counter()
        slope = -y
        inside += time.perf_counter() - started
        return slope

    def outside(steps: Callable[[int], Any]) -> float:
        before = inside
        return timed(lambda: steps(20))[1] - (inside - before)

    y0 = np.ones(10**6)

    def ours(n: int) -> None:
        psrk.solve(f, (0, n / 100), y0, h=0.01, t_eval=[], backend="python")

    rounds = [(outside(ours), outside(fixed_step.numpy_steps(f, 0.01, y0))) for _ in range(4)]
    return {"large state": float(np.divide(*np.min(rounds, axis=0)))}


def _python(script: str) -> float:
    return float(subprocess.check_output([sys.executable, "-c", script]))


def _memory() -> dict[str, float]:
    script = """
import psrk
body = psrk.systems.rigid_body()
psrk.solve(body, (0, {} / 128), body.y0, h=1 / 128)
print(open("/proc/self/status").read().split("VmHWM:")[1].split()[0])
"""
    return {"memory": abs(_python(script.format(1e8)) - _python(script.format(1e7))) / 1000}


def _start_up() -> dict[str, float]:
    script = (
        "import numpy, time; t = time.perf_counter(); import psrk; print(time.perf_counter() - t)"
    )
    found = {"import": 1e3 * min(_python(script) for _ in range(7))}

    def short_solves(system: Any, count: int) -> None:
        for _ in range(count):
            psrk.solve(system, (0, 1), PENDULUM.y0, h=0.1)

    systems = {"short solve/built in": PENDULUM.native, "short solve/traced": PENDULUM.slope(np)}
    times = race({name: partial(short_solves, system) for name, system in systems.items()})
    return found | {name: 1e6 * seconds for name, seconds in times.items()}


def _compile_times() -> dict[str, float]:
    def first_solve(operations: int, seed: int) -> float:
        weights = np.random.default_rng(seed).uniform(0.1, 0.2, operations // 5).tolist()

        def f(t: float, y: Any) -> Any:
            values = list(y)
            for k, weight in enumerate(weights):  # five operations a turn
                a, b, c = (values[(k + shift) % 4] for shift in range(3))
                values[k % 4] = weight * a + 0.5 * b * (np.sin(c) if k % 4 == 0 else 1 - c)
            return values

        return timed(lambda: psrk.solve(f, (0, 0.01), [0.1, 0.2, 0.3, 0.4], h=0.01, backend="jit"))[
            1
        ]

    return {f"compile/{n}": min(first_solve(n, seed) for seed in range(3)) for n in (100, 10_000)}
