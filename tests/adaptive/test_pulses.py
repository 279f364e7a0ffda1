"""A pulse in time that the compiled function shows is never stepped over, however narrow."""

import numpy as np
import pytest
from scipy.interpolate import CubicSpline, PchipInterpolator, interp1d

import psrk

# Each has the area 2 w, and its centre at c.
PULSES = {
    "chained comparison": lambda t, c, w: 1 if c - w < t < c + w else 0,
    "distance": lambda t, c, w: np.where(abs(t - c) <= w, 1.0, 0.0),
    "steps": lambda t, c, w: np.heaviside(t - c + w, 1) - np.heaviside(t - c - w, 1),
    "signs": lambda t, c, w: (np.sign(t - c + w) - np.sign(t - c - w)) / 2,
    "triangle": lambda t, c, w: 2 * np.maximum(1 - abs((c - t) / w), 0),
    "Gaussian": lambda t, c, w: 2 / np.sqrt(np.pi) * np.exp(-(((t - c) / w) ** 2)),
    "smooth box": lambda t, c, w: (np.tanh((t - c) / w + 1) - np.tanh((t - c) / w - 1)) / 2,
    "sech": lambda t, c, w: 1 - np.tanh((t - c) / w) ** 2,
}


@pytest.mark.parametrize("name", PULSES)
def test_one_pulse_forward_and_backward(name):
    def f(t, y, c, w):
        return [PULSES[name](t, c, w)]

    for c, power in np.random.default_rng(0).uniform([10, -4], [90, -1], (10, 2)):
        w = 10**power
        for span, sign in ((0, 100), 1), ((100, 0), -1):
            sol = psrk.solve(f, span, [0], args=(c, w), backend="jit", t_eval=[])
            assert sol.y_final[0] == pytest.approx(sign * 2 * w, rel=1e-8)


TRAINS = {
    "remainder": lambda t, p, w: abs(t % p - p / 3) < w,
    "phase": lambda t, p, w: (t / p + 0.5) % 1 < 2 * w / p,
    "sine": lambda t, p, w: np.sin(2 * np.pi * t / p) > np.cos(2 * np.pi * w / p),
}


@pytest.mark.parametrize("name", TRAINS)
def test_every_pulse_of_a_train(name):
    def f(t, y, p):
        return [1.0 * TRAINS[name](t, p, 1e-3)]

    for p in 0.7, 3.0, 11.1:
        sol = psrk.solve(f, (-20 * p, 30 * p), [0], args=(p,), backend="jit", t_eval=[])
        assert sol.y_final[0] == pytest.approx(50 * 2e-3, rel=1e-7)


def kicked(t, y, at):
    return [y[1], -y[0] + (100 if at < t < at + 0.01 else 0)]


def after_the_kick(t, at):
    return 100 * (np.cos(t - at - 0.01) - np.cos(t - at))


def test_each_member_has_its_own_pulse_and_the_bits_of_a_lone_run():
    times = np.linspace(30, 50, 9)
    sol = psrk.solve_ensemble(kicked, (0, 100), np.zeros((9, 2)), member_args=times[:, None])
    assert sol.y_final[:, 0] == pytest.approx(after_the_kick(100, times), abs=1e-11)
    alone = psrk.solve(kicked, (0, 100), [0, 0], args=(times[3],))
    assert alone.y_final.tolist() == sol.y_final[3].tolist()


def test_a_stepper_meets_the_pulse():
    stepper = psrk.Stepper(kicked, [0, 0], args=(41.3,))
    assert stepper.advance_to(100).y[0] == pytest.approx(after_the_kick(100, 41.3), abs=1e-11)
    assert stepper.advance_to(0).y == pytest.approx([0, 0], abs=1e-11)


def test_the_derivative_by_the_time_of_the_pulse():
    found = psrk.sensitivity(kicked, (0, 100), [0, 0], args=(41.3,))
    expected = 100 * (np.sin(58.7 - 0.01) - np.sin(58.7))
    assert found.d_args[0][0] == pytest.approx(expected, abs=1e-7)


def test_a_pulse_on_a_lattice():
    def f(t, u):
        return np.roll(u, 1) - np.roll(u, -1) + np.exp(-(((t - 7.7) / 1e-3) ** 2))

    sol = psrk.solve(f, (0, 20), np.zeros(4000), backend="jit", t_eval=[])
    assert sol.y_final == pytest.approx(1e-3 * np.sqrt(np.pi), rel=1e-10)


def test_a_dense_train_that_is_switched_off_costs_nothing():
    sol = psrk.solve(lambda t, y: [(t % 1e-12 < 5e-13) * (t < 0) - y[0]], (0, 1), [1], t_eval=[])
    assert sol.y_final[0] == pytest.approx(np.exp(-1), abs=1e-15)
    assert sol.n_steps < 100


KNOTS = np.array([0, 20, 40, 40.001, 40.002, 70, 100])
SPIKE = np.array([0, 0, 0, 1000, 0, 0, 0])
TABLES = {
    "interp": lambda x: np.interp(x, KNOTS, SPIKE),
    "interp1d": interp1d(KNOTS, SPIKE),
    "PCHIP": PchipInterpolator(KNOTS, SPIKE),
    "searchsorted": lambda x: SPIKE[np.searchsorted(KNOTS, x)],
}


@pytest.mark.parametrize("name", TABLES)
def test_a_spike_in_a_table(name):
    table = TABLES[name]
    for f, span, area in (
        (lambda t, y: [table(t)], (100, 0), -1),
        (lambda t, y: [table((7 - t) * 2)], (-43, 7), 0.5),
        (lambda t, y: [table(t % 100)], (-250, 550), 8),
    ):
        sol = psrk.solve(f, span, [0], backend="jit", t_eval=[])
        assert sol.y_final[0] == pytest.approx(area, rel=1e-8)


def test_a_knot_in_time_costs_one_step():
    knots = np.linspace(0, 100, 1001)
    spline = CubicSpline(knots, np.random.default_rng(0).normal(size=knots.size))
    sol = psrk.solve(lambda t, y: [spline(t)], (0, 100), [0], t_eval=[])
    assert sol.y_final[0] == pytest.approx(spline.integrate(0, 100), abs=1e-12)
    assert sol.n_steps < 1100
