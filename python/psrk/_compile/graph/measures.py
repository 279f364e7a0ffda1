"""Building and measuring programs inside the code generator.

These may hold two nodes that a traced program does not: `("fma", a, b, c)`, and the leaf
`("hoisted", j)` for a value that a step computes once for all its stages.
"""

from collections import Counter
from collections.abc import Iterable, Sequence

from psrk._compile.graph.program import COMPARISONS, LEAVES, SELECT, Node, Program

ALL_LEAVES = LEAVES | {"hoisted"}
#: The functions that are written out, by the instruction sequence that computes them.
FAMILIES = {"sin": "sincos", "cos": "sincos", "exp": "exp", "log": "log"}

#: Rough (instructions, cycles of latency) of each operation. They steer choices of speed only.
_COSTS = {
    **dict.fromkeys([*ALL_LEAVES, "neg"], (0, 0)),
    **dict.fromkeys(["add", "sub", "mul", "fma", *COMPARISONS], (1, 4)),
    **dict.fromkeys(["abs", "copysign", SELECT], (1, 1)),
    **dict.fromkeys(["min", "max", "floor", "ceil", "trunc", "rint"], (2, 8)),
    "div": (1, 14),
    "sqrt": (1, 18),
    "sin": (32, 36),
    "cos": (32, 36),
    "exp": (28, 42),
    "log": (36, 56),
}
_LIBRARY_COST = (4, 60)


def instructions(operation: str) -> int:
    return _COSTS.get(operation, _LIBRARY_COST)[0]


def latency(operation: str) -> int:
    return _COSTS.get(operation, _LIBRARY_COST)[1]


def operands(node: Node) -> tuple[int, ...]:
    return () if node[0] in ALL_LEAVES else node[1:]


def paired_angles(program: Program) -> set[int]:
    """The nodes whose sine and cosine are both needed."""
    sines = {node[1] for node in program.nodes if node[0] == "sin"}
    return {node[1] for node in program.nodes if node[0] == "cos" and node[1] in sines}


def batches(program: Program, width: int) -> list[list[int]]:
    """The nodes in an order of evaluation, in batches that one instruction sequence can serve.

    A batch is one node, or the sines and cosines, the exponentials or the logarithms of up to
    `width` operands, none of which needs another's result.
    """
    nodes = program.nodes
    levels: list[int] = []
    for node in nodes:
        levels.append(max([levels[i] for i in operands(node)], default=0) + (node[0] in FAMILIES))
    keys: dict[object, int] = {}
    counts: Counter[tuple[str, int]] = Counter()
    found: dict[object, list[int]] = {}
    for index, node in enumerate(nodes):
        key: object = index
        if node[0] in FAMILIES:
            kin = (FAMILIES[node[0]], levels[index])
            if (kin, node[1]) not in keys:
                keys[kin, node[1]] = counts[kin] // width
                counts[kin] += 1
            key = (kin, keys[kin, node[1]])
        found.setdefault(key, []).append(index)
    if width == 1:
        return list(found.values())
    # Level by level, so that all the operands of a batch come before it.
    return sorted(found.values(), key=lambda x: (levels[x[0]], nodes[x[0]][0] not in FAMILIES))


def size(program: Program, width: int = 1) -> int:
    """About how many instructions the program takes, written out in `batches` of that width."""
    nodes = program.nodes
    return sum([instructions(nodes[x[0]][0]) + 2 * (len(x) - 1) for x in batches(program, width)])


def arrivals(program: Program) -> list[int]:
    """About how many cycles after the inputs each node can be ready."""
    ready: list[int] = []
    for node in program.nodes:
        ready.append(latency(node[0]) + max([ready[i] for i in operands(node)], default=0))
    return ready


def ancestors(nodes: Sequence[Node], roots: Iterable[int]) -> set[int]:
    """`roots` and all that they are computed from."""
    found = set(roots)
    for index in range(max(found, default=-1), -1, -1):
        if index in found:
            found.update(operands(nodes[index]))
    return found


def users(program: Program) -> list[list[str]]:
    """For each node, the operations that use it; "output" counts as one."""
    found: list[list[str]] = [[] for _ in program.nodes]
    for node in program.nodes:
        for operand in operands(node):
            found[operand].append(node[0])
    for output in program.outputs:
        found[output].append("output")
    return found


class Graph:
    """A growing list of nodes in which equal nodes are one."""

    def __init__(self) -> None:
        self.nodes: list[Node] = []
        self._indices: dict[Node, int] = {}

    def add(self, *node: object) -> int:
        index = self._indices.setdefault(node, len(self.nodes))
        if index == len(self.nodes):
            self.nodes.append(node)
        return index

    def copy(self, node: Node, renamed: Sequence[int] | dict[int, int]) -> int:
        """Add a node of another graph, whose operands are here at `renamed`."""
        if node[0] in ALL_LEAVES:
            return self.add(*node)
        return self.add(node[0], *[renamed[i] for i in node[1:]])

    def constant(self, number: float) -> int:
        return self.add("const", number.hex())

    def number(self, index: int) -> float | None:
        """The value of a constant node; None for any other."""
        node = self.nodes[index]
        return float.fromhex(node[1]) if node[0] == "const" else None

    def program(self, outputs: Sequence[int], like: Program) -> Program:
        """The part of the graph that `outputs` need, with the inputs of `like`."""
        kept = Graph()
        renamed: dict[int, int] = {}
        for index in sorted(ancestors(self.nodes, outputs)):
            renamed[index] = kept.copy(self.nodes[index], renamed)
        return like._replace(nodes=tuple(kept.nodes), outputs=tuple(renamed[i] for i in outputs))
