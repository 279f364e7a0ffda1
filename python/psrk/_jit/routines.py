"""NumPy's array functions and methods, on arrays that may hold symbols."""

import operator
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from . import elementary
from .arrays import (
    METHODS,
    Array,
    asarray,
    constant,
    converted,
    each,
    elementwise,
    from_result,
    is_constant,
    on_constants,
    pack,
    read_only,
    wrap,
)
from .errors import USE_DOUBLES, Refusal
from .scalars import SCALAR_METHODS, Complex, Symbol, balanced, cast, select

Routine = Callable[..., Any]


def _dtype(dtype: Any, default: Any) -> Any:
    return default if dtype is None else np.dtype(constant(dtype))


def _rewrapped(result: Any, dtype: Any) -> Any:
    if type(result) is np.ndarray:
        return Array(result, dtype)
    if isinstance(result, (list, tuple)):
        return type(result)(_rewrapped(item, dtype) for item in result)
    return result


def _moving(function: Routine) -> Routine:
    """A function that only moves elements about, and so works on cells, views included."""

    def routine(a: Any, *args: Any, **kwargs: Any) -> Any:
        a = asarray(a)
        options = {name: constant(value) for name, value in kwargs.items()}
        return _rewrapped(function(a.cells, *constant(args), **options), a.dtype)

    return routine


def _joining(function: Routine) -> Routine:
    def routine(arrays: Any, *args: Any, dtype: Any = None, **kwargs: Any) -> Any:
        arrays = [asarray(a) for a in arrays]
        dtype = _dtype(dtype, np.result_type(*{a.dtype for a in arrays}))
        cells = [converted(a, dtype).cells for a in arrays]
        return _rewrapped(function(cells, *constant(args), **kwargs), dtype)

    return routine


def _on_cells(function: Routine, n_arrays: int) -> Routine:
    """A function that NumPy itself computes on object arrays, with Python's operators."""

    def routine(*args: Any, **kwargs: Any) -> Any:
        cells = [_numeric(a).cells for a in args[:n_arrays]]
        options = {k: asarray(v).cells if isinstance(v, Array) else v for k, v in kwargs.items()}
        return from_result(function(*cells, *constant(args[n_arrays:]), **options))

    return routine


def _numeric(a: Any) -> Array:
    array = asarray(a)
    return converted(array, np.dtype(float)) if array.dtype == bool else array


def _asarray(a: Any, dtype: Any = None, order: Any = None) -> Array:
    array = asarray(a)
    return converted(array, _dtype(dtype, array.dtype))


def _array(a: Any, dtype: Any = None, *, copy: Any = True, order: Any = "K", ndmin: int = 0) -> Any:
    array = _asarray(a, dtype)
    cells = array.cells.copy(order) if copy else array.cells
    return Array(cells[(None,) * (ndmin - cells.ndim) + (...,)], array.dtype)


def _astype(a: Any, dtype: Any, copy: bool = True) -> Any:
    return cast(a, _dtype(dtype, None)) if isinstance(a, Symbol) else _array(a, dtype, copy=copy)


def _full(shape: Any, fill_value: Any, dtype: Any = None, order: Any = "C") -> Array:
    value = _asarray(fill_value, dtype)
    return Array(np.broadcast_to(value.cells, constant(shape)).copy(order), value.dtype)


def _full_like(a: Any, fill_value: Any, dtype: Any = None, *, shape: Any = None) -> Array:
    a = asarray(a)
    return _full(a.shape if shape is None else shape, fill_value, _dtype(dtype, a.dtype))


def _blank(value: int, shape: Any, dtype: Any = None, order: Any = "C") -> Array:
    return _full(shape, value, _dtype(dtype, np.dtype(float)), order)


def _view(a: Array, dtype: Any = None) -> Array:
    dtype = _dtype(dtype, a.dtype)
    if dtype == a.dtype:
        return Array(a.cells.view(), dtype)
    flat = a.cells.ravel()
    if (a.dtype, dtype) == (float, complex):
        cells = pack(map(Complex, flat[::2], flat[1::2]), (-1,))
    elif (a.dtype, dtype) == (complex, float):
        cells = pack((part for z in flat for part in (z.real, z.imag)), (-1,))
    else:
        raise Refusal(f"it views {a.dtype} as {dtype}", USE_DOUBLES)
    return read_only(Array(cells.reshape(*a.shape[:-1], -1), dtype))


