"""Positions in flat arrays, as functions of the counters of loops."""

import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

from psrk._compile.graph.tables import Table

#: A counter is an integer: 0, 1, ... for the loops over a result, outermost first, and -1, -2, ...
#: for those of a reduction. Any other atom is an `Atom`, which costs more at run time.
Counter = int


class Atom(NamedTuple):
    """`operand // by` ("div"), `operand % by` ("mod") or `by[operand]` ("at"), and its range."""

    kind: str
    operand: "Index"
    by: Any
    most: int


@dataclass(frozen=True)
class Index:
    """A constant plus whole multiples of atoms, none of which is ever negative."""

    terms: frozenset[tuple[Counter | Atom, int]] = frozenset()
    constant: int = 0

    @classmethod
    def of(cls, atom: Counter | Atom) -> "Index":
        return cls(frozenset({(atom, 1)}))

    def __add__(self, other: "Index | int") -> "Index":
        if not isinstance(other, Index):
            return Index(self.terms, self.constant + other)
        factors = dict(self.terms)
        for atom, factor in other.terms:
            factors[atom] = factors.get(atom, 0) + factor
        return Index(frozenset(x for x in factors.items() if x[1]), self.constant + other.constant)

    def __mul__(self, by: int) -> "Index":
        terms = frozenset((atom, factor * by) for atom, factor in self.terms if by)
        return Index(terms, self.constant * by)

    def __sub__(self, other: "Index | int") -> "Index":
        return self + other * -1

    def substituted(self, new: Mapping[Counter, "Index"]) -> "Index":
        """For an index of counters alone."""
        parts = (new.get(atom, Index.of(atom)) * factor for atom, factor in self.terms)  # type: ignore[arg-type]
        return sum(parts, Index(constant=self.constant))

    def stride(self, counter: Counter | None) -> int | None:
        """How it moves with a counter; None if not evenly."""
        found = 0
        for atom, factor in self.terms:
            if isinstance(atom, Atom) and atom.operand.stride(counter) != 0:
                return None
            found += factor if atom == counter else 0
        return found


class Split(Exception):
    """Asks for a counter's range to be cut in two, so that an index becomes plain in each part."""

    def __init__(self, counter: Counter, at: int, *, is_wrap: bool = False) -> None:
        self.counter, self.at, self.is_wrap = counter, at, is_wrap


class Factor(Exception):
    """Asks for a counter to become `period` times one counter plus another."""

    def __init__(self, counter: Counter, period: int) -> None:
        self.counter, self.period = counter, period


class Domain:
    """Arithmetic on indices, given how far each counter runs.

    If it `refines`, it raises `Split` or `Factor` sooner than leave a division or a test to run
    time. An index that wraps around is cheap in an outer loop, so only `wraps_in` are split for it.
    """

    def __init__(
        self,
        extents: Mapping[Counter, int],
        *,
        refines: bool = False,
        wraps_in: Iterable[Counter] = (),
    ) -> None:
        self._extents, self._refines, self._wraps_in = extents, refines, set(wraps_in)

    def bounds(self, x: Index) -> tuple[int, int]:
        reach = [
            factor * (atom.most if isinstance(atom, Atom) else self._extents[atom] - 1)
            for atom, factor in x.terms
        ]
        return x.constant + sum(min(r, 0) for r in reach), x.constant + sum(
            max(r, 0) for r in reach
        )

    def divide(self, x: Index, n: int, *, is_wrap: bool = False) -> tuple[Index, Index]:
        """The quotient and the remainder."""
        whole = frozenset((atom, factor // n) for atom, factor in x.terms if factor % n == 0)
        rest = Index(frozenset(term for term in x.terms if term[1] % n), x.constant)
        low, high = self.bounds(rest)
        rest, quotient, top = rest - low // n * n, Index(whole, low // n), high // n - low // n
        if not top:
            return quotient, rest
        if self._refines and (leading := self._leading(rest)):
            counter, factor = leading
            period, extent = n // math.gcd(n, factor), self._extents[counter]
            if is_wrap:
                if counter in self._wraps_in:
                    self._cut(rest, n, is_wrap=True)
            elif 2 * period > extent:
                self._cut(rest, n)
            else:
                raise (
                    Split(counter, extent - extent % period)
                    if extent % period
                    else Factor(counter, period)
                )
        return quotient + Index.of(Atom("div", rest, n, top)), Index.of(Atom("mod", rest, n, n - 1))

    def is_below(self, x: Index, limit: int) -> bool | None:
        """None if that varies."""
        low, high = self.bounds(x)
        if high < limit or low >= limit:
            return high < limit
        if self._refines:
            self._cut(x, limit)
        return None

    def look_up(self, table: Table, x: Index, most: int) -> Index:
        if not x.terms:
            return Index(constant=int(table.array[x.constant]))
        return Index.of(Atom("at", x, table, most))

    def _leading(self, x: Index) -> tuple[Counter, int] | None:
        """The counter that moves an index most, unless an atom does."""
        counters = [(abs(factor), atom, factor) for atom, factor in x.terms if type(atom) is int]
        largest = max(abs(factor) for _, factor in x.terms)
        return max(counters)[1:] if counters and max(counters)[0] == largest else None

    def _cut(self, x: Index, limit: int, *, is_wrap: bool = False) -> None:
        """Split where x passes a limit, if it does so within a few counts of one counter."""
        if not (leading := self._leading(x)):
            return
        counter, factor = leading
        low, high = self.bounds(x - Index.of(counter) * factor)
        if high - low > 2 * abs(factor):
            return
        # The first counts at which each end of the range is on the other side of the limit.
        counts = [
            -((end - limit) // factor) if factor > 0 else (end - limit) // -factor + 1
            for end in (low, high)
        ]
        for count in sorted(counts):
            if 0 < count < self._extents[counter]:
                raise Split(counter, count, is_wrap=is_wrap)
