"""Two vortices merge under Euler's equation in a periodic square: pseudo-spectral, on 128² points.

With Orszag's two-thirds rule, the truncated equations conserve energy and enstrophy exactly, so all
of their drift is the integrator's. FFTs are not compiled: the function runs in Python as it is.
"""

import numpy as np
from numpy.fft import fftfreq, irfft2, rfft2, rfftfreq

import psrk

n = 128
kx, ky = fftfreq(n, 1 / n)[:, None], rfftfreq(n, 1 / n)
k2 = kx**2 + ky**2
kept = (k2 > 0) & (k2 < (n / 3) ** 2)
to_u, to_v = kept * 1j * ky / np.maximum(k2, 1), kept * -1j * kx / np.maximum(k2, 1)
shear, strain = kept * (kx**2 - ky**2), kept * kx * ky


def velocity(vorticity):
    modes = rfft2(vorticity.reshape(n, n))
    return irfft2(to_u * modes), irfft2(to_v * modes)


def euler(t, vorticity):
    """-u·∇ω in Basdevant's form, which saves a transform."""
    u, v = velocity(vorticity)
    return irfft2(shear * rfft2(u * v) + strain * rfft2(v**2 - u**2)).ravel()


def energy(t, vorticity):
    u, v = velocity(vorticity)
    return np.mean(u**2 + v**2) / 2


def enstrophy(t, vorticity):
    return np.mean(vorticity**2) / 2


system = psrk.System(euler, {"energy": energy, "enstrophy": enstrophy})
x, y = 2 * np.pi * (np.mgrid[:n, :n] / n - 0.5)
blobs = sum(2 * np.exp(-((x - centre) ** 2 + y**2) / 0.4) for centre in (-0.8, 0.8))
y0 = irfft2(kept * rfft2(blobs)).ravel()
h = 0.15

if __name__ == "__main__":
    from comparison import compare, panels, plot_errors, save

    # Round-off is a costly aim for a PDE, and BM613's longer step is unstable here.
    runs = compare(
        "Vortex merger", system, 24, y0, h, methods=("PS48", "RK4"), peer_share=1, backend="python"
    )

    picture, errors = panels(2)
    merged = psrk.solve(system, (0, 12), y0, h=h, t_eval=[], backend="python").y_final
    picture.contourf(x, y, merged.reshape(n, n), 12, cmap="Blues")
    picture.set(xlabel="x", ylabel="y", aspect="equal", title="Vorticity at t = 12")
    plot_errors(errors, runs, "enstrophy", "Enstrophy")
    save("vortex_merger")
