"""Carries an orthonormal frame of tangent vectors along an orbit, and sums how it stretches."""

import math
from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from psrk._api.chaos.metric import component_scales
from psrk._api.chaos.variational import Linearisation
from psrk._engine import diagnosis
from psrk._engine.members import Note, Status
from psrk._engine.problem import Problem, define_problem
from psrk._engine.progress import Progress
from psrk._engine.run import Run
from psrk._engine.settings import Settings
from psrk._engine.system import System
from psrk._errors import IntegrationError, IntegrationWarning, warn
from psrk._methods import Tableau

# The strain of an interval is the log of the ratio of the longest length to the shortest, the
# initial 1 included. That many digits of the weakest direction are lost to rounding.
_AIMED_STRAIN = math.log(1e7)
_MOST_STRAIN = math.log(1e11)
_OPENING_STEPS = 128
_MOST_VISITS = 4096
# Errors that hardly show in the orbit can already make a regular one chaotic.
_STRICTER = 10


class Mark(NamedTuple):
    """The frame just after a renormalisation."""

    position: Any  #: the steps taken if they are fixed, and else the time elapsed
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
        longest_interval: float,
        progress: bool | None,
    ) -> None:
        y0, span = linear.reals, (settings.start, settings.end)
        self._linear, self._size, self._is_fixed = linear, y0.size, settings.h is not None
        self._span = abs(settings.end - settings.start)
        settings = settings.for_state(linear.y0.dtype)
        rtol, atol = settings.control[:2]
        settings = settings._replace(
            resolution=settings.resolution / _STRICTER,
            n_watched=y0.size,
            control=settings.control._replace(
                rtol=None if rtol is None else np.resize(rtol, 2 * y0.size),
                atol=None if atol is None else np.append(np.resize(atol, y0.size), 0 * y0),
            ),
        )
        bare = np.append(y0, 0 * y0)
        problem = define_problem(System(linear.equations(1)), tableau, span, bare)
        times, orbit = self._opening(problem, settings, bare)
        self._visits = list(zip(times, orbit, strict=True))
        self._scales = component_scales(linear, times, orbit, float(self._span))
        # Generic vectors lie in no invariant subspace, as the axes may. The seed keeps runs equal.
        generic = np.random.default_rng(0).standard_normal((n_vectors, y0.size))
        vectors = np.linalg.qr(generic.T)[0].T * self._scales
        states = np.hstack([np.tile(y0, (n_vectors, 1)), vectors])
        self._run = Run(problem, settings, states, is_quiet=True)
        self._longest = longest_interval / settings.h if self._is_fixed else longest_interval
        self._shortest = 1 if self._is_fixed else self._span * 2.0**-48
        self._interval: Any = 1 if self._is_fixed else min(self._span / 1e4, longest_interval)
        self._said = False
        self.bar = Progress(progress, self._run.members.block(0, 1), settings)
        self.mark = Mark(0, 0, settings.start, states, np.zeros_like(y0), np.zeros(n_vectors))

    def _opening(
        self, problem: Problem, settings: Settings, start: NDArray[Any]
    ) -> tuple[NDArray[Any], NDArray[Any]]:
        """The times and the states of the first steps."""
        end = np.copysign(np.inf, settings.end - settings.start) if self._is_fixed else settings.end
        logged = settings._replace(end=end, window=0.0, every=1, resolution=0.0)
        run = Run(problem, logged, start, is_quiet=True)
        steps = settings.schedule().steps - 1 if self._is_fixed else _OPENING_STEPS
        with suppress(ArithmeticError, ValueError):  # the real run will meet it too
            run.advance(min(max(steps, 0), _OPENING_STEPS))
        found = run.result()
        kept = len(found.t) if run.failure() is None else len(found.t) // 4 + 1
        return found.t[:kept], found.y[: self._size, :kept].T

    def advance_to(self, last: Any) -> Mark:
        """Go on to that position. An interval that strains the frame too much is taken again."""
        while self.mark.position < last:
            position = min(self.mark.position + self._interval, last)
            length = position - self.mark.position
            can_retry = length > self._shortest
            self._integrate(position)
            if (cause := self._run.failure()) is None:
                strain = self._renormalise(position, can_retry=can_retry)
            elif can_retry and self._run.members.status.max() <= Status.NOT_CONVERGED:
                strain = math.inf
            else:
                is_undefined = self._run.members.status.max() == Status.NON_FINITE
                jacobian = "; look in its derivative too, such as that of sqrt at 0"
                raise IntegrationError(cause + (jacobian if is_undefined else ""))
            ideal = length * max(_AIMED_STRAIN / max(strain, 1e-9), 1 / 8)
            interval = max(min(ideal, 2 * self._interval, self._longest), self._shortest)
            self._interval = int(interval) if self._is_fixed else interval
        return self.mark

    def report(self) -> None:
        """Warn if the orbit has crossed a jump."""
        visits = sorted(self._visits, key=lambda visit: abs(visit[0] - self._visits[0][0]))
        times, states = (np.array(column, float) for column in zip(*visits, strict=True))
        t = self._linear.first_jump(times, states)
        if t is not None:
            warn(
                f"the orbit crosses a jump of the right-hand side near t = {t:.6g}. The "
                "variational equations miss what a jump does to neighbouring orbits, so the "
                "exponents are wrong; smooth it, as with np.tanh(x / width) for np.sign(x)",
                IntegrationWarning,
            )

    def _integrate(self, position: Any) -> None:
        run, mark = self._run, self.mark
        members, settings = run.members, run.settings
        carry = np.append(mark.carry, 0 * mark.carry)
        run.place(
            mark.states, carry, mark.steps, mark.t, members.memory if self._is_fixed else None
        )
        if self._is_fixed:
            run.advance(position, bar=self.bar)
        elif position == self._span:
            run.advance(bar=self.bar)
        else:
            sign = 1 if settings.end > settings.start else -1
            run.advance(time=settings.start + sign * position, bar=self.bar)
        if members.note[0] != Note.NONE and not self._said:
            self._said = True
            text = diagnosis.remark(settings, members, members.note[0], is_ensemble=False)
            warn(text, IntegrationWarning)

    def _renormalise(self, position: Any, *, can_retry: bool) -> float:
        """Move the mark to where the members stand, unless the strain forbids; return that."""
        members, size = self._run.members, self._size
        with np.errstate(all="ignore"):
            q, r = np.linalg.qr((members.y[:, size:] / self._scales).astype(float).T)
            stretch = np.log(abs(r.diagonal()))
            strain = float(np.log(max(abs(r).max(), 1)) - min(stretch.min(), 0))
        if math.isnan(strain):
            strain = math.inf
        if strain <= _MOST_STRAIN or not can_retry:
            states = np.empty_like(members.y)
            # The copies of the orbit can differ by rounding under an implicit method.
            states[:, :size], states[:, size:] = members.y[0, :size], q.T * self._scales
            carry, growth = members.carry[0, :size].copy(), self.mark.growth + stretch
            self.mark = Mark(position, int(members.steps[0]), members.t[0], states, carry, growth)
            if len(self._visits) > _MOST_VISITS:
                del self._visits[_OPENING_STEPS::2]
            self._visits.append((members.t[0], states[0, :size].copy()))
        return strain
