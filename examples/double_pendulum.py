"""A double pendulum with equal masses and rods, in units where m = l = g = 1.

Fixed steps suit small swings. When the pendulum tumbles its speed varies a lot, and the adaptive
steps of DOP853 keep the energy better.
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

    runs = compare("Small swings", system, 400, y0, h, tolerance=1.4e-9)
    tumbling = compare("Tumbling", system, 50, y0_tumbling, h / 4, tolerance=2.2e-12)

    path, left, right = panels(3)
    for label, run in ("tumbling", tumbling["PS48"]), ("small swings", runs["PS48"]):
        angles = run.y[:2, run.t < 100]
        path.plot(np.sin(angles).sum(axis=0), -np.cos(angles).sum(axis=0), lw=0.5, label=label)
    path.set(xlabel="x", ylabel="y", aspect="equal", title="Path of the lower bob")
    path.legend(fontsize="small", loc="upper center")
    plot_errors(left, runs, "H", "Small swings")
    plot_errors(right, tumbling, "H", "Tumbling")
    save("double_pendulum")
