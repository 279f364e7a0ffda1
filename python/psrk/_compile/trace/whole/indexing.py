"""Large arrays indexed with arrays: of constant positions, of varying ones, and masks."""

import math
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

from psrk._compile.errors import USE_WHERE, USE_WHOLE_ARRAYS, Refusal
from psrk._compile.graph import arrays
from psrk._compile.graph.sparse import scatter_sum
from psrk._compile.graph.symbols import VARYING, Symbol, identity, select
from psrk._compile.graph.window import strides_of
from psrk._compile.trace.arrays.array import (
    METHODS,
    Array,
    asarray,
    constant,
    converted,
    fix_parameters,
    is_constant,
    looping,
    wrap,
)
from psrk._compile.trace.arrays.elementwise import elementwise
from psrk._compile.trace.whole.array import Whole, each, result, whole
from psrk._compile.trace.whole.storage import on_parts


class Masked(Whole):
    """`a[mask]`, kept as all of `a` for as long as that will do.

    Anything that needs the chosen elements alone picks them, which takes a constant mask.
    """

    __slots__ = ("mask", "source")

    def __init__(self, source: Whole, mask: Whole) -> None:
        self.source: Whole | None = source
        self.mask, self.dtype, self.is_writeable = mask, source.dtype, True

    ndim = property(
        lambda x: x.source.ndim - x.mask.ndim + 1 if x.source is not None else len(x.shape)
    )

    def __getattr__(self, name: str) -> Any:
        if name not in ("storage", "_shape", "strides", "offset"):
            return super().__getattr__(name)
        assert self.source is not None
        mask = constant(self.mask, "it needs the elements chosen by", USE_WHERE)
        rows = self.source.reshaped((-1, *self.source.shape[mask.ndim :]))
        found = whole(take(rows, np.flatnonzero(mask), 0))
        Whole.__init__(self, found.storage, found.shape, found.strides, found.offset)
        self.source = None
        return getattr(self, name)

    def symbols(self) -> list[Symbol]:
        if self.source is None:
            return super().symbols()
        return self.source.symbols() + self.mask.symbols()

    def _psrk_contents(self) -> list[Any]:
        return super()._psrk_contents() if self.source is None else [self.source]

    def combine(self, name: str, operands: tuple[Any, ...], ufunc: Any) -> Any:
        found = [self.spread(x, self.ndim) for x in operands]
        if any(x is None for x in found):
            return elementwise(name, *map(_picked, operands), ufunc=ufunc)
        return Masked(whole(elementwise(name, *found, ufunc=ufunc)), self.mask)

    def spread(self, value: Any, ndim: int) -> Any:
        """A value as it is for all the rows, or None if it is known for the chosen ones only."""
        if self.source is None:
            return None
        if isinstance(value, Masked) and value.source is not None:
            is_same = value.mask.shape == self.mask.shape and value.ndim == ndim
            is_same = is_same and identity(value.mask.value) == identity(self.mask.value)
            return value.source if is_same else None
        array = asarray(value)
        return value if array.ndim < ndim or array.shape[0] == 1 else None

    def along(self) -> Whole:
        """The mask, to broadcast against the source."""
        assert self.source is not None
        return self.mask[(..., *[None] * (self.source.ndim - self.mask.ndim))]  # type: ignore[no-any-return]

    def __getitem__(self, key: Any) -> Any:
        parts = key if type(key) is tuple else (key,)
        is_basic = all(type(x) in (int, slice, type(None), type(...)) for x in parts)
        if self.source is not None and is_basic and parts:
            keeps_rows = parts[0] is ... and sum(x is not None for x in parts[1:]) < self.ndim
            if parts[0] == slice(None) or keeps_rows:
                rest = parts if keeps_rows else parts[1:]
                found = self.source[(*[slice(None)] * self.mask.ndim, *rest)]
                found.is_writeable = False
                return Masked(found, self.mask)
        return super().__getitem__(key)

    def __setitem__(self, key: Any, value: Any) -> None:
        spread = self.spread(value, self.ndim) if key is ... else None
        if self.source is not None and spread is not None:
            return self.source.assign(spread)
        return super().__setitem__(key, value)


def _picked(x: Any) -> Any:
    return x.reshaped(x.shape) if isinstance(x, Masked) else x


def eye(rows: int, columns: int, k: int = 0, comparison: str = "equal") -> Any:
    """Where row + k compares so with the column."""
    down, across = (
        Whole.of(x, (rows, columns)) for x in arrays.grid(looping.get().graph, rows, columns, k)
    )
    return each(
        {"equal": lambda a, b: a == b, "below": lambda a, b: a >= b}[comparison], down, across
    )


def take(array: Any, indices: Any, axis: int) -> Any:
    source, indices = whole(array), np.asarray(indices)
    axis = range(source.ndim)[axis]
    length, moved = source.shape[axis], source.seen(np.moveaxis, axis, 0)
    shape = (*indices.shape, *moved.shape[1:])
    if not indices.size:
        return wrap(
            np.empty(
                (*source.shape[:axis], *indices.shape, *source.shape[axis + 1 :]), source.dtype
            )
        )
    if indices.dtype.kind not in "iu" or indices.min() < -length or indices.max() >= length:
        raise IndexError(f"an index is no integer, or is out of bounds for size {length}")
    rows, width = indices % length, moved.size // length
    value = on_parts(lambda x: arrays.gather(x, source.size, rows, width), moved.value)
    found = Whole.of(value, shape, source.dtype)
    found = found.seen(np.moveaxis, range(indices.ndim), range(axis, axis + indices.ndim))
    return result(found.value, found.shape, source.dtype)


