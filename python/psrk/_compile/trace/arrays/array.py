"""The array that traced code sees in place of NumPy's."""

import math
import operator
from collections.abc import Callable, Iterator
from contextvars import ContextVar
from functools import partial
from typing import Any, NamedTuple, NoReturn

import numpy as np
from numpy.typing import NDArray

from psrk._compile.errors import (
    KEEP_PURE,
    USE_DOUBLES,
    USE_ELEMENTARY,
    USE_WHERE,
    Refusal,
    TooLarge,
)
from psrk._compile.graph.graph import Graph
from psrk._compile.graph.symbols import (
    VARYING,
    Bool,
    Complex,
    Either,
    Int,
    Real,
    Symbol,
    cast,
    fix_values,
    join,
    refuse_values,
)
from psrk._compile.graph.tables import HUGE
from psrk._compile.trace.arrays import linked_views

Cells = NDArray[Any]

#: Array methods by name; filled by the modules that define them.
METHODS: dict[str, Callable[..., Any]] = {}

#: In a trace for loops, an array of more elements than this is `Large`.
SMALL = 16


class Looping(NamedTuple):
    graph: Graph
    limit: int  #: an array of more elements than this is out of proportion to the state


#: Has a value while a function is traced for loops.
looping: ContextVar[Looping] = ContextVar("looping")


class Stale(Symbol):
    """What an earlier call left in a reused output array. It may stay there, but not be read."""

    __slots__ = ("position", "value")

    def __init__(self, position: int, value: Any) -> None:
        self.position, self.value = position, value

    def parts(self, *_: Any) -> NoReturn:
        raise Refusal("it reads what an earlier call left in an array", KEEP_PURE)

    __add__ = __radd__ = __sub__ = __rsub__ = __mul__ = __rmul__ = __neg__ = parts
    __truediv__ = __rtruediv__ = __pow__ = __rpow__ = __getattr__ = parts
    __eq__ = __ne__ = __lt__ = __le__ = __gt__ = __ge__ = parts


#: An element that differs between paths in a way that no selection describes.
UNKNOWN = Stale(-1, None)

SYMBOL_TYPES = frozenset({Real, Int, Either, Bool, Complex, Stale})
_FLAT_TYPES = SYMBOL_TYPES | {int, float, np.float64}


