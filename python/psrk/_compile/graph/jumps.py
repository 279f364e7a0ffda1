"""Finds where an orbit crosses a surface on which its slope is discontinuous."""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from psrk._compile.graph.evaluate import Evaluator
from psrk._compile.graph.graph import Graph
from psrk._compile.graph.operations import row
from psrk._compile.graph.program import GUARD, Program, ancestors, depending_on
from psrk._compile.graph.symbols import Real

_BISECTIONS = 44
#: A jump is as large across a narrow gap as across one this much wider. A kink is not.
_WIDENING = 2.0**16
#: A jump counts if it is this large a part of the output's greatest size on the orbit.
_LEAST_JUMP = 1e-7
_VALUES_AT_ONCE = 2**21
#: Of this many crossings or more of each switch, an even sample is looked at.
_MOST_CROSSINGS = 4096

#: From points, which are columns of a time and a state, to columns of values.
OnPoints = Callable[[NDArray[Any]], NDArray[Any]]


def first_jump(
    program: Program, params: ArrayLike, times: ArrayLike, states: ArrayLike
) -> float | None:
    """The time near which an orbit first crosses a surface that depends on the state, and on
    which the outputs jump. `states` has a row for each of the successive `times`.
    """
    switches, n_of_state = _switches(program)
    if not n_of_state:
        return None
    points = np.vstack([times, np.transpose(states)]).astype(float)
    pieces, outputs = _on_points(switches, params), _on_points(program, params)
    along = pieces(points)[:n_of_state]
    step, switch = np.nonzero(abs(np.diff(along)).T > 0)
    if not step.size:
        return None
    sizes = np.fmax.reduce(abs(outputs(points)), axis=1)[:, None]
    for chosen in _first_then_a_sample(switch):
        start, end = points[:, step[chosen]], points[:, step[chosen] + 1]
        below, above = _bisect(pieces, switch[chosen], start, end)
        margin = (above - below) * _WIDENING
        with np.errstate(all="ignore"):
            narrow = abs(outputs(above) - outputs(below))
            wide = abs(outputs(above + margin) - outputs(below - margin))
            jumps = ((narrow > wide / 2) & (narrow > _LEAST_JUMP * sizes)).any(axis=0)
        jumps &= (pieces(below) == pieces(above))[n_of_state:].all(axis=0)
        if jumps.any():
            found = below[0, jumps]
            return float(found[np.argmin(abs(found - points[0, 0]))])
    return None


def _switches(program: Program) -> tuple[Program, int]:
    """A program that says which piece each operation is on, and how many of its outputs depend on
    the state. The others, which come last, depend on the time alone.
    """
    nodes, graph = program.nodes, Graph()
    values = [nodes[i][2] if nodes[i][0] == GUARD else i for i in program.outputs]
    candidates = [i for i in sorted(ancestors(nodes, values)) if row(nodes[i][0]).piece]
    if not candidates:
        return program, 0
    for node in nodes:
        graph.add(*node)
    of_state, of_time = depending_on(nodes, "state"), depending_on(nodes, "time")
    first = [i for i in candidates if i in of_state]
    pieces = []
    for index in first + [i for i in candidates if i in of_time and i not in of_state]:
        piece: Any = row(nodes[index][0]).piece
        pieces.append(piece(*[Real(graph, i) for i in (index, *nodes[index][1:])]).node)
    return graph.finish(pieces, program.n_states, program.n_params), len(first)


def _on_points(program: Program, params: ArrayLike) -> OnPoints:
    evaluate, values = Evaluator(program), np.asarray(params, float)

    def on_points(points: NDArray[Any]) -> NDArray[Any]:
        parts = 1 + points.shape[1] * len(program.nodes) // _VALUES_AT_ONCE
        return np.hstack([evaluate(x[0], x[1:], values) for x in np.array_split(points, parts, 1)])

    return on_points


def _first_then_a_sample(switch: NDArray[Any]) -> list[NDArray[Any]]:
    """The positions of the crossings to look at, in two rounds."""
    later = np.arange(_MOST_CROSSINGS, switch.size)
    groups = [later[switch[later] == which] for which in np.unique(switch[later])]
    sample = [group[:: 1 + group.size * len(groups) // _MOST_CROSSINGS] for group in groups]
    return [np.arange(min(switch.size, _MOST_CROSSINGS)), *([np.hstack(sample)] if groups else [])]


def _bisect(
    pieces: OnPoints, switch: NDArray[Any], start: NDArray[Any], end: NDArray[Any]
) -> tuple[NDArray[Any], NDArray[Any]]:
    """Close points on each chord, on either side of where its switch leaves the first piece."""
    own = switch, np.arange(switch.size)
    first = pieces(start)[own]
    for _ in range(_BISECTIONS):
        middle = start + (end - start) / 2
        is_before = pieces(middle)[own] == first
        start, end = np.where(is_before, middle, start), np.where(is_before, end, middle)
    return start, end
