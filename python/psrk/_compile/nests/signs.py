"""Moves signs outwards, so that a function of a - b and the same function of b - a share nodes."""

from psrk._compile.graph.graph import Graph
from psrk._compile.graph.program import LEAVES, Program
from psrk._compile.graph.signature import EVEN, ODD, SYMMETRIC


def pull_signs(program: Program) -> Program:
    """Values stay the same, but for the sign of a zero. So a program that looks at that is kept."""
    if any(node[0] in ("atan2", "copysign") for node in program.nodes):
        return program
    graph = Graph()
    #: For each node, one that equals it or its opposite, and whether it is the opposite.
    found: list[tuple[int, bool]] = []

    def signed(node: int, is_opposite: bool) -> int:
        return graph.apply("neg", node) if is_opposite else node

    def rewritten(operation: object, parts: list[tuple[int, bool]]) -> tuple[int, bool]:
        (a, a_turned), (b, b_turned) = parts[0], parts[-1]
        if operation == "neg":
            return a, not a_turned
        if operation in ("mul", "div"):
            return graph.apply(operation, a, b), a_turned != b_turned
        if operation in ("add", "sub") and graph.number(b) == 0:
            return parts[0]
        if operation == "add" and graph.number(a) == 0:
            return parts[1]
        if operation in ("add", "sub"):
            (a, a_turned), (b, b_turned) = sorted([parts[0], (b, b_turned != (operation == "sub"))])
            return graph.apply("add" if a_turned == b_turned else "sub", a, b), a_turned
        if operation in (*EVEN, *ODD, "rint", "trunc"):
            return graph.apply(operation, a), a_turned and operation not in EVEN
        if operation == "hypot":
            return graph.apply(operation, *sorted([a, b])), False
        if operation in ("eq", "ne") and 0 in (graph.number(a), graph.number(b)):
            return graph.apply(operation, *sorted([a, b])), False
        if operation == "select":
            chosen, is_turned = parts[1]
            if graph.number(chosen) in (0, float("inf")):
                is_turned = b_turned
            choices = [
                x if graph.number(x) == 0 else signed(x, turned != is_turned)
                for x, turned in parts[1:]
            ]
            return graph.apply(operation, a, *choices), is_turned
        operands = [signed(*part) for part in parts]
        return graph.apply(
            operation, *(sorted if operation in SYMMETRIC else list)(operands)
        ), False

    for operation, *parts in program.nodes:
        is_leaf = operation in LEAVES
        found.append(
            (graph.add(operation, *parts), False)
            if is_leaf
            else rewritten(operation, [found[i] for i in parts])
        )
    outputs = [signed(*found[i]) for i in program.outputs]
    return graph.finish(outputs, program.n_states, program.n_params)
