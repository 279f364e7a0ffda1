"""The periodic Toda lattice."""

from functools import partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

from psrk import _core
from psrk._arguments import whole_number
from psrk._engine.functions.built_in import Batched, BuiltIn, note_origin
from psrk._engine.system import Function, System
from psrk._public import public

_MOST_SITES_WITH_LAX = 128


@public("psrk.systems")
def toda(n: int = 32, *, lax: bool | None = None) -> System:
    """Toda's ring of `n` particles: H = Σ p²/2 + U(x_k - x_(k-1)), with U(r) = exp(-r) + r - 1.

    The state is (x_1..x_n, p_1..p_n), and `y0` is at rest but for p_n = 1. The invariants are
    "H", the momentum "P", and "lax", the sorted eigenvalues of Flaschka's Lax matrix. Those cost
    about fifteen steps at n = 32 and grow as n², so by default they are there only up to
    n = 128; `lax` decides otherwise.
    """
    n = whole_number(n, "n, the number of particles,", 2)

    def native(formula: Function, kernel: str, shape: tuple[int, ...] = ()) -> BuiltIn:
        # Its own sites fill the vectors, so an ensemble gains nothing from lanes.
        return BuiltIn(formula, 2 * n, kernel, (n,), shape=shape, gains_from_lanes=False)

    invariants: dict[str, Function] = {
        "H": native(_energy, "toda.energy"),
        "P": native(_momentum, "toda.momentum"),
    }
    if n <= _MOST_SITES_WITH_LAX if lax is None else lax:
        invariants["lax"] = Batched(_lax_eigenvalues)
    y0 = np.zeros(2 * n)
    y0[-1] = 1
    names = [f"{letter}{k}" for letter in "xp" for k in range(1, n + 1)]
    system = System(native(_slope, "toda", (2 * n,)), invariants, names=names, y0=y0, name="toda")
    note_origin(system, partial(toda, lax="lax" in invariants), n)
    return system


def _slope(t: Any, y: Any) -> Any:
    n = len(y) // 2
    x, p = y[:n], y[n:]
    bonds = np.exp(np.roll(x, 1) - x)
    return np.concatenate([p, bonds - np.roll(bonds, -1)])


def _energy(t: Any, y: Any) -> Any:
    n = len(y) // 2
    x, p = y[:n], y[n:]
    return np.sum(p * p / 2 + (np.exp(np.roll(x, 1) - x) - 1))  # the terms r cancel on a ring


def _momentum(t: Any, y: Any) -> Any:
    return np.sum(y[len(y) // 2 :])


def _lax_eigenvalues(times: Any, states: NDArray[Any]) -> NDArray[np.float64]:
    if states.dtype.kind == "c":
        raise TypeError("the Lax eigenvalues need a real state; use toda(n, lax=False)")
    n = states.shape[1] // 2
    x, p = states[:, :n], states[:, n:]
    with np.errstate(over="ignore", invalid="ignore"):
        bonds = np.exp((np.roll(x, 1, axis=1) - x) / 2).astype(np.float64) / 2
        diagonals = np.roll(p, 1, axis=1).astype(np.float64) / -2
        largest = np.maximum(bonds, np.abs(diagonals)).max(axis=1, keepdims=True)
        exponents = np.frexp(largest)[1]
        finite = np.isfinite(largest)
        scaled = (np.where(finite, np.ldexp(part, -exponents), 0) for part in (diagonals, bonds))
        eigenvalues = np.ldexp(np.sort(_core.ring_eigenvalues(*scaled), axis=1), exponents)
    return np.where(finite, eigenvalues, np.nan)
