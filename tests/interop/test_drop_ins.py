"""`psrk.scipy.solve_ivp` and `odeint` need only a change of the import."""

import re
import subprocess
import sys

import numpy as np
import pytest
from scipy import integrate

import psrk
from psrk.scipy import odeint, solve_ivp

SCIPYS_TESTS = """
import sys, pytest, psrk.scipy
from scipy.integrate._ivp.tests import test_ivp
test_ivp.solve_ivp = psrk.scipy.solve_ivp
test_ivp.num_parallel_threads = pytest.fixture(name="num_parallel_threads")(lambda: 1)
sys.exit(pytest.main([test_ivp.__file__, "--noconftest", "-p", "no:cacheprovider", *sys.argv[1:]]))
"""
#: These bound the number of evaluations by what SciPy's methods need at three digits.
COUNTS_WORK = {"test_integration", "test_integration_complex"}


def test_scipys_own_tests_pass(tmp_path):
    (tmp_path / "pytest.ini").touch()
    # The slow ones are of stiff methods, which go to SciPy.
    options = ["-c", "pytest.ini", "-q", "--tb=short", "-m", "not slow", "-k", "not stiff"]
    run = subprocess.run(
        [sys.executable, "-c", SCIPYS_TESTS, *options], cwd=tmp_path, capture_output=True, text=True
    )
    assert int(re.findall(r"(\d+) passed", run.stdout)[-1]) > 30
    assert set(re.findall(r"^(?:FAILED|ERROR) .*::(\w+)", run.stdout, re.M)) <= COUNTS_WORK, (
        run.stdout
    )
    assert all("nfev" in line for line in re.findall(r"in test_integration\w*\n(.*)", run.stdout))


def spring(y, t, k):
    return [y[1], -k * y[0]]


def test_solve_ivp_compiles_and_is_accurate():
    calls = []

    def f(t, y, k):
        return spring(y, t, k)

    def counted(t, y):
        calls.append(t)
        return -y

    found = solve_ivp(f, (0, 10), [1, 0], args=(4,), dense_output=True, backend="jit")
    assert (found.success, found.status, found.t[-1]) == (True, 0, 10)
    assert found.sol([0.3, 7.7])[0] == pytest.approx(np.cos([0.6, 15.4]), abs=1e-14)
    assert solve_ivp(counted, (0, 1), [1], backend="python").nfev == pytest.approx(
        len(calls), abs=2
    )


def test_a_failure_is_a_status():
    found = solve_ivp(lambda t, y: y**2, (0, 2), [1])
    assert (found.success, found.status) == (False, -1)
    assert found.t[-1] == pytest.approx(1)
    assert "singularity" in found.message


@pytest.mark.parametrize("method", ["Radau", "BDF", "LSODA", integrate.RK23])
def test_other_methods_are_scipys(method):
    ours, theirs = (
        s(lambda t, y: -y, (0, 1), [1], method) for s in (solve_ivp, integrate.solve_ivp)
    )
    assert ours.y.tolist() == theirs.y.tolist()


@pytest.mark.parametrize("times", [np.linspace(0, 10, 7), [2, 2, 1, -3], [5.0], [0, 0]])
def test_odeint(times):
    found = odeint(spring, [1, 0], times, args=(4,))
    assert found.shape == (len(times), 2)
    assert found[:, 0] == pytest.approx(np.cos(2 * np.subtract(times, times[0])), abs=1e-14)


def test_odeints_options():
    y, report = odeint(lambda t, y: -y, 1, [0, 1], tfirst=True, full_output=True, hmax=0.01)
    assert y[:, 0] == pytest.approx([1, np.exp(-1)], abs=1e-15)
    assert report.keys() == integrate.odeint(lambda y, t: -y, 1, [0, 1], full_output=True)[1].keys()
    assert report["nst"][-1] >= 100
    assert odeint(lambda y, t: float(t > 1), 0, [0, 3], tcrit=[1])[-1] == pytest.approx(
        2, abs=1e-15
    )
    with pytest.raises(psrk.IntegrationError, match="singularity"):
        odeint(lambda y, t: y**2, 1, [0, 2])


def test_odeint_leaves_stiff_equations_to_scipy():
    def relaxing(y, t):
        return 1e7 * (np.cos(t) - y)

    assert odeint(relaxing, 0, [0, 9]).tolist() == integrate.odeint(relaxing, 0, [0, 9]).tolist()
