"""Plots of a method and of trees. Each draws on `ax`, or on new axes, and returns them."""

from __future__ import annotations

import math
from collections.abc import Iterable
from itertools import pairwise
from typing import TYPE_CHECKING, Any

import numpy as np

from psrk import _methods
from psrk._extras import require
from psrk._methods import Tableau
from psrk._methods.conditions.trees import Tree, check_tree, rooted_trees
from psrk.analysis._stability import StabilityFunction, stability_function

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MAX_TREES = 300
_GRID = 500

Point = tuple[float, float]


def _axes(ax: Axes | None) -> Axes:
    if ax is None:
        _, ax = require("matplotlib.pyplot", "Plotting").subplots(layout="constrained")
    return ax


def plot_staircase(method: str | Tableau, ax: Axes | None = None) -> Axes:
    """The quadrature staircase: each weight is a riser at its node, hollow if it is negative."""
    tableau = _methods.method(method)
    ax = _axes(ax)
    heights = np.concatenate([[0.0], np.cumsum(tableau.b)])
    ax.plot([0, 1], [0, 1], color="0.8", linewidth=0.8)  # what the exact integral would give
    ax.plot(np.repeat(tableau.c, 2), np.repeat(heights, 2)[1:-1], "k:", linewidth=1)
    riser: dict[str, Any] = {"solid_capstyle": "butt"}
    for node, (low, high) in zip(tableau.c, pairwise(heights), strict=True):
        ax.plot([node, node], [low, high], color="C0", linewidth=4.5, **riser)
        if high < low:
            ax.plot([node, node], [low, high], color="white", linewidth=2.2, **riser)
    ax.set(xlabel="node $c_i$", ylabel="cumulative weight")
    ax.set_title(tableau.name or "", parse_math=False)
    return ax


def plot_stability_region(method: str | Tableau, ax: Axes | None = None) -> Axes:
    """The region |R(z)| <= 1, with its stretch of the imaginary axis marked."""
    tableau = _methods.method(method)
    r = stability_function(tableau)
    ax = _axes(ax)
    left, right, top = _window(r)
    x, y = np.linspace(left, right, _GRID), np.linspace(-top, top, _GRID)
    with np.errstate(all="ignore"):
        size = np.nan_to_num(np.abs(r(x + 1j * y[:, None])), nan=2.0).clip(max=2.0)
    ax.contourf(x, y, size, levels=[-1, 1], colors="C0", alpha=0.3)
    if size.min() < 1 < size.max():
        ax.contour(x, y, size, levels=[1], colors="C0", linewidths=1.2)
    ax.axhline(0, color="0.6", linewidth=0.6)
    ax.axvline(0, color="0.6", linewidth=0.6)
    reach = min(r.imaginary_limit, top)
    label = f"imaginary-axis limit {r.imaginary_limit:.4g}"
    ax.plot([0, 0], [-reach, reach], color="C3", linewidth=2, label=label)
    ax.legend(loc="lower right", fontsize="small")
    ax.set(xlabel="Re $z$", ylabel="Im $z$", aspect="equal", xlim=(left, right), ylim=(-top, top))
    ax.set_title(tableau.name or "", parse_math=False)
    return ax


def _window(r: StabilityFunction) -> tuple[float, float, float]:
    """Left, right and top of a box round the curve |R| = 1, but not round far-off islands."""
    polynomial = np.polynomial.Polynomial
    p, q = polynomial(r.numerator), polynomial(r.denominator)
    with np.errstate(all="ignore"):
        turns = np.exp(1j * np.linspace(0, 3, 16))
        curve = np.concatenate([[0], *((p - turn * q).trim(1e-200).roots() for turn in turns)])
    curve = curve[np.abs(curve) <= 2 * max(2.0, np.median(np.abs(curve)))]
    margin = 0.1 * max(2.0, np.abs(curve).max())
    left, right = min(curve.real.min(), -1), max(curve.real.max(), 0)
    top = max(np.abs(curve.imag).max(), (right - left) / 4)
    spare = max(0, 2 * top - (right - left)) / 2
    return left - margin - spare, right + margin + spare, top + margin


def plot_trees(trees: int | Tree | Iterable[Tree], ax: Axes | None = None) -> Axes:
    """Draw some trees, or all those of an order, each above its factorial and symmetry."""
    if isinstance(trees, Tree):
        trees = [trees]
    shown = list(trees if isinstance(trees, Iterable) else rooted_trees(trees))
    for tree in shown:
        check_tree(tree)
    if not 1 <= len(shown) <= _MAX_TREES:
        raise ValueError(f"one plot takes from 1 to {_MAX_TREES} trees, got {len(shown)}")
    ax = _axes(ax)
    drawings = [_edges(tree, (0.0, 0.0)) for tree in shown]
    width = max(3, max(map(_leaves, shown)) + 1)
    height = max((y for edges in drawings for _, (_, y) in edges), default=0) + 2.5
    columns = math.ceil(math.sqrt(1.4 * len(shown) * height / width))
    size = min(1.0, 30 / (min(columns, len(shown)) * width))
    for n, (tree, edges) in enumerate(zip(shown, drawings, strict=True)):
        root = np.array([n % columns * width, -(n // columns) * height])
        points = [p for edge in edges for p in (*edge, (np.nan, np.nan))] or [(0.0, 0.0)]
        ax.plot(*(root + points).T, "o-", color="C0", markersize=5 * size, linewidth=1.5 * size)
        label = f"t! = {tree.factorial}\nσ = {tree.symmetry}"
        ax.text(root[0], root[1] - 0.4, label, ha="center", va="top", fontsize=8 * size)
        ax.update_datalim([root + corner for corner in ((-width / 2, -1.5), (width / 2, 0))])
    ax.autoscale_view()
    ax.set_aspect("equal")
    ax.set_axis_off()
    return ax


def _leaves(tree: Tree) -> int:
    return sum(map(_leaves, tree.children)) or 1


def _edges(tree: Tree, root: Point) -> list[tuple[Point, Point]]:
    """Each subtree stands in a strip as wide as it has leaves."""
    edges, x = [], root[0] - _leaves(tree) / 2
    for child in tree.children:
        top = (x + _leaves(child) / 2, root[1] + 1)
        edges += [(root, top), *_edges(child, top)]
        x += _leaves(child)
    return edges
