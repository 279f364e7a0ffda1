"""A run whose step comes from a budget, and the check of that budget afterwards."""

import math
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from psrk._api.budget.pilot import Pilots, rounded
from psrk._api.budget.scales import require_invariants
from psrk._api.budget.search import Choice, Search
from psrk._arguments import real_number
from psrk._engine.checkpoint.saver import Checkpoint
from psrk._engine.problem import Problem
from psrk._engine.run import attach_partial
from psrk._engine.settings import Settings
from psrk._errors import IntegrationWarning, warn
from psrk._methods import method
from psrk._results.budget import Budget
from psrk._results.solution import Solution

#: Of an invariant's terms. A resolved run stays far below it, and so does an adiabatic invariant.
_WIDEST_SWING = 0.2


def run_within_budget(
    problem: Problem,
    settings: Settings,
    y0: NDArray[Any],
    run: Callable[[Problem, Settings], Solution],
    *,
    drift: float,
    any_method: bool,
    checkpoint: Checkpoint | None,
) -> Solution:
    require_invariants(problem, "drift=", ", or give the step as h=...")
    pilots = Pilots(problem, settings, y0)
    if pilots.span == 0:
        choice = Choice(problem.tableau, 1.0, 0, 0, pilots.scales(), {})
    else:
        search = Search(pilots, drift)
        choice = search.cheapest() if any_method else search.largest_step(problem.tableau)
    if checkpoint is not None and (earlier := checkpoint.earlier_choice()):
        tableau = method(earlier[0]) if any_method and earlier[0] else choice.tableau
        choice = choice._replace(tableau=tableau, h=earlier[1])
    # Said before the run, which may take days.
    unreachable = {name: floor for name, floor in choice.round_off.items() if floor > drift}
    if unreachable:
        warn(_below_round_off(drift, unreachable), IntegrationWarning)

    def with_budget(solution: Solution) -> Solution:
        return replace(solution, budget=_account(solution, choice, drift, pilots))

    h = real_number(choice.h, "h", problem.real_dtype)
    try:
        solution = with_budget(
            run(problem._replace(tableau=choice.tableau), settings._replace(h=h))
        )
    except BaseException as error:
        if isinstance(partial := vars(error).get("partial"), Solution):
            attach_partial(error, with_budget(partial))
        raise
    assert solution.budget is not None
    for name, change in solution.budget.measured.items():
        if name in solution.budget.not_conserved:
            warn(_not_conserved(solution, name, drift), IntegrationWarning)
            continue
        is_explained = change <= 100 * unreachable.get(name, 0)
        if not (change <= drift or is_explained or solution.terminated):
            warn(_missed(solution, name, change, drift, choice), IntegrationWarning)
    return solution


def _account(solution: Solution, choice: Choice, drift: float, pilots: Pilots) -> Budget:
    sizes = {name: scale.size for name, scale in choice.scales.items()}
    span = float(abs(pilots.settings.end - pilots.settings.start))
    measured = {
        name: float(np.abs(found.drift).max()) * span / sizes[name] if span else 0.0
        for name, found in solution.invariants.items()
    }

    def swings(name: str) -> bool:
        reach = np.max(solution.invariants[name].max_deviation)
        is_wide = reach > _WIDEST_SWING * (choice.scales[name].terms or math.inf)
        # A mean that moved by a fair part of the reach is a drift, and so a missed budget.
        has_drifted = measured[name] > max(drift, 0.01 * reach / sizes[name])
        return bool(is_wide and not has_drifted)

    return Budget(
        drift=drift,
        method=solution.method,
        h=choice.h,
        predicted=choice.predicted,
        measured=measured,
        sizes=sizes,
        absolute=tuple(name for name, scale in choice.scales.items() if scale.is_absolute),
        round_off=max(choice.round_off.values(), default=0.0),
        pilot_nfev=pilots.nfev,
        not_conserved=tuple(name for name in sizes if swings(name)),
    )


def _below_round_off(drift: float, floors: dict[str, float]) -> str:
    name = max(floors, key=floors.__getitem__)
    return (
        f"drift={drift:g} lies below round-off, which alone changes {name!r} by about "
        f"{floors[name]:.1g} over this span; the step is chosen for that instead. Ask for more, "
        "keep angles and positions from growing, or pass y0 as np.longdouble"
    )


def _not_conserved(solution: Solution, name: str, drift: float) -> str:
    return (
        f"drift={drift:g} says nothing about {name!r}, which is not conserved: it swings by "
        f"{np.max(solution.invariants[name].max_deviation):.2g}. Check its formula and its signs"
    )


def _missed(solution: Solution, name: str, change: float, drift: float, choice: Choice) -> str:
    used = f"{solution._method_name} with h = {choice.h:g}"
    if math.isnan(change):
        return f"drift={drift:g} could not be checked: {used} gave no finite drift of {name!r}"
    if choice.predicted > drift:
        cause = (
            "Smaller steps did not help in the pilot runs: check that the system is smooth and "
            "conserves it, and that it is computed without cancellation"
        )
    else:
        safer = rounded(choice.h * (drift / change / 2) ** (1 / max(choice.tableau.order, 1)))
        cause = (
            f"The pilot runs predicted {choice.predicted:.2g}, so the start is not typical of the "
            f"run, as on a chaotic orbit; try that method with h={safer:g}"
        )
    return f"drift={drift:g} was missed: {used} changed {name!r} by {change:.2g}. {cause}"
