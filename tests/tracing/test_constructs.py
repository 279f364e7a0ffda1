"""Code as people write it gives the same values when traced."""

import cmath
import functools
import itertools
import math
import operator
from math import cos as cosine

import numpy as np
import pytest
import scipy.constants
import scipy.special
from numpy import sin
from numpy.linalg import norm

from psrk._compile.prepare import prepare
from tracing.comparison import SPAN, Y0, assert_traces, run

A = np.random.default_rng(1).normal(size=(6, 6))
ORDER = np.array([2, 0, 1, 5, 4, 3])
Z0 = Y0.view(complex)

REAL = {
    "list": lambda t, y: [y[1], -y[0], 0, 1.5],
    "tuple": lambda t, y: (y[-1], t),
    "array": lambda t, y: np.array([y[1], 2, t], dtype=float),
    "scalar": lambda t, y: y[0] * y[1],
    "constant": lambda t, y: [1, 2],
    "slices": lambda t, y: y[::2] * y[:0:-2],
    "fancy index": lambda t, y: y[ORDER] + y[[0, 0, 1, 1, 2, 2]] + y[ORDER > 2].sum(),
    "imported names": lambda t, y: [sin(y[0]), cosine(y[1]), norm(y), math.pi * np.e],
    "powers": lambda t, y: [y**2, y**3, y**-2, abs(y) ** 1.5, abs(y) ** -0.5, y**0, 2**y],
    "general powers": lambda t, y: [abs(y) ** 0.3, abs(y) ** y, y**70, pow(y, 2), y**ORDER],
    "remainders": lambda t, y: [y % 0.4, y % -0.4, y // 0.4, 2 % y, np.fmod(y, 0.4)],
    "choices": lambda t, y: [np.where(y > 0, y, t), np.minimum(y, 0.4), np.maximum(y, y[::-1])],
    "logic": lambda t, y: np.where((y > 0) & ~(y >= 1) | (y == t), 1, -y) * (y != 0) * (t < 2),
    "counting": lambda t, y: [np.sum(y > 0), sum(x > 0 for x in y), np.any(y > 1), (y < 1).all()],
    "builtin extremes": lambda t, y: [max(y), min(y[0], 0, t), max(x * x for x in y)],
    "clip": lambda t, y: [np.clip(y, -0.5, t), y.clip(0), np.select([y < 0, y < 1], [y, 2], 5)],
    "matmul": lambda t, y: [A @ y, y @ A, A.T.dot(y), np.dot(A, y), np.matmul(A, y)],
    "matrices": lambda t, y: y.reshape(2, 3) @ A[:3] @ np.outer(y, y) + np.eye(2, 6),
    "batched matmul": lambda t, y: y.reshape(3, 1, 2) @ y.reshape(3, 2, 1),
    "dot": lambda t, y: [y @ y, y.dot(y), np.inner(y, y), np.vdot(y, y), np.dot(2, t)],
    "einsum": lambda t, y: np.einsum("ij,j,i->i", A, y, y) + np.tensordot(A, y, 1),
    "cross": lambda t, y: np.cross(y[:3], y[3:]) + np.cross([0, 0, 1], y.reshape(2, 3)),
    "sums": lambda t, y: [np.sum(y), y.sum(), sum(y), y.mean(), np.prod(y), y.max(), np.min(y)],
    "axes": lambda t, y: y.reshape(2, 3).sum(axis=0) + np.mean(y.reshape(2, 3), 1, keepdims=True),
    "running": lambda t, y: [np.cumsum(y), y.cumprod(), np.diff(y, append=y[:1])],
    "norms": lambda t, y: [norm(y) ** 2, norm(y) ** 3, norm(y, 1), norm(y, np.inf), norm(y, 3)],
    "row norms": lambda t, y: np.linalg.norm(y.reshape(3, 2), axis=1) + norm([y[0], 1]),
    "roll": lambda t, y: np.roll(y, 1) - 2 * y + np.roll(y.reshape(2, 3), -1, axis=1).ravel(),
    "join": lambda t, y: [np.concatenate([y[3:], [0, t], y[:1]]), np.hstack((y[1:], t))],
    "more joins": lambda t, y: [np.append(y[1:], 0), np.r_[1, y[1:]], np.pad(y[1:-1], 1)],
    "stack": lambda t, y: np.stack(np.split(y, 2), axis=1).flatten() * np.tile(y[:2], 3),
    "block": lambda t, y: np.block([[np.diag(y[:2]), np.eye(2)], [np.ones((2, 2)), A[:2, :2]]]),
    "broadcasting": lambda t, y: y[:, None] - y[np.newaxis, :] + np.subtract.outer(y, y).T,
    "triangles": lambda t, y: np.triu(np.outer(y, y), 1) + np.trace(np.outer(y, y)),
    "solve": lambda t, y: np.linalg.solve(A * y, y) + np.linalg.inv(A + y)[0],
    "zero pivot": lambda t, y: np.linalg.solve([[0, y[0]], [y[1], t]], y[:2]),
    "determinant": lambda t, y: np.linalg.det(A[:3, :3] * y[:3]),
    "rounding": lambda t, y: [np.round(y), np.round(y / 7, 2), np.round(y * 77, -1)],
    "differences": lambda t, y: [np.gradient(y, 0.5), np.convolve(y, [1, -2, 1], "same")],
    "statistics": lambda t, y: [np.var(y), y.std(), np.average(y, weights=ORDER)],
    "weighted rows": lambda t, y: np.average(y.reshape(3, 2), axis=0, weights=[1, 2, 3]),
    "partial sums": lambda t, y: [np.sum(y, where=y > 0, initial=1), y.max(initial=t)],
    "scatter": lambda t, y: np.bincount(ORDER // 2, weights=y, minlength=4),
    "piecewise": lambda t, y: np.piecewise(y, [y < 0, y > 1], [np.sin, 2, lambda x: x * t]),
    "grids": lambda t, y: [*np.meshgrid(y[:2], y), np.c_[y, np.insert(y[1:], 2, t)]],
    "chains": lambda t, y: np.linalg.multi_dot([np.linalg.matrix_power(A * y, 2), A, y]),
    "generator": lambda t, y: np.fromiter((divmod(x, 0.4)[1] for x in y), float),
    "polynomial": lambda t, y: np.polyval([1, t, 3], y) + np.sinc(y),
    "conversions": lambda t, y: [
        float(y[0]),
        np.float64(t),
        y[1].item(),
        *y.astype(float).tolist(),
    ],
    "introspection": lambda t, y: np.ones(y.shape, y.dtype) * len(y) * y.size * np.ndim(y) * y,
    "type tests": lambda t, y: y if isinstance(y, np.ndarray) and np.isscalar(t) else None,
    "constant work": lambda t, y: np.linalg.eigh(A + A.T)[0] * np.fft.fftfreq(6) * y,
    "scipy": lambda t, y: scipy.constants.g * scipy.special.gamma(2.5) * scipy.special.erf(y),
    "functional": lambda t, y: functools.reduce(operator.mul, map(abs, y)),
    "pairs": lambda t, y: sum(a * b for a, b in itertools.combinations(y, 2)),
    "math": lambda t, y: [math.hypot(*y), math.log(t, 3), math.atan2(*y[:2]), math.dist(y, y**2)],
    "vectorize": lambda t, y: np.vectorize(lambda x, s: math.sin(x) * s)(y, t),
    "complex inside": lambda t, y: (1 / complex(y[0], y[1]) * (y[::2] + 1j * y[1::2])).imag,
    "complex view": lambda t, y: (1j * y.view(complex)).view(float),
}
COMPLEX = {
    "lattice": lambda t, z: 1j * (np.roll(z, 1) + np.roll(z, -1) + np.abs(z) ** 2 * z),
    "parts": lambda t, z: [z.real, np.imag(z), z.conj(), np.conjugate(z), abs(z), np.angle(z)],
    "arithmetic": lambda t, z: [z / z[::-1], 2 / z, z / 2j, 1 - z, z - t, z**3, z**-2, z**0.3],
    "functions": lambda t, z: [f(z) for f in (np.exp, np.log, np.sqrt, np.sin, np.cos, np.tan)],
    "hyperbolic": lambda t, z: [np.sinh(z), np.cosh(z), np.tanh(z)],
    "cmath": lambda t, z: [cmath.exp(1j * t) * z[0], cmath.phase(z[1]), cmath.rect(t, z[0].real)],
    "norms": lambda t, z: [np.vdot(z, z).real, norm(z), np.sum(z.conj() * z).real],
    "matrix": lambda t, z: -1j * (A[:3, :3] + 1j * A[3:, 3:]) @ z,
    "choice": lambda t, z: np.where(z.real > 0, z, 0),
}


@pytest.mark.parametrize("name", REAL)
def test_real_expression(name):
    assert_traces(REAL[name])


@pytest.mark.parametrize("name", COMPLEX)
def test_complex_expression(name):
    assert_traces(COMPLEX[name], Z0)


UFUNCS = """sin cos tan arcsin arccos arctan sinh cosh tanh arcsinh arccosh arctanh exp exp2 expm1
log log2 log10 log1p sqrt cbrt square reciprocal floor ceil trunc rint sign fabs deg2rad degrees
isnan isinf isfinite signbit logical_not arctan2 hypot copysign minimum maximum fmin fmax fmod
remainder floor_divide heaviside logaddexp power logical_and logical_or logical_xor"""


@pytest.mark.parametrize("name", UFUNCS.split())
def test_ufunc_on_ordinary_and_special_values(name):
    ufunc = getattr(np, name)
    traced = prepare(lambda t, y: ufunc(*y[: ufunc.nin]), SPAN, np.array([0.5, 1.5]), ())
    values = [0.0, -0.0, 0.3, -0.7, 2.5, -3.0, np.inf, -np.inf, np.nan]
    for pair in itertools.product(values, repeat=2):
        with np.errstate(all="ignore"):
            expected = float(ufunc(*pair[: ufunc.nin]))
        np.testing.assert_allclose(run(traced, 0, pair), expected, rtol=1e-15, err_msg=str(pair))


@pytest.mark.parametrize(
    "make", [np.zeros_like, np.empty_like, lambda y: np.zeros(6), lambda y: np.empty(len(y))]
)
def test_array_filled_by_index(make):
    def f(t, y):
        out = make(y)
        for i in range(3):
            out[i] = y[i + 3]
        momenta = out[3:]
        momenta[:] = -y[:3]
        momenta[0] += t
        out *= 2
        return out

    assert_traces(f)


def test_n_body_forces_with_a_filled_diagonal():
    def f(t, y):
        x = y.reshape(-1, 2)
        separation = x[:, None] - x
        distance = np.sqrt((separation**2).sum(-1))
        np.fill_diagonal(distance, np.inf)
        with np.errstate(divide="ignore"):
            return (separation / distance[..., None] ** 3).sum(axis=1).ravel()

    assert_traces(f)


def test_changes_in_place():
    def f(t, y):
        y[0] = 0
        y[y < 0] = t
        out = np.zeros(6)
        np.multiply(y, 2, out=out)
        np.add.at(out, [0, 0, 2], y[3:])
        np.divide(1, y, out=out, where=y > 0.6)
        return out

    assert_traces(f)


def test_complex_array_filled_by_parts():
    def f(t, z):
        out = np.zeros_like(z)
        out.real, out.imag = z.imag, -z.real
        out[0] += t
        return out

    assert_traces(f, Z0)


def test_imports_inside_the_function():
    def f(t, y):
        from math import sin

        import numpy.linalg

        return numpy.linalg.norm(y) * sin(t)

    assert_traces(f)


def operations(function):
    return [node[0] for node in prepare(function, SPAN, Y0, ()).program.nodes]


def test_integer_powers_are_multiplications_and_equal_work_is_shared():
    assert operations(lambda t, y: [y[0] ** 4, y[0] * y[0]]) == ["state", "mul", "mul"]


def test_simplifications_keep_ieee_values():
    traced = prepare(lambda t, y: [0 * y[0], y[0] - y[0], y[1] + 0, y[1] * 1], SPAN, Y0[:2], ())
    product, difference, total, same = run(traced, 0, [np.inf, -0.0])
    assert np.isnan([product, difference]).all()
    assert (np.signbit(total), np.signbit(same)) == (False, True)
