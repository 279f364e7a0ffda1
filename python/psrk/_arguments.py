"""Checks of what users pass: each says what was expected, what came, and what to try."""

import operator
import reprlib
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray


def describe(value: Any) -> str:
    """A short account of a value for an error message."""
    if isinstance(value, np.ndarray) and value.size > 6:
        return f"an array of shape {value.shape} and type {value.dtype}"
    return reprlib.repr(value)


def numbers(value: Any, label: str) -> NDArray[Any]:
    """`value` as an array of doubles or long doubles, real or complex. It may share memory."""
    if isinstance(value, np.ndarray) and hasattr(value, "mask") and np.any(value.mask):
        raise ValueError(f"{label} has masked entries; fill or drop them")
    try:
        array = np.asarray(value)
        if array.dtype.kind == "O":  # Fractions, huge integers, SymPy's and mpmath's numbers
            if any(item is None or isinstance(item, str | bytes) for item in array.flat):
                raise TypeError
            array = array.astype(complex)
            array = array if array.imag.any() else array.real
    except ValueError:
        raise ValueError(
            f"{label} must be numbers in rows of equal length, got {describe(value)}"
        ) from None
    except (TypeError, OverflowError):
        raise TypeError(f"{label} must be numbers, got {describe(value)}") from None
    if array.dtype.kind not in "biufc":
        raise TypeError(f"{label} must be numbers, got {describe(value)}")
    return array.astype(np.promote_types(array.dtype, np.float64), copy=False)


def finite_array(value: Any, label: str, ndim: int, shape: str) -> NDArray[Any]:
    """Finite numbers with `ndim` axes; `shape` says in words what they are."""
    array = numbers(value, label)
    if array.ndim != ndim:
        raise ValueError(f"{label} must be {shape}, got shape {array.shape}")
    if not np.isfinite(array).all():
        index = tuple(int(i) for i in np.argwhere(~np.isfinite(array))[0])
        where = f"{label}{list(index)}" if index else "it"
        raise ValueError(f"{label} must be finite, but {where} is {array[index]}")
    return array


def real_array(value: Any, label: str, ndim: int, shape: str, dtype: Any) -> NDArray[Any]:
    """A private, contiguous copy of finite real numbers."""
    array = finite_array(value, label, ndim, shape)
    if array.dtype.kind == "c":
        raise TypeError(f"{label} must be real, got {describe(value)}")
    return array.astype(dtype, order="C")


def real_number(value: Any, label: str, dtype: Any = np.float64) -> Any:
    """A finite real number: a float, or a long double if `dtype` says so."""
    if type(value) in (float, int) and dtype == np.float64 and abs(value) < 1e300:
        return float(value)
    if isinstance(value, bool | np.bool_):
        raise TypeError(f"{label} must be a number, got {value!r}")
    return scalar(real_array(value, label, 0, "a single number", dtype)[()])


def positive_number(value: Any, label: str, dtype: Any = np.float64, hint: str = "") -> Any:
    number = real_number(value, label, dtype)
    if number <= 0:
        raise ValueError(f"{label} must be positive, got {number}{hint}")
    return number


def scalar(number: Any) -> Any:
    """A NumPy double as Python's own float or complex; a long double as it is."""
    return number.item() if isinstance(number, np.float64 | np.complex128) else number


def whole_number(value: Any, label: str, least: int) -> int:
    """An integer from `least` up. A float that is whole, such as 1e6, counts."""
    if isinstance(value, float) and value.is_integer():
        value = int(value)
    if isinstance(value, bool) or not hasattr(value, "__index__"):
        raise TypeError(f"{label} must be a whole number, got {describe(value)}")
    number = operator.index(value)
    if number < least:
        raise ValueError(f"{label} must be at least {least}, got {number}")
    return number


def choice(value: Any, label: str, choices: Sequence[str]) -> str:
    if not isinstance(value, str) or value not in choices:
        listed = ", ".join(map(repr, choices))
        raise ValueError(f"{label} must be one of {listed}, got {describe(value)}")
    return value


def initial_state(y0: Any) -> NDArray[Any]:
    state = finite_array(y0, "y0", 1, "one-dimensional, such as [1.0] or y0.ravel()")
    if state.size == 0:
        raise ValueError("y0 is empty; it needs at least one component")
    return state


def time_span(t_span: Any, dtype: Any, *, may_be_endless: bool = False) -> tuple[Any, Any]:
    try:
        if isinstance(t_span, str | bytes | Mapping | set):
            raise TypeError
        start, end = t_span
    except (TypeError, ValueError) as error:
        raise type(error)(
            f"t_span must be a pair (start, end), got {describe(t_span)}; "
            "the times to keep go in t_eval"
        ) from None
    start = real_number(start, "t_span's start", dtype)
    if is_infinite(end):
        if not may_be_endless:
            raise ValueError("t_span's end must be finite, unless a terminal event ends the run")
        return start, scalar(np.dtype(dtype).type(end))
    return start, real_number(end, "t_span's end", dtype)


def is_infinite(value: Any) -> bool:
    return isinstance(value, float | np.floating) and bool(np.isinf(value))


def extra_arguments(args: Any) -> tuple[Any, ...]:
    if args is None:
        return ()
    if not isinstance(args, tuple | list | np.ndarray) or getattr(args, "ndim", 1) == 0:
        raise TypeError(f"args must be a tuple, got {describe(args)}; for one, write args=(value,)")
    return tuple(args)


_INSTEAD = {
    **dict.fromkeys(["rtol", "atol"], "its steps are fixed, so there is no tolerance"),
    "tol": "give rtol and atol, or nothing for an answer good to round-off",
    **dict.fromkeys(["min_step", "dt"], "give a fixed step as h=..., or none to have it chosen"),
    "drift": "only psrk.solve chooses a step; pass on the h and method of its result",
    "jac": "no method here needs a Jacobian, so leave it out",
    "vectorized": "leave it out; for many initial states use psrk.solve_ensemble",
}


def refuse_options(caller: str, options: Mapping[str, Any]) -> None:
    """Raise for keywords that `caller` does not take, with a hint for those of SciPy."""
    for name in options:
        hint = f": {_INSTEAD[name]}" if name in _INSTEAD else ""
        raise TypeError(f"{caller} takes no argument {name!r}{hint}")
