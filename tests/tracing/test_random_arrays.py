"""Random array programs, as loops, against NumPy in values and in derivatives."""

import numpy as np
import pytest

from tracing.comparison import assert_loops

SHAPES = [(120,), (20, 6), (3, 40), (10, 12), (4, 10, 3), (5, 4, 6)]


def random_slices(random, shape):
    def one(n):
        start, stop = sorted(random.choice(n + 1, 2, replace=False).tolist())
        step = int(random.choice([1, 1, 2, 3]))
        forward, backward = (
            slice(start, stop, step),
            slice(stop - 1, start - 1 if start else None, -step),
        )
        return [slice(None), slice(None), forward, backward][random.integers(4)]

    return tuple(map(one, shape))


def random_step(random, shape):
    """Source for a new `a`, from the last one, which has this shape, and from `y`."""
    axis, size = int(random.integers(len(shape))), int(np.prod(shape))
    n, key = shape[axis], random_slices(random, shape)
    rows = random.integers(-n, n, random.integers(1, n + 3)).tolist()
    other = f"np.tile(y, {size // 120 + 1})[:{size}].reshape({shape})"
    divisor = random.choice([d for d in range(1, size + 1) if size % d == 0])
    mode = random.choice(["constant", "edge", "wrap", "symmetric"])
    widths = [
        tuple(random.integers(3, size=2).tolist()) if i == axis else (0, 0)
        for i in range(len(shape))
    ]
    steps = [
        f"a = np.sin(a) * {other} + t",
        f"a = a / (2 + abs({other}) ** 2)",
        f"a = np.where({other} > 0.1, a, a * a)",
        f"a = a + 1j * {other}",
        "a = a.real - a.conj().imag",
        f"a = a[{key}]",
        f"a = a.copy(); a[{key}] = np.cos({other}[{key}])",
        f"a = a.copy(); view = a[{key}]; view *= view",
        f"a = a.copy(); a[{other} < 0] **= 2",
        f"a = a - 0.5 * np.roll(a, {random.integers(-3, 4)}, {random.choice([axis, None])})",
        f"a = np.pad(a, {widths}, '{mode}')",
        f"a = np.diff(a, axis={axis}, prepend=0.3)",
        f"a = a.reshape({divisor}, -1)",
        f"a = a.transpose({random.permutation(len(shape)).tolist()})",
        f"a = np.concatenate([a, {other}], {axis})",
        f"a = np.stack([a, {other}, a * a], {random.integers(len(shape) + 1)})",
        f"a = a * a.mean({axis}, keepdims=True)",
        f"a = a + a.real.max({axis}, keepdims=True)",
        f"a = a[..., None] * y[:{random.integers(2, 30)}]",
        f"a = np.atleast_1d(a.sum({axis}))",
        f"a = np.take(a, {rows}, {axis})",
        f"a = np.einsum('...i,ij->...j', a, np.cos(np.arange({shape[-1] * 10}).reshape(-1, 10)))",
        f"a = np.cross(np.stack([a, a + 1, {other}], -1), y[:3])",
        "a = a.ravel()[:50]; d = a[:, None] - a; w = 1 / (1 + abs(d) ** 2); "
        "np.fill_diagonal(w, 0); a = (w * d).sum(1) + w.sum(0)",
    ]
    return str(random.choice(steps))


def random_program(seed):
    random = np.random.default_rng(seed)
    lines = [f"a = y.reshape({SHAPES[random.integers(len(SHAPES))]})"]
    while True:
        source = "def f(t, y):\n    " + "\n    ".join([*lines, "return a"])
        exec(source, namespace := {"np": np})
        found = namespace["f"](0.7, np.linspace(-1, 1, 120))
        if not 12 <= found.size <= 3000 or found.ndim > 4:
            lines.pop()
        elif len(lines) > 5:
            return namespace["f"], source
        else:
            lines.append(random_step(random, found.shape))


@pytest.mark.parametrize("seed", range(12))
def test_random_array_program(seed):
    function, source = random_program(seed)
    print(source)
    assert_loops(function, 120, seed)
