"""Drift against work, for several methods on the user's own problem."""

import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from psrk import _arguments, _methods
from psrk._api import stepping
from psrk._api.budget.pilot import Pilots, rounded
from psrk._api.budget.scales import require_invariants
from psrk._api.budget.series import Floats
from psrk._engine.problem import as_system, define_problem
from psrk._methods import Tableau
from psrk._results.comparison import Comparison
from psrk._results.solution import Solution

Function = Callable[..., Any]

_LEVELS = 2 * 1.7 ** np.arange(5)  # of work, over the least with which PS48 resolves the orbit
_SWEEPS = 12  # typical of an implicit step


def compare(
    system: Function,
    t_span: Sequence[Any] | NDArray[Any],
    y0: ArrayLike,
    *,
    methods: str | Tableau | Iterable[str | Tableau] | None = None,
    h: ArrayLike | None = None,
    work: ArrayLike | None = None,
    args: Sequence[Any] | None = (),
    invariants: Mapping[str, Function] | None = None,
    accumulate: str | None = None,
    backend: str = "auto",
    max_nfev: int | None = 400_000,
    **unknown: Any,
) -> Comparison:
    """Measure the drift of several methods at several steps. Print the result, or `.plot()` it.

    Each number is that of a `solve` over the result's `t_span`. Arguments are as in `solve`, and:

    Parameters
    ----------
    methods
        Catalogue names or tableaux. By default the whole catalogue.
    h
        The steps that each method takes. By default methods are compared at equal work instead.
    work
        Evaluations of the right-hand side per unit time. By default five levels, which start
        from a step that just resolves the motion.
    max_nfev
        All runs stop short of the span's end, at one time, if the dearest would take more
        evaluations than about this. None runs the whole span.
    """
    _arguments.refuse_options("compare", unknown)
    checked = as_system(system)
    state = _arguments.initial_state(y0)
    real = state.real.dtype
    span = _arguments.time_span(t_span, real)
    if span[0] == span[1]:
        raise ValueError("t_span is empty; drift needs many periods of the motion to show")
    tableaux = _labelled(methods)
    if h is not None and work is not None:
        raise ValueError("h and work both set the steps; give one of them")
    steps = None if h is None else _positive_numbers(h, "h")
    levels = None if work is None else _positive_numbers(work, "work")
    most = math.inf if max_nfev is None else _arguments.whole_number(max_nfev, "max_nfev", 1)
    default = _methods.method(stepping.DEFAULT_METHOD)
    provisional = stepping.provisional_step(span)
    settings = stepping.define_settings(span, state, default, h=provisional, accumulate=accumulate)
    problem = define_problem(
        checked, default, span, state, args=args, backend=backend, invariants=invariants
    )
    require_invariants(problem, "compare")
    pilots = Pilots(problem, settings._replace(resolution=0.0), state)
    # Also what shows a broken function, and gives the invariants their sizes.
    coarsest = pilots.coarsest_step(default)
    if steps is not None:
        costs = np.array([[_evaluations(tableau)] for tableau in tableaux.values()])
        return _measure(pilots, tableaux, np.tile(steps, costs.shape), costs / steps, most)
    wanted = default.stages / coarsest * _LEVELS if levels is None else levels
    grid = [[_step_for(pilots, t, level) for level in wanted] for t in tableaux.values()]
    return _measure(pilots, tableaux, np.array(grid), np.tile(wanted, (len(grid), 1)), most)


def _labelled(methods: Any) -> dict[str, Tableau]:
    if methods is None:
        methods = _methods.METHOD_NAMES
    elif isinstance(methods, str) or not isinstance(methods, Iterable):
        methods = [methods]
    labelled: dict[str, Tableau] = {}
    for number, tableau in enumerate(map(_methods.method, methods), 1):
        label = tableau.name or "custom"
        while label in labelled:
            label = f"{label} #{number}"
        labelled[label] = tableau
    if not labelled:
        raise ValueError("methods is empty; name at least one, or leave it out for all")
    return labelled


def _positive_numbers(value: Any, label: str) -> Floats:
    listed = np.atleast_1d(_arguments.numbers(value, label))
    array = _arguments.real_array(listed, label, 1, "a number or a list of numbers", np.float64)
    if array.size == 0 or (array <= 0).any():
        raise ValueError(f"{label} must be positive numbers, got {_arguments.describe(value)}")
    return array


def _evaluations(tableau: Tableau) -> int:
    return tableau.stages * (1 if tableau.is_explicit else _SWEEPS)


def _step_for(pilots: Pilots, tableau: Tableau, work: float) -> float:
    """The step with which a method does this work; NaN if an implicit one always does more."""
    if tableau.is_explicit:
        return rounded(tableau.stages / work, digits=3)
    for sweeps in np.geomspace(2, 64, 72):
        h = rounded(tableau.stages * sweeps / work, digits=3)
        trial = _solve(pilots, tableau, h, min(32 * h, pilots.span))
        if trial is None:
            break
        if trial.nfev / trial.n_steps / h <= work:
            return h
    return math.nan


def _solve(pilots: Pilots, tableau: Tableau, h: float, duration: float) -> Solution | None:
    end = pilots.time(duration)
    window = abs(end - pilots.settings.start) / 10
    settings = pilots.settings._replace(end=end, h=h, window=window, every=2**62)
    h = _arguments.real_number(h, "h", pilots.problem.real_dtype)
    settings._replace(h=h).schedule()  # a step too small for the span is an error, not a blow-up
    return pilots.run(pilots.problem._replace(tableau=tableau), settings, pilots.y0)


def _measure(
    pilots: Pilots, tableaux: dict[str, Tableau], h: Floats, work: Floats, most: float
) -> Comparison:
    """`work` is as expected; each run that ends puts its count there."""
    duration = pilots.span if pilots.span * work.max() <= most else rounded(most / work.max())
    duration = min(duration, pilots.span)
    sizes = {name: scale.size for name, scale in pilots.scales().items()}
    drifts = {name: np.full(h.shape, np.nan) for name in sizes}
    deviation, ok = np.full(h.shape, np.nan), np.zeros(h.shape, bool)
    for row, tableau in enumerate(tableaux.values()):
        for column, step in enumerate(h[row]):
            solution = None if math.isnan(step) else _solve(pilots, tableau, float(step), duration)
            if solution is None:
                continue
            cell = row, column
            ok[cell], work[cell] = True, solution.nfev / duration
            found = solution.invariants
            for name, size in sizes.items():
                drifts[name][cell] = np.abs(found[name].drift).max() / size
            deviation[cell] = np.max([np.max(found[k].max_deviation) / sizes[k] for k in sizes])
    return Comparison(
        methods=tuple(tableaux),
        t_span=(pilots.settings.start, pilots.time(duration)),
        h=h,
        work=work,
        drift=np.max(list(drifts.values()), axis=0),
        invariants=drifts,
        max_deviation=deviation,
        sizes=sizes,
        ok=ok,
    )
