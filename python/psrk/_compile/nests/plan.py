"""The passes over memory that compute a looped program.

Regions with the same extents share one loop and one body, whichever arrays they are of. So the
three components of a force, or the two parts of a complex number, share their work.
"""

from collections import defaultdict
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from psrk._compile.graph import rewrite
from psrk._compile.graph.arrays import Product
from psrk._compile.graph.program import Program
from psrk._compile.nests.bundles import Bundles, split_bundles
from psrk._compile.nests.elements import TOTAL, Access, Elements
from psrk._compile.nests.index import Domain, Index
from psrk._compile.nests.regions import Region, counters, regions
from psrk._compile.nests.signs import pull_signs
from psrk._compile.nests.storage import Place, cost, factors, given_place, stored_nodes

_CACHE_LINE = 8
_FEWEST_PAIRED = 32


class Body(NamedTuple):
    """One turn of a loop. `prelude` runs before the loop, and gives the hoisted leaves."""

    prelude: Program
    turn: Program
    reads: dict[str, list[Access]]  #: what each state and each parameter is
    bundles: Bundles | None = None

    @property
    def cost(self) -> int:
        nodes = self.turn.nodes + (self.bundles.program.nodes if self.bundles else ())
        return sum(cost(node[0]) + (node[0] == "state") for node in nodes)


class Nest(NamedTuple):
    """Computes a body and stores its outputs, and runs the loops in `inner`, by their extents."""

    body: Body | None
    targets: list[Access]
    inner: dict[int, "Nest"]

    @property
    def cost(self) -> int:
        own = self.body.cost + len(self.targets) if self.body else 0
        return own + sum(extent * nest.cost for extent, nest in self.inner.items())


class Terms(NamedTuple):
    """Loops over a part of some rows. The body gives the new totals of those listed."""

    extents: tuple[int, ...]
    body: Body
    totals: list[int]


class Sums(NamedTuple):
    """Reductions with the same outer loops.

    If they are over the pairs of n things, `mirrored` may give the totals with the term (i, j)
    added, followed by further totals with the term (j, i) added, for little more than the first.
    """

    extents: tuple[int, ...]
    names: list[str]
    #: Where a total goes, which total that is, and whether its opposite goes there instead.
    targets: list[tuple[Access, int, bool]]
    terms: list[Terms]
    mirrored: Body | None


class Multiplication(NamedTuple):
    product: Product
    #: The place of each, whether it is transposed, and the stride of its rows as they lie.
    factors: list[tuple[Place, bool, int]]
    target: Place


