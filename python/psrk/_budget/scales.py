"""How large each invariant is, and how finely the state's rounding lets it be known."""

from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from psrk._budget.series import Floats
from psrk._run.problem import Problem
from psrk._run.solution import Solution
from psrk._run.sources import Source, evaluate

#: An invariant this much smaller than its terms is zero but for cancellation.
_NEAR_ZERO = 1e-6
_NUDGE = 1e-4
_PROBES = 8


class Scale(NamedTuple):
    size: float  #: what a change is divided by
    is_absolute: bool  #: whether the invariant is near zero, so that `size` is 1 instead
    terms: float  #: its change for each relative change of the state
    magnitude: float  #: its largest component at the start


def require_invariants(problem: Problem, caller: str, otherwise: str = "") -> None:
    if not problem.invariants:
        raise ValueError(
            f"{caller} needs an invariant whose drift it can measure, and the system has none: "
            f"pass invariants={{'H': energy}}{otherwise}"
        )


def initial_values(problem: Problem, t: Any, y0: NDArray[Any]) -> dict[str, NDArray[Any]]:
    state = np.ascontiguousarray(y0, problem.dtype)
    found = {name: evaluate(source, t, state) for name, source in problem.invariants.items()}
    for name, values in found.items():
        if not np.isfinite(values).all():
            raise ValueError(
                f"the invariant {name!r} is not finite at y0, so it has no drift; leave it out"
            )
    return found


def measure_scales(
    problem: Problem, initial: dict[str, NDArray[Any]], orbit: Solution | None
) -> dict[str, Scale]:
    """`orbit` is a stretch of the motion, on which the invariants' terms are sized."""
    scales = {}
    for name, source in problem.invariants.items():
        magnitude = float(np.abs(initial[name]).max())
        terms = 0.0 if orbit is None else _terms(source, orbit)
        is_absolute = magnitude <= _NEAR_ZERO * terms and magnitude < 1
        scales[name] = Scale(1.0 if is_absolute else magnitude, is_absolute, terms, magnitude)
    return scales


def by_number(problem: Problem, values: list[float]) -> Floats:
    """One value for each invariant, repeated for each of its components."""
    counts = [int(np.prod(source.result.shape)) for source in problem.invariants.values()]
    return np.repeat(np.array(values, np.float64), counts)


def _terms(source: Source, orbit: Solution) -> float:
    largest = 0.0
    for probe, at in enumerate(np.linspace(0, len(orbit.t) - 1, _PROBES).astype(int)):
        t, y = orbit.t[at], orbit.y[:, at].copy()
        # Irregular factors, so that no symmetry of the invariant cancels them.
        factors = 1 + _NUDGE * np.cos((probe + 1.0) * np.arange(1.0, len(y) + 1) ** 2 + probe)
        with np.errstate(all="ignore"), suppress(ArithmeticError, ValueError):  # off its domain
            change = np.abs(evaluate(source, t, y * factors) - evaluate(source, t, y))
            largest = max(largest, float(change[np.isfinite(change)].max(initial=0)))
    return largest / _NUDGE
