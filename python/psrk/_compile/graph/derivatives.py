"""Derivatives of a graph, as more nodes of the same graph."""

import operator
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

from psrk._compile.graph import ufuncs
from psrk._compile.graph.graph import Graph, balanced
from psrk._compile.graph.operations import row
from psrk._compile.graph.program import ALIAS, Program, operands
from psrk._compile.graph.symbols import Real, call, node_of, select

_CHOICES = ("select", "min", "max")
_INFINITIES = (("const", "inf"), ("const", "-inf"))
_LINEAR = (ALIAS, "neg", "add", "sub")


def _half_integer_rule(x: Any, exponent: float, g: Real) -> Any:
    return exponent * g * ufuncs.apply("power", x, exponent - 1)


def _exponent(graph: Graph, node: int, base: int, depth: int = 12) -> int:
    """k if `node` is `base` to the power k by multiplication alone, else 0."""
    if node == base:
        return 1
    operation, *parts = graph.nodes[node]
    if operation != "mul" or not depth:
        return 0
    left = _exponent(graph, parts[0], base, depth - 1)
    right = left and _exponent(graph, parts[1], base, depth - 1)
    return right and left + right


def _slopes(graph: Graph, index: int) -> list[tuple[int, Callable[[Real], Real]]]:
    """Each operand that a node varies with, and the map from its change to the node's."""
    node = graph.nodes[index]
    parts = operands(node)
    if node[0] in ("add", "sub") and any(graph.nodes[i] in _INFINITIES for i in parts):
        return []  # as on the diagonal of a matrix of distances, where the chain rule gives 0 * inf
    if node[0] == "mul":
        a, b = parts
        if a == b:
            return [(a, lambda g: 2 * g * Real(graph, a))]
        for root, other in ((a, b), (b, a)):
            # x^k sqrt(x) is smooth at 0, though the product rule would divide by zero there.
            operation, base = graph.nodes[root][0], graph.nodes[root][-1]
            if operation == "sqrt" and (k := _exponent(graph, other, base)):
                return [(base, partial(_half_integer_rule, Real(graph, base), k + 0.5))]
    values = [Real(graph, i) for i in (index, *parts)]
    return [
        (operand, lambda g, rule=rule: rule(g, *values))  # type: ignore[misc]
        for operand, rule in zip(parts, row(node[0]).slopes, strict=True)
        if rule
    ]


def gradient(graph: Graph, output: int, inputs: Sequence[int]) -> list[int]:
    """The derivatives of one node with respect to distinct leaves or aliases, in reverse mode."""
    nodes, sources = graph.nodes, set(inputs)
    varying = set(sources)
    for index in range(min(inputs, default=output), output + 1):
        if any(row(nodes[index][0]).slopes) and not varying.isdisjoint(operands(nodes[index])):
            varying.add(index)
    terms: dict[int, list[Real]] = {output: [Real(graph, graph.const(1.0))]}
    # A node counts only where a choice picks it, and may be NaN elsewhere. These say where.
    one = terms[output][0]
    picks: dict[int, dict[int, Real]] = {output: {one.node: one}}
    for index in sorted(varying - sources, reverse=True):
        if index not in terms:
            continue
        operation, adjoint = nodes[index][0], balanced(operator.add, terms.pop(index))
        ways = picks.pop(index)
        counts = one if one.node in ways else balanced(partial(call, "max"), [*ways.values()])
        for operand, slope in _slopes(graph, index):
            if operand in varying:
                term = slope(adjoint)
                if counts is not one and operation not in _LINEAR + _CHOICES:
                    term = select(counts, term, 0.0)
                terms.setdefault(operand, []).append(term)
                picked = slope(counts) if operation in _CHOICES else counts
                picks.setdefault(operand, {})[picked.node] = picked
    return [node_of(graph, balanced(operator.add, terms.get(i, [0.0]))) for i in inputs]


def tangent_program(program: Program, n_vectors: int) -> Program:
    """The variational equations: the states y, v1, v2, ... give f(y), f'(y) v1, f'(y) v2, ..."""
    n, graph = program.n_states, Graph()
    time, states, params = graph.inputs(n * (1 + n_vectors), program.n_params)
    values = graph.inline(program, time, states[:n], params)
    slopes = [_slopes(graph, index) for index in range(len(graph.nodes))]
    outputs = list(values)
    for start in range(n, len(states), n or 1):
        changes = {states[i]: Real(graph, states[start + i]) for i in range(n)}
        for index, pairs in enumerate(slopes):
            terms = [slope(changes[operand]) for operand, slope in pairs if operand in changes]
            if terms:
                changes[index] = balanced(operator.add, terms)
        outputs += [node_of(graph, changes.get(value, 0.0)) for value in values]
    return graph.finish(outputs, len(states), program.n_params)
