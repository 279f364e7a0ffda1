"""The pairs of trees that limit a method's pseudo-symplectic order."""

import math

from psrk import _methods
from psrk._methods import Tableau
from psrk._methods.conditions.orders import BrokenPair, Conditions
from psrk._methods.conditions.scheme import Precision


def breaking_pairs(
    method: str | Tableau, *, precision: Precision = None, tolerance: float | None = None
) -> tuple[BrokenPair, ...]:
    """The pairs of trees of total order q + 1 that fail, the largest residual first.

    There are none for a symplectic method.
    """
    conditions = Conditions(_methods.method(method), precision, tolerance)
    verdict = conditions.pseudo_symplectic_order
    if verdict.failures is None and verdict.value != math.inf:
        raise ValueError(f"the pairs of trees of total order {verdict.value + 1} are too many")
    return conditions.breaking_pairs()
