"""NumPy's routines on large arrays. They take over from the usual ones when they meet one."""

import itertools
import math
import operator
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from psrk._compile.errors import USE_WHOLE_ARRAYS, Refusal
from psrk._compile.graph import arrays
from psrk._compile.graph.symbols import select
from psrk._compile.graph.window import strides_of
from psrk._compile.trace.arrays.array import (
    METHODS,
    SMALL,
    Array,
    asarray,
    constant,
    converted,
    is_constant,
    is_large,
    looping,
    on_constants,
    wrap,
)
from psrk._compile.trace.arrays.linear_algebra import numeric
from psrk._compile.trace.arrays.numpy_functions import SYMBOLIC
from psrk._compile.trace.arrays.shaping import STRUCTURAL, Routine
from psrk._compile.trace.whole import algebra, calculus
from psrk._compile.trace.whole.array import each, result, stays_lazy, view_as, whole
from psrk._compile.trace.whole.indexing import eye, scattered, take
from psrk._compile.trace.whole.rows import row_by_row
from psrk._compile.trace.whole.storage import on_parts


def _viewing(function: Routine) -> Routine:
    def routine(a: Any, *args: Any, **options: Any) -> Any:
        plain = {name: constant(value) for name, value in options.items()}
        return whole(a).seen(function, *constant(args), **plain)

    return routine


def _reshape(a: Any, *shape: Any, order: str = "C", **named: Any) -> Any:
    *sizes, last = constant((*shape, *named.values()))
    if isinstance(last, str):
        return _reshape(a, *sizes, order=last)
    new = np.atleast_1d([*sizes, last] if sizes else last).tolist()
    if order not in ("C", "F"):
        raise Refusal(f"it reshapes a large array in the order {order!r}", 'Use "C" or "F"')
    return whole(a).reshaped(new) if order == "C" else whole(a).T.reshaped(new[::-1]).T


def _ravel(a: Any, order: str = "C") -> Any:
    flat = _reshape(a, -1, order=order)
    return flat if flat.strides == (1,) else flat.copied()


def _copy(a: Any, order: Any = "K") -> Any:
    return whole(a).T.copied().T if order == "F" else whole(a).copied()


def _asarray(a: Any, dtype: Any = None, order: Any = None) -> Any:
    array = asarray(a)
    array = converted(array, array.dtype if dtype is None else np.dtype(constant(dtype)))
    laid = whole(array).T if order == "F" else whole(array) if order == "C" else None
    is_laid = laid is None or laid.window.axes == ((laid.size, 1),)
    return array if is_laid else _copy(array, order)


def _array(
    object: Any, dtype: Any = None, *, copy: Any = True, order: Any = "K", ndmin: int = 0
) -> Any:
    array = whole(_asarray(object, dtype))
    return (_copy(array, order) if copy else array)[(None,) * (ndmin - array.ndim) + (...,)]


def _full(shape: Any, fill_value: Any, dtype: Any = None, order: Any = "C") -> Any:
    shape = tuple(map(operator.index, np.atleast_1d(constant(shape))))
    return _copy(whole(STRUCTURAL["asarray"](fill_value, dtype)).broadcast(shape), order)


