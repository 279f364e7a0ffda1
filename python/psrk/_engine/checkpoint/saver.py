"""Saves a run from time to time, and resumes it."""

import os
import time
from contextlib import suppress
from functools import cached_property
from typing import Any

from numpy.typing import NDArray

from psrk._arguments import real_number
from psrk._engine.checkpoint import archive
from psrk._engine.checkpoint.snapshot import Snapshots
from psrk._engine.members import Log
from psrk._errors import IntegrationWarning, warn
from psrk._methods import METHOD_NAMES


class Checkpoint:
    _snapshots: Snapshots

    def __init__(self, path: Any, interval: Any, drift: float | None = None) -> None:
        self._path = archive.checked_path(path)
        if not os.path.isdir(os.path.dirname(self._path)):
            raise ValueError(f"the folder of the checkpoint {self._path} does not exist; create it")
        self._interval: float = real_number(interval, "checkpoint_interval")
        if self._interval < 0:
            raise ValueError(f"checkpoint_interval is in seconds, from 0 up, got {interval}")
        self._drift = drift
        self._saved = time.monotonic()
        self._failing = False

    @cached_property
    def _found(self) -> archive.Archive | None:
        return archive.read(self._path) if os.path.exists(self._path) else None

    def start_over(self) -> None:
        """The file is this call's own, and the next run replaces it."""
        self._found = None

    def given(self, name: str) -> NDArray[Any] | None:
        """A setting of the run in the file, if there is one."""
        return None if self._found is None else self._found.arrays.get(f"given/{name}")

    @property
    def is_complex(self) -> bool:
        y0 = self.given("y0")
        with suppress(LookupError, TypeError):  # `resume` reports the damage
            return y0 is not None and self._found.header["problem"]["type of the state"] in "DG"  # type: ignore[union-attr]
        return False

    def earlier_choice(self) -> tuple[str | None, float] | None:
        """The catalogue method and the step in the file, if this budget may have chosen them.

        Another release may choose differently, and version 1 does not say what the budget was.
        """
        h = self.given("h")
        if self._found is None or h is None or h.ndim or not h > 0:
            return None
        header = self._found.header
        name = header.get("method") if header.get("method") in METHOD_NAMES else None
        return (name, float(h)) if header.get("drift", self._drift) == self._drift else None

    def resume(self, snapshots: Snapshots) -> list[Log]:
        """Bring the members to where the file stands, and return what was logged until then."""
        self._snapshots, found = snapshots, self._found
        self._found = None
        if found is not None:
            return [snapshots.restore(self._path, found)]
        # A path that cannot be written should fail now, not after the first hour.
        archive.write(self._path, self._take(None))
        return []

    def _take(self, log: Log | None) -> archive.Archive:
        header, arrays = self._snapshots.take(log)
        return archive.Archive({**header, "drift": self._drift}, arrays)

    def is_due(self) -> bool:
        return time.monotonic() - self._saved >= self._interval

    def save(self, log: Log) -> None:
        """A failure, such as a full disk, is no reason to give up the run."""
        snapshot = self._take(log)
        try:
            archive.write(self._path, snapshot)
        except OSError as error:
            if not self._failing:
                warn(
                    f"the checkpoint could not be written ({error}). The run goes on, and "
                    f"{self._path} still holds the last good one",
                    IntegrationWarning,
                )
            self._failing = True
        else:
            self._failing = False
        self._saved = time.monotonic()
