"""Derivatives of a graph, as more nodes of the same graph."""

import operator
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import numpy as np

from psrk._compile.graph.graph import ALIAS, Graph, operands_of
from psrk._compile.graph.program import Program
from psrk._compile.graph.symbols import Real, balanced, call, node_of, select
from psrk._compile.graph.ufuncs import apply

#: Multiplies a change by one partial derivative. The same rule serves forward and reverse mode.
Rule = Callable[..., Any]


def _constant(like: Real, value: Any) -> Real:
    """A constant as a node, so that arithmetic on it is done in the working precision."""
    return Real(like.graph, like.graph.const(value))


def _log(like: Real, base: float) -> Any:
    return call("log", _constant(like, base))


def _gaussian(x: Real) -> Any:
    return _constant(x, 1 / np.sqrt(np.arctan(np.longdouble(1)))) * call("exp", -(x * x))


def _nonzero(length: Any) -> Any:
    """A divisor that gives a length the slope 0 at the origin, as `abs` has."""
    return select(length == 0, 1.0, length)


def _sqrt_rule(g: Real, v: Real, x: Real) -> Any:
    return 0.5 * g / (_nonzero(v) if x.graph.is_sum_of_squares(x.node) else v)


def _half_integer_rule(x: Any, exponent: float, g: Real) -> Any:
    return exponent * g * x ** (exponent - 1)


# Each rule takes the change g, the node's value v, and its operands. None is a slope of zero.
_RULES: dict[str, tuple[Rule | None, ...]] = {
    ALIAS: (lambda g, v, x: g,),
    "neg": (lambda g, v, x: -g,),
    "abs": (lambda g, v, x: g * apply("sign", x),),
    "sqrt": (_sqrt_rule,),
    "cbrt": (lambda g, v, x: g / (3 * v * v),),
    "exp": (lambda g, v, x: g * v,),
    "exp2": (lambda g, v, x: g * v * _log(x, 2),),
    "expm1": (lambda g, v, x: g * call("exp", x),),
    "log": (lambda g, v, x: g / x,),
    "log2": (lambda g, v, x: g / (x * _log(x, 2)),),
    "log10": (lambda g, v, x: g / (x * _log(x, 10)),),
    "log1p": (lambda g, v, x: g / (1 + x),),
    "erf": (lambda g, v, x: g * _gaussian(x),),
    "erfc": (lambda g, v, x: -g * _gaussian(x),),
    "sin": (lambda g, v, x: g * call("cos", x),),
    "cos": (lambda g, v, x: -(g * call("sin", x)),),
    "tan": (lambda g, v, x: g * (1 + v * v),),
    "asin": (lambda g, v, x: g / call("sqrt", (1 - x) * (1 + x)),),
    "acos": (lambda g, v, x: -g / call("sqrt", (1 - x) * (1 + x)),),
    "atan": (lambda g, v, x: g / (1 + x * x),),
    "sinh": (lambda g, v, x: g * call("cosh", x),),
    "cosh": (lambda g, v, x: g * call("sinh", x),),
    "tanh": (lambda g, v, x: g / call("cosh", x) ** 2,),
    "asinh": (lambda g, v, x: g / call("hypot", x, 1.0),),
    "acosh": (lambda g, v, x: g / call("sqrt", (x - 1) * (x + 1)),),
    "atanh": (lambda g, v, x: g / ((1 - x) * (1 + x)),),
    "add": (lambda g, v, a, b: g, lambda g, v, a, b: g),
    "sub": (lambda g, v, a, b: g, lambda g, v, a, b: -g),
    "mul": (lambda g, v, a, b: g * b, lambda g, v, a, b: g * a),
    "div": (lambda g, v, a, b: g / b, lambda g, v, a, b: -(g * v) / b),
    "pow": (
        lambda g, v, a, b: g * select(b == 0, 0.0, b * call("pow", a, b - 1)),
        lambda g, v, a, b: g * select(v == 0, 0.0, v * call("log", a)),
    ),
    "fmod": (lambda g, v, a, b: g, lambda g, v, a, b: -g * call("rint", (a - v) / b)),
    "atan2": (
        lambda g, v, a, b: g * b / (a * a + b * b),
        lambda g, v, a, b: -(g * a) / (a * a + b * b),
    ),
    "hypot": (lambda g, v, a, b: g * a / _nonzero(v), lambda g, v, a, b: g * b / _nonzero(v)),
    "copysign": (lambda g, v, a, b: g * apply("sign", a) * call("copysign", 1.0, b), None),
    "min": (lambda g, v, a, b: select(a <= b, g, 0.0), lambda g, v, a, b: select(a <= b, 0.0, g)),
    "max": (lambda g, v, a, b: select(b <= a, g, 0.0), lambda g, v, a, b: select(b <= a, 0.0, g)),
    "select": (
        None,
        lambda g, v, c, a, b: select(c, g, 0.0),
        lambda g, v, c, a, b: select(c, 0.0, g),
    ),
}
_CHOICES = ("select", "min", "max")
_INFINITIES = (("const", "inf"), ("const", "-inf"))
_LINEAR = (ALIAS, "neg", "add", "sub")