class Array:
    """An object array of symbols and NumPy scalars, with the type that it stands for.

    Constant arrays are held this way too: a symbol may be stored in one later, through any view.
    """

    __slots__ = ("cells", "dtype")
    __array_ufunc__ = None

    def __init__(self, cells: Cells, dtype: np.dtype[Any]) -> None:
        self.cells = cells
        self.dtype = dtype

    ndim = property(lambda self: self.cells.ndim)
    size = property(lambda self: self.cells.size)
    T = property(lambda self: Array(self.cells.T, self.dtype))

    @property
    def shape(self) -> tuple[int, ...]:
        return self.cells.shape

    @shape.setter
    def shape(self, shape: Any) -> None:
        cells = self.cells.reshape(constant(shape))
        if not (cells.flags.writeable and np.may_share_memory(cells, self.cells)):
            raise Refusal("it sets the shape of an array that outlives the call", "Use reshape")
        self.cells = cells

    @property
    def flat(self) -> "Array":
        cells = linked_views.linked(
            self.cells, np.ravel, operator.methodcaller("reshape", self.shape)
        )
        return _Flat(cells, self.dtype)

    @property
    def real(self) -> Any:
        return self.part("real") if self.dtype.kind == "c" else self

    @real.setter
    def real(self, value: Any) -> None:
        self.real[...] = value

    @property
    def imag(self) -> Any:
        if self.dtype.kind == "c":
            return self.part("imag")
        return wrap(np.broadcast_to(self.dtype.type(0), self.shape))

    @imag.setter
    def imag(self, value: Any) -> None:
        self.imag[...] = value

    def part(self, name: str) -> Any:
        if is_large(self) and type(self) is Stored:
            return METHODS["__whole__"](self).part(name)
        return self.parts()[..., int(name == "imag")]

    def parts(self) -> "Array":
        """A view of a complex array with a last axis for the real and imaginary parts."""

        def split(cells: Cells) -> Cells:
            return pack((x for z in cells.flat for x in (z.real, z.imag)), (*cells.shape, 2))

        cells = linked_views.linked(self.cells, split, partial(paired, self.dtype))
        return Array(cells, np.dtype(self.dtype.char.lower()))

    def _psrk_contents(self) -> list[Any]:
        """What a `Snapshot` must look into."""
        return [linked_views.storage(self.cells)]

    def __len__(self) -> int:
        return len(self.cells)

    def __iter__(self) -> Iterator[Any]:
        if self.cells.ndim == 1:
            return iter(self.cells)
        return (Array(row, self.dtype) for row in self.cells)

    def __getitem__(self, key: Any) -> Any:
        if type(key) is not int and is_large(key):
            return METHODS["__whole__"](self)[key]
        if type(key) is not int and (how := _how_it_varies(key)):
            return METHODS[f"__get{how}__"](self, key if type(key) is tuple else (key,))
        found = self.cells[key if type(key) is int else _index(key)]
        return Array(found, self.dtype) if type(found) is np.ndarray else found

    def __setitem__(self, key: Any, value: Any) -> None:
        cells = self.cells
        if not cells.flags.writeable:
            raise read_only(linked_views.storage(cells))
        if type(key) is not int and (how := _how_it_varies(key)):
            METHODS[f"__set{how}__"](self, key if type(key) is tuple else (key,), value)
            return
        if isinstance(value, (Symbol, float, int, np.number)):
            value = cast(value, self.dtype)
        else:
            value = converted(asarray(value), self.dtype).cells
            if value.size == 1:  # or the array itself would become an element
                value = value.item()
        cells[_index(key)] = value
        linked_views.changed(cells)
        for partner in linked_views.partners(cells):
            partner[...] = pack([UNKNOWN], (1,)).reshape(())
            linked_views.changed(partner)

    def __getattr__(self, name: str) -> Any:
        if name in METHODS:
            return partial(METHODS[name], self)
        if name.startswith("_") or not hasattr(np.ndarray, name):
            raise AttributeError(f"'numpy.ndarray' object has no attribute {name!r}")
        found = getattr(constant(self, f"it uses .{name} of"), name)
        if callable(found):
            return partial(on_constants, found, f".{name}")
        return wrap(found)

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> NDArray[Any]:
        return np.array(constant(self, "it hands a library"), dtype)

    def __bool__(self) -> bool:
        return bool(self.cells.item() if self.size == 1 else np.empty(self.shape))

    def __index__(self) -> int:
        return operator.index(np.empty(self.shape, int) if self.ndim else self.cells.item())

    def __contains__(self, value: Any) -> bool:
        return bool(METHODS["any"](self == value))

    def __matmul__(self, other: Any) -> Any:
        return NotImplemented if isinstance(other, StandIn) else METHODS["__matmul__"](self, other)

    def __rmatmul__(self, other: Any) -> Any:
        return METHODS["__matmul__"](other, self)

    __hash__ = None  # type: ignore[assignment]


class Large(Array):
    """An array that is one node of the graph. See `whole`."""

    __slots__ = ()

    def symbols(self) -> list[Symbol]:
        """Some symbol that it is made from, unless it is constant."""
        raise NotImplementedError

    def plain(self) -> NDArray[Any]:
        """The numbers of a constant one."""
        raise NotImplementedError


def is_large(value: Any) -> bool:
    """Whether this is, or holds, an array to be treated as a whole."""
    if looping.get(None) is None:
        return False
    if type(value) in (list, tuple):
        return any(map(is_large, value))
    return isinstance(value, Large) or (isinstance(value, Array) and value.size > SMALL)


def is_for_loops(*operands: Any) -> bool:
    """Whether these broadcast to an array that is to be treated as a whole."""
    if looping.get(None) is None:
        return False
    return math.prod(np.broadcast_shapes(*[asarray(x).shape for x in operands])) > SMALL


class _Flat(Array):
    """`a.flat`, whose slices are copies."""

    __slots__ = ()

    def __getitem__(self, key: Any) -> Any:
        found = super().__getitem__(key)
        return found.copy() if isinstance(found, Array) else found


def _how_it_varies(key: Any) -> str:
    """Whether a key holds a mask that is not known ("masked"), or else indices ("varying")."""
    how = ""
    for part in key if type(key) is tuple else (key,):
        if type(part) is slice:
            if type(part.start) is type(part.stop) is Int:
                how = "varying"
        elif not is_constant(part):
            if getattr(part, "dtype", float) == np.dtype(bool):
                return "masked"
            how = "varying"
    return how


