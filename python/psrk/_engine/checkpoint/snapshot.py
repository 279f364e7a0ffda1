"""What a checkpoint holds: the members' arrays, and enough to recognise their problem."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np
from numpy.typing import NDArray

from psrk._engine.checkpoint import arguments
from psrk._engine.checkpoint.archive import Archive, refusal
from psrk._engine.functions.backends import evaluate
from psrk._engine.members import EventLog, Members, Status
from psrk._engine.problem import Problem
from psrk._engine.settings import Settings
from psrk._methods import catalogue_name

# Functions are recognised by their values, which another processor may round differently.
_TOLERANCE = 1e-12
_SAMPLED = ("samples", "values")
_LABELS = {"a": "method", "b": "method", "start": "t_span", "end": "t_span"}


class Snapshots:
    """Takes and restores the snapshots of one problem. Make it before the run starts."""

    def __init__(self, kind: str, problem: Problem, settings: Settings, members: Members) -> None:
        self._problem = problem
        self._members = members
        self._t0, self._y0 = members.t[0], members.y.copy()
        arrays: dict[str, NDArray[Any]] = {}
        self._facts: dict[str, Any] = {
            "kind": kind,
            "type of the state": problem.dtype.char,
            "shape of the state": [len(members.status), *problem.rhs.result.shape],
            "args": arguments.encode(problem.args, arrays),
            "accumulate": settings.accumulate,
            "invariants": [
                [name, list(source.result.shape), source.result.dtype.char]
                for name, source in problem.invariants.items()
            ],
            "events": [list(rule) for rule in problem.event_rules],
        }
        a, b, _ = problem.tableau.coefficients(problem.real_dtype)
        given = {"a": a, "b": b, "member_args": members.args}
        for name in ("start", "end", "h", "window", "every", "t_eval"):
            if getattr(settings, name) is not None:
                given[name] = np.asarray(getattr(settings, name))
        if kind != "stepper":
            given["y0"] = self._y0
        self._given = {**given, **arrays}

    def take(self, logs: list[EventLog]) -> Archive:
        members, problem = self._members, self._problem
        kept = int(members.kept.max())
        arrays = {f"given/{name}": array for name, array in self._given.items()}
        for name, array in members._asdict().items():
            if name != "args":
                arrays[f"members/{name}"] = array[:, :kept] if name in _SAMPLED else array
        for name, array in EventLog.join(logs, problem.real_dtype)._asdict().items():
            arrays[f"events/{name}"] = array
        times = np.array([self._t0, members.t[0]], problem.real_dtype)
        states = np.array([self._y0[0], members.y[0]])
        arrays.update({"probes/t": times, "probes/y": states})
        for index, values in enumerate(self._probe(times, states)):
            arrays[f"probes/function{index}"] = values
        return Archive({"problem": self._facts, "method": catalogue_name(problem.tableau)}, arrays)

    def restore(self, path: str, archive: Archive) -> EventLog:
        """Fill the members' arrays, or raise `CheckpointError` and leave them."""
        with reading(path):
            difference = self._different_setting(archive)
            times, states = archive.arrays["probes/t"], archive.arrays["probes/y"]
            if difference is None:
                self._check_arrays(archive)
        if difference is None:
            # Outside `reading`, so that an error of the user's function comes through as itself.
            values = list(self._probe(times, states))
            with reading(path):
                difference = self._different_function(archive, values)
        if difference is not None:
            raise refusal(
                path,
                f"is from another problem: {difference}. Use the settings that it was made with, "
                "or another file",
            )
        for name, array in self._members._asdict().items():
            if name != "args":
                stored = archive.arrays[f"members/{name}"]
                array[tuple(map(slice, stored.shape))] = stored
        return EventLog._make(archive.arrays[f"events/{name}"] for name in EventLog._fields)

    def _probe(self, times: NDArray[Any], states: NDArray[Any]) -> Iterator[NDArray[Any]]:
        problem, member_args = self._problem, self._members.args[0]
        points = list(zip(times, states.view(problem.dtype), strict=True))
        for source in problem.sources:
            with np.errstate(all="ignore"):
                values = np.array([self._value(source, t, y, member_args) for t, y in points])
            yield values

    @staticmethod
    def _value(source: Any, t: Any, y: NDArray[Any], member_args: NDArray[Any]) -> NDArray[Any]:
        try:
            return evaluate(source, t, y, member_args)
        except ArithmeticError:  # at the last state of a member that blew up
            return np.full(source.result.shape, np.nan, source.result.dtype).ravel()

    def _different_setting(self, archive: Archive) -> str | None:
        for label, now in self._facts.items():
            then = archive.header["problem"][label]
            if then != now:
                if label == "kind":
                    return f"it holds a {then}, not a {now}"
                return "args differ" if label == "args" else f"{label} was {then}, and is now {now}"
        stored = {
            name.removeprefix("given/"): array
            for name, array in archive.arrays.items()
            if name.startswith("given/")
        }
        for name in {**self._given, **stored}:
            label = "args" if name.startswith("arg") else _LABELS.get(name, name)
            if name not in stored or name not in self._given:
                return f"{label} was {'' if name in stored else 'not '}given"
            then, now = stored[name], self._given[name]
            if not np.array_equal(then, now, equal_nan=True):
                return f"{label} differs" + (f" ({then} then, {now} now)" if now.ndim == 0 else "")
        return None

    def _different_function(self, archive: Archive, values: list[NDArray[Any]]) -> str | None:
        size_of_state = np.abs(archive.arrays["probes/y"]).max()
        for index, (source, now) in enumerate(zip(self._problem.sources, values, strict=True)):
            then = archive.arrays[f"probes/function{index}"]
            tolerance = _TOLERANCE * np.abs(then[np.isfinite(then)]).max(initial=0)
            if not source.result.is_slope:  # an event or invariant may be zero but for rounding
                tolerance += 8 * np.finfo(float).eps * size_of_state
            if not np.allclose(now, then, rtol=0, atol=tolerance, equal_nan=True):
                return f"{source.result.label} gives other values than it did"
        return None

    def _check_arrays(self, archive: Archive) -> None:
        """The loop trusts these arrays, so one that another program wrote must be sound."""
        members = self._members
        stored = {
            name: archive.arrays[f"members/{name}"] for name in Members._fields if name != "args"
        }
        kept = int(stored["kept"].max())
        for name, array in stored.items():
            wanted = getattr(members, name)
            wanted = wanted[:, :kept] if name in _SAMPLED else wanted
            if array.shape != wanted.shape or array.dtype != wanted.dtype:
                raise ValueError(f"{name} has the wrong shape or type")
        if (
            stored["status"].max() > max(Status)
            or min(stored["kept"].min(), stored["steps"].min()) < 0
            or kept > members.samples.shape[1]
        ):
            raise ValueError("a counter is out of range")
        log = EventLog._make(archive.arrays[f"events/{name}"] for name in EventLog._fields)
        if not len(log.members) == len(log.which) == len(log.states) / self._problem.size:
            raise ValueError("the events are incomplete")


@contextmanager
def reading(path: str) -> Iterator[None]:
    """Report whatever is missing or malformed in an archive as damage."""
    try:
        yield
    except (LookupError, TypeError, ValueError, AttributeError, ZeroDivisionError) as error:
        raise refusal(path, f"is damaged ({error!r})") from error
