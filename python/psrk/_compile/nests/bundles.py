"""Finds work that is the same for all the components of a site, which lie side by side in memory.

A stencil of spins or of complex numbers can add up its neighbours just as they lie, and take the
components apart once at the end, and not once for each neighbour.
"""

from collections.abc import Sequence
from typing import NamedTuple

from psrk._compile.graph.graph import Graph
from psrk._compile.graph.program import LEAVES, Program, ancestors, operands
from psrk._compile.nests.elements import BUNDLE, POSITION, Access
from psrk._compile.nests.index import Counter, Index
from psrk._compile.nests.storage import SHORT_AXIS


class Bundles(NamedTuple):
    """Output b of `program`, applied to component k of `reads`, is `BUNDLE` number b `size` + k."""

    program: Program
    reads: list[Access]  #: of the first components
    size: int


def split_bundles(
    turn: Program, reads: Sequence[Access], counter: Counter
) -> tuple[Bundles, Program, list[Access]] | None:
    """The bundles, and the rest of a loop's turn with its reads."""
    strides = [access.at.stride(counter) or 0 for access in reads if access.memory != POSITION]
    size = max(sorted(set(strides)), key=strides.count, default=0)
    if not 2 <= size <= SHORT_AXIS:
        return None
    nodes, indices = turn.nodes, {node: index for index, node in enumerate(turn.nodes)}
    #: By its first node, the nodes of each bundle, and the bundles of reads behind it.
    found: dict[int, tuple[list[int], set[int]]] = {}
    waiting = {reads[node[1]]: index for index, node in enumerate(nodes) if node[0] == "state"}
    for first in sorted(waiting, key=lambda access: access.at.constant):
        site = [first._replace(at=first.at + k) for k in range(size)]
        fits = first.memory != POSITION and first.at.stride(counter) == size
        if fits and all(access in waiting for access in site):
            members = [waiting.pop(access) for access in site]
            found[members[0]] = members, {members[0]}

    def sibling(index: int, k: int) -> int | None:
        operation, *parts = nodes[index]
        parts = [found[i][0][k] if i in found else i for i in parts]
        return indices.get((operation, *(sorted(parts) if operation in ("add", "mul") else parts)))

    for index, node in enumerate(nodes):
        inner = [i for i in operands(node) if nodes[i][0] not in LEAVES - {"state"}]
        if node[0] in ("add", "sub", "mul", "neg") and inner and all(i in found for i in inner):
            siblings = [index, *[sibling(index, k) for k in range(1, size)]]
            if None not in siblings:
                behind = set().union(*[found[i][1] for i in inner])
                found[index] = [i for i in siblings if i is not None], behind
    places = {
        index: (first, k)
        for first, (members, behind) in found.items()
        for k, index in enumerate(members)
        if len(behind) > 1
    }
    return _split(turn, reads, places, size) if places else None


def _split(
    turn: Program, reads: Sequence[Access], places: dict[int, tuple[int, int]], size: int
) -> tuple[Bundles, Program, list[Access]]:
    cut = [("const", "0") if i in places else node for i, node in enumerate(turn.nodes)]
    rest, renamed, kept, firsts = Graph(), dict[int, int](), list[Access](), list[int]()
    for index in sorted(ancestors(cut, turn.outputs)):
        node = turn.nodes[index]
        if index in places:
            first, k = places[index]
            firsts += [first] * (first not in firsts)
            kept.append(Access(BUNDLE, Index(constant=firsts.index(first) * size + k)))
        elif node[0] == "state":
            kept.append(reads[node[1]])
        is_read = index in places or node[0] == "state"
        renamed[index] = rest.add("state", len(kept) - 1) if is_read else rest.copy(node, renamed)
    whole = Graph()
    for node in turn.nodes:
        whole.add(*node)
    bundles = Bundles(whole.finish(firsts, turn.n_states, turn.n_params), list(reads), size)
    return bundles, rest.finish([renamed[i] for i in turn.outputs], len(kept), turn.n_params), kept
