"""`a[mask]` for a mask that is not known while tracing, as in `r[r > 0] = r[r > 0] ** -1.5`."""

from typing import Any, NoReturn

import numpy as np

from psrk._compile.errors import USE_WHERE
from psrk._compile.graph.symbols import VARYING, identity, refuse_values, select
from psrk._compile.trace.arrays.array import (
    METHODS,
    Array,
    asarray,
    converted,
    each,
    elementwise,
    symbols_in,
)


class Selection(Array):
    """All the elements, and which of them count.

    Its length is unknown, so it serves for elementwise work and for assignment under its own mask.
    """

    __slots__ = ("mask", "whole")

    def __init__(self, whole: Array, mask: Array) -> None:
        self.whole, self.mask, self.dtype = whole, mask, whole.dtype

    @property
    def cells(self) -> NoReturn:  # type: ignore[override]
        self.refuse()

    def refuse(self) -> NoReturn:
        refuse_values(symbols_in(self.mask), f"it indexes with {VARYING}", USE_WHERE)

    def spread(self, value: Any) -> Any:
        """A number, or all the elements of a like selection."""
        if not isinstance(value, Selection):
            return self.refuse() if asarray(value).ndim else value
        masks = [
            (x.whole.shape, x.mask.ndim, *map(identity, x.mask.cells.flat)) for x in (self, value)
        ]
        return value.whole if masks[0] == masks[1] else self.refuse()

    def combine(self, name: str, operands: tuple[Any, ...], ufunc: Any) -> "Selection":
        return Selection(elementwise(name, *map(self.spread, operands), ufunc=ufunc), self.mask)

    def __setitem__(self, key: Any, value: Any) -> None:
        if key is not ...:
            self.refuse()
        self.whole[...] = self.spread(value)


def _selection(array: Array, mask: Array) -> Selection:
    if mask.shape != array.shape[: mask.ndim]:
        raise IndexError(f"a mask of shape {mask.shape} does not fit shape {array.shape}")
    return Selection(array.copy(), mask.copy())


def _assign(array: Array, mask: Array, value: Any) -> None:
    new = converted(asarray(_selection(array, mask).spread(value)), array.dtype)
    chosen = mask[(..., *[np.newaxis] * (array.ndim - mask.ndim))]
    if array.dtype.kind in "iu":  # the choice would be taken for a rounded value
        array[...] = Array(asarray(each(select, chosen, new, array)).cells, array.dtype)
    else:
        array[...] = each(select, chosen, new, array)


METHODS.update(__getmasked__=_selection, __setmasked__=_assign)
