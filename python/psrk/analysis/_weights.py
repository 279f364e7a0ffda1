"""Derivative weights, elementary weights and the matrix M, in the precision asked for."""

from __future__ import annotations

from typing import Any

from numpy.typing import NDArray

from psrk import _methods
from psrk._methods import Tableau
from psrk._methods.conditions.numbers import Objects
from psrk._methods.conditions.scheme import Precision, Scheme
from psrk._methods.conditions.trees import MAX_TREE_ORDER, Tree, check_tree


def derivative_weights(
    method: str | Tableau, tree: Tree, *, precision: Precision = None
) -> NDArray[Any]:
    """Φ(t), a number for each stage: 1 for a single vertex, else the product of A Φ(child)."""
    scheme = _scheme_for(method, tree, precision)
    weights: NDArray[Any] = scheme.export(_phi(scheme, tree))
    return weights


def elementary_weight(method: str | Tableau, tree: Tree, *, precision: Precision = None) -> Any:
    """b Φ(t), which the order condition of the tree sets equal to 1/t!."""
    scheme = _scheme_for(method, tree, precision)
    return scheme.export(scheme.dot(scheme.b, _phi(scheme, tree)))


def m_matrix(method: str | Tableau, *, precision: Precision = None) -> NDArray[Any]:
    """M, with elements b_i a_ij + b_j a_ji - b_i b_j. If it is zero, the method is symplectic."""
    scheme = Scheme(_methods.method(method), precision)
    matrix: NDArray[Any] = scheme.export(scheme.m_matrix())
    return matrix


def _scheme_for(method: str | Tableau, tree: Tree, precision: Precision) -> Scheme:
    check_tree(tree)
    return Scheme(_methods.method(method), precision, degree=max(tree.order, MAX_TREE_ORDER))


def _phi(scheme: Scheme, tree: Tree) -> Objects:
    product = scheme.constants([1] * scheme.stages)
    for child in tree.children:
        product = scheme.times(product, scheme.apply(_phi(scheme, child)))
    return product
