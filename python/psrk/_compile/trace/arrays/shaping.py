"""NumPy's routines that make arrays, view them and move their elements."""

from collections.abc import Callable
from functools import partial
from itertools import islice
from typing import Any

import numpy as np

from psrk._compile.errors import USE_DOUBLES, Refusal
from psrk._compile.graph.symbols import Symbol, cast
from psrk._compile.trace.arrays import linked_views
from psrk._compile.trace.arrays.array import (
    METHODS,
    SMALL,
    Array,
    asarray,
    constant,
    converted,
    from_result,
    is_constant,
    is_large,
    looping,
    pack,
    paired,
)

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


def _asarray(a: Any, dtype: Any = None, order: Any = None) -> Array:
    array = asarray(a)
    array = converted(array, _dtype(dtype, array.dtype))
    if order in ("C", "F") and not array.cells.flags[order]:
        return Array(array.cells.copy(order), array.dtype)
    return array


def _array(
    object: Any, dtype: Any = None, *, copy: Any = True, order: Any = "K", ndmin: int = 0
) -> Any:
    array = _asarray(object, dtype)
    cells = array.cells.copy(order) if copy else array.cells
    return Array(cells[(None,) * (ndmin - cells.ndim) + (...,)], array.dtype)


def _astype(a: Any, dtype: Any, copy: bool = True) -> Any:
    return cast(a, _dtype(dtype, None)) if isinstance(a, Symbol) else _array(a, dtype, copy=copy)


def _full(shape: Any, fill_value: Any, dtype: Any = None, order: Any = "C") -> Array:
    if looping.get(None) is not None and np.prod(constant(shape)) > SMALL:
        return METHODS["__full__"](shape, fill_value, dtype, order)  # type: ignore[no-any-return]
    value = _asarray(fill_value, dtype)
    return Array(np.broadcast_to(value.cells, constant(shape)).copy(order), value.dtype)


def _full_like(
    a: Any, fill_value: Any, dtype: Any = None, order: Any = "K", *, shape: Any = None
) -> Array:
    a = asarray(a)
    if is_large(a) or (shape is not None and looping.get(None) is not None):
        return _full(a.shape if shape is None else shape, fill_value, _dtype(dtype, a.dtype))
    value = _asarray(fill_value, _dtype(dtype, a.dtype))
    cells = np.empty_like(a.cells, order=order, shape=constant(shape))
    cells[...] = value.cells
    return Array(cells, value.dtype)


def _blank_like(value: int, a: Any, *args: Any, **options: Any) -> Array:
    return _full_like(a, value, *args, **options)


def _blank(value: int, shape: Any, dtype: Any = None, order: Any = "C") -> Array:
    return _full(shape, value, _dtype(dtype, np.dtype(float)), order)


def _view(a: Array, dtype: Any = None) -> Array:
    dtype = _dtype(dtype, a.dtype)
    if dtype == a.dtype:
        return Array(a.cells.view(), dtype)
    if {a.dtype.char, dtype.char} != {"d", "D"}:
        raise Refusal(f"it views {a.dtype} as {dtype}", USE_DOUBLES)
    if dtype.kind == "f":
        return Array(a.parts().cells.reshape(*a.shape[:-1], -1), dtype)
    pairs = a.cells.reshape(*a.shape[:-1], -1, 2)
    cells = linked_views.linked(
        pairs, partial(paired, dtype), lambda z: Array(z, dtype).parts().cells
    )
    return Array(cells, dtype)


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
    fill = _asarray(constant_values, array.dtype).cells
    positions = np.arange(array.size).reshape(array.shape)
    ends = {"constant_values": array.size + np.arange(fill.size).reshape(fill.shape)}
    options = ends if mode == "constant" else {}
    sources = np.pad(positions, constant(pad_width), mode, **options)  # type: ignore[call-overload]
    pool = pack([*array.cells.flat, *fill.flat], (-1,))
    return Array(pool[sources], array.dtype)


def _insert(arr: Any, obj: Any, values: Any, axis: Any = None) -> Array:
    arr = asarray(arr)
    inserted = converted(asarray(values), arr.dtype).cells
    return Array(np.insert(arr.cells, constant(obj), inserted, axis), arr.dtype)


