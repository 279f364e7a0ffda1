"""Stand-ins for the functions of NumPy, math and Python itself.

Only what is listed here, or known to be pure, can be called while tracing.
"""

import builtins
import cmath
import copy
import functools
import itertools
import math
import operator
import sys
from collections.abc import Callable
from functools import partial
from numbers import Number
from typing import Any

import numpy as np

from psrk._compile.errors import KEEP_PURE, USE_ELEMENTARY, USE_WHERE, Refusal
from psrk._compile.graph import ufuncs
from psrk._compile.graph.graph import balanced
from psrk._compile.graph.symbols import (
    VARYING,
    Bool,
    Complex,
    Real,
    Symbol,
    cast,
    is_complex,
    select,
)
from psrk._compile.trace.arrays import numpy_functions
from psrk._compile.trace.arrays.array import (
    Array,
    asarray,
    constant,
    each,
    elementwise,
    is_constant,
    on_constants,
    store,
    wrap,
)
from psrk._compile.trace.arrays.linear_algebra import reduce
from psrk._compile.trace.arrays.shaping import STRUCTURAL


class Ufunc:
    def __init__(self, ufunc: np.ufunc) -> None:
        self._ufunc, self._name = ufunc, ufunc.__name__
        self.nin, self.nout = ufunc.nin, ufunc.nout
        self._is_unary = self.nin == 1 and self._name in ufuncs.SUPPORTED

    def __call__(self, *args: Any, out: Any = None, where: Any = True, dtype: Any = None) -> Any:
        if self._is_unary and len(args) == 1 and type(args[0]) is Real and out is dtype is None:
            return ufuncs.apply(self._name, args[0])  # the common case, without the detours
        if len(args) == self.nin + 1:
            out, args = args[-1], args[:-1]
        if self._name in ("matmul", "vecdot"):
            result = numpy_functions.dispatch(self._ufunc, self._name, *args)
        else:
            result = elementwise(self._name, *args, ufunc=self._ufunc)
        if dtype is not None:
            result = STRUCTURAL["asarray"](result, dtype)[()]
        if out is None:
            return result
        return store(out, result if where is True else each(select, where, result, out))

    def reduce(self, array: Any, axis: Any = 0, **options: Any) -> Any:
        associative = ("add", "multiply", "minimum", "maximum", "logical_and", "logical_or")
        if is_constant(array) or self._name not in associative:
            return on_constants(self._ufunc.reduce, f"{self._name}.reduce", array, axis, **options)
        return reduce(self._name, array, axis, **options)

    def outer(self, a: Any, b: Any) -> Any:
        return self(asarray(a)[(..., *[None] * asarray(b).ndim)], b)

    def at(self, a: Array, indices: Any, b: Any) -> None:
        positions = np.arange(a.size).reshape(a.shape)[constant(indices, "it indexes with")]
        values = np.broadcast_to(asarray(b).cells, positions.shape)
        for position, value in zip(positions.flat, values.flat, strict=True):
            index = np.unravel_index(position, a.shape)
            a[index] = self(a[index], value)


class _NumberType(type):
    """The type of stand-ins for `float` and the like, which are both called and compared."""

    _original: type

    def __call__(cls, *args: Any) -> Any:
        args = tuple(map(_scalar, args))
        if is_constant(args):
            return cls._original(*constant(args))
        if len(args) == 2 and cls._original is complex:
            real, imag = args
            return real + 1j * imag if any(map(is_complex, args)) else Complex(real, imag)
        if isinstance(args[0], Symbol):
            return cast(args[0], np.dtype(cls._original))
        return STRUCTURAL["array"](args[0], cls._original)

    def __instancecheck__(cls, value: Any) -> bool:
        return _isinstance(value, cls._original)

    def __eq__(cls, other: object) -> bool:
        return bool(cls._original == constant(other))

    def __hash__(cls) -> int:
        return hash(cls._original)


def _number_type(original: type) -> type:
    # NumPy reads `dtype` when it is given the stand-in as a type.
    attributes = {"_original": original, "dtype": np.dtype(original)}
    return _NumberType(original.__name__, (), attributes)


def _scalar(x: Any) -> Any:
    return x.cells.item() if isinstance(x, Array) and x.size == 1 else x


def _ask_type(question: Callable[[Any], bool], value: Any) -> bool:
    """Answer a question about a type as it would be answered for whatever `value` stands for."""
    if isinstance(value, Array):
        return question(np.empty(0))
    if not isinstance(value, Symbol):
        return question(value)
    example = value.dtype.type(0)
    is_parameter = isinstance(value, Real) and value.graph.params_behind(value.node)  # maybe an int
    if is_parameter or question(example) != question(example.item()):
        value.refuse(f"it asks for the type of {VARYING}", "Treat all numbers alike")
    return question(example)


