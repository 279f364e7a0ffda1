"""Cuts an array into regions, in each of which every index is a plain function of the counters.

The ends of a slice, the rows that a roll wraps around, and the components of a short axis each
get a region. Whatever is left uneven is worked out at run time, so this decides speed alone.
"""

from collections.abc import Iterator, Mapping
from typing import NamedTuple

from psrk._compile.graph.arrays import Join, Reduce
from psrk._compile.graph.program import Program
from psrk._compile.nests.elements import Elements
from psrk._compile.nests.index import Counter, Domain, Factor, Index, Split
from psrk._compile.nests.storage import SHORT_AXIS, Place

#: A loop of so few turns is written out.
_FEW_TURNS = 4
_MOST_COPIES = 12
#: Refining an array stops after so many operations have been tried: more if it has more elements.
_LEAST_EFFORT, _MOST_EFFORT = 600, 20_000


class Box(NamedTuple):
    """Some nested loops, and the position that they have come to."""

    extents: tuple[int, ...]
    at: Index
    copies: int = 1  #: how many like it have come from writing out short axes

    @classmethod
    def over(cls, size: int, counter: Counter, start: int = 0) -> list["Box"]:
        return list(cls((size,), Index.of(counter) + start)._written_out(counter < 0))

    def refined(self, wish: Split | Factor) -> list["Box"]:
        counter, is_inner = wish.counter, wish.counter < 0
        axis, own = ~counter if is_inner else counter, Index.of(counter)
        extent = self.extents[axis]
        parts: list[tuple[tuple[int, ...], Index]]
        source = self
        if isinstance(wish, Split):
            parts = [((wish.at,), own), ((extent - wish.at,), own + wish.at)]
        elif wish.period <= SHORT_AXIS and self.copies * wish.period <= _MOST_COPIES:
            source = self._replace(copies=self.copies * wish.period)
            parts = [((extent // wish.period,), own * wish.period + i) for i in range(wish.period)]
        else:
            minor = Index.of(counter_of(axis + 1, is_inner))
            parts = [((extent // wish.period, wish.period), own * wish.period + minor)]
        boxes = [source._with(axis, *part, is_inner) for part in parts]
        return [small for box in boxes for small in box._written_out(is_inner)]

    def _with(self, axis: int, extents: tuple[int, ...], value: Index, is_inner: bool) -> "Box":
        """With these loops in place of one, whose counter is now `value`."""
        later = range(axis + 1, len(self.extents))
        shift = len(extents) - 1
        new = {counter_of(i, is_inner): Index.of(counter_of(i + shift, is_inner)) for i in later}
        index = self.at.substituted(new | {counter_of(axis, is_inner): value})
        return Box((*self.extents[:axis], *extents, *self.extents[axis + 1 :]), index, self.copies)

    def _written_out(self, is_inner: bool) -> Iterator["Box"]:
        for axis, extent in enumerate(self.extents):
            if extent == 1 or (extent <= _FEW_TURNS and self.copies * extent <= _MOST_COPIES):
                source = self._replace(copies=self.copies * extent)
                for i in range(extent):
                    box = source._with(axis, (), Index(constant=i), is_inner)
                    yield from box._written_out(is_inner)
                return
        yield self


def counter_of(axis: int, is_inner: bool) -> Counter:
    return ~axis if is_inner else axis


def counters(outer: tuple[int, ...], inner: tuple[int, ...] = ()) -> dict[Counter, int]:
    return dict(enumerate(outer)) | {~axis: extent for axis, extent in enumerate(inner)}


class Region(NamedTuple):
    """Some elements of a node. For a reduction, `rows` together cover the row of each."""

    node: int
    box: Box
    rows: tuple[Box, ...] = ()
    is_edge: bool = False  #: whether it is where an inner loop wraps around, and so is small


def regions(
    program: Program, places: Mapping[int, Place], node: int, *, is_output: bool = False
) -> list[Region]:
    """For computing a node that is stored, or for copying any node to the output."""
    operation, *parts = program.nodes[node]
    boxes = Box.over(program.sizes[node], 0)
    if isinstance(operation, Join) and operation.rows == 1:
        pieces = zip(operation.widths, operation.starts, strict=False)
        boxes = [box for width, start in pieces for box in Box.over(width, 0, start)]
    is_sum = isinstance(operation, Reduce) and not is_output
    rows = tuple(Box.over(operation.length, -1)) if is_sum else ()
    pending, done = [Region(node, box, rows) for box in boxes], []
    elements_read = program.sizes[node] * (operation.length if is_sum else 1)
    effort = min(_LEAST_EFFORT + 2 * elements_read, _MOST_EFFORT)
    while pending:
        region = pending.pop(0)
        box, row = region.box, None
        if effort < 0:
            done.append(region)
            continue
        try:
            for row in region.rows or [None]:
                inner = row.extents if row else ()
                last = [~(len(inner) - 1)] if inner else []
                wraps_in = last if inner or region.is_edge else [len(box.extents) - 1]
                domain = Domain(counters(box.extents, inner), refines=True, wraps_in=wraps_in)
                elements = Elements(program, places, domain)
                if row:
                    elements.element(parts[0], box.at * operation.length + row.at)
                else:
                    (elements.element if is_output else elements.computed)(node, box.at)
                effort -= len(elements.graph.nodes)
        except (Split, Factor) as wish:
            effort -= 5 + len(elements.graph.nodes)
            if row and wish.counter < 0:
                rows = (*[x for x in region.rows if x is not row], *row.refined(wish))
                pending.append(region._replace(rows=rows))
                continue
            for part in box.refined(wish):
                is_cut_off = isinstance(wish, Split) and len(part.extents) < len(box.extents)
                is_edge = region.is_edge or (is_cut_off and getattr(wish, "is_wrap", False))
                pending.append(region._replace(box=part, is_edge=is_edge))
        else:
            done.append(region)
    return done
