"""The discrete nonlinear Schrödinger equation on a ring, with a complex state:

    i dψ_n/dt = -(ψ_(n+1) + ψ_(n-1)) - g |ψ_n|² ψ_n.

A soliton that is given a push travels round the ring.
"""

import numpy as np

import psrk


def lattice(t, psi, g):
    return 1j * (np.roll(psi, 1) + np.roll(psi, -1) + g * abs(psi) ** 2 * psi)


def norm(t, psi, g):
    return np.sum(abs(psi) ** 2)


def energy(t, psi, g):
    return -np.sum(2 * (psi.conj() * np.roll(psi, 1)).real + g / 2 * abs(psi) ** 4)


system = psrk.System(lattice, {"norm": norm, "H": energy})
args = (2.0,)
sites = np.arange(-16, 16)
y0 = 0.4 / np.cosh(0.4 * sites) * np.exp(0.2j * sites)
h = 0.125

if __name__ == "__main__":
    from comparison import compare, panels, plot_errors, save

    runs = compare("Schrödinger lattice", system, 1e5, y0, h, args)

    density, errors = panels(2)
    soliton = psrk.solve(system, (0, 200), y0, args=args)
    density.pcolormesh(sites, soliton.t, abs(soliton.y.T) ** 2, cmap="Blues")
    density.set(xlabel="site", ylabel="t", title="|ψ|²")
    plot_errors(errors, runs, "H", "Energy")
    save("schrodinger_lattice")
