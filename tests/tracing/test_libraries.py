"""Special functions, polynomials, sparse matrices, rotations, units, Numba and galpy."""

import numpy as np
import pytest
from numpy import polynomial
from scipy import integrate, linalg, sparse, special
from scipy.spatial.transform import Rotation

import psrk
from psrk._compile.graph import special as compiled
from psrk._compile.prepare import prepare
from tracing.comparison import SPAN, assert_compiles, assert_slopes, refusal, run, scattered

UNIT = scattered(4, 0.35, 8) + 0.5  # within every domain


def is_real_ufunc(name):
    function = getattr(special, name)
    return isinstance(function, np.ufunc) and function.__name__ == name and compiled.entries(name)


KINDS = {
    name: min(compiled.entries(name), key=lambda kinds: kinds.count("l"))
    for name in special.__all__
    if compiled.entries(name)
}


def arguments(name, y):
    """Whole numbers where the function has no version for doubles, or wants an order."""
    is_order = name.startswith(("eval_", "spherical", "kn", "yn", "expn"))
    return [
        3 if kind == "l" or (is_order and not i) else y[i % 4] for i, kind in enumerate(KINDS[name])
    ]


@pytest.mark.filterwarnings("ignore")  # SciPy's, on orders that are not whole
def test_every_real_function_of_scipy_special():
    names = [name for name in special.__all__ if is_real_ufunc(name)]
    assert len(names) > 180
    for start in range(0, len(names), 20):

        def f(t, y, chosen=names[start : start + 20]):
            return np.hstack([getattr(special, name)(*arguments(name, y)) for name in chosen])

        assert_compiles(f, UNIT)


def test_every_known_derivative():
    def of_one_argument(name, position, y):
        values = arguments(name, [0.6, 0.7, 1.4, 0.3])
        values[position] = y[0]
        return np.hstack([getattr(special, name)(*values)])

    assert_slopes(lambda t, y: np.hstack([of_one_argument(*x, y) for x in RULES]), UNIT[:, :1])


RULES = list(compiled._SLOPES)


def test_an_unknown_derivative_is_named():
    with pytest.raises(psrk.CompileError, match=r"derivative of scipy\.special\.jv .* argument 1"):
        psrk.lyapunov(lambda t, y: [special.jv(y[0], 2.0)], (0, 1), [1], h=0.1)
    with pytest.raises(psrk.CompileError, match=r"derivative of scipy\.special\.struve"):
        psrk.solve(psrk.hamiltonian(lambda q, p: special.struve(0, q), 1), (0, 1), [1, 0], h=0.1)


CHAIN = sparse.diags([1.0, -2.0, 1.0], [-1, 0, 1], (3, 3))
ROWS = sparse.csr_array([[0, 2.0, 0], [0, 0, 0], [1, 0, 3]])
TILT = Rotation.from_euler("xz", [0.3, 1.0])
SERIES = [
    getattr(polynomial, name)([1, -2, 0.5, 3], domain=[-3, 2])
    for name in ("Polynomial", "Chebyshev", "Legendre", "Laguerre", "Hermite", "HermiteE")
]
REFLECTS = np.isfinite(special.spherical_jn(2, -1.0))  # older SciPy gives NaN
FACTORS = linalg.lu_factor([[1, 2, 0], [3, 1, 1], [0, 1, 5]])


@pytest.mark.parametrize(
    "function",
    [
        lambda t, y: (
            special.spherical_jn([0, 1, 2], y if REFLECTS else abs(y))
            + special.spherical_yn(1, y, True)
        ),
        lambda t, y: special.jvp(1, y, 2) + special.kvp(0.5, y * y) + special.logsumexp(y),
        lambda t, y: special.eval_legendre(np.arange(3), y) + special.legendre(4)(y / 2),
        lambda t, y: [series(y) + series.deriv()(y[0]) for series in SERIES],
        lambda t, y: np.poly1d([1, 0, 2]).deriv()(y) + polynomial.chebyshev.chebval(t, y),
        lambda t, y: CHAIN @ y + ROWS.dot(y) + y @ ROWS + CHAIN.T * y + (ROWS @ ROWS) @ y,
        lambda t, y: ROWS @ np.outer(y, y),
        lambda t, y: TILT.apply(y) + TILT.inv().apply([y, 2 * y], inverse=True),
        lambda t, y: (TILT * Rotation.from_rotvec(t * y)).inv().apply([1, 2, 3]),
        lambda t, y: (
            Rotation.from_euler("ZXZ", y).as_matrix() * Rotation.from_quat([*y, 1]).as_matrix()
        ),
        lambda t, y: (Rotation.from_euler("xy", y[:2], degrees=True) * TILT).apply(y),
        lambda t, y: Rotation.from_euler("z", t).apply(y),
        lambda t, y: linalg.solve(np.outer(y, [1, 2, 3]) + 20 * np.eye(3), y, assume_a="pos"),
        lambda t, y: linalg.lu_solve(FACTORS, y) + np.nansum(np.sqrt(y)) + np.nanmax(y),
        lambda t, y: y * integrate.quad(lambda x: np.exp(-x * x), 0, 1)[0],
        lambda t, y: np.apply_along_axis(np.cumsum, 0, np.outer(y, np.linspace(0, t, 4))),
    ],
)
def test_agrees_with_the_library(function):
    assert_compiles(function, scattered(3, count=8))


def test_astropy_constants_and_conversions():
    units, constants = (pytest.importorskip(f"astropy.{x}") for x in ("units", "constants"))
    settings = {"mass": 2 * units.Msun}

    def f(t, y):
        gm = (constants.G * settings["mass"]).to(units.au**3 / units.yr**2).value
        return gm * y + units.km.to(units.m) + np.sqrt(constants.c.cgs**2).to_value("Mm/s")

    for _ in range(2):
        assert_compiles(f, scattered(1, count=8))
        settings["mass"] *= 2


def test_numba_helpers_are_traced_as_numba_runs_them():
    numba = pytest.importorskip("numba")
    height = 1.0

    @numba.njit
    def pulse(y):
        total = 0.0
        for i in numba.prange(len(y)):
            total += height * (y[i] > 1e6)
        return total

    whole = numba.njit("int64(float64)")(lambda x: x if x > 1e6 else 0.0)

    def f(t, y):
        return pulse(y) + whole(y[0])

    assert run(prepare(f, SPAN, np.ones(1), ()), 0, [2e6 + 0.5]) == 2e6 + 1
    height = 2.0
    assert "height had another value" in str(refusal(f, np.ones(1)))


@pytest.mark.filterwarnings("ignore:Using C implementation")
def test_an_orbit_in_galpys_milky_way():
    potential, orbit = (pytest.importorskip(f"galpy.{x}") for x in ("potential", "orbit"))
    galaxy = potential.MWPotential2014

    def f(t, y, momentum):
        R, z, vR, vz = y
        radial = potential.evaluateRforces(galaxy, R, z) + momentum**2 / R**3
        return [vR, vz, radial, potential.evaluatezforces(galaxy, R, z)]

    theirs = orbit.Orbit([1, 0.1, 1.1, 0, 0.1])
    theirs.integrate(np.linspace(0, 20, 201), galaxy, method="dop853_c")
    ours = psrk.solve(f, (0, 20), [1, 0, 0.1, 0.1], h=0.01, args=(1.1,), backend="jit")
    expected = [theirs.R(20), theirs.z(20), theirs.vR(20), theirs.vz(20)]
    np.testing.assert_allclose(ours.y_final, expected, atol=1e-7)