def _exponent(graph: Graph, node: int, base: int, depth: int = 12) -> int:
    """k if `node` is `base` to the power k by multiplication alone, else 0."""
    if node == base:
        return 1
    operation, *operands = graph.nodes[node]
    if operation != "mul" or not depth:
        return 0
    left = _exponent(graph, operands[0], base, depth - 1)
    right = left and _exponent(graph, operands[1], base, depth - 1)
    return right and left + right


def _slopes(graph: Graph, index: int) -> list[tuple[int, Callable[[Real], Real]]]:
    """Each operand that a node varies with, and the map from its change to the node's."""
    node = graph.nodes[index]
    operands = operands_of(node)
    if node[0] in ("add", "sub") and any(graph.nodes[i] in _INFINITIES for i in operands):
        return []  # as on the diagonal of a matrix of distances, where the chain rule gives 0 * inf
    if node[0] == "mul":
        a, b = operands
        if a == b:
            return [(a, lambda g: 2 * g * Real(graph, a))]
        for root, other in ((a, b), (b, a)):
            # x^k sqrt(x) is smooth at 0, though the product rule would divide by zero there.
            operation, base = graph.nodes[root][0], graph.nodes[root][-1]
            if operation == "sqrt" and (k := _exponent(graph, other, base)):
                return [(base, partial(_half_integer_rule, Real(graph, base), k + 0.5))]
    values = [Real(graph, i) for i in (index, *operands)]
    return [
        (operand, lambda g, rule=rule: rule(g, *values))  # type: ignore[misc]
        for operand, rule in zip(operands, _RULES.get(node[0], ()), strict=False)
        if rule
    ]


def gradient(graph: Graph, output: int, inputs: Sequence[int]) -> list[int]:
    """The derivatives of one node with respect to distinct leaves or aliases, in reverse mode."""
    nodes, sources = graph.nodes, set(inputs)
    varying = set(sources)
    for index in range(min(inputs, default=output), output + 1):
        if nodes[index][0] in _RULES and not varying.isdisjoint(operands_of(nodes[index])):
            varying.add(index)
    terms: dict[int, list[Real]] = {output: [Real(graph, graph.const(1.0))]}
    # Any other node counts only where a choice picks it, and may be NaN elsewhere.
    always_used = {output}
    for index in sorted(varying - sources, reverse=True):
        if index not in terms:
            continue
        operation, adjoint = nodes[index][0], balanced(operator.add, terms.pop(index))
        for operand, slope in _slopes(graph, index):
            if operand in varying:
                term = slope(adjoint)
                if index not in always_used and operation not in _LINEAR + _CHOICES:
                    term = select(adjoint, term, 0.0)
                elif index in always_used and operation not in _CHOICES:
                    always_used.add(operand)
                terms.setdefault(operand, []).append(term)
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