def _positions(shape: tuple[int, ...], key: tuple[Any, ...]) -> NDArray[Any]:
    """The place in C order of each element that a key picks."""
    grids = zip(np.indices(shape, sparse=True), strides_of(shape), strict=True)
    return np.asarray(sum(np.broadcast_to(grid * stride, shape)[key] for grid, stride in grids))


def _leading_mask(array: Whole, key: tuple[Any, ...]) -> Whole | None:
    first, *rest = key
    if not (isinstance(first, Array) and first.ndim and first.dtype.kind == "b"):
        return None
    if not all(x is ... or (type(x) is slice and x == slice(None)) for x in rest):
        return None
    if first.shape != array.shape[: first.ndim]:
        raise IndexError(f"a mask of shape {first.shape} does not fit shape {array.shape}")
    return whole(first).copied()


def _without_columns(array: Whole, key: tuple[Any, ...]) -> tuple[Whole, tuple[Any, ...]]:
    """`a[rows, 0]` is `a[:, 0][rows]`."""
    first, *rest = key
    if isinstance(first, (Array, list)) and all(type(x) in (int, slice, type(None)) for x in rest):
        axes = asarray(first).ndim if asarray(first).dtype.kind == "b" else 1
        if isinstance(view := array[(*[slice(None)] * axes, *rest)], Whole):
            return view, (first,)
    return array, key


def _constant_key(key: tuple[Any, ...]) -> tuple[Any, ...]:
    fix_parameters(key)
    if not is_constant(key):
        raise Refusal(f"it indexes a large array with {VARYING}", USE_WHOLE_ARRAYS)
    return tuple(np.asarray(x) if type(x) in (list, range) else x for x in constant(key))


def _get(array: Array, key: tuple[Any, ...]) -> Any:
    source, key = _without_columns(whole(array), key)
    if (mask := _leading_mask(source, key)) is not None:
        return Masked(source.copied(), mask)
    if is_constant(source):
        if is_constant(key):
            return wrap(np.array(source.plain()[_constant_key(key)]))
        return _looked_up(source, key)
    key = _constant_key(key)
    listed = [i for i, part in enumerate(key) if type(part) not in (slice, type(None), type(...))]
    if len(listed) == 1 and np.asarray(key[listed[0]]).dtype != bool:
        [at] = listed
        before, after = key[:at], key[at + 1 :]
        view = source[(*before, slice(None), *after)]
        is_from_end = any(part is ... for part in before)
        if isinstance(view, Whole):
            return take(view, key[at], -1 - len(after) if is_from_end else at)
    return take(source.reshaped(-1), _positions(source.shape, key), 0)


def _looked_up(table: Whole, key: tuple[Any, ...]) -> Any:
    """In an array of constants, at positions that vary."""
    from psrk._compile.trace.arrays.array import Stored

    stored = Stored(table.plain(), lambda *_: None)
    if all(asarray(x).size == 1 for x in key if isinstance(x, Array)):
        return stored[key]
    if len(key) != table.ndim or not all(isinstance(x, (Array, Symbol, int)) for x in key):
        raise Refusal(f"it takes rows of a table at {VARYING}", "Give an index for every axis")
    return each(lambda *position: stored[position], *key)


def _set(array: Whole, key: tuple[Any, ...], value: Any) -> None:
    array, key = _without_columns(array, key)
    if (mask := _leading_mask(array, key)) is not None:
        old = Masked(array, mask)
        if (spread := old.spread(value, old.ndim)) is not None:
            return array.assign(each(select, old.along(), spread, array))
    key = _constant_key(key)
    n = len(array)
    if (
        len(key) == 2
        and array.shape[:2] == (n, n)
        and all(np.array_equal(x, range(n)) for x in key)
    ):
        new = whole(value).broadcast((n, *array.shape[2:]))[:, None]
        return array.assign(each(select, eye(n, n)[(..., *[None] * (array.ndim - 2))], new, array))
    positions = _positions(array.shape, key)
    if not positions.size:
        return None
    values = whole(converted(asarray(value), array.dtype)).broadcast(positions.shape).reshaped(-1)
    sources = np.full(array.size, -1)
    sources[positions.ravel()] = np.arange(positions.size)  # the last of equal positions wins
    new = asarray(take(values, np.maximum(sources, 0).reshape(array.shape), 0))
    is_new = wrap((sources >= 0).reshape(array.shape))
    return array.assign(new if sources.min() >= 0 else each(select, is_new, new, array))


def scattered(shape: tuple[int, ...], key: Any, values: Any) -> Any:
    """Zeros of this shape, with the values added at a key that may repeat positions."""
    key = _constant_key(key if type(key) is tuple else (key,))
    is_rows = len(key) == 1 and np.asarray(key[0]).dtype.kind in "iu"
    rows = np.arange(shape[0])[key[0]] if is_rows else _positions(shape, key)
    trailing = shape[1:] if is_rows else ()
    width, terms = math.prod(trailing), whole(values).broadcast((*rows.shape, *trailing))
    add = partial(scatter_sum, rows=rows, n_rows=math.prod(shape) // width, width=width)
    return result(on_parts(add, terms.value), shape)


METHODS.update(__getwhole__=_get, __setwhole__=_set, __scattered__=scattered)
