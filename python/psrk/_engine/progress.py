"""The progress bar."""

import sys
import time
from typing import Any

import numpy as np

from psrk._arguments import describe
from psrk._engine.members import Members, Status
from psrk._engine.settings import Settings

_PATIENCE = 2.0  # seconds before a bar appears unasked


def checked_progress(progress: Any) -> bool | None:
    if progress is not None and not isinstance(progress, bool):
        raise TypeError(f"progress must be True, False or None, got {describe(progress)}")
    return progress


class Progress:
    """A bar of steps, or of time where they vary. tqdm is imported only when one is shown."""

    def __init__(self, wanted: bool | None, members: Members, settings: Settings) -> None:
        self._wanted = wanted
        self._members = members
        self._settings = settings
        self._started = time.monotonic()
        self._bar: Any = None

    def update(self) -> None:
        if self._wanted is None and time.monotonic() - self._started > _PATIENCE:
            self._wanted = _someone_is_watching()
        if not self._wanted:
            return
        members, settings = self._members, self._settings
        if not settings.has_end:
            done, total, unit = float(members.steps.sum(dtype=float)), None, "step"
        else:
            if not settings.has_grid:
                each, unit = float(abs(settings.end - settings.start)), " t"
                shares = abs(members.t - settings.start)
            else:
                each, shares, unit = float(settings.schedule().steps), members.steps, "step"
            total = each * len(members.status)
            done = float(np.where(members.status > Status.RUNNING, each, shares).sum(dtype=float))
            done = min(done, total)
        if self._bar is None:
            self._bar = _bar_type()(total=total, initial=done, unit=unit, unit_scale=True)
        self._bar.n = done
        self._bar.update(0)

    def close(self) -> None:
        if self._bar is not None:
            self.update()
            self._bar.close()


def _in_notebook() -> bool:
    return "ipykernel" in sys.modules


def _someone_is_watching() -> bool:
    return _in_notebook() or bool(getattr(sys.stderr, "isatty", bool)())


def _bar_type() -> Any:
    from importlib.util import find_spec

    if _in_notebook() and find_spec("ipywidgets") is not None:
        from tqdm.notebook import tqdm as widget

        return widget
    from tqdm import tqdm

    return tqdm
