"""Tracing as `solve` uses it."""

import numpy as np
import pytest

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
