import math

import numpy as np
import pytest

import psrk

needs_long_double = pytest.mark.skipif(
    np.finfo(np.longdouble).eps > 2e-19, reason="high slopes show only in extended precision"
)


def H(q, p):
    """Neither separable nor symmetric, so that no term of the defect vanishes by accident."""
    return p @ p / 2 + (q[0] * p[1]) ** 2 / 6 + np.cos(q[0] - q[1]) * (p[0] / 3 - 1) + q[1] ** 2 / 2


SYSTEM, START = psrk.hamiltonian(H, 2), [2, 0.3, -1, 1]


def final_slope(system, y0, **options):
    """The slope on a log-log plot, at the smallest steps whose defect is well above rounding."""
    defects = psrk.symplectic_defect(system, y0, h=2 ** -np.arange(-1, 7, 0.5), **options)
    larger, smaller = defects[defects > 1e-17][-2:]
    return 2 * math.log2(larger / smaller)


@needs_long_double
@pytest.mark.parametrize("name", [name for name in psrk.METHOD_NAMES if name[:2] != "GL"])
def test_defect_falls_as_h_to_the_q_plus_one(name):
    q = psrk.method(name).pseudo_symplectic_order
    assert final_slope(SYSTEM, START, method=name) == pytest.approx(q + 1, abs=0.4)


def test_symplectic_method_has_no_defect():
    defects = psrk.symplectic_defect(SYSTEM, START, h=[0.5, 0.1], method="GL4")
    assert defects.max() < 100 * np.finfo(np.longdouble).eps


@pytest.mark.parametrize(
    ("oscillator", "y0"),
    [
        (lambda t, y: [y[1], -y[0]], [1, 0]),
        (lambda t, z: -1j * z, [1j]),
        (lambda t, z: 1j * z, [1]),
    ],
)
def test_rk4_on_the_oscillator_has_the_closed_form(oscillator, y0):
    h = np.array([[0.5, 0.25], [-0.5, 1]])
    found = psrk.symplectic_defect(oscillator, y0, h=h, method="RK4")
    np.testing.assert_allclose(found, np.sqrt(2) * (h**6 / 72 - h**8 / 576), rtol=1e-9)


def test_damping_shrinks_area_by_liouvilles_formula():
    def damped(t, y, gamma):
        return [y[1], -np.sin(y[0]) - gamma * t * y[1]]

    found = psrk.symplectic_defect(damped, [1, 0], h=0.01, t0=2, args=(0.3,))
    assert isinstance(found, float)
    assert found == pytest.approx(-np.sqrt(2) * np.expm1(-0.3 * (2.01**2 - 4) / 2), rel=1e-8)


@needs_long_double
def test_form_of_a_system_in_other_coordinates():
    order = [0, 2, 1, 3]  # (q1, p1, q2, p2)

    def interleaved(t, y):
        return SYSTEM(t, y[order])[order]

    form, start = np.kron(np.eye(2), [[0, 1], [-1, 0]]), np.take(START, order)
    expected = psrk.symplectic_defect(SYSTEM, START, h=0.5)
    assert psrk.symplectic_defect(interleaved, start, h=0.5, form=form) == pytest.approx(expected)
    assert psrk.symplectic_defect(interleaved, start, h=0.5) > 0.01


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({}, "even number"),
        ({"form": np.zeros((2, 2))}, r"shape \(3, 3\)"),
        ({"form": np.eye(3)}, "antisymmetric"),
        ({"form": np.zeros((3, 3))}, "not zero"),
        ({"h": [0.1, 0]}, "must not be zero"),
        ({"h": np.inf}, "finite"),
    ],
)
def test_bad_arguments(options, message):
    with pytest.raises(ValueError, match=message):
        psrk.symplectic_defect(psrk.systems.rigid_body(), [1, 2, 3], **{"h": 0.1, **options})
