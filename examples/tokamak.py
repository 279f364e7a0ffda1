"""Guiding centres in a tokamak whose poloidal flux is a table, as an equilibrium code gives it.

The table is a `RectBivariateSpline`, and the equations are written as for `solve_ivp`. They are
Littlejohn's (1983), for the position (R, φ, Z) and the velocity u along the field. Lengths are in
major radii, and times in inverse gyrofrequencies on the magnetic axis. The flux is Solov'ev's.
"""

import numpy as np
from scipy.interpolate import RectBivariateSpline

import psrk


def solovev(R, Z, elongation=1.6, q=1.5):
    return elongation / (2 * q) * ((R * Z / elongation) ** 2 + (R**2 - 1) ** 2 / 4)


R_grid, Z_grid = np.linspace(0.5, 1.5, 129), np.linspace(-0.7, 0.7, 129)
flux = RectBivariateSpline(R_grid, Z_grid, solovev(R_grid[:, None], Z_grid))


def field(R, Z):
    return np.array([-flux.ev(R, Z, dy=1), 1, flux.ev(R, Z, dx=1)]) / R


def guiding_centre(t, y, mu):
    R, _, Z, u = y
    psi_RR, psi_RZ, psi_ZZ = flux.ev(R, Z, dx=2), flux.ev(R, Z, dx=1, dy=1), flux.ev(R, Z, dy=2)
    B = field(R, Z)
    strength = np.sqrt(B @ B)
    b = B / strength
    grad = (
        np.array([b[2] * psi_RR - b[0] * psi_RZ - strength, 0, b[2] * psi_RZ - b[0] * psi_ZZ]) / R
    )
    curl_B = np.array([0, (B[2] - psi_RR - psi_ZZ) / R, 0])
    b_cross_grad = np.cross(b, grad)
    B_star = B + u * (curl_B + b_cross_grad) / strength
    v = (u * B_star + mu * b_cross_grad) / (b @ B_star)
    return [v[0], v[1] / R, v[2], -mu * (B_star @ grad) / (b @ B_star)]


def energy(t, y, mu):
    R, _, Z, u = y
    return u**2 / 2 + mu * np.linalg.norm(field(R, Z))


def toroidal_momentum(t, y, mu):
    R, _, Z, u = y
    return flux.ev(R, Z) + u / np.linalg.norm(field(R, Z))


system = psrk.System(
    guiding_centre, {"energy": energy, "p_phi": toroidal_momentum}, names=["R", "phi", "Z", "u"]
)
h = 20.0

#: Ions of one energy that start at one place, with different parts of their speed along the field.
speed, pitches = 6e-3, np.array([-0.9, -0.55, -0.3, 0.9])
starts = np.array([[1.25, 0, 0, speed * pitch] for pitch in pitches])
moments = speed**2 * (1 - pitches**2) / (2 * np.linalg.norm(field(1.25, 0.0)))

if __name__ == "__main__":
    from comparison import legend_below, panels, save

    ions = psrk.solve_ensemble(
        system, (0, 200_000), starts, h=h, member_args=moments[:, None], every=2
    )
    print(f"{len(starts)} guiding centres, backend {ions.backend}")

    orbits, errors = panels(2)
    levels = solovev(np.linspace(1.05, 1.35, 7), 0)
    orbits.contour(R_grid, Z_grid, flux(R_grid, Z_grid).T, levels, colors="0.85", linewidths=0.8)
    for pitch, (R, _, Z, _), E in zip(
        pitches, ions.y, ions.invariants["energy"].values, strict=True
    ):
        orbits.plot(R[:500], Z[:500], lw=1.2)
        errors.loglog(
            ions.t[1:], np.maximum.accumulate(abs(E[1:] / E[0] - 1)), label=f"pitch {pitch}"
        )
        print(f"pitch {pitch:5}: the energy changes by at most {abs(E / E[0] - 1).max():.0e}")
    orbits.set(xlabel="R", ylabel="Z", aspect="equal", title="Trapped and passing orbits")
    errors.set(xlabel="t", title="Largest relative error of the energy")
    legend_below(errors, ncols=2)
    save("tokamak")
