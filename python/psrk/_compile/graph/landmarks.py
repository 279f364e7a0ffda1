"""Finds the times at which a function may switch or peak, whatever the state.

An adaptive step that ends on such a time cannot leap over a pulse there. A needless one costs a
step, so these are generous guesses.
"""

import math
from typing import Any, NamedTuple

from psrk._compile.graph.graph import Graph
from psrk._compile.graph.memory import remembered
from psrk._compile.graph.program import ArrayOperation, Program, operands
from psrk._compile.graph.symbols import Real

_COMPARISONS = ("lt", "le", "min", "max")
#: These change fastest, or peak, where an operand is zero.
_CENTRED = ("abs", "atan", "copysign", "cosh", "erf", "erfc", "exp", "fmod", "hypot", "pow", "tanh")
_PEAKS = {"sin": math.pi / 2, "cos": 0.0}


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
def landmarks(program: Program) -> Program:
    """From the parameters to pairs: a time, and the period with which it returns, or 0."""
    graph = Graph()
    zeros = _Search(program, graph).run() if ("time",) in program.nodes else []
    pairs = dict.fromkeys(
        (
            (-line.offset / line.slope).node,
            graph.const(0.0) if line.period is None else abs(line.period).node,
        )
        for line in zeros
    )
    return graph.finish([node for pair in pairs for node in pair], 0, program.n_params)


class _Search:
    def __init__(self, program: Program, graph: Graph) -> None:
        self._program, self._graph = program, graph
        self._zero, self._one = (Real(graph, graph.const(x)) for x in (0.0, 1.0))
        self._fixed: dict[int, int] = {}  # by a node of the program, its copy in the graph
        self._lines: dict[int, _Line] = {}
        self._peaks: dict[int, _Line] = {}  # of a wave, the line whose zeros are its extremes

    def run(self) -> list[_Line]:
        """The lines whose zeros are landmarks."""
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
                found += self._zeros(operation, parts)
                self._follow(index, operation, parts)
        return found

    def _line(self, index: int) -> _Line | None:
        if index in self._fixed:
            return _Line(self._zero, Real(self._graph, self._fixed[index]))
        return self._lines.get(index)

    def _zeros(self, operation: Any, parts: tuple[int, ...]) -> list[_Line]:
        lines = [self._lines[i] for i in parts if i in self._lines]
        if operation in _COMPARISONS:
            a, b = map(self._line, parts)
            peaks = [self._peaks[i] for i in parts if i in self._peaks]
            return [a.plus(b.times(-1.0))] if a and b else peaks
        return lines if operation in _CENTRED or (operation == "mul" and len(lines) == 2) else []

    def _follow(self, index: int, operation: Any, parts: tuple[int, ...]) -> None:
        """Note the node if it is a line or a wave."""
        a, b = self._line(parts[0]), self._line(parts[-1])
        by_number = parts[-1] in self._fixed
        if operation == "select" and parts[-1] in self._lines:  # as in Python's %
            self._lines[index] = self._lines[parts[-1]]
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
