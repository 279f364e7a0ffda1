"""How far one step of a method is from being symplectic."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from psrk import _arguments, _methods
from psrk._api.stepper import Stepper
from psrk._api.stepping import DEFAULT_METHOD
from psrk._api.variational import Tracer
from psrk._engine.problem import as_system
from psrk._methods import Tableau


def symplectic_defect(
    system: Callable[..., Any],
    y0: ArrayLike,
    *,
    h: ArrayLike,
    method: str | Tableau = DEFAULT_METHOD,
    t0: Any = 0,
    args: Sequence[Any] | None = (),
    form: ArrayLike | None = None,
) -> Any:
    """The Frobenius norm of MᵀJM - J, where M is the Jacobian of one step from `y0`.

    For a Hamiltonian system and a method of pseudo-symplectic order q it falls as h^(q+1). M comes
    from the variational equations in long double, so on x86-64 the floor is near 1e-19.

    Parameters
    ----------
    h
        The size of the step, or an array of sizes; the result has the same shape.
    form
        The constant antisymmetric matrix J. By default it is the canonical one: for a state (q, p),
        or with the real and imaginary parts of each complex component as a pair.
    """
    state = _arguments.initial_state(y0)
    sizes = _arguments.real_array(h, "h", _arguments.numbers(h, "h").ndim, "numbers", np.longdouble)
    if not sizes.all():
        raise ValueError(f"h must not be zero, got {_arguments.describe(h)}")
    t0 = _arguments.real_number(t0, "t0", np.longdouble)
    tableau = _methods.method(method)
    span = (t0 + sizes.min(initial=0), t0 + sizes.max(initial=0))
    tracer = Tracer("symplectic_defect", span, state, _arguments.extra_arguments(args))
    linear = tracer.slope(as_system(system))
    size = linear.reals.size
    structure = _canonical_form(linear.y0) if form is None else _checked_form(form, size)
    equations = linear.equations(size)
    start = np.concatenate([linear.reals, np.eye(size, dtype=np.longdouble).ravel()])

    # A Runge-Kutta step of the variational equations is exactly the derivative of the step.
    defects = np.empty(sizes.shape)
    for index, step in np.ndenumerate(sizes):
        end = Stepper(equations, start, h=step, t0=t0, method=tableau).step().y
        jacobian = end[size:].reshape(size, size).T
        defects[index] = np.linalg.norm(jacobian.T @ structure @ jacobian - structure)
    return _arguments.scalar(defects[()])


def _canonical_form(y0: NDArray[Any]) -> NDArray[Any]:
    pair = np.array([[0.0, 1.0], [-1.0, 0.0]])
    if y0.dtype.kind == "c":
        return np.kron(np.eye(y0.size), pair)
    if y0.size % 2:
        raise ValueError(
            f"a canonical state (q, p) has an even number of components, but y0 has {y0.size}; "
            "if the system keeps another constant two-form, pass its matrix as form=..."
        )
    return np.kron(pair, np.eye(y0.size // 2))


def _checked_form(form: Any, size: int) -> NDArray[Any]:
    shape = f"a matrix of shape {(size, size)}, a row for each real number of the state"
    matrix = _arguments.real_array(form, "form", 2, shape, np.longdouble)
    if matrix.shape != (size, size):
        raise ValueError(f"form must be {shape}, got shape {matrix.shape}")
    if not matrix.any() or abs(matrix + matrix.T).max() > 1e-12 * abs(matrix).max():
        raise ValueError(
            f"form must be antisymmetric and not zero, got {_arguments.describe(form)}"
        )
    return matrix
