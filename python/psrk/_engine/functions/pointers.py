"""Functions that the user has compiled already: numba.cfunc, ctypes and scipy.LowLevelCallable."""

import ctypes
import re
from typing import Any

SIGNATURE = "void f(double t, const double *y, double *out, void *user_data)"

_DOUBLES = ctypes.POINTER(ctypes.c_double)
_LOW_LEVEL_SIGNATURE = re.compile(r"void\(double,double\*,double\*,(void|double)\*\)")


def is_pointer(function: Any) -> bool:
    return (
        isinstance(function, ctypes._CFuncPtr)  # type: ignore[attr-defined]
        or _is_low_level_callable(function)
        or _is_numba_cfunc(function)
    )


def locate(function: Any, label: str) -> tuple[int, int | None]:
    """The function's address, and that of the user data bound to it, after a check of its type."""
    if _is_low_level_callable(function):
        if not _LOW_LEVEL_SIGNATURE.fullmatch(re.sub(r"\bconst\b|\s", "", function.signature)):
            raise _wrong_signature(label, function.signature)
        capsule = ctypes.py_object(tuple.__getitem__(function, 0))
        address = _capsule_api("GetPointer", ctypes.c_char_p)(capsule, function.signature.encode())
        return address, _capsule_api("GetContext")(capsule)
    if _is_numba_cfunc(function):
        function = function.ctypes
    _check_ctypes(function, label)
    address = ctypes.cast(function, ctypes.c_void_p).value
    if not address:
        raise ValueError(f"{label} is a null pointer")
    return address, None


def _is_low_level_callable(function: Any) -> bool:
    return isinstance(function, tuple) and type(function).__name__ == "LowLevelCallable"


def _is_numba_cfunc(function: Any) -> bool:
    return type(function).__name__ == "CFunc" and type(function).__module__.startswith("numba")


def _capsule_api(name: str, *argtypes: Any) -> Any:
    # A prototype of our own: the attributes of ctypes.pythonapi are shared with other libraries.
    prototype = ctypes.PYFUNCTYPE(ctypes.c_void_p, ctypes.py_object, *argtypes)
    return prototype((f"PyCapsule_{name}", ctypes.pythonapi))


def _check_ctypes(function: Any, label: str) -> None:
    argtypes, restype = function.argtypes, function.restype
    if argtypes is None:  # a symbol of a library, whose type nobody has declared
        return
    pointers = (_DOUBLES, ctypes.c_void_p)
    undeclared_result = restype is ctypes.c_int and hasattr(function, "__name__")
    if not (
        (restype is None or undeclared_result)
        and len(argtypes) == 4
        and argtypes[0] is ctypes.c_double
        and all(kind in pointers or getattr(kind, "_dtype_", "") == "d" for kind in argtypes[1:])
    ):
        listed = ", ".join(kind.__name__ for kind in argtypes)
        raise _wrong_signature(label, f"{getattr(restype, '__name__', 'void')} ({listed})")


def _wrong_signature(label: str, found: str) -> TypeError:
    return TypeError(f"{label} is compiled, so its signature must be {SIGNATURE}; got {found}")
