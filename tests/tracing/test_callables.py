"""Every kind of callable is followed, and every change to what it reads takes effect."""

import abc
import dataclasses
import enum
import functools
import math
import pickle
import sys
import threading
from concurrent.futures import ThreadPoolExecutor
from types import SimpleNamespace
from typing import NamedTuple

import numpy as np
import pytest

from psrk._compile.prepare import prepare
from psrk._compile.program_function import ProgramFunction
from tracing.comparison import SPAN, Y0, assert_traces, run

GRAVITY = 2.0


def helper(x, scale=3.0, *, shift=1.0):
    return math.sin(x) * scale + shift


class Kind(enum.Enum):
    SOFT = 1
    HARD = 2


class Constants(NamedTuple):
    mass: float
    length: float

    @property
    def inertia(self):
        return self.mass * math.pow(self.length, 2)


@dataclasses.dataclass(frozen=True)
class Vector:
    x: float
    y: float

    def __add__(self, other):
        return Vector(self.x + other.x, self.y + other.y)

    def length(self):
        return math.hypot(self.x, self.y)


class Base(abc.ABC):
    scale = 1.5

    @abc.abstractmethod
    def force(self, x):
        return math.cos(x) * self.scale

    def __call__(self, t, y):
        return [y[1], self.force(y[0])]


class Spring(Base):
    def __init__(self):
        self.k = np.array([2.0, 3.0])
        self.kind = Kind.HARD

    @functools.cached_property
    def total(self):
        return self.k.sum()

    @staticmethod
    def cube(x):
        return x**3

    @classmethod
    def rescale(cls, x):
        return cls.scale * x

    def force(self, x):
        extra = self.cube(x) if self.kind is Kind.HARD else 0
        return super().force(x) - self.total * self.rescale(x) + extra


@dataclasses.dataclass(slots=True)
class Slotted:
    k: float

    def rhs(self, t, y):
        return self.k * y


@functools.cache
def weights(n):
    return np.linspace(1, 2, n)


def decorated(function):
    @functools.wraps(function)
    def wrapper(*args, **kwargs):
        return 2 * function(*args, **kwargs)

    return wrapper


def horner(x, n):
    return 1 if n == 0 else 1 + x * horner(x, n - 1)


def local_state(t, y):
    total = 0

    def add(x):
        nonlocal total
        total += x

    for x in y:
        add(x)
    return total


CONSTANTS = Constants(2.0, 3.0)
CALLABLES = {
    "helper": lambda t, y: [helper(y[0]), helper(t, 2, shift=y[1])],
    "partial": functools.partial(lambda k, t, y, c: k * y + c, 2.0, c=np.arange(6)),
    "callable object": Spring(),
    "method": Slotted(2.0).rhs,
    "named tuple": lambda t, y: y * CONSTANTS.inertia + Constants(*y[:2]).inertia,
    "objects made inside": lambda t, y: (Vector(*y[:2]) + Vector(t, 1)).length(),
    "cached helper": lambda t, y: weights(len(y)) * y,
    "decorator": decorated(lambda t, y: np.sin(y)),
    "recursion": lambda t, y: horner(y[0], 4),
    "local nonlocal": local_state,
}


@pytest.mark.parametrize("name", CALLABLES)
def test_callable(name):
    assert_traces(CALLABLES[name])
    prepare(CALLABLES[name], SPAN, Y0, ())


def test_numba_helper():
    numba = pytest.importorskip("numba")
    jitted = numba.njit(lambda x: math.sin(x) * 2)
    assert_traces(lambda t, y: [jitted(y[0])])


def test_lambdified_expression():
    sympy = pytest.importorskip("sympy")
    x, v = sympy.symbols("x v")
    pieces = sympy.Piecewise((x, x > 0), (v**2, True))
    for modules in ("numpy", None):
        matrix = sympy.Matrix([sympy.sin(x) / 3, pieces, sympy.Max(x, v), sympy.erf(x)])
        f = sympy.lambdify((x, v), matrix, modules)
        assert_traces(lambda t, y, f=f: f(y[0], y[1]).ravel())


def test_changed_constants_take_effect(monkeypatch):
    cell, table, options, model = 1.0, np.ones(2), {"k": [1.0]}, Slotted(1.0)
    space = SimpleNamespace(k=1.0)

    def f(t, y):
        return y[0] * GRAVITY * cell * table[1] * options["k"][0] * model.k * space.k * Base.scale

    assert run(prepare(f, SPAN, Y0, ()), 0, Y0) == pytest.approx(Y0[0] * 3)
    monkeypatch.setitem(globals(), "GRAVITY", 3.0)
    monkeypatch.setattr(Base, "scale", 19.0)
    cell, table[1], options["k"][0], model.k, space.k = 5.0, 7.0, 11.0, 13.0, 17.0
    expected = Y0[0] * 3 * 5 * 7 * 11 * 13 * 17 * 19
    assert run(prepare(f, SPAN, Y0, ()), 0, Y0) == pytest.approx(expected)


