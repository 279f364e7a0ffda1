"""The order, the pseudo-symplectic order and the error coefficients."""

from __future__ import annotations

import math
from functools import cached_property
from itertools import count
from typing import TYPE_CHECKING, NamedTuple

from psrk._methods.conditions import bounds
from psrk._methods.conditions.residuals import Failures, Residuals
from psrk._methods.conditions.scheme import Precision, Scheme
from psrk._methods.conditions.trees import Tree, check_tree_order
from psrk._methods.conditions.uncertain import Algebra
from psrk._public import public

if TYPE_CHECKING:
    from psrk._methods.tableau import Tableau

_ALWAYS_BY_TREES = 8  # so few trees cost nothing, and they are the surest test of each digit


@public("psrk.analysis")
class BrokenPair(NamedTuple):
    """Two trees for which Φ(first) M Φ(second), the `residual`, is not zero."""

    first: Tree
    second: Tree
    residual: float


class Verdict(NamedTuple):
    value: int | float
    is_settled: bool = True  # else the limit on work was met, and `value` is a lower bound
    failures: Failures | None = None  # at the next order, if its trees were within reach

    def settled(self, what: str) -> int | float:
        if not self.is_settled:
            raise ValueError(
                f"the {what} is at least {self.value}, and the next conditions are too many to "
                "check; psrk.analysis.analyze reports such a lower bound"
            )
        return self.value


class Conditions:
    def __init__(
        self, tableau: Tableau, precision: Precision = None, tolerance: float | None = None
    ) -> None:
        self.scheme = Scheme(tableau, precision, tolerance)
        self.algebra = Algebra(self.scheme)
        self._residuals = Residuals(self.scheme)

    @cached_property
    def order(self) -> Verdict:
        highest = bounds.highest_order(self.algebra)
        assured = bounds.assured_order(self.algebra, highest)
        for n in range(1, highest + 2):
            if n > _ALWAYS_BY_TREES and max(assured, n - 1) == highest:
                break
            if not self.can_reach(n):
                reached = max(assured, n - 1)
                return Verdict(reached, reached == highest)
            failures = self._residuals.failing_trees(n)
            if len(failures.trees):
                return Verdict(n - 1, True, failures)
        return Verdict(highest)

    @cached_property
    def pseudo_symplectic_order(self) -> Verdict:
        if bounds.is_symplectic(self.algebra):
            return Verdict(math.inf)
        smallest = bounds.order_of_d(self.algebra) + 1
        # A method keeps the symplectic form at least to its classical order.
        for total in count(max(int(self.order.value) + 1, 2 * smallest)):
            if not self._residuals.can_pair(total, smallest):
                break
            failures = self._residuals.failing_pairs(total, smallest)
            if len(failures.trees):
                return Verdict(total - 1, True, failures)
        return Verdict(total - 1, bounds.breaks_on_polynomials(self.algebra, total))

    def breaking_pairs(self) -> tuple[BrokenPair, ...]:
        failures, tree = self.pseudo_symplectic_order.failures, self._residuals.forest.tree
        if failures is None:
            return ()
        found = zip(failures.trees.tolist(), failures.residuals.tolist(), strict=True)
        return tuple(BrokenPair(tree(i), tree(j), residual) for (i, j), residual in found)

    def can_reach(self, order: int) -> bool:
        return self._residuals.can_reach(order)

    def error_coefficient(self, order: int) -> float:
        order = check_tree_order(order)
        if not self.can_reach(order):
            raise ValueError(
                f"the trees of order {order} are too many for a tableau of this size and "
                "precision; ask for a lower order"
            )
        if not len(self._residuals.failing_trees(order).trees):
            return 0.0
        residuals = self.scheme.numbers.floats(self._residuals.of_trees(order))
        grown = self._residuals.forest
        trees = grown.of_order(order)
        return math.hypot(*residuals / (grown.factorial[trees] * grown.symmetry[trees]))
