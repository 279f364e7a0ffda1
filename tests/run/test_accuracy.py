"""Orders, drifts and round-off, against closed forms and independently computed values."""

import numpy as np
import pytest

import plain
import psrk
from plain import BACKENDS, slope, textbook_run
from psrk import systems

# GL16 reaches round-off too soon for these ladders, and has its own among the adaptive tests.
ORDERS = {name: 4 for name in psrk.METHOD_NAMES if name != "GL16"}
ORDERS |= {"AC35": 3, "AC36": 3, "BM613": 6, "CV8": 8}

# Span 1,020,000, windows of 20,000, h = stages / 32 and stages / 64.
DRIFTS = {
    "RK4": (-3.854e-7, -1.241e-8),
    "AC36": (-4.505e-9, -3.555e-11),
    "CLMR47": (6.780e-9, 5.406e-11),
    "CCRL47": (-1.078e-8, -8.549e-11),
    "PS49": (-2.584e-10, -3.815e-13),
    "PS48": (-2.903e-10, -6.031e-13),
    "CV8": (-4.516e-9, -9.650e-12),
    "BM49": (-4.374e-12, -1.029e-14),
    "BM613": (3.090e-11, 3.84e-15),
}


@pytest.mark.parametrize("method", ORDERS)
def test_order_on_a_problem_that_depends_on_t(method):
    def f(t, y):  # y = 1 / (2 - sin t)
        return y**2 * np.cos(t)

    steps = {3: [256, 512, 1024], 4: [128, 256, 512]}.get(ORDERS[method], [32, 48, 64])
    errors = []
    for count in steps:
        y0 = np.array([0.5], np.longdouble)
        sol = psrk.solve(f, (0, 4), y0, h=np.longdouble(4) / count, method=method)
        errors.append(np.abs(sol.y[0] - 1 / (2 - np.sin(sol.t))).max())
    assert -slope(steps, np.array(errors, float)) == pytest.approx(ORDERS[method], abs=0.35)


@pytest.mark.parametrize("method", ORDERS)
def test_order_on_the_rigid_body(method):
    body = systems.rigid_body()
    steps = {3: [4096, 8192], 4: [256, 512, 1024]}.get(ORDERS[method], [32, 48, 64])
    runs = [psrk.solve(body, (0, 0.5), body.y0, h=0.5 / n, method=method) for n in steps]
    errors = [np.abs(sol.y - body.exact(sol.t)).max() for sol in runs]
    assert -slope(steps, errors) == pytest.approx(ORDERS[method], abs=0.35)


@pytest.mark.parametrize("method", psrk.METHOD_NAMES)
@pytest.mark.parametrize("backend", BACKENDS)
def test_steps_are_those_of_the_definition(method, backend):
    def forced(t, y):
        return [y[1] * (1 + t), np.cos(3 * t) - np.sin(y[0])]

    sol = psrk.solve(forced, (1, 2), [1, 0.5], h=0.125, method=method, backend=backend)
    assert sol.backend == backend
    assert sol.y == pytest.approx(textbook_run(forced, method, 1, [1, 0.5], 0.125, 8), abs=1e-14)


@pytest.mark.parametrize("method", DRIFTS)
@pytest.mark.parametrize(("column", "per_unit_time"), [(0, 32), (1, 64)])
def test_drift_of_the_pendulum(method, column, per_unit_time):
    pendulum, expected = systems.pendulum(), DRIFTS[method][column]
    h = psrk.method(method).stages / per_unit_time
    sol = psrk.solve(pendulum, (0, 1_020_000), pendulum.y0, h=h, method=method, window=20_000)
    tolerance = 0.02 if abs(expected) > 1e-13 else 0.1
    assert sol.invariants["H"].drift == pytest.approx(expected, rel=tolerance, abs=0)


