"""Differences and running sums of large arrays, as sums of shifted slices."""

import operator
from functools import reduce
from typing import Any

import numpy as np

from psrk._compile.trace.arrays.array import asarray, constant, on_constants
from psrk._compile.trace.arrays.elementwise import elementwise
from psrk._compile.trace.arrays.linear_algebra import numeric
from psrk._compile.trace.arrays.numpy_functions import SYMBOLIC
from psrk._compile.trace.arrays.shaping import STRUCTURAL
from psrk._compile.trace.whole.array import whole


def along(axis: int, ndim: int, part: Any) -> tuple[Any, ...]:
    return (*[slice(None)] * range(ndim)[axis], part)


def diff(a: Any, n: int = 1, axis: int = -1, prepend: Any = None, append: Any = None) -> Any:
    source = whole(a)
    edge = source[along(axis, source.ndim, slice(1))].shape
    ends = [
        x if x is None or asarray(x).ndim else STRUCTURAL["full"](edge, x)
        for x in (prepend, append)
    ]
    found = SYMBOLIC["concatenate"]([x for x in (ends[0], source, ends[1]) if x is not None], axis)
    for _ in range(n):
        later, earlier = (along(axis, found.ndim, x) for x in (slice(1, None), slice(-1)))
        found = found[later] - found[earlier]
    return found


def gradient(f: Any, *spacings: Any, axis: Any = None) -> Any:
    source, found = whole(numeric(f)), []
    axes = range(source.ndim) if axis is None else np.atleast_1d(constant(axis)).tolist()
    steps = spacings if len(spacings) > 1 else (spacings or (1.0,)) * len(axes)
    for which, step in zip(axes, steps, strict=True):
        if asarray(step).ndim:
            return on_constants(np.gradient, "gradient, on a grid of this kind,", f, *spacings)
        x = source.seen(np.moveaxis, which, 0)
        pieces = (x[1:2] - x[:1], (x[2:] - x[:-2]) / 2, x[-1:] - x[-2:-1])
        found.append(STRUCTURAL["moveaxis"](SYMBOLIC["concatenate"](pieces) / step, 0, which))
    return found[0] if len(found) == 1 else tuple(found)


def convolve(a: Any, v: Any, mode: str = "full") -> Any:
    short, long = sorted(map(numeric, (a, v)), key=len)
    n, padded = len(short), SYMBOLIC["pad"](long, len(short) - 1)
    start, count = {
        "full": (0, len(long) + n - 1),
        "same": ((n - 1) // 2, len(long)),
        "valid": (n - 1, len(long) - n + 1),
    }[mode]
    return reduce(
        operator.add, [x * padded[start + n - 1 - i :][:count] for i, x in enumerate(short)]
    )


def trapezoid(y: Any, x: Any = None, dx: Any = 1.0, axis: int = -1) -> Any:
    values = STRUCTURAL["moveaxis"](y, axis, -1)
    if x is not None:
        dx = diff(STRUCTURAL["moveaxis"](x, axis, -1) if asarray(x).ndim > 1 else x)
    return (dx * (values[..., 1:] + values[..., :-1]) / 2).sum(-1)


def accumulate(name: str, a: Any, axis: Any = None) -> Any:
    """In as many passes as the length has bits, each of which fills the vectors (Hillis and Steele
    1986). `name` is that of a ufunc.
    """
    found = numeric(a).ravel() if axis is None else STRUCTURAL["moveaxis"](numeric(a), axis, 0)
    for bit in range((len(found) - 1).bit_length()):
        reach = 1 << bit
        later = elementwise(name, found[reach:], found[:-reach])
        found = SYMBOLIC["concatenate"]([found[:reach], later])
    return STRUCTURAL["moveaxis"](found.copy(), 0, axis or 0)
