"""How the time of a terminal event moves from one orbit to its neighbours."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from psrk._engine.functions.backends import Traced
from psrk._engine.tangents import Surfaces, delays

#: Parts of a step, over which to look for a jump of the event's function.
_REACHES = (1e-9, 1e-6, 1e-3)


def event_delays(
    rhs: Traced, event: Traced, state: NDArray[Any], t: Any, step: Any, args: NDArray[Any]
) -> tuple[NDArray[Any], NDArray[Any]]:
    """The change of the event's time along each tangent vector, and the orbit's slope there."""
    size, args = rhs.result.reals, args.astype(float)
    point = np.append(state[:size], t).astype(float)
    slopes, _ = Surfaces(rhs, args.size).read(point, args)
    vectors = state[size:].reshape(-1, size)
    normal = _normal(Surfaces(event, args.size), point, step * np.append(slopes, 1), args)
    return delays(normal, slopes, vectors), slopes


def _normal(
    surfaces: Surfaces, point: NDArray[Any], step: NDArray[Any], args: NDArray[Any]
) -> NDArray[Any]:
    """Of the surface at which the run ended. A condition, or any function that jumps across zero,
    has that of the switch that makes it do so.
    """
    smooth = surfaces.normal(None, point, args)
    if not surfaces.may_jump:
        return smooth
    for reach in _REACHES:
        move = reach * step.astype(float)
        (before, first), (after, second) = (surfaces.read(point + x, args) for x in (-move, move))
        change, expected = (after - before)[0], 2 * smooth[: point.size] @ move
        if not change:
            continue
        switched = np.flatnonzero(first != second)
        if abs(change) <= 1e3 * abs(expected) or (expected and not switched.size):
            return smooth
        if switched.size:
            return surfaces.normal(int(switched[0]), point, args)
        return np.eye(1, smooth.size, point.size - 1).ravel()  # nothing moves its time
    return smooth