@pytest.mark.parametrize("backend", BACKENDS)
@pytest.mark.parametrize("span", [(3, 50.3), (3, -44.3)])
def test_drift_is_the_difference_of_windowed_means(backend, span):
    def pair(t, y):
        return [plain.pendulum_energy(t, y), y[0] * t]

    options = {"h": 0.25, "method": "RK4", "window": 7.1, "backend": backend}
    full = psrk.solve(plain.pendulum, span, [2, 0], every=1, invariants={"g": pair}, **options)
    values, elapsed = np.array(pair(full.t, full.y)), np.abs(full.t - span[0])
    weights = [
        np.sin(np.pi * inside / 7.1) ** 2 * ((inside > 0) & (inside < 7.1))
        for inside in (elapsed, elapsed - (47.3 - 7.1))
    ]
    first, second = (values @ w / w.sum() for w in weights)
    expected = (second - first) / np.copysign(47.3 - 7.1, span[1])

    sol = psrk.solve(plain.pendulum, span, [2, 0], t_eval=[], invariants={"g": pair}, **options)
    deviations = np.abs(values - values[:, :1])
    assert sol.invariants["g"].drift == pytest.approx(expected, rel=1e-9, abs=0)
    in_windows = deviations[:, sum(weights) > 0].max(axis=1)
    assert sol.invariants["g"].max_deviation == pytest.approx(in_windows, rel=1e-9)
    assert full.invariants["g"].max_deviation == pytest.approx(deviations.max(axis=1), rel=1e-9)
    assert full.invariants["g"].values == pytest.approx(values, abs=1e-13)
    assert full.invariants["g"].drift.tolist() == sol.invariants["g"].drift.tolist()


def test_an_invariant_that_turns_nan_is_reported_as_nan():
    invariants = {"root": lambda t, y: np.sqrt(y[0])}
    found = psrk.solve(plain.oscillator, (0, 100), [1, 0], h=0.1, t_eval=[], invariants=invariants)
    assert np.isnan([found.invariants["root"].drift, found.invariants["root"].max_deviation]).all()


@pytest.mark.parametrize("accumulate", ["long-double", "compensated"])
def test_better_sums_beat_plain_ones_when_round_off_dominates(accumulate):
    body = systems.rigid_body()
    better, worse = (
        psrk.solve(body, (0, 100), body.y0, h=2**-15, accumulate=sums).invariants
        for sums in (accumulate, "plain")
    )
    for name in ("Q1", "Q2"):
        assert 10 * better[name].max_deviation < worse[name].max_deviation


def test_gauss_keeps_quadratic_invariants_to_round_off():
    body = systems.rigid_body()
    sol = psrk.solve(body, (0, 200), body.y0, h=1 / 32, method="GL4")
    assert sol.invariants["Q1"].max_deviation < 1e-11
    assert sol.nfev > 10 * sol.n_steps


@pytest.mark.parametrize("backend", ["auto", *BACKENDS])
def test_a_tableau_given_at_run_time(backend):
    known, pendulum = psrk.method("CV8"), systems.pendulum()
    own = psrk.Tableau(known.a, known.b, name="PS48")  # the name must not choose the kernel
    sol = psrk.solve(pendulum, (0, 2), pendulum.y0, h=0.25, method=own, backend=backend)
    assert sol.method is own
    expected = textbook_run(plain.pendulum, "CV8", 0, pendulum.y0, 0.25, 8)
    assert sol.y == pytest.approx(expected, abs=1e-14)


def test_a_long_dense_tableau_on_a_large_state():
    stages = 19  # Euler's method 19 times over: more terms than are summed at once
    euler = psrk.Tableau(np.tri(stages, k=-1) / stages, np.full(stages, 1 / stages))
    y0 = np.arange(5003.0)
    sol = psrk.solve(lambda t, y: -y, (0, 1), y0, h=1, method=euler, backend="python")
    assert sol.y_final == pytest.approx(y0 * (1 - 1 / stages) ** stages, rel=1e-14)
