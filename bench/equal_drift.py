"""The time that each solver needs, at its best setting, to hold the drift under a bound."""

import math
from bisect import bisect_left
from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np

import psrk
from bench import families
from bench.families import Family
from bench.fixed_step import peer
from bench.native import MissingPeerError
from bench.problems import PROBLEMS, Problem
from bench.timing import Work, race, timed

BOUNDS = (1e-9, 1e-12)
METHODS = ("PS48", "PS49", "CV8", "BM49", "BM613")
ERROR_PERIODS = 100
MEMBERS = 256
PEERS = {
    "heyoka": families.heyoka_family,
    "diffrax Dopri8": families.diffrax_family,
    "SciPy DOP853, ode": families.ode_family,
    "SciPy DOP853, solve_ivp": families.solve_ivp_family,
}


class Search:
    """Measures one family's drift at the settings that the search visits, once each."""

    def __init__(self, problem: Problem, family: Family, method: str | None = None) -> None:
        self.problem, self.family, self.method = problem, family, method
        self.drifts: dict[int, float] = {}
        self.compile_times: dict[int, float] = {}

    def loosest(self, bound: float) -> int | None:
        """The first setting that holds the bound, as does the next: a lucky zero does not count."""
        count = len(self.family.settings) - 1

        def holds(index: int) -> bool:
            return self.drift(index) <= bound and self.drift(index + 1) <= bound

        # Nothing tighter than what is known to hold need be tried, and tight settings are slow.
        tightest = min((i for i in list(self.drifts) if i < count and holds(i)), default=count)
        found = bisect_left(range(tightest), True, key=holds)
        return found if found < count else None

    def drift(self, index: int) -> float:
        if index not in self.drifts:
            setting = self.family.settings[index]
            self.compile_times[index] = timed(lambda: self.family.build(setting)(np.full(1, 1e-3)))[
                1
            ]
            self.drifts[index] = self._relative_drift(setting)
        return self.drifts[index]

    def _relative_drift(self, setting: Any) -> float:
        problem = self.problem
        span, initial = self.family.periods * problem.period, problem.invariant(0, problem.y0)
        if self.method is not None:
            system = psrk.System(problem.slope(np), {"I": problem.invariant})
            options = {"h": setting, "method": self.method, "window": span / 2, "t_eval": []}
            try:
                found = psrk.solve(
                    system, (0, span), problem.y0, accumulate="compensated", **options
                )
            except psrk.IntegrationError:
                return math.inf
            # An orbit that a huge step has flung into empty space drifts no more.
            is_lost = not found.invariants["I"].max_deviation < 0.01 * abs(initial)
            rate = math.inf if is_lost else found.invariants["I"].drift
        else:
            # An adaptive solver's error is all drift, so a line through a few samples measures it.
            times = np.linspace(0, span, 26)[1:]
            values = [problem.invariant(0, y) for y in self.family.build(setting)(times).T]
            rate = np.polyfit(times, values, 1)[0] if len(values) == len(times) else math.inf
        return float(np.nan_to_num(abs(rate / initial), nan=math.inf))

    def work(self, index: int) -> Work:
        """Integrates over a number of periods."""
        solver = self.family.build(self.family.settings[index])
        return lambda periods: solver(np.array([periods * self.problem.period]))


def measure() -> dict[str, Any]:
    """`[problem]` has `best[bound][tool]` and `ensemble[bound][tool]`, with seconds per unit of
    simulated time, and the `curves` of drift against that time."""
    return {problem.name: _compare(problem) for problem in PROBLEMS}


def _compare(problem: Problem) -> dict[str, Any]:
    print(f"equal drift: {problem.name}", flush=True)
    searches = {m: Search(problem, families.psrk_family(problem, m), m) for m in METHODS}
    missing = {}
    for tool, family in PEERS.items():
        try:
            searches[tool] = Search(problem, family(problem))
        except MissingPeerError as error:
            missing[tool] = str(error)
    reference = families.psrk_family(problem, "CV8").build(problem.h / 8)
    end = np.array([ERROR_PERIODS * problem.period])
    exact = reference(end)

    found: dict[str, Any] = {"best": {}, "ensemble": {}, "curves": {}}
    chosen = {bound: {name: s.loosest(bound) for name, s in searches.items()} for bound in BOUNDS}
    for bound, indices in chosen.items():
        held = {name: index for name, index in indices.items() if index is not None}
        times = race({name: searches[name].work(index) for name, index in held.items()})
        fastest = min((name for name in held if name in METHODS), key=times.__getitem__)
        best = found["best"][str(bound)] = dict.fromkeys(PEERS, "not reached") | missing
        for name, index in held.items():
            search = searches[name]
            if name == fastest or name in PEERS:
                setting = search.family.settings[index]
                error = np.abs(search.family.build(setting)(end) - exact).max()
                compiles_once = name != "heyoka"
                best[search.family.tool] = {
                    "setting": search.family.describe(setting),
                    "time": times[name] / problem.period,
                    "drift": search.drifts[index],
                    "error": error / np.abs(exact).max(),
                    "compile": max(search.compile_times.values())
                    if compiles_once
                    else search.compile_times[index],
                }
        h = searches[fastest].family.settings[held[fastest]]
        found["ensemble"][str(bound)] = _ensembles(problem, fastest, h, indices.get("heyoka"))
    for name, search in searches.items():
        found["curves"][name] = sorted(_curve(search))
    return found


def _curve(search: Search) -> Iterator[tuple[float, float]]:
    shown = sorted(index for index, drift in search.drifts.items() if drift < 1e-6)
    for index, seconds in race({i: search.work(i) for i in shown}, 0.01, rounds=3).items():
        yield seconds / search.problem.period, search.drifts[index]


def _ensembles(problem: Problem, method: str, h: float, order: int | None) -> dict[str, float]:
    """Seconds per member and unit of time on one core, at the settings of a single trajectory."""
    f, members = problem.slope(np), problem.members(MEMBERS)
    options = {"h": h, "method": method, "workers": 1, "t_eval": []}
    contenders: dict[tuple[str, int], Work] = {
        ("psrk", MEMBERS): lambda periods: psrk.solve_ensemble(
            f, (0, periods * problem.period), members, **options
        )
    }
    if order is not None:
        width = peer("heyoka").recommended_simd_size()
        for size in (width, 2 * width) if problem.is_lattice else (width, 2 * width, 4 * width):
            run = families.heyoka_batch(
                problem, families.heyoka_family(problem).settings[order], size
            )
            contenders["heyoka", size] = partial(
                lambda run, periods: run(periods * problem.period), run
            )
    best: dict[str, float] = {}
    for (tool, size), seconds in race(contenders).items():
        best[tool] = min(best.get(tool, math.inf), seconds / size / problem.period)
    return best
