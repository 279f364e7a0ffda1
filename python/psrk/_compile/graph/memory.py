"""Recent results about programs, without keeping many large tables alive."""

import functools
import threading
from collections.abc import Callable, Hashable
from typing import Generic, TypeVar

from psrk._compile.graph.program import Program
from psrk._compile.graph.tables import Table, tables_in

CACHE_SIZE = 128
_MOST_TABLE_BYTES = 2**25

Kept = TypeVar("Kept")


class Memory(Generic[Kept]):
    """Forgets the oldest entries beyond `most`, or if their tables take much room."""

    def __init__(self, most: int) -> None:
        self._most = most
        self._entries: dict[Hashable, tuple[Kept, set[Table]]] = {}
        self._lock = threading.Lock()

    def get(self, key: Hashable) -> Kept | None:
        entry = self._entries.get(key)
        return None if entry is None else entry[0]

    def keep(self, key: Hashable, value: Kept, program: Program) -> Kept:
        """Remember a value that refers to the tables of `program`."""
        tables = tables_in(program)
        with self._lock:
            self._entries[key] = value, tables
            if len(self._entries) > self._most:
                del self._entries[next(iter(self._entries))]
            if tables:
                self._forget_tables_but(tables)
        return value

    def _forget_tables_but(self, in_use: set[Table]) -> None:
        counted, room = set(in_use), _MOST_TABLE_BYTES
        for key, (_, tables) in reversed(list(self._entries.items())):
            needed = sum(table.array.nbytes for table in tables - counted)
            if needed > room:
                del self._entries[key]
            else:
                counted, room = counted | tables, room - needed


def remembered(function: Callable[..., Kept]) -> Callable[..., Kept]:
    """Cache a function whose first argument is a program."""
    memory: Memory[Kept] = Memory(CACHE_SIZE)

    @functools.wraps(function)
    def cached(program: Program, *args: Hashable) -> Kept:
        found = memory.get((program, *args))
        if found is None:
            found = memory.keep((program, *args), function(program, *args), program)
        return found

    return cached
