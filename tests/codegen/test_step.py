import numpy as np
import pytest

from codegen import programs
from codegen.programs import apply, assert_same_bits, build, call_step, interpret
from psrk._compile.graph.graph import Graph
from psrk._compile.llvm import compile_step, ensemble_lanes
from psrk._compile.llvm.machine import host_processor
from psrk._compile.llvm.stages import schedule
from psrk._methods import method

SYSTEMS = {
    "rigid body": programs.rigid_body(),
    "pendulum": programs.pendulum(),
    "toda": programs.toda(32),
    "short chain": programs.driven_chain(2),
    "odd chain": programs.driven_chain(13),
    "gravity": programs.gravity(3),
    "tangle": programs.tangle(1, 80),
    "wide tangle": programs.tangle(2, 70, n_states=11),
    "late terms": build(
        lambda t, y, _: [y[1] - apply("exp", y[0]), -2 * (apply("exp", y[1]) + y[0])], 2
    ),
    "shared divisor": build(
        lambda t, y, p: [x / (y[0] * y[0] + 1) / p[0] for x in (1, *y[:2])], 3, 1
    ),
    "trivial slopes": build(lambda t, y, p: [2.5, t, p[0] * p[0], -p[0], 0, y[0] * y[4]], 6, 1),
}


def plain_step(program, tableau, t, h, y, carry, params):
    a, b, c = tableau.coefficients(np.float64)
    slopes = np.zeros((len(b), *y.shape))
    for i in range(len(b)):
        slopes[i] = interpret(program, t + h * c[i], y + h * np.tensordot(a[i], slopes, 1), params)
    return carry + h * np.tensordot(b, slopes, 1)


def random_inputs(program, lanes):
    rng = np.random.default_rng(0)
    counts = (program.n_states, program.n_states, program.n_params)
    return [rng.uniform(-1, 1, (count, lanes)) for count in counts]


@pytest.mark.parametrize("name", SYSTEMS)
def test_step_is_right_and_its_bits_do_not_depend_on_lanes(name, isa):
    program, tableau = SYSTEMS[name], method("PS48")
    lanes = ensemble_lanes(program, tableau)
    inputs = random_inputs(program, lanes)
    inputs[0][:, -1] = np.resize([1e22, np.nan], program.n_states)
    together = call_step(compile_step(program, tableau, lanes), 0.7, 0.01, *inputs)
    expected = plain_step(program, tableau, 0.7, 0.01, *(x[:, :-1] for x in inputs))
    np.testing.assert_allclose(together[:, :-1], expected, rtol=1e-13, atol=1e-14)
    scalar = compile_step(program, tableau)
    for lane in range(lanes):
        alone = call_step(scalar, 0.7, 0.01, *(x[:, lane] for x in inputs))
        assert_same_bits(alone, together[:, lane])


@pytest.mark.parametrize("name", ["RK4", "AC36", "PS46", "PS49", "CV8", "BM613"])
@pytest.mark.parametrize("system", ["short chain", "odd chain"])
def test_other_methods_backward_in_time(name, system):
    program, tableau = SYSTEMS[system], method(name)
    inputs = [x[:, 0] for x in random_inputs(program, 1)]
    actual = call_step(compile_step(program, tableau), 2.0, -0.1, *inputs)
    expected = plain_step(program, tableau, 2.0, -0.1, *inputs)
    np.testing.assert_allclose(actual, expected, rtol=1e-13, atol=1e-14)


@pytest.mark.parametrize(("name", "updates"), [("PS48", 16 + 7), ("BM613", 20 + 21)])
def test_rows_share_their_partial_sums(name, updates):
    assert schedule(*method(name).coefficients(np.float64)).n_updates == updates


@pytest.mark.parametrize("name", ["pendulum", "tangle", "odd chain", "trivial slopes"])
@pytest.mark.parametrize("lanes", [1, 8])
def test_a_doubt_in_any_one_stage_spoils_its_own_lane(name, lanes):
    plain, tableau, graph = SYSTEMS[name], method("PS48"), Graph()
    time, states, params = graph.inputs(plain.n_states, plain.n_params + 1)
    gap = graph.apply("abs", graph.apply("sub", time, params[-1]))
    graph.doubt(graph.apply("lt", gap, graph.const(1e-9)))
    outputs = graph.inline(plain, time, states, params)
    program = graph.finish(outputs, plain.n_states, plain.n_params + 1)
    y, carry, values = random_inputs(program, lanes)
    expected = plain_step(plain, tableau, 0, 0.1, y, carry, values)
    for node in [*tableau.coefficients(np.float64)[2], 5]:
        values[-1, -1] = 0.1 * node
        found = call_step(compile_step(program, tableau, lanes), 0, 0.1, y, carry, values)
        sound = lanes - (node != 5)
        assert np.isnan(found[:, sound:]).all()
        np.testing.assert_allclose(found[:, :sound], expected[:, :sound], rtol=1e-13, atol=1e-14)


def test_a_large_program_has_no_step_at_any_width():
    program, tableau = programs.toda(500), method("PS48")
    assert compile_step(program, tableau) is None
    assert compile_step(program, tableau, 8) is None
    assert ensemble_lanes(program, tableau) == host_processor().width


def test_small_systems_interleave_vectors(isa):
    assert ensemble_lanes(SYSTEMS["pendulum"], method("PS48")) > host_processor().width


def test_what_cannot_be_a_step_is_refused():
    with pytest.raises(ValueError, match="implicit"):
        compile_step(SYSTEMS["pendulum"], method("GL4"))
    with pytest.raises(ValueError, match="one output for each of its 2 states"):
        compile_step(build(lambda t, y, _: y[:1], 2), method("RK4"))
