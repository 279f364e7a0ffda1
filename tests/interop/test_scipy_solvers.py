"""psrk's methods under scipy.integrate.solve_ivp."""

import pickle
import subprocess
import sys

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.integrate import OdeSolver, solve_ivp

import psrk
from psrk.scipy import PS48, FixedStepSolver


def oscillator(t, y, omega=1.0):
    return [omega * y[1], -omega * y[0]]


def forced(t, y):
    return [y[1], np.cos(t) - np.sin(y[0])]


def circle(t):
    return np.array([np.cos(t), -np.sin(t)])


@pytest.mark.parametrize("name", psrk.METHOD_NAMES)
@pytest.mark.parametrize("span", [(0.3, 2.35), (2.0, -1.0)])
@pytest.mark.parametrize("t_eval", [None, np.linspace(0, 1, 14)[:-1]])
def test_each_solver_has_the_bits_of_solve_and_counts_its_calls(name, span, t_eval):
    solver, calls = getattr(psrk.scipy, name), []
    times = None if t_eval is None else span[0] + t_eval * (span[1] - span[0])

    def counted(t, y):
        calls.append(t)
        return forced(t, y)

    found = solve_ivp(counted, span, [1, 0], method=solver, h=0.1, t_eval=times)
    own = psrk.solve(forced, span, [1, 0], method=name, h=0.1, t_eval=times, backend="python")
    assert issubclass(solver, OdeSolver)
    assert found.status == 0
    assert_array_equal(found.t, own.t)
    assert_array_equal(found.y, own.y)
    assert found.nfev == len(calls)


@pytest.mark.parametrize("name", ["AC36", "PS48", "GL4", "BM613"])
def test_dense_output_has_the_order_of_the_method(name):
    times, errors = np.linspace(0, 4, 97), []
    for h in (0.4, 0.2):
        method = getattr(psrk.scipy, name)
        found = solve_ivp(oscillator, (0, 4), [1, 0], method=method, h=h, dense_output=True)
        assert_array_equal(found.sol(found.t), found.y)
        errors.append(np.abs(found.sol(times) - circle(times)).max())
    assert np.log2(errors[0] / errors[1]) > psrk.method(name).order - 0.3


def test_dense_output_takes_a_scalar_and_times_outside_the_span():
    found = solve_ivp(oscillator, (0, 1), [1, 0], method=PS48, h=0.05, dense_output=True)
    for t in (0.512, -0.7, 1.9, 1):
        assert_allclose(found.sol(t), circle(t), atol=1e-7)
    assert np.isnan(found.sol(np.nan)).all()


@pytest.mark.parametrize("end", [100, np.inf, -np.inf])
def test_a_terminal_event_with_args(end):
    def crossing(t, y, omega):
        return y[0]

    crossing.terminal = True
    found = solve_ivp(oscillator, (0, end), [1, 0], method=PS48, h=0.01, args=(2,), events=crossing)
    assert found.status == 1
    assert_allclose(found.t_events[0], [np.sign(end) * np.pi / 4], atol=1e-9)
    assert_allclose(found.y_events[0], [[0, -np.sign(end)]], atol=1e-9)


@pytest.mark.parametrize("y0", [[1 + 0j], [1.0]])
@pytest.mark.parametrize("backend", ["python", "auto"])
def test_an_imaginary_part_is_kept(y0, backend):
    options = {"method": PS48, "h": 0.02, "t_eval": [0.33, 1], "backend": backend}
    found = solve_ivp(lambda t, y: 1j * y, (0, 1), y0, **options)
    assert_allclose(found.y[0], np.exp(1j * found.t), atol=1e-9)


def test_long_doubles_stay_long():
    y0, options = np.array([1, 0], np.longdouble), {"h": 1 / 64, "t_eval": [0.3, 1]}
    found = solve_ivp(oscillator, (0, 1), y0, method=psrk.scipy.CV8, **options)
    assert found.y.dtype == np.longdouble
    assert_array_equal(found.y, psrk.solve(oscillator, (0, 1), y0, method="CV8", **options).y)


def test_a_vectorized_function_gets_columns():
    def columns(t, y):
        return np.vstack([y[1, :], -y[0, :]])

    found = solve_ivp(columns, (0, 1), [1, 0], method=PS48, h=0.02, vectorized=True)
    assert_allclose(found.y, circle(found.t), atol=1e-9)


def test_a_system_runs_compiled_as_in_solve():
    system = psrk.systems.pendulum()
    found = solve_ivp(system, (0, 5), system.y0, method=PS48, h=0.1)
    assert_array_equal(found.y, psrk.solve(system, (0, 5), system.y0, h=0.1).y)


def test_the_dense_output_of_compiled_code_works_in_another_process():
    found = solve_ivp(psrk.systems.pendulum(), (0, 1), [1, 0], PS48, h=0.1, dense_output=True)
    script = "import pickle, sys; print(pickle.load(sys.stdin.buffer)(0.55)[0])"
    printed = subprocess.check_output([sys.executable, "-c", script], input=pickle.dumps(found.sol))
    assert float(printed) == found.sol(0.55)[0]


def test_an_empty_span_and_an_empty_state():
    found = solve_ivp(oscillator, (2, 2), [1, 0], method=PS48, h=0.1, dense_output=True)
    assert (found.status, found.nfev, list(found.sol(2))) == (0, 0, [1, 0])
    assert solve_ivp(lambda t, y: y, (0, 1), [], method=PS48, h=0.1).success


def test_a_blow_up_is_a_failed_status():
    with np.errstate(all="ignore"):
        found = solve_ivp(lambda t, y: y * y, (0, 2), [1], method=PS48, h=0.01)
    assert found.status == -1
    assert "smaller step" in found.message
    assert 0.99 < found.t[-1] < 1.1
    assert np.isfinite(found.y).all()


def test_a_solver_follows_what_is_changed_between_steps():
    rate = [1.0]
    solver = PS48(lambda t, y: rate, 0, [0], 2, h=0.5)
    solver.step()
    first = solver.dense_output()
    rate[0] = 3.0
    solver.y[0] += 10
    solver.t_bound = 1.25
    while solver.status == "running":
        solver.step()
    assert (solver.t, solver.nfev) == (1.25, 3 * 8)
    assert_allclose(solver.y, [0.5 + 10 + 3 * 0.75])
    assert_allclose(first(0.5), [0.5])


def test_a_subclass_takes_any_tableau():
    class Euler(FixedStepSolver):
        method = psrk.Tableau([[0]], [1])

    with pytest.warns(psrk.IntegrationWarning, match="does not resolve"):
        found = solve_ivp(lambda t, y: y, (0, 3), [1], method=Euler, h=1)
    assert found.y.tolist() == [[1, 2, 4, 8]]


@pytest.mark.parametrize(
    ("options", "error", "hint"),
    [
        ({"rtol": 1e-8}, TypeError, "'rtol'.*h=.*drift="),
        ({"h": 0.1, "step": 1e-8}, TypeError, "'step'"),
        ({"max_step": 0.1}, TypeError, "h="),
        ({}, TypeError, "h="),
        ({"h": -0.1}, ValueError, "direction"),
        ({"h": 1e-30}, ValueError, "stand still"),
        ({"h": 0.1, "backend": "gpu"}, ValueError, "backend"),
    ],
)
def test_bad_options_say_what_to_use(options, error, hint):
    with pytest.raises(error, match=hint):
        solve_ivp(oscillator, (0, 1), [1, 0], method=PS48, **options)
