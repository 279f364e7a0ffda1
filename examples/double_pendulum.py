"""A double pendulum with equal masses and rods, in units where m = l = g = 1.

Fixed steps suit small swings. When the pendulum tumbles its speed varies a lot, and adaptive
steps keep the energy far better.
"""

import numpy as np

import psrk


def H(q, p):
    """The angles q are measured from the downward vertical."""
    bend = q[0] - q[1]
    kinetic = p[0] ** 2 + 2 * p[1] ** 2 - 2 * p[0] * p[1] * np.cos(bend)
    return kinetic / (2 + 2 * np.sin(bend) ** 2) - 2 * np.cos(q[0]) - np.cos(q[1])


system = psrk.hamiltonian(H, dof=2)
y0 = np.array([0.4, 0.1, 0.0, 0.0])
y0_tumbling = np.array([2.0, 2.5, 0.0, 0.0])
h = 0.125

if __name__ == "__main__":
    from comparison import compare, panels, plot_errors, save

    runs = compare("Small swings", system, 2e5, y0, h)
    tumbling = compare("Tumbling", system, 3e4, y0_tumbling, h / 4)

    *paths, left, right = panels(4)
    for axes, start, title in zip(
        paths, (y0, y0_tumbling), ("Small swings", "Tumbling"), strict=True
    ):
        angles = psrk.solve(system, (0, 100), start, t_eval=np.linspace(0, 100, 5000)).y[:2]
        axes.plot(np.sin(angles).sum(axis=0), -np.cos(angles).sum(axis=0), lw=0.7)
        axes.set(xlabel="x", ylabel="y", title=f"{title}: the path of the lower bob")
    plot_errors(left, runs, "H", "Small swings: energy")
    plot_errors(right, tumbling, "H", "Tumbling: energy")
    save("double_pendulum")
