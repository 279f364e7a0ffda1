"""A length for tangent vectors that does not depend on the units of the components."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from psrk._api.chaos.variational import Linearisation

_POINTS = 8


def component_scales(
    linear: Linearisation, times: NDArray[Any], states: NDArray[Any], span: float
) -> NDArray[np.float64]:
    """What a change of each real component is divided by, from points of the orbit, a row each.

    A component starts with its own size. That is then raised until no change of one scale in
    another component moves it faster than the system's own rate, which also gives a scale to what
    stays at zero.
    """
    times, states = times.astype(float), states.astype(float)
    pull = _mean_jacobian(linear, times, states)
    rate = max(float(abs(np.linalg.eigvals(pull)).max()), 1 / span if span else 0) or 1.0
    pull /= rate
    scales = _raised(abs(states).max(axis=0), pull)
    while not scales.all():
        first = int(scales.argmin())
        feeds = (pull[:, first] > 0) & (scales > 0)
        scales[first] = (scales[feeds] / pull[feeds, first]).min() if feeds.any() else 1.0
        scales = _raised(scales, pull)
    if linear.y0.dtype.kind == "c":  # the two parts have one unit
        return np.maximum(scales[::2], scales[1::2]).repeat(2)
    return scales


def _mean_jacobian(
    linear: Linearisation, times: NDArray[Any], states: NDArray[Any]
) -> NDArray[np.float64]:
    """Of the entries' magnitudes."""
    size, equations = states.shape[1], linear.equations(1)
    chosen = np.unique(np.linspace(0, len(times) - 1, _POINTS).astype(int))
    total = np.zeros((size, size))
    for k in chosen:
        for j, unit in enumerate(np.eye(size)):
            column = equations(times[k], np.concatenate([states[k], unit]))[size:]
            total[:, j] += np.nan_to_num(abs(column), posinf=0)
    return total / len(chosen)


def _raised(scales: NDArray[np.float64], pull: NDArray[np.float64]) -> NDArray[np.float64]:
    for _ in range(len(scales)):
        raised = np.maximum(scales, (pull * scales).max(axis=1))
        if (raised <= scales * (1 + 1e-12)).all():
            break
        scales = raised
    return scales
