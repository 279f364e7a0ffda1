"""Evenly spaced elements of a flat array."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from numpy.lib.stride_tricks import as_strided
from numpy.typing import NDArray


@dataclass(frozen=True)
class Window:
    """Some elements of a flat array: from `offset` on, by a length and a stride for each axis."""

    axes: tuple[tuple[int, int], ...]
    offset: int = 0

    @classmethod
    def of(cls, shape: Sequence[int], strides: Sequence[int], offset: int = 0) -> "Window":
        """With as few axes as will do."""
        axes: list[tuple[int, int]] = []
        for length, stride in zip(shape, strides, strict=True):
            if axes and length > 1 and axes[-1][1] == length * stride:
                axes[-1] = (axes[-1][0] * length, stride)
            elif length > 1:
                axes.append((int(length), int(stride)))
        return cls(tuple(axes), int(offset))

    @property
    def size(self) -> int:
        return math.prod(length for length, _ in self.axes)

    def is_all_of(self, size: int) -> bool:
        return self == Window.of([size], [1])

    def onto(self, flat: NDArray[Any]) -> NDArray[Any]:
        shape = [length for length, _ in self.axes]
        strides = [stride * flat.strides[0] for _, stride in self.axes]
        return as_strided(flat[self.offset :], shape, strides)


def strides_of(shape: Sequence[int]) -> tuple[int, ...]:
    return tuple(math.prod(shape[axis + 1 :]) for axis in range(len(shape)))
