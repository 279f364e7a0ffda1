"""The example with a tabulated flux compiles, and follows the orbits of the formula behind it."""

import runpy
from pathlib import Path
from types import SimpleNamespace

import matplotlib
import numpy as np
from scipy.integrate import solve_ivp

import psrk

matplotlib.use("Agg")
EXAMPLES = Path(__file__).parents[2] / "examples"


def test_tokamak(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.syspath_prepend(EXAMPLES)
    case = SimpleNamespace(**runpy.run_path(EXAMPLES / "tokamak.py", run_name="__main__"))
    assert (tmp_path / "out" / "tokamak.png").read_bytes().startswith(b"\x89PNG")
    assert case.ions.backend == "jit"
    R, _, Z, u = case.ions.y.transpose(1, 0, 2)
    assert ((u.min(axis=1) < 0) & (u.max(axis=1) > 0)).tolist() == [False, True, True, False]

    # Both invariants, from Solov'ev's formula and not from the table.
    scale = 1.6 / 3
    B_R, B_Z = -2 * scale * R * Z / 1.6**2, scale * (2 * (Z / 1.6) ** 2 + R**2 - 1)
    strength = np.sqrt(B_R**2 + B_Z**2 + R**-2)
    for invariant in (
        u**2 / 2 + case.moments[:, None] * strength,
        case.solovev(R, Z) + u / strength,
    ):
        assert abs(invariant / invariant[:, :1] - 1).max() < 1e-6

    problem = case.guiding_centre, (0, 2000), case.starts[1]
    ours = psrk.solve(*problem, h=case.h / 4, args=(case.moments[1],))
    scipys = solve_ivp(*problem, args=(case.moments[1],), rtol=1e-9, atol=1e-12)
    np.testing.assert_allclose(ours.y_final, scipys.y[:, -1], rtol=1e-5)