class Stored(Array):
    """A large array of the user's. Its elements become cells only if they are computed with.

    `before_use` is told when the trace comes to depend on the "values", or needs so many "cells".
    """

    __slots__ = ("_before_use", "_cells", "_values", "source")

    def __init__(self, values: NDArray[Any], before_use: Callable[[str, Any], None]) -> None:
        self._values, self._before_use, self.dtype = values, before_use, values.dtype
        self._cells: Cells | None = None
        self.source: Any = None

    shape = property(lambda self: self._values.shape)
    ndim = property(lambda self: self._values.ndim)
    size = property(lambda self: self._values.size)
    T = property(lambda self: Stored(self._values.T, self._before_use))

    @property
    def cells(self) -> Cells:  # type: ignore[override]
        if self._cells is None:
            self._before_use("cells", self._values)
            self._cells = pack(self.plain().flat, self.shape)
            if self._values.flags.f_contiguous and self.ndim > 1:
                self._cells = np.asfortranarray(self._cells)
            self._cells.flags.writeable = False
        return self._cells

    def plain(self, *, in_place: bool = False) -> NDArray[Any]:
        """The array; `in_place` if it is for a table, which reads a huge one where it lies."""
        self._before_use("table" if in_place else "values", self._values)
        view = self._values.view()
        view.flags.writeable = False
        return view

    def _psrk_contents(self) -> list[Any]:
        return []

    def __len__(self) -> int:
        return len(self._values)

    def __getitem__(self, key: Any) -> Any:
        if _how_it_varies(key) or is_large(key):
            return super().__getitem__(key)
        key = _index(key)
        found = self._values[key]
        if type(found) is np.ndarray and np.may_share_memory(found, self._values):
            return Stored(found, self._before_use)
        return wrap(self.plain()[key])

    def __setitem__(self, key: Any, value: Any) -> None:
        raise read_only(linked_views.storage(self._values))


def _refuse_cells(what: str, _: Any) -> None:
    if what == "cells":
        raise TooLarge("it computes with over a million constants")


def read_only(storage: Any) -> Refusal:
    return Refusal(
        "it writes to an array that outlives the call, or to a read-only view",
        "Make a new array inside the function, for example with np.empty_like(y)",
        array=storage,
    )


def _index(key: Any) -> Any:
    if type(key) is slice:
        return key
    return constant(key, "it indexes with", USE_WHERE)


def pack(elements: Any, shape: tuple[int, ...]) -> Cells:
    """An object array that owns its memory and holds these elements as they are."""
    flat = np.fromiter(elements, object)
    return flat if len(shape) == 1 else flat.reshape(shape).copy()


def paired(dtype: np.dtype[Any], parts: Cells) -> Cells:
    """The complex numbers whose parts lie along the last axis."""
    numbers = map(partial(join, dtype), parts[..., 0].flat, parts[..., 1].flat)
    return pack(numbers, parts.shape[:-1])


def wrap(value: Any) -> Any:
    """What NumPy returned, as traced code sees it."""
    if type(value) is np.ndarray:
        if value.dtype.kind not in "biufc":
            raise Refusal(f"it makes an array of type {value.dtype}", USE_DOUBLES)
        if value.size > SMALL and looping.get(None) is not None:
            return METHODS["__holding__"](value)
        if value.size > HUGE:
            return Stored(value, _refuse_cells)
        cells = pack(value.flat, value.shape)
        if value.flags.f_contiguous and value.ndim > 1:  # decides whether reshaping copies
            cells = np.asfortranarray(cells)
        cells.flags.writeable = value.flags.writeable
        return Array(cells, value.dtype)
    if type(value) in (list, tuple):
        return type(value)(map(wrap, value))
    if isinstance(value, tuple):  # the named results of np.linalg
        return tuple.__new__(type(value), map(wrap, value))
    if value is None or isinstance(value, (int, float, complex, str, np.generic, np.dtype, Symbol)):
        return value
    return METHODS["__foreign__"](value)


def symbols_in(value: Any) -> list[Symbol]:
    if isinstance(value, Symbol):
        return [value]
    if isinstance(value, Large):
        return value.symbols()
    if isinstance(value, Array) and type(value) is not Stored:
        return [x for x in value.cells.flat if type(x) in SYMBOL_TYPES]
    if isinstance(value, (list, tuple)):
        return [symbol for item in value for symbol in symbols_in(item)]
    return []


def is_constant(value: Any) -> bool:
    if isinstance(value, Large):
        return not value.symbols()
    if isinstance(value, Array):
        return type(value) is Stored or SYMBOL_TYPES.isdisjoint(map(type, value.cells.flat))
    if isinstance(value, (list, tuple)):
        return all(map(is_constant, value))
    return not isinstance(value, Symbol)


def fix_parameters(value: Any) -> None:
    """Trace again with constants, if a value depends on nothing but numbers in `args`."""
    fix_values(symbols_in(value))


