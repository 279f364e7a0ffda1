"""solve(..., drift=...)."""

import math

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import psrk

PENDULUM = psrk.systems.pendulum()
SYSTEMS = [PENDULUM, psrk.systems.rigid_body(), psrk.systems.toda(4)]


def oscillator(t, y, omega=1.0):
    return [omega * y[1], -omega * y[0]]


ENERGY = {"E": lambda t, y, *args: y[0] ** 2 + y[1] ** 2}


def change(run, span):
    """From the solution's own numbers, and not from its budget."""
    found = run.invariants.values()
    return max(np.abs(i.drift).max() * abs(span) / np.abs(i.values[..., 0]).max() for i in found)


def swing(span=1e4, **options):
    return psrk.solve(PENDULUM, (0, span), PENDULUM.y0, **options)


@pytest.mark.parametrize("system", SYSTEMS, ids=lambda system: system.name)
@pytest.mark.parametrize(("span", "drift"), [(3, 1e-8), (200, 1e-10), (-3000, 1e-5)])
def test_the_budget_is_kept_and_reported(system, span, drift):
    run = psrk.solve(system, (0, span), system.y0, drift=drift)
    assert change(run, span) <= drift
    assert run.budget.met
    assert run.budget.worst == pytest.approx(change(run, span), abs=0)
    assert (run.budget.method, run.budget.h) == (run.method, run.h)
    assert f"drift budget {drift:g} met" in repr(run)


@pytest.mark.parametrize("method", [name for name in psrk.METHOD_NAMES if name[:2] != "GL"])
def test_a_named_method_gets_nearly_its_largest_step(method):
    run = swing(drift=1e-6, method=method)
    assert run.method == method
    assert change(run, 1e4) <= 1e-6 < change(swing(h=1.6 * run.h, method=method), 1e4)


def test_no_method_keeps_the_budget_with_half_the_work():
    run = swing(3e4, drift=1e-9)
    work = (run.nfev + run.budget.pilot_nfev) / 2
    for tableau in map(psrk.method, psrk.METHOD_NAMES):
        if tableau.is_explicit:
            assert change(swing(3e4, h=tableau.stages * 3e4 / work, method=tableau), 3e4) > 1e-9


def test_the_choice_repeats_and_the_run_is_a_plain_one(tmp_path):
    first = swing(drift=1e-9, checkpoint=tmp_path / "run")
    resumed = swing(drift=1e-9, checkpoint=tmp_path / "run")
    watched = swing(drift=1e-9, t_eval=[5.5], events=lambda t, y: y[0])
    for other in (resumed, watched, swing(h=first.h, method=first.method)):
        assert_array_equal(other.y_final, first.y_final)


@pytest.mark.parametrize(("omega", "amplitude"), [(1, 1), (1e21, 1e-40), (1e-21, 1e40)])
def test_units_do_not_matter(omega, amplitude):
    options = {"args": (omega,), "invariants": ENERGY, "method": "RK4"}
    run = psrk.solve(oscillator, (0, 1000 / omega), [amplitude, 0], drift=1e-6, **options)
    # Each step of RK4 loses (ωh)⁶ / 72 of the energy.
    largest = (72 * 1e-6 / 1000) ** (1 / 5)
    assert 0.7 * largest < omega * run.h < largest


def test_an_invariant_near_zero_is_measured_by_its_terms():
    run = psrk.solve(PENDULUM, (0, 1e4), [np.pi / 2, 0], drift=1e-9)
    assert run.budget.absolute == ("H",)
    assert 1 < run.budget.sizes["H"] < 3  # x sin x and p² are 1.6 and 2.4 at their largest
    assert 1e-12 < abs(run.invariants["H"].drift) * 1e4 <= 1e-9


def test_a_small_invariant_beside_a_winding_angle_is_not_taken_for_zero():
    invariants = {"shifted": lambda t, y: PENDULUM.invariants["H"](t, y) - 3.999}
    run = psrk.solve(PENDULUM, (0, 1e4), [0, 3], drift=1e-6, invariants=invariants)
    assert run.budget.sizes["shifted"] == pytest.approx(1e-3)


def test_an_exact_invariant_does_not_allow_a_senseless_step():
    def exchange(t, y):
        return [y[1] - y[2], y[2] - y[0], y[0] - y[1]]

    total = {"sum": lambda t, y: y[0] + y[1] + y[2]}
    run = psrk.solve(exchange, (0, 1e4), [2, 0, 1], drift=1e-9, invariants=total, every=1)
    assert run.n_steps < 1e5
    assert_allclose(run.y[2, :10], 1 + 2 / 3**0.5 * np.sin(3**0.5 * run.t[:10]), atol=0.03)


def test_a_loose_budget_does_not_let_the_motion_die_away():
    rest = np.array([0, -1 / 6])
    run = psrk.solve(PENDULUM, (0, 1e4), rest + 1e-2, drift=10, method="RK4")
    swings = np.abs(run.y[0])
    assert swings[-500:].max() > 0.9 * swings[:500].max()


def test_a_drift_of_lower_order_than_the_theory_is_followed():
    """Lotka and Volterra's equations are not canonical, and `math.log` raises on a wild step."""

    def rates(t, y):
        return [y[0] * (1 - y[1]), y[1] * (y[0] - 2)]

    invariants = {"V": lambda t, y: y[0] - 2 * math.log(y[0]) + y[1] - math.log(y[1])}
    run = psrk.solve(rates, (0, 3e3), [1, 3], drift=1e-8, invariants=invariants, method="PS48")
    assert 1e-10 < change(run, 3e3) <= 1e-8