def _diag(v: Any, k: int = 0) -> Array:
    v = asarray(v)
    return (
        converted(asarray(from_result(np.diag(v.cells, k))), v.dtype)
        if v.ndim == 1
        else (Array(np.diag(v.cells, k), v.dtype))
    )


def _pad(array: Any, pad_width: Any, mode: str = "constant", constant_values: Any = 0) -> Array:
    array = asarray(array)
    if mode not in ("constant", "edge", "wrap", "reflect", "symmetric"):
        raise Refusal(f"it pads in mode {mode!r}", "Use np.concatenate")
    positions = np.arange(1, array.size + 1).reshape(array.shape)
    sources = np.pad(positions, constant(pad_width), mode)  # type: ignore[call-overload]
    pool = pack([cast(constant_values, array.dtype), *array.cells.flat], (-1,))
    return Array(pool[sources], array.dtype)


def _fill_diagonal(a: Array, val: Any) -> None:
    a[(np.arange(min(a.shape)),) * a.ndim] = val


def reduce(name: str, a: Any, axis: Any = None, dtype: Any = None, keepdims: bool = False) -> Any:
    """Reduce with the ufunc called `name`."""
    cells = (asarray(a) if name.startswith("logical") else _numeric(_asarray(a, dtype))).cells
    axes = range(cells.ndim) if axis is None else np.atleast_1d(constant(axis)).tolist()
    kept = cells.ndim - len(axes)
    moved = np.moveaxis(cells, axes, range(kept, cells.ndim))
    if not cells.size:
        return wrap(getattr(np, name).reduce(np.zeros(cells.shape), axis, keepdims=keepdims))
    combine = operator.add if name == "add" else partial(elementary.apply, name)
    rows = moved.reshape(-1, int(np.prod(moved.shape[kept:]))).tolist()
    if name.startswith("logical"):
        rows = [[x != 0 for x in row] for row in rows]
    result = pack((balanced(combine, row) for row in rows), moved.shape[:kept])
    return from_result(np.expand_dims(result, tuple(axes)) if keepdims else result[()])


