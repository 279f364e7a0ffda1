"""What is integrated, and with which method."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from psrk._arguments import choice, describe, extra_arguments, real_number, whole_number
from psrk._engine.functions.backends import Native, Source, Traced, is_users_python
from psrk._engine.functions.choose import BACKENDS, Chooser
from psrk._engine.functions.code import Code, Compiled, EventRule, Interpreted
from psrk._engine.system import System, checked_function, checked_invariants
from psrk._methods import Tableau

_LARGEST_COUNT = 2**62


class Problem(NamedTuple):
    tableau: Tableau
    rhs: Source
    invariants: dict[str, Source]
    events: tuple[Source, ...]
    event_rules: tuple[EventRule, ...]
    args: tuple[Any, ...]
    member_args: int
    names: tuple[str, ...] | None

    @property
    def dtype(self) -> np.dtype[Any]:
        return self.rhs.result.dtype

    @property
    def real_dtype(self) -> np.dtype[Any]:
        return np.dtype(self.dtype.char.lower())

    @property
    def size(self) -> int:
        """Real numbers in a state."""
        return self.rhs.result.reals

    @property
    def n_values(self) -> int:
        """Real numbers in all the invariants."""
        return sum(source.result.reals for source in self.invariants.values())

    @property
    def sources(self) -> tuple[Source, ...]:
        return (self.rhs, *self.invariants.values(), *self.events)

    @property
    def calls_python(self) -> bool:
        return any(map(is_users_python, self.sources))

    @property
    def vectorises(self) -> bool:
        # An implicit method iterates until a member has converged, so its members go one by one.
        return self.tableau.is_explicit and all(isinstance(s, Traced) for s in self.sources)

    def lanes(self, members: int) -> int:
        """How many members to step at once, for an engine that has `members` to do."""
        if members <= 1 or not self.vectorises or not isinstance(self.rhs, Traced):
            return 1
        from psrk._compile.llvm import ensemble_lanes

        return min(ensemble_lanes(self.rhs.program, self.tableau), 1 << (members - 1).bit_length())

    def code(self, lanes: int = 1) -> Code:
        rhs, step = self.rhs, None
        slope: Compiled | Interpreted
        if isinstance(rhs, Native | Traced) and (step := rhs.whole_step(self.tableau, lanes)):
            slope = Compiled(0, self.size, np.asarray(rhs.params))  # the step needs only its params
        else:
            slope = rhs.function(lanes)
        return Code(
            size=self.size,
            lanes=lanes,
            member_args=self.member_args,
            rhs=slope,
            step=step,
            tableau=self.tableau.coefficients(self.real_dtype),
            invariants=[source.function(lanes) for source in self.invariants.values()],
            events=[source.function(lanes) for source in self.events],
            event_rules=self.event_rules,
        )


def as_system(system: Any) -> System:
    return system if isinstance(system, System) else System(system)


def define_problem(
    system: System,
    tableau: Tableau,
    t_span: tuple[Any, Any],
    y0: NDArray[Any],
    *,
    args: Any = (),
    backend: Any = "auto",
    invariants: Any = None,
    events: Any = None,
    member_args: NDArray[Any] | None = None,
    on_lanes: bool = False,
) -> Problem:
    """Check and trace the functions. `y0` and `member_args` are those of one member."""
    system._check_dimension(y0.size)
    functions = {**system.invariants, **checked_invariants(invariants)}
    listed = _event_list(events)
    rules = tuple(_event_rule(event, index) for index, event in enumerate(listed))
    backend = choice(backend, "backend", BACKENDS)
    args = extra_arguments(args)
    for choose in (backend, "python"):
        chooser = Chooser(choose, t_span, y0, args, member_args, on_lanes=on_lanes)
        problem = Problem(
            tableau,
            chooser.slope(system.rhs),
            {name: chooser.invariant(function, name) for name, function in functions.items()},
            tuple(chooser.event(event, index) for index, event in enumerate(listed)),
            rules,
            args,
            0 if member_args is None else member_args.size,
            system.names,
        )
        chooser.report()
        if not chooser.may_share_state(problem.sources):
            break
    return problem


def _event_list(events: Any) -> list[Any]:
    if events is None:
        return []
    listed = events if type(events) in (list, tuple) else [events]
    return [checked_function(event, f"event {index}") for index, event in enumerate(listed)]


def _event_rule(event: Any, index: int) -> EventRule:
    direction = real_number(getattr(event, "direction", 0), f"the direction of event {index}")
    terminal = getattr(event, "terminal", False)
    if terminal is None or isinstance(terminal, bool | np.bool_):
        terminal = int(bool(terminal))
    try:
        count = whole_number(terminal, "terminal", 0)
    except (TypeError, ValueError):
        raise ValueError(
            f"`terminal` of event {index} must be a boolean or the number of the occurrence that "
            f"ends the run, got {describe(terminal)}"
        ) from None
    return EventRule((direction > 0) - (direction < 0), min(count, _LARGEST_COUNT))
