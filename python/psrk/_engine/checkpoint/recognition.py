"""Whether a problem's functions are those that a checkpoint was made with.

A traced function has a signature of what it computes. Another release may trace the same function
differently, and some functions are not traced, so each is also probed along the run so far.
"""

import hashlib
from functools import cache
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from psrk._engine.checkpoint.archive import Archive
from psrk._engine.functions.backends import Source, Traced, evaluate
from psrk._engine.members import Members
from psrk._engine.problem import Problem
from psrk._engine.settings import Settings

# Another processor or backend may round differently.
_TOLERANCE = 1e-12
_PROBES_IF_TRACED, _PROBES_IF_NOT = 16, 512
_MOST_PROBED_NUMBERS = 2**18


class Points(NamedTuple):
    t: NDArray[Any]
    y: NDArray[Any]
    member: NDArray[np.int64]


class Recogniser:
    def __init__(
        self, problem: Problem, settings: Settings, members: Members, y0: NDArray[Any]
    ) -> None:
        self._problem, self._settings, self._members, self._y0 = problem, settings, members, y0
        self._t0 = members.t[0]
        self._signatures = [_signature(source) for source in problem.sources]

    def describe(self) -> tuple[dict[str, Any], dict[str, NDArray[Any]]]:
        """The entries for the header, and the arrays."""
        points = self._points_so_far()
        arrays = {f"probes/{name}": array for name, array in points._asdict().items()}
        arrays |= {f"probes/function{k}": values for k, values in enumerate(self.probe(points))}
        tracer = _tracer_edition() if any(self._signatures) else None
        return {"signatures": self._signatures, "tracer": tracer}, arrays

    def points_in(self, archive: Archive) -> Points:
        t, y = archive.arrays["probes/t"], archive.arrays["probes/y"]
        member = archive.arrays.get("probes/member", np.zeros(len(t), np.int64))
        self._members.args[member]  # raises if they are not all members
        return Points(t, y.reshape(len(t), self._problem.orbit_size), member.reshape(len(t)))

    def probe(self, points: Points) -> list[NDArray[Any]]:
        return [self._values(source, points) for source in self._problem.sources]

    def difference(
        self, archive: Archive, points: Points, values: list[NDArray[Any]]
    ) -> str | None:
        signatures = archive.header.get("signatures")
        for k, (source, now) in enumerate(zip(self._problem.sources, values, strict=True)):
            own, stored = self._signatures[k], signatures and signatures[k]
            if own and own == stored:
                continue
            if not self._agrees(source, points, now, archive.arrays[f"probes/function{k}"]):
                return f"{source.result.label} gives other values than it did"
            if own and stored and archive.header["tracer"] == _tracer_edition():
                return f"{source.result.label} has another formula, constant or table than it had"
        return None

    def _agrees(
        self, source: Source, points: Points, now: NDArray[Any], then: NDArray[Any]
    ) -> bool:
        """Each output by its own size or, if it is zero but for rounding, by what rounding does."""
        with np.errstate(all="ignore"):
            tolerance = _TOLERANCE * np.where(np.isfinite(then), abs(then), 0).max(axis=0)
            is_same = (now == then) | (np.isnan(now) & np.isnan(then))
            if (is_same | (abs(now - then) <= tolerance)).all():
                return True
            for seed in range(4):
                shifts = np.random.default_rng(seed).uniform(-1e-14, 1e-14, points.y.shape)
                moved = self._values(source, points._replace(y=points.y * (1 + shifts)))
                tolerance = tolerance + np.nan_to_num(abs(moved - now), posinf=0)
            return bool((is_same | (abs(now - then) <= tolerance)).all())

    def _points_so_far(self) -> Points:
        """The start, and then evenly spaced times, each with the nearest state that was kept."""
        members, size = self._members, self._problem.orbit_size
        count = _PROBES_IF_TRACED if all(self._signatures) else _PROBES_IF_NOT
        count = max(min(count, _MOST_PROBED_NUMBERS // size), 2)
        started = np.flatnonzero(members.steps) if members.steps.any() else np.zeros(1, np.int64)
        if members.t[started[0]] == self._t0:
            count = 2
        share = np.linspace(0, 1, count)
        member = started[(share * (len(started) - 1)).round().astype(int)]
        t = self._t0 + (members.t[member] - self._t0) * share
        y = np.where(share[:, None] < 0.5, self._y0[member], members.y[member, :size])
        if members.kept.any():
            elapsed = abs(self._settings.sample_times() - self._t0)
            sample = np.searchsorted(elapsed, abs(t - self._t0))
            is_kept = (sample < members.kept[member]) & (share > 0) & (share < 1)
            y[is_kept] = members.samples[member[is_kept], sample[is_kept], :size]
        return Points(t, y, member)

    def _values(self, source: Source, points: Points) -> NDArray[Any]:
        result = source.result
        values = np.full((len(points.t), int(np.prod(result.shape))), np.nan, result.dtype)
        states = np.ascontiguousarray(points.y).view(self._problem.dtype)
        with np.errstate(all="ignore"):
            for k, (t, y, member) in enumerate(zip(points.t, states, points.member, strict=True)):
                try:
                    values[k] = evaluate(source, t, y, self._members.args[member])
                except Exception as error:
                    # Only the start must lie in the domain, and that may be singular.
                    if k == 0 and not isinstance(error, ArithmeticError):
                        raise
        return values


def _signature(source: Source) -> str | None:
    if not isinstance(source, Traced):
        return None
    from psrk._compile.graph.signature import signature

    return signature(source.program, source.params)


@cache
def _tracer_edition() -> str:
    """Changes with any change of the tracer, or of the NumPy that it computes constants with."""
    digest = hashlib.sha256(np.__version__.encode())
    for file in sorted((Path(__file__).parents[2] / "_compile").rglob("*.py")):
        digest.update(file.read_bytes())
    return digest.hexdigest()
