"""Calls a function with symbols, as often as it takes to get a program or a reason."""

import math
from collections.abc import Callable, Sequence
from traceback import walk_tb
from types import CodeType
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from psrk._compile.errors import KEEP_PURE, Place, Refusal, TooLarge, Untraceable, explain
from psrk._compile.graph.graph import Graph
from psrk._compile.graph.program import Program
from psrk._compile.graph.symbols import VARYING, Complex, Real, node_of
from psrk._compile.trace.arrays.array import Array, Stale, asarray, pack, wrap
from psrk._compile.trace.parameters import Parameters
from psrk._compile.trace.sandbox.proxies import Globals, refuse_change
from psrk._compile.trace.sandbox.sandbox import Sandbox

#: Beyond these, compiling takes many seconds and NumPy's overhead per call no longer dominates.
MAX_STATES = 1024
MAX_NODES = 25_000
MAX_CONSTANT_ELEMENTS = 100_000

#: After this many attempts that each fixed some parameters, all are fixed.
_MAX_ATTEMPTS = 12


class Traced(NamedTuple):
    """A function as a program, with the values of its parameters and the form of its result."""

    program: Program
    params: NDArray[np.float64]
    shape: tuple[int, ...]
    is_complex: bool
    is_boolean: bool = False  #: whether the function returned truth values

    @property
    def hands_back(self) -> bool:
        """Whether a result of NaN means that the function itself must be asked."""
        return self.program.hands_back


class Call(NamedTuple):
    """A function with the arguments that follow t and y."""

    function: Callable[..., Any]
    args: tuple[Any, ...]
    member_args: tuple[float, ...] = ()

    def __call__(self, t: Any, y: Any) -> Any:
        return self.function(t, y, *self.args, *self.member_args)


class Trace(NamedTuple):
    """A result, and how it came about."""

    traced: Traced
    #: The code that ran, outermost first.
    codes: tuple[CodeType, ...]
    #: The types of the numbers that became parameters.
    types: tuple[type, ...]
    #: While all of these hold, tracing with the same arguments would give the same result.
    guards: Sequence[Callable[[], bool]]
    #: The user's arrays that the function fills and returns.
    buffers: Sequence[NDArray[Any]]
    #: For each position in `args` whose number stayed a parameter, which parameter that is.
    slots: dict[int, int]

    def is_current(self) -> bool:
        """Whether nothing that the function read has changed."""
        try:
            return all(guard() for guard in self.guards)
        except Exception:  # such as a variable that has been deleted since
            return False


def trace(
    call: Call, y: NDArray[Any], *, force: bool = False, filled: Sequence[NDArray[Any]] = ()
) -> Trace:
    """Trace for states of the size and kind of `y`, or raise `Untraceable`.

    That has a `__cause__` if the trace ended in an ordinary exception instead of a refusal.
    `filled` are arrays that other functions write to during the run, and so are no constants.
    """
    fixed: set[int] | None = set()
    buffers: dict[int, Place | None] = {}
    attempts = 0
    while True:
        attempts += 1
        graph = Graph(math.inf if force else MAX_NODES)
        sandbox = Sandbox(math.inf if force else MAX_CONSTANT_ELEMENTS, buffers, filled)
        parameters = Parameters(graph, sandbox, fixed)
        try:
            if y.nbytes // y.real.itemsize > MAX_STATES and not force:
                raise TooLarge(f"the state has {y.size:,} components")
            with np.errstate(all="ignore"):
                return _attempt(call, y, graph, sandbox, parameters, buffers)
        except (Refusal, Exception) as error:
            refusal = error if isinstance(error, Refusal) else _refusal_for(error)
            place = refusal.place or _place_of(error) or definition(sandbox.codes)
            needed = {parameters.sources[j] for j in refusal.params}
            written = {id(a) for a, double in sandbox.arrays if double.cells is refusal.array}
            if written - buffers.keys():
                buffers.update(dict.fromkeys(written, place))
            elif fixed is not None and needed and None not in needed and attempts < _MAX_ATTEMPTS:
                fixed.update(source for source in needed if source is not None)
            elif isinstance(error, TooLarge) or fixed is None or not call.args:
                problem = refusal.problem
                if None in needed:
                    problem = problem.replace(VARYING, "a value from member_args")
                message = explain(problem, refusal.advice, place)
                cause = None if error is refusal else error
                raise Untraceable(message, quiet=isinstance(error, TooLarge)) from cause
            else:
                fixed = None


