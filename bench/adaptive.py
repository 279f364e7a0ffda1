"""Where fixed steps win and lose: the energy drift of SciPy's DOP853 over that of psrk's methods.

    python bench/adaptive.py

DOP853 runs at rtol = atol = 1e-8, and each method gets as many evaluations over the same span.
"""

import sys
from pathlib import Path

import numpy as np
from scipy.integrate import solve_ivp

import psrk

sys.path.insert(0, str(Path(__file__).parents[1] / "examples"))
import double_pendulum
import henon_heiles
import kerr_geodesic
from comparison import windowed_drift

METHODS = ("PS48", "BM49", "BM613")
ORBITS = {
    "Hénon-Heiles, regular": (henon_heiles, henon_heiles.y0, 5000),
    "Kerr geodesic": (kerr_geodesic, kerr_geodesic.y0, 100_000),
    "double pendulum, small swings": (double_pendulum, double_pendulum.y0, 2500),
    "double pendulum, tumbling": (double_pendulum, double_pendulum.y0_tumbling, 1000),
}


def ratios(example, y0, span):
    system, args = example.system, getattr(example, "args", ())
    peer = solve_ivp(system, (0, span), y0, "DOP853", args=args, rtol=1e-8, atol=1e-8)
    energy = [system.invariants["H"](t, y, *args) for t, y in zip(peer.t, peer.y.T, strict=True)]
    drift = windowed_drift(peer.t, np.array(energy) - energy[0])
    for method in map(psrk.method, METHODS):
        h = method.stages * span / peer.nfev
        run = psrk.solve(system, (0, span), y0, h=h, method=method, args=args)
        yield abs(drift / run.invariants["H"].drift)


if __name__ == "__main__":
    print(f"| orbit | {' | '.join(METHODS)} |\n|---|---|---|---|")
    for name, orbit in ORBITS.items():
        cells = (f"{float(f'{ratio:.2g}'):g}" for ratio in ratios(*orbit))
        print(f"| {name} | {' | '.join(cells)} |", flush=True)
