"""From a user's function to a program that has been checked against it."""

import threading
from collections.abc import Callable
from typing import Any

from numpy.typing import NDArray

from .check import check
from .errors import Untraceable
from .function import ProgramFunction, compile_lazily
from .trace import Call, Traced, fails_on_numbers, trace

__all__ = ["Traced", "Untraceable", "prepare"]

_MAX_REMEMBERED = 64
_checked: dict[Any, None] = {}
_lock = threading.Lock()


def prepare(
    function: Callable[..., Any],
    t_span: tuple[float, float],
    y0: NDArray[Any],
    args: tuple[Any, ...],
    member_args: NDArray[Any] | None = None,
    *,
    force: bool = False,
    filled: list[NDArray[Any]] | None = None,
) -> Traced:
    """Trace `function(t, y, *args, *member_args)`, or raise `Untraceable`.

    `y0` is one-dimensional, float64 or complex128. The values of `member_args` are the first
    parameters of the program. `force` lifts the limits on size. `filled` is shared by the
    functions of one run: it gains the arrays that this one fills, which later ones may not read.
    """
    call = Call(function, args, () if member_args is None else tuple(map(float, member_args)))
    if isinstance(function, ProgramFunction) and not args and function.accepts(y0):
        return function.traced(*call.member_args)
    try:
        result = trace(call, y0, force=force, filled=filled or ())
    except Untraceable as error:
        # An ordinary exception may be the tracer's own shortcoming, which deserves the warning.
        confirm = error.__cause__ is not None
        error.quiet = error.quiet or fails_on_numbers(call, float(t_span[0]), y0, confirm)
        raise
    # The same code that gave the same program did the same arithmetic, whatever the parameters.
    traced = result.traced
    key = (traced.program, traced.shape, result.codes, result.types, y0.dtype)
    if key not in _checked:
        check(call, result, t_span, y0, compile_lazily)
        with _lock:
            _checked[key] = None
            if len(_checked) > _MAX_REMEMBERED:
                del _checked[next(iter(_checked))]
    if filled is not None:
        filled += result.buffers
    return traced
