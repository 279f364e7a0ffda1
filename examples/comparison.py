"""What the examples share: PS48, RK4 and DOP853 at equal work, and a figure of the outcome."""

from pathlib import Path
from typing import NamedTuple

import matplotlib.pyplot as plt
import numpy as np
from scipy.integrate import solve_ivp

import psrk


class Run(NamedTuple):
    t: np.ndarray
    y: np.ndarray
    nfev: int
    errors: dict  # each invariant's change since the start, at the times t
    drift: dict  # each invariant's drift per unit time


def compare(title, system, t_end, y0, h, args=(), *, tolerance=1e-9):
    """Integrate with three methods at about the same number of evaluations, and print a table.

    `tolerance` is a first guess at DOP853's; a good one only saves time.
    """
    runs = {}
    for method, step in ("PS48", h), ("RK4", h / 2):  # 8 stages and 4
        sol = psrk.solve(system, (0, t_end), y0, h=step, method=method, args=args)
        errors = {name: found.values - found.values[0] for name, found in sol.invariants.items()}
        drift = {name: found.drift for name, found in sol.invariants.items()}
        runs[method] = Run(sol.t, sol.y, sol.nfev, errors, drift)
    runs["DOP853"] = adaptive_run(system, t_end, y0, args, runs["PS48"].nfev, tolerance)

    print(f"{title}: drift per unit time over t = 0..{t_end:g}")
    print(f"{'':8}{'evaluations':>12}", *(f"{name:>12}" for name in system.invariants))
    for method, run in runs.items():
        print(f"{method:8}{run.nfev:12,}", *(f"{drift:12.1e}" for drift in run.drift.values()))
    return runs


def adaptive_run(system, t_end, y0, args, nfev, tolerance):
    """SciPy's DOP853, with the tolerance at which it takes `nfev` evaluations to within 3%."""
    for _ in range(6):
        sol = solve_ivp(system, (0, t_end), y0, "DOP853", args=args, rtol=tolerance, atol=tolerance)
        excess = sol.nfev / nfev
        if abs(excess - 1) < 0.03:
            break
        tolerance = np.clip(tolerance * excess**8, 1e-13, 1e-2)  # the method has order 8
    errors = {}
    for name, invariant in system.invariants.items():
        values = np.array([invariant(t, y, *args) for t, y in zip(sol.t, sol.y.T, strict=True)])
        errors[name] = values - values[0]
    drift = {name: windowed_drift(sol.t, error) for name, error in errors.items()}
    return Run(sol.t, sol.y, sol.nfev, errors, drift)


def windowed_drift(t, values):
    """The drift as `psrk.solve` measures it, for steps of unequal size."""
    window = t[-1] / 10
    first, last = (
        np.average(values, weights=np.gradient(t) * np.sin(np.pi * np.clip(phase, 0, 1)) ** 2)
        for phase in (t / window, (t[-1] - t) / window)
    )
    return (last - first) / (t[-1] - window)


def panels(count):
    """A row of axes."""
    figure, row = plt.subplots(1, count, figsize=(4 * count, 3.4))
    figure.subplots_adjust(left=0.21 / count, right=0.98, bottom=0.14, top=0.91, wspace=0.36)
    return row


def plot_errors(axes, runs, invariant, title=""):
    """The largest error so far: a bounded oscillation shows as a flat line, a drift as a slope."""
    for method, run in runs.items():
        envelope = np.maximum.accumulate(abs(run.errors[invariant]))
        label = f"{method}, drift {run.drift[invariant]:.0e}"
        shown = (envelope > 0) & (run.t >= runs["PS48"].t[1])
        axes.loglog(run.t[shown], envelope[shown], label=label)
    axes.minorticks_off()
    axes.xaxis.set_major_formatter("{x:g}")
    axes.yaxis.set_major_formatter("{x:.0e}")
    axes.set(xlabel="t", ylabel=f"largest error in {invariant} so far", title=title)
    axes.legend(fontsize="small")


def save(name):
    """Write the current figure to out/<name>.png."""
    path = Path("out", f"{name}.png")
    path.parent.mkdir(exist_ok=True)
    plt.gcf().savefig(path, dpi=90)
    plt.close()
    print(f"Wrote {path}")
