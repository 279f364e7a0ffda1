"""The forms that a function takes on its way to the C++ loop, which reads them by attribute."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray


class BuiltIn:
    """A formula `f(t, y)` of `dim` components that `psrk._core` also has as machine code."""

    def __init__(
        self,
        formula: Callable[..., Any],
        dim: int,
        kernel: str,
        params: tuple[float, ...] = (),
        *,
        gains_from_lanes: bool = True,
    ) -> None:
        self.formula = formula
        self.dim = dim
        self.kernel = kernel
        self.params = params
        self.gains_from_lanes = gains_from_lanes

    def __call__(self, t: Any, y: Any) -> Any:
        return self.formula(t, np.asarray(y))

    def __repr__(self) -> str:
        return f"<built-in function {self.kernel}(t, y)>"


class Batched:
    """A function `g(t, y)` whose `formula(times, states)` serves many states in one call."""

    def __init__(self, formula: Callable[..., NDArray[Any]]) -> None:
        self.formula = formula

    def __call__(self, t: Any, y: Any) -> Any:
        return self.formula(np.array([t]), np.asarray(y)[None])[0]


class Compiled(NamedTuple):
    """Machine code: `void f(double t, const double *y, double *out, void *params)`."""

    address: int
    outputs: int
    params: NDArray[np.float64]
    member_offset: int = 0  #: where in `params` a member's arguments go
    user_data: int | None = None  #: an address to pass in place of `params`
    owner: Any = None  #: keeps the code alive


class Interpreted(NamedTuple):
    """A Python function, called with `args` and then a member's arguments."""

    function: Callable[..., Any]
    outputs: int
    args: tuple[Any, ...]
    state_dtype: np.dtype[Any]
    result_dtype: np.dtype[Any]
    coerce: Callable[[Any], NDArray[Any]]  #: makes any result a flat array, or says why not
    batched: bool = False


class WholeStep(NamedTuple):
    """Machine code for all stages at once, which shares the params of the right-hand side."""

    address: int
    coefficients: NDArray[np.float64]  #: the loop multiplies them by h
    least_params: int = 0  #: room for scratch memory
    owner: Any = None


class EventRule(NamedTuple):
    direction: int
    terminal: int  #: the occurrence that ends the run, or 0


class Code(NamedTuple):
    """All that an engine executes. It is valid in this process only."""

    size: int  #: real numbers in one member's state
    lanes: int
    member_args: int
    rhs: Compiled | Interpreted
    step: WholeStep | None
    tableau: tuple[NDArray[Any], NDArray[Any], NDArray[Any]]
    invariants: list[Compiled | Interpreted]
    events: list[Compiled | Interpreted]
    event_rules: tuple[EventRule, ...]
