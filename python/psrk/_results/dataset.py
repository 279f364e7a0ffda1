"""A solution as an xarray dataset that uses only what every netCDF format can store."""

import math
import re
from collections.abc import Collection
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from psrk._errors import warn
from psrk._extras import require
from psrk._methods import Tableau
from psrk._results.solution import EnsembleSolution, Invariant, Solution
from psrk._version import __version__

if TYPE_CHECKING:
    from xarray import Dataset

Dims = tuple[str, ...]

_OWN_NAMES = (
    "t y t_final y_final n_steps nfev ok terminated member component part event event_count "
    "occurrence event_index event_member t_event y_event stage slope tableau_a tableau_b"
)
_NETCDF_TYPES = "byte char short ushort int uint int64 uint64 float real double bool string"


class _Variables(dict[str, tuple[Dims, NDArray[Any], dict[str, str]]]):
    def add(self, name: str, dims: Dims, data: Any, **attrs: str) -> None:
        array = np.asarray(data)
        if array.size == 0:  # to classic netCDF, a dimension of length 0 is the unlimited one
            return
        if array.dtype.kind == "c":
            self["part"] = (("part",), np.array(["real", "imag"]), {})
            array, dims = np.stack([array.real, array.imag], axis=-1), (*dims, "part")
        if array.dtype.kind == "i":
            array = _counts(array)
        elif array.dtype.kind == "f" and array.dtype != np.float64:
            array, remainder = _two_doubles(array, name)
            self[f"{name}_remainder"] = (dims, remainder, {})
        self[name] = (dims, array.copy(), attrs)


def to_dataset(solution: Solution) -> "Dataset":
    xarray = require("xarray", "to_xarray()")
    variables = _Variables()
    attrs = _settings(solution)
    member: Dims = ()
    variables.add("t", ("t",), solution.t)
    variables.add("component", ("component",), solution.names or range(solution.y.shape[-2]))
    if isinstance(solution, EnsembleSolution):
        member = ("member",)
        variables.add("member", member, range(len(solution.ok)))
        variables.add("ok", member, solution.ok)
    variables.add("y", (*member, "component", "t"), solution.y)
    variables.add("y_final", (*member, "component"), solution.y_final)
    for name in ("t_final", "n_steps", "nfev", "terminated"):
        variables.add(name, member, getattr(solution, name))
    if isinstance(solution.method, Tableau):
        a, b, _ = solution.method.coefficients(solution.t.dtype)
        variables.add("tableau_a", ("stage", "slope"), a)
        variables.add("tableau_b", ("stage",), b)
    _add_events(variables, solution, member)
    taken = set(f"{_OWN_NAMES} {_NETCDF_TYPES}".split())
    for name, invariant in solution.invariants.items():
        _add_invariant(variables, name, invariant, member, taken)
    return xarray.Dataset(variables, attrs=attrs)  # type: ignore[no-any-return]


def _settings(solution: Solution) -> dict[str, Any]:
    attrs: dict[str, Any] = {
        "psrk_version": __version__,
        "method": solution._method_name,
        "accumulate": solution.accumulate,
        "backend": solution.backend,
        "dtype": solution.y.dtype.name,
    }
    if solution.scaled:
        attrs["steps"] = "scaled"
    for name in ("window",) if solution.h is None else ("h", "window"):
        nearest, remainder = _two_doubles(np.asarray(getattr(solution, name)), name)
        attrs[name] = float(nearest)
        if remainder:
            attrs[f"{name}_remainder"] = float(remainder)
    if not isinstance(solution, EnsembleSolution):
        attrs.update(
            {name: _counts(getattr(solution, name)).item() for name in ("n_steps", "nfev")}
        )
    if (budget := solution.budget) is not None:
        attrs.update(drift_budget=budget.drift, pilot_nfev=_counts(budget.pilot_nfev).item())
        if not math.isnan(budget.worst):
            attrs["drift_measured"] = budget.worst
    return attrs


def _add_events(variables: _Variables, solution: Solution, member: Dims) -> None:
    """One table of all occurrences, by member, then event, then time."""
    if solution.t_events is None or solution.y_events is None:
        return
    times, states = (
        [cell for row in (found if member else [found]) for cell in row]
        for found in (solution.t_events, solution.y_events)
    )
    counts = np.array([len(cell) for cell in times]).reshape(*np.shape(solution.n_steps), -1)
    members, events = np.divmod(np.repeat(np.arange(counts.size), counts.ravel()), counts.shape[-1])
    variables.add("event_count", (*member, "event"), counts)
    variables.add("event_index", ("occurrence",), events)
    if member:
        variables.add("event_member", ("occurrence",), members)
    variables.add("t_event", ("occurrence",), np.concatenate(times))
    variables.add("y_event", ("occurrence", "component"), np.concatenate(states))


def _add_invariant(
    variables: _Variables, name: str, invariant: Invariant, member: Dims, taken: set[str]
) -> None:
    axes = [f"_index{axis or ''}" for axis in range(np.ndim(invariant.drift) - len(member))]
    suffixes = ["", "_drift", "_max_deviation", *axes]
    stem = _free_stem(name, suffixes, taken)
    taken.update(stem + suffix for suffix in suffixes)
    dims = (*member, *(stem + axis for axis in axes))
    variables.add(stem, (*dims, "t"), invariant.values, invariant=name)
    variables.add(f"{stem}_drift", dims, invariant.drift, invariant=name)
    variables.add(f"{stem}_max_deviation", dims, invariant.max_deviation, invariant=name)


def _free_stem(name: str, suffixes: list[str], taken: Collection[str]) -> str:
    """`name`, or the nearest thing to it that netCDF allows and nothing else has."""
    stem = re.sub(r"\W", "_", name.replace("_remainder", "_rest"), flags=re.ASCII)
    if not stem[:1].isalpha() or stem in taken:
        stem = f"invariant_{stem}"
    while any(stem + suffix in taken for suffix in suffixes):
        stem += "_"
    return stem


def _counts(counts: Any) -> NDArray[Any]:
    """Classic netCDF has no 64-bit integers, but its doubles count exactly to 9e15."""
    array = np.asarray(counts)
    return array.astype(np.int32 if array.max() < 2**31 else np.float64)


def _two_doubles(array: NDArray[Any], name: str) -> tuple[NDArray[Any], NDArray[Any]]:
    """The nearest doubles and what they leave, whose sum is an x86 long double exactly."""
    with np.errstate(all="ignore"):
        nearest = array.astype(np.float64)
        remainder = np.where(np.isfinite(nearest), array - nearest, 0).astype(np.float64)
    if not np.array_equal(nearest.astype(array.dtype) + remainder, array, equal_nan=True):
        warn(
            f"{name} has long doubles that two doubles cannot hold, and netCDF has nothing longer: "
            "the dataset's values are rounded. To keep every bit, use numpy.save",
            RuntimeWarning,
        )
    return nearest, remainder
