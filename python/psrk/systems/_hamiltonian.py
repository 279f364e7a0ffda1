"""Systems given by their Hamiltonian alone."""

from collections.abc import Callable, Sequence
from functools import partial
from numbers import Integral
from typing import Any

from psrk._engine.system import System
from psrk.systems._symbolic import Recipe, energy_from_sympy, is_symbolic


def hamiltonian(
    H: Callable[..., Any] | Any,
    dof: int | None = None,
    *,
    time_dependent: bool = False,
    q: Any = None,
    p: Any = None,
    t: Any = None,
    params: Sequence[Any] | Any = (),
) -> System:
    """The system dq/dt = ∂H/∂p, dp/dt = -∂H/∂q, with state (q, p) and the invariant "H".

    Args:
        H: A function `H(q, p, *args)` of two arrays of length `dof`, or a SymPy expression.
            The derivatives are exact, and so the function must be one that can be compiled.
        dof: The number of degrees of freedom. With one, q and p also work as plain numbers.
        time_dependent: Whether the function is `H(t, q, p, *args)`.
        q, p: For a SymPy expression, the symbols of the coordinates and of the momenta.
        t: For a SymPy expression, the symbol of time, if it has one.
        params: For a SymPy expression, the symbols whose values come in `args`, in order.
    """
    # Imported here because the tracer would add to the time of `import psrk`.
    from psrk._compile.hamiltonian import Energy, Equations

    if dof is not None and (isinstance(dof, bool) or not isinstance(dof, Integral)):
        raise TypeError(f"dof must be an integer, got {dof!r}; SymPy symbols go in q= and p=")
    options = {"time_dependent": time_dependent, "q": q, "p": p, "t": t, "params": params}
    recipe = Recipe(partial(hamiltonian, **options), H, dof)
    if is_symbolic(H):
        H, names = energy_from_sympy(H, q, p, t, params)
        if dof not in (None, len(names) // 2):
            raise ValueError(f"dof is {dof}, but q has {len(names) // 2} symbols; leave dof out")
        dof, time_dependent = len(names) // 2, True
    elif not callable(H):
        raise TypeError(f"H must be a function H(q, p, *args) or a SymPy expression, got {H!r}")
    elif any(symbols is not None for symbols in (q, p, t)) or params != ():
        raise TypeError("q, p, t and params name SymPy symbols; for a function, give only dof")
    elif dof is None:
        raise TypeError("hamiltonian(H, dof) needs dof, the length of q")
    elif dof < 1:
        raise ValueError(f"dof must be at least 1, got {dof}")
    else:
        names = ["q", "p"] if dof == 1 else [f"{x}{i + 1}" for x in "qp" for i in range(dof)]
    energy = Energy(H, int(dof), bool(time_dependent))
    equations = Equations(energy)
    energy.reduced, equations.reduced = recipe.of_invariant("H"), recipe.of_rhs()
    return System(equations, {"H": energy}, names=names)


hamiltonian.__module__ = "psrk"