def test_a_fast_passage_long_after_the_start_is_found():
    kepler = psrk.hamiltonian(lambda q, p: p @ p / 2 - 1 / np.sqrt(q @ q), dof=2)
    y0 = [1.95, 0, 0, math.sqrt(0.05 / 1.95)]
    assert change(psrk.solve(kepler, (0, 60), y0, drift=1e-7, method="PS48"), 60) <= 1e-7


def test_short_windows_let_the_bounded_error_in():
    assert change(swing(drift=1e-9, window=5), 1e4) <= 1e-9


def test_a_symplectic_method_keeps_a_long_step():
    run = swing(drift=1e-9, method="GL4")
    assert change(run, 1e4) <= 1e-9
    assert run.h > 0.1


def test_complex_and_long_double_states():
    norm = {"norm": lambda t, y: abs(y) ** 2}
    run = psrk.solve(lambda t, y: 1j * y, (0, 100), [1, 2], drift=1e-8, invariants=norm)
    assert change(run, 100) <= 1e-8
    y0 = np.array([1, 0], np.longdouble)
    run = psrk.solve(oscillator, (0, 5), y0, drift=1e-13, invariants=ENERGY, method="CV8")
    assert run.y.dtype == np.longdouble
    assert change(run, 5) <= 1e-13


def test_pilots_stop_at_a_terminal_event_short_of_a_singularity():
    def large(t, y):
        return y[0] - 100

    large.terminal = True
    invariants = {"c": lambda t, y: 1 / y[0] + t}
    run = psrk.solve(
        lambda t, y: y * y, (0, 1e6), [1], drift=1e-9, invariants=invariants, events=large
    )
    assert run.t_final == pytest.approx(0.99, abs=1e-8)
    assert run.budget.met is None
    assert "not measured" in repr(run)


def test_nothing_to_do():
    assert swing(0, drift=1e-9).budget.met
    assert psrk.solve(oscillator, (0, 1e9), [0, 0], drift=1e-9, invariants=ENERGY).n_steps < 1000


def test_a_budget_below_round_off_warns_once_and_gets_round_off():
    with pytest.warns(psrk.IntegrationWarning, match="below round-off") as caught:
        run = swing(drift=1e-20)
    assert [warning.filename for warning in caught] == [__file__]
    assert change(run, 1e4) < 1e-13
    assert run.n_steps < 1e6


def test_round_off_grows_with_an_angle_that_winds():
    """At the end x is near 3e5, where doubles lie 6e-11 apart."""
    with pytest.warns(psrk.IntegrationWarning, match="below round-off"):
        run = psrk.solve(PENDULUM, (0, 1e5), [0, 3], drift=1e-12, method="BM613")
    assert 1e-12 < change(run, 1e5) < 30 * run.budget.round_off < 1e-7


def test_a_slow_oscillation_is_not_taken_for_drift():
    def rippled(t, y):
        return ENERGY["E"](t, y) + 1e-9 * np.sin(t / 200)

    options = {"invariants": {"E": rippled}, "method": "BM613"}
    run = psrk.solve(oscillator, (0, 2e5), [1, 0], drift=1e-8, **options)
    assert 1e-9 < change(run, 2e5) <= 1e-8


def test_what_is_not_conserved_warns_and_spares_the_rest():
    with pytest.warns(psrk.IntegrationWarning, match="missed.*'clock'.*conserves"):
        run = swing(drift=1e-9, invariants={"clock": lambda t, y: 1 + t})
    assert run.budget.met is False
    assert run.budget.measured["clock"] == pytest.approx(1e4)
    assert 1e-13 < run.budget.measured["H"] <= 1e-9


def test_a_motion_that_quickens_after_the_pilots_misses_and_says_so():
    def quickening(t, y):
        return oscillator(t, y, 1 + (t / 1e5) ** 4)

    with pytest.warns(psrk.IntegrationWarning, match="missed.*not typical.*h="):
        run = psrk.solve(quickening, (0, 1e5), [1, 0], drift=1e-9, invariants=ENERGY, method="PS48")
    assert "MISSED" in repr(run.budget)


def test_a_system_that_no_step_can_follow():
    with pytest.raises(psrk.IntegrationError, match="no step"):
        psrk.solve(lambda t, y: y * np.nan, (0, 1), [1, 0], drift=1e-9, invariants=ENERGY)


@pytest.mark.parametrize("error", [ValueError, KeyError, KeyboardInterrupt])
def test_the_functions_own_error_comes_through(error):
    def broken(t, y):
        raise error("its own")

    with pytest.raises(error, match="its own") as caught:
        psrk.solve(broken, (0, 1), [1, 0], drift=1e-9, invariants=ENERGY, backend="python")
    assert caught.value.partial is None


@pytest.mark.parametrize(
    ("options", "error", "hint"),
    [
        ({"h": 0.1}, ValueError, "one of them"),
        ({"drift": 0}, ValueError, "positive"),
        ({"drift": math.nan}, ValueError, "finite"),
        ({"drift": "small"}, TypeError, "drift"),
        ({"drift": None, "method": "PS48"}, TypeError, "h=.*drift="),
        ({"invariants": None}, ValueError, "needs an invariant"),
        ({"invariants": {"bad": lambda t, y: y[0] * np.inf}}, ValueError, "'bad' is not finite"),
        ({"t_eval": [7]}, ValueError, "t_eval"),
    ],
)
def test_bad_arguments(options, error, hint):
    with pytest.raises(error, match=hint):
        psrk.solve(oscillator, (0, 1), [1, 0], **{"drift": 1e-9, "invariants": ENERGY, **options})
