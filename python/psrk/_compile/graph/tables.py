"""Arrays that compiled code reads by address, and the two operations on them."""

import hashlib
from dataclasses import dataclass, field
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from psrk._compile.graph.operations import Operation, stepwise
from psrk._compile.graph.program import Program

#: Arrays of more elements than this are not copied.
HUGE = 2**20


class Table:
    """Doubles, or indices, that psrk never changes, shared by all lanes and threads.

    A table is a copy, and equals any other with the same numbers. But a huge array that `lasts`
    beyond the trace is read where it lies, and equals only itself.
    """

    def __init__(self, values: ArrayLike, *, lasts: bool = False, dtype: Any = float) -> None:
        array = np.asarray(values)
        is_readable = array.dtype == float and array.flags.aligned
        self.is_borrowed = lasts and array.size > HUGE and is_readable
        self.array = array.view() if self.is_borrowed else np.array(array, dtype, order="C")
        self.array.flags.writeable = False
        self.address: int = self.array.ctypes.data
        place = (self.address, array.shape, array.strides)
        self._key = place if self.is_borrowed else (self.digest(), self.array.dtype)

    def digest(self) -> str:
        digest = hashlib.sha256(repr(self.array.shape).encode())
        for part in self.array if self.is_borrowed and self.array.ndim > 1 else [self.array]:
            digest.update(np.ascontiguousarray(part, "<f8").data)
        return digest.hexdigest()

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Table) and self._key == other._key

    def __hash__(self) -> int:
        return hash(self._key)

    def __reduce__(self) -> tuple[Any, ...]:
        return partial(Table, dtype=self.array.dtype), (self.array,)


@dataclass(frozen=True)
class Load:
    """The element at `offsets`, moved along the first axes by the operands.

    Each operand is first brought between 0 and its limit, so no path reads outside the table.
    """

    table: Table
    offsets: tuple[int, ...]
    limits: tuple[int, ...]
    blur: float = field(default=0.0, compare=False)  #: see `Operation`

    @property
    def row(self) -> Operation:
        return Operation(
            self._value, (None,) * len(self.limits), "load", (4, 8), True, blur=self.blur
        )

    def _value(self, *operands: NDArray[Any]) -> Any:
        index: list[Any] = list(self.offsets)
        for axis, (operand, limit) in enumerate(zip(operands, self.limits, strict=True)):
            index[axis] += np.fmin(np.fmax(operand, 0), limit).astype(np.intp)
        return self.table.array[tuple(index)]


@dataclass(frozen=True)
class Search:
    """How many knots are at or below the operand. The table has them between -inf and inf."""

    table: Table

    @classmethod
    def among(cls, knots: ArrayLike) -> "Search":
        return cls(Table(np.concatenate([[-np.inf], knots, [np.inf]])))

    @property
    def knots(self) -> NDArray[np.float64]:
        return self.table.array[1:-1]

    @property
    def row(self) -> Operation:
        return stepwise(lambda x: np.searchsorted(self.knots, x, "right"), 1, "search", (10, 16))


def tables_in(program: Program) -> set[Table]:
    found: set[Table] = set()
    for operation in {node[0] for node in program.nodes}:
        if hasattr(operation, "table"):
            found.add(operation.table)
        elif hasattr(operation, "body"):
            found |= tables_in(operation.body)
    return found
