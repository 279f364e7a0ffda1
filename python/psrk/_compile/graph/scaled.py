"""Programs for steps in s, where dt = g ds. The time is then the last state."""

from collections.abc import Sequence
from typing import Any, NamedTuple

from psrk._compile.graph.derivatives import gradient
from psrk._compile.graph.graph import Graph
from psrk._compile.graph.memory import remembered
from psrk._compile.graph.program import Program
from psrk._compile.graph.symbols import Real, select
from psrk._compile.graph.variations import states_for


class Controls(NamedTuple):
    """The parameters by which the engine steers a lane, as in functions/own_time.hpp."""

    floor: Real  #: dt/ds is g where that is above this
    rate: Real  #: and else this: NaN, or what lands a step on a given time
    earliest: Real  #: of the times that the functions may see
    latest: Real
    level: Real  #: the energy at the start, for Poincaré's form


@remembered
def scaled_slope(slope: Program, scale: Program, energy: Program | None, shared: int) -> Program:
    """g (f, 1), which is Sundman's transformation, or with an `energy` Poincaré's.

    The parameters are the first `shared`, which the programs have in common, then the controls,
    and then each program's others.
    """
    graph, size = Graph(), slope.n_states
    programs = [program for program in (slope, scale, energy) if program is not None]
    first = shared + len(Controls._fields)
    n_params = first + sum(program.n_params - shared for program in programs)
    # Poincaré's term goes component by component.
    _, states, params = graph.inputs(0 if energy is None else size, n_params)
    controls = Controls(*[Real(graph, node) for node in params[shared:first]])
    t: Any = Real(graph, graph.states(size, 1))
    t = select(
        t < controls.earliest, controls.earliest, select(t > controls.latest, controls.latest, t)
    )
    results = []
    for program in programs:
        last = first + program.n_params - shared
        own = params[:shared] + params[first:last]
        read = states[: program.n_states] or states_for(graph, program)
        results.append(graph.inline(program, t.node, read, own))
        first = last
    g: Any = Real(graph, results[1][0])
    is_free = g > controls.floor
    rate = select(is_free, g, controls.rate)
    slopes = [rate * Real(graph, node) for node in results[0]]
    if energy is not None:
        excess = select(is_free, Real(graph, results[2][0]) - controls.level, 0.0)
        for i, pull in enumerate(_hamiltonian_field(graph, g, states[: energy.n_states])):
            if graph.number(pull.node) != 0:
                slopes[i] = slopes[i] + excess * pull
    return graph.finish([x.node for x in (*slopes, rate)], size + 1, n_params)


def _hamiltonian_field(graph: Graph, function: Real, states: Sequence[int]) -> list[Real]:
    slopes = [Real(graph, node) for node in gradient(graph, function.node, states)]
    dof = len(states) // 2
    return [*slopes[dof:], *[-slope for slope in slopes[:dof]]]


@remembered
def with_momenta_reversed(program: Program) -> Program:
    graph, dof = Graph(), program.n_states // 2
    time, states, params = graph.inputs(program.n_states, program.n_params)
    reversed_ = states[:dof] + [graph.apply("neg", node) for node in states[dof:]]
    outputs = graph.inline(program, time, reversed_, params)
    return graph.finish(outputs, program.n_states, program.n_params)
