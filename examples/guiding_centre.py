"""The banana orbit of an ion trapped in a tokamak, from Littlejohn's guiding-centre equations.

They are Hamiltonian, but not in canonical form. The state is the position (R, φ, Z) and the
velocity u along the field. Lengths are in major radii, and times in inverse gyrofrequencies on the
magnetic axis. The flux surfaces are circles, with the safety factor q on the axis.
"""

import numpy as np

import psrk


def field(R, Z, q):
    return np.array([-Z / q, 1, (R - 1) / q]) / R


def guiding_centre(t, y, mu, q):
    R, _, Z, u = y
    B = field(R, Z, q)
    strength = np.linalg.norm(B)
    b = B / strength
    grad_strength = np.array([R - 1, 0, Z]) / (q**2 * R**2 * strength) - [strength / R, 0, 0]
    curl_B = np.array([0, -(R + 1) / (q * R**2), 0])
    b_cross_grad = np.cross(b, grad_strength)
    B_star = B + u * (curl_B + b_cross_grad) / strength
    v = (u * B_star + mu * b_cross_grad) / (b @ B_star)
    return [v[0], v[1] / R, v[2], -mu * (B_star @ grad_strength) / (b @ B_star)]


def energy(t, y, mu, q):
    R, _, Z, u = y
    return u**2 / 2 + mu * np.linalg.norm(field(R, Z, q))


def toroidal_momentum(t, y, mu, q):
    R, _, Z, u = y
    flux = ((R - 1) ** 2 + Z**2) / (2 * q)
    return flux + u / np.linalg.norm(field(R, Z, q))


system = psrk.System(
    guiding_centre, {"energy": energy, "p_phi": toroidal_momentum}, names=["R", "phi", "Z", "u"]
)
args = (2e-5, 2.0)  # the magnetic moment mu, and q
y0 = np.array([1.2, 0.0, 0.0, -3e-3])
h = 200.0

if __name__ == "__main__":
    from comparison import compare, panels, plot_errors, save

    runs = compare("Guiding centre", system, 2e8, y0, h, args, peer_share=0.005)

    orbit, errors = panels(2)
    angle = np.linspace(0, 2 * np.pi, 200)
    for radius in 0.1, 0.2, 0.3:
        orbit.plot(1 + radius * np.cos(angle), radius * np.sin(angle), color="0.8", lw=0.8)
    banana = psrk.solve(system, (0, 40_000), y0, args=args)
    orbit.plot(banana.y[0], banana.y[2])
    orbit.set(xlabel="R", ylabel="Z", aspect="equal", title="Orbit and flux surfaces")
    plot_errors(errors, runs, "energy", "Energy")
    save("guiding_centre")
