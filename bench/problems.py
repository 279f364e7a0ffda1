"""The four problems, written once over a namespace of functions so that every peer gets them."""

import functools
import math
from collections.abc import Callable
from types import ModuleType
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

import psrk

Function = Callable[..., Any]

SITES = 32
SPIN, ENERGY, MOMENTUM = 0.9, 0.956, 2.8


class Problem(NamedTuple):
    name: str
    slope: Callable[[ModuleType], Function]  #: from sin, cos and exp to `f(t, y)`
    invariant: Function  #: `g(t, y)`, with NumPy
    y0: NDArray[np.float64]
    h: float  #: a typical step
    period: float  #: of the main motion, roughly
    native: psrk.System | None
    scale: Function | None = None  #: a `step_scale` that suits it

    @property
    def f(self) -> Function:
        return _with_numpy(self.slope)

    @property
    def smallest(self) -> float:
        """The size of its smaller components, by which a peer's absolute tolerance is scaled."""
        return min(float(abs(self.y0[self.y0.size // 2 :]).max()) or 1.0, 1.0)

    @property
    def key(self) -> str:
        return self.slope.__name__

    @property
    def is_lattice(self) -> bool:
        return self.slope is toda

    def members(self, count: int) -> NDArray[np.float64]:
        """Orbits near `y0`, of shape (count, dim)."""
        return self.y0 + np.random.default_rng(0).uniform(-1e-3, 1e-3, (count, self.y0.size))

    def nearby(self, count: int, spread: float) -> NDArray[np.float64]:
        """The same, each component moved by a share of itself."""
        return self.y0 * (
            1 + np.random.default_rng(0).uniform(-spread, spread, (count, self.y0.size))
        )


@functools.cache
def _with_numpy(slope: Callable[[ModuleType], Function]) -> Function:
    return slope(np)


def rigid_body(xp: ModuleType) -> Function:
    def f(t: Any, y: Any) -> Any:
        w1, w2, w3 = y
        return -w2 * w3, w1 * w3, w1 * w2 * (-1 / 3)

    return f


def pendulum(xp: ModuleType) -> Function:
    sin, cos = xp.sin, xp.cos

    def f(t: Any, y: Any) -> Any:
        x, p = y
        return p + cos(x) * (1 / 6), (p * (1 / 6) - 1) * sin(x)

    return f


def toda(xp: ModuleType) -> Function:
    def f(t: Any, y: Any) -> Any:
        x, p = y[:SITES], y[SITES:]
        bonds = xp.exp(xp.roll(x, 1, axis=0) - x)
        return xp.concatenate([p, bonds - xp.roll(bonds, -1, axis=0)])

    return f


def kerr(xp: ModuleType) -> Function:
    """A geodesic's motion in (r, θ), in Boyer and Lindquist's coordinates and in proper time."""
    sin, cos = xp.sin, xp.cos

    def f(t: Any, y: Any) -> Any:
        r, theta, p_r, p_theta = y
        s, c = sin(theta), cos(theta)
        over_sin, over_sigma = 1 / s, 1 / (r * r + SPIN * SPIN * c * c)
        delta = r * (r - 2) + SPIN * SPIN
        radial = ENERGY * r * r + (ENERGY * SPIN - MOMENTUM) * SPIN
        ratio = radial / delta
        polar = MOMENTUM * over_sin - SPIN * ENERGY * s
        twice_h = (
            delta * p_r * p_r + p_theta * p_theta - radial * ratio + polar * polar
        ) * over_sigma
        bend = polar * (MOMENTUM * over_sin * over_sin + SPIN * ENERGY) - twice_h * SPIN * SPIN * s
        pull = r * (twice_h + 2 * ENERGY * ratio) - (r - 1) * (p_r * p_r + ratio * ratio)
        return (
            delta * p_r * over_sigma,
            p_theta * over_sigma,
            pull * over_sigma,
            c * bend * over_sigma,
        )

    return f


def _kerr_energy(t: Any, y: Any) -> Any:
    r, theta, p_r, p_theta = y
    delta = r * (r - 2) + SPIN**2
    radial = ENERGY * (r**2 + SPIN**2) - SPIN * MOMENTUM
    polar = MOMENTUM / np.sin(theta) - SPIN * ENERGY * np.sin(theta)
    sigma = r**2 + (SPIN * np.cos(theta)) ** 2
    return (delta * p_r**2 + p_theta**2 - radial**2 / delta + polar**2) / (2 * sigma)


def _kerr_start(r: float = 13.0) -> NDArray[np.float64]:
    p_theta = r * math.sqrt(-1 - 2 * _kerr_energy(0, (r, math.pi / 2, 0, 0)))  # so that H = -1/2
    return np.array([r, math.pi / 2, 0, p_theta])


def _built_in(
    name: str, slope: Any, system: Any, invariant: str, h: float, period: float
) -> Problem:
    return Problem(name, slope, system.invariants[invariant], system.y0, h, period, system)


RIGID_BODY = _built_in("rigid body", rigid_body, psrk.systems.rigid_body(), "Q1", 1 / 128, 1.9)
PENDULUM = _built_in("pendulum", pendulum, psrk.systems.pendulum(), "H", 1 / 8, 9.0)
TODA = _built_in("Toda", toda, psrk.systems.toda(SITES), "H", 1 / 8, 3.1)
KERR = Problem("Kerr", kerr, _kerr_energy, _kerr_start(), 2.0, 200.0, None)
PROBLEMS = (RIGID_BODY, PENDULUM, TODA, KERR)
