"""A family's parameter: the number that it stands for, and how well it was given."""

from __future__ import annotations

from collections.abc import Mapping
from fractions import Fraction
from typing import Any

from psrk._methods import Entry, as_entry, parse_entry
from psrk._methods.digits import doubts
from psrk._methods.entry import make_entry
from psrk._methods.parser import Node, Written

_SIMPLE_DENOMINATOR = 10_000
_IRRATIONAL_DOUBT = 1e-95


def parameter(
    value: Any, label: str, names: Mapping[str, Entry] | None = None
) -> tuple[Entry, float]:
    """The parameter as an exact entry, and its possible error.

    A short decimal is exact, and a float nearest to a simple fraction, as 1/6 is, stands for it.
    """
    try:
        entry = parse_entry(value, names) if isinstance(value, str) else as_entry(value)
    except (TypeError, ValueError) as error:
        kind = TypeError if isinstance(error, TypeError) else ValueError
        raise kind(f"{label}: {error}") from None
    simple = entry.value.limit_denominator(_SIMPLE_DENOMINATOR)
    noise = entry.node.noise if isinstance(entry.node, Written) else 0.0
    if entry.value == simple or (noise and entry.value == float(simple)):
        return make_entry(entry.text, simple), noise
    doubt = doubts(written for written, _ in entry.slopes)
    error_bound = sum(doubt[written].size * abs(slope) for written, slope in entry.slopes)
    if not entry.is_rational:
        error_bound += _IRRATIONAL_DOUBT
    return make_entry(entry.text, _without_digits(entry.node)), error_bound


def is_at(value: Fraction, doubt: float, point: Fraction) -> bool:
    """Whether a parameter is meant to be a singular point. A rough decimal near it is not."""
    return abs(value - point) <= min(doubt, 1e-8) + _IRRATIONAL_DOUBT


def _without_digits(node: Node) -> Node:
    if isinstance(node, Written):
        return node.value
    return (node[0], *map(_without_digits, node[1:])) if isinstance(node, tuple) else node
