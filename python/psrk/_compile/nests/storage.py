"""Which nodes of a looped program are kept in memory. The others are computed where used."""

from collections import defaultdict
from math import prod
from typing import Any, NamedTuple

from psrk._compile.graph.arrays import Constant, Gather, Join, Product, Put, Reduce, Roll, View
from psrk._compile.graph.operations import row
from psrk._compile.graph.program import LEAVES, STATES, Program, operands
from psrk._compile.graph.tables import Table

#: An axis as short as this is written out, so that its elements share their work.
SHORT_AXIS = 8
_SHORT_SUM = 16
_MANY_PIECES = 12
#: A store and a load are worth about this many instructions.
_ROUND_TRIP = 10
#: What does not change in a loop is computed before it, and so may cost this much.
_HOISTED = 60
#: An array this many times the state is one of pairs. It is computed again, and not stored.
_PAIRS = 8
_DEEPEST = 100


class Place(NamedTuple):
    """Where an array lies: in "y", "out", "param" or a table."""

    memory: str | Table
    start: int = 0


def given_place(program: Program, index: int) -> Place | None:
    """Of an array that is an input as it stands."""
    operation, *parts = program.nodes[index]
    if operation in ("state", STATES, "param", "time"):
        memory = {"param": "param", "time": "time"}.get(operation, "y")
        return Place(memory, parts[0] if parts else 0)
    if isinstance(operation, Constant):
        return Place(operation.table)
    if isinstance(operation, Join) and operation.size == len(parts):
        kind, *first = program.nodes[parts[0]]
        if kind in ("state", "param") and all(
            program.nodes[part] == (kind, first[0] + i) for i, part in enumerate(parts)
        ):
            return given_place(program, parts[0])
    return None


def matrix_in_place(program: Program, index: int, rows: int, columns: int) -> Any:
    """The node behind a matrix, its start, whether it is transposed, and the stride of its rows.

    BLAS can read those windows without a copy.
    """
    operation, *parts = program.nodes[index]
    if isinstance(operation, View) and program.sizes[parts[0]] > 1:
        axes, start = operation.window.axes, operation.window.offset
        if axes == ((rows * columns, 1),):
            return parts[0], start, False, columns
        if [length for length, _ in axes] == [rows, columns]:
            (_, down), (_, across) = axes
            if across == 1 and down >= columns:
                return parts[0], start, False, down
            if down == 1 and across >= rows:
                return parts[0], start, True, across
    return index, 0, False, columns


def factors(program: Program, index: int) -> list[Any]:
    """`matrix_in_place` of each operand of a product."""
    product, a, b = program.nodes[index]
    shapes = (a, product.m, product.k), (b, product.k, product.n)
    return [matrix_in_place(program, *shape) for shape in shapes]


def stored_nodes(program: Program) -> dict[int, int]:
    """Each node to keep, with the number of passes that must follow the one that computes it."""
    nodes, sizes = program.nodes, program.sizes
    limit = _PAIRS * max(program.n_states, program.n_outputs)
    given = {i for i in range(len(nodes)) if nodes[i][0] == "const" or given_place(program, i)}
    forced = _forced(program, given, limit)
    # How many elements of each node are asked for, by the pass and the way they are asked for in.
    reads: dict[int, dict[Any, float]] = defaultdict(dict)
    for output in program.outputs:
        reads[output][0,] = sizes[output]
    stored = {}
    for index in reversed(range(len(nodes))):
        ways = reads.pop(index, None)
        if not ways or index in given:
            continue
        repeats = sum(ways.values()) / sizes[index] - 1
        enough = _HOISTED if sizes[index] == 1 else _ROUND_TRIP / max(repeats, 1e-9)
        if index in forced or (
            sizes[index] <= limit
            and repeats > 0.5
            and _costs_over(program, index, enough, given | forced)
        ):
            stored[index] = 1 + max(way[0] for way in ways)
            ways = {(stored[index],): sizes[index]}
        for operand, share, turn in _uses(program, index):
            for way, count in ways.items():
                way = way if turn is None else (way[0], hash((way, turn)))
                reads[operand][way] = max(reads[operand].get(way, 0), count * share)
    return stored


def _forced(program: Program, given: set[int], limit: int) -> set[int]:
    found: set[int] = set()
    depths: list[int] = []
    compared = {i for node in program.nodes if node[0] == "eq" for i in node[1:]}
    for index, node in enumerate(program.nodes):
        operation, size = node[0], program.sizes[index]
        depth = 1 + max([depths[i] for i in operands(node) if i not in found], default=0)
        depths.append(depth)
        if isinstance(operation, Product):
            found |= {index, *[factor[0] for factor in factors(program, index)]}
        elif isinstance(operation, Reduce):
            if operation.length > _SHORT_SUM * (4 if size > limit else 1):
                found.add(index)
            # Computed twice, the elements might round differently, and none equal their extreme.
            if operation.name != "add" and node[1] in compared:
                found.add(node[1])
        elif isinstance(operation, Gather):
            source = program.nodes[node[1]]
            is_slice = isinstance(source[0], View) and len(source[0].window.axes) == 1
            if operation.source <= limit and not (is_slice and source[1] in given):
                found.add(node[1])
        elif isinstance(operation, Join) and len(node) > _MANY_PIECES:
            found.add(index)
        if depth > _DEEPEST:
            found.add(index)
    return found - given


def _uses(program: Program, index: int) -> list[tuple[int, float, Any]]:
    """Each operand, its elements for each of the node's, and what tells apart where they lie."""
    operation, *parts = program.nodes[index]
    if isinstance(operation, Product):
        return [(factor[0], 1.0, None) for factor in factors(program, index)]
    if isinstance(operation, View):
        axes = operation.window.axes
        shared = prod(length for length, stride in axes[-1:] if not stride and length <= SHORT_AXIS)
        return [(parts[0], 1 / shared, index)]
    if isinstance(operation, (Roll, Gather, Reduce)):
        return [(parts[0], operation.length if isinstance(operation, Reduce) else 1, index)]
    if isinstance(operation, Put):
        share = operation.window.size / operation.size
        return [(parts[0], 1 - share, None), (parts[1], share, None)]
    if isinstance(operation, Join):
        sizes = operation.operand_sizes
        return [(x, size / operation.size, None) for x, size in zip(parts, sizes, strict=True)]
    return [(x, 1.0, None) for x in operands(program.nodes[index])]


def cost(operation: Any) -> int:
    """In instructions, with a division or a root as the several that would fit in its time."""
    if operation in ("div", "sqrt"):
        return 12
    if isinstance(operation, Reduce):
        return 2 * operation.length
    return 0 if operation in LEAVES or isinstance(operation, View) else row(operation).cost[0]


def _costs_over(program: Program, root: int, enough: float, free: set[int]) -> bool:
    total, seen, pending = 0, {root}, [root]
    while pending and total <= enough:
        node = program.nodes[pending.pop()]
        total += cost(node[0])
        fresh = {i for i in operands(node) if i not in seen and i not in free}
        fresh = {i for i in fresh if program.sizes[i] > 1 or program.sizes[root] == 1}
        seen |= fresh
        pending += fresh
    return total > enough
