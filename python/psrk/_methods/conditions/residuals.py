"""Residuals of the conditions on trees and on pairs of trees, with their gradients, in batches."""

from __future__ import annotations

from collections.abc import Callable
from functools import cached_property
from typing import NamedTuple

import numpy as np

from psrk._methods.conditions.numbers import Objects
from psrk._methods.conditions.scheme import Scheme
from psrk._methods.conditions.tolerance import Floats
from psrk._methods.conditions.trees import MAX_TREE_ORDER, Forest, Indices, count, forest

_BATCH_FLOATS = 250_000  # small enough to stay in the cache


class Failures(NamedTuple):
    """The conditions that do not hold, the largest residual first."""

    trees: Indices  # one column for order conditions, two for pairs
    residuals: Floats
    miss: float  # the least error in the coefficients that could explain the first of them


class Residuals:
    """Derivative weights Φ(t), grown an order at a time, and the conditions on them."""

    def __init__(self, scheme: Scheme) -> None:
        self.scheme = scheme
        self._phi = scheme.constants([[1] * scheme.stages])  # a row for each tree
        self._a_phi = self._phi[:0]
        self._float_phi = np.ones((1, scheme.stages))
        self._float_a_phi = self._float_phi[:0]
        self._order = 1

    @property
    def forest(self) -> Forest:
        return forest(self._order)

    @property
    def _condition_cost(self) -> float:
        """The work of one residual and one tree's gradient, in multiply-adds."""
        scheme = self.scheme
        gradient = (scheme.stages + MAX_TREE_ORDER) ** 2 / 4 if scheme.tolerance.count else 0
        return scheme.stages + gradient / scheme.numbers.cost

    def can_reach(self, order: int) -> bool:
        scheme = self.scheme
        tree_cost = 3 * scheme.stages + self._condition_cost
        # Growing order by order spares building a huge forest only to refuse it.
        return order <= MAX_TREE_ORDER and all(
            scheme.is_affordable(count(n - 1) * scheme.product_size + count(n) * tree_cost)
            for n in range(self._order + 1, order + 1)
        )

    def phi(self, order: int) -> Objects:
        scheme, floats = self.scheme, self.scheme.numbers.floats
        while self._order < order:
            a_phi = scheme.apply(self._phi[len(self._a_phi) :])
            self._a_phi = np.concatenate([self._a_phi, a_phi])
            self._float_a_phi = np.concatenate([self._float_a_phi, floats(a_phi)])
            self._order += 1
            new = self.forest.of_order(self._order)
            stock, branch = self.forest.stock[new], self.forest.branch[new]
            phi = scheme.times(self._phi[stock], self._a_phi[branch])
            self._phi = np.concatenate([self._phi, phi])
            float_phi = self._float_phi[stock] * self._float_a_phi[branch]
            self._float_phi = np.concatenate([self._float_phi, float_phi])
        return self._phi[self.forest.of_order(order)]

    def of_trees(self, order: int) -> Objects:
        """b Φ(t) - 1/t! for each tree of the order, times t!."""
        scheme = self.scheme
        weights = scheme.dot(self.phi(order), scheme.b)
        factorials = self.forest.factorial[self.forest.of_order(order)].astype(object)
        return np.asarray(weights * factorials - scheme.constants([1]))

    def failing_trees(self, order: int) -> Failures:
        residuals = self.of_trees(order)
        return self._failures(self.forest.of_order(order)[:, None], residuals, self._tree_gradients)

    def can_pair(self, total: int, smallest: int) -> bool:
        if not self.can_reach(total - smallest):
            return False
        pairs = sum(count(k) * count(total - k) for k in range(smallest, total // 2 + 1))
        products = count(total // 2) * self.scheme.stages**2
        return self.scheme.is_affordable(2 * pairs * self._condition_cost + products)

    def failing_pairs(self, total: int, smallest: int) -> Failures:
        """Among Φ(t1) M Φ(t2) with |t1| + |t2| = total, and smallest <= |t1| <= |t2|."""
        scheme, pairs, residuals = self.scheme, [], []
        for k in range(smallest, total // 2 + 1):
            block = scheme.dot(scheme.dot(self.phi(k), self._m), self.phi(total - k).T)
            first, second = self.forest.of_order(k), self.forest.of_order(total - k)
            i, j = np.nonzero(first[:, None] <= second)
            pairs.append(np.column_stack([first[i], second[j]]))
            residuals.append(block[i, j])
        return self._failures(
            np.concatenate(pairs), np.concatenate(residuals), self._pair_gradients
        )

    @cached_property
    def _m(self) -> Objects:
        return self.scheme.m_matrix()

    def _failures(
        self, trees: Indices, residuals: Objects, gradients: Callable[[Indices], Floats]
    ) -> Failures:
        scheme = self.scheme
        bounds = np.zeros(len(trees))
        if scheme.tolerance.count:
            batch = _BATCH_FLOATS // (scheme.stages + MAX_TREE_ORDER) ** 2
            for start in range(0, len(trees), batch):
                part = slice(start, start + batch)
                bounds[part] = scheme.tolerance.bound(gradients(trees[part]))
        failing = np.flatnonzero(~scheme.vanish(residuals, bounds))
        floats = scheme.numbers.floats(residuals[failing])
        ranking = np.argsort(-np.abs(floats), kind="stable")
        trees, floats = trees[failing[ranking]], floats[ranking]
        if not len(trees):
            return Failures(trees, floats, 0.0)
        slope = float(np.abs(gradients(trees[:1])[0, scheme.is_nonzero]).sum())
        return Failures(trees, floats, abs(float(floats[0])) / slope if slope else np.inf)

    def _tree_gradients(self, trees: Indices) -> Floats:
        tree = trees[:, 0]
        by_b = self._float_phi[tree]
        by_a = self._pull_back(tree, np.broadcast_to(self.scheme.tableau.b, by_b.shape))
        gradients = np.hstack([by_a.reshape(len(tree), -1), by_b])
        return np.asarray(gradients * self.forest.factorial[tree, None])

    def _pair_gradients(self, pairs: Indices) -> Floats:
        a, b, _ = self.scheme.tableau.coefficients()
        m = self.scheme.numbers.floats(self._m)
        by_a, by_b = np.zeros((len(pairs), *a.shape)), np.zeros((len(pairs), len(b)))
        for one, other in (pairs.T, pairs.T[::-1]):
            u, v = self._float_phi[one], self._float_phi[other]
            by_a += self._pull_back(one, v @ m) + (b * u)[:, :, None] * v[:, None, :]
            by_b += u * (v @ a.T - (v @ b)[:, None])
        return np.hstack([by_a.reshape(len(pairs), -1), by_b])

    def _pull_back(self, trees: Indices, forms: Floats) -> Floats:
        """The gradient by A of form · Φ(tree), for each row: reverse-mode differentiation.

        Each edge of a tree adds the outer product of what is below it and what is above it.
        """
        grown = self.forest
        shape = (len(trees), int(grown.order[trees].max()), self.scheme.stages)
        below, above = np.zeros(shape), np.zeros(shape)
        row, edge = np.arange(len(trees)), np.zeros(len(trees), dtype=np.int64)
        while (has_edges := trees > 0).any():
            trees, row, edge = trees[has_edges], row[has_edges], edge[has_edges]
            forms = forms[has_edges]
            stock, branch = grown.stock[trees], grown.branch[trees]
            below[row, edge] = root = forms * self._float_phi[stock]
            above[row, edge] = self._float_phi[branch]
            trees, row = np.concatenate([stock, branch]), np.concatenate([row, row])
            forms = np.vstack([forms * self._float_a_phi[branch], root @ self.scheme.tableau.a])
            edge = np.concatenate([edge + 1, edge + grown.order[stock]])
        return below.transpose(0, 2, 1) @ above
