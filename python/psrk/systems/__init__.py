"""The systems of Stepanov's paper, with native right-hand sides, and systems from SymPy."""

from typing import TYPE_CHECKING, Any

from psrk.systems._pendulum import pendulum
from psrk.systems._rigid_body import RigidBody, rigid_body
from psrk.systems._toda import toda

if TYPE_CHECKING:
    from psrk.systems._symbolic import from_sympy

__all__ = ["RigidBody", "from_sympy", "pendulum", "rigid_body", "toda"]


def __getattr__(name: str) -> Any:
    if name == "from_sympy":  # loaded on first use, with the tracer
        from psrk.systems._symbolic import from_sympy

        return from_sympy
    raise AttributeError(f"module 'psrk.systems' has no attribute {name!r}")
