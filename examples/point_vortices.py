"""Four point vortices in the plane, with circulations gamma. The state is (x_1..x_n, y_1..y_n).

Kirchhoff's Hamiltonian does not split into kinetic and potential parts, so leapfrog cannot be used.
"""

import numpy as np

import psrk


def separations(state):
    x, y = state.reshape(2, -1)
    dx, dy = x[:, None] - x, y[:, None] - y
    return dx, dy, dx**2 + dy**2 + np.eye(len(x))  # the ones keep a vortex from acting on itself


def vortices(t, state, gamma):
    dx, dy, r2 = separations(state)
    return np.concatenate([-(dy / r2) @ gamma, (dx / r2) @ gamma]) / (2 * np.pi)


def energy(t, state, gamma):
    _, _, r2 = separations(state)
    return -gamma @ np.log(r2) @ gamma / (8 * np.pi)


def angular_impulse(t, state, gamma):
    x, y = state.reshape(2, -1)
    return gamma @ (x**2 + y**2)


system = psrk.System(vortices, {"H": energy, "impulse": angular_impulse})
args = (np.array([1.0, 1.2, 0.8, 1.0]),)
y0 = np.array([1.5, 0.6, -0.6, -1.4, 0.0, 0.0, 0.0, 0.0])  # two pairs that circle each other
h = 0.25

if __name__ == "__main__":
    from comparison import compare, panels, plot_errors, save

    runs = compare("Point vortices", system, 5e5, y0, h, args)

    paths, errors = panels(2)
    x, y = psrk.solve(system, (0, 100), y0, args=args).y.reshape(2, 4, -1)
    paths.plot(x.T, y.T, lw=0.8)
    paths.plot(x[:, 0], y[:, 0], "k.")
    paths.set(xlabel="x", ylabel="y", aspect="equal", title="Paths of the vortices")
    plot_errors(errors, runs, "H", "Energy")
    save("point_vortices")
