"""Carries an orthonormal frame of tangent vectors along an orbit, and sums how it stretches."""

import math
import time
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from psrk._api.chaos.variational import Linearisation
from psrk._engine import results
from psrk._engine.members import Members, Status
from psrk._engine.problem import define_problem
from psrk._engine.progress import Progress
from psrk._engine.run import TICK
from psrk._engine.settings import Settings
from psrk._engine.system import System
from psrk._errors import IntegrationError
from psrk._methods import Tableau

# The strain of an interval is the log of the ratio of the longest length to the shortest, the
# initial 1 included. That many digits of the weakest direction are lost to rounding.
_AIMED_STRAIN = math.log(1e7)
_MOST_STRAIN = math.log(1e11)


class Mark(NamedTuple):
    """The frame just after a renormalisation."""

    steps: int
    t: Any
    states: NDArray[Any]  #: a row for each vector: the orbit's state, then the vector
    carry: NDArray[Any]  #: what rounding has left out of the orbit's state
    growth: NDArray[np.float64]  #: each vector's summed log of stretch


class Frame:
    """Benettin's method, with QR decompositions.

    Each vector is one member of an ensemble, with its own copy of the orbit. So the vectors share
    the processor's lanes, and the code to compile does not grow with their number.
    """

    def __init__(
        self,
        linear: Linearisation,
        tableau: Tableau,
        settings: Settings,
        n_vectors: int,
        longest_interval: int,
        progress: bool | None,
    ) -> None:
        y0 = linear.reals
        self._size, self._settings, self._longest = y0.size, settings, longest_interval
        # Generic vectors lie in no invariant subspace, as the axes may. The seed keeps runs equal.
        generic = np.random.default_rng(0).standard_normal((n_vectors, y0.size))
        states = np.hstack([np.tile(y0, (n_vectors, 1)), np.linalg.qr(generic.T)[0].T])
        span, schedule = (settings.start, settings.end), settings.schedule()
        self._problem = define_problem(System(linear.equations(1)), tableau, span, states[0])
        self._members = Members.allocate(self._problem, settings.start, states, 0)
        self._lanes = self._problem.lanes(n_vectors)
        code = self._problem.code(self._lanes)
        self._engine = settings.engine(code, self._members)
        self._interval = 1
        self._next_report = 0.0
        self.bar = Progress(progress, self._members.block(0, 1), schedule.steps)
        self.mark = Mark(0, settings.start, states, np.zeros_like(y0), np.zeros(n_vectors))

    def advance_to(self, last: int) -> Mark:
        """Go on to step `last`. An interval that strains the frame too much is taken again."""
        while self.mark.steps < last:
            steps = min(self._interval, last - self.mark.steps)
            status = self._integrate(steps)
            if status <= Status.FINISHED:
                strain = self._renormalise(can_retry=steps > 1)
            elif steps > 1:
                strain = math.inf
            else:
                raise IntegrationError(self._failure(status))
            ideal = steps * max(_AIMED_STRAIN / max(strain, 1e-9), 1 / 8)
            self._interval = max(int(min(ideal, 2 * self._interval, self._longest)), 1)
        return self.mark

    def _integrate(self, steps: int) -> int:
        """Take `steps` from the mark, and return the worst status of a vector."""
        members, mark = self._members, self.mark
        members.status[:], members.steps[:], members.y[:] = Status.RUNNING, mark.steps, mark.states
        members.carry[:, : self._size], members.carry[:, self._size :] = mark.carry, 0
        last, count = mark.steps + steps, len(members.status)
        for first in range(0, count, self._lanes):
            end = min(first + self._lanes, count)
            while first < end and members.steps[first] < last:
                first = self._engine.advance(first, end, TICK, last)
                if (now := time.monotonic()) > self._next_report:
                    self._next_report = now + TICK
                    self.bar.update()
        return int(members.status.max())

    def _renormalise(self, *, can_retry: bool) -> float:
        """Move the mark to where the members stand, unless the strain forbids; return that."""
        members, size = self._members, self._size
        vectors = members.y[:, size:].astype(float)
        with np.errstate(all="ignore"):
            q, r = np.linalg.qr(vectors.T)
            stretch = np.log(abs(r.diagonal()))
            strain = float(np.log(max(abs(r).max(), 1)) - min(stretch.min(), 0))
        if math.isnan(strain):
            strain = math.inf
        if strain <= _MOST_STRAIN or not can_retry:
            states = np.empty_like(members.y)
            # The copies of the orbit can differ by rounding under an implicit method.
            states[:, :size], states[:, size:] = members.y[0, :size], q.T
            carry, growth = members.carry[0, :size].copy(), self.mark.growth + stretch
            self.mark = Mark(int(members.steps[0]), members.t[0], states, carry, growth)
        return strain

    def _failure(self, status: int) -> str:
        cause = results.failure(self._problem, self._settings, status, self.mark.t)
        jacobian = " or in its derivative, such as that of sqrt at 0"
        return f"{cause}{jacobian if status == Status.NON_FINITE else ''}"
