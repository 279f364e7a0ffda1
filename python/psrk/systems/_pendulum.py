"""The non-separable pendulum."""

import math
from typing import Any

import numpy as np

from psrk._engine.functions.built_in import BuiltIn, note_origin
from psrk._engine.system import System
from psrk._public import public


@public("psrk.systems")
def pendulum() -> System:
    """The pendulum H = p²/2 - (1 - p/6) cos x of Hairer, Nørsett and Wanner.

    The state is (x, p), the invariant is "H", and `y0` lies on H = 0.8.
    """
    system = System(
        BuiltIn(_slope, 2, "pendulum", shape=(2,)),
        {"H": BuiltIn(_energy, 2, "pendulum.energy")},
        names=("x", "p"),
        y0=(math.acos(-0.8), 0),
        name="pendulum",
    )
    note_origin(system, pendulum)
    return system


def _slope(t: Any, y: Any) -> Any:
    x, p = y
    return np.array([p + np.cos(x) / 6, (p / 6 - 1) * np.sin(x)])


def _energy(t: Any, y: Any) -> Any:
    x, p = y
    return p * p / 2 + (p / 6 - 1) * np.cos(x)
