"""From a `Program` to machine code, for one trajectory or for several on vector lanes.

Arrays hold element i of lane l at `[i * lanes + l]`. Every rounding is fixed by `rewrite` and
`stages` before the number of lanes is looked at, and LLVM is given no licence to change one, so a
lane's bits depend on its own inputs alone. (Which NaN a NaN is, is left open.)
"""

from psrk._compile.llvm.kernels import (
    Kernel,
    StepKernel,
    compile_function,
    compile_step,
    ensemble_lanes,
)

__all__ = ["Kernel", "StepKernel", "compile_function", "compile_step", "ensemble_lanes"]