def _spreading(function: Routine) -> Routine:
    """A function that brings several arrays to one shape."""

    def routine(*values: Any, **kwargs: Any) -> tuple[Array, ...]:
        arrays = [asarray(value) for value in values]
        spread = function(*[a.cells for a in arrays], **kwargs)
        return tuple(Array(cells, a.dtype) for cells, a in zip(spread, arrays, strict=True))

    return routine


def _take(a: Any, indices: Any, axis: Any = None, **options: Any) -> Any:
    if options or is_constant(indices):
        return _moving(np.take)(a, indices, axis, **options)
    a, key = asarray(a), asarray(indices)
    found = a.ravel()[key] if axis is None else a[(*[slice(None)] * (axis % a.ndim), key)]
    return found.copy() if isinstance(found, Array) else found


def _fill_diagonal(a: Array, val: Any) -> None:
    a[(np.arange(min(a.shape)),) * a.ndim] = val


def _part(name: str, z: Any) -> Any:
    return getattr(asarray(z) if isinstance(z, (list, tuple)) else z, name)


def _block_cells(blocks: Any) -> Any:
    return [*map(_block_cells, blocks)] if isinstance(blocks, list) else asarray(blocks).cells


def _item(a: Any, *position: Any) -> Any:
    element = asarray(a).cells.item(*position)
    return element if isinstance(element, Symbol) else element.item()


def _tolist(a: Any) -> Any:
    return [_tolist(row) for row in a] if a.ndim else _item(a)


_MOVING = (
    *("reshape", "ravel", "transpose", "swapaxes", "moveaxis", "squeeze", "expand_dims", "roll"),
    *("flip", "fliplr", "flipud", "rot90", "tile", "repeat", "delete", "diagonal", "copy"),
    *("split", "array_split", "hsplit", "vsplit", "atleast_1d", "atleast_2d", "broadcast_to"),
)

#: Routines that make, view or change storage, and so are used even on constants.
STRUCTURAL: dict[str, Routine] = {
    **{name: _moving(getattr(np, name)) for name in _MOVING},
    **dict.fromkeys(("asarray", "asanyarray"), _asarray),
    "ascontiguousarray": partial(_asarray, order="C"),
    **{name: partial(_blank, int(name == "ones")) for name in ("zeros", "ones", "empty")},
    **{f"{n}_like": partial(_blank_like, int(n == "ones")) for n in ("zeros", "ones", "empty")},
    **{name: partial(_part, name) for name in ("real", "imag")},
    "array": _array,
    "take": _take,
    "fromiter": lambda iterable, dtype, count=-1: _array(
        list(islice(iterable, None if count < 0 else count)), dtype
    ),
    "full": _full,
    "full_like": _full_like,
    "fill_diagonal": _fill_diagonal,
    "copyto": lambda dst, src: dst.__setitem__(..., src),
    "shape": lambda a: asarray(a).shape,
    "ndim": lambda a: asarray(a).ndim,
    "size": lambda a, axis=None: asarray(a).size if axis is None else asarray(a).shape[axis],
    "isscalar": lambda x: isinstance(x, Symbol) or np.isscalar(x),
    "iscomplexobj": lambda x: asarray(x).dtype.kind == "c",
    "isrealobj": lambda x: asarray(x).dtype.kind != "c",
    "result_type": lambda *xs: np.result_type(
        *[x.dtype if isinstance(x, (Array, Symbol)) else constant(x) for x in xs]
    ),
}


_JOINING = ("concatenate", "stack", "hstack", "vstack", "dstack", "column_stack")

#: Routines that copy elements into a new array.
ASSEMBLING: dict[str, Routine] = {
    **{name: _joining(getattr(np, name)) for name in _JOINING},
    "append": lambda arr, values, axis=None: _joining(np.concatenate)((arr, values), axis),
    "block": lambda arrays: from_result(np.block(_block_cells(arrays))),
    "diag": _diag,
    "pad": _pad,
    "insert": _insert,
    **{name: _spreading(getattr(np, name)) for name in ("meshgrid", "broadcast_arrays")},
}

_MOVING_METHODS = ("reshape", "ravel", "flatten", "transpose", "swapaxes", "squeeze", "copy")
METHODS.update(
    {name: _moving(getattr(np.ndarray, name)) for name in _MOVING_METHODS},
    **{name: STRUCTURAL[name] for name in ("repeat", "take", "diagonal")},
    astype=_astype,
    view=_view,
    fill=STRUCTURAL["copyto"],
    item=_item,
    tolist=_tolist,
)
