"""Who advances a run's members: threads of this process, or a Dask cluster."""

from typing import Any, NamedTuple, Protocol

from psrk._engine.members import Log

NO_LAST_STEP = 2**63 - 1


class Goal(NamedTuple):
    """Where members pause."""

    step: int
    time: Any  #: for adaptive steps


class Workers(Protocol):
    @property
    def resumable(self) -> bool:
        """Whether the members' arrays are a state that the run can go on from."""

    def aim(self, goal: Goal) -> None: ...

    def advance(self, seconds: float) -> bool:
        """Work for about `seconds`, and say whether every member has ended or is at the goal."""

    def take_logs(self) -> list[Log]:
        """What has been logged since the last call."""

    def close(self) -> None:
        """Bring the members' arrays to rest."""
