import gc
import subprocess
import sys
import weakref
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import llvmlite.binding as llvm
import pytest

from codegen import programs
from codegen.programs import build
from psrk._compile.graph.memory import CACHE_SIZE
from psrk._compile.llvm import compile_function, compile_step, kernels
from psrk._compile.llvm.machine import Processor, host_processor, object_code
from psrk._methods import method

ROOT = Path(__file__).parents[2]


def scaling(factor):
    return build(lambda t, y, _: [factor * y[0]], 1)


def test_equal_programs_share_their_code():
    assert compile_function(scaling(2.0)) is compile_function(scaling(2.0))
    assert compile_function(scaling(0.0)) is not compile_function(scaling(-0.0))
    step = compile_step(scaling(2.0), method("RK4"))
    assert step is compile_step(scaling(2.0), method("rk4"))
    assert step is not compile_step(scaling(2.0), method("PS48"))


def test_evicted_code_is_freed_unless_it_is_in_use():
    kept = compile_function(scaling(-1.5))
    dropped = weakref.ref(compile_function(scaling(-2.5))._code._engine)
    for factor in range(CACHE_SIZE):
        compile_function(scaling(factor + 0.25))
    gc.collect()
    assert dropped() is None
    assert kept(0.0, [2.0]) == -3.0


def test_threads_compile_and_call_at_once():
    def product(factor):
        return compile_function(scaling(factor))(0.0, [3.0])[0]

    factors = [1000.0 + i // 3 for i in range(48)]
    with ThreadPoolExecutor(6) as pool:
        assert list(pool.map(product, factors)) == [3 * factor for factor in factors]


def test_the_cap_on_the_instruction_set(isa):
    assert host_processor().width <= {"baseline": 2, "avx2": 4, "avx512": 8}[isa]


def test_an_unknown_cap_is_refused(monkeypatch):
    monkeypatch.setenv("PSRK_ISA", "sse9")
    with pytest.raises(ValueError, match="PSRK_ISA must be one of baseline, avx2, avx512"):
        compile_function(scaling(1.0))


@pytest.mark.parametrize("lanes", [1, 8])
@pytest.mark.parametrize("program", [programs.pendulum(), programs.driven_chain(7)])
def test_steps_compile_for_arm(program, lanes):
    llvm.initialize_all_targets()
    llvm.initialize_all_asmprinters()
    arm = Processor("aarch64-unknown-linux-gnu", "generic", "", 2, has_fma=True)
    module, _ = kernels.step_module(program, method("RK4"), lanes, arm)
    elf_machine = object_code(str(module), arm)[18]
    assert elf_machine == 183


def test_numba_works_in_the_same_process():
    numba = pytest.importorskip("numba")
    before = compile_function(build(lambda t, y, _: [programs.apply("tanh", y[0])], 1))
    assert numba.njit(lambda x: 2 * x)(4.0) == 8.0
    after = compile_function(build(lambda t, y, _: [programs.apply("atanh", y[0])], 1))
    assert after(0.0, before(0.0, [0.5])) == pytest.approx([0.5], rel=1e-15)


def test_the_constants_are_what_their_derivation_gives():
    script = "import derive_elementary as d; assert d.render() == d.TARGET.read_text('utf-8')"
    subprocess.run([sys.executable, "-B", "-c", script], cwd=ROOT / "tools", check=True)
