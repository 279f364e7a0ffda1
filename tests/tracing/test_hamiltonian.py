"""Systems from a Hamiltonian, and from SymPy expressions."""

import io
import math
import pickle

import numpy as np
import pytest

from psrk._compile.prepare import prepare
from psrk.systems._hamiltonian import hamiltonian
from psrk.systems._symbolic import from_sympy
from tracing.comparison import SPAN, assert_traces, refusal, run

STIFFNESS = 2.0
Y = np.array([0.3, -0.7, 1.1, 0.5])


def henon_heiles(q, p, k=1.0):
    return (p @ p + q @ q) / 2 + k * (q[0] ** 2 * q[1] - q[1] ** 3 / 3)


def henon_heiles_rates(y, k=1.0):
    a, b, pa, pb = y
    return [pa, pb, -a - 2 * k * a * b, -b - k * (a * a - b * b)]


def assert_rates(system, y, expected, t=0.5, args=()):
    """Both when it is called with numbers and when it is compiled."""
    np.testing.assert_allclose(system.rhs(t, y, *args), expected, rtol=1e-13, atol=1e-15)
    y = np.array(y, dtype=float)
    compiled = run(prepare(system.rhs, SPAN, y, args), t, y)
    np.testing.assert_allclose(compiled, expected, rtol=1e-13, atol=1e-15)


def test_equations_and_energy():
    system = hamiltonian(henon_heiles, 2)
    for k in (1.0, 0.0, 2.5, 3):
        assert_rates(system, Y, henon_heiles_rates(Y, k), args=(k,))
    assert system.invariants["H"](0, Y) == henon_heiles(Y[:2], Y[2:])
    assert assert_traces(system.invariants["H"], Y).shape == ()


@pytest.mark.parametrize(
    "H",
    [
        lambda q, p: p**2 / 2 - math.cos(q),
        lambda q, p: p**2 / 2 - np.cos(q),
        lambda q, p: p @ p / 2 - math.cos(q),
        lambda q, p: np.sum(np.array([p**2, np.cos(q)]) * [0.5, -1]),
        lambda q, p: p[0] ** 2 / 2 - math.cos(q[0]),
        lambda q, p: np.sum(p * p) / 2 - math.cos(2 * float(q) / 2),
    ],
)
def test_one_degree_of_freedom_as_numbers_or_arrays(H):
    system = hamiltonian(H, 1)
    assert_rates(system, [1, 2], [2, -math.sin(1)])
    assert system.invariants["H"](0, [1, 2]) == pytest.approx(2 - math.cos(1))
    assert prepare(system.invariants["H"], SPAN, Y[:2], ()).shape == ()


def test_time_dependence():
    system = hamiltonian(lambda t, q, p, a: p**2 / 2 - a * q * math.cos(t), 1, time_dependent=True)
    assert_rates(system, [1, 2], [2, 3 * math.cos(0.5)], args=(3.0,))


@pytest.mark.parametrize(
    ("H", "rates"),
    [
        (lambda q, p: np.linalg.norm(p) ** 2 / 2 + np.linalg.norm(q) ** 3, [0, 0]),
        (lambda q, p: np.maximum(q, 0) ** 2.5 + abs(p) ** 1.5, [0, 0]),
        (lambda q, p: np.where(q > 0, q * np.log(q), 3 * q) + p, [1, -3]),
        (lambda q, p: abs(q + 1j * p) ** 4 + p, [1, 0]),
        (lambda q, p: 7.0, [0, 0]),
        (lambda q, p: q, [0, -1]),
    ],
)
def test_derivatives_are_finite_where_the_chain_rule_meets_zero_over_zero(H, rates):
    with np.errstate(all="ignore"):
        assert_rates(hamiltonian(H, 1), [0, 0], rates)