def test_numbers_in_args_are_parameters():
    def f(t, y, a, n, z, masses, more, constants):
        return y * a * n * z * masses * more["k"][1] * constants.inertia + abs(y) ** more["power"]

    first = (1.0, 2, 1j, np.ones(6), {"k": (0, 2.0), "power": 0.3}, Constants(1.0, 2))
    second = (0.0, 7, 2 + 1j, Y0, {"k": (1, -3.0), "power": 0.7}, Constants(5.0, 1))
    assert assert_traces(f, args=first).program == assert_traces(f, args=second).program


@pytest.mark.parametrize(
    "use",
    [
        lambda y, n: y[:n].sum(),
        lambda y, n: y[n - 1],
        lambda y, n: y[0] ** n,
        lambda y, n: sum(y[i] for i in range(n)),
        lambda y, n: np.ones(n) @ y[:n] + sum([1] * n),
        lambda y, n: y[0] if n > 2 else y[1],
        lambda y, n: y[0] * math.factorial(n),
        lambda y, n: y[0] * {2: 5, 3: 7}[n],
        lambda y, n: y[0] if isinstance(n, int) else y[1],
        lambda y, n: np.roll(y, n)[0] + y.reshape(n, -1)[0, -1],
    ],
)
def test_only_arguments_whose_values_are_needed_are_fixed(use):
    def f(t, y, k, n):
        return k * use(y, n)

    programs = [assert_traces(f, args=args) for args in [(1.5, 2), (2.5, 2), (2.5, 3)]]
    assert programs[0].program == programs[1].program
    assert programs[0].params.tolist() == [1.5]


def test_member_arguments_come_first_and_stay_parameters():
    def f(t, y, k, unused, power):
        return k * abs(y) ** power

    traced = prepare(f, SPAN, Y0, (5.0,), np.array([7.0, 2.0]))
    assert traced.params.tolist() == [7, 2, 5]
    changed = traced._replace(params=np.array([0, 3.0, 5]))
    np.testing.assert_allclose(run(changed, 0, Y0), 5 * abs(Y0) ** 3)
    signed = prepare(lambda t, y, a: y if a else -y, SPAN, Y0, (), np.ones(1))
    assert run(signed._replace(params=np.zeros(1)), 0, Y0).tolist() == (-Y0).tolist()


@pytest.mark.parametrize("in_args", [False, True])
def test_reused_output_array_is_compiled_and_left_alone(in_args):
    buffer = np.array([7.0, 8.0, 9.0])

    def f(t, y, out=buffer):
        out[0] = y[1]
        out[1] = -out[0] * y[0]
        return out

    traced = prepare(f, SPAN, Y0[:3], (buffer,) if in_args else ())
    assert buffer.tolist() == [7, 8, 9]
    assert run(traced, 0, [2.0, 3.0, 0.0]).tolist() == [3, -6, 9]


def test_nothing_of_the_users_is_changed():
    def f(t, y, model):
        y *= 2
        return model(t, y)

    model, y0 = Spring(), Y0.copy()
    before = [dict(vars(x)) for x in (np, math, sys.modules[__name__], Spring)]
    prepare(f, SPAN, y0, (model,))
    assert y0.tolist() == Y0.tolist()
    assert isinstance(vars(model).get("total", 0.0), float)
    for old, owner in zip(before, (np, math, sys.modules[__name__], Spring), strict=True):
        assert all(vars(owner)[name] is value for name, value in old.items())


def test_threads_trace_and_call_the_same_function_at_once():
    barrier = threading.Barrier(4)

    def f(t, y, n):
        return [helper(x) * GRAVITY**n for x in np.roll(y, n)]

    def work(n):
        barrier.wait()
        for _ in range(10):
            np.testing.assert_allclose(run(prepare(f, SPAN, Y0, (n,)), 0, Y0), f(0, Y0, n))

    interval = sys.getswitchinterval()
    sys.setswitchinterval(1e-5)
    try:
        with ThreadPoolExecutor(4) as pool:
            list(pool.map(work, range(4)))
    finally:
        sys.setswitchinterval(interval)


def test_program_function_is_pickled_prepared_traced_and_called():
    traced = pickle.loads(pickle.dumps(prepare(lambda t, y, k: y / k + t, SPAN, Y0, (3.0,))))
    function = pickle.loads(pickle.dumps(ProgramFunction(traced.program, traced.params)))
    assert prepare(function, SPAN, Y0, ()).program == traced.program
    assert prepare(function, SPAN, Y0, (), np.array([4.0])).params.tolist() == [4]
    np.testing.assert_allclose(function(1, Y0, 4.0), Y0 / 4 + 1)
    assert (function(0, Y0.astype(np.longdouble)) == Y0.astype(np.longdouble) / 3).all()
    assert_traces(lambda t, y, k: function(t, 2 * y, k) + function(0, Y0), args=(5.0,))
    with pytest.raises(ValueError, match="6 real numbers"):
        function(0, [1, 2])
