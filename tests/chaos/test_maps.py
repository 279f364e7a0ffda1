"""Lyapunov exponents of many orbits, with events, and across jumps."""

import pickle

import matplotlib
import numpy as np
import pytest
from scipy.interpolate import CubicSpline

import psrk
from psrk._engine import run

matplotlib.use("Agg")


def henon_heiles(q, p, coupling):
    x, y = q
    return (p @ p + q @ q) / 2 + coupling * (x**2 * y - y**3 / 3)


def escapes(t, y, coupling):
    return y[0] ** 2 + y[1] ** 2 - 4


escapes.terminal = True
SYSTEM = psrk.hamiltonian(henon_heiles, 2)
STARTS = np.random.default_rng(0).uniform(-0.3, 0.3, (41, 4))
COUPLINGS = np.linspace(0.5, 1.9, 41)[:, None]


def chaos_map(members=slice(None), **options):
    options = {"h": 0.1, "events": escapes, "member_args": COUPLINGS[members], **options}
    return psrk.lyapunov(SYSTEM, (0, 300), STARTS[members], **options)


def bits(found):
    fields = found.exponents, found.uncertainty, found.y_final, found.invariants["H"].drift
    return [[x.tobytes() for x in row] for row in zip(*fields, strict=True)]


STEPS = {
    "fixed": {"h": 0.01},
    "implicit": {"h": 0.01, "method": "GL4"},
    "adaptive": {},
    "tolerance": {"rtol": 1e-9, "atol": [1e-9, 1e-9, 1e-9]},
    "scaled": {"h": 0.01, "step_scale": lambda t, y, *_: 1 + np.sin(t) / 2},
}


@pytest.mark.parametrize("steps", STEPS.values(), ids=STEPS)
def test_each_member_has_its_own_eigenvalues(steps):
    def linear(t, y, a, b):
        return [a * y[0] + 5 * y[1], b * y[1] + y[2], -4 * y[2]]

    rates = np.column_stack([np.linspace(0.5, 3, 19), np.linspace(-3, -0.5, 19)])
    found = psrk.lyapunov(
        linear, (0, 60), np.zeros((19, 3)), n="all", transient=30, member_args=rates, **steps
    )
    np.testing.assert_allclose(found.exponents, np.c_[rates, np.full(19, -4)], atol=1e-6)
    np.testing.assert_array_equal(found.largest, found.exponents[:, 0])
    np.testing.assert_allclose(found.running[..., -1], found.exponents, rtol=1e-14)
    assert found.running.shape == (19, 3, len(found.t))
    assert found.uncertainty.max() < 1e-6


@pytest.mark.parametrize("options", [{}, {"n": 3}, {"h": None, "n": 2}])
def test_an_orbit_that_escapes_stops_alone(options):
    found = chaos_map(workers=2, **options)
    assert found.ok.all()
    assert 3 < found.terminated.sum() < 30
    np.testing.assert_allclose(np.hypot(*found.y_final[found.terminated, :2].T), 2)
    np.testing.assert_array_equal(np.isnan(found.running[:, 0]), found.t > found.t_final[:, None])
    assert abs(found.invariants["H"].drift[~found.terminated]).max() < 1e-10
    assert bits(chaos_map(slice(None, None, -1), workers=1, **options))[::-1] == bits(found)
    for member in 0, np.flatnonzero(found.terminated)[0]:
        assert bits(chaos_map([member], **options)) == [bits(found)[member]]
        lone = {"h": 0.1, "args": tuple(COUPLINGS[member]), **options}
        # The same orbit, with a span that ends where the event ended it.
        single = psrk.lyapunov(SYSTEM, (0, found.t_final[member]), STARTS[member], **lone)
        tolerance = 1e-6 if lone["h"] else 1e-2  # adaptive steps, and so lengths, follow the span
        np.testing.assert_allclose(single.exponents, found.exponents[member], atol=tolerance)


def test_one_orbit_with_a_terminal_event_and_no_end():
    def large(t, y):
        return y[0] - np.exp(30)

    large.terminal = True
    for h in 0.01, None:
        found = psrk.lyapunov(lambda t, y: 2 * y, (0, np.inf), [1], h=h, events=large)
        assert found.terminated
        assert found.t_final == found.t_events[0][0] == pytest.approx(15)
        assert found.largest == pytest.approx(2)
        np.testing.assert_allclose(found.running, 2)


