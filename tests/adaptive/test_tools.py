"""All that works with fixed steps works with adaptive ones, and watching changes no bit."""

import copy
import os
import pickle
import subprocess
import sys

import numpy as np
import pytest

import plain
import psrk
from plain import BACKENDS, event, kepler, kepler_energy, kepler_orbit

Y0 = kepler_orbit(0.8).astype(float)


@pytest.mark.parametrize(("f", "y0"), [(kepler, Y0), (plain.pendulum, [2.0, 0.0])])
def test_watching_changes_no_bit(f, y0, tmp_path, capsys):
    bare = psrk.solve(f, (0, 3000), y0, t_eval=[])
    for options in (
        {},
        {"every": 7},
        {"dense_output": True},
        {"events": lambda t, y: y[1]},
        {"invariants": {"y": lambda t, y: y[0]}, "progress": True},
        {"checkpoint": tmp_path / "run.npz", "checkpoint_interval": 0},
    ):
        sol = psrk.solve(f, (0, 3000), y0, **options)
        assert (sol.n_steps, sol.y_final.tolist()) == (bare.n_steps, bare.y_final.tolist())
    assert "100%" in capsys.readouterr().err


def test_every_keeps_steps():
    each, fifth = (psrk.solve(kepler, (0, 20), Y0, every=n) for n in (1, 5))
    assert len(each.t) == each.n_steps + 1
    assert fifth.t.tolist() == sorted({*each.t[::5], 20})
    assert np.diff(each.t).max() > 10 * np.diff(each.t)[20:-1].min()


@pytest.mark.parametrize("backend", BACKENDS)
def test_events_and_a_span_without_an_end(backend):
    nearest = event(lambda t, y: y[1], direction=-1, terminal=3)
    sol = psrk.solve(kepler, (0, np.inf), Y0, events=nearest, backend=backend)
    assert sol.t_events[0] == pytest.approx(np.pi * np.array([1, 3, 5]), abs=1e-13)
    assert sol.t == pytest.approx(np.linspace(0, 5 * np.pi, 1001))
    assert abs(sol.y - kepler_orbit(0.8, sol.t)).max() < 1e-12


def test_two_zeros_within_one_long_step():
    sol = psrk.solve(plain.oscillator, (0, 20), [0, 1], events=lambda t, y: y[0] - 0.9999)
    near = np.arccos(0.9999) * np.array([-1, 1])
    expected = np.add.outer(np.pi * np.array([0.5, 2.5, 4.5]), near).ravel()
    assert sol.t_events[0] == pytest.approx(expected, abs=1e-12)


def test_drift_is_weighted_by_time():
    # The mean of r over time is 1 + e² / 2, though most steps are taken where r is small.
    ramp = {"ramp": lambda t, y: np.hypot(y[0], y[1]) * t, "H": kepler_energy}
    sol = psrk.solve(kepler, (0, 2000 * np.pi), Y0, invariants=ramp)
    assert sol.invariants["ramp"].drift == pytest.approx(1 + 0.8**2 / 2, rel=0.01)
    assert abs(sol.invariants["H"].drift) < 1e-17
    assert sol.invariants["H"].max_deviation < 1e-13


def test_ctrl_c_leaves_what_was_done():
    def f(t, y):
        if t > 5:
            raise KeyboardInterrupt
        return kepler(t, y)

    with pytest.raises(KeyboardInterrupt) as caught:
        psrk.solve(f, (0, 20), Y0, backend="python")
    sol = caught.value.partial
    assert 4 < sol.t_final <= 5
    assert abs(sol.y - kepler_orbit(0.8, sol.t)).max() < 1e-12


