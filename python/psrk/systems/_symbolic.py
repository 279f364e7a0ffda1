"""Systems given by SymPy expressions."""

import operator
import sys
from collections.abc import Callable, Iterable, Mapping, Sequence
from functools import partial
from typing import Any

from psrk._engine.system import System
from psrk._extras import require


class Recipe:
    """Is unpickled as the result of a call, so that a pickle need name only public functions."""

    def __init__(self, function: Callable[..., Any], *args: Any) -> None:
        self._call = function, args

    def __reduce__(self) -> tuple[Any, ...]:
        return self._call

    def of_rhs(self) -> tuple[Any, ...]:
        return getattr, (self, "rhs")

    def of_invariant(self, name: str) -> tuple[Any, ...]:
        return operator.getitem, (Recipe(getattr, self, "invariants"), name)


class _Formula:
    """A function that SymPy wrote, which by itself cannot be pickled."""

    def __init__(self, function: Callable[..., Any], reduced: tuple[Any, ...]) -> None:
        self._function, self._reduced = function, reduced

    def __call__(self, t: Any, y: Any, *args: Any) -> Any:
        return self._function(t, y, *args)

    def __reduce__(self) -> tuple[Any, ...]:
        return self._reduced


def from_sympy(
    rhs: Sequence[Any] | Mapping[Any, Any] | Any,
    y: Sequence[Any] | Any = None,
    *,
    t: Any = None,
    params: Sequence[Any] | Any = (),
    invariants: Mapping[str, Any] | None = None,
) -> System:
    """The system dy/dt = rhs, from SymPy expressions.

    Args:
        rhs: One expression for each component, or a dict from components to their expressions.
        y: The components, as symbols or as functions of time such as `x(t)`. Not with a dict.
        t: The symbol of time, if the expressions have one.
        params: The symbols whose values come in `args`, in order.
        invariants: An expression, or a list of them, for each name.
    """
    if isinstance(rhs, Mapping) == (y is not None):
        raise TypeError("expected from_sympy([expressions], [symbols]) or a dict of the two")
    if isinstance(rhs, Mapping):
        rhs, y = list(rhs.values()), list(rhs)
    rhs, y = _listed(rhs), _listed(y)
    if len(rhs) != len(y) or not y:
        raise ValueError(f"expected one expression for each symbol, got {len(rhs)} for {len(y)}")
    params = _listed(params)
    bodies = {name: _listed(x) if _is_vector(x) else x for name, x in (invariants or {}).items()}
    recipe = Recipe(partial(from_sympy, t=t, params=params, invariants=bodies), rhs, y)
    functions = {
        name: _Formula(_function(body, t, [y], params), recipe.of_invariant(name))
        for name, body in bodies.items()
    }
    slope = _Formula(_function(rhs, t, [y], params), recipe.of_rhs())
    return System(slope, functions, names=_names(y))


from_sympy.__module__ = "psrk.systems"


def is_symbolic(value: Any) -> bool:
    sympy = sys.modules.get("sympy")
    return sympy is not None and isinstance(value, (sympy.Expr, sympy.MatrixBase))


def energy_from_sympy(
    energy: Any, q: Any, p: Any, t: Any, params: Any
) -> tuple[Callable[..., Any], list[str]]:
    """The function `H(t, q, p, *args)`, and the names of the state's components."""
    if q is None or p is None:
        raise TypeError("name the symbols of a SymPy expression: hamiltonian(H, q=[x], p=[px])")
    q, p = _listed(q), _listed(p)
    if len(q) != len(p) or not q:
        raise ValueError(f"expected one momentum for each coordinate, got {len(p)} for {len(q)}")
    return _function(_listed(energy), t, [q, p], params), _names(q + p)


def _listed(value: Any) -> list[Any]:
    if isinstance(value, (str, set, frozenset)):
        raise TypeError(f"expected SymPy symbols or expressions in a list, got {value!r}")
    return list(value) if _is_vector(value) else [value]


def _is_vector(value: Any) -> bool:
    return isinstance(value, Iterable) or getattr(value, "is_Matrix", False)


def _names(symbols: list[Any]) -> list[str]:
    return [str(getattr(symbol, "name", symbol)) for symbol in symbols]


def _function(body: Any, t: Any, vectors: list[list[Any]], params: Any) -> Callable[..., Any]:
    """The NumPy function `f(t, *vectors, *params)` that computes an expression or a list."""
    sympy = require("sympy", "A system of SymPy expressions")
    undefined = sympy.core.function.AppliedUndef
    params = _listed(params)
    inputs = [sympy.Dummy() if t is None else t, *(x for v in vectors for x in v), *params]
    for symbol in inputs:
        if not isinstance(symbol, (sympy.Symbol, sympy.Indexed, undefined)):
            raise TypeError(f"expected a SymPy symbol, got {symbol!r}")
        if inputs.count(symbol) > 1:
            raise ValueError(f"the symbol {symbol} is listed twice")
    try:
        expressions = sympy.Tuple(*[sympy.sympify(x, strict=True) for x in _listed(body)]).doit()
    except sympy.SympifyError as error:
        raise TypeError(f"expected a SymPy expression, got {error.expr!r}") from None
    if derivatives := expressions.atoms(sympy.Derivative):
        raise ValueError(f"{derivatives.pop()} has no value; give it a symbol of its own")

    # Fresh symbols, since the user's names may be no identifiers, or those of NumPy's functions.
    fresh = {symbol: sympy.Symbol(f"_input{i}") for i, symbol in enumerate(inputs)}
    # SymPy prints a double with 15 digits, which do not identify it.
    precise = {x: sympy.Float(x, 20) for x in expressions.atoms(sympy.Float)}
    expressions = expressions.xreplace(fresh | precise)
    if unknown := (expressions.free_symbols | expressions.atoms(undefined)) - {*fresh.values()}:
        raise ValueError(
            f"no value for {', '.join(sorted(map(str, unknown)))}: list parameters in params= "
            "and pass their values in args, name the time with t=, or substitute numbers"
        )
    signature = [
        fresh[inputs[0]],
        *([fresh[x] for x in vector] for vector in vectors),
        *(fresh[x] for x in params),
    ]
    result = list(expressions) if isinstance(body, list) else expressions[0]
    function: Callable[..., Any] = sympy.lambdify(signature, result, cse=True, docstring_limit=0)
    return function
