"""A right-hand side together with what is known about it."""

from collections.abc import Callable, Iterable, Mapping
from typing import Any

from numpy.typing import ArrayLike, NDArray

from psrk._arguments import describe, initial_state
from psrk._engine.functions.pointers import is_pointer
from psrk._public import public

Function = Callable[..., Any]


@public()
class System:
    """A right-hand side `rhs(t, y, *args)` with its invariants and the names of its components.

    `invariants` maps names to functions `g(t, y, *args)`, and `y0` is a typical start. A system
    can be called like its right-hand side, so other solvers take it too.
    """

    def __init__(
        self,
        rhs: Function,
        invariants: Mapping[str, Function] | None = None,
        *,
        names: Iterable[str] | None = None,
        y0: ArrayLike | None = None,
        name: str | None = None,
    ) -> None:
        self.rhs = checked_function(rhs, "the system")
        self.invariants = checked_invariants(invariants)
        self.names = None if names is None else _checked_names(names)
        self.name = name
        self._y0 = None if y0 is None else initial_state(y0).copy()
        if self._y0 is not None:
            self._check_dimension(self._y0.size)

    @property
    def y0(self) -> NDArray[Any] | None:
        """A fresh copy of the typical start, if there is one."""
        return None if self._y0 is None else self._y0.copy()

    def __call__(self, t: Any, y: Any, *args: Any) -> Any:
        return self.rhs(t, y, *args)

    def __repr__(self) -> str:
        parts = [] if self.names is None else [f"{len(self.names)} components"]
        parts.append(f"invariants {', '.join(self.invariants) or 'none'}")
        name = self.name or getattr(self.rhs, "__name__", type(self.rhs).__name__)
        return f"<System {name}: {'; '.join(parts)}>"

    def _check_dimension(self, dim: int) -> None:
        if self.names is not None and len(self.names) != dim:
            raise ValueError(
                f"the system has {len(self.names)} components, {describe(self.names)}, "
                f"but y0 has {dim}"
            )


def checked_function(function: Any, label: str) -> Function:
    if not (callable(function) or is_pointer(function)):
        symbolic = "sympy" in str(type(function)) or isinstance(function, list | tuple)
        hint = "; for SymPy expressions use psrk.systems.from_sympy" if symbolic else ""
        raise TypeError(f"{label} must be a function f(t, y), got {describe(function)}{hint}")
    return function  # type: ignore[no-any-return]


def checked_invariants(invariants: Any) -> dict[str, Function]:
    if invariants is None:
        return {}
    if not isinstance(invariants, Mapping) or not all(isinstance(key, str) for key in invariants):
        raise TypeError(
            "invariants must map names to functions, as in {'H': energy}, "
            f"got {describe(invariants)}"
        )
    return {name: checked_function(g, f"the invariant {name!r}") for name, g in invariants.items()}


def _checked_names(names: Any) -> tuple[str, ...]:
    listed = tuple(names) if isinstance(names, Iterable) and not isinstance(names, str) else None
    if listed is None or not all(isinstance(name, str) for name in listed):
        raise TypeError(f"names must be strings, one for each component, got {describe(names)}")
    if len(set(listed)) != len(listed):
        raise ValueError(f"names must all differ, got {describe(listed)}")
    return listed
