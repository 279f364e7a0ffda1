import itertools

import numpy as np
import pytest

from codegen import programs
from codegen.programs import apply, assert_same_bits, build, interpret
from psrk._compile.graph.operations import BY_UFUNC, OPERATIONS
from psrk._compile.graph.program import Program
from psrk._compile.llvm import compile_function, function, kernels, packing, segments
from psrk._compile.llvm.function import choose_packing
from psrk._compile.llvm.machine import host_processor

SPECIAL = [0.0, -0.0, 1.0, -1.0, 0.3, -2.5, 3.0, 1e-310, 1e300, np.inf, -np.inf, np.nan]


def on_lanes(program, states, lanes):
    """Evaluate on the columns of `states`, so many at a time."""
    kernel = compile_function(program, lanes)
    blocks = np.split(np.array(states), np.shape(states)[1] // lanes, axis=1)
    return np.column_stack([kernel(0.0, block) for block in blocks])


def test_every_operation_means_what_numpy_means(isa):
    names = [*BY_UFUNC.values(), "select"]

    def everything(t, y, _):
        return [apply(name, *[*y, 7.0][: OPERATIONS[name].arity]) for name in names]

    program = build(everything, 2)
    states = np.transpose(list(itertools.product(SPECIAL, repeat=2)))
    scalar = on_lanes(program, states, 1)
    for name, actual, expected in zip(names, scalar, interpret(program, 0.0, states), strict=True):
        np.testing.assert_allclose(actual, expected, rtol=2e-15, atol=1e-323, err_msg=name)
        if name not in ("min", "max"):  # NumPy's choice between 0 and -0 varies with the processor
            assert_same_bits(actual[expected == 0], expected[expected == 0])
    for lanes in (2, 16):
        assert_same_bits(on_lanes(program, states, lanes), scalar)


@pytest.mark.parametrize("exponent", [-12, -3, -1.5, -1, -0.5, 0, 0.5, 1, 2, 2.5, 7, 1 / 3, 40])
def test_constant_powers(exponent):
    program = build(lambda t, y, _: [y[0] ** exponent], 1)
    with np.errstate(all="ignore"):
        expected = np.array([np.power(SPECIAL, np.full(len(SPECIAL), float(exponent)))])
    actual = on_lanes(program, [SPECIAL], 1)
    np.testing.assert_allclose(actual, expected, rtol=2e-15)
    assert_same_bits(actual[expected == 0], expected[expected == 0])


def test_rounding_is_untouched_before_a_jump_or_the_edge_of_a_domain(isa):
    def delicate(t, y, _):
        a, b, c = y
        return [
            apply("floor", a / 49),
            apply("eq", b * 10 - 1, 0),
            apply("sqrt", b * b - c * c),
            apply("sqrt", c * c - b * b),
            apply("acosh", (a + 49) / 98),
        ]

    assert compile_function(build(delicate, 3))(0.0, [49, 0.1, 0.1]).tolist() == [1, 1, 0, 0, 0]


PROGRAMS = {
    "toda": programs.toda(32),
    "ragged toda": programs.toda(21),
    "chain": programs.driven_chain(19),
    "gravity": programs.gravity(5),
    "long tangle": programs.tangle(0, 300),
    **{f"tangle {seed}": programs.tangle(seed, 60, n_states=seed) for seed in (1, 5)},
}


@pytest.mark.parametrize("name", PROGRAMS)
def test_programs_agree_with_numpy_and_across_lanes(name, isa):
    program, rng = PROGRAMS[name], np.random.default_rng(1)
    states, params = (rng.uniform(-1, 1, (n, 8)) for n in (program.n_states, program.n_params))
    together = compile_function(program, 8)(0.4, states, params)
    np.testing.assert_allclose(together, interpret(program, 0.4, states, params), 1e-13, 1e-13)
    for lane in range(8):
        alone = compile_function(program)(0.4, states[:, lane], params[:, lane])
        assert_same_bits(alone, together[:, lane])


@pytest.mark.parametrize("name", ["chain", "gravity", "long tangle"])
@pytest.mark.parametrize("lanes", [1, 16])
def test_cutting_code_into_segments_changes_nothing(name, lanes, monkeypatch):
    program, rng = PROGRAMS[name], np.random.default_rng(1)
    inputs = [rng.uniform(-1, 1, (n, lanes)) for n in (program.n_states, program.n_params)]
    whole = compile_function(program, lanes)(0.4, *inputs)
    monkeypatch.setattr(segments, "_SEGMENT_LINES", 10)
    for module in (function, packing):
        monkeypatch.setattr(module, "SEGMENTED_FROM", 0)
    cut = kernels._cached_function.__wrapped__(program, lanes, host_processor())
    assert_same_bits(cut(0.4, *inputs), whole)


def test_lattices_are_packed_and_tangles_are_not(isa):
    processor = host_processor()
    assert choose_packing(PROGRAMS["toda"], 1, processor).width == processor.width
    assert choose_packing(PROGRAMS["long tangle"], 1, processor) is None


def test_programs_without_inputs_or_outputs():
    assert compile_function(Program((), (), 0, 0))(0.0, []).shape == (0,)
    leaves = compile_function(build(lambda t, y, _: [t, -0.0, t], 0), 2)
    assert_same_bits(leaves(3.0, []), np.array([[3.0, 3.0], [-0.0, -0.0], [3.0, 3.0]]))


def test_bad_calls_are_refused():
    program = programs.rigid_body()
    with pytest.raises(ValueError, match="expected 3 states"):
        compile_function(program)(0.0, [1.0, 2.0])
    with pytest.raises(TypeError, match="complex"):
        compile_function(program)(0.0, [1j, 2.0, 3.0])
    with pytest.raises(ValueError, match="power of two"):
        compile_function(program, 3)
    with pytest.raises(ValueError, match="unknown operation 'gamma'"):
        compile_function(build(lambda t, y, _: [apply("gamma", y[0])], 1))
