"""The non-separable pendulum to t = 1,000,000: four methods at equal work, and adaptive steps."""

import time
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

import psrk

METHODS = ("RK4", "CV8", "PS48", "BM49", "GL16")
EVALUATIONS_PER_UNIT_TIME = 64


def main(end: float = 1e6, out: Path = Path("out")) -> dict[str, psrk.Solution]:
    pendulum = psrk.systems.pendulum()
    figure = Figure(figsize=(10, 5), layout="constrained")
    axes = figure.subplots()
    solutions = {}
    print(f"Pendulum to t = {end:,.0f}\n")
    print("method  step       evaluations  drift of H per unit time  wall time")
    for name in METHODS:
        h = None if name == "GL16" else psrk.method(name).stages / EVALUATIONS_PER_UNIT_TIME
        started = time.perf_counter()
        sol = solutions[name] = psrk.solve(pendulum, (0, end), pendulum.y0, h=h, method=name)
        seconds = time.perf_counter() - started
        energy, step = sol.invariants["H"], "adaptive" if h is None else f"h = {h:.2g}"
        print(f"{name:7} {step:9} {sol.nfev:12,} {energy.drift:25.2e} {seconds:8.2f} s")
        worst = np.maximum.accumulate(np.abs(energy.values - energy.values[0]))
        (line,) = axes.loglog(sol.t[1:], worst[1:], label=f"{name}, {step}: {seconds:.1f} s")
        if h is not None:
            axes.loglog(sol.t[1:], abs(energy.drift) * sol.t[1:], ":", color=line.get_color())
    axes.set(xlabel="t", ylabel="|H(t) - H(0)|")
    axes.set_title("Largest error so far (solid) and the part that is drift (dotted)")
    figure.legend(loc="outside center right", frameon=False)
    out.mkdir(exist_ok=True)
    figure.savefig(out / "demo.png", dpi=130)
    print(f"\nWrote {out / 'demo.png'}")
    return solutions


if __name__ == "__main__":
    main()
