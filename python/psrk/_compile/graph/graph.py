"""An expression graph under construction, in which equal expressions are one node."""

import math
from collections.abc import Sequence
from functools import lru_cache
from typing import Any

import numpy as np

from psrk._compile.errors import TooLarge
from psrk._compile.graph.program import LEAVES, Node, Program

#: `(ALIAS, operand, serial)` equals its operand but is never merged with another node, so that
#: a derivative can be taken with respect to it. None is left in a finished program.
ALIAS = "alias"

_ONE, _MINUS_ONE, _ZERO, _MINUS_ZERO = (("const", x.hex()) for x in (1.0, -1.0, 0.0, -0.0))


def operands_of(node: Node) -> tuple[int, ...]:
    if node[0] in LEAVES:
        return ()
    return node[1:2] if node[0] == ALIAS else node[1:]


class Graph:
    """Nodes in dependency order, named by their indices."""

    def __init__(self, max_nodes: float = math.inf) -> None:
        self.nodes: list[Node] = []
        #: Parameters worth fixing when they are exponents, because `pow` is then not needed.
        self.simple_exponents: set[int] = set()
        self._indices: dict[Node, int] = {}
        self._max_nodes = max_nodes
        self._has_aliases = False

    def intern(self, node: Node) -> int:
        index = self._indices.get(node)
        if index is None:
            index = self._indices[node] = len(self.nodes)
            self.nodes.append(node)
            if index > self._max_nodes:
                self.reserve(0)
        return index

    def reserve(self, count: int) -> None:
        """Give up now if this many more nodes would be too many."""
        if len(self.nodes) + count > self._max_nodes:
            raise TooLarge(f"it takes over {self._max_nodes:,} operations")

    def const(self, value: Any) -> int:
        high = float(value)
        index = self.intern(("const", high.hex()))
        if type(value) is np.longdouble and math.isfinite(high) and value != high:
            # The sum rounds to `high` in double, and restores the value in long double.
            return self.apply("add", index, self.const(float(value - high)))
        return index

    def alias(self, operand: int) -> int:
        self._has_aliases = True
        return self.intern((ALIAS, operand, len(self.nodes)))

    def apply(self, operation: str, *operands: int) -> int:
        """The node for an operation, simplified only in ways that keep every IEEE value."""
        nodes = self.nodes
        if operation == "mul" or operation == "add":
            a, b = operands
            for this, other in ((a, b), (b, a)):
                if nodes[this][0] == "const":
                    if nodes[this] == (_ONE if operation == "mul" else _MINUS_ZERO):
                        return other
                    if operation == "mul" and nodes[this] == _MINUS_ONE:
                        return self.apply("neg", other)
            return self.intern((operation, a, b) if a < b else (operation, b, a))
        last = nodes[operands[-1]]
        if (operation == "div" and last == _ONE) or (operation == "sub" and last == _ZERO):
            return operands[0]
        if operation == "neg" and last[0] == "neg":
            return int(last[1])
        if operation == "neg" and last[0] == "const":
            return self.const(-float.fromhex(last[1]))
        if operation == "select" and operands[1] == operands[2]:
            return operands[1]
        return self.intern((operation, *operands))

    def params_behind(self, *roots: int) -> frozenset[int]:
        """The parameters that decide these nodes; none if the time or the state has a say."""
        params, seen, pending = set(), set(roots), list(roots)
        while pending:
            node = self.nodes[pending.pop()]
            if node[0] in ("time", "state"):
                return frozenset()
            if node[0] == "param":
                params.add(node[1])
            fresh = set(operands_of(node)) - seen
            seen |= fresh
            pending += fresh
        return frozenset(params)

    def is_sum_of_squares(self, root: int) -> bool:
        seen, pending = {root}, [root]
        while pending:
            node = self.nodes[pending.pop()]
            if node[0] == "add":
                fresh = set(node[1:]) - seen
                seen |= fresh
                pending += fresh
            elif node != _ZERO and not (node[0] == "mul" and node[1] == node[2]):
                return False
        return True

    def inline(
        self, program: Program, time: int, states: Sequence[int], params: Sequence[int]
    ) -> list[int]:
        """Copy `program` in, with the given nodes as its inputs, and return its outputs."""
        copies: list[int] = []
        for node in program.nodes:
            kind = node[0]
            if kind == "const":
                copies.append(self.intern(node))
            elif kind == "time":
                copies.append(time)
            elif kind in LEAVES:
                copies.append((states if kind == "state" else params)[node[1]])
            elif kind == ALIAS:
                copies.append(copies[node[1]])
            else:
                copies.append(self.apply(kind, *[copies[i] for i in node[1:]]))
        return [copies[i] for i in program.outputs]

    def inputs(self, n_states: int, n_params: int) -> tuple[int, list[int], list[int]]:
        """The leaves for the time, the states and the parameters."""
        return (
            self.intern(("time",)),
            [self.intern(("state", i)) for i in range(n_states)],
            [self.intern(("param", j)) for j in range(n_params)],
        )

    def finish(self, outputs: Sequence[int], n_states: int, n_params: int) -> Program:
        """The program that computes `outputs`, without the nodes that they do not need."""
        nodes = self.nodes
        if self._has_aliases:
            plain = Graph()
            draft = Program(tuple(nodes), tuple(outputs), n_states, n_params)
            outputs = plain.inline(draft, *plain.inputs(n_states, n_params))
            return plain.finish(outputs, n_states, n_params)
        prune = _pruned_cached if len(nodes) < 1000 else _pruned
        return prune(Program(tuple(nodes), tuple(outputs), n_states, n_params))


def _pruned(draft: Program) -> Program:
    nodes, needed = draft.nodes, set(draft.outputs)
    for index in range(len(nodes) - 1, -1, -1):
        if index in needed and nodes[index][0] not in LEAVES:
            needed.update(nodes[index][1:])
    renumbered = {old: new for new, old in enumerate(sorted(needed))}
    renumber = renumbered.__getitem__
    kept = [
        node if node[0] in LEAVES else (node[0], *map(renumber, node[1:]))
        for node in map(nodes.__getitem__, renumbered)
    ]
    return draft._replace(nodes=tuple(kept), outputs=tuple(map(renumber, draft.outputs)))


# A repeated solve traces the same small functions again.
_pruned_cached = lru_cache(maxsize=32)(_pruned)
