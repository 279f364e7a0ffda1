"""What psrk aims for, computed from the measurements."""

import math
from collections.abc import Iterator
from typing import Any, NamedTuple

from bench.equal_drift import BOUNDS
from bench.problems import PROBLEMS

NAMES = [problem.name for problem in PROBLEMS]


class Target(NamedTuple):
    what: str
    measured: float  #: NaN if a peer is missing
    least: float = -math.inf
    most: float = math.inf


def lookup(found: Any, *keys: str) -> float:
    for key in keys:
        found = found.get(key) if isinstance(found, dict) else None
    return math.nan if found is None else float(found)


def targets(results: dict[str, Any]) -> Iterator[Target]:
    def step(problem: str, tool: str, how: str = "alone") -> float:
        return lookup(results, "per_step", how, problem, tool, "step")

    def lead(problem: str, tool: str, ours: str, how: str = "alone") -> float:
        return step(problem, tool, how) / step(problem, ours, how)

    def lead_at_equal_drift(problem: str, tool: str, bound: float, table: str = "best") -> float:
        keys = ("equal_drift", problem, table, str(bound))
        field = ("time",) if table == "best" else ()
        return lookup(results, *keys, tool, *field) / lookup(results, *keys, "psrk", *field)

    def scaling(key: str) -> float:
        return lookup(results, "scaling", key)

    built_in, default, traced = "psrk, built in", "psrk, built in, default sums", "psrk, traced"
    for name, least in zip(NAMES, (700, 150, 150), strict=False):
        yield Target(f"speed over the NumPy loop: {name}", lead(name, "NumPy loop", default), least)
    for name in NAMES[:2]:
        ratio = lead(name, "NumPy loop", "psrk, Python path")
        yield Target(f"the same on the Python path: {name}", ratio, 1.5)
    for name, most in zip(NAMES, (1.25, 1.25, 2), strict=False):
        yield Target(f"time traced / built in: {name}", lead(name, traced, built_in), most=most)
    yield Target(
        "time / Boost.odeint's: rigid body", lead(NAMES[0], built_in, "Boost.odeint"), most=1.1
    )
    for name, least in zip(NAMES[1:], (1.5, 3), strict=False):
        yield Target(
            f"speed over Boost.odeint: {name}", lead(name, "Boost.odeint", built_in), least
        )
    for name in NAMES:
        yield Target(f"speed over the Numba loop: {name}", lead(name, "Numba loop", traced), 1)
    for name, least in zip(NAMES, (3, 1.3, 1.5, 1.5), strict=True):
        for bound in BOUNDS:
            ratio = lead_at_equal_drift(name, "heyoka", bound)
            yield Target(f"speed over heyoka at drift {bound:g}: {name}", ratio, least)
    for name in (name for name in NAMES if name != "Toda"):
        for bound in BOUNDS:
            ratio = lead_at_equal_drift(name, "heyoka", bound, "ensemble")
            yield Target(f"speed over heyoka's batch mode at drift {bound:g}: {name}", ratio, 2)
    for tool in ("SciPy DOP853, solve_ivp", "SciPy DOP853, ode"):
        for bound in BOUNDS:
            ratio = lead_at_equal_drift("pendulum", tool, bound)
            yield Target(f"speed over {tool}, at drift {bound:g}: pendulum", ratio, 500)
    for name in NAMES[:2]:
        ratio = lead(name, "JAX loop", traced, "ensemble")
        yield Target(f"ensemble's speed over the JAX loop: {name}", ratio, 4)
        yield Target(f"speed on two cores over one: {name}", scaling(f"two cores/{name}"), 1.8)
        ratio = scaling(f"million/{name}")
        yield Target(f"time a member, a million / 4,096 members: {name}", ratio, most=1.3)
    yield Target("rigid-body ensemble, % of peak vector rate", 100 * scaling("peak"), 70)
    for what, key, most in [
        ("Toda's time a site, N = 100,000 / N = 1,000", "long lattice", 3),
        ("time outside f / the NumPy loop's, a million doubles", "large state", 0.7),
        ("peak memory, 1e8 against 1e7 steps, MB", "memory", 5),
        ("`import psrk` after NumPy, ms", "import", 50),
        ("repeated 10-step `solve`, built in, µs", "short solve/built in", 300),
        ("repeated 10-step `solve`, traced, µs", "short solve/traced", 300),
        ("compiling 100 operations, s", "compile/100", 0.3),
        ("compiling 10,000 operations, s", "compile/10000", 5),
    ]:
        yield Target(what, scaling(key), most=most)
