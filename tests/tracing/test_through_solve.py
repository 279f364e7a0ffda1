"""Tracing as `solve` uses it."""

import math

import numpy as np
import pytest
from scipy import interpolate, special

import psrk


def test_hamiltonian_follows_the_closed_form_on_both_backends():
    system = psrk.hamiltonian(lambda q, p, w: (p**2 + (w * q) ** 2) / 2, 1)
    for backend in ("jit", "python"):
        for w in (2.0, 3.0):
            sol = psrk.solve(system, (0, 1), [1, 0], h=0.005, args=(w,), backend=backend)
            assert sol.backend == backend
            np.testing.assert_allclose(sol.y_final, [np.cos(w), -w * np.sin(w)], rtol=1e-8)
            np.testing.assert_allclose(sol.invariants["H"].values, w**2 / 2, rtol=1e-12)


def test_counter_sees_exactly_the_evaluations_of_a_python_run():
    def run(backend):
        calls = []

        def f(t, y):
            calls.append(t)
            return -y

        return psrk.solve(f, (0, 1), [1.0], h=0.25, backend=backend).backend, calls

    with pytest.warns(psrk.PerformanceWarning, match=r"calls\.append\(t\)"):
        fallback = run("auto")
    assert fallback == run("python")


@pytest.mark.parametrize("returns_it", [True, False])
def test_an_event_sees_what_the_right_hand_side_stored(returns_it):
    rates = np.array([0.0, -1.0])

    def f(t, y):
        rates[:] = y[1], -y[0]
        return rates if returns_it else rates.copy()

    with pytest.warns(psrk.PerformanceWarning):
        sol = psrk.solve(f, (0, 2), [1, 0], h=0.01, events=lambda t, y: rates[1])
    assert sol.t_events[0] == pytest.approx([np.pi / 2], abs=0.01)


class LostError(Exception):
    pass


def guarded(t, y):
    if y[0] > 1:
        raise LostError(t)
    return [1.0]


LINE = interpolate.interp1d([-1, 1], [1, 1])


@pytest.mark.parametrize("options", [{"h": 0.01}, {}])
def test_the_users_own_exception_comes_through(options):
    with pytest.raises(LostError) as caught:
        psrk.solve(guarded, (0, 2), [0], backend="jit", **options)
    assert 1 <= caught.value.args[0] <= (1.01 if options else 2)
    with pytest.raises(ValueError, match="above the interpolation range"):
        psrk.solve(lambda t, y: LINE(y), (0, 2), [0], backend="jit", **options)
    with pytest.raises(ValueError, match=r"math domain error|expected a nonnegative"):
        psrk.solve(lambda t, y: [math.sqrt(1 - t)], (0, 2), [0], backend="jit", **options)


def test_a_path_left_to_python_is_run_by_python(capsys):
    def f(t, y):
        if 1 < t < 1.1:
            print("passing")
        return [y[1], -y[0]]

    sol = psrk.solve(f, (0, 30), [1, 0], h=0.02, backend="jit")
    assert "passing" in capsys.readouterr().out
    assert sol.y_final == pytest.approx([np.cos(30), -np.sin(30)], abs=1e-7)


def test_an_adaptive_run_takes_tables_branches_loops_and_special_functions():
    x = np.linspace(-2, 2, 41)
    cube = interpolate.CubicSpline(x, x**3)

    def f(t, y):
        root = 1.0
        while abs(root * root - (1 + t)) > 1e-15:
            root = (root + (1 + t) / root) / 2
        return [cube(t), 1 if t < 0.7 else -t, root, special.j1(t), np.interp(t, x, abs(x - 0.5))]

    sol = psrk.solve(f, (0, 1.5), np.zeros(5), backend="jit")
    root = 2 / 3 * (2.5**1.5 - 1)
    expected = [1.5**4 / 4, 0.7 - (1.5**2 - 0.7**2) / 2, root, 1 - special.j0(1.5), 0.625]
    assert sol.y_final == pytest.approx(expected, rel=1e-9)