def test_a_stepper(tmp_path):
    stepper = psrk.Stepper(kepler, Y0)
    assert stepper.step(10).n_steps == 10
    assert stepper.y == pytest.approx(kepler_orbit(0.8, stepper.t), abs=1e-14)
    assert stepper.advance_to(7.3).t == 7.3
    stepper.save(tmp_path / "stepper.npz")
    twins = [copy.copy(stepper), psrk.Stepper.load(tmp_path / "stepper.npz", kepler)]
    assert stepper.advance_to(30).y == pytest.approx(kepler_orbit(0.8, 30), abs=1e-12)
    for twin in twins:
        assert twin.advance_to(30).y.tolist() == stepper.y.tolist()
    stepper.y = Y0
    assert stepper.advance_to(29).y == pytest.approx(kepler_orbit(0.8, -1), abs=1e-14)


def test_a_stepper_with_fixed_steps_lands_on_a_time():
    stepper = psrk.Stepper(plain.oscillator, [1, 0], h=0.01)
    for t in (0.123, 0.125, 3.0):
        assert stepper.advance_to(t).t == t
        assert stepper.y[0] == pytest.approx(np.cos(t), abs=1e-11)


@pytest.mark.parametrize("workers", [1, 2])
def test_each_member_has_its_own_steps_and_the_bits_that_it_has_alone(workers):
    starts = np.array([*(kepler_orbit(e) for e in (0, 0.5, 0.99)), [1, 0, 0, 0]], float)
    options = {"t_eval": np.linspace(0, 20, 9), "events": lambda t, y: y[0] - 0.5}
    with pytest.warns(psrk.IntegrationWarning, match="1 of 4 members.*singularity"):
        sol = psrk.solve_ensemble(kepler, (0, 20), starts, workers=workers, **options)
    assert sol.ok.tolist() == [True, True, True, False]
    assert sol.t_final[3] == pytest.approx(np.pi / 8**0.5)
    for member in range(3):
        alone = psrk.solve(kepler, (0, 20), starts[member], **options)
        assert sol.n_steps[member] == alone.n_steps
        assert sol.y[member].tolist() == alone.y.tolist()
        assert sol.t_events[member][0].tolist() == alone.t_events[0].tolist()


@pytest.mark.skipif(psrk._core.instruction_set != "avx512", reason="one width with multiply-adds")
def test_the_width_of_the_vectors_changes_no_bit():
    script = """
import psrk
for system in psrk.systems.pendulum(), psrk.systems.toda(19):
    sol = psrk.solve(system, (0, 900), system.y0)
    print(sol.y_final.tolist(), sol.invariants["H"].values.tolist())
"""
    wide, narrow = (
        subprocess.check_output([sys.executable, "-c", script], env=os.environ | {"PSRK_ISA": isa})
        for isa in ("avx512", "avx2")
    )
    assert wide == narrow


def test_a_section_and_exponents():
    section = psrk.poincare(
        kepler, (1, 100), [kepler_orbit(0.8, 1).astype(float)], surface=lambda t, y: y[1]
    )
    assert section.t[0] == pytest.approx(2 * np.pi * np.arange(1, 16), abs=1e-12)

    def lorenz(t, y):
        return [10 * (y[1] - y[0]), y[0] * (28 - y[2]) - y[1], y[0] * y[1] - 8 / 3 * y[2]]

    found = psrk.lyapunov(lorenz, (0, 1000), [1, 1, 20], n="all").exponents
    assert found == pytest.approx([0.906, 0, -14.57], abs=0.03)
    assert found.sum() == pytest.approx(-41 / 3, abs=0.01)


def test_a_result_is_drawn_converted_and_pickled():
    options = {"invariants": {"H": kepler_energy}, "dense_output": True}
    sol = psrk.solve(kepler, (0, 20), Y0, **options)
    assert "adaptive" in repr(sol)
    assert len(sol.plot().axes[0].lines[0].get_xdata()) == 1001
    assert sol.to_xarray().sizes["t"] == 1001
    assert pickle.loads(pickle.dumps(sol)).sol(3.3).tolist() == sol.sol(3.3).tolist()
    with pytest.raises(ValueError, match="20"):
        sol.sol(21)
