"""Rooted trees: one at a time as `Tree`, and all of an order as the arrays of a `Forest`."""

from __future__ import annotations

import math
import numbers
from collections import Counter
from dataclasses import dataclass, field
from functools import cache
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from psrk._public import public

MAX_TREE_ORDER = 16  # 235,381 trees

Indices = NDArray[np.int64]


@public("psrk.analysis")
@dataclass(frozen=True, order=True, init=False, repr=False)
class Tree:
    """The rooted tree whose root carries `children`. ``Tree()`` is the single vertex."""

    order: int = field(init=False)
    """The number of vertices, |t|."""
    children: tuple[Tree, ...]

    def __init__(self, *children: Tree) -> None:
        for child in children:
            check_tree(child)
        object.__setattr__(self, "children", tuple(sorted(children)))
        object.__setattr__(self, "order", 1 + sum(child.order for child in children))

    @property
    def factorial(self) -> int:
        """t!, also called the density."""
        return self.order * math.prod(child.factorial for child in self.children)

    @property
    def symmetry(self) -> int:
        """σ(t), the order of the tree's symmetry group."""
        copies = Counter(self.children).items()
        return math.prod(math.factorial(n) * child.symmetry**n for child, n in copies)

    @property
    def labellings(self) -> int:
        """α(t), the number of labellings that increase away from the root."""
        return math.factorial(self.order) // (self.factorial * self.symmetry)

    def __str__(self) -> str:
        return f"[{' '.join(map(str, self.children))}]" if self.children else "•"

    def __repr__(self) -> str:
        return f"Tree({', '.join(map(repr, self.children))})"


def check_tree(tree: Any) -> None:
    if not isinstance(tree, Tree):
        raise TypeError(
            f"expected a Tree, such as Tree(Tree()) or one of rooted_trees(4), "
            f"got {type(tree).__name__}"
        )


def check_tree_order(order: Any) -> int:
    if not isinstance(order, numbers.Integral) or isinstance(order, bool):
        raise TypeError(f"the order of a tree must be an integer, got {order!r}")
    if not 1 <= int(order) <= MAX_TREE_ORDER:
        raise ValueError(f"the order of a tree must be from 1 to {MAX_TREE_ORDER}, got {order}")
    return int(order)


def rooted_trees(order: int) -> tuple[Tree, ...]:
    """All rooted trees with `order` vertices, from the bushy one to the tall one."""
    order = check_tree_order(order)
    grown = forest(order)
    return tuple(grown.tree(index) for index in grown.of_order(order).tolist())


class Forest(NamedTuple):
    """All trees up to some order, numbered by increasing order.

    Each is the tree `stock` with the tree `branch` grafted onto its root. The branch is the
    root's child of highest number, which makes the split unique.
    """

    starts: tuple[int, ...]  # trees of order n are starts[n] to starts[n + 1] - 1
    order: Indices
    stock: Indices
    branch: Indices
    copies: Indices  # of the branch among the root's children
    factorial: Indices
    symmetry: Indices

    def of_order(self, order: int) -> Indices:
        return np.arange(self.starts[order], self.starts[order + 1])

    def tree(self, index: int) -> Tree:
        if not index:
            return Tree()
        stock, branch = int(self.stock[index]), int(self.branch[index])
        return Tree(*_shared(self, stock).children, _shared(self, branch))


_small_trees: dict[int, Tree] = {}


def _shared(grown: Forest, index: int) -> Tree:
    """Subtrees recur, so the small ones are built once."""
    tree = _small_trees.get(index) or grown.tree(index)
    if tree.order <= 12:
        _small_trees[index] = tree
    return tree


def count(order: int) -> int:
    """The number of trees of an order."""
    starts = forest(order).starts
    return starts[order + 1] - starts[order]


@cache
def forest(order: int) -> Forest:
    if order == 1:
        return Forest((0, 0, 1), *(np.array([x]) for x in (1, -1, -1, 0, 1, 1)))
    old = forest(order - 1)
    grafts = []
    for branch_order in range(1, order):
        branches, stocks = old.of_order(branch_order), old.of_order(order - branch_order)
        i, j = np.nonzero(branches[:, None] >= old.branch[stocks])
        grafts.append((stocks[j], branches[i]))
    stock, branch = map(np.concatenate, zip(*grafts, strict=True))
    copies = np.where(old.branch[stock] == branch, old.copies[stock] + 1, 1)
    factorial = old.factorial[stock] // old.order[stock] * old.factorial[branch] * order
    symmetry = old.symmetry[stock] * old.symmetry[branch] * copies
    new = (np.full(len(stock), order), stock, branch, copies, factorial, symmetry)
    starts = (*old.starts, old.starts[-1] + len(stock))
    return Forest(starts, *map(np.concatenate, zip(old[1:], new, strict=True)))
