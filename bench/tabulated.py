"""Tabulated fields and a library's potential, each against its peer in the same run."""

import json
import runpy
import tracemalloc
import warnings
from collections.abc import Callable
from functools import partial
from pathlib import Path
from types import SimpleNamespace
from typing import Any

import numpy as np
from scipy.interpolate import RegularGridInterpolator

import psrk
from bench.timing import race, timed

MEMBERS = 256
TOKAMAK = Path(__file__).parents[1] / "examples" / "tokamak.py"


def measure() -> dict[str, Any]:
    psrk.solve(lambda t, y: -y, (0, 1), [1], h=1)  # loads the tracer and LLVM
    return {"tokamak": _tokamak(), "box": _box(), "galaxy": _galaxy()}


def _tokamak() -> dict[str, float]:
    """Seconds to compile, and for a PS48 step of one guiding centre."""
    case = SimpleNamespace(**runpy.run_path(str(TOKAMAK)))
    y0, mu, h = case.starts[1], case.moments[1], case.h

    def ours(steps: int, backend: str = "jit") -> Any:
        options = {"h": h, "args": (mu,), "backend": backend, "every": steps}
        return psrk.solve(case.guiding_centre, (0, steps * h), y0, **options).y_final

    def many(steps: int) -> Any:
        starts = y0 + np.outer(np.linspace(0, 0.05, MEMBERS), [1, 0, 0, 0])
        options = {"h": h, "args": (mu,), "workers": 1, "every": steps}
        return psrk.solve_ensemble(case.guiding_centre, (0, steps * h), starts, **options)

    compiling = timed(partial(ours, 1))[1]
    theirs = partial(_numba_tokamak(case.flux, case.R_grid, case.Z_grid, h), y0, mu)
    np.testing.assert_allclose(theirs(100), ours(100), rtol=1e-8)
    contenders = {"psrk": ours, "Python path": partial(ours, backend="python"), "Numba": theirs}
    step = race(contenders | {"psrk, ensemble": many}, seconds=0.1, rounds=8)
    step["psrk, ensemble"] /= MEMBERS
    return {
        "compile": compiling,
        **step,
        "Python path / psrk": step["Python path"] / step["psrk"],
        "Numba / psrk": step["Numba"] / step["psrk"],
    }


def _numba_tokamak(flux: Any, R_grid: Any, Z_grid: Any, h: float) -> Callable[..., Any]:
    """The same steps by hand: a bicubic for each cell of an even grid, no loops, and fastmath."""
    import numba

    jit = numba.njit(fastmath=True, error_model="numpy", inline="always")
    R0, Z0, dR, dZ = R_grid[0], Z_grid[0], R_grid[1] - R_grid[0], Z_grid[1] - Z_grid[0]
    last = len(R_grid) - 2
    nodes = np.linspace(0, 1, 4)
    samples = flux.ev(
        (R_grid[:-1, None] + dR * nodes)[:, None, :, None],
        (Z_grid[:-1, None] + dZ * nodes)[:, None],
    )
    fit_R, fit_Z = (np.linalg.inv(np.vander(nodes * d, increasing=True)) for d in (dR, dZ))
    cells = np.ascontiguousarray(np.einsum("pa,qb,ijab->ijpq", fit_R, fit_Z, samples))
    a, b, _ = psrk.method("PS48").coefficients(np.float64)

    @jit
    def cubic(c0: float, c1: float, c2: float, c3: float, x: float) -> tuple[float, float, float]:
        return (
            c0 + x * (c1 + x * (c2 + x * c3)),
            c1 + x * (2 * c2 + 3 * x * c3),
            2 * c2 + 6 * x * c3,
        )

    def slope(c: Any, R: float, Z: float, u: float, mu: float) -> tuple[float, ...]:
        i = numba.uint64(min(max(int((R - R0) * (1 / dR)), 0), last))
        j = numba.uint64(min(max(int((Z - Z0) * (1 / dZ)), 0), last))
        x, z = R - (R0 + i * dR), Z - (Z0 + j * dZ)
        p0, d0, s0 = cubic(c[i, j, 0, 0], c[i, j, 0, 1], c[i, j, 0, 2], c[i, j, 0, 3], z)
        p1, d1, s1 = cubic(c[i, j, 1, 0], c[i, j, 1, 1], c[i, j, 1, 2], c[i, j, 1, 3], z)
        p2, d2, s2 = cubic(c[i, j, 2, 0], c[i, j, 2, 1], c[i, j, 2, 2], c[i, j, 2, 3], z)
        p3, d3, s3 = cubic(c[i, j, 3, 0], c[i, j, 3, 1], c[i, j, 3, 2], c[i, j, 3, 3], z)
        _, psi_R, psi_RR = cubic(p0, p1, p2, p3, x)
        psi_Z, psi_RZ, _ = cubic(d0, d1, d2, d3, x)
        psi_ZZ, _, _ = cubic(s0, s1, s2, s3, x)
        B0, B1, B2 = -psi_Z / R, 1 / R, psi_R / R
        strength = np.sqrt(B0 * B0 + B1 * B1 + B2 * B2)
        b0, b1, b2 = B0 / strength, B1 / strength, B2 / strength
        g0, g2 = (b2 * psi_RR - b0 * psi_RZ - strength) / R, (b2 * psi_RZ - b0 * psi_ZZ) / R
        x0, x1, x2 = b1 * g2, b2 * g0 - b0 * g2, -b1 * g0
        rho, curl = u / strength, (B2 - psi_RR - psi_ZZ) / R
        S0, S1, S2 = B0 + rho * x0, B1 + rho * (curl + x1), B2 + rho * x2
        along = b0 * S0 + b1 * S1 + b2 * S2
        v0, v1, v2 = u * S0 + mu * x0, u * S1 + mu * x1, u * S2 + mu * x2
        return v0 / along, v1 / along / R, v2 / along, -mu * (S0 * g0 + S2 * g2) / along

    def combined(row: Any, i: int) -> str:
        return f"y[{i}]" + "".join(
            f" + {h * x!r} * k{j}[{i}]" for j, x in enumerate(row.tolist()) if x
        )

    lines = ["def loop(c, start, mu, steps):", " y = start[0], start[1], start[2], start[3]"]
    lines += [" for _ in range(steps):"]
    for stage, row in enumerate(a):
        lines += [f"  k{stage} = slope(c, {', '.join(combined(row, i) for i in (0, 2, 3))}, mu)"]
    lines += [f"  y = {', '.join(combined(b, i) for i in range(4))}", " return y"]
    namespace = {"slope": jit(slope)}
    exec("\n".join(lines), namespace)
    return partial(jit(namespace["loop"]), cells)


