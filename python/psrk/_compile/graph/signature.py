"""A digest of what a program computes, whatever its form.

The program is evaluated exactly, modulo a prime, at one pseudo-random point. Two rational
functions that differ almost surely differ there (Schwartz 1980, Zippel 1979). Any other
operation is a hash of its operands.
"""

import hashlib
import math
import operator
from collections.abc import Callable
from dataclasses import fields
from functools import cache
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from psrk._compile.graph.evaluate import Evaluator
from psrk._compile.graph.graph import Graph
from psrk._compile.graph.loops import Loop
from psrk._compile.graph.program import (
    GUARD,
    STATES,
    ArrayOperation,
    Program,
    depending_on,
    descendants,
)
from psrk._compile.graph.tables import Load, Search, Table

#: Not of the form 2^n - 1, which would make 2^n and 1 the same.
_PRIME = 2**255 - 19
_RATIONAL: dict[str, Callable[..., int]] = {
    **{name: getattr(operator, name) for name in ("add", "sub", "mul", "neg")},
    "fma": lambda a, b, c: a * b + c,
    "div": lambda a, b: a * pow(b, -1, _PRIME) if b else _hash("div", a),
    GUARD: lambda _, x: x,  # which backend does an evaluation is no part of its result
}
SYMMETRIC = ("min", "max", "eq", "ne", "hypot")
EVEN = ("abs", "cos", "cosh")
ODD = ("sin", "tan", "sinh", "tanh", "asin", "atan", "asinh", "atanh", "erf", "cbrt")


def signature(program: Program, params: ArrayLike) -> str:
    """Equal for programs that differ only in the order of nodes, in the grouping of sums and
    products, in where signs are, and in which numbers are parameters.
    """
    return _signature(program, params, cache(Table.digest))


def _signature(program: Program, params: ArrayLike, digest: Callable[[Table], str]) -> str:
    nodes = program.nodes
    # Python would round what it computes from constants, so the same is done for parameters.
    arrays = [i for i, size in enumerate(program.sizes) if size > 1]
    varying = depending_on(nodes, "time", "state") | descendants(nodes, arrays)
    fixed = sorted(set(range(len(nodes))) - varying)
    graph = Graph()
    copies = [graph.add(*node) for node in nodes]
    graph.sizes.clear()
    constants = graph.finish([copies[i] for i in fixed], 0, program.n_params)
    values = Evaluator(constants)(0.0, np.zeros(0), np.asarray(params, float))
    numbers = dict(zip(fixed, values.tolist(), strict=True))
    residues: list[int] = []
    for index, (operation, *parts) in enumerate(nodes):
        if index in numbers and operation != GUARD:
            residue = _residue(numbers[index])
        elif operation in ("time", "state", STATES):
            residue = _hash(operation, *parts)
        elif operation == "pow" and parts[1] in numbers:
            residue = _power(residues[parts[0]], numbers[parts[1]])
        else:
            residue = _apply(_name(operation, digest), [residues[i] for i in parts])
        residues.append(residue % _PRIME)
    return f"{_hash(program.n_states, *[residues[i] for i in program.outputs]):064x}"


def _name(operation: Any, digest: Callable[[Table], str]) -> str:
    if isinstance(operation, ArrayOperation):
        details = [getattr(operation, field.name) for field in fields(operation)]  # type: ignore[arg-type]
        known = [digest(x) if isinstance(x, Table) else x for x in details]
        return f"{type(operation).__name__} {known}"
    if isinstance(operation, Load):
        return f"load {digest(operation.table)} {operation.offsets}"
    if isinstance(operation, Search):
        return f"search {digest(operation.table)}"
    if isinstance(operation, Loop):
        return f"loop {_signature(operation.body, (), digest)} {operation.output}"
    return operation if isinstance(operation, str) else f"{operation.name} {operation.output}"


def _apply(name: str, operands: list[int]) -> int:
    if name in _RATIONAL:
        return _RATIONAL[name](*operands)
    if name in EVEN + ODD and operands[0] > _PRIME // 2:
        return _hash(name, _PRIME - operands[0]) * (-1 if name in ODD else 1)
    return _hash(name, *(sorted(operands) if name in SYMMETRIC else operands))


def _power(base: int, exponent: float) -> int:
    if not (base and (2 * exponent).is_integer()):
        return _hash("pow", base, _residue(exponent) % _PRIME)
    size = abs(exponent)
    power = pow(base, int(size), _PRIME) * (1 if size.is_integer() else _hash("sqrt", base))
    return power if exponent >= 0 else pow(power, -1, _PRIME)


def _residue(number: float) -> int:
    if not math.isfinite(number):
        return _hash(repr(number))
    numerator, denominator = number.as_integer_ratio()
    return numerator * pow(denominator, -1, _PRIME)


def _hash(*parts: object) -> int:
    return int.from_bytes(hashlib.sha256(repr(parts).encode()).digest(), "big") % _PRIME