def _concatenate(parts: Any, axis: Any = 0, dtype: Any = None) -> Any:
    listed = [asarray(x) if axis is not None else _ravel(x) for x in parts]
    first, axis = listed[0], range(listed[0].ndim)[axis or 0]
    dtype = (
        np.result_type(*[x.dtype for x in listed]) if dtype is None else np.dtype(constant(dtype))
    )
    before, after = first.shape[:axis], first.shape[axis + 1 :]
    if any(
        (x.ndim, x.shape[:axis], x.shape[axis + 1 :]) != (first.ndim, before, after) for x in listed
    ):
        raise ValueError(f"arrays of the shapes {[x.shape for x in listed]} cannot be joined")
    rows, shape = math.prod(before), (*before, sum(x.shape[axis] for x in listed), *after)
    widths = [x.size // rows for x in listed if x.size]
    values = [whole(converted(x, dtype)).value for x in listed if x.size]
    return result(on_parts(lambda *xs: arrays.join(xs, widths, rows), *values), shape, dtype)


def _stack(parts: Any, axis: int = 0, dtype: Any = None) -> Any:
    return _concatenate([whole(x).seen(np.expand_dims, axis) for x in parts], axis, dtype)


def _padded_stack(widen: Routine, axis: int, parts: Any, dtype: Any = None) -> Any:
    listed = [x if not asarray(x).size else whole(x).seen(widen) for x in parts]
    return _concatenate(listed, min(axis, asarray(listed[0]).ndim - 1), dtype)


def _as_column(x: Any) -> Any:
    return x if x.ndim > 1 else np.atleast_2d(x).T


def _roll(a: Any, shift: Any, axis: Any = None) -> Any:
    source = whole(a)
    shape, value = (source.size,) if axis is None else source.shape, source.value
    for by, which in np.broadcast(constant(shift), 0 if axis is None else constant(axis)):
        along = {"length": shape[which], "stride": strides_of(shape)[which]}
        value = on_parts(partial(arrays.roll, size=source.size, ahead=-int(by), **along), value)
    return result(value, source.shape, source.dtype)


def _take(a: Any, indices: Any, axis: Any = None, mode: str = "raise") -> Any:
    source = _ravel(a) if axis is None else whole(a)
    if not is_constant(indices) and mode == "raise":
        return source[calculus.along(axis or 0, source.ndim, asarray(indices))]
    rows = np.take(np.arange(source.shape[axis or 0]), constant(indices), mode=mode)  # type: ignore[call-overload]
    return take(source, rows, axis or 0)


def _reordering(function: Routine) -> Routine:
    """A function that picks along one axis, as it does from a range."""

    def routine(a: Any, which: Any, axis: Any = None) -> Any:
        source = _ravel(a) if axis is None else whole(a)
        return take(
            source, function(np.arange(source.shape[axis or 0]), constant(which)), axis or 0
        )

    return routine


def _insert(arr: Any, obj: Any, values: Any, axis: Any = None) -> Any:
    source, new = whole(arr), whole(converted(asarray(values), asarray(arr).dtype))
    places = np.arange(source.size + new.size)
    old, added = (
        places[: source.size].reshape(source.shape),
        places[source.size :].reshape(new.shape),
    )
    return take(_concatenate([source, new], None), np.insert(old, constant(obj), added, axis), 0)


def _solve_either(eliminating: Routine, a: Any, b: Any) -> Any:
    return wrap(np.linalg.inv(constant(a))) @ whole(b) if is_constant(a) else eliminating(a, b)


def _repeat(a: Any, repeats: Any, axis: Any = None) -> Any:
    if np.ndim(repeats := constant(repeats)) or not repeats:
        return _reordering(np.repeat)(a, repeats, axis)
    source = _ravel(a) if axis is None else whole(a)
    before, after = (list(x) for x in np.split(source.shape, [range(source.ndim)[axis or 0] + 1]))
    spread = source.reshaped((*before, 1, *after)).broadcast((*before, repeats, *after))
    return spread.copied().reshaped((*before[:-1], -1, *after))


def _tile(a: Any, reps: Any) -> Any:
    source, reps = whole(a), np.atleast_1d(constant(reps)).tolist()
    reps, shape = (
        [1] * (max(source.ndim, len(reps)) - len(x)) + [*x] for x in (reps, source.shape)
    )
    apart = source.reshaped([x for n in shape for x in (1, n)])
    spread = apart.broadcast(tuple(x for pair in zip(reps, shape, strict=True) for x in pair))
    return spread.copied().reshaped(np.multiply(reps, shape))


def _pad(array: Any, pad_width: Any, mode: str = "constant", constant_values: Any = 0) -> Any:
    source = whole(array)
    if mode not in ("constant", "edge", "wrap", "reflect", "symmetric"):
        raise Refusal(f"it pads in mode {mode!r}", "Use np.concatenate")
    fills = whole(converted(asarray(constant_values), source.dtype)).broadcast((source.ndim, 2))
    for axis, widths in enumerate(np.broadcast_to(constant(pad_width), (source.ndim, 2)).tolist()):
        if mode == "constant":
            shapes = [(*source.shape[:axis], n, *source.shape[axis + 1 :]) for n in widths]
            ends = [STRUCTURAL["full"](*pair) for pair in zip(shapes, fills[axis], strict=True)]
        else:
            length = source.shape[axis]
            rows = np.pad(np.arange(length), widths, mode)  # type: ignore[call-overload]
            ends = [take(source, x, axis) for x in (rows[: widths[0]], rows[widths[0] + length :])]
        source = whole(_concatenate([ends[0], source, ends[1]], axis))
    return source


def _cross(
    a: Any, b: Any, axisa: int = -1, axisb: int = -1, axisc: int = -1, axis: int | None = None
) -> Any:
    if axis is not None:
        axisa = axisb = axisc = axis
    u, v = ([*STRUCTURAL["moveaxis"](numeric(x), i, 0)] for x, i in ((a, axisa), (b, axisb)))
    if not {len(u), len(v)} <= {2, 3}:
        raise ValueError("cross: expected vectors of length 3")
    if len(u) == len(v) == 2:
        return u[0] * v[1] - u[1] * v[0]
    u, v = [*u, 0.0][:3], [*v, 0.0][:3]
    return _stack([u[i - 2] * v[i - 1] - u[i - 1] * v[i - 2] for i in range(3)], axisc)


def _fill_diagonal(a: Any, val: Any) -> None:
    if a.ndim != 2 or asarray(val).size not in (1, len(a)):
        a[(wrap(np.arange(min(a.shape))),) * a.ndim] = val
    else:
        a[...] = each(select, eye(*a.shape), whole(val).reshaped((-1, 1)), a)


def _eye(N: Any, M: Any = None, k: Any = 0, dtype: Any = float) -> Any:
    rows, columns = operator.index(N), operator.index(N if M is None else M)
    if looping.get(None) is None or rows * columns <= SMALL:
        return on_constants(np.eye, "numpy.eye", rows, columns, k, dtype)
    return converted(eye(rows, columns, operator.index(k)), np.dtype(constant(dtype)))


def _diag(v: Any, k: int = 0) -> Any:
    source = whole(v)
    if source.ndim != 1:
        return source.seen(np.diag, k)
    n, column = len(source) + abs(k), _pad(source, (max(-k, 0), max(k, 0)))[:, None]
    return each(select, eye(n, n, k), column, source.dtype.type(0))


def _triangle(is_upper: bool, m: Any, k: int = 0) -> Any:
    choices = [m, whole(m).dtype.type(0)][:: -1 if is_upper else 1]
    *_, rows, columns = whole(m).shape
    return each(select, eye(rows, columns, k - is_upper, "below"), *choices)


def _broadcast_arrays(*given: Any) -> tuple[Any, ...]:
    shape = np.broadcast_shapes(*[asarray(x).shape for x in given])
    return tuple(whole(x).broadcast(shape) for x in given)


def _meshgrid(*given: Any, indexing: str = "xy", sparse: bool = False) -> tuple[Any, ...]:
    axes = list(range(len(given)))
    axes[:2] = axes[:2][:: -1 if indexing == "xy" else 1]
    lines = [
        whole(x).reshaped([-1 if i == axis else 1 for i in sorted(axes)])
        for x, axis in zip(given, axes, strict=True)
    ]
    return tuple(x.copied() for x in (lines if sparse else _broadcast_arrays(*lines)))


def _bincount(x: Any, weights: Any, minlength: int = 0) -> Any:
    bins = np.bincount(constant(x, "it indexes with"), minlength=minlength)
    return scattered(bins.shape, x, weights * 1.0)


_VIEWING = (
    *("transpose", "swapaxes", "moveaxis", "squeeze", "expand_dims", "flip", "fliplr", "flipud"),
    *("rot90", "diagonal", "split", "array_split", "hsplit", "vsplit", "atleast_1d", "atleast_2d"),
    "broadcast_to",
)
_MAY_VIEW = (*_VIEWING, "reshape", "ravel", "view", "asarray", "asanyarray", "ascontiguousarray")
#: These can make a large array of a small one.
_GROWING = ("tile", "repeat")
_ON_LARGE: dict[str, Routine] = {
    **{name: _viewing(getattr(np, name)) for name in _VIEWING},
    **dict.fromkeys(("asarray", "asanyarray"), _asarray),
    "ascontiguousarray": partial(_asarray, order="C"),
    "array": _array,
    "astype": lambda a, dtype, copy=True: _array(a, dtype, copy=copy),
    "copy": _copy,
    "view": view_as,
    "reshape": _reshape,
    "ravel": _ravel,
    "flatten": lambda a, order="C": _ravel(a, order).copied(),
    "roll": _roll,
    "take": _take,
    "delete": _reordering(np.delete),
    "insert": _insert,
    "ediff1d": lambda ary: calculus.diff(_ravel(ary)),
    "repeat": _repeat,
    "tile": _tile,
    "pad": _pad,
    "concatenate": _concatenate,
    "append": lambda arr, values, axis=None: _concatenate((arr, values), axis),
    "stack": _stack,
    "hstack": partial(_padded_stack, np.atleast_1d, 1),
    "vstack": partial(_padded_stack, np.atleast_2d, 0),
    "dstack": partial(_padded_stack, np.atleast_3d, 2),
    "column_stack": partial(_padded_stack, _as_column, 1),
    "broadcast_arrays": _broadcast_arrays,
    "meshgrid": _meshgrid,
    "fill_diagonal": _fill_diagonal,
    "diag": _diag,
    "triu": partial(_triangle, True),
    "tril": partial(_triangle, False),
    "trace": lambda a, offset=0, axis1=0, axis2=1: a.diagonal(offset, axis1, axis2).sum(-1),
    **{name: getattr(calculus, name) for name in ("diff", "gradient", "convolve", "trapezoid")},
    "cumsum": partial(calculus.accumulate, "add"),
    "cumprod": partial(calculus.accumulate, "multiply"),
    "bincount": _bincount,
    "cross": _cross,
    "outer": lambda a, b: _ravel(a)[:, None] * _ravel(b),
    **{name: getattr(algebra, name) for name in ("einsum", "tensordot", "dot", "matmul", "inner")},
}


def _refuse(name: str, *args: Any, **options: Any) -> Any:
    raise Refusal(f"it calls {name} on a large array", USE_WHOLE_ARRAYS)


def _either(name: str, large: Routine, small: Routine, /, *args: Any, **options: Any) -> Any:
    if looping.get(None) is None or (name in _MAY_VIEW and args and type(args[0]) is Array):
        return small(*args, **options)  # a view of single numbers must share their cells
    is_met = name in _GROWING or is_large((args, tuple(options.values())))
    return (large if is_met else small)(*args, **options)


def _moving(name: str, large: Routine, /, *args: Any, **options: Any) -> Any:
    """Constants that are at hand are moved by NumPy, which costs no node."""
    if is_constant(args) and not stays_lazy(args[:1]):
        return on_constants(getattr(np, name), name, *args, **options)
    return large(*args, **options)


def _install() -> None:
    large = _ON_LARGE | {
        **{name: partial(_moving, name, _ON_LARGE[name]) for name in ("roll", "take", "delete")},
        **{name: partial(_refuse, name) for name in ("sort", "kron", "block")},
        "solve": partial(_solve_either, SYMBOLIC["solve"]),
        "piecewise": partial(row_by_row, "piecewise", SYMBOLIC["piecewise"]),
    }
    for table, name in itertools.product((STRUCTURAL, SYMBOLIC), large):
        if name in table:
            table[name] = partial(_either, name, large[name], table[name])
    methods: dict[str, Callable[..., Any]] = {
        **{x: large[x] for x in ("reshape", "ravel", "flatten", "copy", "astype", "view")},
        **{x: large[x] for x in ("swapaxes", "squeeze", "diagonal", "repeat", "take")},
        "transpose": _viewing(np.ndarray.transpose),
    }
    METHODS.update({name: partial(_either, name, x, METHODS[name]) for name, x in methods.items()})
    METHODS.update(__full__=_full, __stack__=_stack)
    STRUCTURAL.update(eye=_eye, identity=lambda n, dtype=float: _eye(n, dtype=dtype))


_install()
