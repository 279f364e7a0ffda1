"""NumPy's array functions and methods, on arrays that may hold symbols."""

import math
import operator
from functools import partial
from typing import Any

import numpy as np

from psrk._compile.errors import USE_ELEMENTARY, USE_WHERE, Refusal
from psrk._compile.graph.symbols import SCALAR_METHODS, Symbol, identity, select
from psrk._compile.trace.arrays.array import (
    METHODS,
    Array,
    asarray,
    constant,
    converted,
    each,
    fix_parameters,
    from_result,
    is_constant,
    is_large,
    on_constants,
    wrap,
)
from psrk._compile.trace.arrays.elementwise import elementwise
from psrk._compile.trace.arrays.indexing import LOOKING_UP
from psrk._compile.trace.arrays.linear_algebra import ALGEBRA, numeric, reduce
from psrk._compile.trace.arrays.masks import decided
from psrk._compile.trace.arrays.shaping import ASSEMBLING, STRUCTURAL, Routine


def _on_cells(function: Routine, n_arrays: int) -> Routine:
    """A function that NumPy itself computes on object arrays, with Python's operators."""

    def routine(*args: Any, **kwargs: Any) -> Any:
        cells = [numeric(a).cells for a in args[:n_arrays]]
        options = {k: asarray(v).cells if isinstance(v, Array) else v for k, v in kwargs.items()}
        result = function(*cells, *constant(args[n_arrays:]), **options)
        return (
            tuple(map(from_result, result))
            if isinstance(result, (list, tuple))
            else from_result(result)
        )

    return routine


def _where(condition: Any, *choices: Any) -> Any:
    if not choices:
        return wrap(np.nonzero(decided(condition)))
    a, b = map(asarray, choices)
    chosen = asarray(each(select, condition, a, b))
    dtype = np.result_type(a.dtype, b.dtype)
    return converted(chosen, np.result_type(chosen.dtype, dtype))


def _select(condlist: Any, choicelist: Any, default: Any = 0) -> Any:
    for condition, choice in reversed(list(zip(condlist, choicelist, strict=True))):
        default = _where(condition, choice, default)
    return default


def _clip(a: Any, a_min: Any = None, a_max: Any = None, *, min: Any = None, max: Any = None) -> Any:
    for name, bound in (("maximum", a_min), ("maximum", min), ("minimum", a_max), ("minimum", max)):
        if bound is not None:
            a = elementwise(name, a, bound)
    return a


def _polyval(p: Any, x: Any) -> Any:
    value, *rest = numeric(p)
    for coefficient in rest:
        value = value * asarray(x) + coefficient
    return value if rest else STRUCTURAL["full_like"](x, value, float)


def _round(a: Any, decimals: int = 0) -> Any:
    scale = 10.0 ** abs(constant(decimals))
    scale_up, scale_down = ("multiply", "divide")[:: 1 if decimals >= 0 else -1]
    return elementwise(scale_down, elementwise("rint", elementwise(scale_up, a, scale)), scale)


def _piece(function: Routine, x: Array) -> Any:
    """NumPy passes only the chosen elements, which is the same if they do not affect each other."""
    flat = x.flatten()
    together = STRUCTURAL["full_like"](flat, function(flat.copy()))
    apart = [STRUCTURAL["full_like"](one, function(one.copy()))[0] for one in flat[:, None]]
    if [*map(identity, together)] != [*map(identity, apart)]:
        raise Refusal("it gives piecewise a function that mixes elements", USE_WHERE)
    return together.reshape(x.shape)


def _piecewise(x: Any, condlist: Any, funclist: Any) -> Any:
    x = asarray(x)
    if isinstance(condlist, Symbol) or (isinstance(condlist, Array) and condlist.shape == x.shape):
        condlist = [condlist]
    values = [_piece(piece, x) if callable(piece) else piece for piece in funclist]
    result = STRUCTURAL["zeros_like"](x)
    if len(values) > len(condlist):
        result[...] = values.pop()
    for condition, value in zip(condlist, values, strict=True):
        result[...] = _where(condition, value, result)
    return result


