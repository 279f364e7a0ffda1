"""Hénon and Heiles's star in a galactic potential: islands of order in a chaotic sea at E = 1/8."""

import numpy as np

import psrk


def H(q, p):
    x, y = q
    return (p @ p + q @ q) / 2 + x**2 * y - y**3 / 3


def start(y, p_y, energy=1 / 8):
    """The state that leaves the plane x = 0 at (y, p_y) with this energy."""
    p_x = np.sqrt(2 * (energy - H(np.array([0, y]), np.array([0, p_y]))))
    return np.array([0, y, p_x, p_y])


def plane(t, state):
    return state[0]


system = psrk.hamiltonian(H, dof=2)
y0 = start(0.1, 0.0)  # a regular orbit
y0_chaotic = start(-0.15, 0.0)
h = 0.25

if __name__ == "__main__":
    from comparison import compare, panels, plot_errors, save

    runs = compare("Hénon-Heiles, regular orbit", system, 1e6, y0, h)

    starts = [start(y, 0) for y in np.linspace(-0.4, 0.6, 21)]
    starts += [start(0, p_y) for p_y in (-0.3, -0.22, -0.16, 0.16, 0.22, 0.3)]
    section = psrk.poincare(system, (0, 5000), starts, surface=plane, direction=1)
    regular, chaotic = (psrk.lyapunov(system, (0, 1e5), y, h=h) for y in (y0, y0_chaotic))
    print(f"Largest Lyapunov exponents: {regular.largest:.1e} and {chaotic.largest:.1e}")

    left, right, errors = panels(3)
    section.plot("q2", "p2", ax=left)
    left.set(xlabel="$y$", ylabel="$p_y$", title="Section at x = 0")
    for label, found in ("regular", regular), ("chaotic", chaotic):
        right.loglog(found.t[found.t > 10], found.running[0, found.t > 10], label=label)
    right.set(xlabel="t", ylabel="running estimate", title="Largest Lyapunov exponent")
    right.legend(loc="lower left")
    plot_errors(errors, runs, "H", "Energy of the regular orbit")
    save("henon_heiles")
