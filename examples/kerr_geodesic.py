"""A bound, inclined orbit around a spinning black hole, in units where G = c = M = 1.

The coordinates are Boyer and Lindquist's (r, θ, φ), and time is the particle's proper time. The
spin is a, and the energy per unit mass is E = -p_t.
"""

import numpy as np

import psrk


def H(q, p, a, E):
    """Half of g^μν p_μ p_ν, which is -1/2 for a massive particle."""
    r, theta, _ = q
    p_r, p_theta, L = p
    delta = r**2 - 2 * r + a**2
    sigma = r**2 + (a * np.cos(theta)) ** 2
    radial = delta * p_r**2 - ((r**2 + a**2) * E - a * L) ** 2 / delta
    polar = p_theta**2 + (L / np.sin(theta) - a * E * np.sin(theta)) ** 2
    return (radial + polar) / (2 * sigma)


def carter(t, y, a, E):
    """Carter's constant, which makes the motion integrable."""
    _, theta, _, _, p_theta, L = y
    return p_theta**2 + np.cos(theta) ** 2 * (a**2 * (1 - E**2) + (L / np.sin(theta)) ** 2)


geodesic = psrk.hamiltonian(H, dof=3)
system = psrk.System(
    geodesic.rhs,
    {**geodesic.invariants, "Carter": carter},
    names=["r", "theta", "phi", "p_r", "p_theta", "L"],
)
args = (0.9, 0.956)  # a and E

# Start at the farthest point, in the equatorial plane, with the p_theta that makes H = -1/2.
r0, L = 13.0, 2.8
y0 = np.array([r0, np.pi / 2, 0.0, 0.0, 0.0, L])
y0[4] = r0 * np.sqrt(-1 - 2 * H(y0[:3], y0[3:], *args))
h = 4.0

if __name__ == "__main__":
    from comparison import compare, panels, plot_errors, save

    runs = compare("Kerr geodesic", system, 1e7, y0, h, args)

    orbit, errors = panels(2)
    sol = psrk.solve(system, (0, 4000), y0, args=args, t_eval=np.arange(4000))
    r, theta, phi = sol.y[:3]
    rho = np.hypot(r, args[0]) * np.sin(theta)
    orbit.plot(rho * np.cos(phi), rho * np.sin(phi), lw=0.7)
    orbit.plot(0, 0, "ko")
    orbit.set(xlabel="x", ylabel="y", aspect="equal", title="Seen along the spin axis")
    plot_errors(errors, runs, "Carter", "Carter's constant")
    save("kerr_geodesic")