def test_a_member_that_blows_up_has_no_exponent():
    with pytest.warns(psrk.IntegrationWarning, match="1 of 3 members could not go on"):
        found = psrk.lyapunov(lambda t, y: y**2, (0, 4), [[-1], [1], [0]], h=0.01)
    np.testing.assert_allclose(found.largest, [-np.log(5) / 2, np.nan, 0], atol=1e-8)
    assert "1 not ok" in repr(found)
    figure = pickle.loads(pickle.dumps(found)).plot()
    assert len(figure.axes[0].lines) == 3
    matplotlib.pyplot.close(figure)


def test_exponents_do_not_depend_on_units():
    units = np.array([1e-9, 1e4, 1e7, 1e-3])
    ours = psrk.lyapunov(SYSTEM, (0, 20), STARTS[:5], h=0.1, n=2, args=(1.0,))
    theirs = psrk.lyapunov(
        lambda t, y: SYSTEM(t, y / units, 1.0) * units * 1e6,
        (0, 20e-6),
        STARTS[:5] * units,
        h=1e-7,
        n=2,
    )
    np.testing.assert_allclose(theirs.exponents, 1e6 * ours.exponents, rtol=1e-8)


def test_a_checkpoint_resumes_with_the_same_bits(tmp_path, monkeypatch):
    path, calls = tmp_path / "map.npz", iter(range(99))

    def update(self):
        if next(calls) == 10:
            raise KeyboardInterrupt

    with monkeypatch.context() as patch:
        patch.setattr(run, "TICK", 0)
        patch.setattr(run.Progress, "update", update)
        with pytest.raises(KeyboardInterrupt) as caught:
            chaos_map(n=2, checkpoint=path, workers=1)
    assert 0 < caught.value.partial.t_final[0] < 300
    with pytest.raises(psrk.CheckpointError, match="tangent vectors"):
        chaos_map(n=1, checkpoint=path)
    assert bits(chaos_map(n=2, checkpoint=path)) == bits(chaos_map(n=2))


def relay(t, y):
    """Its angle runs twice as fast on one half of the circle, and nothing is stretched."""
    return [np.where(np.sin(y[0]) > 0, 2.0, 1.0), -y[1] * np.where(np.sin(y[0]) > 0, 1.0, 3.0)]


def test_adaptive_steps_correct_for_jumps():
    # It spends π/2 on one half and π on the other. A phase shift is scaled by the speed.
    period = 1.5 * np.pi
    found = psrk.lyapunov(relay, (0, 20.25 * period), [0.5, 1], n=2, transient=10.25 * period)
    np.testing.assert_allclose(found.exponents, [0, -3.5 / 1.5], atol=1e-9)

    # A speed that jumps from 1 to 5 stretches by 5, which no slope shows.
    found = psrk.lyapunov(lambda t, y: [1 + 4 * (y[0] > 1)], (0, 2), [[0], [0.3], [2]])
    np.testing.assert_allclose(found.largest, [np.log(5) / 2, np.log(5) / 2, 0], atol=1e-9)


def test_fixed_steps_refuse_a_jump():
    with pytest.raises(psrk.IntegrationError, match=r"crosses a jump .* t = 1\.33.*Leave h out"):
        psrk.lyapunov(relay, (0, 9), [0.5, 1], h=0.01)
    with pytest.warns(psrk.IntegrationWarning, match="1 of 2 members.*crosses a jump"):
        found = psrk.lyapunov(relay, (0, 1), [[0.5, 1], [3, 1]], h=0.01, n=2)
    assert np.isnan(found.largest).tolist() == [False, True]


@pytest.mark.parametrize("h", [0.02, None])
def test_kinks_and_jumps_in_time_need_no_correction(h):
    knots = np.linspace(-3, 3, 40)
    spline = CubicSpline(knots, knots**3)

    def tabulated(t, y):
        kink = np.where(y[0] > 0.5, y[0] - 0.5, 0) - np.where(y[0] > 0.5, y[0], 0.5)
        return [y[1], -spline(y[0]) + kink + 0.5 + np.where(t < 5, 0, 0.1)]

    def formula(t, y):
        return [y[1], -(y[0] ** 3) + np.where(t < 5, 0, 0.1)]

    found, expected = (
        psrk.lyapunov(f, (0, 30), [[1, 0], [1.5, 0]], h=h, breaks=[5]) for f in (tabulated, formula)
    )
    np.testing.assert_allclose(found.largest, expected.largest, atol=1e-3)


def test_member_args_need_many_starts():
    with pytest.raises(ValueError, match="members, dim"):
        psrk.lyapunov(SYSTEM, (0, 1), STARTS[0], h=0.1, member_args=[[1]])