def _mean(a: Any, axis: Any = None, *, keepdims: bool = False) -> Any:
    total = reduce("add", a, axis, keepdims=keepdims)
    return total / (asarray(a).size // asarray(total).size)


def _norm(x: Any, ord: Any = None, axis: Any = None, keepdims: bool = False) -> Any:
    x = asarray(x)
    of_matrix = x.ndim == 2 if axis is None else isinstance(axis, tuple) and len(axis) == 2
    total = partial(reduce, axis=axis, keepdims=keepdims)
    if ord is None or constant(ord) == ("fro" if of_matrix else 2):
        squares = x.real * x.real + x.imag * x.imag if x.dtype.kind == "c" else x * x
        return elementwise("sqrt", total("add", squares))
    size = elementwise("absolute", x)
    if of_matrix or ord == 0:
        return on_constants(np.linalg.norm, f"norm of order {ord}", x, ord, axis, keepdims)
    if abs(ord) == np.inf:
        return total("maximum" if ord > 0 else "minimum", size)
    return total("add", size**ord) ** (1 / ord)


def _matmul(a: Any, b: Any) -> Any:
    a, b = _numeric(a), _numeric(b)
    if not (a.ndim and b.ndim) or a.shape[-1] != b.shape[-min(2, b.ndim)]:
        raise ValueError(f"matmul: shapes {a.shape} and {b.shape} do not fit")
    if b.ndim == 1:
        return reduce("add", a * b, -1)
    return reduce("add", a[..., None] * (b if a.ndim == 1 else b[..., None, :, :]), -2)


def _dot(a: Any, b: Any) -> Any:
    a, b = _numeric(a), _numeric(b)
    return _matmul(a, b) if a.ndim and 1 <= b.ndim <= 2 else from_result(np.dot(a.cells, b.cells))


def _einsum(subscripts: str, *operands: Any, optimize: Any = False) -> Any:
    return from_result(np.einsum(subscripts, *[_numeric(a).cells for a in operands]))


def _cross(a: Any, b: Any, axis: int = -1) -> Any:
    u, v = (np.moveaxis(_numeric(x).cells, axis, -1) for x in (a, b))
    if u.shape[-1] == v.shape[-1] == 2:
        return from_result(u[..., 0] * v[..., 1] - u[..., 1] * v[..., 0])
    if not u.shape[-1] == v.shape[-1] == 3:
        raise ValueError("cross: expected vectors of length 3")
    ahead, behind = [1, 2, 0], [2, 0, 1]
    product = u[..., ahead] * v[..., behind] - u[..., behind] * v[..., ahead]
    return from_result(np.moveaxis(product, -1, axis))


def _eliminate(a: Any, b: Any) -> tuple[Any, Any]:
    """Solve a x = b for a matrix b by Gaussian elimination. Returns x and the determinant.

    Rows are exchanged by selection, so partial pivoting needs no branch.
    """
    a = _numeric(a)
    n = len(a)
    if a.shape != (n, n) or len(b) != n:
        raise ValueError(f"expected one square matrix that fits, got shape {a.shape}")
    rows = [[*left, *right] for left, right in zip(a * 1.0, b, strict=True)]
    determinant: Any = 1.0
    for k in range(n):
        for i in range(k + 1, n):
            swap = abs(rows[i][k]) > abs(rows[k][k])
            for j in range(k, len(rows[k])):
                upper, lower = rows[k][j], rows[i][j]
                rows[k][j], rows[i][j] = select(swap, lower, upper), select(swap, upper, lower)
            determinant = select(swap, -determinant, determinant)
        pivot = rows[k][k]
        determinant = determinant * pivot
        for row in rows[k + 1 :]:
            factor = select(pivot == 0, 0.0, row[k] / pivot)
            row[k:] = [x - factor * y for x, y in zip(row[k:], rows[k][k:], strict=True)]
    x = [asarray(row[n:]) for row in rows]
    for k in reversed(range(n)):
        for j in range(k + 1, n):
            x[k] = x[k] - rows[k][j] * x[j]
        x[k] = x[k] / rows[k][k]
    return asarray(x), determinant


def _solve(a: Any, b: Any) -> Any:
    b = _numeric(b)
    return _eliminate(a, b[:, None])[0][:, 0] if b.ndim == 1 else _eliminate(a, b)[0]


def _where(condition: Any, *choices: Any) -> Any:
    if not choices:
        return on_constants(np.where, "where with one argument", condition)
    a, b = map(asarray, choices)
    chosen = asarray(each(select, condition, a, b))
    return converted(chosen, np.result_type(chosen.dtype, a.dtype, b.dtype))


def _select(condlist: Any, choicelist: Any, default: Any = 0) -> Any:
    for condition, choice in reversed(list(zip(condlist, choicelist, strict=True))):
        default = _where(condition, choice, default)
    return default


def _clip(a: Any, a_min: Any = None, a_max: Any = None, *, min: Any = None, max: Any = None) -> Any:
    for name, bound in (("maximum", a_min), ("maximum", min), ("minimum", a_max), ("minimum", max)):
        if bound is not None:
            a = elementwise(name, a, bound)
    return a


def _polyval(p: Any, x: Any) -> Any:
    value, *rest = _numeric(p)
    for coefficient in rest:
        value = value * asarray(x) + coefficient
    return value if rest else _full_like(x, value, float)


def _sinc(x: Any) -> Any:
    angle = np.pi * asarray(x)
    return _where(angle == 0, 1.0, elementwise("sin", angle) / angle)[()]


def _part(name: str, z: Any) -> Any:
    return getattr(asarray(z) if isinstance(z, (list, tuple)) else z, name)


def _flat(a: Any) -> Array:
    array = asarray(a)
    return Array(array.cells.ravel(), array.dtype)


_MOVING = (
    *("reshape", "ravel", "transpose", "swapaxes", "moveaxis", "squeeze", "expand_dims", "roll"),
    *("flip", "fliplr", "flipud", "rot90", "tile", "repeat", "take", "delete", "diagonal", "copy"),
    *("split", "array_split", "hsplit", "vsplit", "atleast_1d", "atleast_2d", "broadcast_to"),
)

#: Routines that make, view or change storage, and so are used even on constants.
STRUCTURAL: dict[str, Routine] = {
    **{name: _moving(getattr(np, name)) for name in _MOVING},
    **dict.fromkeys(("asarray", "asanyarray", "ascontiguousarray"), _asarray),
    **{name: partial(_blank, int(name == "ones")) for name in ("zeros", "ones", "empty")},
    **{
        f"{name}_like": lambda a, dtype=None, *, shape=None, value=int(name == "ones"): _full_like(
            a, value, dtype, shape=shape
        )
        for name in ("zeros", "ones", "empty")
    },
    **{name: partial(_part, name) for name in ("real", "imag")},
    "array": _array,
    "full": _full,
    "full_like": _full_like,
    "fill_diagonal": _fill_diagonal,
    "copyto": lambda dst, src: dst.__setitem__(..., src),
    "shape": lambda a: asarray(a).shape,
    "ndim": lambda a: asarray(a).ndim,
    "size": lambda a, axis=None: np.size(asarray(a).cells, axis),
    "isscalar": lambda x: isinstance(x, Symbol) or np.isscalar(x),
    "iscomplexobj": lambda x: asarray(x).dtype.kind == "c",
    "isrealobj": lambda x: asarray(x).dtype.kind != "c",
    "result_type": lambda *xs: np.result_type(
        *[x.dtype if isinstance(x, (Array, Symbol)) else constant(x) for x in xs]
    ),
}

_REDUCTIONS = {
    **{"sum": "add", "prod": "multiply", "all": "logical_and", "any": "logical_or"},
    **{"max": "maximum", "amax": "maximum", "min": "minimum", "amin": "minimum"},
}
_JOINING = ("concatenate", "stack", "hstack", "vstack", "dstack", "column_stack")

#: Routines for symbolic arguments. NumPy's own are used on constants.
SYMBOLIC: dict[str, Routine] = {
    **{name: _joining(getattr(np, name)) for name in _JOINING},
    **{name: partial(reduce, ufunc) for name, ufunc in _REDUCTIONS.items()},
    **{name: _on_cells(getattr(np, name), 1) for name in ("cumsum", "cumprod", "diff", "trace")},
    **{name: _on_cells(getattr(np, name), 1) for name in ("triu", "tril")},
    **{name: _on_cells(getattr(np, name), 2) for name in ("outer", "inner", "tensordot", "kron")},
    "append": lambda arr, values, axis=None: _joining(np.concatenate)((arr, values), axis),
    "block": lambda arrays: from_result(np.block(_block_cells(arrays))),
    "diag": _diag,
    "pad": _pad,
    "mean": _mean,
    "matmul": _matmul,
    "dot": _dot,
    "vdot": lambda a, b: _matmul(elementwise("conjugate", _flat(a)), _flat(b)),
    "einsum": _einsum,
    "cross": _cross,
    "where": _where,
    "select": _select,
    "clip": _clip,
    "polyval": _polyval,
    "sinc": _sinc,
    "angle": lambda z: elementwise("arctan2", _part("imag", z), _part("real", z)),
    **dict.fromkeys(("round", "around"), partial(elementwise, "rint")),
    "norm": _norm,
    "solve": _solve,
    "inv": lambda a: _solve(a, wrap(np.eye(len(a)))),
    "det": lambda a: _eliminate(a, [()] * len(a))[1],
}


def _block_cells(blocks: Any) -> Any:
    return [*map(_block_cells, blocks)] if isinstance(blocks, list) else asarray(blocks).cells


def dispatch(function: Routine, name: str, /, *args: Any, **kwargs: Any) -> Any:
    """Call the NumPy routine `function`, whose name is a key of `SYMBOLIC`."""
    if "out" in kwargs and (out := kwargs.pop("out")) is not None:
        out[...] = dispatch(function, name, *args, **kwargs)
        return out
    if is_constant((args, tuple(kwargs.values()))):
        return on_constants(function, name, *args, **kwargs)
    return SYMBOLIC[name](*args, **kwargs)


def _item(a: Any, *position: Any) -> Any:
    element = asarray(a).cells.item(*position)
    return element if isinstance(element, Symbol) else element.item()


def _tolist(a: Any) -> Any:
    return [_tolist(row) for row in a] if a.ndim else _item(a)


_MOVING_METHODS = ("reshape", "ravel", "flatten", "transpose", "swapaxes", "squeeze", "copy")
_COMPUTING_METHODS = ("sum", "prod", "max", "min", "all", "any", "mean", "dot", "clip", "round")
METHODS.update(
    {name: _moving(getattr(np.ndarray, name)) for name in _MOVING_METHODS},
    **{name: STRUCTURAL[name] for name in ("repeat", "take", "diagonal")},
    **{
        name: partial(dispatch, getattr(np, name), name)
        for name in (*_COMPUTING_METHODS, "cumsum", "cumprod", "trace")
    },
    **dict.fromkeys(("conj", "conjugate"), partial(elementwise, "conjugate")),
    __matmul__=partial(dispatch, np.matmul, "matmul"),
    astype=_astype,
    view=_view,
    fill=STRUCTURAL["copyto"],
    item=_item,
    tolist=_tolist,
)
SCALAR_METHODS.update(METHODS, copy=operator.pos)
