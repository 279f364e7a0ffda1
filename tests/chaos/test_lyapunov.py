import _thread
import ctypes
import threading

import matplotlib
import numpy as np
import pytest

import psrk

matplotlib.use("Agg")
LORENZ = {"y0": [1, 1, 1], "h": 0.01, "args": (10.0, 28.0, 8 / 3)}


def lorenz(t, y, sigma, rho, beta):
    return [sigma * (y[1] - y[0]), y[0] * (rho - y[2]) - y[1], y[0] * y[1] - beta * y[2]]


def linear(t, y, matrix):
    return matrix @ y


def linear_spectrum(matrix, span, **options):
    """Of the orbit that stays at the origin."""
    options = {"h": 0.01, "n": "all", **options}
    return psrk.lyapunov(linear, span, np.zeros(len(matrix)), args=(matrix,), **options)


def test_lorenz_spectrum_has_its_published_values():
    found = psrk.lyapunov(lorenz, (0, 4000), n="all", transient=20, **LORENZ)
    published = [0.9056, 0, -14.5723]
    np.testing.assert_allclose(found.exponents, published, atol=0.01)
    assert found.exponents.sum() == pytest.approx(-(10 + 1 + 8 / 3), abs=1e-5)  # the divergence
    assert (abs(found.exponents - published) < 5 * found.uncertainty).all()
    assert found.uncertainty.max() < 0.01


def test_hamiltonian_spectrum_comes_in_opposite_pairs():
    def quartic(q, p):
        return p @ p / 2 + np.sum((q * np.roll(q, 1)) ** 2) / 2 + np.sum(q**4) / 40

    start = [1, 0.5, -0.3, 0.2, 0.9, 0.4]
    found = psrk.lyapunov(psrk.hamiltonian(quartic, 3), (0, 2e4), start, h=0.05, n="all")
    assert found.exponents[0] > found.exponents[1] > 0.05
    np.testing.assert_allclose(found.exponents, -found.exponents[::-1], atol=3e-4)
    assert abs(found.exponents[2]) < 1e-3


@pytest.mark.parametrize("method", ["PS48", "RK4", "GL4"])
@pytest.mark.parametrize("sign", [1, -1])
def test_linear_system_gives_the_real_parts_of_its_eigenvalues(method, sign):
    matrix = np.array([[-2, 5, 1], [0, 1, 7], [0, 0, -0.25]])
    found = linear_spectrum(matrix, (0, sign * 60.003), transient=30, method=method)
    np.testing.assert_allclose(found.exponents, np.sort(sign * matrix.diagonal())[::-1], atol=1e-7)
    assert (found.t_start, found.t_final, found.n_steps) == (sign * 30, sign * 60.003, 6001)


def test_vectors_neither_overflow_nor_collapse():
    turn = np.linalg.qr(np.random.default_rng(1).standard_normal((3, 3)))[0]
    matrix = turn @ np.diag([50.0, 0, -80]) @ turn.T
    found = linear_spectrum(matrix, (0, 100), h=1e-3, transient=1)
    np.testing.assert_allclose(found.exponents, [50, 0, -80], atol=1e-4)


def test_sudden_stretching_after_a_long_calm_is_retaken_in_short_intervals():
    def burst(t, y):
        rate = 400 * np.exp(-(((t - 905) / 2) ** 2))  # stretches by e^1418
        return [rate * y[1], rate * y[0]]

    found = psrk.lyapunov(burst, (0, 1000), [0, 0], h=1e-3, n=2)
    mean_rate = 0.8 * np.sqrt(np.pi)
    np.testing.assert_allclose(found.exponents, [mean_rate, -mean_rate], rtol=3e-3)


def test_time_dependent_system():
    def forced(t, y):
        return 2 * t * y

    assert psrk.lyapunov(forced, (1, 3), [1], h=1e-3).largest == pytest.approx(4, abs=1e-9)


@pytest.mark.parametrize("y0", [[0.5 + 0.1j], [0.5]])
def test_complex_state_has_two_exponents_a_component(y0):
    def stuart_landau(t, z):
        return (0.7 + 2j - abs(z) ** 2) * z

    found = psrk.lyapunov(stuart_landau, (0, 60), y0, h=0.01, n="all", transient=30)
    np.testing.assert_allclose(found.exponents, [0, -1.4], atol=1e-7)
    assert abs(found.y_final[0]) == pytest.approx(np.sqrt(0.7))


def test_built_in_systems():
    # A spin about the middle axis is unstable at the rate w sqrt((I3 - I2)(I2 - I1) / (I1 I3)).
    spin = psrk.lyapunov(psrk.systems.rigid_body(), (0, 40), [0, 3, 0], h=0.01, n=3, transient=20)
    np.testing.assert_allclose(spin.exponents, [np.sqrt(3), 0, -np.sqrt(3)], atol=1e-7)
    toda = psrk.systems.toda(12)  # more vectors than lanes
    found = psrk.lyapunov(toda, (0, 2000), toda.y0, h=0.1, n="all")
    assert found.exponents.shape == (24,)
    assert abs(found.exponents).max() < 0.005  # it is integrable
    assert abs(found.exponents.sum()) < 1e-8


