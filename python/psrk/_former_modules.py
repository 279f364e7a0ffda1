"""Pickles of the first release name private modules that have since moved. This finds them."""

import sys
from importlib import import_module
from importlib.machinery import ModuleSpec
from types import ModuleType
from typing import Any

#: Where the names of each former module are now.
_MOVED = {
    "_budget": (),
    "_budget.compare": ("",),
    "_budget.comparison": ("",),
    "_budget.outcome": ("",),
    "_chaos": (),
    "_chaos.defect": ("",),
    "_chaos.exponents": ("",),
    "_chaos.sections": ("",),
    "_jit": (),
    "_jit.canonical": ("._compile.hamiltonian",),
    "_jit.program": ("._compile.graph.program",),
    "_run": (),
    "_run.functions": ("._engine.functions.built_in", "._engine.functions.code"),
    "_run.members": ("._engine.members",),
    "_run.problem": ("._engine.problem",),
    "_run.results": ("._results.solution",),
    "_run.settings": ("._engine.settings",),
    "_run.solution": ("",),
    "_run.solve": ("",),
    "_run.sources": ("._engine.functions.backends",),
    "_tableau_file": ("",),
    "analysis._conditions": (".analysis",),
    "analysis._trees": (".analysis",),
    "systems._system": ("",),
}


class _Finder:
    def find_spec(self, name: str, path: Any = None, target: Any = None) -> ModuleSpec | None:
        if not name.startswith("psrk.") or name[5:] not in _MOVED:
            return None
        return ModuleSpec(name, self, is_package=True)  # type: ignore[arg-type]

    def create_module(self, spec: ModuleSpec) -> None:
        return None

    def exec_module(self, module: ModuleType) -> None:
        def find(name: str) -> Any:
            for place in () if name.startswith("_") else _MOVED[module.__name__[5:]]:
                if hasattr(home := import_module(f"psrk{place}"), name):
                    return getattr(home, name)
            raise AttributeError(f"module {module.__name__!r} has no attribute {name!r}")

        vars(module)["__getattr__"] = find


def install() -> None:
    # First, since an upgrade may leave an empty folder of such a name behind.
    sys.meta_path.insert(0, _Finder())