def _bincount(x: Any, weights: Any, minlength: int = 0) -> Any:
    bins = constant(x, "it indexes with")
    totals = STRUCTURAL["zeros"](len(np.bincount(bins, minlength=minlength)))
    for index, weight in zip(bins, weights, strict=True):
        totals[index] += weight
    return totals


def _gradient(f: Any, spacing: Any = 1.0) -> Any:
    f = numeric(f)
    if f.ndim != 1 or asarray(spacing).ndim:
        return on_constants(np.gradient, "gradient, on a grid of this kind,", f, spacing)
    pieces = (f[1:2] - f[:1], (f[2:] - f[:-2]) / 2, f[-1:] - f[-2:-1])
    return ASSEMBLING["concatenate"](pieces) / spacing


def _nan_to_num(x: Any, *, nan: Any = 0.0, posinf: Any = None, neginf: Any = None) -> Any:
    x, largest = numeric(x), np.finfo(float).max
    result = _where(x != x, nan, x)
    result = _where(x >= np.inf, largest if posinf is None else posinf, result)
    return _where(x <= -np.inf, -largest if neginf is None else neginf, result)[()]


def _sinc(x: Any) -> Any:
    angle = elementwise("multiply", np.pi, asarray(x))
    # Near zero the quotient is accurate, but its derivatives are not.
    terms = [(-1) ** k / math.factorial(2 * k + 1) for k in range(5, -1, -1)]
    return _where(
        abs(angle) < 0.1, _polyval(terms, angle * angle), elementwise("sin", angle) / angle
    )[()]


def _ignoring_nan(name: str, neutral: float, a: Any, *args: Any, **options: Any) -> Any:
    a = numeric(a)
    return reduce(name, _where(a != a, neutral, a), *args, **options)


def _isclose(a: Any, b: Any, rtol: Any = 1e-5, atol: Any = 1e-8) -> Any:
    a, b = numeric(a), numeric(b)
    return (abs(a - b) <= atol + rtol * abs(b)) & elementwise("isfinite", b) | (a == b)


def _linspace(start: Any, stop: Any, num: Any = 50, endpoint: bool = True) -> Any:
    fix_parameters((start, stop))
    intervals = max(operator.index(num) - bool(endpoint), 1)
    points = [start + i * ((stop - start) / intervals) for i in range(num)]
    return asarray([*points[:-1], stop * 1.0] if endpoint and num > 1 else points)


def _apply_along_axis(function: Routine, axis: int, array: Any, *args: Any) -> Any:
    array = STRUCTURAL["moveaxis"](array, axis, -1)
    found = asarray([function(row, *args) for row in array.reshape(-1, array.shape[-1])])
    found, start = found.reshape(array.shape[:-1] + found.shape[1:]), axis % array.ndim
    inner = range(array.ndim - 1, found.ndim)
    return STRUCTURAL["moveaxis"](found, [*inner], [*range(start, start + len(inner))])


_REDUCTIONS = {
    **{"sum": "add", "prod": "multiply", "all": "logical_and", "any": "logical_or"},
    **{"max": "maximum", "amax": "maximum", "min": "minimum", "amin": "minimum"},
}

