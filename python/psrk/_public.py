"""Pickles name what they hold by its public path, so that the private layout is free to change."""

from collections.abc import Callable
from typing import Any, TypeVar

Named = TypeVar("Named")


def public(module: str = "psrk") -> Callable[[Named], Named]:
    """Say that a class or function lives in the public `module`."""

    def place(value: Named) -> Named:
        value.__module__ = module
        return value

    return place


class PickledCall:
    """Stands in a pickle for the result of `function(*args)`."""

    def __init__(self, function: Callable[..., Any], *args: Any) -> None:
        self._call = function, args

    def __reduce__(self) -> tuple[Any, ...]:
        return self._call
