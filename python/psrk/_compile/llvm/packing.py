"""Vector instructions for one trajectory: like operations of a lattice or a swarm, side by side.

Nodes whose expression trees have the same shape cannot depend on each other, so they can share
an instruction. Each operation is still the one that the scalar code does, with the same bits.
"""

from collections.abc import Iterable, Mapping, Sequence

from psrk._compile.graph.measures import instructions, latency, paired_angles
from psrk._compile.graph.operations import row
from psrk._compile.graph.program import LEAVES, Program, operands
from psrk._compile.llvm.ir import Function, Value, literal
from psrk._compile.llvm.operations import Operations
from psrk._compile.llvm.segments import SEGMENTED_FROM, Segments

Pack = tuple[int, ...]

_ARRAY_LEAVES = ("state", "param", "hoisted")
#: Packing must promise this fraction of the scalar cost, since shuffles also add latency.
_WORTHWHILE = 0.7


def _chunks(items: Sequence[int], width: int) -> list[Pack]:
    return [tuple(items[start : start + width]) for start in range(0, len(items), width)]


def _cost(operation: str) -> float:
    return latency(operation) / 2 if operation in ("div", "sqrt") else instructions(operation)


class Packing:
    """An order of the program's operations in packs of up to `width`; a pack of one is scalar."""

    def __init__(self, program: Program, width: int) -> None:
        self.program, self.width = program, width
        shapes: dict[tuple[object, ...], int] = {}
        shape_of: list[int] = []
        groups: dict[int, list[int]] = {}
        for index, node in enumerate(program.nodes):
            key = (node[0], *[shape_of[operand] for operand in operands(node)])
            shape_of.append(shapes.setdefault(key, len(shapes)))
            if node[0] not in LEAVES:
                groups.setdefault(shape_of[-1], []).append(index)
        # A shape first appears after the shapes of its operands, so this order is a valid one.
        self.packs: list[Pack] = []
        for group in groups.values():
            operation = program.nodes[group[0]][0]
            fewest = 2 if _cost(operation) > 2 else min(3, width)
            is_vector = type(operation) is str and row(operation).code != "library"
            together = len(group) >= fewest and is_vector
            self.packs += _chunks(group, width if together else 1)
        #: The vector and the lane that hold a node. A vector is a pack or a run of an array.
        self.places: dict[int, tuple[object, int]] = {
            index: (number, lane)
            for number, pack in enumerate(self.packs)
            if len(pack) > 1
            for lane, index in enumerate(pack)
        }
        for index, node in enumerate(program.nodes):
            if node[0] in _ARRAY_LEAVES:
                self.places[index] = ((node[0], node[1] // width), node[1] % width)

    def operand_packs(self, pack: Pack) -> Iterable[Pack]:
        return zip(*[self.program.nodes[index][1:] for index in pack], strict=True)

    def size(self) -> int:
        """About how many instructions the packs take, without the shuffles."""
        return sum(instructions(self.program.nodes[pack[0]][0]) for pack in self.packs)

    def is_worthwhile(self) -> bool:
        nodes, outputs = self.program.nodes, self.program.outputs
        gathered = set(_chunks(outputs, self.width))
        extracted: set[int] = set()
        for pack in self.packs:
            if len(pack) > 1:
                gathered.update(self.operand_packs(pack))
            else:
                extracted.update(i for i in nodes[pack[0]][1:] if nodes[i][0] not in LEAVES)
        packed = sum(_cost(nodes[pack[0]][0]) for pack in self.packs)
        # Shuffles have one port where arithmetic has two.
        packed += 2 * (sum(map(self._shuffles, gathered)) + len(extracted & self.places.keys()))
        return packed < _WORTHWHILE * (sum(_cost(node[0]) for node in nodes) + len(outputs))

    def _shuffles(self, pack: Pack) -> int:
        variables = [index for index in pack if self.program.nodes[index][0] != "const"]
        places = [self.places.get(index, (("scalar", index), -1)) for index in variables]
        sources = len({vector for vector, _ in places})
        if sources == 1:
            return int(any(lane != position for position, (_, lane) in enumerate(places)))
        return max(sources - 1, 0)


class PackedWriter:
    """Emits a `Packing`. `arrays` gives the pointer and the length for each kind of leaf."""

    def __init__(
        self,
        function: Function,
        packing: Packing,
        time: Value,
        arrays: Mapping[str, tuple[str, int]],
    ) -> None:
        self._function, self._packing, self._time, self._arrays = function, packing, time, arrays
        self._nodes = packing.program.nodes
        is_long = 3 * len(packing.packs) > SEGMENTED_FROM  # a pack comes with about two shuffles
        self._segments = Segments(function, enabled=is_long)
        self._vectors: dict[object, Value] = {}
        self._scalars: dict[int, Value] = {}
        self._gathered: dict[Pack, Value] = {}

    def write(self, out: str) -> None:
        f, packing = self._function, self._packing
        operations, paired = Operations(f), paired_angles(packing.program)
        for number, pack in enumerate(packing.packs):
            self._segments.cut_if_long()
            operation, first = self._nodes[pack[0]][:2]
            values = [self._gather(operand) for operand in packing.operand_packs(pack)]
            result = operations.apply(operation, values, paired=first in paired)
            if len(pack) > 1:
                self._vectors[number] = result
                if len(pack) < packing.width:
                    f.pin(result)  # or LLVM drops the padding, and spare lanes work on garbage
            else:
                self._scalars[pack[0]] = result
        for number, pack in enumerate(_chunks(packing.program.outputs, packing.width)):
            self._segments.cut_if_long()
            value = self._gather(pack)
            if len(pack) < value.width:
                value = f.shuffle(value, value, range(len(pack)))
            f.store(value, out, number * packing.width)

    def _scalar(self, index: int) -> Value:
        if index not in self._scalars:
            f, node = self._function, self._nodes[index]
            if node[0] == "const":
                value = f.constant(float.fromhex(node[1]))
            elif node[0] == "time":
                value = self._time
            elif node[0] in _ARRAY_LEAVES:
                value = f.load(self._arrays[node[0]][0], node[1], 1)
            else:
                source, lane = self._packing.places[index]
                value = f.extract(self._vector(source), lane)
            self._scalars[index] = value
        return self._segments.recall(self._scalars[index])

    def _vector(self, source: object) -> Value:
        if source not in self._vectors:
            assert isinstance(source, tuple)
            f, width = self._function, self._packing.width
            (pointer, length), start = self._arrays[source[0]], source[1] * width
            # Loads match the stores that came before, which lets the processor forward them.
            run = f.load(pointer, start, min(width, length - start))
            if 1 < run.width < width:
                run = f.shuffle(run, run, [min(lane, run.width - 1) for lane in range(width)])
            self._vectors[source] = f.broadcast(run, width)
        return self._segments.recall(self._vectors[source])

    def _gather(self, pack: Pack) -> Value:
        if len(pack) == 1:
            return self._scalar(pack[0])
        if pack not in self._gathered:
            # Spare lanes repeat real work, so they cannot stray into slow subnormal arithmetic.
            width = self._packing.width
            self._gathered[pack] = self._assemble(pack + pack[-1:] * (width - len(pack)))
        return self._segments.recall(self._gathered[pack])

    def _assemble(self, pack: Pack) -> Value:
        f, width = self._function, len(pack)
        if len(set(pack)) == 1:
            return f.broadcast(self._scalar(pack[0]), width)
        constants = ["double poison"] * width
        moves: dict[object, dict[int, int]] = {}
        loose = []
        for position, index in enumerate(pack):
            if self._nodes[index][0] == "const":
                constants[position] = f"double {literal(float.fromhex(self._nodes[index][1]))}"
            elif index in self._packing.places:
                source, lane = self._packing.places[index]
                moves.setdefault(source, {})[position] = lane
            else:
                loose.append(position)
        result = Value(f, f"<{', '.join(constants)}>", width)
        for source, lanes in moves.items():
            mask = [width + lanes[i] if i in lanes else i for i in range(width)]
            result = f.shuffle(result, self._vector(source), mask)
        for position in loose:
            result = f.insert(result, self._scalar(pack[position]), position)
        return result
