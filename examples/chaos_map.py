"""The largest Lyapunov exponent of Hénon and Heiles's system, over a whole section at E = 1/8.

python examples/chaos_map.py [pixels along a side]
"""

import sys
import time

import numpy as np

import psrk

ENERGY, SPAN, h = 1 / 8, 1000, 0.25
EXTENT = -0.45, 0.7, -0.52, 0.52  # of y and p_y


def H(q, p):
    x, y = q
    return (p @ p + q @ q) / 2 + x**2 * y - y**3 / 3


system = psrk.hamiltonian(H, dof=2)


def starts(pixels):
    """The states that leave the plane x = 0 with this energy, and which pixels have one."""
    y, p_y = np.meshgrid(np.linspace(*EXTENT[:2], pixels), np.linspace(*EXTENT[2:], pixels))
    squared = 2 * ENERGY - p_y**2 - y**2 + 2 * y**3 / 3
    allowed = squared > 0
    p_x = np.sqrt(squared[allowed])
    return np.column_stack([0 * p_x, y[allowed], p_x, p_y[allowed]]), allowed


if __name__ == "__main__":
    import matplotlib.pyplot as plt
    from comparison import save

    y0s, allowed = starts(int(sys.argv[1]) if sys.argv[1:] else 256)
    began = time.perf_counter()
    found = psrk.lyapunov(system, (0, SPAN), y0s, h=h)
    print(f"{len(y0s):,} orbits over {SPAN:,} time units in {time.perf_counter() - began:.1f} s")
    # A regular orbit's estimate falls like log(t) / t.
    chaotic = found.largest > 2 * np.log(SPAN) / SPAN
    change = abs(found.invariants["H"].drift).max() * SPAN / ENERGY
    print(
        f"{chaotic.mean():.0%} are chaotic, and no energy drifted by more than {change:.0e} of it"
    )

    picture = np.full(allowed.shape, np.nan)
    picture[allowed] = found.largest
    plt.rcParams["font.size"] = 14
    figure, axes = plt.subplots(figsize=(11, 8.6), layout="constrained")
    image = axes.imshow(picture, "magma", origin="lower", extent=EXTENT, vmin=0, vmax=0.08)
    figure.colorbar(
        image, label=f"largest Lyapunov exponent over {SPAN:,} time units", extend="max"
    )
    axes.set(xlabel="$y$", ylabel="$p_y$", title="Hénon-Heiles at E = 1/8: order (dark) and chaos")
    save("chaos_map")
