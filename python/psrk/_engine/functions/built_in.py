"""The functions of psrk's own systems."""

import operator
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from psrk._public import PickledCall


class _OfASystem:
    """Pickled as a part of the call that made its system."""

    origin: tuple[PickledCall, str | None] | None = None  #: that call, and the invariant's name

    def __reduce_ex__(self, protocol: Any) -> Any:
        if self.origin is None:  # it came from a pickle of the first release
            return super().__reduce_ex__(protocol)
        system, name = self.origin
        if name is None:
            return getattr, (system, "rhs")
        return operator.getitem, (PickledCall(getattr, system, "invariants"), name)


class BuiltIn(_OfASystem):
    """A formula `f(t, y)` of `dim` components that `psrk._core` also has as machine code."""

    def __init__(
        self,
        formula: Callable[..., Any],
        dim: int,
        kernel: str,
        params: tuple[float, ...] = (),
        *,
        shape: tuple[int, ...] = (),
        gains_from_lanes: bool = True,
    ) -> None:
        self.formula = formula
        self.dim = dim
        self.kernel = kernel
        self.params = params
        self.shape = shape  #: of the result
        self.gains_from_lanes = gains_from_lanes

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state)
        if "shape" not in state:
            self.shape = np.shape(self.formula(0.0, np.zeros(self.dim)))

    def __call__(self, t: Any, y: Any) -> Any:
        return self.formula(t, np.asarray(y))

    def __repr__(self) -> str:
        return f"<built-in function {self.kernel}(t, y)>"


class Batched(_OfASystem):
    """A function `g(t, y)` whose `formula(times, states)` serves many states in one call."""

    def __init__(self, formula: Callable[..., NDArray[Any]]) -> None:
        self.formula = formula

    def __call__(self, t: Any, y: Any) -> Any:
        return self.formula(np.array([t]), np.asarray(y)[None])[0]


def note_origin(system: Any, factory: Callable[..., Any], *args: Any) -> None:
    """Tell a system's functions that `factory(*args)` makes them again."""
    call = PickledCall(factory, *args)
    for name, function in {None: system.rhs, **system.invariants}.items():
        function.origin = call, name