def _isinstance(value: Any, kinds: Any) -> bool:
    if isinstance(kinds, tuple):
        return any(_isinstance(value, kind) for kind in kinds)
    if isinstance(kinds, _NumberType):
        kinds = kinds._original
    return _ask_type(lambda x: isinstance(x, kinds), value)


def _type(value: Any) -> Any:
    if isinstance(value, Symbol):
        value.refuse(f"it asks for the type of {VARYING}", "Treat all numbers alike")
    kind = np.ndarray if isinstance(value, Array) else getattr(value, "_plain_type", type(value))
    return stand_in(kind) or kind


def _extreme(builtin: Callable[..., Any], *args: Any, **options: Any) -> Any:
    """Python's `min` or `max`, which keep the first value unless a later one beats it."""
    values = list(args[0] if len(args) == 1 else args)
    if options or is_constant(values):
        return builtin(values, **options)
    beats = operator.lt if builtin is min else operator.gt
    return functools.reduce(lambda a, b: select(beats(b, a), b, a), map(_scalar, values))


def _sum(terms: Any, /, start: Any = 0) -> Any:
    terms = list(terms)
    if is_constant(terms) or not all(type(x) in (Real, Bool, Complex) for x in terms):
        return sum(terms, start)
    total = balanced(operator.add, [x * 1.0 for x in terms])
    return total if type(start) is int and start == 0 else start + total


def _scalar_function(original: Any, symbolic: Callable[..., Any], *args: Any) -> Any:
    args = tuple(map(_scalar, args))
    if is_constant(args):
        return original(*constant(args))
    if any(isinstance(x, Array) for x in args):
        raise TypeError(f"math.{original.__name__} takes numbers, not arrays")
    return symbolic(*args)


def _length(*coordinates: Any) -> Any:
    if len(coordinates) == 2:
        return ufuncs.apply("hypot", *coordinates)
    return numpy_functions.SYMBOLIC["norm"](coordinates)


def _log(x: Any, *base: Any) -> Any:
    value = ufuncs.apply("log", x)
    return value / ufuncs.apply("log", *base) if base else value


def _errstate(**modes: Any) -> Any:
    if not set(modes.values()) <= {"ignore", "warn"}:
        raise Refusal("it turns floating-point errors into exceptions", USE_WHERE)
    return np.errstate(all="ignore")


def vectorize(pyfunc: Any, otypes: Any = None) -> Any:
    """`np.vectorize`, which takes the type of all results from the first unless it is told."""

    def vectorized(*args: Any) -> Any:
        cells = [asarray(x).cells for x in args]
        results = np.asarray(np.frompyfunc(pyfunc, len(args), 1)(*cells), dtype=object)
        dtype = otypes[0] if otypes else asarray(results.flat[0]).dtype
        return STRUCTURAL["array"](results.tolist(), dtype)

    return vectorized


class _Joiner:
    """`np.r_` or `np.c_`."""

    def __init__(self, original: Any, routine: str) -> None:
        self._original, self._routine = original, routine

    def __getitem__(self, key: Any) -> Any:
        parts = key if isinstance(key, tuple) else (key,)
        if any(isinstance(part, (str, slice)) for part in parts):
            return wrap(self._original[constant(key, "it joins a slice or a string to")])
        return numpy_functions.SYMBOLIC[self._routine]([*map(STRUCTURAL["atleast_1d"], parts)])


def _copy(value: Any) -> Any:
    if isinstance(value, Array):
        return value.copy()
    return value if isinstance(value, (Symbol, float, int, tuple)) else value.copy()


def _deep_copy(value: Any) -> Any:
    if type(value) in (list, tuple):
        return type(value)(map(_deep_copy, value))
    if not isinstance(value, (Array, Symbol, Number)):
        raise Refusal("it makes a deep copy of an object", "Copy the arrays that it changes")
    return value.copy() if isinstance(value, Array) else value


def _math_functions() -> dict[Any, Any]:
    symbolic: dict[Any, Any] = {}
    for name in dir(math):
        ufunc = ufuncs.NUMPY_NAMES.get(name, name)
        if ufunc in ufuncs.SUPPORTED and name != "remainder":  # IEEE's, which is not NumPy's
            symbolic[getattr(math, name)] = partial(ufuncs.apply, ufunc)
    for name in ("sqrt", "exp", "log", "sin", "cos", "tan", "sinh", "cosh", "tanh"):
        symbolic[getattr(cmath, name)] = lambda z, name=name: ufuncs.apply(name, z + 0j)
    symbolic[math.log], symbolic[math.hypot] = _log, _length
    symbolic[math.dist] = lambda p, q: _length(*map(operator.sub, p, q))
    symbolic[cmath.phase] = numpy_functions.SYMBOLIC["angle"]
    symbolic[cmath.rect] = lambda r, phi: r * ufuncs.apply("exp", Complex(np.float64(0), phi))
    functions = {f: partial(_scalar_function, f, g) for f, g in symbolic.items()}
    return functions | {math.dist: symbolic[math.dist], math.prod: math.prod}


