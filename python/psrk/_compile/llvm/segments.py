"""Long functions in pieces, because LLVM's time grows as the square of a block's length."""

from psrk._compile.llvm.ir import Function, Value

_SEGMENT_LINES = 400
#: Below this many instructions a function compiles quickly enough in one piece.
SEGMENTED_FROM = 1500


class Segments:
    """Cuts straight-line code into blocks that hand values to each other through the stack."""

    def __init__(self, function: Function, *, enabled: bool) -> None:
        self._function, self._enabled = function, enabled
        self._start = 0
        self._slots: dict[str, str] = {}
        self._recalled: dict[str, Value] = {}

    def cut_if_long(self) -> None:
        f = self._function
        if self._enabled and f.position - self._start > _SEGMENT_LINES:
            f.end_block()
            self._start, self._recalled = f.position, {}

    def recall(self, value: Value) -> Value:
        """The value, for use in the current segment."""
        if value.position is None or value.position >= self._start:
            return value
        f, name = self._function, value.name
        if name not in self._slots:
            self._slots[name] = f.allocate(value.width)
            f.store_at_definition(value, self._slots[name])
        if name not in self._recalled:
            self._recalled[name] = f.load(self._slots[name], 0, value.width)
        return self._recalled[name]
