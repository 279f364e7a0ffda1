"""Rescaling time and each component leaves the physics of every tool as it was."""

from typing import NamedTuple

import numpy as np
import pytest

import psrk
from plain import event

Y0 = np.array([0, 0.1, 0.35, 0.05])


def henon_heiles(y, pull=1.0):
    return np.array([y[2], y[3], -y[0] - 2 * y[0] * y[1], y[1] ** 2 - pull * y[1] - y[0] ** 2])


def energy(y):
    return y @ y / 2 + y[0] ** 2 * y[1] - y[1] ** 3 / 3


class Units(NamedTuple):
    time: float
    state: np.ndarray
    energy: float

    def system(self, pull=1.0):
        time, state, unit = self
        return psrk.System(
            lambda t, y: henon_heiles(y / state, pull) * (state / time),
            {"H": lambda t, y: unit * energy(y / state)},
        )

    def problem(self, end):
        return self.system(), (0, end * self.time), Y0 * self.state


def samples(units, **options):
    sol = psrk.solve(*units.problem(50), t_eval=np.array([7, 50]) * units.time, **options)
    return sol.y / units.state[:, None]


def drift(units):
    found = psrk.solve(*units.problem(2000), h=0.4 * units.time, method="RK4").invariants["H"]
    return np.array([found.drift * units.time, found.max_deviation]) / units.energy


def budget(units):
    return psrk.solve(*units.problem(2000), drift=1e-7, method="PS48").h / units.time


def stop(units):
    out = event(lambda t, y: y[0] + 0.2 * units.state[0], terminal=3)
    return psrk.solve(*units.problem(50), events=out).t_events[0] / units.time


def section(units):
    system, span, y0 = units.problem(50)
    found = psrk.poincare(system, span, [y0], h=0.1 * units.time, surface=lambda t, y: y[1])
    return found.y[0] / units.state[:, None]


def exponents(units, h):
    found = psrk.lyapunov(*units.problem(200), h=h and h * units.time, n="all")
    return found.exponents * units.time


TOOLS = {
    "adaptive": (samples, 1e-11),
    "tolerances": (lambda units: samples(units, rtol=1e-6, atol=1e-6 * units.state), 1e-5),
    "explicit": (lambda units: samples(units, h=0.125 * units.time), 1e-11),
    "implicit": (lambda units: samples(units, h=0.125 * units.time, method="GL4"), 1e-11),
    "drift": (drift, 1e-9),
    "budget": (budget, 1e-3),
    "events": (stop, 1e-11),
    "section": (section, 1e-11),
    "exponents": (lambda units: exponents(units, 0.125), 1e-6),
    "adaptive exponents": (lambda units: exponents(units, None), 1e-2),
}
POWERS = 10.0 ** np.random.default_rng(0).integers(-25, 26, (3, 6))
RESCALED = [Units(row[0], row[1:5], row[5]) for row in POWERS]


@pytest.mark.parametrize("name", TOOLS)
def test_the_same_physics(name):
    tool, tolerance = TOOLS[name]
    expected = tool(Units(1.0, np.ones(4), 1.0))
    for units in RESCALED:
        assert tool(units) == pytest.approx(expected, abs=tolerance * np.abs(expected).max())


@pytest.mark.parametrize("backend", ["jit", "python"])
@pytest.mark.parametrize("units", RESCALED)
def test_a_checkpoint_sees_a_change_in_any_component(units, backend, tmp_path):
    system, *rest = units.problem(5)
    options = {"h": 0.1 * units.time, "checkpoint": tmp_path / "run.npz", "backend": backend}
    psrk.solve(system, *rest, **options)
    with pytest.raises(psrk.CheckpointError, match="right-hand side"):
        psrk.solve(units.system(pull=1.001), *rest, **options)


@pytest.mark.parametrize("units", RESCALED)
def test_an_unresolved_step_is_seen(units):
    with pytest.warns(psrk.IntegrationWarning, match="does not resolve"):
        psrk.solve(*units.problem(20), h=2 * units.time, method="RK4")


def test_the_earths_exponents_in_si_units():
    m, gm, year = 5.97e24, 1.327e20, 3.156e7
    system = psrk.hamiltonian(lambda q, p: p @ p / (2 * m) - gm * m / np.sqrt(q @ q), 2)
    y0 = [1.496e11, 0, 0, m * 29780]
    found = psrk.lyapunov(system, (0, 20 * year), y0, h=year / 100, n="all")
    assert abs(found.exponents.sum()) * year < 0.01
    assert found.largest * year < 0.5
