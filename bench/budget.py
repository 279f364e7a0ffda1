"""Does `drift=` keep its budget, and at what cost beside the best fixed choice?

    python bench/budget.py [PROBLEM ...] [--drift 1e-9] [--scale 1]

Each problem is solved over a span that takes about 1e7 steps. The best fixed choice is then sought
with `solve` alone, among all explicit methods: from a third of the budgeted run's work upward, in
strides of 3% or more, until a trial's drift would keep the budget. A trial covers 2% of the span,
with windows of half its length. A lucky trial counts, which favours the fixed choice.

GL4, being implicit, is never chosen. Its column is the same ratio against the least work that it
can do at any step at which it converges, whatever its error there.

Work is counted in evaluations, so the table does not depend on the machine's load.
"""

import argparse
import importlib
import math
import sys
from pathlib import Path

import numpy as np

import psrk

SPANS = {
    "rigid_body": 5e5,
    "pendulum": 3e6,
    "toda": 2.8e6,
    "henon_heiles": 3e6,
    "kerr_geodesic": 5e7,
    "double_pendulum": 3e6,
    "guiding_centre": 2.5e9,
    "point_vortices": 3.5e6,
}
TRIAL_SHARE = 0.02
MOST_RATIO = 2


def load(name):
    """The system, its start and its arguments."""
    if hasattr(psrk.systems, name):
        system = getattr(psrk.systems, name)()
        return system, system.y0, ()
    sys.path.insert(0, str(Path(__file__).parents[1] / "examples"))
    example = importlib.import_module(name)
    return example.system, example.y0, getattr(example, "args", ())


def change(solution, span):
    """The largest relative change over `span` at the solution's drift."""
    found = solution.invariants.values()
    return max(
        np.abs(each.drift).max() * span / np.abs(each.values[..., 0]).max() for each in found
    )


def best_fixed(problem, span, drift, most_work):
    """(work, method, h) of the cheapest fixed choice that keeps the budget with `most_work`."""
    system, y0, args = problem
    length = span * TRIAL_SHARE
    best = (most_work, "none", math.nan)
    methods = [tableau for tableau in map(psrk.method, psrk.METHOD_NAMES) if tableau.is_explicit]
    for method in sorted(methods, key=lambda tableau: -tableau.pseudo_symplectic_order):
        work = most_work / 3
        while work < best[0]:
            h = method.stages * span / work
            options = {"h": h, "method": method, "args": args, "window": length / 2, "every": 10**9}
            try:
                excess = change(psrk.solve(system, (0, length), y0, **options), span) / drift
            except psrk.IntegrationError:
                excess = 100
            if excess <= 1:
                best = (work, method.name, h)
            # Drift falls about as h^(q+1), so this stride stops short of the budget.
            work *= max(1.03, excess ** (1 / (method.pseudo_symplectic_order + 4)))
    return best


def least_work_of_gl4(problem, span, h):
    system, y0, args = problem
    least = math.inf
    for step in h * np.geomspace(0.5, 16, 21):
        try:
            run = psrk.solve(system, (0, 500 * step), y0, h=step, method="GL4", args=args)
        except psrk.IntegrationError:
            break
        least = min(least, run.nfev * span / run.t_final)
    return least


def check(name, drift, scale):
    system, y0, args = problem = load(name)
    span, window = SPANS[name] * scale, None
    if name == "toda":
        # The eigenvalues are dear. The budgeted run keeps them, with short windows, and the fixed
        # choice is let off them.
        window, problem = span / 500, (psrk.systems.toda(lax=False), y0, args)
        drift *= 100  # the ring travels 1e5 from the origin, where round-off is above 1e-9
    run = psrk.solve(system, (0, span), y0, drift=drift, args=args, window=window)
    work = run.nfev + run.budget.pilot_nfev
    least, method, h = best_fixed(problem, span, drift, work)
    cells = [
        name,
        f"{run.method}, {run.h:g}",
        f"{run.n_steps:.1e}",
        f"{change(run, span) / drift:.2g}",
        f"{run.budget.pilot_nfev / work:.0%}",
        f"{method}, {h:.3g}",
        f"{work / least:.2f}",
        f"{work / least_work_of_gl4(problem, span, run.h):.2f}",
    ]
    print(f"| {' | '.join(cells)} |", flush=True)
    return change(run, span) <= drift and work <= MOST_RATIO * least


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("problems", nargs="*", metavar="PROBLEM", help=", ".join(SPANS))
    parser.add_argument("--drift", type=float, default=1e-9)
    parser.add_argument("--scale", type=float, default=1, help="a factor on every span")
    options = parser.parse_args()
    if unknown := set(options.problems) - set(SPANS):
        parser.error(f"unknown problem {unknown.pop()!r}; choose from {', '.join(SPANS)}")
    print(
        "| problem | chosen | steps | change ÷ budget | pilots | best fixed | work ÷ best | ÷ GL4 |"
    )
    print("|---|---|---|---|---|---|---|---|")
    passed = [check(name, options.drift, options.scale) for name in options.problems or SPANS]
    sys.exit(not all(passed))


if __name__ == "__main__":
    main()
