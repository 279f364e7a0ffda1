"""Functions that the user has compiled already."""

import ctypes

import numba
import numpy as np
import pytest
from numba import types
from scipy import LowLevelCallable

import psrk

DOUBLES = ctypes.POINTER(ctypes.c_double)
PROTOTYPE = ctypes.CFUNCTYPE(None, ctypes.c_double, DOUBLES, DOUBLES, ctypes.c_void_p)
POINTER = types.CPointer(types.double)
SIGNATURE = types.void(types.double, POINTER, POINTER, POINTER)


@numba.cfunc(SIGNATURE)
def spring(t, y, out, args):
    out[0] = y[1]
    out[1] = -(args[0] ** 2) * y[0]


@numba.cfunc(SIGNATURE)
def position(t, y, out, args):
    out[0] = y[0]


@pytest.mark.parametrize("f", [spring, spring.ctypes, LowLevelCallable(spring.ctypes)])
def test_each_kind(f):
    sol = psrk.solve(
        f, (0, 1), [1, 0], h=0.01, args=(2,), events=position, invariants={"x": position}
    )
    assert sol.backend == "pointer"
    assert sol.invariants["x"].values == pytest.approx(np.cos(2 * sol.t), abs=1e-9)
    assert sol.t_events[0] == pytest.approx([np.pi / 4])


def test_user_data_of_a_low_level_callable():
    rate = ctypes.c_double(3)
    f = LowLevelCallable(spring.ctypes, ctypes.cast(ctypes.pointer(rate), ctypes.c_void_p))
    assert psrk.solve(f, (0, 1), [1, 0], h=0.01).y_final[0] == pytest.approx(np.cos(3))
    with pytest.raises(ValueError, match="user_data"):
        psrk.solve(f, (0, 1), [1, 0], h=0.01, args=(1,))


def test_member_args_follow_args():
    @numba.cfunc(SIGNATURE)
    def line(t, y, out, args):
        out[0] = args[0] + 10 * args[1] + 100 * args[2]

    rows = np.arange(5.0)[:, None]
    sol = psrk.solve_ensemble(line, (0, 1), 0 * rows, h=1, args=([1, 2],), member_args=rows)
    assert sol.y_final == pytest.approx(21 + 100 * rows)


def test_a_function_that_leaves_a_component_unset_is_caught():
    with pytest.raises(psrk.IntegrationError):
        psrk.solve(position, (0, 1), [1, 0], h=0.1)


@pytest.mark.parametrize(
    "f",
    [
        ctypes.CFUNCTYPE(ctypes.c_double, ctypes.c_double)(abs),
        ctypes.CFUNCTYPE(None, ctypes.c_float, DOUBLES, DOUBLES, ctypes.c_void_p)(print),
        ctypes.CFUNCTYPE(ctypes.c_int, ctypes.c_double, DOUBLES, DOUBLES, ctypes.c_void_p)(print),
        LowLevelCallable(ctypes.CFUNCTYPE(ctypes.c_double, ctypes.c_double)(abs)),
        numba.cfunc("float64(float64, float64)")(lambda t, y: y),
    ],
)
def test_a_wrong_signature_is_refused(f):
    with pytest.raises(TypeError, match=r"void f\(double t"):
        psrk.solve(f, (0, 1), [1], h=0.1)


def test_other_refusals():
    with pytest.raises(ValueError, match="null pointer"):
        psrk.solve(PROTOTYPE(), (0, 1), [1], h=0.1)
    with pytest.raises(TypeError, match="real doubles"):
        psrk.solve(spring, (0, 1), [1j, 0], h=0.1, args=(1,))
    with pytest.raises(TypeError, match="takes doubles"):
        psrk.solve(spring, (0, 1), [1, 0], h=0.1, args=(1j,))