def _box() -> dict[str, float]:
    """Seconds to compile a field of 200³ numbers, and the memory taken as a part of the table's."""
    x = np.linspace(-1, 1, 200)
    box = RegularGridInterpolator((x, x, x), -np.sin(x[:, None, None] + 0.1 * np.outer(x, x)))

    def run(rate: float) -> Any:
        def f(t: float, y: Any) -> Any:
            return [y[1], rate * box([y[0], y[1], 0.5])[0]]

        return psrk.solve(f, (0, 0.1), [0.5, 0], h=0.1, backend="jit")

    compiling = timed(partial(run, 1.0))[1]
    tracemalloc.start()
    run(2.0)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return {"compile": compiling, "memory / table": peak / box.values.nbytes}


def _galaxy() -> dict[str, Any]:
    """An orbit in MWPotential2014, against galpy's dop853_c at three of its tolerances.

    For each, psrk takes the longest step of a ladder whose greatest error of the energy is no more.
    """
    from galpy import orbit, potential

    galaxy, start, times = (
        potential.MWPotential2014,
        [1, 0.1, 1.1, 0, 0.1],
        np.linspace(0, 1000, 101),
    )
    momentum = start[0] * start[2]

    def f(t: float, y: Any) -> Any:
        R, z, vR, vz = y
        radial = potential.evaluateRforces(galaxy, R, z) + momentum**2 / R**3
        return [vR, vz, radial, potential.evaluatezforces(galaxy, R, z)]

    def error(R: Any, z: Any, vR: Any, vz: Any) -> float:
        energy = (vR**2 + vz**2 + (momentum / R) ** 2) / 2 + potential.evaluatePotentials(
            galaxy, R, z
        )
        return float(abs(energy / energy[0] - 1).max())

    def ours(per_sample: int, end: float = times[-1]) -> Any:
        options = {"h": times[1] / per_sample, "every": per_sample, "backend": "jit"}
        return psrk.solve(f, (0, end), [1, 0, 0.1, 0.1], **options).y

    def adaptive(rtol: float) -> Any:
        return psrk.solve(f, times[[0, -1]], [1, 0, 0.1, 0.1], rtol=rtol, t_eval=times).y

    def theirs(tolerance: float) -> Any:
        found = orbit.Orbit(start)
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            found.integrate(times, galaxy, method="dop853_c", rtol=tolerance, atol=tolerance)
        return found.getOrbit().T[[0, 3, 1, 4]]

    result: dict[str, Any] = {"compile": timed(partial(ours, 100, times[1]))[1], "runs": []}
    ladder = [round(20 * 1.15**i) for i in range(36)]
    for tolerance in (1e-8, 1e-10, 1e-12):
        target = error(*theirs(tolerance))
        steps = next(n for n in ladder if error(*ours(n)) <= target)
        rtol = next(x for x in (*np.logspace(-4, -14, 11), 0) if error(*adaptive(x)) <= target)
        calls = {"psrk": partial(ours, steps), "galpy": partial(theirs, tolerance)}
        calls["psrk, adaptive"] = partial(adaptive, rtol)
        best = race({name: lambda _, call=call: call() for name, call in calls.items()}, 0, 5)
        ratio = {f"galpy / {x}": best["galpy"] / best[x] for x in ("psrk", "psrk, adaptive")}
        result["runs"].append({"energy error": target, "h": times[1] / steps, **best, **ratio})
    return result


if __name__ == "__main__":
    print(json.dumps(measure(), indent=2))
