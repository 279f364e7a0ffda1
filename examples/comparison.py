"""What the examples share: psrk against SciPy's DOP853 over a long run, and the figure of it.

Run an example with --quick for a hundredth of the span.
"""

import sys
import time
from pathlib import Path
from typing import NamedTuple

import matplotlib.pyplot as plt
import numpy as np
from scipy.integrate import solve_ivp

import psrk

SAMPLES = 3000
METHODS = ("GL16", "PS48", "BM613")
COLOURS = {"GL16": "C0", "PS48": "C1", "BM613": "C2", "RK4": "C4", "DOP853": "0.25"}


class Run(NamedTuple):
    label: str
    t: np.ndarray
    errors: dict  # each invariant's largest relative change until the times t
    work: float  # evaluations per unit time
    seconds: float  # on one core, compilation included


def compare(title, system, t_end, y0, h, args=(), *, methods=METHODS, peer_share=0.01, **options):
    """Runs psrk's `methods` and DOP853, and prints a table.

    GL16 adapts its steps. All the others take as many evaluations as PS48 does with the step `h`.
    DOP853 calls Python for each, so it has time for only a share of the span.
    """
    if "--quick" in sys.argv:
        t_end = max(t_end / 100, 8 * h)

    def errors(t, y):
        found = {}
        for name, invariant in system.invariants.items():
            values = np.array([invariant(*point, *args) for point in zip(t, y, strict=True)])
            found[name] = np.maximum.accumulate(abs(values / invariant(0, y0, *args) - 1))
        return found

    def ours(method):
        times = np.geomspace(h, t_end, min(SAMPLES, int(t_end / h)))
        label, step = "psrk, adaptive (the default)", None
        if method != "GL16":
            step = h * psrk.method(method).stages / 8
            label = f"psrk, {method}, h = {step:.3g}"
            # Where a step ends, a sample costs no evaluations.
            times = np.unique(np.minimum(np.ceil(times / step) * step, t_end))
        bare = psrk.System(system.rhs)  # like DOP853, it is timed without the invariants
        started = time.process_time()
        sol = psrk.solve(
            bare, (0, t_end), y0, h=step, method=method, args=args, t_eval=times, **options
        )
        seconds = time.process_time() - started
        return Run(label, sol.t, errors(sol.t, sol.y.T), sol.nfev / t_end, seconds)

    runs = {method: ours(method) for method in methods}
    end = t_end * peer_share
    peer, tolerance, seconds = dop853(system, end, y0, args, 8 / h)
    kept = np.unique(np.geomspace(1, len(peer.t) - 1, SAMPLES).round().astype(int))
    t, label = peer.t[kept], f"SciPy, DOP853, tol = {tolerance:.0e}"
    runs["DOP853"] = Run(label, t, errors(t, peer.y.T[kept]), peer.nfev / end, seconds)

    print(f"{title}: the largest relative error of each invariant")
    names = "".join(f"{name:>11}" for name in system.invariants)
    print(f"{'':8}{'to t':>9}{'seconds':>9}{'evaluations / t':>17}{names}")
    for name, run in runs.items():
        worst = "".join(f"{error[-1]:11.0e}" for error in run.errors.values())
        print(f"{name:8}{run.t[-1]:9.2g}{run.seconds:9.2f}{run.work:17.3g}{worst}")
    return runs


def dop853(system, end, y0, args, work):
    """The run that takes about `work` evaluations per unit time, its tolerance and its seconds."""
    tolerance, excess = 1e-8, 1
    for length in end / 10, end:  # short runs find most of the way
        for _ in range(4):
            tolerance = np.clip(tolerance * excess**8, 1e-13, 1e-2)  # the method has order 8
            options = {"args": args, "rtol": tolerance, "atol": tolerance}
            started = time.process_time()
            run = solve_ivp(system, (0, length), y0, "DOP853", **options)
            seconds = time.process_time() - started
            excess = run.nfev / length / work
            if abs(excess - 1) < 0.03:
                break
    return run, tolerance, seconds


def panels(count):
    """Axes, two to a row; the last of an odd number is as wide as the figure."""
    cells = [*range(count), count - 1]
    rows = [cells[first : first + 2] for first in range(0, count, 2)]
    plt.rcParams["font.size"] = 12
    _, axes = plt.subplot_mosaic(rows, figsize=(12, 5.8 * len(rows)), layout="constrained")
    return list(axes.values())


def legend_below(axes, **options):
    axes.legend(loc="upper center", bbox_to_anchor=(0.5, -0.17), frameon=False, **options)


def plot_errors(axes, runs, invariant, title=""):
    """The largest error so far: a bounded oscillation shows as a flat line, a drift as a slope."""
    t_end = runs["PS48"].t[-1]
    for name, run in runs.items():
        error, share = run.errors[invariant], run.t[-1] / t_end
        part = "" if share > 0.999 else f" for the first {100 * share:.2g}%"
        shown = (error > 0) & (run.t >= runs["PS48"].t[0])
        label = f"{run.label}: {run.seconds:.2g} s{part}"
        axes.loglog(run.t[shown], error[shown], lw=2, color=COLOURS[name], label=label)
        if part:
            label = f"extrapolated in proportion to t: {run.seconds / share / 60:.0f} min in all"
            ahead = [run.t[-1], t_end], [error[-1], error[-1] / share]
            axes.loglog(*ahead, ":", lw=2, color=COLOURS[name], label=label)
    axes.minorticks_off()
    axes.grid(color="0.92")
    axes.set(xlabel="t", ylabel="largest relative error so far", title=title)
    legend_below(axes)


def save(name):
    """Write the current figure to out/<name>.png."""
    path = Path("out", f"{name}.png")
    path.parent.mkdir(exist_ok=True)
    plt.gcf().savefig(path, dpi=100)
    plt.close()
    print(f"Wrote {path}")
