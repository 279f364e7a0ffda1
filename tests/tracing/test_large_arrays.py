"""Array code that becomes loops, against NumPy itself."""

import numpy as np
import pytest
import scipy.integrate
import scipy.interpolate
import scipy.ndimage
import scipy.sparse
import scipy.special
from scipy.spatial import distance

from tracing.comparison import assert_compiles, assert_loops, scattered

RANDOM = np.random.default_rng(0)
N = 42
MASSES = RANDOM.uniform(1, 2, N)
ORDER = RANDOM.permutation(6 * N)
EDGES = RANDOM.integers(0, 2 * N, (2, 150))
DENSE = RANDOM.normal(size=(6 * N, 6 * N))
SPARSE = scipy.sparse.random(100, 6 * N, 0.02, "csr", rng=1) + scipy.sparse.eye(100, 6 * N)
HUB = scipy.sparse.vstack([SPARSE, np.ones((1, 6 * N)), np.zeros((1, 6 * N))]).tocsc()
BANDED = scipy.sparse.diags([1.0, -2.0, 1.0], [-1, 0, 1], (6 * N, 6 * N))
KNOTS = np.linspace(-4, 4, 30)
SPLINE = scipy.interpolate.CubicSpline(KNOTS, np.sin(KNOTS))
SURFACE = scipy.interpolate.RectBivariateSpline(KNOTS, KNOTS, np.cos(KNOTS[:, None] * KNOTS / 4))
GRID = scipy.interpolate.RegularGridInterpolator((KNOTS, KNOTS), RANDOM.normal(size=(30, 30, 2)))


def pairs(y):
    x = y[: 3 * N].reshape(N, 3)
    return x[None, :, :] - x[:, None, :]


def gravity_with_an_infinite_diagonal(t, y):
    d = pairs(y)
    r2 = (d**2).sum(axis=-1)
    np.fill_diagonal(r2, np.inf)
    return (MASSES[None, :, None] * d / r2[..., None] ** 1.5).sum(axis=1)


def gravity_with_a_mask(t, y):
    x, z = y[:N, None], y[N : 2 * N, None]
    dx, dz = x.T - x, z.T - z
    w = dx**2 + dz**2
    w[w > 0] = w[w > 0] ** -1.5
    return np.hstack([(dx * w) @ MASSES[:, None], (dz * w) @ MASSES[:, None]])


def gravity_with_an_identity(t, y):
    d = pairs(y)
    r = np.linalg.norm(d, axis=2) + np.eye(N)
    return np.einsum("ijk,ij,j->ik", d, r**-3, MASSES)


def potential_of_a_triangle(t, y):
    r = np.sqrt((pairs(y) ** 2).sum(-1))
    inverse = 1 / r
    inverse[np.diag_indices(N)] = 0
    i, j = np.triu_indices(N, 1)
    return [np.triu(np.outer(MASSES, MASSES) * inverse).sum(), (1 / r[i, j]).sum()]


def off_the_diagonal(t, y):
    r2 = (pairs(y) ** 2).sum(-1)
    others = ~np.eye(N, dtype=bool)
    return np.log(r2[others]).sum() + (1 / r2[others]).reshape(N, N - 1).sum(1)


def vortices(t, y):
    z = y[: 2 * N].view(complex)
    d = z[:, None] - z
    np.fill_diagonal(d, 1)
    w = MASSES / d
    np.fill_diagonal(w, 0)
    return (w.sum(1) / (2j * np.pi)).conj().view(float)


def periodic_box(t, y):
    d = pairs(y)
    d -= 1.3 * np.round(d / 1.3)
    r2 = np.sum(d * d, axis=2) + 0.1
    return np.where((r2 < 0.5)[..., None], d / r2[..., None], 0).sum(0)


