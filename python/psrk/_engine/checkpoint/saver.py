"""Saves a run from time to time, and resumes it."""

import os
import time
from typing import Any

from psrk._arguments import real_number
from psrk._engine.checkpoint import archive
from psrk._engine.checkpoint.snapshot import Snapshots
from psrk._engine.members import EventLog, Members
from psrk._engine.problem import Problem
from psrk._engine.settings import Settings
from psrk._errors import IntegrationWarning, warn


class Checkpoint:
    _snapshots: Snapshots

    def __init__(self, path: Any, interval: Any) -> None:
        self._path = archive.checked_path(path)
        if not os.path.isdir(os.path.dirname(self._path)):
            raise ValueError(f"the folder of the checkpoint {self._path} does not exist; create it")
        self._interval: float = real_number(interval, "checkpoint_interval")
        if self._interval < 0:
            raise ValueError(f"checkpoint_interval is in seconds, from 0 up, got {interval}")
        self._saved = time.monotonic()
        self._failing = False

    def resume(self, problem: Problem, settings: Settings, members: Members) -> list[EventLog]:
        """Bring `members` to where the file stands, and return the events found until then."""
        self._snapshots = Snapshots("run", problem, settings, members)
        if os.path.exists(self._path):
            return [self._snapshots.restore(self._path, archive.read(self._path))]
        # A path that cannot be written should fail now, not after the first hour.
        archive.write(self._path, self._snapshots.take([]))
        return []

    def is_due(self) -> bool:
        return time.monotonic() - self._saved >= self._interval

    def save(self, logs: list[EventLog]) -> None:
        """A failure, such as a full disk, is no reason to give up the run."""
        snapshot = self._snapshots.take(logs)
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
