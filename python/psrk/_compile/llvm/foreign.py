"""Calls of SciPy's compiled special functions, lane by lane, and of its BLAS."""

import ctypes
from collections.abc import Sequence
from contextlib import nullcontext

from psrk._compile.graph.special import Special, entries
from psrk._compile.llvm.ir import Function, Value


def blas_address(name: str) -> int:
    from scipy.linalg import cython_blas

    capsule, api = cython_blas.__pyx_capi__[name], ctypes.pythonapi
    label = ctypes.PYFUNCTYPE(ctypes.c_char_p, ctypes.py_object)(("PyCapsule_GetName", api))
    pointer = ctypes.PYFUNCTYPE(ctypes.c_void_p, ctypes.py_object, ctypes.c_char_p)
    return int(pointer(("PyCapsule_GetPointer", api))(capsule, label(capsule)))


def call_special(f: Function, special: Special, operands: Sequence[Value]) -> list[Value]:
    """All the results of the function."""
    entry, width = entries(special.name)[special.kinds], max(x.width for x in operands)
    inputs = [f.allocate(width) for _ in operands]
    outputs = [f.allocate(width) for _ in range(max(entry.n_pointers, 1))]
    for operand, array in zip(operands, inputs, strict=True):
        f.store(f.broadcast(operand, width), array, 0)
    function = f"inttoptr (i64 {entry.address} to ptr)"
    with f.loop(width, 1) if width > 1 else nullcontext(0) as lane:
        arguments = []
        for kind, array in zip(special.kinds, inputs, strict=True):
            x = f.load(array, lane, 1)
            if kind == "l":  # on a path not taken the order may be anything, even NaN
                x = f.select(f.compare("olt", abs(x), 2.0**31), x, 0.0)
                x = f.assign(f"fptosi {x.typed} to i64", 1, "i64")
            arguments.append(x.typed)
        if entry.n_pointers:
            arguments += [f"ptr {f.element(array, lane)}" for array in outputs]
            f.emit(f"call void {function}({', '.join(arguments)})")
        else:
            # Cython adds a flag for dispatch, and for some functions a pointer to options.
            text = f"call double {function}({', '.join(arguments)}, i32 0, ptr null)"
            f.store(f.assign(text, 1), outputs[0], lane)
    return [f.load(array, 0, width) for array in outputs]
