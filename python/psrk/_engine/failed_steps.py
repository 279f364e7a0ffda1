"""Where in time the fixed or scaled steps lie that members failed in."""

from collections.abc import Iterator
from contextlib import suppress
from typing import Any

import numpy as np
from numpy.typing import NDArray

from psrk._arguments import scalar
from psrk._engine.functions.backends import evaluate
from psrk._engine.members import Members
from psrk._engine.problem import Problem
from psrk._engine.settings import Settings


def failed_steps(
    problem: Problem, settings: Settings, members: Members, failed: NDArray[np.intp]
) -> Iterator[tuple[NDArray[np.intp], Any, Any]]:
    """Members that failed in the same step, with the times between which that lies."""
    if problem.scaling is None:
        schedule = settings.schedule()
        for n, kept in np.unique([members.steps[failed], members.kept[failed]], axis=1).T:
            rows = failed[(members.steps[failed] == n) & (members.kept[failed] == kept)]
            yield rows, schedule.time(n), schedule.time(min(n + 1, schedule.steps))
        return
    for member in failed:
        t, g = scalar(members.t[member]), np.nan
        y = members.y[member, : problem.orbit_size].view(problem.dtype)
        with suppress(Exception):
            (g,) = evaluate(problem.scaling.scale, t, y, members.args[member])
        if 0 < g < np.inf:
            length = 2 * settings.h * g  # the scale may grow within the step
            is_last = length >= abs(settings.end - t)
            end = settings.end if is_last else scalar(t + np.copysign(length, settings.end - t))
            yield member[None], t, end