class Plan:
    """`passes` run in order. Stored arrays lie among the params, from `start` up to `length`."""

    def __init__(self, program: Program, start: int) -> None:
        self._program, self.length = program, start
        given = {i: given_place(program, i) for i in range(len(program.nodes))}
        self._places = {i: place for i, place in given.items() if place}
        by_pass = defaultdict(list)
        for node, remaining in sorted(stored_nodes(program).items()):
            self._places[node] = Place("param", self.reserve(program.sizes[node]))
            by_pass[remaining].append(node)
        self.passes: list[Nest | Sums | Multiplication] = []
        with np.errstate(all="ignore"):
            for remaining in sorted(by_pass, reverse=True):
                self._store(by_pass[remaining])
            self._write_outputs()

    def reserve(self, count: int) -> int:
        """The start of so many doubles that nothing else uses, and that are 0 at first."""
        start = -(-self.length // _CACHE_LINE) * _CACHE_LINE
        self.length = start + count + _CACHE_LINE  # which keeps equal arrays off each other's sets
        return start

    def _store(self, nodes: list[int]) -> None:
        program, places = self._program, self._places
        maps: list[tuple[Region, Place]] = []
        sums: dict[tuple[int, ...], list[Region]] = defaultdict(list)
        for node in nodes:
            operation = program.nodes[node][0]
            if isinstance(operation, Product):
                found = [
                    (places[x]._replace(start=places[x].start + start), is_turned, stride)
                    for x, start, is_turned, stride in factors(program, node)
                ]
                self.passes.append(Multiplication(operation, found, places[node]))
                continue
            for region in regions(program, places, node):
                if region.rows:
                    sums[region.box.extents].append(region)
                else:
                    maps.append((region, places[node]))
        self.passes += [self._sums(extents, group) for extents, group in sums.items()]
        if maps:
            self.passes.append(self._nest(maps, (), is_output=False))

    def _write_outputs(self) -> None:
        start, maps = 0, []
        for node in self._program.outputs:
            found = regions(self._program, self._places, node, is_output=True)
            maps += [(region, Place("out", start)) for region in found]
            start += self._program.sizes[node]
        self.passes.append(self._nest(maps, (), is_output=True))

    def _nest(
        self, maps: Sequence[tuple[Region, Place]], extents: tuple[int, ...], *, is_output: bool
    ) -> Nest:
        """What happens inside loops of these extents."""
        elements = self._elements(extents, ())
        value = elements.element if is_output else elements.computed
        outputs, targets, deeper = [], [], defaultdict(list)
        for region, place in maps:
            if region.box.extents == extents:
                outputs.append(value(region.node, region.box.at))
                targets.append(Access(place.memory, region.box.at + place.start))
            else:
                deeper[region.box.extents[len(extents)]].append((region, place))
        inner = {
            extent: self._nest(group, (*extents, extent), is_output=is_output)
            for extent, group in deeper.items()
        }
        along = len(extents) - 1 if extents and not inner else None
        body = _body(elements, elements.finish(outputs), along) if outputs else None
        return Nest(body, targets, inner)

    def _sums(self, extents: tuple[int, ...], group: list[Region]) -> Sums:
        distinct: dict[Any, tuple[int, bool, Region]] = {}
        targets = []
        for region, (key, is_turned) in zip(group, self._likeness(extents, group), strict=True):
            total, was_turned, _ = distinct.setdefault(key, (len(distinct), is_turned, region))
            place = Access("param", region.box.at + self._places[region.node].start)
            targets.append((place, total, is_turned != was_turned))
        group = [region for _, _, region in distinct.values()]
        names = [self._program.nodes[region.node][0].name for region in group]
        by_extents: dict[tuple[int, ...], dict[int, list[Any]]] = defaultdict(dict)
        for total, region in enumerate(group):
            reduce, source = self._program.nodes[region.node]
            for row in region.rows:
                at = region.box.at * reduce.length + row.at
                by_extents[row.extents].setdefault(total, []).append((source, at))
        terms = []
        for inner, sources in by_extents.items():
            elements = self._elements(extents, inner)
            program = elements.finish(_accumulated(elements, sources, names))
            terms.append(Terms(inner, _body(elements, program), list(sources)))
        mirrored = None
        is_square = len(extents) == 1 and list(by_extents) == [extents]
        if is_square and set(names) == {"add"} and extents[0] >= _FEWEST_PAIRED:
            mirrored = self._mirrored(extents, by_extents[extents], terms[0].body)
        return Sums(extents, names, targets, terms, mirrored)

    def _likeness(self, extents: tuple[int, ...], group: list[Region]) -> list[tuple[int, bool]]:
        """A key and a sign for each, which show the sums that are equal or opposite.

        The gradient of an energy of pairs has each force twice, from rows and from columns.
        """
        operations = [self._program.nodes[region.node] for region in group]
        if any(
            [row.extents for row in region.rows] != [extents] or reduce.name != "add"
            for region, (reduce, _) in zip(group, operations, strict=True)
        ):
            return [(key, False) for key in range(len(group))]
        elements = self._elements(extents, extents)
        terms = [
            elements.element(source, region.box.at * reduce.length + region.rows[0].at)
            for region, (reduce, source) in zip(group, operations, strict=True)
        ]
        nodes, outputs = pull_signs(elements.finish(terms))[:2]
        return [(nodes[i][1], True) if nodes[i][0] == "neg" else (i, False) for i in outputs]

    def _mirrored(
        self, extents: tuple[int, ...], sources: dict[int, list[Any]], single: Body
    ) -> Body | None:
        swap, count = {0: Index.of(-1), -1: Index.of(0)}, len(sources)
        both = sources | {
            count + total: [(source, at.substituted(swap)) for source, at in terms]
            for total, terms in sources.items()
        }
        elements = self._elements(extents, extents)
        elements.is_below_diagonal = True
        program = pull_signs(elements.finish(_accumulated(elements, both, ["add"] * 2 * count)))
        body = _body(elements, program)
        is_even = all(x.at.stride(0) in (0, 1) for x in body.reads["state"])
        return body if is_even and body.cost + count < 1.7 * single.cost else None

    def _elements(self, outer: tuple[int, ...], inner: tuple[int, ...]) -> Elements:
        innermost = -len(inner) if inner else len(outer) - 1 if outer else None
        return Elements(self._program, self._places, Domain(counters(outer, inner)), innermost)


def _accumulated(elements: Elements, sources: dict[int, list[Any]], names: list[str]) -> list[int]:
    outputs = []
    for total, terms in sources.items():
        node = elements.read(Access(TOTAL, Index(constant=total)))
        for source, at in terms:
            node = elements.graph.apply(names[total], node, elements.element(source, at))
        outputs.append(node)
    return outputs


def _body(elements: Elements, program: Program, along: int | None = None) -> Body:
    """`along` is the counter on the lanes, if bundles are to be looked for."""
    prelude, turn = rewrite.hoist(rewrite.reduce_strength(program, in_step=True))
    reads = {kind: list(accesses) for kind, accesses in elements.reads.items()}
    bundles = None
    if along is not None and (found := split_bundles(turn, reads["state"], along)):
        bundles, turn, reads["state"] = found
        bundles = bundles._replace(program=rewrite.fuse(bundles.program))
    return Body(rewrite.fuse(prelude), rewrite.fuse(turn), reads, bundles)
