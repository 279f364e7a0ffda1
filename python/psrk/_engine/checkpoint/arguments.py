"""A function's `args` as JSON and arrays, without pickle."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

_DEEPEST = 16


class NotStoredError(Exception):
    """An argument was of a type that a checkpoint does not hold."""


def encode(value: Any, arrays: dict[str, NDArray[Any]], depth: int = 0) -> Any:
    """JSON for `value`. Its floats and arrays are added to `arrays`, and named in the JSON."""
    kind = type(value)
    if value is None or kind in (bool, int, str):
        return value
    is_array = kind in (float, complex, np.ndarray) or isinstance(value, np.generic)
    if is_array and np.asarray(value).dtype.kind in "biufc":
        name = f"arg{len(arrays)}"
        arrays[name] = np.array(value)
        form = "array" if kind is np.ndarray else "number" if kind in (float, complex) else "scalar"
        return {form: name}
    if depth < _DEEPEST and kind in (tuple, list):
        return {kind.__name__: [encode(item, arrays, depth + 1) for item in value]}
    if depth < _DEEPEST and kind is dict and all(type(key) is str for key in value):
        return {"dict": {key: encode(value[key], arrays, depth + 1) for key in sorted(value)}}
    return {"object": kind.__name__}


def decode(encoded: Any, arrays: dict[str, NDArray[Any]]) -> Any:
    if not isinstance(encoded, dict):
        return encoded
    ((form, content),) = encoded.items()
    if form == "array":
        return arrays[content]
    if form == "scalar":
        return arrays[content][()]
    if form == "number":
        return arrays[content].item()
    if form == "dict":
        return {key: decode(item, arrays) for key, item in content.items()}
    if form == "object":
        raise NotStoredError(content)
    items = [decode(item, arrays) for item in content]
    return tuple(items) if form == "tuple" else items