def test_long_double_stays_long_double():
    start = np.array([1], np.longdouble)
    found = psrk.lyapunov(lambda t, y: -y, (0, 1), start, h=0.05)
    assert found.y_final.dtype == np.longdouble
    assert found.largest == pytest.approx(-1, abs=1e-7)


def test_the_orbit_is_the_same_however_it_is_watched():
    start = np.ones(3)
    options = {**LORENZ, "y0": start}
    first = psrk.lyapunov(lorenz, (0, 100), **options)
    for watching in {"n": 3}, {"interval": 0.1}, {"transient": 7}:
        other = psrk.lyapunov(lorenz, (0, 100), **options, **watching)
        np.testing.assert_array_equal(other.y_final, first.y_final)
        if "transient" not in watching:
            assert other.largest == pytest.approx(first.largest, abs=1e-10)
    np.testing.assert_array_equal(start, 1)
    short = psrk.lyapunov(lorenz, (0, 5.005), **options)
    np.testing.assert_allclose(short.y_final, psrk.solve(lorenz, (0, 5.005), **options).y_final)


def test_running_estimates_are_those_of_shorter_runs():
    found = psrk.lyapunov(lorenz, (0, 50), transient=10, **LORENZ)
    assert found.running.shape == (1, len(found.t))
    assert (found.t[-1], found.running[0, -1]) == (50, found.largest)
    shorter = psrk.lyapunov(lorenz, (0, found.t[-20]), transient=10, **LORENZ)
    assert shorter.largest == pytest.approx(found.running[0, -20], abs=1e-10)
    assert f"{found.largest:.4g} ±" in repr(found)
    figure = found.plot()
    np.testing.assert_array_equal(figure.axes[0].lines[0].get_ydata(), found.running[0])
    matplotlib.pyplot.close(figure)


def test_empty_span_has_no_exponent():
    found = psrk.lyapunov(lorenz, (2, 2), **LORENZ)
    assert np.isnan(found.largest)
    assert found.t.size == 0
    np.testing.assert_array_equal(found.y_final, 1)


def test_blow_up_is_reported_with_the_estimate_so_far():
    with pytest.raises(psrk.IntegrationError, match="smaller step") as caught:
        psrk.lyapunov(lambda t, y: y**2, (0, 5), [1], h=1e-3)
    partial = caught.value.partial
    assert partial.t_final == pytest.approx(1, abs=0.01)
    assert np.isfinite(partial.y_final).all()
    early = partial.t < 0.9
    exact = -2 * np.log(1 - partial.t[early]) / partial.t[early]
    np.testing.assert_allclose(partial.running[0, early], exact, rtol=1e-7)


def test_infinite_derivative_is_reported():
    with pytest.raises(psrk.IntegrationError, match="derivative"):
        psrk.lyapunov(lambda t, y: np.sqrt(y), (0, 1), [0], h=0.1)


def test_ctrl_c_leaves_the_estimate_so_far():
    psrk.lyapunov(lorenz, (0, 1), **LORENZ)  # compiled before the clock starts
    timer = threading.Timer(1, _thread.interrupt_main)
    timer.start()
    with pytest.raises(KeyboardInterrupt) as caught:
        psrk.lyapunov(lorenz, (0, 1e8), **LORENZ)
    assert caught.value.partial.largest == pytest.approx(0.9, abs=0.2)


def test_progress_bar(capsys):
    psrk.lyapunov(lorenz, (0, 10), n=3, progress=True, **LORENZ)
    assert "100%" in capsys.readouterr().err


def test_functions_that_cannot_be_differentiated():
    def branching(t, y):
        return y if np.float32(y[0]) > 0 else -y

    with pytest.raises(
        psrk.CompileError, match=r"(?s)lyapunov differentiates.*np\.float32.*float64"
    ):
        psrk.lyapunov(branching, (0, 1), [1], h=0.1)
    doubles = ctypes.POINTER(ctypes.c_double)
    compiled = ctypes.CFUNCTYPE(None, ctypes.c_double, doubles, doubles, ctypes.c_void_p)(print)
    with pytest.raises(TypeError, match="pass the Python function"):
        psrk.lyapunov(compiled, (0, 1), [1], h=0.1)
    with pytest.raises(IndexError):  # a broken function's own error
        psrk.lyapunov(lambda t, y: y[5], (0, 1), [1], h=0.1)


@pytest.mark.parametrize(
    ("options", "error", "message"),
    [
        ({"n": 0}, ValueError, "at least 1"),
        ({"n": 4}, ValueError, "has 3 exponents"),
        ({"n": "every"}, ValueError, '"all"'),
        ({"n": 1.5}, TypeError, "whole number"),
        ({"transient": -1}, ValueError, "transient"),
        ({"transient": 1}, ValueError, "leaves a step"),
        ({"transient": 0.999}, ValueError, "leaves a step"),
        ({"interval": 0}, ValueError, "positive"),
        ({"h": -0.1}, ValueError, "direction comes from t_span"),
        ({"h": None, "method": "PS48"}, TypeError, "h="),
        ({"rtol": 1e-6}, TypeError, "no tolerance"),
        ({"y0": [1, np.nan, 1]}, ValueError, "finite"),
    ],
)
def test_bad_arguments(options, error, message):
    with pytest.raises(error, match=message):
        psrk.lyapunov(lorenz, (0, 1), **{**LORENZ, **options})