def test_changed_constants_take_effect_when_called_with_numbers(monkeypatch):
    masses, options = np.ones(1), {"g": 0.0}
    system = hamiltonian(lambda q, p, n: p**2 / masses / 2 + STIFFNESS * q**n + options["g"] * q, 1)
    assert_rates(system, [1, 2], [2, -4], args=(2,))
    assert_rates(system, [1, 2], [2, -6], args=(n := 3,))
    monkeypatch.setitem(globals(), "STIFFNESS", 5.0)
    assert_rates(system, [1, 2], [2, -15], args=(n,))
    masses[0] = 4
    assert_rates(system, [1, 2], [0.5, -15], args=(n,))
    options["g"] = 1.0
    assert_rates(system, [1, 2], [0.5, -16], args=(n,))


def test_long_double_keeps_its_precision():
    y, k = Y.astype(np.longdouble) / 3, np.longdouble(1) / 7
    rates = hamiltonian(henon_heiles, 2).rhs(0, y, k)
    assert rates.dtype == np.longdouble
    assert abs(rates - henon_heiles_rates(y, k)).max() < 4 * np.finfo(np.longdouble).eps


def test_many_degrees_of_freedom():
    system = hamiltonian(lambda q, p: np.sum(p**2 / 2 + np.exp(q - np.roll(q, -1))), 3000)
    q, p = np.random.default_rng(0).normal(size=(2, 3000))
    force = np.exp(q - np.roll(q, -1))
    expected = [*p, *(np.roll(force, 1) - force)]
    np.testing.assert_allclose(system.rhs(0, [*q, *p]), expected, atol=1e-12)


def test_equations_inside_another_function():
    rhs = hamiltonian(henon_heiles, 2).rhs
    assert_traces(lambda t, y: rhs(t, [y[0], y[0], 0, y[1] ** 2], y[0]) - 0.1 * y, Y)


def test_scipy_and_cloudpickle():
    cloudpickle = pytest.importorskip("cloudpickle")
    integrate = pytest.importorskip("scipy.integrate")
    rhs = hamiltonian(lambda q, p, w: (p**2 + (w * q) ** 2) / 2, 1).rhs
    rhs(0, [1, 0], 1.0)
    rhs = pickle.loads(cloudpickle.dumps(rhs))
    result = integrate.solve_ivp(rhs, (0, 1), [1, 0], args=(2.0,), rtol=1e-10, atol=1e-12)
    np.testing.assert_allclose(result.y[:, -1], [math.cos(2), -2 * math.sin(2)], rtol=1e-8)


def named_in_pickle(value):
    named = set()

    class Listing(pickle.Unpickler):
        def find_class(self, module, name):
            named.add(f"{module}.{name}")
            return super().find_class(module, name)

    opened = Listing(io.BytesIO(pickle.dumps(value))).load()
    return opened, {name for name in named if name.startswith("psrk")}


def test_pickles_name_only_public_functions():
    sympy = pytest.importorskip("sympy")
    t, v, k = sympy.symbols("t v k")
    x = sympy.Function("x")(t)
    energy = (v**2 + k * x**2) / 2
    systems = [
        ("psrk.hamiltonian", hamiltonian(spring_energy, 1)),
        ("psrk.hamiltonian", hamiltonian(energy, q=[x], p=[v], params=[k])),
        (
            "psrk.systems.from_sympy",
            from_sympy({x: v, v: -k * x}, params=k, invariants={"H": energy}),
        ),
    ]
    for maker, system in systems:
        (rhs, energy), named = named_in_pickle((system.rhs, system.invariants["H"]))
        assert named == {maker}
        assert (list(rhs(0, [1, 2], 3.0)), energy(0, [1, 2], 3.0)) == ([2, -3], 3.5)
        assert run(prepare(rhs, (0, 1), Y[:2], (3.0,)), 0, [1.0, 2.0]).tolist() == [2, -3]


def spring_energy(q, p, k):
    return (p**2 + k * q**2) / 2


