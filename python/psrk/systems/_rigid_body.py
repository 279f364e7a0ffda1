"""The free rigid body, and its exact solution."""

from functools import partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from psrk._arguments import numbers, real_array
from psrk._engine.functions.built_in import BuiltIn, note_origin
from psrk._engine.system import System
from psrk._public import public

Triple = tuple[float, ...]


@public("psrk.systems")
class RigidBody(System):
    """Euler's equations for the angular velocity; see `rigid_body`."""

    def __init__(self, inertia: ArrayLike = (1, 2, 3)) -> None:
        moments = _triple(inertia, "inertia", np.float64)
        if (moments <= 0).any():
            raise ValueError(f"the moments of inertia must be positive, got {moments.tolist()}")
        self.inertia: Triple = tuple(moments.tolist())
        super().__init__(
            BuiltIn(partial(_slope, self.inertia), 3, "rigid_body", self.inertia, shape=(3,)),
            {
                name: BuiltIn(partial(_quadratic, weights), 3, "rigid_body.quadratic", weights)
                for name, weights in zip(("Q1", "Q2"), _cylinders(*self.inertia), strict=True)
            },
            names=("w1", "w2", "w3"),
            y0=(12, 0, 7),
            name="rigid_body",
        )
        note_origin(self, rigid_body, self.inertia)

    def exact(self, t: ArrayLike, y0: ArrayLike | None = None) -> NDArray[np.float64]:
        """Jacobi's solution at the times `t`, from `y0` at time 0. Its shape is (3, *t.shape)."""
        times = real_array(t, "t", numbers(t, "t").ndim, "times", np.longdouble)
        start = _triple(self.y0 if y0 is None else y0, "y0", np.longdouble)
        moments = np.array(self.inertia, np.longdouble)
        k = (np.roll(moments, -1) - np.roll(moments, 1)) / moments
        w = np.multiply.outer(start, np.ones_like(times))
        if not (k * np.roll(start, 1) * np.roll(start, -1)).any():
            return np.asarray(w, np.float64)

        # The middle axis b follows sn, the axis c that never changes sign dn, and the other cn.
        a, b, c = np.argsort(moments)
        if abs(k[c]) * start[a] ** 2 > abs(k[a]) * start[c] ** 2 or k[a] == 0:
            a, c = c, a
        size_a = np.sqrt(start[a] ** 2 - k[a] / k[b] * start[b] ** 2)
        size_b = np.sqrt(-k[b] / k[a]) * size_a
        size_c = np.copysign(np.sqrt(start[c] ** 2 - k[c] / k[b] * start[b] ** 2), start[c])
        m_complement = max((start[c] ** 2 - k[c] / k[a] * start[a] ** 2) / size_c**2, 0)
        m = 1 - m_complement
        sn, cn, dn = _jacobi(k[b] * size_a * size_c / size_b * times, m_complement)
        # The addition theorem shifts the phase to the start.
        sn0, cn0, dn0 = start[b] / size_b, start[a] / size_a, start[c] / size_c
        denominator = dn**2 + m * (sn * cn0) ** 2
        w[a] = size_a * (cn * cn0 - sn * sn0 * dn * dn0) / denominator
        w[b] = size_b * (sn * cn0 * dn0 + sn0 * cn * dn) / denominator
        w[c] = size_c * (dn * dn0 - m * sn * sn0 * cn * cn0) / denominator
        return np.asarray(w, np.float64)


@public("psrk.systems")
def rigid_body(inertia: ArrayLike = (1, 2, 3)) -> RigidBody:
    """A free rigid body with these principal moments of inertia.

    The state is the angular velocity (w1, w2, w3), and `y0` is (12, 0, 7). The invariants "Q1" and
    "Q2" are the combinations of energy and squared angular momentum that lack w3 and w1: by default
    w1² + w2² and w2² + 3 w3². `exact(t, y0)` is the solution in elliptic functions.
    """
    return RigidBody(inertia)


def _triple(value: Any, label: str, dtype: Any) -> NDArray[Any]:
    array = real_array(value, label, 1, "three numbers", dtype)
    if array.size != 3:
        raise ValueError(f"{label} must be three numbers, got {array.size}")
    return array


def _slope(inertia: Triple, t: Any, y: Any) -> Any:
    i1, i2, i3 = inertia
    w1, w2, w3 = y
    return np.array([w2 * w3 * (i2 - i3) / i1, w3 * w1 * (i3 - i1) / i2, w1 * w2 * (i1 - i2) / i3])


def _quadratic(weights: Triple, t: Any, y: Any) -> Any:
    return sum(weight * y[i] * y[i] for i, weight in enumerate(weights) if weight != 0)


def _cylinders(i1: float, i2: float, i3: float) -> tuple[Triple, Triple]:
    """The weights of w1², w2² and w3² in Q1 and in Q2."""
    if i1 == i3:  # the two would coincide
        return (0.0, 1.0, 0.0), (1.0, 0.0, 1.0)
    first = (1.0, i2 * (i3 - i2) / (i1 * (i3 - i1)), 0.0)
    if i1 == i2:
        return first, (0.0, 0.0, 1.0)
    return first, (0.0, 1.0, i3 * (i3 - i1) / (i2 * (i2 - i1)))


def _jacobi(u: NDArray[Any], m_complement: Any) -> tuple[NDArray[Any], ...]:
    """sn, cn and dn by Gauss's arithmetic-geometric mean.

    SciPy's are in double precision, which would lose the phase over a long run.
    """
    if m_complement == 0:
        sech = 2 * np.exp(-abs(u)) / (1 + np.exp(-2 * abs(u)))
        return np.tanh(u), sech, sech
    mean, geometric = np.longdouble(1), np.sqrt(m_complement)
    ratios = []
    for _ in range(16):  # the digits double each time
        ratios.append((mean - geometric) / (mean + geometric))
        mean, geometric = (mean + geometric) / 2, np.sqrt(mean * geometric)
    amplitude = 2 ** len(ratios) * mean * u
    for ratio in reversed(ratios):
        amplitude = (amplitude + np.arcsin(ratio * np.sin(amplitude))) / 2
    cn = np.cos(amplitude)
    return np.sin(amplitude), cn, np.sqrt(m_complement + (1 - m_complement) * cn**2)
