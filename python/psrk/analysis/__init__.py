"""Orders, error coefficients and stability of any Runge-Kutta method.

Every function takes a catalogue name or a `psrk.Tableau`. Two keywords recur:

precision
    None gives floats, computed in far higher precision; a number of digits gives mpmath numbers;
    ``"exact"`` gives Fractions, or SymPy numbers for algebraic coefficients.
tolerance
    How far each nonzero coefficient may be from its true value. A condition holds when errors of
    that size explain its residual. By default it follows the digits given, entry by entry.
"""

from psrk._methods.conditions.orders import BrokenPair
from psrk._methods.conditions.trees import Tree, rooted_trees
from psrk.analysis._pairs import breaking_pairs
from psrk.analysis._plots import plot_stability_region, plot_staircase, plot_trees
from psrk.analysis._properties import ParityVector, parity_vectors, properties
from psrk.analysis._report import Report, analyze
from psrk.analysis._stability import StabilityFunction, stability_function
from psrk.analysis._weights import derivative_weights, elementary_weight, m_matrix

__all__ = [
    "BrokenPair",
    "ParityVector",
    "Report",
    "StabilityFunction",
    "Tree",
    "analyze",
    "breaking_pairs",
    "derivative_weights",
    "elementary_weight",
    "m_matrix",
    "parity_vectors",
    "plot_stability_region",
    "plot_staircase",
    "plot_trees",
    "properties",
    "rooted_trees",
    "stability_function",
]
