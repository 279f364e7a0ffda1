"""Interpolators and look-ups against SciPy and NumPy themselves, on and off their grids."""

import gc
import pickle
import tracemalloc
import weakref
from functools import partial

import numpy as np
import pytest
from scipy import interpolate, ndimage

import psrk
from psrk._compile.graph.tables import Search, tables_in
from psrk._compile.llvm import compile_function
from psrk._compile.llvm.kernels import function_module
from psrk._compile.llvm.machine import host_processor
from psrk._compile.prepare import prepare
from psrk._compile.trace.libraries import piecewise
from tracing.comparison import SPAN, assert_compiles, assert_slopes, run, scattered


def grid(rng, n=None):
    """Even or uneven, from -1.5 to 1.5."""
    n = n or rng.integers(7, 14)
    steps = rng.uniform(0.4, 1, n - 1) if rng.random() < 0.5 else np.ones(n - 1)
    return np.append(0, np.cumsum(steps)) / steps.sum() * 3 - 1.5


def with_knots(points, *grids):
    """Some points are moved onto knots, the ends included."""
    for axis, knots in enumerate(grids):
        points[-4:, axis] = knots[[0, 2, -3, -1]]
    return points


def pick(rng, *choices):
    return choices[rng.integers(len(choices))]


def cubic_spline(rng, x):
    values = rng.normal(size=pick(rng, (x.size,), (x.size, 2))) * pick(rng, 1, 1 + 2j)
    kind = pick(
        rng, interpolate.CubicSpline, interpolate.CubicSpline, interpolate.PchipInterpolator
    )
    if kind is interpolate.PchipInterpolator:
        return partial(kind(x, values.real.T, axis=-1), nu=pick(rng, 0, 1))
    return partial(
        kind(x, values), nu=rng.integers(5), extrapolate=pick(rng, None, False, "periodic")
    )


def ppoly(rng, x):
    kind = pick(rng, interpolate.PPoly, interpolate.BPoly)
    breaks = x[:: pick(rng, 1, -1)] if kind is interpolate.PPoly else x
    return kind(rng.normal(size=(rng.integers(1, 5), x.size - 1)), breaks)


def akima(rng, x):
    return interpolate.Akima1DInterpolator(x, rng.normal(size=x.size)).derivative()


def b_spline(rng, x):
    k = rng.integers(1, 6)
    knots = np.sort([*[x[0]] * k, *x, *[x[3]] * pick(rng, 0, 1), *[x[-1]] * k])
    spline = interpolate.BSpline(knots, rng.normal(size=(knots.size - k - 1, 2)), k)
    return partial(spline, nu=rng.integers(k + 1), extrapolate=pick(rng, True, False, "periodic"))


def splev(rng, x):
    tck = interpolate.splrep(x, rng.normal(size=x.size), k=rng.integers(2, 6))
    der, ext = rng.integers(2), rng.integers(4)
    return lambda u: interpolate.splev(u, tck, der, ext)


def univariate(rng, x):
    ext = pick(rng, "extrapolate", "zeros", "raise", "const")
    spline = interpolate.UnivariateSpline(x, rng.normal(size=x.size), s=pick(rng, 0, 1), ext=ext)
    return partial(spline, nu=rng.integers(3))


def interp1d(rng, x, kind):
    values = rng.normal(size=pick(rng, (x.size,), (2, x.size)))
    fill = pick(rng, None, np.nan, (-1, 2), "extrapolate")
    return interpolate.interp1d(
        x, values, kind, -1, True, fill is None, np.nan if fill is None else fill
    )


def interp(rng, x):
    options = pick(rng, {}, {"left": 3, "right": np.nan}, {"period": 3.3})
    return partial(np.interp, xp=x, fp=rng.normal(size=x.size) * pick(rng, 1, 1j), **options)


def search(rng, x):
    side = pick(rng, "left", "right")
    return lambda u: np.searchsorted(x, u, side) + 10 * np.digitize(u, x, side == "left")


KINDS = ("linear", "nearest", "nearest-up", "zero", "quadratic", "cubic", "previous", "next")
LINES = {
    **{
        f.__name__: f
        for f in (cubic_spline, ppoly, akima, b_spline, splev, univariate, interp, search)
    },
    **{f"interp1d {kind}": partial(interp1d, kind=kind) for kind in KINDS},
}


@pytest.mark.parametrize("name", LINES)
def test_random_tables_on_a_line(name):
    for seed in range(3 if name.startswith("interp1d") else 6):
        rng = np.random.default_rng([seed, *name.encode()])
        x = grid(rng)
        table, part = LINES[name](rng, x), pick(rng, 0, slice(2))
        assert_compiles(lambda t, y, f=table, part=part: f(y[part]), with_knots(scattered(2), x))


