"""The pieces that all loops over arrays are made of."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from functools import partial

from psrk._compile.graph.program import Node, Program
from psrk._compile.llvm.accesses import Accesses, shuffled
from psrk._compile.llvm.ir import Function, Value
from psrk._compile.llvm.operations import evaluate
from psrk._compile.llvm.segments import SEGMENTED_FROM
from psrk._compile.nests.elements import BUNDLE, TOTAL
from psrk._compile.nests.index import Counter
from psrk._compile.nests.plan import Body

Counters = Mapping[Counter, Value]
#: From where and up to where a loop runs.
Span = tuple[Value | int, Value | int]


def vector_width(f: Function, extent: int) -> int:
    return min(f.module.processor.width, 1 << (extent.bit_length() - 1))


@contextmanager
def vectors(f: Function, span: Span, extent: int, width: int, skew: int = 0) -> Iterator[Value]:
    """A loop by whole vectors, which start `skew` early so as to lie within cache lines.

    The first and the last are moved to fit, and so do some elements again.
    """
    start, stop = (x if isinstance(x, Value) else f.constant(x, "i64") for x in span)
    zero, last = f.constant(0, "i64"), f.constant(extent - width, "i64")
    if skew:
        start = f.binary("sub", start, skew)
        stop = f.select(f.compare("eq", stop, extent), stop, f.binary("sub", stop, skew))
    with f.repeat(start, stop, width) as index:
        index = f.select(f.compare("sgt", index, zero), index, zero) if skew else index
        overruns = (extent + skew) % width
        yield f.select(f.compare("slt", index, last), index, last) if overruns else index


class Turns:
    """Writes a body's prelude at once, and then any number of its turns.

    The `outer` counters are all but the innermost one.
    """

    def __init__(
        self, f: Function, body: Body, outer: Counters, along: Counter | None = None, width: int = 1
    ) -> None:
        self._f, self._body, self._along = f, body, along
        accesses = Accesses(f, outer, along, width, body.reads["param"])
        fixed = [accesses.read(access) for access in body.reads["param"]]
        self._given = {"param": fixed, "hoisted": self._run(body.prelude, lambda x: fixed[x[1]])}
        self._rows = accesses.rows(
            body.reads["state"] + (body.bundles.reads if body.bundles else [])
        )

    def turn(
        self, counters: Counters, width: int, totals: Sequence[Value] = ()
    ) -> tuple[Accesses, list[Value]]:
        reads = self._body.reads["state"]
        accesses = Accesses(self._f, counters, self._along, width, reads, self._rows)
        known: dict[object, Sequence[Value]] = {
            TOTAL: totals,
            BUNDLE: self._bundles(accesses, width),
        }

        def read(leaf: Node) -> Value:
            if leaf[0] != "state":
                return self._given[leaf[0]][leaf[1]]
            memory, at = access = reads[leaf[1]]
            return known[memory][at.constant] if memory in known else accesses.read(access)

        return accesses, [self._f.broadcast(x, width) for x in self._run(self._body.turn, read)]

    def _bundles(self, accesses: Accesses, width: int) -> list[Value]:
        if not (bundles := self._body.bundles):
            return []

        def read(start: int, leaf: Node) -> Value:
            if leaf[0] != "state":
                return self._given[leaf[0]][leaf[1]]
            return self._f.load(accesses.address(bundles.reads[leaf[1]]), start, width)

        size = bundles.size
        vectors = [self._run(bundles.program, partial(read, k * width)) for k in range(size)]
        return [
            shuffled(parts, range(k, size * width, size))
            for parts in zip(*vectors, strict=True)
            for k in range(size)
        ]

    def _run(self, program: Program, read: Callable[[Node], Value]) -> list[Value]:
        found: dict[int, Value] = {}
        is_long = len(program.nodes) > SEGMENTED_FROM
        evaluate(self._f, program, read, found.__setitem__, segmented=is_long)
        return [found[i] for i in range(len(found))]