def spins(t, y):
    s = y.reshape(12, 7, 3)
    field = sum(np.roll(s, k, axis) for k in (1, -1) for axis in (0, 1))
    field[..., 2] += 0.3 * s[..., 2]
    return np.cross(s, field)


def walls(t, y):
    u = y.reshape(14, 18)
    out = np.zeros_like(u)
    out[1:-1, 1:-1] = u[2:, 1:-1] + u[:-2, 1:-1] + u[1:-1, 2:] + u[1:-1, :-2] - u[1:-1, 1:-1] ** 3
    out[0], out[:, -1] = out[1], t
    out[::3, ::-2] *= u[:5, :9]
    return out


def chain(t, y):
    q, p = np.split(y, 2)
    force = np.exp(np.diff(q, prepend=0, append=q[-1]))
    rates = np.empty_like(y)
    rates[::2], rates[1::2] = p, force[1:] - force[:-1]
    rates[1] += np.cos(t) * q[5]
    return rates


def springs(t, y):
    x = y.reshape(-1, 3)
    force = np.zeros_like(x)
    pull = np.sin(x[EDGES[0]] - x[EDGES[1]])
    np.add.at(force, EDGES[0], pull)
    np.subtract.at(force, EDGES[1], pull)
    return force + np.bincount(EDGES[0], pull[:, 0], 2 * N)[:, None]


def views_alias(t, y):
    a = y.copy()
    b, c = a.reshape(6, N).T, a[::2]
    b[3] = c[:6]
    c *= 2
    return np.concatenate([a, b.ravel(), b.ravel("F")])


def parts_alias(t, y):
    a = y.copy()
    z = a.view(complex)
    z.imag += z.real**2
    z[::5] *= 1j
    a[ORDER[:50]] = y[:50]
    return a


def branches(t, y):
    out = np.sin(y)
    if y[0] > 0:
        out[1:] += y[:-1]
        other = y * 2
    else:
        other = np.roll(y, 3)
    if y.max() > 10:
        raise ValueError
    return out + other


OUT = np.ones(6 * N)


def fills_an_array(t, y):
    OUT[:N] = y[-N:]
    OUT[N:-1] = y[N + 1 :] * OUT[3]
    return OUT


def stencils(t, y):
    u, weights = y.reshape(6, -1), np.array([[1.0, 0, 2], [3, -1, 5]])
    return [
        scipy.ndimage.laplace(u, mode="wrap"),
        scipy.ndimage.convolve(u, weights) + scipy.ndimage.correlate(u, weights, mode="mirror"),
        scipy.ndimage.convolve1d(u, [1, 2, 4, 8], axis=0, mode="constant", cval=0.5),
    ]


def distances(t, y):
    x = y[:60].reshape(-1, 3)
    return distance.squareform(distance.pdist(x)) + distance.cdist(x, 2 * x, "sqeuclidean")


def rows_under_a_mask(t, y):
    x = y.reshape(-1, 3)
    r, force = np.linalg.norm(x, axis=1), np.zeros_like(x)
    far = r > 0.8
    force[far] = x[far] / r[far, None] ** 3
    force[far, 0] += y[y > 0].sum()
    return force


def a_view_of_single_numbers(t, y):
    a = np.array([y[i] for i in range(21)])
    a.reshape(3, 7)[1] = t
    return np.tile(a, 12) * y + np.broadcast_to(2 * y[:3], (2 * N, 3)).ravel()


