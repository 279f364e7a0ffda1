"""The errors that a tableau's coefficients may carry, and their effect on a residual."""

from __future__ import annotations

from collections.abc import Hashable, Sequence
from fractions import Fraction

import numpy as np
from numpy.typing import NDArray

from psrk._methods.digits import SMALLEST_DOUBT, doubts
from psrk._methods.entry import Entry

Floats = NDArray[np.float64]

# For each independent error: the entries that it moves (a by rows, then b), and how far.
Sources = dict[Hashable, list[tuple[int, float]]]

_LONG_DENOMINATOR = 10_000


class Tolerance:
    """Independent sources of error. A decimal that appears in several entries is one source."""

    def __init__(self, sources: Sources, entries: int, basis: str) -> None:
        terms = [(k, *term) for k, group in enumerate(sources.values()) for term in group]
        self.count = len(sources)
        self.source = np.array([term[0] for term in terms], dtype=np.int64)
        self.entry = np.array([term[1] for term in terms], dtype=np.int64)
        self.shift = np.array([term[2] for term in terms], dtype=np.float64)
        self.of_entries = np.bincount(self.entry, np.abs(self.shift), entries)
        self.largest = float(self.of_entries.max())
        self.basis = basis

    def bound(self, gradients: Floats) -> Floats:
        """The most that the errors can change residuals with these gradients, one to a row."""
        firsts = np.searchsorted(self.source, np.arange(self.count))
        changes = np.add.reduceat(gradients[:, self.entry] * self.shift, firsts, axis=1)
        return np.asarray(np.abs(changes).sum(axis=1))


def uniform(entries: Sequence[Entry], size: float) -> Sources:
    return {i: [(i, size)] for i, entry in enumerate(entries) if entry.value and size}


def from_digits(entries: Sequence[Entry], stages: int) -> tuple[Sources, str]:
    """The sources of error that the entries' digits imply, and a phrase that says so."""
    doubt = doubts(written for entry in entries for written, _ in entry.slopes)
    sources: Sources = {}
    for i, entry in enumerate(entries):
        for written, slope in entry.slopes:
            if shift := doubt[written].size * slope:
                sources.setdefault(written, []).append((i, shift))
    if sources:
        used = (written for written in doubt if written in sources)
        coarsest = max(used, key=lambda written: (doubt[written].size, written.value))
        if doubt[coarsest].is_round_off:
            return sources, "the round-off of floating-point entries"
        shown = str(coarsest.shown)
        return sources, f"the last digit of {shown if len(shown) < 25 else 'the decimals'}"
    return _approximants(entries, stages), "long fractions that stand for other numbers"


def _approximants(entries: Sequence[Entry], stages: int) -> Sources:
    """Some methods are published as fractions p/q that are good to about 1/q².

    Weights that miss a sum of 1 by that little tell them from exact fractions.
    """
    sizes = {
        i: max(float(Fraction(4, entry.value.denominator**2)), SMALLEST_DOUBT)
        for i, entry in enumerate(entries)
        if entry.is_rational and entry.value.denominator >= _LONG_DENOMINATOR
    }
    miss = abs(sum((entry.value for entry in entries[-stages:]), Fraction(-1)))
    explained = sum(size for i, size in sizes.items() if i >= stages**2)
    return {i: [(i, size)] for i, size in sizes.items()} if 0 < miss <= explained else {}