class StandIn:
    """A base for the doubles of library objects, which libraries get as they are."""

    def _psrk_original(self) -> Any:
        raise NotImplementedError


def constant(value: Any, action: str = "it needs", advice: str = USE_ELEMENTARY) -> Any:
    """`value` as NumPy takes it, or a refusal if it holds a symbol.

    The arrays are read-only, because a change to these copies would be lost.
    """
    if not is_constant(value):
        refuse_values(symbols_in(value), f"{action} {VARYING}", advice)
    if isinstance(value, (Stored, Large)):
        return value.plain()
    if isinstance(value, StandIn):
        return value._psrk_original()
    if isinstance(value, Array):
        array = value.cells.astype(value.dtype)
        array.flags.writeable = False
        return array
    if isinstance(value, (list, tuple)):
        return (list if isinstance(value, list) else tuple)(map(constant, value))
    return vars(value).get("_original", value) if isinstance(value, type) else value


def on_constants(function: Callable[..., Any], name: str, /, *args: Any, **kwargs: Any) -> Any:
    """Call a pure library function that cannot be traced, which is fine on constants."""

    def evaluate() -> Any:
        plain, values = constant((args, tuple(kwargs.values())), f"it calls {name} on")
        try:
            return wrap(function(*plain, **dict(zip(kwargs, values, strict=True))))
        except ValueError as error:
            if "read-only" not in str(error):
                raise
        raise Refusal(f"it changes an array with {name}", "Assign to the elements by index")

    result = evaluate()
    is_view = type(result) is Array and not result.cells.flags.writeable
    source = next((a for a in args if isinstance(a, Array)), None)
    if is_view and source is not None and not is_large(source):
        result.cells = linked_views.linked(source.cells, lambda _: evaluate().cells)
    return result


def _nested(value: Any) -> Any:
    if isinstance(value, Array):
        return value.cells if value.ndim else value.cells.item()
    return [_nested(item) for item in value] if isinstance(value, (list, tuple)) else value


def asarray(value: Any) -> Array:
    if isinstance(value, Array):
        return value
    if isinstance(value, Symbol):
        cells = np.empty((), object)
        cells[()] = value
        return from_cells(cells)
    if is_constant(value):
        array: Array = wrap(np.array(constant(value)))
        return array
    if is_large(value):
        stacked: Array = METHODS["__stack__"](value)
        return stacked
    if type(value) in (list, tuple) and _FLAT_TYPES.issuperset(map(type, value)):
        return from_cells(np.fromiter(value, object))  # np.array would probe each element
    return from_cells(np.array(_nested(value), dtype=object))


def from_cells(cells: Cells) -> Array:
    """The array of these elements, in the type that they have in common."""
    types = set(map(type, cells.flat))
    if len(types) == 1 and (kind := next(iter(types))) in (Real, Complex, Bool, Int):
        return Array(cells, kind.dtype)
    if not types.isdisjoint((list, np.ndarray)):
        raise ValueError("the elements of an array have different shapes")
    dtypes = [getattr(kind, "dtype", float) if kind in SYMBOL_TYPES else kind for kind in types]
    dtype = np.result_type(*dtypes) if dtypes else np.dtype(float)
    if dtype.kind not in "biufc":
        raise TypeError("expected numbers as the elements of an array")
    if dtype.char in "gG" and not types.isdisjoint(SYMBOL_TYPES):
        return Array(cells, np.dtype(float if dtype.char == "g" else complex))
    return Array(pack((cast(x, dtype) for x in cells.flat), cells.shape), dtype)


def converted(array: Array, dtype: np.dtype[Any]) -> Array:
    """`array` in this type: itself if it already is."""
    if array.dtype == dtype:
        return array
    if dtype.kind not in "biufc":
        raise Refusal(f"it makes an array of type {dtype}", USE_DOUBLES)
    if is_large(array):
        return METHODS["__convert__"](array, dtype)  # type: ignore[no-any-return]
    return Array(pack((cast(x, dtype) for x in array.cells.flat), array.shape), dtype)


def from_result(result: Any) -> Any:
    """The outcome of an operation on cells, which is a bare element if it has no axes."""
    return from_cells(result) if type(result) is np.ndarray else result


def each(function: Callable[..., Any], *operands: Any) -> Any:
    """Apply a function of numbers to every element, with broadcasting."""
    if is_for_loops(*operands):
        return METHODS["__each__"](function, *operands)
    cells = [asarray(x).cells for x in operands]
    return from_result(np.frompyfunc(function, len(cells), 1)(*cells))
