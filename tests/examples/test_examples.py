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


def worst(run):
    return max(errors[-1] for errors in run.errors.values())


@pytest.fixture
def run(tmp_path, monkeypatch):
    """Runs an example, checks what all have in common, and returns its variables."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.syspath_prepend(EXAMPLES)
    monkeypatch.setattr("sys.argv", ["example", "--quick"])

    def run_example(name, backend="jit"):
        found = SimpleNamespace(**runpy.run_path(EXAMPLES / f"{name}.py", run_name="__main__"))
        assert (tmp_path / "out" / f"{name}.png").read_bytes().startswith(b"\x89PNG")
        args = getattr(found, "args", ())
        step = psrk.solve(
            found.system, (0, found.h), found.y0, h=found.h, args=args, backend=backend
        )
        assert step.backend == backend
        assert found.runs["PS48"].work == pytest.approx(8 / found.h, rel=0.01)
        for method, result in found.runs.items():
            assert worst(result) < (1e-12 if method == "GL16" else 1e-4)
        return found

    return run_example


def test_double_pendulum(run):
    example = run("double_pendulum")
    assert 1000 * worst(example.tumbling["GL16"]) < worst(example.tumbling["PS48"]) < 1e-3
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
    R, _, Z, u = example.banana.y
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
    assert abs(example.soliton.y_final).max() == pytest.approx(0.4, rel=0.1)  # no spreading


def test_vortex_merger(run):
    example = run("vortex_merger", backend="python")
    assert example.y0.size >= 16_384
    peaks = [example.y0.argmax(), example.merged.argmax()]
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


def test_the_peer_gets_as_many_evaluations(monkeypatch):
    monkeypatch.syspath_prepend(EXAMPLES)
    from comparison import compare

    pendulum = psrk.systems.pendulum()
    runs = compare("Pendulum", pendulum, 200, pendulum.y0, 0.25, peer_share=1)
    for method in "PS48", "BM613", "DOP853":
        assert runs[method].work == pytest.approx(32, rel=0.1)
        assert runs[method].t[-1] == 200
