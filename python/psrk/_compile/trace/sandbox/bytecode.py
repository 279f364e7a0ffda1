"""The statements that cannot be seen by running a function, found in its bytecode."""

import dis
from functools import lru_cache
from itertools import pairwise
from types import CodeType

from psrk._compile.errors import KEEP_PURE, USE_WHERE


@lru_cache(maxsize=256)
def find_obstacle(code: CodeType) -> tuple[str, str, int] | None:
    """The problem, the advice and the line, if `code` assigns outside itself or has a `try`.

    A handler that is idle while tracing may still catch, say, a domain error late in a run.
    """
    return _scan(code, frozenset(code.co_freevars))


def _scan(code: CodeType, outside: frozenset[str]) -> tuple[str, str, int] | None:
    if _SUSPECTS.intersection(code.co_code[::2]):
        starts = dict(dis.findlinestarts(code))
        line, handler_pending = code.co_firstlineno, False
        for this, following in pairwise(dis.get_instructions(code)):
            line = starts.get(this.offset) or line
            name = this.opname
            if name in _GLOBAL or (name in _NONLOCAL and this.argval in outside):
                return f"it keeps state between calls (in {this.argval})", KEEP_PURE, line
            if handler_pending or name == "SETUP_FINALLY":  # the latter is Python 3.10's
                return "it handles exceptions, which compiled code does not raise", USE_WHERE, line
            handler_pending = name == "PUSH_EXC_INFO" and following.opname != "WITH_EXCEPT_START"
    for inner in code.co_consts:
        if isinstance(inner, CodeType) and (found := _scan(inner, outside & {*inner.co_freevars})):
            return found
    return None


_GLOBAL = ("STORE_GLOBAL", "DELETE_GLOBAL")
_NONLOCAL = ("STORE_DEREF", "DELETE_DEREF")
_SUSPECTS = frozenset(
    dis.opmap.get(name) for name in (*_GLOBAL, *_NONLOCAL, "SETUP_FINALLY", "PUSH_EXC_INFO")
)
