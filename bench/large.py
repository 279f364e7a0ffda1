"""Large states: plain NumPy code in psrk, against loops in Numba and the same code in JAX."""

import json
import math
import subprocess
import sys
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

import psrk
from bench import large_problems
from bench.large_problems import Large
from bench.timing import timed

#: Each problem, its size, a size with ten times the components, and the steps of a short turn.
CASES = {
    "N-body": ("bodies", 300, 3000, 40),
    "point vortices": ("vortices", 200, 2000, 200),
    "spin lattice": ("spins", 128, 405, 40),
    "FPUT chain": ("chain", 16_384, 163_840, 80),
    "Schrödinger lattice": ("waves", 64, 138, 10),
}
_ROUNDS = 7

#: Takes so many PS48 steps, and returns the state.
Steps = Callable[[int], Any]


def measure() -> dict[str, Any]:
    """Times are in seconds, and memory in bytes."""
    found: dict[str, Any] = {"problems": {name: _compare(*case) for name, case in CASES.items()}}
    ratios = [x["psrk / Numba"] for x in found["problems"].values()]
    found["geometric mean of psrk / Numba"] = math.prod(ratios) ** (1 / len(ratios))
    found["threads"] = {
        "N-body, 1000": _threads(large_problems.bodies(1000), 8),
        "spin lattice, 405²": _threads(large_problems.spins(405), 4),
    }
    return found


def _ours(f: Any, y0: Any, h: float, steps: int, **options: Any) -> Any:
    solution = psrk.solve(f, (0, steps * h), y0, h=h, every=steps, **options)
    assert solution.backend != "python"
    return solution.y_final.view(float)


def _jax(problem: Large) -> Steps:
    import jax

    jax.config.update("jax_enable_x64", True)
    a, b, _ = (x.tolist() for x in psrk.method("PS48").coefficients(np.float64))

    def step(_: int, y: Any) -> Any:
        slopes: list[Any] = []
        for row in [*a, b]:
            stage = y + sum(problem.h * w * k for w, k in zip(row, slopes, strict=False) if w)
            slopes.append(problem.f(0.0, stage, jax.numpy) if row is not b else None)
        return stage

    loop = jax.jit(lambda y, steps: jax.lax.fori_loop(0, steps, step, y))
    return lambda steps: np.asarray(loop(problem.y0, steps)).view(float)


def _per_step(contenders: dict[Any, Steps], steps: int) -> dict[Any, float]:
    """From the best of interleaved long and short runs, whose difference leaves out the set-up."""
    best = {(key, n): math.inf for key in contenders for n in (steps, 4 * steps)}
    for _ in range(_ROUNDS):
        for key, n in best:
            best[key, n] = min(best[key, n], timed(partial(contenders[key], n))[1])
    return {key: (best[key, 4 * steps] - best[key, steps]) / (3 * steps) for key in contenders}


def _compare(name: str, size: int, larger: int, steps: int) -> dict[str, Any]:
    print(f"large: {name}", file=sys.stderr, flush=True)
    problem = getattr(large_problems, name)(size)
    contenders = {"psrk": partial(_ours, problem.f, problem.y0, problem.h)}
    for way, make in problem.loops.items():
        contenders[f"Numba, {way}"] = partial(_ours, make(), problem.y0.view(float), problem.h)
    in_jax = _jax(problem)
    expected = psrk.solve(problem.f, (0, 2 * problem.h), problem.y0, h=problem.h, backend="python")
    for tool, run in (contenders | {"JAX": in_jax}).items():
        np.testing.assert_allclose(run(2), expected.y_final.view(float), 1e-10, 1e-13, err_msg=tool)
    times = _per_step(contenders, steps)
    best = min(seconds for tool, seconds in times.items() if tool != "psrk")
    times |= _per_step({"JAX": in_jax}, max(steps // 8, 1))
    ratios = {"psrk / Numba": times["psrk"] / best, "psrk / JAX": times["psrk"] / times["JAX"]}
    return {"step": times, **ratios, "sizes": {n: _alone(name, n) for n in (size, larger)}}


def _threads(problem: Large, steps: int) -> dict[str, float]:
    runs = {n: partial(_ours, problem.f, problem.y0, problem.h, workers=n) for n in (1, 2)}
    assert np.array_equal(runs[1](2), runs[2](2))
    times = _per_step(runs, steps)
    return {"one": times[1], "two": times[2], "speed-up": times[1] / times[2]}


def _alone(name: str, size: int) -> Any:
    command = [sys.executable, "-m", "bench.large", name, str(size)]
    return json.loads(subprocess.run(command, capture_output=True, check=True).stdout)


def _first_run(name: str, size: int) -> dict[str, float]:
    """In a process of its own. Compiling is what the first run takes beyond a later one."""
    import resource

    problem = getattr(large_problems, name)(size)
    psrk.solve(lambda t, y: -y, (0, 1), [1], h=1)  # loads the tracer and LLVM
    run = partial(_ours, problem.f, problem.y0, problem.h)
    first, again, longer = (timed(partial(run, steps))[1] for steps in (1, 1, 4))
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * (
        1 if sys.platform == "darwin" else 1024
    )
    return {"compile": first - again, "step": (longer - again) / 3, "peak memory": peak}


if __name__ == "__main__":
    report = _first_run(sys.argv[1], int(sys.argv[2])) if sys.argv[1:] else measure()
    print(json.dumps(report, indent=2, ensure_ascii=False))
