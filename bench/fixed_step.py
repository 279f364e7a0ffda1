"""PS48 in each tool. A builder takes states of shape (dim,) or (members, dim), and returns a
function that takes n steps from them and gives the final states."""

import ctypes
import math
from collections.abc import Callable
from importlib import import_module
from typing import Any

import numpy as np
from numpy.typing import NDArray

import psrk
from bench.native import MissingPeerError, library
from bench.problems import SITES, Problem

States = NDArray[np.float64]
Steps = Callable[[int], States]

PS48 = psrk.method("PS48")
A, B, C = PS48.a, PS48.b, PS48.c


def peer(name: str) -> Any:
    try:
        module = import_module(name)
    except ImportError as error:
        raise MissingPeerError(f"{name} is not installed") from error
    if name == "jax":
        module.config.update("jax_enable_x64", True)
    return module


def psrk_steps(f: Any, h: float, y0: States, **options: Any) -> Steps:
    if y0.ndim == 1:
        stepper = psrk.Stepper(f, y0, h=h, **options)

        def steps(n: int) -> States:
            stepper.y = y0
            return stepper.step(n).y

        return steps
    options = {"workers": 1, "t_eval": [], **options}
    return lambda n: psrk.solve_ensemble(f, (0, n * h), y0, h=h, **options).y_final


def native(problem: Problem, y0: States, accumulate: str | None = "compensated") -> Steps:
    if problem.native is None:
        raise MissingPeerError("-")
    return psrk_steps(problem.native.rhs, problem.h, y0, accumulate=accumulate)


def traced(problem: Problem, y0: States, accumulate: str | None = "compensated") -> Steps:
    return psrk_steps(problem.slope(np), problem.h, y0, accumulate=accumulate, backend="jit")


def python_path(problem: Problem, y0: States) -> Steps:
    return psrk_steps(problem.slope(np), problem.h, y0, backend="python")


def numpy_steps(f: Any, h: float, y0: States) -> Steps:
    """One matrix-vector product a stage, with scaled coefficients and preallocated slopes."""
    rows = [(i, h * C[i], h * A[i, :i]) for i in range(1, len(B))]
    weights, shape = h * B, y0.T.shape

    def steps(n: int) -> States:
        y, slopes = y0.T.copy(), np.empty((len(B), *shape))
        earlier = [slopes.reshape(len(B), -1)[:i] for i in range(len(B) + 1)]
        for step in range(n):
            t = step * h
            slopes[0] = f(t, y)
            if y.ndim == 1:
                for i, offset, row in rows:
                    slopes[i] = f(t + offset, y + row.dot(earlier[i]))
            else:
                for i, offset, row in rows:
                    slopes[i] = f(t + offset, y + row.dot(earlier[i]).reshape(shape))
            y += weights.dot(earlier[-1]).reshape(shape)
        return y.T

    return steps


def numpy_loop(problem: Problem, y0: States) -> Steps:
    return numpy_steps(problem.slope(np), problem.h, y0)


def _terms(h: float, row: NDArray[np.float64], index: str) -> str:
    return "".join(f" + {float(h * a)!r} * k{j}[{index}]" for j, a in enumerate(row) if a)


def numba_loop(problem: Problem, y0: States) -> Steps:
    """Unrolled, with literal coefficients, no zeros, and fastmath. Members are the inner loop."""
    jit = peer("numba").njit(fastmath=True, error_model="numpy")
    dim, h = problem.y0.size, problem.h
    if problem.is_lattice:
        slope = jit(_toda_in_place)
        lines = ["def steps(states, n):", f" bonds, s = np.empty({SITES + 1}), np.empty({dim})"]
        lines += [f" k{i} = np.empty({dim})" for i in range(len(B))]
        lines += [" for y in states:", "  for _ in range(n):"]
        for i, row in enumerate(A):
            lines += [f"   for c in range({dim}): s[c] = y[c]{_terms(h, row, 'c')}"]
            lines += [f"   f(s, k{i}, bonds)"]
        lines += [f"   for c in range({dim}): y[c] = y[c]{_terms(h, B, 'c')}"]
    else:
        slope = peer("numba").njit(fastmath=True, error_model="numpy", inline="always")(
            problem.slope(math)
        )
        components = range(dim)

        def combined(row: NDArray[np.float64]) -> str:
            return f"({', '.join(f'y[{c}]{_terms(h, row, str(c))}' for c in components)})"

        step = [f"k{i} = f(0.0, {combined(row)})" for i, row in enumerate(A)]
        step += [f"y = {combined(B)}"]
        cell = ", ".join(f"row{c}[m]" for c in components)
        lines = ["def steps(states, n):", *(f" row{c} = states[:, {c}].copy()" for c in components)]
        if y0.ndim == 1:
            lines += [" m = 0", f" y = {cell}", " for _ in range(n):"]
            lines += [*(f"  {line}" for line in step), f" {cell} = y"]
        else:
            lines += [" for _ in range(n):", "  for m in range(len(states)):", f"   y = {cell}"]
            lines += [*(f"   {line}" for line in step), f"   {cell} = y"]
        lines += [f" states[:, {c}] = row{c}" for c in components]
    namespace = {"f": slope, "np": np}
    exec("\n".join(lines), namespace)
    compiled = jit(namespace["steps"])

    def steps(n: int) -> States:
        states = np.atleast_2d(y0).copy()
        compiled(states, n)
        return states.reshape(y0.shape)

    return steps


def _toda_in_place(y: States, out: States, bonds: States) -> None:
    bonds[0] = bonds[SITES] = math.exp(y[SITES - 1] - y[0])
    for i in range(1, SITES):
        bonds[i] = math.exp(y[i - 1] - y[i])
    for i in range(SITES):
        out[i] = y[SITES + i]
        out[SITES + i] = bonds[i] - bonds[i + 1]


def _as_tree(problem: Problem, y0: States) -> Any:
    """A small state as a tuple of components, which XLA fuses best."""
    return y0.T if problem.is_lattice else tuple(y0.T)


def jax_loop(problem: Problem, y0: States) -> Steps:
    jax = peer("jax")
    f = problem.slope(jax.numpy)

    def combined(y: Any, row: NDArray[np.float64], slopes: list[Any]) -> Any:
        for a, slope in zip(row, slopes, strict=False):
            if a:
                y = jax.tree.map(lambda u, k, weight=problem.h * a: u + weight * k, y, slope)
        return y

    def step(_: Any, y: Any) -> Any:
        slopes: list[Any] = []
        for row in A:
            slopes.append(f(0.0, combined(y, row, slopes)))
        return combined(y, B, slopes)

    run = jax.jit(lambda y, n: jax.lax.fori_loop(0, n, step, y))
    start = jax.device_put(_as_tree(problem, y0))
    return lambda n: np.asarray(run(start, n)).T


def odeint(problem: Problem, y0: States) -> Steps:
    if y0.ndim == 2:
        raise MissingPeerError("-")  # it has no lanes: a member costs what a trajectory does
    run = getattr(library("odeint.cpp"), problem.key)
    run.argtypes = [ctypes.c_void_p, ctypes.c_double, ctypes.c_long]

    def steps(n: int) -> States:
        y = y0.copy()
        run(y.ctypes.data, problem.h, n)
        return y

    return steps
