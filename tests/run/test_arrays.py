"""Whose arrays are whose, and which types survive."""

from fractions import Fraction

import numpy as np
import pytest

import plain
import psrk
from plain import BACKENDS

SIZES = [3, 5000]  # below and above the size from which arrays are used without a copy


def decay(f, size, **options):
    y0 = np.linspace(1, 2, size)
    return psrk.solve(f, (0, 1), y0, h=0.25, backend="python", **options)


@pytest.mark.parametrize("size", SIZES)
@pytest.mark.parametrize("method", ["PS48", "BM49", "GL4"])
def test_a_function_may_change_keep_or_reuse_arrays(size, method):
    buffer, kept = np.empty(size), []

    def reuses(t, y):
        return np.negative(y, out=buffer)

    def returns_a_view(t, y):
        return reuses(t, y)[:]

    def returns_its_argument(t, y):
        y *= -1
        return y

    def scribbles(t, y):
        result = -y
        y[:] = np.nan
        y.flags.writeable = False
        return result

    def reshapes(t, y):
        result = -y
        y.resize((2, size), refcheck=False)
        return result

    def spoils_earlier_results(t, y):
        for earlier in kept:
            earlier[:] = np.nan
        kept[:] = [-y]
        return kept[0]

    def strided(t, y):
        return np.repeat(-y, 2)[::2]

    def big_endian(t, y):
        return (-y).astype(">f8")

    expected = decay(lambda t, y: -y, size, method=method).y
    for f in (
        reuses,
        returns_a_view,
        returns_its_argument,
        scribbles,
        reshapes,
        spoils_earlier_results,
        strided,
        big_endian,
    ):
        assert np.array_equal(decay(f, size, method=method).y, expected), f.__name__


@pytest.mark.parametrize("size", SIZES)
def test_kept_arguments_stay_as_they_were(size):
    seen = []

    def keeps(t, y):
        seen.append((y, y.copy()))
        return -y

    sol = decay(keeps, size, t_eval=[0.1])
    assert len(seen) == sol.nfev == 40
    assert all(np.array_equal(kept, copy) for kept, copy in seen)


def test_invariants_and_events_cannot_touch_the_run():
    def vandal(t, y):
        y[:] = 0
        return 1.0

    watched = decay(lambda t, y: -y, 3, invariants={"v": vandal}, events=vandal)
    assert watched.y.tolist() == decay(lambda t, y: -y, 3).y.tolist()


@pytest.mark.parametrize("backend", BACKENDS)
def test_inputs_are_untouched_and_results_are_their_own(backend):
    y0, t_eval = np.array([1.0, 0.0]), np.array([0, 0.55, 1])
    sol = psrk.solve(plain.oscillator, (0, 1), y0, h=0.1, t_eval=t_eval, backend=backend)
    assert (y0.tolist(), t_eval.tolist()) == ([1, 0], [0, 0.55, 1])
    arrays = [y0, t_eval, sol.t, sol.y, sol.y_final]
    assert not any(np.shares_memory(a, b) for i, a in enumerate(arrays) for b in arrays[:i])
    assert all(array.flags.writeable for array in arrays)


@pytest.mark.parametrize(
    "y0",
    [
        [1, 0],
        (True, False),
        [Fraction(1), 0],
        np.array([1, 0], np.float32),
        np.array([0, 9, 1], np.int8)[::-2],
        np.array([1, 0], ">f8"),
    ],
)
def test_other_real_types_become_doubles(y0):
    sol = psrk.solve(plain.oscillator, (np.int32(0), 1), y0, h=np.float32(0.125))
    assert sol.y.dtype == sol.t.dtype == np.float64
    assert sol.y.tolist() == psrk.solve(plain.oscillator, (0, 1), [1.0, 0.0], h=0.125).y.tolist()


@pytest.mark.parametrize("backend", BACKENDS)
@pytest.mark.parametrize("y0", [[1], [1 + 0j], np.ones(1, np.complex64)])
def test_an_imaginary_part_is_never_dropped(backend, y0):
    invariants = {"norm": lambda t, y: abs(y[0]) ** 2, "phase": lambda t, y: y[0] + 1j * t}
    sol = psrk.solve(
        lambda t, y: 1j * y, (0, 1), y0, h=0.01, backend=backend, invariants=invariants
    )
    assert (sol.y.dtype, sol.backend) == (np.complex128, backend)
    assert sol.y[0] == pytest.approx(np.exp(1j * sol.t), abs=1e-11)
    assert sol.invariants["norm"].values.dtype == np.float64
    assert sol.invariants["phase"].values == pytest.approx(sol.y[0] + 1j * sol.t)


def test_a_slope_that_turns_complex_in_mid_run():
    def f(t, y):
        return [(1 - t) ** 0.5 * (1 - t) ** 4]

    expected = (1 + 1j * 0.5**5.5) / 5.5
    sol = psrk.solve(f, (0, 1.5), [0], h=1 / 64, backend="python")
    assert sol.y_final[0] == pytest.approx(expected, abs=1e-9)
    stepper = psrk.Stepper(f, [0], h=1 / 64, backend="python")
    assert stepper.step(96).y.tolist() == sol.y_final.tolist()


@pytest.mark.parametrize("backend", BACKENDS)
def test_a_real_slope_of_a_complex_state(backend):
    sol = psrk.solve(lambda t, y: [t, 2], (0, 2), [1j, 3j], h=0.5, backend=backend)
    assert sol.y_final == pytest.approx([2 + 1j, 4 + 3j], abs=1e-15)


@pytest.mark.skipif(np.finfo(np.longdouble).eps > 1e-18, reason="long double is double here")
@pytest.mark.parametrize("dtype", [np.longdouble, np.clongdouble])
def test_long_double_stays_long_double(dtype):
    end = np.longdouble(1) / 3
    sol = psrk.solve(
        lambda t, y: y * np.cos(t), (0, end), np.ones(1, dtype), h=end / 50, method="CV8"
    )
    assert (sol.y.dtype, sol.t.dtype, sol.n_steps, sol.t_final) == (dtype, np.longdouble, 50, end)
    assert abs(sol.y_final[0] - np.exp(np.sin(end))) < 1e-18


@pytest.mark.skipif(np.finfo(np.longdouble).eps > 1e-18, reason="long double is double here")
def test_a_built_in_system_hands_long_doubles_to_python():
    body = psrk.systems.rigid_body()
    sol = psrk.solve(body, (0, 0.1), body.y0.astype(np.longdouble), h=2**-10, method="CV8")
    assert sol.backend == "python"
    assert sol.invariants["Q2"].max_deviation < 2e-16  # a double's spacing there is 3e-14
