import functools
import math

import mpmath
import numpy as np
import pytest

from codegen.programs import apply, assert_same_bits, build
from psrk._compile.llvm import compile_function

COUNT = 512


def hard_angles():
    """Doubles that are unusually close to a multiple of π/2, from its continued fraction."""
    angles = []
    for exponent in range(1, 40):
        ratio = rest = mpmath.ldexp(2 / mpmath.pi, exponent - 53)
        previous, mantissa = 0, 1
        while mantissa < 2**53:
            if mantissa * ratio > 0.5:
                angles.append(math.ldexp(mantissa, exponent - 53))
            rest = 1 / mpmath.frac(rest)
            previous, mantissa = mantissa, int(rest) * mantissa + previous
    return angles


def arguments(name):
    rng = np.random.default_rng(2)
    every_size = 2.0 ** rng.uniform(-1074, 1024, COUNT)
    signs = rng.choice([-1, 1], COUNT)
    if name == "log":
        near_one = 1 + signs * 2.0 ** rng.uniform(-53, -1, COUNT)
        return [every_size, near_one, rng.uniform(0.3, 4, 2 * COUNT), rng.uniform(0, 1e-308, COUNT)]
    if name == "exp":
        ranges = [(-1, 1), (-20, 20), (-746, 709.78), (-746, -707), (709, 709.78)]
        return [signs * np.minimum(every_size, 700), *(rng.uniform(*r, COUNT) for r in ranges)]
    # The error peaks where the result falls just under a power of two, and at the octants' ends.
    awkward = np.repeat([math.pi / 6, math.pi / 4], COUNT // 2) - rng.uniform(0, 0.02, COUNT)
    return [
        signs * every_size,
        signs * 2.0 ** rng.uniform(-3, 36, COUNT),
        rng.uniform(-7, 7, COUNT),
        awkward + rng.integers(-9, 9, COUNT) * math.pi / 2,
        hard_angles(),
    ]


@functools.cache
def reference(name):
    """Arguments, and their exact values as a double plus a remainder in ulps."""
    with mpmath.workprec(200):
        x = np.concatenate(arguments(name))
        x = np.resize(x, len(x) + -len(x) % 16)
        exact = [getattr(mpmath, name)(value) for value in x.tolist()]
        rounded = np.array(exact, dtype=float)
        ulps = np.spacing(abs(rounded))
        rest = [(e - r) / u for e, r, u in zip(exact, rounded.tolist(), ulps.tolist(), strict=True)]
        return x, rounded, np.array(rest, dtype=float)


def compiled(names, x, lanes):
    program = build(lambda t, y, _: [apply(name, y[0]) for name in names], 1)
    kernel = compile_function(program, lanes)
    return np.column_stack([kernel(0.0, block) for block in np.reshape(x, (-1, lanes))])


@pytest.mark.parametrize("name", ["sin", "cos", "exp", "log"])
def test_within_two_ulp_of_mpmath_and_equal_on_lanes(name, isa):
    x, rounded, rest = reference(name)
    (scalar,) = compiled([name], x, 1)
    assert np.max(abs((scalar - rounded) / np.spacing(abs(rounded)) - rest)) < 2
    order = np.random.default_rng(3).permutation(len(x))
    for lanes in (4, 16):
        assert_same_bits(compiled([name], x[order], lanes)[0], scalar[order])


def test_sharing_the_reduction_changes_nothing(isa):
    x = reference("sin")[0]
    apart = np.concatenate([compiled([name], x, 4) for name in ("sin", "cos")])
    assert_same_bits(compiled(["sin", "cos"], x, 4), apart)


NAN, INF = math.nan, math.inf
EXACT = {
    "sin": [
        (0.0, 0.0),
        (-0.0, -0.0),
        (5e-324, 5e-324),
        (-1e-200, -1e-200),
        (INF, NAN),
        (-INF, NAN),
    ],
    "cos": [(0.0, 1.0), (-0.0, 1.0), (5e-324, 1.0), (math.pi, -1.0), (INF, NAN), (-INF, NAN)],
    "exp": [(0.0, 1.0), (-0.0, 1.0), (INF, INF), (-INF, 0.0), (-745.0, 5e-324)]
    + [(x, INF) for x in (709.79, 749.9, 750.1, 1500.0, 1e18, 1e308)]
    + [(-x, 0.0) for x in (745.2, 749.9, 750.1, 1500.0, 1e18, 1e308)],
    "log": [(1.0, 0.0), (0.0, -INF), (-0.0, -INF), (-5e-324, NAN), (INF, INF), (-INF, NAN)],
}


@pytest.mark.parametrize("lanes", [1, 8])
@pytest.mark.parametrize("name", EXACT)
def test_special_values(name, lanes, isa):
    x, expected = np.resize([(NAN, NAN), (-NAN, NAN), *EXACT[name]], (24, 2)).T
    assert_same_bits(compiled([name], x, lanes)[0], expected)
