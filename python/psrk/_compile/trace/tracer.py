"""Calls a function with symbols, as often as it takes to get a program or a reason."""

import math
from collections.abc import Callable, Sequence
from types import CodeType
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from psrk._compile.errors import (
    KEEP_PURE,
    Place,
    Refusal,
    Retrace,
    TooLarge,
    Untraceable,
    raised,
)
from psrk._compile.graph.graph import Graph
from psrk._compile.graph.program import Program, descendants
from psrk._compile.graph.symbols import VARYING, Complex, Real, node_of
from psrk._compile.graph.tables import HUGE, tables_in
from psrk._compile.trace.arrays.array import (
    UNKNOWN,
    Array,
    Stale,
    Stored,
    asarray,
    pack,
    wrap,
)
from psrk._compile.trace.arrays.linked_views import storage
from psrk._compile.trace.blame import describe, place_of, refusal_for
from psrk._compile.trace.control.paths import Paths, Plan
from psrk._compile.trace.parameters import Parameters
from psrk._compile.trace.sandbox.proxies import refuse_change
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
    #: Why and where the first path that is left to Python is, if there is one.
    detour: str | None = None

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
    token = raised.set([])
    try:
        with np.errstate(all="ignore"):
            return _trace(call, y, force, filled)
    finally:
        raised.reset(token)


def _trace(call: Call, y: NDArray[Any], force: bool, filled: Sequence[NDArray[Any]]) -> Trace:
    fixed: set[int] | None = set()
    buffers: dict[int, tuple[NDArray[Any], Place | None]] = {}
    plan, attempts = Plan(), 0
    while True:
        graph = Graph(math.inf if force else MAX_NODES)
        paths = Paths(graph, plan)
        sandbox = Sandbox(paths, math.inf if force else MAX_CONSTANT_ELEMENTS, buffers, filled)
        parameters = Parameters(graph, sandbox, fixed)
        try:
            if y.nbytes // y.real.itemsize > MAX_STATES and not force:
                raise TooLarge(f"the state has {y.size:,} components")
            return _attempt(call, y, graph, sandbox, parameters, buffers)
        except Retrace:
            continue
        except (Refusal, Exception) as error:
            attempts += 1
            refusal = refusal_for(error)
            place = place_of(error, refusal, sandbox.codes)
            needed = {parameters.sources[j] for j in refusal.params}
            written = {
                id(a): (a, place) for a, x in sandbox.arrays if _storage(a, x) is refusal.array
            }
            if written.keys() - buffers.keys():
                buffers.update(written)
            elif fixed is not None and needed and None not in needed and attempts < _MAX_ATTEMPTS:
                fixed.update(source for source in needed if source is not None)
            elif plan.took_a_risk and not plan.is_cautious and not isinstance(error, TooLarge):
                plan.is_cautious = True
            elif isinstance(error, TooLarge) or fixed is None or not call.args:
                message = describe(error, refusal, sandbox.codes)
                if None in needed:
                    message = message.replace(VARYING, "a value from member_args")
                cause = None if error is refusal else error
                raise Untraceable(message, quiet=isinstance(error, TooLarge)) from cause
            else:
                fixed, plan.is_cautious = None, False


def _storage(original: NDArray[Any], double: Array) -> Any:
    return storage(original) if type(double) is Stored else double.cells


