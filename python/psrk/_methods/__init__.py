"""Butcher tableaux, their entries, and the catalogue of methods."""

from psrk._methods.catalogue import METHOD_NAMES, catalogue_name, method
from psrk._methods.entry import Entry, as_entry, parse_entry
from psrk._methods.tableau import MAX_STAGES, Tableau

__all__ = [
    "MAX_STAGES",
    "METHOD_NAMES",
    "Entry",
    "Tableau",
    "as_entry",
    "catalogue_name",
    "method",
    "parse_entry",
]
