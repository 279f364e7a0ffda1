"""The figure of a solution: its components, and each invariant's deviation."""

from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from psrk._extras import require
from psrk._results.solution import EnsembleSolution, Invariant, Solution

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_MOST_COMPONENTS = 10  # as lines, one colour each; more make an image
_MOST_MEMBERS = 20
_MOST_CURVES = 64  # of one invariant
_MOST_POINTS = 20_000  # on one curve
_MOST_PIXELS = 1000  # along one side of an image
_LARGEST = 1e300  # beyond it, the axes' own arithmetic overflows


def plot_solution(solution: Solution) -> "Figure":
    pyplot = require("matplotlib.pyplot", "Plotting")
    panels = 1 + len(solution.invariants)
    figure, grid = pyplot.subplots(
        panels,
        squeeze=False,
        sharex=True,
        figsize=(8, 1.4 + 2 * panels),
        height_ratios=[1.4] + [1] * (panels - 1),
        layout="constrained",
    )
    top, *others = grid[:, 0]
    title = f"{solution._stepping}: {solution._headline()}"
    figure.suptitle(title, fontsize="medium", parse_math=False)
    t = solution.t.astype(float)
    shown: Any = None  # as an index, it gives one trajectory a member axis
    notes = []
    if isinstance(solution, EnsembleSolution):
        shown = _spread(len(solution.ok), _MOST_MEMBERS)
        if len(shown) < len(solution.ok):
            notes.append(f"{len(shown)} of the members")
    _draw_state(top, t, solution.y[shown], solution.names, notes)
    for ax, (name, invariant) in zip(others, solution.invariants.items(), strict=True):
        _draw_invariant(ax, t, name, invariant, shown)
    grid[-1, 0].set_xlabel("t")
    return figure  # type: ignore[no-any-return]


def _draw_state(
    ax: "Axes", t: NDArray[Any], y: NDArray[Any], names: tuple[str, ...] | None, notes: list[str]
) -> None:
    """`y` has the shape (members, dim, samples)."""
    members, dim, samples = y.shape
    is_complex = y.dtype.kind == "c"
    if samples == 0:
        notes.append("no samples were kept")
    elif dim > _MOST_COMPONENTS and members == 1 and t[0] != t[-1]:
        _draw_image(ax, t, y[0], names)
    else:
        components = _spread(dim, _MOST_COMPONENTS)
        if len(components) < dim:
            notes.append(f"{len(components)} of {dim:,} components")
        if is_complex:
            notes.append("real parts solid, imaginary parts dashed")
        keys = []
        for colour, i in enumerate(components):
            style = {"color": f"C{colour}", "alpha": 1 if members == 1 else 0.5}
            keys.append(_draw_curves(ax, t, y[:, i].real, **style)[0])
            if is_complex:
                _draw_curves(ax, t, y[:, i].imag, linestyle="--", **style)
        labels = [names[i] if names else f"y[{i}]" for i in components]
        legend = ax.legend(keys, labels, loc="upper left", bbox_to_anchor=(1, 1), fontsize="small")
        for text in legend.get_texts():
            text.set_parse_math(False)
        ax.set_ylabel("y")
    ax.set_title("; ".join(notes), loc="right", fontsize="small")


def _draw_image(
    ax: "Axes", t: NDArray[Any], y: NDArray[Any], names: tuple[str, ...] | None
) -> None:
    rows, columns = _spread(len(y), _MOST_PIXELS), _spread(len(t), _MOST_PIXELS)
    pixels = y[np.ix_(rows, columns)]
    is_complex = y.dtype.kind == "c"
    mesh = ax.pcolormesh(
        t[columns], rows, _drawable(np.abs(pixels) if is_complex else pixels), rasterized=True
    )
    ax.figure.colorbar(mesh, ax=ax, label="|y|" if is_complex else "y", pad=0.02)
    ticks = _spread(len(y), 7)
    ax.set_yticks(ticks, [names[i] if names else str(i) for i in ticks], parse_math=False)
    ax.set_ylabel("component")


def _draw_invariant(
    ax: "Axes", t: NDArray[Any], name: str, invariant: Invariant, members: Any
) -> None:
    ax.set_title(f"{name}: {invariant._summary()}", loc="right", fontsize="small", parse_math=False)
    ax.set_ylabel(f"change of {name}", parse_math=False)
    if len(t) == 0:
        return
    values = invariant.values[members].reshape(-1, len(t))
    with np.errstate(all="ignore"):  # a run that blew up has infinities
        # The curves that stray the most; NaN sorts last, and so is among them.
        strays = np.asarray(invariant.max_deviation)[members].ravel()
        values = values[np.sort(np.argsort(strays, kind="stable")[-_MOST_CURVES:])]
        change = values - values[:, :1]
    style = {"color": "C0", "alpha": 1 if len(change) == 1 else 0.5}
    _draw_curves(ax, t, change.real, **style)
    if change.dtype.kind == "c":
        _draw_curves(ax, t, change.imag, linestyle="--", **style)
    elif np.ndim(invariant.drift) == 0 and np.isfinite([invariant.drift, change.sum()]).all():
        trend = change.mean() + invariant.drift * (t[[0, -1]] - t.mean())
        ax.plot(t[[0, -1]], _drawable(trend), color="C3", linewidth=1.2, label="drift")
        ax.legend(loc="upper left", bbox_to_anchor=(1, 1), fontsize="small")


def _draw_curves(ax: "Axes", t: NDArray[Any], curves: NDArray[Any], **style: Any) -> list[Any]:
    marker = "." if len(t) <= 20 else None
    lines = []
    for curve in curves:
        kept = _extremes(curve)
        lines += ax.plot(t[kept], _drawable(curve[kept]), linewidth=0.8, marker=marker, **style)
    return lines


def _extremes(curve: NDArray[Any]) -> Any:
    """The points to draw: all, or the ends and each stretch's lowest and highest, as all look."""
    if len(curve) <= _MOST_POINTS:
        return slice(None)
    width = -(-2 * len(curve) // _MOST_POINTS)
    whole = len(curve) // width * width
    stretches, starts = curve[:whole].reshape(-1, width), np.arange(0, whole, width)
    peaks = [starts + stretches.argmin(axis=1), starts + stretches.argmax(axis=1)]
    return np.unique(np.concatenate([[0], *peaks, np.arange(whole - 1, len(curve))]))


def _spread(count: int, most: int) -> NDArray[np.intp]:
    """At most `most` of the indices below `count`, evenly spread."""
    return np.linspace(0, count - 1, min(count, most)).round().astype(np.intp)


def _drawable(values: NDArray[Any]) -> NDArray[np.float64]:
    return np.where(np.abs(values) < _LARGEST, values, np.nan).astype(np.float64)
