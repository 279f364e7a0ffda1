"""Imports of optional packages, with a one-line hint when one is missing."""

from importlib import import_module
from typing import Any

_EXTRA_OF_PACKAGE = {
    "matplotlib": "plot",
    "scipy": "scipy",
    "sympy": "sympy",
    "xarray": "xarray",
    "distributed": "dask",
}


def require(module: str, purpose: str) -> Any:
    """Import `module`, which `purpose` needs, or say how to install it."""
    package = module.partition(".")[0]
    try:
        return import_module(module)
    except ModuleNotFoundError as error:
        if (error.name or package).partition(".")[0] != package:
            raise
        raise ModuleNotFoundError(
            f"{purpose} needs {package}: pip install {package} "
            f"(or psrk[{_EXTRA_OF_PACKAGE[package]}] from the psrk source)",
            name=package,
        ) from None
