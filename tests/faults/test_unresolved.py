"""A step that does not resolve the motion is reported, and one that does is not."""

import numpy as np
import pytest

import plain
import psrk
from plain import BACKENDS, kepler, kepler_orbit

UNRESOLVED = {
    "close approach": (kepler, [1, 0, 0, 0.1], 0.01, 10, 1.119),
    "pole": (lambda t, y: -2 / y, [5], 0.01, 50, 6.25),
    "barrier": (lambda t, y: [y[1], 2 * y[0] * np.exp(-(y[0] ** 2))], [-20, 1], 3, 60, 20),
    "rising frequency": (lambda t, y: [t * y[1], -t * y[0]], [1, 0], 0.1, 30, None),
}


def time_in(warning):
    return float(str(warning.message).split("near t = ")[1].split(",")[0])


@pytest.mark.parametrize("backend", BACKENDS)
@pytest.mark.parametrize("name", UNRESOLVED)
def test_one_warning_with_the_time_and_the_cure(name, backend):
    f, y0, h, end, t = UNRESOLVED[name]
    with pytest.warns(psrk.IntegrationWarning, match="does not resolve.*leave h out") as caught:
        psrk.solve(f, (0, end), y0, h=h, backend=backend)
    assert len(caught) == 1
    if t is not None and name != "pole":  # which the orbit then crosses again and again
        assert time_in(caught[0]) == pytest.approx(t, abs=2 * h)


def test_an_ensemble_names_its_members():
    starts = np.tile(kepler_orbit(0.3).astype(float), (40, 1))
    starts[[7, 33]] = [1, 0, 0, 0.1]
    with pytest.warns(psrk.IntegrationWarning, match=r"2 of 40 members \(7, 33\)"):
        psrk.solve_ensemble(kepler, (0, 10), starts, h=0.01)


def test_lyapunov_does_not_call_kepler_chaotic():
    y0 = kepler_orbit(0.9).astype(float)
    with pytest.warns(psrk.IntegrationWarning, match="does not resolve"):
        psrk.lyapunov(kepler, (0, 1e3), y0, h=0.03)
    assert psrk.lyapunov(kepler, (0, 1e3), y0).largest < 0.02


@pytest.mark.parametrize(
    ("f", "y0", "h", "expected"),
    [
        (plain.oscillator, [1, 0], 0.5, np.cos(30)),
        (lambda t, y: [np.cos(t) ** 3], [0], 0.2, np.sin(30) - np.sin(30) ** 3 / 3),
        (lambda t, y: [np.maximum(t - 10, 0) ** 3], [0], 0.1, 40_000),
        (lambda t, y: [-y[0], np.sin(t) ** 2 + np.cos(t) ** 2 - 1], [1, 0], 0.1, 0),
    ],
)
def test_no_false_alarm(f, y0, h, expected):
    assert psrk.solve(f, (0, 30), y0, h=h).y_final[0] == pytest.approx(expected, abs=1e-3)


def test_a_budget_does_not_step_over_a_barrier():  # energy 1/2, barrier 1: the particle comes back
    system = psrk.hamiltonian(lambda q, p: p**2 / 2 + np.exp(-q * q), 1)
    assert psrk.solve(system, (0, 1e4), [-20, 1], drift=1e-9).y_final[1] == pytest.approx(-1)


def test_a_budget_is_not_met_by_a_quantity_that_swings():
    def f(t, y):
        return [y[1], -np.sin(y[0])]

    wrong = {"E": lambda t, y: y[1] ** 2 / 2 + np.cos(y[0])}
    for drift in 1e-6, 1e-9:  # its mean keeps the first budget, and misses the second
        with pytest.warns(psrk.IntegrationWarning, match="'E', which is not conserved"):
            assert not psrk.solve(f, (0, 1e4), [2, 0], drift=drift, invariants=wrong).budget.met
