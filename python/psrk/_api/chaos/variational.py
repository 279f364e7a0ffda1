"""A system's variational equations, differentiated exactly on its expression graph."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from psrk._compile.graph.derivatives import tangent_program
from psrk._compile.graph.evaluate import Evaluator
from psrk._compile.graph.jumps import first_jump
from psrk._compile.graph.partition import cancelling_terms
from psrk._compile.program_function import ProgramFunction
from psrk._engine.functions.backends import Traced
from psrk._engine.functions.pointers import is_pointer
from psrk._engine.problem import as_system, define_problem
from psrk._engine.system import System
from psrk._errors import CompileError
from psrk._methods import Tableau


class Linearisation(NamedTuple):
    """A traced right-hand side, and its start: complex if the slope is."""

    rhs: Traced
    y0: NDArray[Any]

    @property
    def reals(self) -> NDArray[Any]:
        """The start as real numbers, two for each complex one."""
        return self.y0.view(self.y0.real.dtype)

    def equations(self, n_vectors: int) -> ProgramFunction:
        """The right-hand side for the real state followed by `n_vectors` tangent vectors."""
        return ProgramFunction(tangent_program(self.rhs.program, n_vectors), self.rhs.params)

    def first_jump(self, times: NDArray[Any], states: NDArray[Any]) -> float | None:
        """Where an orbit, a row for each time, first crosses a jump that is more than rounding."""
        program, params = self.rhs.program, self.rhs.params
        if first_jump(program, params, times, states) is None:
            return None
        slopes = Evaluator(program)(times, states.T, params)
        terms = Evaluator(cancelling_terms(program))(0, np.vstack([states.T, times]), params)
        is_noise = abs(slopes).max(axis=1) < 1e3 * np.finfo(float).eps * terms.max(axis=1)
        outputs = tuple(x for x, noise in zip(program.outputs, is_noise, strict=True) if not noise)
        return first_jump(program._replace(outputs=outputs), params, times, states)


def linearise(
    caller: str, system: Any, tableau: Tableau, t_span: tuple[Any, Any], y0: NDArray[Any], args: Any
) -> Linearisation:
    checked = as_system(system)
    need = f"{caller} differentiates the right-hand side, and so needs to trace it"
    if is_pointer(checked.rhs):
        raise TypeError(f"{need}; pass the Python function in place of the compiled one")
    bare = System(checked.rhs, names=checked.names)
    span = (float(t_span[0]), float(t_span[1]))
    doubles = y0.astype(complex if y0.dtype.kind == "c" else float)
    try:
        rhs = define_problem(bare, tableau, span, doubles, args=args, backend="jit").rhs
    except CompileError as error:
        raise CompileError(f"{need}, but {error}") from None
    assert isinstance(rhs, Traced)
    return Linearisation(rhs, y0.astype(np.promote_types(y0.dtype, rhs.result.dtype)))