def _attempt(
    call: Call,
    y: NDArray[Any],
    graph: Graph,
    sandbox: Sandbox,
    parameters: Parameters,
    buffers: dict[int, Place | None],
) -> Trace:
    is_complex = y.dtype.kind == "c"
    n_states = y.size * (2 if is_complex else 1)
    time, nodes, _ = graph.inputs(n_states, 0)
    states: list[Any] = [Real(graph, node) for node in nodes]
    if is_complex:
        states = list(map(Complex, states[::2], states[1::2]))
    member_args = [parameters.new(value) for value in call.member_args]
    args = [parameters.lift(value) for value in call.args]
    state = Array(pack(states, y.shape), states[0].dtype if states else y.dtype)

    result = asarray(sandbox.adopt(call.function)(Real(graph, time), state, *args, *member_args))

    if not all(audit() for audit in sandbox.audits):
        refuse_change("an object that it changes")
    filled = [_check_buffer(sandbox, key, result, place) for key, place in buffers.items()]
    values = result.cells.ravel().tolist()
    if filled:
        values = [x.value if isinstance(x, Stale) else x for x in values]
    if result.dtype.kind == "c":
        values = [part for z in values for part in (z.real, z.imag)]
    outputs = [node_of(graph, x) for x in values]
    program = graph.finish(outputs, n_states, len(parameters.values))
    kind = result.dtype.kind
    traced = Traced(program, np.array(parameters.values), result.shape, kind == "c", kind == "b")
    slots = {i: graph.nodes[x.node][1] for i, x in enumerate(args) if isinstance(x, Real)}
    codes, types = tuple(sandbox.codes), tuple(parameters.types)
    return Trace(traced, codes, types, sandbox.guards, filled, slots)


def _check_buffer(sandbox: Sandbox, key: int, result: Array, place: Place | None) -> NDArray[Any]:
    """An array that outlives the call may be written only to be returned, and under one name."""
    [(original, double), *aliases] = sorted(
        (pair for pair in sandbox.arrays if np.may_share_memory(pair[0], _find(sandbox, key))),
        key=lambda pair: id(pair[0]) != key,
    )
    moved = any(
        isinstance(cell, Stale) and cell.position != position
        for position, cell in enumerate(double.cells.flat)
    )
    if aliases or moved or not np.may_share_memory(double.cells, result.cells):
        advice = f"Make that array inside the function. {KEEP_PURE}"
        raise Refusal("it keeps state between calls (in an array)", advice, place=place)
    return original


def _find(sandbox: Sandbox, key: int) -> NDArray[Any]:
    return next(original for original, _ in sandbox.arrays if id(original) == key)


def fails_on_numbers(call: Call, t: float, y: NDArray[Any], confirm: bool) -> bool:
    """Whether the function raises, or returns no numbers, when it is called plainly.

    It is tried on doubles, so that its counters and generators stay put. Only a failure is
    repeated on the function itself, and only if asked to `confirm`.
    """
    sandbox = Sandbox(MAX_CONSTANT_ELEMENTS, rehearsal=True)
    with np.errstate(all="ignore"):
        try:
            double = Call(sandbox.adopt(call.function), sandbox.adopt(call.args), call.member_args)
            if (result := double(t, wrap(y.copy()))) is not None:
                asarray(result)
                return False
        except Refusal:
            return False
        except Exception:
            pass
        if not confirm:
            return True
        try:
            return np.asarray(call(t, y.copy())).dtype.kind not in "biufc"
        except Exception:
            return True


def _refusal_for(error: Exception) -> Refusal:
    return Refusal(
        f"tracing it raised {type(error).__name__}: {error}".rstrip("."),
        "Write that line with arithmetic, indexing and NumPy's common functions",
    )


def _place_of(error: BaseException) -> Place | None:
    """The innermost line of traced code, preferring the user's own to an installed package's."""
    places = [
        (frame.f_code.co_filename, line)
        for frame, line in walk_tb(error.__traceback__)
        if isinstance(frame.f_globals, Globals)
    ]
    own = [place for place in places if _is_own(place[0])]
    return (own or places)[-1] if places else None


def _is_own(filename: str) -> bool:
    return "-packages" not in filename and not filename.startswith(_PACKAGE)


def definition(codes: Sequence[CodeType]) -> Place | None:
    """Where the traced function begins."""
    places = [(code.co_filename, code.co_firstlineno) for code in codes]
    return next((place for place in places if _is_own(place[0])), places[0] if places else None)


_PACKAGE = __file__.rpartition("_compile")[0]