def rect_bivariate(rng, x, y, _):
    kx, ky = rng.integers(2, 6, 2)
    spline = interpolate.RectBivariateSpline(x, y, rng.normal(size=(x.size, y.size)), kx=kx, ky=ky)
    dx, dy = rng.integers(2, size=2)
    return pick(
        rng,
        lambda p: spline.ev(p[0], p[1:], dx=dx, dy=dy),
        lambda p: spline(p[::2], p[1], dx, dy),
        lambda p: spline.partial_derivative(dx, dy)(p[0], p[1], grid=False),
        lambda p: interpolate.bisplev(p[0], p[1], [*spline.tck, kx, ky], dx, dy),
    )


def regular_grid(rng, *grids, method):
    n = rng.integers(1, 3 if method == "quintic" else 4)
    grids = [x[:: pick(rng, 1, -1)] for x in grids[:n]]
    values = rng.normal(size=(*map(len, grids), *pick(rng, (), (2,))))
    options = pick(rng, {}, *({"bounds_error": False, "fill_value": x} for x in (None, 7.0)))
    table = interpolate.RegularGridInterpolator(grids, values, method, **options)
    return pick(
        rng,
        lambda p: table(p[:n]),
        lambda p: table(tuple(p[:n]) if n > 1 else (p[:1],)),
        lambda p: interpolate.interpn(grids, values, p[None, :n], "linear", **options),
    )


def nd_b_spline(rng, x, y, _):
    if not hasattr(interpolate, "NdBSpline"):
        pytest.skip("new in SciPy 1.12")
    knots = np.pad(x, 3, "edge"), np.pad(y, 2, "edge")
    spline = interpolate.NdBSpline(knots, rng.normal(size=(x.size + 2, y.size + 1)), (3, 2))
    nu, extrapolate = rng.integers(3, size=2), pick(rng, True, False)
    return lambda p: spline(p[:2], nu=nu, extrapolate=extrapolate)


def nd_ppoly(rng, x, y, _):
    table = interpolate.NdPPoly(rng.normal(size=(3, 2, x.size - 1, y.size - 1)), (x, y))
    return lambda p: table((p[0], p[1]), nu=(1, 0))


METHODS = ("linear", "nearest", "slinear", "cubic", "quintic")
SPACES = {
    **{f.__name__: f for f in (rect_bivariate, nd_b_spline, nd_ppoly)},
    **{f"grid {method}": partial(regular_grid, method=method) for method in METHODS},
}


@pytest.mark.parametrize("name", SPACES)
def test_random_tables_in_space(name, monkeypatch):
    for seed in range(6 if name == "rect_bivariate" else 4):
        if seed == 2:  # as for a table too large to be turned into powers
            monkeypatch.setattr(piecewise, "HUGE", 0)
        rng = np.random.default_rng([seed, *name.encode()])
        grids = [grid(rng, n) for n in (7, 9, 8)]
        table, points = SPACES[name](rng, *grids), with_knots(scattered(3, 1.7, 24), *grids)
        assert_compiles(lambda t, y, table=table: table(y), points, tolerance=1e-9)


@pytest.mark.parametrize(
    "mode", ["constant", "grid-constant", "nearest", "mirror", "reflect", "wrap", "grid-wrap"]
)
def test_map_coordinates(mode):
    rng = np.random.default_rng(0)
    for order, shape in enumerate([(6, 5), (6, 5), (7,), (6, 5), (7,), (7,)]):
        values, options = rng.normal(size=shape), {"order": order, "mode": mode, "cval": 0.5}

        def f(t, y, values=values, options=options):
            return ndimage.map_coordinates(values, y[:, None], **options)

        points = 2.5 + scattered(len(shape), 4, 40)
        assert_compiles(f, np.vstack([points, scattered(len(shape), 30, 8)]))


TABLE = np.random.default_rng(0).normal(size=(40, 30, 2))
LIST = [3.0, -1.0, 2.0, 0.5]


def deposits(t, y):
    density = np.zeros(4)
    for x in y:
        density[int(x + 2)] += x
    return density


def bilinear(t, y):
    i, j = (np.floor(10 * y[:2]) + 12).astype(int)
    corners = TABLE[i % 38 : i % 38 + 2, j, 0]
    return corners @ [1 - y[2], y[2]]


@pytest.mark.parametrize(
    "function",
    [
        lambda t, y: TABLE[int(25 * y[0]), 3],
        lambda t, y: TABLE[2][round(9 * y[0])][::-1],
        lambda t, y: TABLE[..., 1].T[(10 * y).astype(int), 5],
        lambda t, y: np.take(TABLE[0, :5, 0], np.searchsorted([-1, 0, 1], y)),
        lambda t, y: LIST[int(3 * y[0])],
        lambda t, y: (np.sin, np.cos, np.exp)[int(y[0] + 2) % 3](y),
        lambda t, y: y[np.argmin(abs(y - t))] + np.sort(y) * sorted(y)[1] + y.argmax(),
        lambda t, y: np.interp(y[0], [-1, 0, 1], y) + np.interp(0.1, np.sort(y), [1, 2, 4]),
        deposits,
        bilinear,
    ],
)
def test_indices_that_depend_on_the_state(function):
    assert_compiles(function, scattered(3))