def test_hamiltonian_that_cannot_be_differentiated_says_why():
    system = hamiltonian(lambda q, p: p**2 + np.float32(q), 1)
    with pytest.raises(TypeError, match=r"(?s)cannot be differentiated.*np\.float32\(q\).*float64"):
        system.rhs(0, [1, 2])
    assert refusal(system.rhs, Y[:2]).quiet  # the error above follows, so a warning adds nothing


@pytest.mark.parametrize(
    ("error", "message", "action"),
    [
        (TypeError, "needs dof", lambda: hamiltonian(henon_heiles)),
        (TypeError, "integer", lambda: hamiltonian(henon_heiles, 2.0)),
        (ValueError, "at least 1", lambda: hamiltonian(henon_heiles, 0)),
        (TypeError, "must be a function", lambda: hamiltonian("p**2", 1)),
        (ValueError, "4 real numbers", lambda: hamiltonian(henon_heiles, 2).rhs(0, [1, 2])),
        (ValueError, "4 real numbers", lambda: hamiltonian(henon_heiles, 2).rhs(0, 1j * Y)),
        (ValueError, "one real number", lambda: hamiltonian(lambda q, p: q * p, 2).rhs(0, Y)),
        (IndexError, "out of bounds", lambda: hamiltonian(lambda q, p: q[5], 2).rhs(0, Y)),
    ],
)
def test_bad_input(error, message, action):
    with pytest.raises(error, match=message):
        action()


@pytest.fixture
def sympy():
    return pytest.importorskip("sympy")


def test_sympy_hamiltonian(sympy):
    a, b, pa, pb, k, t = sympy.symbols(r"\alpha lambda sin p_b k t")
    H = (pa**2 + pb**2 + a**2 + b**2) / 2 + k * t * (a**2 * b - b**3 / 3)
    system = hamiltonian(H, q=[a, b], p=[pa, pb], t=t, params=[k])
    assert_rates(system, Y, henon_heiles_rates(Y, 1.5), t=0.5, args=(3.0,))
    assert list(system.names) == [r"\alpha", "lambda", "sin", "p_b"]


def test_sympy_right_hand_side(sympy):
    t, g = sympy.symbols("t g")
    x, v = (sympy.Function(name)(t) for name in "xv")
    invariants = {"E": v**2 / 2 - g * sympy.cos(x), "both": sympy.Matrix([x, v])}
    for system in (
        from_sympy({x: v, v: t - g * sympy.sin(x)}, t=t, params=g, invariants=invariants),
        from_sympy(
            sympy.Matrix([v, t - g * sympy.sin(x)]), [x, v], t=t, params=[g], invariants=invariants
        ),
    ):
        assert_rates(system, [1, 2], [2, 0.5 - 3 * math.sin(1)], args=(3.0,))
        assert assert_traces(system.invariants["E"], Y[:2], (3.0,)).shape == ()
        assert assert_traces(system.invariants["both"], Y[:2], (3.0,)).shape == (2,)
        assert list(system.names) == ["x", "v"]


def test_sympy_keeps_every_bit_of_a_float_and_pickles(sympy):
    cloudpickle = pytest.importorskip("cloudpickle")
    x = sympy.Symbol("x")
    rhs = pickle.loads(cloudpickle.dumps(from_sympy([(0.1 + 0.2) * x], [x]).rhs))
    assert rhs(0, [1.0]) == [0.1 + 0.2]


def test_sympy_bad_input(sympy):
    x, p, k = sympy.symbols("x p k")
    with pytest.raises(ValueError, match="no value for k"):
        hamiltonian(k * x * p, q=x, p=p)
    with pytest.raises(TypeError, match="name the symbols"):
        hamiltonian(x * p, 1)
    with pytest.raises(ValueError, match="listed twice"):
        hamiltonian(x * p, q=x, p=x)
    with pytest.raises(ValueError, match="one expression for each"):
        from_sympy([x], [x, p])
    with pytest.raises(TypeError, match="SymPy expression"):
        from_sympy(["x"], [x])
