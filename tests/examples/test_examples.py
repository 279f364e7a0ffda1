"""Runs each example as a script. Warnings are errors, so all but the PDE must also compile."""

import runpy
from pathlib import Path
from types import SimpleNamespace

import matplotlib
import numpy as np
import pytest

import psrk

matplotlib.use("Agg")
EXAMPLES = Path(__file__).parents[2] / "examples"


@pytest.fixture
def run(tmp_path, monkeypatch):
    """Runs an example, checks what all have in common, and returns its variables."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.syspath_prepend(EXAMPLES)

    def run_example(name, backend="jit", gain_over_rk4=300):
        found = SimpleNamespace(**runpy.run_path(EXAMPLES / f"{name}.py", run_name="__main__"))
        assert (tmp_path / "out" / f"{name}.png").read_bytes().startswith(b"\x89PNG")
        args = getattr(found, "args", ())
        step = psrk.solve(found.system, (0, found.h), found.y0, h=found.h, args=args)
        assert step.backend == backend
        ours, rk4, dop853 = found.runs.values()
        assert rk4.nfev == ours.nfev == pytest.approx(dop853.nfev, rel=0.1)
        for invariant, drift in ours.drift.items():
            assert abs(drift) * gain_over_rk4 < abs(rk4.drift[invariant])
            assert abs(ours.errors[invariant]).max() < 1e-4 * abs(
                found.system.invariants[invariant](0, found.y0, *args)
            )
        return found

    return run_example


def test_double_pendulum(run):
    example = run("double_pendulum")
    assert 3 * abs(example.runs["PS48"].drift["H"]) < abs(example.runs["DOP853"].drift["H"])
    worst = {method: abs(found.errors["H"]).max() for method, found in example.tumbling.items()}
    assert worst["DOP853"] < worst["PS48"] < 1e-3
    # The slow normal mode has ω² = 2 - √2, and angles in the ratio 1 : √2.
    mode = 1e-5 * np.array([1, np.sqrt(2), 0, 0])
    half_period = np.pi / np.sqrt(2 - np.sqrt(2))
    end = psrk.solve(example.system, (0, half_period), mode, h=0.02).y_final
    np.testing.assert_allclose(end, -mode, atol=1e-12)


def test_kerr_geodesic(run):
    example = run("kerr_geodesic")
    assert example.system.invariants["H"](0, example.y0, *example.args) == pytest.approx(-0.5)
    # Bardeen, Press and Teukolsky's circular orbit in the equatorial plane.
    a, r = 0.9, 6.0
    root = r**0.75 * np.sqrt(r**1.5 - 3 * r**0.5 + 2 * a)
    E, L = (r**1.5 - 2 * r**0.5 + a) / root, (r**2 - 2 * a * r**0.5 + a**2) / root
    circle = psrk.solve(example.system, (0, 100), [r, np.pi / 2, 0, 0, 0, L], h=1, args=(a, E))
    np.testing.assert_allclose(circle.y_final[[0, 2]], [r, 100 / root], rtol=1e-12)


def test_guiding_centre(run):
    example = run("guiding_centre")
    R, _, Z, u = example.runs["PS48"].y
    assert u.min() < 0 < u.max()  # it bounces
    assert abs(np.arctan2(Z, R - 1)).max() < 2.5  # and never reaches the inner side

    # The full orbit of the same ion stays within about a gyroradius of its guiding centre.
    def lorentz(t, y):
        R, _, Z, v_R, v_phi, v_Z = y
        force = np.cross(y[3:], example.field(R, Z, q))
        turning = np.array([v_phi**2, -v_R * v_phi, 0]) / R
        return np.concatenate([[v_R, v_phi / R, v_Z], force + turning])

    (mu, q), centre, span = example.args, example.y0, (0, 6000)
    B = example.field(centre[0], centre[2], q)
    strength = np.linalg.norm(B)
    across = np.array([np.sqrt(2 * mu * strength), 0, 0])
    offset = np.cross(B, across) / strength**2 / [1, centre[0], 1]
    start = np.concatenate([centre[:3] + offset, centre[3] * B / strength + across])
    full = psrk.solve(lorentz, span, start, h=0.2).y_final
    guided = psrk.solve(example.system, span, centre, h=example.h, args=example.args).y_final
    assert np.hypot(*(full - start)[[0, 2]]) > 0.1
    assert np.hypot(*(full[:3] - guided[:3])[[0, 2]]) < 0.015


def test_point_vortices(run):
    example = run("point_vortices")
    # Two equal vortices a distance d apart turn anticlockwise at the rate Γ / (π d²).
    quarter_turn = (0, 2 * np.pi**2)
    pair = psrk.solve(example.system, quarter_turn, [1, -1, 0, 0], h=0.05, args=(np.ones(2),))
    np.testing.assert_allclose(pair.y_final, [0, 0, 1, -1], atol=1e-10)


def test_henon_heiles(run):
    example = run("henon_heiles")
    points = np.concatenate(example.section.y, axis=1)
    assert points.shape[1] > 10_000
    assert abs(points[0]).max() < 1e-12
    assert points[2].min() > 0
    energies = [example.H(point[:2], point[2:]) for point in points.T[::50]]
    np.testing.assert_allclose(energies, 1 / 8, rtol=1e-4)
    assert 0 < example.regular.largest < 3e-4
    assert 0.01 < example.chaotic.largest < 0.09


def test_schrodinger_lattice(run):
    example = run("schrodinger_lattice")
    # A plane wave turns at the rate 2 cos k + g |ψ|².
    k = 2 * np.pi * 3 / 32
    wave = 0.5 * np.exp(1j * k * example.sites)
    end = psrk.solve(example.system, (0, 1), wave, h=0.01, args=(2.0,)).y_final
    np.testing.assert_allclose(end, wave * np.exp(1j * (2 * np.cos(k) + 0.5)), atol=1e-9)
    assert abs(example.runs["PS48"].y[:, -1]).max() == pytest.approx(0.4, rel=0.1)  # no spreading


def test_vortex_merger(run):
    example = run("vortex_merger", backend="python", gain_over_rk4=3)
    assert example.y0.size >= 16_384
    peaks = example.runs["PS48"].y[:, [0, -1]].argmax(axis=0)
    before, after = np.hypot(example.x, example.y).ravel()[peaks]
    assert after < 0.75 * before  # the cores have drawn together
    # The stream function cos x + cos 2y has the vorticity cos x + 4 cos 2y.
    x, y = example.x, example.y
    slope = example.euler(0, (np.cos(x) + 4 * np.cos(2 * y)).ravel())
    np.testing.assert_allclose(slope, 6 * (np.sin(x) * np.sin(2 * y)).ravel(), atol=1e-10)


def test_magnetic_trap(run):
    example = run("magnetic_trap")
    assert example.swarm.backend == "jit"
    assert example.lost == pytest.approx(1 - np.sqrt(3) / 2, abs=3 * example.error)
    margin = abs(example.cos_pitch) - np.sqrt(3) / 2
    clear = abs(margin) > 0.005
    np.testing.assert_array_equal(example.swarm.terminated[clear], margin[clear] > 0)


def test_drift_of_unequal_steps(monkeypatch):
    monkeypatch.syspath_prepend(EXAMPLES)
    from comparison import windowed_drift

    t = np.cumsum(np.r_[0, np.random.default_rng(0).uniform(0.05, 0.15, 20_000)])
    assert windowed_drift(t, 3e-4 * t + 0.1 * np.sin(t)) == pytest.approx(3e-4, rel=1e-3)
