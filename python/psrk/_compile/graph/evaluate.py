"""Evaluates a program with NumPy, in any precision and without compiling."""

from collections import defaultdict
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from psrk._compile.graph.operations import row
from psrk._compile.graph.program import LEAVES, Program


def _as_index(positions: list[int]) -> slice | NDArray[np.intp]:
    """A slice where one will do, since it copies nothing."""
    start = positions[0] if positions else 0
    if positions == list(range(start, start + len(positions))):
        return slice(start, start + len(positions))
    return np.array(positions, dtype=np.intp)


class Evaluator:
    """Like operations at the same depth are one call of NumPy, so wide programs are fast."""

    def __init__(self, program: Program) -> None:
        nodes = program.nodes
        self._first_param = 1 + program.n_states
        self._first_const = self._first_param + program.n_params
        constants: list[float] = []
        slots, depths = [0] * len(nodes), [0] * len(nodes)
        groups = defaultdict(list)
        for index, (operation, *operands) in enumerate(nodes):
            if operation not in LEAVES:
                depths[index] = 1 + max([depths[i] for i in operands])
                groups[depths[index], operation].append(index)
            elif operation == "const":
                slots[index] = self._first_const + len(constants)
                constants.append(float.fromhex(operands[0]))
            elif operation != "time":
                slots[index] = operands[0] + (1 if operation == "state" else self._first_param)
        self._constants = np.array(constants)
        self._size = self._first_const + len(constants)
        self._steps = []
        rounded, blurs = [False] * self._size, [0.0] * self._size
        for (_, operation), members in sorted(groups.items(), key=lambda item: item[0][0]):
            target = slice(self._size, self._size + len(members))
            self._size = target.stop
            for slot, index in enumerate(members, target.start):
                slots[index] = slot
            columns = zip(*[nodes[index][1:] for index in members], strict=True)
            sources = [_as_index([slots[i] for i in column]) for column in columns]
            self._steps.append((row(operation).value, sources, target))
            rounded += [not row(operation).exact] * len(members)
            blurs += [row(operation).blur] * len(members)
        self._rounded, self._blurs = np.array(rounded), np.array(blurs)
        self._outputs = np.array([slots[i] for i in program.outputs], dtype=np.intp)

    def __call__(
        self,
        t: Any,
        states: NDArray[Any],
        params: NDArray[Any],
        noise: Callable[[tuple[int, ...]], NDArray[Any]] | None = None,
    ) -> NDArray[Any]:
        """The outputs, in the type of `states`, which may have a column for each of many points.

        `noise(shape)` gives relative errors. A fresh one is added at each use of a rounded value.
        """
        values = np.empty((self._size, *states.shape[1:]), states.dtype)
        values[0] = t
        values[1 : self._first_param] = states
        fixed = values[self._first_param : self._first_const + self._constants.size]
        fixed.T[...] = np.concatenate([params, self._constants])

        def read(source: Any) -> NDArray[Any]:
            found: NDArray[Any] = values[source]
            if noise:
                found = found * (1 + self._rounded[source] * noise(found.T.shape)).T
                found = found + (self._blurs[source] * noise(found.T.shape)).T
            return found

        with np.errstate(all="ignore"):
            for function, sources, target in self._steps:
                values[target] = function(*map(read, sources))
            return read(self._outputs)
