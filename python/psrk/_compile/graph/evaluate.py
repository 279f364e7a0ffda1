"""Evaluates a program with NumPy, in any precision and without compiling."""

from collections import defaultdict
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from psrk._compile.graph.operations import row
from psrk._compile.graph.program import LEAVES, STATES, ArrayOperation, Program, operands

Noise = Callable[[tuple[int, ...]], NDArray[Any]] | None


def _as_index(positions: list[int]) -> slice | NDArray[np.intp]:
    """A slice where one will do, since it copies nothing."""
    start = positions[0] if positions else 0
    if positions == list(range(start, start + len(positions))):
        return slice(start, start + len(positions))
    return np.array(positions, dtype=np.intp)


class Evaluator:
    """Like operations at the same depth are one call of NumPy, so wide programs are fast."""

    def __init__(self, program: Program) -> None:
        self._looped = program if program.is_looped else None
        if self._looped:
            return
        nodes = program.nodes
        self._first_param = 1 + program.n_states
        self._first_const = self._first_param + program.n_params
        constants: list[float] = []
        slots, depths = [0] * len(nodes), [0] * len(nodes)
        groups = defaultdict(list)
        for index, (operation, *parts) in enumerate(nodes):
            if operation not in LEAVES:
                depths[index] = 1 + max([depths[i] for i in parts])
                groups[depths[index], operation].append(index)
            elif operation == "const":
                slots[index] = self._first_const + len(constants)
                constants.append(float.fromhex(parts[0]))
            elif operation != "time":
                slots[index] = parts[0] + (1 if operation == "state" else self._first_param)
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
        noise: Noise = None,
    ) -> NDArray[Any]:
        """The outputs, in the type of `states`, which may have a column for each of many points.

        `noise(shape)` gives relative errors. A fresh one is added at each use of a rounded value.
        """
        if self._looped and states.ndim == 1:
            return _on_arrays(self._looped, t, states, params, noise)
        if self._looped:
            points = zip(np.broadcast_to(t, states.shape[1:]), states.T, strict=True)
            return np.transpose([self(*point, params, noise) for point in points])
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


def _on_arrays(
    program: Program, t: Any, states: NDArray[Any], params: NDArray[Any], noise: Noise
) -> NDArray[Any]:
    """A looped program at one point, with a call of NumPy for each node."""
    nodes, sizes = program.nodes, program.sizes
    last_uses = {i: index for index, node in enumerate(nodes) for i in operands(node)}
    last_uses |= dict.fromkeys(program.outputs, len(nodes))
    values: dict[int, NDArray[Any]] = {}

    def read(index: int, size: int) -> NDArray[Any]:
        found, known = np.broadcast_to(values[index], (size,)), row(nodes[index][0])
        if noise and not known.exact:
            found = found * (1 + noise((size,)))
        return found + known.blur * noise((size,)) if noise and known.blur else found

    with np.errstate(all="ignore"):
        for index, (operation, *parts) in enumerate(nodes):
            value: Any
            if operation in ("state", STATES):
                value = states[parts[0] : parts[0] + sizes[index]]
            elif operation == "const":
                value = float.fromhex(parts[0])
            elif operation in LEAVES:
                value = t if operation == "time" else params[parts[0]]
            else:
                is_special = isinstance(operation, ArrayOperation)
                needed = operation.operand_sizes if is_special else [sizes[index]] * len(parts)
                value = row(operation).value(*map(read, parts, needed))
                for spent in {i for i in parts if last_uses[i] == index}:
                    del values[spent]
            values[index] = np.asarray(value, states.dtype).reshape(-1)
        return np.concatenate([read(i, sizes[i]) for i in program.outputs])