_HARMLESS = (
    *(abs, all, any, callable, dict, divmod, enumerate, filter, frozenset, getattr, iter, len),
    *(list, map, next, object, pow, range, reversed, round, set, slice, sorted, str, tuple, zip),
    *(setattr, super, tuple.__new__, functools.reduce, partial),
    *(np.ndarray, np.s_, np.ndindex, np.finfo),
    *(np.dtype, np.generic, np.number, np.floating, np.integer, np.complexfloating, np.inexact),
    *(f for name, f in vars(operator).items() if name in operator.__all__),
    *(f for name, f in vars(itertools).items() if not name.startswith("_")),
    *(f for f in vars(builtins).values() if isinstance(f, type) and issubclass(f, Exception)),
)
_NUMBER_TYPES: tuple[Any, ...] = (bool, int, float, complex, *set(np.sctypeDict.values()))
_REPLACED: dict[Any, Any] = {
    **{f: f for f in _HARMLESS},
    **{t: _number_type(t) for t in _NUMBER_TYPES if np.dtype(t).kind in "biufc"},
    **_math_functions(),
    isinstance: _isinstance,
    hasattr: lambda value, name: _ask_type(lambda x: hasattr(x, name), value),
    type: _type,
    min: partial(_extreme, min),
    max: partial(_extreme, max),
    sum: _sum,
    copy.copy: _copy,
    copy.deepcopy: _deep_copy,
    np.ndenumerate: lambda a: zip(np.ndindex(asarray(a).shape), asarray(a).flat, strict=True),
    np.errstate: _errstate,
    np.vectorize: vectorize,
}
# By identity, since most objects that are looked up here cannot be hashed.
_STAND_INS = {id(original): replacement for original, replacement in _REPLACED.items()}
_STAND_INS[id(np.r_)] = _Joiner(np.r_, "concatenate")
_STAND_INS[id(np.c_)] = _Joiner(np.c_, "column_stack")

_PURE_MODULES = (
    *("numpy", "numpy.linalg", "numpy.fft", "math", "cmath"),
    *("scipy.special", "scipy.linalg", "scipy.fft", "scipy.constants"),
)
_IMPURE_PREFIXES = ("save", "load", "set", "get", "from", "genfrom", "show", "info", "test")


def known_stand_in(value: Any) -> Any:
    return _STAND_INS.get(id(value))


def stand_in(value: Any) -> Any:
    """What traced code gets in place of this library object, or None if there is nothing."""
    found = _STAND_INS.get(id(value))
    if found is None and (found := _pure_function(value)) is not None:
        _REPLACED[value] = found  # keeps it alive, so that its id is not reused
        _STAND_INS[id(value)] = found
    return found


def _pure_function(function: Any) -> Any:
    if isinstance(function, type) or not callable(function):
        return None
    name = str(getattr(function, "__name__", None))
    for module in _PURE_MODULES:
        if module not in sys.modules or vars(sys.modules[module]).get(name, 0) is not function:
            continue
        if isinstance(function, np.ufunc) and (module == "numpy" or name in ("erf", "erfc")):
            return Ufunc(function)
        if module == "numpy" and name in STRUCTURAL:
            return STRUCTURAL[name]
        if module in ("numpy", "numpy.linalg") and name in numpy_functions.SYMBOLIC:
            return partial(numpy_functions.dispatch, function, name)
        if module == "scipy.linalg" and name in ("norm", "inv", "det"):
            return partial(numpy_functions.dispatch, function, name)
        if not name.startswith(_IMPURE_PREFIXES):
            return partial(on_constants, function, f"{module}.{name}")
    return None


def refusal_for(value: Any) -> Refusal:
    """Why an object that has no stand-in cannot be used."""
    named = value if callable(value) and hasattr(value, "__name__") else type(value)
    owner = getattr(named, "__self__", None)
    module = getattr(named, "__module__", None) or type(owner).__module__
    name = f"{module}.{named.__name__}".removeprefix("builtins.")
    words = set(module.replace("_", "").split("."))
    if words & {"random", "secrets", "uuid"}:
        return Refusal(
            f"it draws random numbers ({name})", "Draw them beforehand and pass them in args"
        )
    if words & {"time", "datetime"}:
        return Refusal(f"it uses the clock ({name})", KEEP_PURE)
    if value is print or words & {"logging", "warnings", "io", "tqdm"}:
        return Refusal(f"it prints or writes ({name})", "Take that out, or pass progress=True")
    if hasattr(type(value), "__next__") or named.__name__ in ("deque", "Counter", "defaultdict"):
        return Refusal(f"it keeps state between calls (in a {name})", KEEP_PURE)
    return Refusal(f"it uses {name}, which cannot be followed", USE_ELEMENTARY)
