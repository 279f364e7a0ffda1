"""Finds the times at which a function may switch or peak, whatever the state.

An adaptive step that ends on such a time cannot leap over a pulse there. A needless one costs a
step, so these are generous guesses.
"""

import math
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from psrk._compile.graph.graph import Graph
from psrk._compile.graph.memory import remembered
from psrk._compile.graph.program import ArrayOperation, Program, operands
from psrk._compile.graph.symbols import Real
from psrk._compile.graph.tables import Search

_COMPARISONS = ("lt", "le", "min", "max")
#: These change fastest, or peak, where an operand is zero.
_CENTRED = ("abs", "atan", "copysign", "cosh", "erf", "erfc", "exp", "fmod", "hypot", "pow", "tanh")
_PEAKS = {"sin": math.pi / 2, "cos": 0.0}
_ZERO = Search.among([0.0])


class _Line(NamedTuple):
    """`slope * t + offset`, which starts again after each `period`, unless that is None."""

    slope: Any
    offset: Any
    period: Any = None

    def times(self, factor: Any) -> "_Line":
        return _Line(self.slope * factor, self.offset * factor, self.period)

    def plus(self, other: "_Line") -> "_Line":
        period = other.period if self.period is None else self.period
        return _Line(self.slope + other.slope, self.offset + other.offset, period)


@remembered
def landmarks(program: Program) -> tuple[Program, list[NDArray[np.float64]]]:
    """The times at which some lines pass their knots. The program gives three numbers for each
    line, from the parameters: its zero, its period or 0, and its slope."""
    graph = Graph()
    found = _Survey(program, graph).run() if ("time",) in program.nodes else []
    distinct: dict[tuple[int, int, int, Search], None] = {}
    for (slope, offset, period), search in found:
        returns = graph.const(0.0) if period is None else abs(period).node
        distinct[(-offset / slope).node, returns, slope.node, search] = None
    outputs = [node for key in distinct for node in key[:3]]
    return graph.finish(outputs, 0, program.n_params), [key[3].knots for key in distinct]


class _Survey:
    def __init__(self, program: Program, graph: Graph) -> None:
        self._program, self._graph = program, graph
        self._zero, self._one = (Real(graph, graph.const(x)) for x in (0.0, 1.0))
        self._fixed: dict[int, int] = {}  # by a node of the program, its copy in the graph
        self._lines: dict[int, _Line] = {}
        self._peaks: dict[int, _Line] = {}  # of a wave, the line whose zeros are its extremes

    def run(self) -> list[tuple[_Line, Search]]:
        found = []
        for index, node in enumerate(self._program.nodes):
            operation, parts = node[0], operands(node)
            if operation == "time":
                self._lines[index] = _Line(self._one, self._zero)
            elif isinstance(operation, ArrayOperation):
                continue
            elif operation in ("const", "param") or (parts and self._fixed.keys() >= set(parts)):
                self._fixed[index] = self._graph.copy(node, self._fixed)
            elif any(i in self._lines or i in self._peaks for i in parts):
                search = operation if isinstance(operation, Search) else _ZERO
                found += [(line, search) for line in self._marked(operation, parts)]
                self._follow(index, operation, parts)
        return found

    def _line(self, index: int) -> _Line | None:
        if index in self._fixed:
            return _Line(self._zero, Real(self._graph, self._fixed[index]))
        return self._lines.get(index)

    def _marked(self, operation: Any, parts: tuple[int, ...]) -> list[_Line]:
        lines = [self._lines[i] for i in parts if i in self._lines]
        if operation in _COMPARISONS:
            a, b = map(self._line, parts)
            peaks = [self._peaks[i] for i in parts if i in self._peaks]
            return [a.plus(b.times(-1.0))] if a and b else peaks
        is_square = operation == "mul" and len(lines) == 2
        return lines if is_square or operation in _CENTRED or isinstance(operation, Search) else []

    def _follow(self, index: int, operation: Any, parts: tuple[int, ...]) -> None:
        """Note the node if it is a line or a wave."""
        a, b = self._line(parts[0]), self._line(parts[-1])
        by_number = parts[-1] in self._fixed
        choices = [self._lines[i] for i in parts[-2:] if i in self._lines]
        if operation in ("select", "min", "max") and choices:  # as in clip, and in Python's %
            self._lines[index] = choices[-1]
        elif not (a and b):
            return
        elif operation in _PEAKS:
            self._peaks[index] = _Line(a.slope, a.offset - _PEAKS[operation], math.pi / a.slope)
        elif operation == "neg":
            self._lines[index] = a.times(-1.0)
        elif operation in ("add", "sub"):
            self._lines[index] = a.plus(b if operation == "add" else b.times(-1.0))
        elif operation == "mul" and (by_number or parts[0] in self._fixed):
            self._lines[index] = a.times(b.offset) if by_number else b.times(a.offset)
        elif operation == "div" and by_number:
            self._lines[index] = _Line(a.slope / b.offset, a.offset / b.offset, a.period)
        elif operation == "fmod" and by_number:
            self._lines[index] = a._replace(period=b.offset / a.slope)
