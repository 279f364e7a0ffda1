"""Bounds on the two orders that need no long lists of trees."""

from __future__ import annotations

from fractions import Fraction
from itertools import islice

import numpy as np

from psrk._methods.conditions.trees import MAX_TREE_ORDER, forest
from psrk._methods.conditions.uncertain import Algebra, Vector


def highest_order(algebra: Algebra) -> int:
    """An upper bound on p, from the stages and from the quadrature conditions B(n)."""
    tableau = algebra.scheme.tableau
    limit = tableau.stages * (1 if tableau.is_explicit else 2)
    for n, p in enumerate(islice(algebra.legendre(), limit)):
        if not ((algebra.b * p).sum() - int(n == 0)).vanishes():
            return n
    return limit


def assured_order(algebra: Algebra, quadrature_order: int) -> int:
    """A lower bound on p by Butcher's theorem, from the simplifying assumptions C and D."""
    s = algebra.scheme.stages
    p = list(islice(algebra.legendre(), min(s, quadrature_order) + 1))
    c_order = d_order = 0
    for n in range(len(p) - 1):
        integral = (p[n + 1] - p[n - 1]) * Fraction(1, 4 * n + 2) if n else algebra.c
        if c_order == n and (algebra.a(p[n]) - integral).vanishes():
            c_order += 1
        rest = algebra.b * (integral - int(n == 0))
        if d_order == n and (algebra.a(algebra.b * p[n], transposed=True) + rest).vanishes():
            d_order += 1
    return min(quadrature_order, c_order + d_order + 1, 2 * c_order + 2)


def order_of_d(algebra: Algebra) -> int:
    """The largest m, within the limit on work, such that M Φ(t) = 0 whenever |t| <= m.

    Every pair with so small a tree in it then holds, so q >= 2m + 1.
    """
    phi: list[Vector] = []
    a_phi: dict[int, Vector] = {}
    for order in range(1, MAX_TREE_ORDER):
        grown = forest(order)
        if order > 1 and not algebra.scheme.is_affordable(
            4 * len(grown.order) * algebra.product_cost
        ):
            break
        for tree in grown.of_order(order):
            stock, branch = grown.stock[tree], grown.branch[tree]
            if tree and branch not in a_phi:
                a_phi[branch] = algebra.a(phi[branch])
            phi.append(phi[stock] * a_phi[branch] if tree else algebra.one)
            if not algebra.m(phi[-1]).vanishes():
                return order - 1
    return order - 1


def breaks_on_polynomials(algebra: Algebra, total: int) -> bool:
    """Whether D(u, v) fails for polynomials of c that stand for trees of this total order."""
    p = list(islice(algebra.legendre(), total - 1))
    return not all((p[-1 - n] * algebra.m(p[n])).sum().vanishes() for n in range(total // 2))


def is_symplectic(algebra: Algebra) -> bool:
    """Whether M vanishes once the stages that always coincide are merged."""
    groups = _coinciding_stages(algebra)
    for group in groups:
        column = algebra.m(algebra.vector(group.astype(int).tolist()))
        if not all(column[other].sum().vanishes() for other in groups):
            return False
    return True


def _coinciding_stages(algebra: Algebra) -> list[np.ndarray]:
    """Masks of the coarsest groups in which all stages draw equally on every group."""
    scheme, s = algebra.scheme, algebra.scheme.stages
    errors = scheme.tolerance.of_entries[:-s].reshape(s, s)
    groups = [np.ones(s, dtype=bool)]
    while len(groups) < s:
        sums = np.column_stack([scheme.a[:, group].sum(axis=1) for group in groups])
        slack = np.column_stack([errors[:, group].sum(axis=1) for group in groups])
        finer = []
        for group in groups:
            rest = np.flatnonzero(group)
            while len(rest):
                gaps = sums[rest] - sums[rest[0]]
                alike = scheme.vanish(gaps, slack[rest] + slack[rest[0]]).all(axis=1)
                finer.append(np.isin(np.arange(s), rest[alike]))
                rest = rest[~alike]
        if len(finer) == len(groups):
            break
        groups = finer
    return groups
