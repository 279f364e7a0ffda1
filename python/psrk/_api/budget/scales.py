"""How large each invariant is, and how finely the state's rounding lets it be known."""

from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from psrk._api.budget.series import Floats
from psrk._engine.functions.backends import Source, evaluate
from psrk._engine.problem import Problem
from psrk._results.solution import Solution

#: An invariant this much smaller than its terms is zero but for cancellation.
_NEAR_ZERO = 1e-6
_NUDGE = 1e-4
_PROBES = 8


class Scale(NamedTuple):
    size: float  #: what a change is divided by
    is_absolute: bool  #: whether the invariant is near zero, so that `size` is that of its terms
    terms: float  #: its change for each relative change of the state
    wound_terms: float  #: the same at the span's end, from the components that keep growing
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
    problem: Problem, initial: dict[str, NDArray[Any]], orbit: Solution | None, growth: Any
) -> dict[str, Scale]:
    """The terms are sized on `orbit`. Over the whole span, the state moves on by `growth`."""
    scales = {}
    for name, source in problem.invariants.items():
        magnitude = float(np.abs(initial[name]).max())
        terms = wound = 0.0
        if orbit is not None:
            terms = _response(source, orbit, orbit.y * _NUDGE) / _NUDGE
            if np.any(grows := np.not_equal(growth, 0)) and growth is not None:
                share = _NUDGE * float(
                    (np.abs(orbit.y).max(axis=1)[grows] / np.abs(growth[grows])).min()
                )
                nudges = np.broadcast_to(growth[:, None] * share, orbit.y.shape)
                wound = _response(source, orbit, nudges) / share if share else 0.0
        is_absolute = magnitude <= _NEAR_ZERO * terms
        size = (terms or 1.0) if is_absolute else magnitude
        scales[name] = Scale(size, is_absolute, terms, wound, magnitude)
    return scales


def steady_growth(leg: Solution, span: float) -> NDArray[Any]:
    """How far each component goes over `span` if it grows steadily, as a winding angle does."""
    gain, elapsed = leg.y[:, -1] - leg.y[:, 0], np.abs(leg.t - leg.t[0])
    if leg.terminated or len(elapsed) < 100:
        return np.zeros(gain.shape)
    wobble = np.abs(leg.y - leg.y[:, :1] - gain[:, None] * (elapsed / elapsed[-1])).max(axis=1)
    return np.where(wobble < 0.1 * np.abs(gain), gain * (span / elapsed[-1]), 0)


def by_number(problem: Problem, values: list[float]) -> Floats:
    """One value for each invariant, repeated for each of its components."""
    counts = [int(np.prod(source.result.shape)) for source in problem.invariants.values()]
    return np.repeat(np.array(values, np.float64), counts)


def _response(source: Source, orbit: Solution, nudges: NDArray[Any]) -> float:
    """The invariant's largest change when points of the orbit are moved by about `nudges`."""
    largest = 0.0
    for probe, at in enumerate(np.linspace(0, len(orbit.t) - 1, _PROBES).astype(int)):
        t, y = orbit.t[at], orbit.y[:, at].copy()
        # Irregular factors, so that no symmetry of the invariant cancels them.
        factors = np.cos((probe + 1.0) * np.arange(1.0, len(y) + 1) ** 2 + probe)
        with np.errstate(all="ignore"), suppress(ArithmeticError, ValueError):  # off its domain
            change = np.abs(
                evaluate(source, t, y + factors * nudges[:, at]) - evaluate(source, t, y)
            )
            largest = max(largest, float(change[np.isfinite(change)].max(initial=0)))
    return largest
