"""The time of one PS48 step in each tool."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from bench import fixed_step
from bench.native import MissingPeerError
from bench.problems import PROBLEMS, Problem
from bench.timing import race, timed

MEMBERS = 4096

Builders = dict[str, Callable[..., fixed_step.Steps]]

PEERS: Builders = {
    "Numba loop": fixed_step.numba_loop,
    "JAX loop": fixed_step.jax_loop,
    "NumPy loop": fixed_step.numpy_loop,
}
ALONE: Builders = {
    "psrk, built in": fixed_step.native,
    "psrk": fixed_step.traced,
    "psrk, long-double sums": partial(fixed_step.traced, accumulate=None),
    "psrk, uncompiled": fixed_step.python_path,
    "Boost.odeint": fixed_step.odeint,
    **PEERS,
}
TOGETHER: Builders = {
    "psrk": fixed_step.traced,
    **PEERS,
}


def measure() -> dict[str, Any]:
    """`[alone or ensemble][problem][tool]` is its times in seconds, or why it is missing."""
    return {
        "alone": {p.name: _race(p, p.y0, ALONE) for p in PROBLEMS},
        "ensemble": {p.name: _race(p, p.members(MEMBERS), TOGETHER) for p in PROBLEMS},
    }


def _race(problem: Problem, y0: fixed_step.States, builders: Builders) -> dict[str, Any]:
    print(f"per step: {problem.name}, {y0.shape}", flush=True)
    expected = fixed_step.numpy_loop(problem, y0)(3)
    contenders, found = {}, {}
    for tool, build in builders.items():
        try:
            contenders[tool], building = timed(partial(build, problem, y0))
        except MissingPeerError as error:
            found[tool] = str(error)
            continue
        final, first = timed(partial(contenders[tool], 3))
        np.testing.assert_allclose(final, expected, rtol=1e-11, atol=1e-13, err_msg=tool)
        found[tool] = {"compile": building + first}
    for tool, seconds in race(contenders, *((0.01, 40) if y0.ndim == 1 else (0.2, 6))).items():
        found[tool]["step"] = seconds / (y0.size // problem.y0.size)
    return found
