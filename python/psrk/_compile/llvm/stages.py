"""The arithmetic of a Runge-Kutta step, as one multiply-add for each distinct partial sum."""

from collections.abc import Sequence
from typing import NamedTuple

#: The partial sums that a step starts from.
STATE, CARRY = 0, 1


class Update(NamedTuple):
    """Partial sum `target` is partial sum `source` plus h `weight` times a stage's slope."""

    target: int
    source: int
    weight: float


class Stage(NamedTuple):
    """Evaluate at t + h `node` and partial sum `argument`, then make the `updates`."""

    node: float
    argument: int
    updates: tuple[Update, ...]


class Schedule(NamedTuple):
    stages: tuple[Stage, ...]
    result: int  #: the partial sum that is carry + h Σ b k

    @property
    def n_updates(self) -> int:
        return sum(len(stage.updates) for stage in self.stages)


def schedule(a: Sequence[Sequence[float]], b: Sequence[float], c: Sequence[float]) -> Schedule:
    """Sum each row from the left, so that the newest slope comes last.

    Rows that begin alike then share those partial sums: a splitting method needs one update for
    each stage's argument. A slope is added to all its sums at once and need not be kept.
    """
    if any(weight for i, row in enumerate(a) for weight in row[i:]):
        raise ValueError("only an explicit method can be compiled; this tableau is implicit")
    known: dict[tuple[int, int, float], int] = {}
    updates: list[list[Update]] = [[] for _ in b]

    def total(start: int, row: Sequence[float]) -> int:
        for column, weight in enumerate(row):
            if weight:
                key = (start, column, weight)
                if key not in known:
                    known[key] = CARRY + 1 + len(known)
                    updates[column].append(Update(known[key], start, weight))
                start = known[key]
        return start

    # Earlier rows come first, so the update that the next stage waits for is the first made.
    arguments = [total(STATE, row) for row in a]
    result = total(CARRY, b)
    stages = map(Stage, c, arguments, map(tuple, updates))
    return Schedule(tuple(stage for stage in stages if stage.updates), result)