#: Routines for symbolic arguments. NumPy's own are used on constants.
SYMBOLIC: dict[str, Routine] = {
    **ASSEMBLING,
    **ALGEBRA,
    **LOOKING_UP,
    "nansum": partial(_ignoring_nan, "add", 0.0),
    "nanprod": partial(_ignoring_nan, "multiply", 1.0),
    "nanmin": partial(reduce, "fmin"),
    "nanmax": partial(reduce, "fmax"),
    "nonzero": _where,
    "flatnonzero": lambda a: _where(asarray(a).ravel())[0],
    "isclose": _isclose,
    "allclose": lambda *args, **options: reduce("logical_and", _isclose(*args, **options)),
    "array_equal": lambda a, b: (
        asarray(a).shape == asarray(b).shape and reduce("logical_and", asarray(a) == asarray(b))
    ),
    "linspace": _linspace,
    "fix": partial(elementwise, "trunc"),
    **{name: partial(reduce, ufunc) for name, ufunc in _REDUCTIONS.items()},
    **{name: _on_cells(getattr(np, name), 1) for name in ("cumsum", "cumprod", "diff", "trace")},
    **{name: _on_cells(getattr(np, name), 1) for name in ("triu", "tril", "ediff1d")},
    "gradient": _gradient,
    "trapezoid": lambda *args, **kwargs: _on_cells(np.trapezoid, 1)(*args, **kwargs),  # NumPy 2
    "convolve": _on_cells(np.convolve, 2),
    "matrix_power": _on_cells(np.linalg.matrix_power, 1),
    "piecewise": _piecewise,
    "bincount": _bincount,
    **{name: _on_cells(getattr(np, name), 2) for name in ("outer", "inner", "tensordot", "kron")},
    "where": _where,
    "select": _select,
    "clip": _clip,
    "polyval": _polyval,
    "sinc": _sinc,
    "nan_to_num": _nan_to_num,
    "count_nonzero": lambda a, axis=None: reduce("add", elementwise("not_equal", a, 0), axis),
    "angle": lambda z: elementwise("arctan2", STRUCTURAL["imag"](z), STRUCTURAL["real"](z)),
    **dict.fromkeys(("round", "around"), _round),
}

#: On truth values NumPy computes these with "or" or "exclusive or", and not by counting.
_LOGICAL_ON_BOOLEANS = frozenset(
    {"matmul", "dot", "vdot", "vecdot", "inner", "tensordot", "einsum", "convolve", "diff"}
)
_MAKING_MATRICES = ("outer", "diag", "triu", "tril", "meshgrid")


def _is_square_too_large(args: tuple[Any, ...]) -> bool:
    """Whether a matrix of constants made from these is better left to the compiled code."""
    first = asarray(args[0])
    return bool(METHODS["__lazy__"]([first[:, None], first] if first.ndim == 1 else [first]))


def _are_boolean(args: tuple[Any, ...]) -> bool:
    return {a.dtype.kind for a in args if isinstance(a, (Array, Symbol))} == {"b"}


def dispatch(function: Routine, name: str, /, *args: Any, **kwargs: Any) -> Any:
    """Call the NumPy routine `function`, whose name is a key of `SYMBOLIC`."""
    if "out" in kwargs and (out := kwargs.pop("out")) is not None:
        out[...] = dispatch(function, name, *args, **kwargs)
        return out
    if name == "dot" and len(args) == 3:
        return dispatch(function, name, *args[:2], out=args[2])
    is_lazy = name in _MAKING_MATRICES and is_large(args) and _is_square_too_large(args)
    if is_constant((args, tuple(kwargs.values()))) and not is_lazy:
        return on_constants(function, name, *args, **kwargs)
    if name in _LOGICAL_ON_BOOLEANS and _are_boolean(args):
        raise Refusal(f"it takes {name} of truth values", "Multiply them by 1.0 first")
    try:
        return SYMBOLIC[name](*args, **kwargs)
    except TypeError as error:
        if error.__traceback__ and error.__traceback__.tb_next:  # the arguments did fit
            raise
    options = ", ".join(kwargs) or "positional options"
    raise Refusal(f"it calls {name} with {options}, which cannot be followed", USE_ELEMENTARY)


def _conjugate(a: Any) -> Any:
    """The method, which unlike the function returns a real array itself."""
    return a if a.dtype.kind != "c" else elementwise("conjugate", a)


_COMPUTING_METHODS = (
    "sum",
    "prod",
    "max",
    "min",
    "all",
    "any",
    "mean",
    "dot",
    "clip",
    "round",
    "var",
    "std",
)
METHODS.update(
    **{
        name: partial(dispatch, getattr(np, name), name)
        for name in (
            *_COMPUTING_METHODS,
            "cumsum",
            "cumprod",
            "trace",
            "argmin",
            "argmax",
            "searchsorted",
            "nonzero",
        )
    },
    **dict.fromkeys(("conj", "conjugate"), _conjugate),
    __matmul__=partial(dispatch, np.matmul, "matmul"),
)
SCALAR_METHODS.update(METHODS, copy=operator.pos)
STRUCTURAL["apply_along_axis"] = _apply_along_axis
