"""The picture of a Poincaré section."""

from collections.abc import Callable
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from psrk._arguments import describe, numbers
from psrk._results.drawing import axes_for

if TYPE_CHECKING:
    from matplotlib.figure import Figure

Coordinate = int | str | Callable[[NDArray[Any]], ArrayLike]
Names = tuple[str, ...] | None

_COLOURS = 10


def plot_section(
    orbits: list[NDArray[Any]],
    names: Names,
    x: Coordinate | None,
    y: Coordinate | None,
    ax: Any,
    style: dict[str, Any],
) -> "Figure":
    states = np.concatenate(orbits, axis=1)
    if (x is None) != (y is None):
        raise TypeError("give both x and y, or neither")
    if x is None or y is None:
        axes = _default_axes(states, orbits, names)
    else:
        axes = [_axis(states, names, x), _axis(states, names, y)]
    (x_label, x_values), (y_label, y_values) = axes
    if not {"c", "color"} & style.keys():
        colours = np.repeat(np.arange(len(orbits)) % _COLOURS, [o.shape[1] for o in orbits])
        style = {"c": colours, "cmap": "tab10", "vmin": -0.5, "vmax": _COLOURS - 0.5, **style}
    size = np.clip(20_000 / max(states.shape[1], 1), 0.5, 9)
    figure, ax = axes_for(ax)
    ax.scatter(x_values, y_values, **{"s": size, "linewidths": 0, "rasterized": True, **style})
    ax.set(xlabel=x_label, ylabel=y_label)
    return figure


def _label(names: Names, index: int) -> str:
    return f"y[{index}]" if names is None else names[index]


def _axis(states: NDArray[Any], names: Names, coordinate: Any) -> tuple[str, NDArray[Any]]:
    dim, count = states.shape
    if callable(coordinate):
        label = getattr(coordinate, "__name__", "").replace("<lambda>", "")
        values = numbers(coordinate(states.copy()), "the result of a coordinate's function")
    else:
        index = names.index(coordinate) if names and coordinate in names else coordinate
        if not isinstance(index, int | np.integer) or not -dim <= index < dim:
            named = f", one of the names {describe(names)}" if names else ""
            raise ValueError(
                f"a coordinate must be an index below {dim}{named} or a function of the states, "
                f"got {describe(coordinate)}"
            )
        label, values = _label(names, int(index)), states[index]
    if values.shape != (count,) or values.dtype.kind == "c":
        raise ValueError(
            f"a coordinate must give a real number for each of {count} points, got {values.dtype} "
            f"of shape {values.shape}; pass a function such as lambda y: y[0].real"
        )
    return label, values


def _default_axes(
    states: NDArray[Any], orbits: list[NDArray[Any]], names: Names
) -> list[tuple[str, NDArray[Any]]]:
    dim = len(states)
    if states.dtype.kind == "c":
        rows = [part for row in states for part in (row.real, row.imag)]
        labels = [f"{part} {_label(names, i)}" for i in range(dim) for part in ("Re", "Im")]
        pairs = [(2 * i, 2 * i + 1) for i in range(dim)]
    elif dim == 1:
        counts = np.concatenate([np.arange(orbit.shape[1]) for orbit in orbits])
        return [("point", counts), _axis(states, names, 0)]
    else:
        rows, labels = list(states), [_label(names, i) for i in range(dim)]
        pairs = [] if dim % 2 else [(i, i + dim // 2) for i in range(dim // 2)]
    spreads = np.array([np.ptp(row) if row.size else 0 for row in rows])
    free = spreads > 1e-9 * spreads.max()
    free_first = tuple(np.argsort(~free, kind="stable")[:2])
    pair = next((pair for pair in pairs if free[list(pair)].all()), free_first)
    return [(labels[i], rows[i]) for i in sorted(pair)]
