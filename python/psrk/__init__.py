"""Long-time integration of conservative ODEs with pseudo-symplectic Runge-Kutta methods."""

import os
from importlib import import_module
from typing import TYPE_CHECKING, Any

from psrk import _core, systems
from psrk._errors import (
    CheckpointError,
    CompileError,
    IntegrationError,
    IntegrationWarning,
    PerformanceWarning,
)
from psrk._methods import METHOD_NAMES, Tableau, method
from psrk._run.solution import EnsembleSolution, Invariant, Solution
from psrk._run.solve import solve, solve_ensemble
from psrk._run.stepper import Stepper
from psrk.systems._system import System

if TYPE_CHECKING:
    from psrk import analysis, families
    from psrk._budget.compare import compare
    from psrk._budget.comparison import Comparison
    from psrk._budget.outcome import Budget
    from psrk._chaos.defect import symplectic_defect
    from psrk._chaos.exponents import LyapunovSpectrum, lyapunov
    from psrk._chaos.sections import Section, poincare
    from psrk._tableau_file import read_tableau
    from psrk.systems._hamiltonian import hamiltonian

__version__ = "0.1.0"

__all__ = [
    "METHOD_NAMES",
    "Budget",
    "CheckpointError",
    "Comparison",
    "CompileError",
    "EnsembleSolution",
    "IntegrationError",
    "IntegrationWarning",
    "Invariant",
    "LyapunovSpectrum",
    "PerformanceWarning",
    "Section",
    "Solution",
    "Stepper",
    "System",
    "Tableau",
    "analysis",
    "compare",
    "families",
    "get_cmake_dir",
    "get_include",
    "hamiltonian",
    "lyapunov",
    "method",
    "poincare",
    "read_tableau",
    "solve",
    "solve_ensemble",
    "symplectic_defect",
    "systems",
]

# Loaded on first use, to keep `import psrk` quick.
_LAZY_MODULES = ("analysis", "families", "scipy")
_LAZY_NAMES = {
    "Budget": "psrk._budget.outcome",
    "Comparison": "psrk._budget.comparison",
    "LyapunovSpectrum": "psrk._chaos.exponents",
    "Section": "psrk._chaos.sections",
    "compare": "psrk._budget.compare",
    "hamiltonian": "psrk.systems._hamiltonian",
    "lyapunov": "psrk._chaos.exponents",
    "poincare": "psrk._chaos.sections",
    "read_tableau": "psrk._tableau_file",
    "symplectic_defect": "psrk._chaos.defect",
}


def __getattr__(name: str) -> Any:
    if name in _LAZY_MODULES:
        return import_module(f"psrk.{name}")
    if name in _LAZY_NAMES:
        return getattr(import_module(_LAZY_NAMES[name]), name)
    raise AttributeError(f"module 'psrk' has no attribute {name!r}")


def __dir__() -> list[str]:
    return sorted({*__all__, *_LAZY_MODULES, "__version__"})


def get_include() -> str:
    """The folder to put on a C++ compiler's include path, for `#include <psrk/psrk.hpp>`."""
    return os.path.join(os.path.dirname(_core.__file__), "include")


def get_cmake_dir() -> str:
    """The folder to pass as `-Dpsrk_DIR=...`, for CMake's `find_package(psrk)`."""
    return os.path.join(os.path.dirname(_core.__file__), "share", "cmake", "psrk")