CASES = [
    *(gravity_with_an_infinite_diagonal, gravity_with_a_mask, gravity_with_an_identity),
    *(potential_of_a_triangle, off_the_diagonal, vortices, periodic_box, spins, walls, chain),
    *(springs, views_alias, parts_alias, branches, fills_an_array, stencils, distances),
    *(rows_under_a_mask, a_view_of_single_numbers),
    lambda t, y: np.insert(np.ediff1d(y), [3, 70], t) * max(y) + np.mgrid[0:1:253j],
    lambda t, y: np.linalg.solve(DENSE[:N, :N], y.reshape(N, 6)),
    lambda t, y: np.piecewise(y, [y < 0], [np.cos, lambda x: 1 + x * x]),
    lambda t, y: [
        np.pad(y.reshape(14, 18), (2, 1), m) for m in ("edge", "wrap", "reflect", "constant")
    ],
    lambda t, y: y[ORDER] * y[(np.arange(6 * N) + 1) % (6 * N)] + y[::-1],
    lambda t, y: (
        y.reshape(6, 6, 7)[:, [5, 0, 3, 3]]
        + y.reshape(6, 6, 7)[[1, 2, 4, 0], :, [0, 6, 2, 1]].sum()
    ),
    lambda t, y: np.concatenate([SPARSE @ y, HUB @ np.sin(y), BANDED @ y**2, y[:100] @ SPARSE]),
    lambda t, y: SPARSE[:, : 2 * N] @ y.reshape(-1, 3),
    lambda t, y: DENSE @ np.sin(y) + y @ DENSE + DENSE.T @ y + y @ y,
    lambda t, y: (
        y.reshape(14, 18) @ np.cos(y).reshape(14, 18).T + DENSE[:14, :18] @ y.reshape(18, 14)
    ),
    lambda t, y: ((DENSE[:126, :126] * 1j + 1) @ y.view(complex)).view(float),
    lambda t, y: (y.reshape(28, 3, 3) @ y[:84].reshape(28, 3, 1))[..., 0] @ DENSE[:3, :3],
    lambda t, y: np.tensordot(y.reshape(6, 6, 7), y.reshape(6, 7, 6), ([0, 2], [2, 1])),
    lambda t, y: np.einsum("ii->i", y[:225].reshape(15, 15)) * np.trace(y[:225].reshape(15, 15)),
    lambda t, y: [y.mean(), y.std(), y.min(), abs(y).max(), np.vdot(y, y), sum(y), np.trapezoid(y)],
    lambda t, y: y.reshape(N, 6).max(0) * y.reshape(N, 6).prod(1, keepdims=True),
    lambda t, y: (
        np.tile(y[:20], (2, 2)).ravel() * np.repeat(y[:40], 2)
        + np.convolve(y, [1, -2, 3], "same")[:80]
    ),
    lambda t, y: (
        np.stack(np.gradient(y.reshape(14, 18), 0.5), -1) * np.dstack(np.meshgrid(y[:18], y[:14]))
    ),
    lambda t, y: np.diag(y[:20], 1) + np.tril(np.outer(y[:21], y[:21]), -1),
    lambda t, y: np.clip(y, -0.5, 0.7) + np.polyval([1, 2, 3], y) + np.tanh(y) + abs(y) ** 2.3,
    lambda t, y: SPLINE(y) + np.interp(y, KNOTS, KNOTS**2) + scipy.special.j0(y),
    lambda t, y: SURFACE.ev(y[::2], y[1::2])[:, None] * GRID(y.reshape(-1, 2)),
    lambda t, y: y * MASSES[(abs(y) * 10).astype(int)],
    lambda t, y: scipy.integrate.simpson(y.reshape(6, N) ** 2, x=MASSES.cumsum()),
    lambda t, y: np.append(y[:37].cumsum(), np.cumprod(y.reshape(-1, 3), axis=1)),
    lambda t, y: (w := np.sin(y[:N, None] - y[:N]) ** 3).sum(0) * y[:N] + w.sum(1),
    lambda t, y: np.full(6 * N, t),
]


@pytest.mark.parametrize("function", CASES, ids=lambda f: f"{f.__name__}-{CASES.index(f)}")
def test_values_and_derivatives(function):
    assert_loops(function, 6 * N)


@pytest.mark.parametrize("function", [stencils, distances])
def test_the_same_code_on_a_small_state(function):
    assert not assert_compiles(function, scattered(18, count=8)).program.is_looped