def _attempt(
    call: Call,
    y: NDArray[Any],
    graph: Graph,
    sandbox: Sandbox,
    parameters: Parameters,
    buffers: dict[int, tuple[NDArray[Any], Place | None]],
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

    for original, _ in buffers.values():  # so that every branch knows them from its start
        if not any(original is other for other, _ in sandbox.arrays):
            sandbox.adopt(original)
    paths, function = sandbox.paths, sandbox.adopt(call.function)
    graph.signs_zeros = paths.plan.signs_zeros

    def run(*arguments: Any) -> tuple[str, tuple[Any, ...]]:
        """The shape and the elements of the result, which is all that the paths must share."""
        if (value := function(*arguments)) is None:
            raise ValueError("it returns None")
        result = asarray(value)
        for key, (_, place) in buffers.items():
            _check_buffer(sandbox, key, result, place)
        shapes[repr(result.shape)] = result.shape
        kinds.add(result.dtype.kind)
        return repr(result.shape), tuple(result.cells.ravel().tolist())

    shapes: dict[str, tuple[int, ...]] = {}
    kinds: set[str] = set()
    shape, values = paths.call(run, Real(graph, time), state, *args, *member_args)

    if not all(audit() for audit in sandbox.audits):
        refuse_change("an object that it changes")
    if buffers:
        if any(x is UNKNOWN for x in values):
            raise _kept_in_an_array(next(place for _, place in buffers.values()))
        values = [x.value if isinstance(x, Stale) else x for x in values]
    if "c" in kinds:
        values = [part for z in values for part in (z.real, z.imag)]
    outputs = [node_of(graph, x) for x in values]
    if paths.left_unset:  # Python will say which variable it is
        for output in descendants(graph.nodes, [graph.const(math.nan)]).intersection(outputs):
            graph.doubt(graph.apply("ne", output, output))
    program = graph.finish(outputs, n_states, len(parameters.values))
    _review(program, sandbox)
    params = np.array(parameters.values)
    traced = Traced(program, params, shapes[shape], "c" in kinds, kinds == {"b"})
    filled = [original for original, _ in buffers.values()]
    slots = {i: graph.nodes[x.node][1] for i, x in enumerate(args) if isinstance(x, Real)}
    codes, types = tuple(sandbox.codes), tuple(parameters.types)
    detour = next((describe(x, refusal_for(x), codes) for x in paths.detours), None)
    return Trace(traced, codes, types, sandbox.guards, filled, slots, detour)


def _review(program: Program, sandbox: Sandbox) -> None:
    """Act on what only the whole program shows."""
    paths, operations = sandbox.paths, {node[0] for node in program.nodes}
    if "carried" in operations:
        raise Refusal(f"it loops on {VARYING} in a way that cannot be followed", KEEP_PURE)
    # These tell the two zeros apart, as every branch cut of a complex function does.
    if paths.graph.lost_signs and not paths.plan.signs_zeros and operations & {"atan2", "copysign"}:
        paths.plan.signs_zeros = True
        raise Retrace
    for table in tables_in(program):
        is_live = any(np.may_share_memory(table.array, array) for array in sandbox.huge)
        if table.array.size > HUGE and not is_live:
            sandbox.guards.append(lambda: False)  # nothing watches what it was made from


def _check_buffer(sandbox: Sandbox, key: int, result: Array, place: Place | None) -> None:
    """An array that outlives the call may be written only to be returned, and under one name."""
    [(_, double), *aliases] = sorted(
        (pair for pair in sandbox.arrays if np.may_share_memory(pair[0], _find(sandbox, key))),
        key=lambda pair: id(pair[0]) != key,
    )
    moved = any(
        isinstance(cell, Stale) and cell.position != position
        for position, cell in enumerate(double.cells.flat)
    )
    if aliases or moved or not np.may_share_memory(double.cells, result.cells):
        raise _kept_in_an_array(place)


def _kept_in_an_array(place: Place | None) -> Refusal:
    advice = f"Make that array inside the function. {KEEP_PURE}"
    return Refusal("it keeps state between calls (in an array)", advice, place=place)


def _find(sandbox: Sandbox, key: int) -> NDArray[Any]:
    return next(original for original, _ in sandbox.arrays if id(original) == key)


def fails_on_numbers(call: Call, t: float, y: NDArray[Any], confirm: bool) -> bool:
    """Whether the function raises, or returns no numbers, when it is called plainly.

    It is tried on doubles, so that its counters and generators stay put. Only a failure is
    repeated on the function itself, and only if asked to `confirm`.
    """
    sandbox = Sandbox(Paths(Graph(), Plan()), MAX_CONSTANT_ELEMENTS, rehearsal=True)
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