X = np.linspace(-3, 3, 41)
SURFACE = interpolate.RectBivariateSpline(X, X, np.cos(X)[:, None] * np.sin(X + 0.3))


def test_tables_have_derivatives():
    line, box = (
        interpolate.CubicSpline(X, X**4),
        interpolate.RegularGridInterpolator((X, X), np.outer(X, X**2)),
    )

    def f(t, y):
        return [line(y[0], 1), SURFACE.ev(*y, dx=1), box(y)[0], np.interp(y[1], X, X**3)]

    assert_slopes(f, scattered(2))


def test_hamiltonian_and_exponents_of_a_tabulated_potential():
    potential = interpolate.CubicSpline(X, -(X**2) / 2)  # which a cubic spline holds exactly
    system = psrk.hamiltonian(lambda q, p: p**2 / 2 + potential(q), 1)
    sol = psrk.solve(system, (0, 1), [1, 0], h=0.01, backend="jit")
    assert sol.y_final == pytest.approx([np.cosh(1), np.sinh(1)], rel=1e-9)
    formula = psrk.hamiltonian(lambda q, p: (p**2 - q**2) / 2, 1)
    found, exact = (psrk.lyapunov(s, (0, 20), [1e-9, 0], h=0.05).largest for s in (system, formula))
    assert found == pytest.approx(exact, rel=1e-9)


def test_an_ensemble_reads_one_table():
    def f(t, y, k):
        return [k * SURFACE.ev(*y, dy=1), -k * SURFACE.ev(*y, dx=1)]

    starts, rates = scattered(2, 1, 19), np.linspace(0.5, 1, 19)
    many = psrk.solve_ensemble(f, (0, 2), starts, h=0.1, member_args=rates[:, None], backend="jit")
    for member in (0, 18):
        one = psrk.solve(f, (0, 2), starts[member], h=0.1, args=(rates[member],), backend="python")
        assert many.y_final[member] == pytest.approx(one.y_final, rel=1e-12)
        options = {"h": 0.1, "args": (rates[member],), "accumulate": many.accumulate}
        alone = psrk.solve(f, (0, 2), starts[member], **options)
        assert many.y_final[member].tolist() == alone.y_final.tolist()


def test_a_changed_table_takes_effect():
    values = np.ones(5000)
    line = interpolate.CubicSpline(X, np.ones(X.size))

    def f(t, y):
        return values[int(y[0])] * line(y[0])

    for change, expected in ((None, 1), (values, 3), (line.c, 9)):
        if change is not None:
            change *= 3
        assert run(prepare(f, SPAN, np.ones(1), ()), 0, [1.0]) == expected


@pytest.mark.parametrize("order", [1, 2])
def test_a_changed_huge_table_takes_effect(order):
    values = np.ones((1030, 1030))

    def f(t, y):
        return ndimage.map_coordinates(values, y[:, None], order=order) * values[int(y[0]), 7]

    for expected in (1, 4):
        assert run(prepare(f, SPAN, np.full(2, 9.5), ()), 0, [5.0, 5.0]) == pytest.approx(
            [expected]
        )
        values *= 2


def huge_interpolator():
    x = np.linspace(0, 1, 102)
    return interpolate.RegularGridInterpolator((x, x, x), x[:, None, None] + 2 * x[:, None] + 4 * x)


def test_a_huge_table_is_held_once_and_outlives_its_owner():
    box = huge_interpolator()
    tracemalloc.start()
    traced = prepare(lambda t, y, box=box: box(y), SPAN, np.full(3, 0.5), ())
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < box.values.nbytes / 2
    assert any(np.shares_memory(table.array, box.values) for table in tables_in(traced.program))
    kernel, copy = compile_function(traced.program), pickle.loads(pickle.dumps(traced.program))
    del box, traced
    gc.collect()
    for code in (kernel, compile_function(copy)):
        assert code(0, [0.1, 0.2, 0.3]) == pytest.approx([1.7])


def test_caches_do_not_keep_the_tables_of_a_sweep():
    alive = []
    for _ in range(8):
        box = huge_interpolator()
        alive.append(weakref.ref(box.values))
        prepare(lambda t, y, box=box: box(y), SPAN, np.full(3, 0.5), ())
    gc.collect()
    assert alive[0]() is None


def test_an_even_grid_is_not_searched_and_no_input_reads_outside():
    traced = prepare(lambda t, y: SURFACE.ev(*y), SPAN, np.zeros(2), ())
    assert any(isinstance(node[0], Search) for node in traced.program.nodes)
    text = str(function_module(traced.program, 1, host_processor()))
    assert "@search" not in text.partition("rare")[0]
    ends = [np.inf, -np.inf, 1e300, -1e300, 3e9, -3e9, 3, -3]
    found = compile_function(traced.program, 8)(0, [ends, ends])[0]
    assert found == pytest.approx(SURFACE.ev(ends, ends))
    assert np.isnan(compile_function(traced.program)(0, [np.nan, 0]))
