"""NumPy's array functions and methods, on arrays that may hold symbols."""

import operator
from functools import partial
from typing import Any

import numpy as np

from .algebra import ALGEBRA, numeric, reduce
from .arrays import (
    METHODS,
    Array,
    asarray,
    constant,
    converted,
    each,
    elementwise,
    from_result,
    is_constant,
    on_constants,
)
from .scalars import SCALAR_METHODS, select
from .structure import ASSEMBLING, STRUCTURAL, Routine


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
        return on_constants(np.where, "where with one argument", condition)
    a, b = map(asarray, choices)
    chosen = asarray(each(select, condition, a, b))
    return converted(chosen, np.result_type(chosen.dtype, a.dtype, b.dtype))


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


def _piecewise(x: Any, condlist: Any, funclist: Any) -> Any:
    values = [piece(asarray(x)) if callable(piece) else piece for piece in funclist]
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


def _sinc(x: Any) -> Any:
    angle = elementwise("multiply", np.pi, asarray(x))
    return _where(angle == 0, 1.0, elementwise("sin", angle) / angle)[()]


_REDUCTIONS = {
    **{"sum": "add", "prod": "multiply", "all": "logical_and", "any": "logical_or"},
    **{"max": "maximum", "amax": "maximum", "min": "minimum", "amin": "minimum"},
}

#: Routines for symbolic arguments. NumPy's own are used on constants.
SYMBOLIC: dict[str, Routine] = {
    **ASSEMBLING,
    **ALGEBRA,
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
    "angle": lambda z: elementwise("arctan2", STRUCTURAL["imag"](z), STRUCTURAL["real"](z)),
    **dict.fromkeys(("round", "around"), _round),
}


def dispatch(function: Routine, name: str, /, *args: Any, **kwargs: Any) -> Any:
    """Call the NumPy routine `function`, whose name is a key of `SYMBOLIC`."""
    if "out" in kwargs and (out := kwargs.pop("out")) is not None:
        out[...] = dispatch(function, name, *args, **kwargs)
        return out
    if is_constant((args, tuple(kwargs.values()))):
        return on_constants(function, name, *args, **kwargs)
    return SYMBOLIC[name](*args, **kwargs)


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
        for name in (*_COMPUTING_METHODS, "cumsum", "cumprod", "trace")
    },
    **dict.fromkeys(("conj", "conjugate"), partial(elementwise, "conjugate")),
    __matmul__=partial(dispatch, np.matmul, "matmul"),
)
SCALAR_METHODS.update(METHODS, copy=operator.pos)
