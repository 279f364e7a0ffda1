"""The paper's appendix in SymPy: derive the (4, 8) families, and prove their orders."""

from __future__ import annotations

import math
from dataclasses import dataclass
from fractions import Fraction
from functools import cache
from itertools import combinations_with_replacement, product
from typing import Any

import numpy as np

from psrk._extras import require
from psrk.analysis import Tree, analyze, rooted_trees
from psrk.families._ps48 import CHI, PHI, ROWS

_PURPOSE = "The symbolic derivation"
_HALF = Fraction(1, 2)

# The unknown tableau; equal names are equal by the assumed symmetry.
_ANSATZ = [
    "c2",
    "a31, a32",
    "a41, a42, a43",
    "a51, a52, a53, a54",
    "a61, a32, 0, a64, a65",
    "a71, 0, a73, a74, a75, a73",
    "a81, a82, a83, a84, a85, a86, a87",
    "b1, b2, b3, b4, b5, b3, b2, b1",
]


@dataclass(frozen=True)
class Derivation:
    """The (4, 8) families as SymPy matrices in the symbols c2 and psi."""

    a: Any
    b: Any
    c: Any
    cubic: Any
    """The polynomial in c2 whose three roots are the points A, A' and A''."""
    steps: tuple[tuple[str, str], ...]
    """Each unknown, in the order solved, with the condition that fixes it."""
    proved: dict[str, bool]
    """Each claim, and whether exact arithmetic bears it out."""


def derive_ps48() -> Derivation:
    """Solve the simplifying assumptions one unknown at a time, and check the result for all psi.

    The checks are identities of rational functions of psi, modulo the cubic that c2 satisfies.
    So they hold at all three points. The orders of PS48 and PS49 are then found exactly too.
    """
    sympy = require("sympy", _PURPOSE)
    solver = _Solver(sympy)
    _follow_appendix(solver)
    ring = _OnCubic(sympy)
    rows = np.array([[ring.reduce(x.as_expr()) for x in row] for row in solver.rows], dtype=object)
    proved = _prove(ring, rows[:-1], rows[-1])
    for name, orders in (("PS48", (4, 8)), ("PS49", (4, 9))):
        report = analyze(name, precision="exact")
        found = (report.order, report.pseudo_symplectic_order)
        proved[f"{name} has the orders {orders}"] = found == orders
    matrix = sympy.ImmutableMatrix([[sympy.factor(x.as_expr()) for x in row] for row in rows])
    c = (matrix[:-1, :] * sympy.ones(8, 1)).applyfunc(sympy.cancel)
    return Derivation(matrix[:-1, :], matrix[-1, :], c, ring.cubic, tuple(solver.steps), proved)


def _matrix(sympy: Any, rows: list[str], names: dict[str, Any]) -> list[list[Any]]:
    """The package's own formulas as the 8 rows of a, and then b."""
    entries = [[], *([sympy.sympify(x, names) for x in row.split(",")] for row in rows)]
    return [row + [sympy.S.Zero] * (8 - len(row)) for row in entries]


class _Solver:
    """A tableau of rational functions, from which unknowns are eliminated one by one."""

    def __init__(self, sympy: Any) -> None:
        ansatz = _matrix(sympy, _ANSATZ, {})
        names = sorted({str(x) for row in ansatz for x in row if x.is_Symbol} | {"c3", "psi"})
        self.field, *symbols = sympy.field(names, sympy.ZZ)
        self.symbols = dict(zip(names, symbols, strict=True))
        self.rows = np.array([[self.field(x) for x in row] for row in ansatz], dtype=object)
        self.steps: list[tuple[str, str]] = []
        c2, c3, one = self.symbols["c2"], self.symbols["c3"], self.field.one
        self.c = np.array([0 * one, c2, c3, one / 2, one / 2, 1 - c3, 1 - c2, one], dtype=object)

    def a(self, u: Any, stage: int) -> Any:
        """(A u)_stage, with stages counted from 1 as in the paper."""
        return self.rows[stage - 1] @ u

    def d(self, u: Any, integral: Any, stage: int) -> Any:
        """(M u)_stage, given that b u is to equal `integral`."""
        b, j = self.rows[-1], stage - 1
        return (b * u) @ self.rows[:-1, j] + b[j] * (self.a(u, stage) - integral)

    def solve(self, unknown: str, condition: str, residual: Any) -> None:
        x = self.symbols[unknown].numer
        if residual.numer.degree(x) != 1:
            raise ArithmeticError(f"{condition} is not linear in {unknown}")
        slope = residual.numer.diff(x)
        root = self.field(slope * x - residual.numer) / self.field(slope)

        def substituted(polynomial: Any) -> Any:
            total = self.field.zero
            for n in range(polynomial.degree(x), -1, -1):
                total = total * root + self.field(polynomial.coeff_wrt(x, n))
            return total

        for index, entry in np.ndenumerate(self.rows):
            if entry and max(entry.numer.degree(x), entry.denom.degree(x)) > 0:
                self.rows[index] = substituted(entry.numer) / substituted(entry.denom)
        self.steps.append((unknown, condition))


def _follow_appendix(solver: _Solver) -> None:
    a, d, solve, c, rows = solver.a, solver.d, solver.solve, solver.c, solver.rows
    one, third = c * 0 + 1, solver.field.one / 3
    p1, p2 = 2 * c - 1, 6 * c * c - 6 * c + 1

    def row_sum(unknown: str) -> None:
        stage = int(unknown[1])
        solve(unknown, f"(A 1)_{stage} = c_{stage}", a(one, stage) - c[stage - 1])

    solve("a71", "(A p1)_2 = (A p1)_7", a(p1, 2) - a(p1, 7))
    solve("a61", "(A p1)_3 = (A p1)_6", a(p1, 3) - a(p1, 6))
    solve("a81", "D_1(p1)", d(p1, 0, 1))
    solve("a82", "D_2(p1)", d(p1, 0, 2))
    solve("a87", "D_7(p1)", d(p1, 0, 7))
    solve("a86", "(A p1)_8 = 0", a(p1, 8))
    row_sum("a31")
    row_sum("a64")
    solve("a83", "D_6(1)", d(one, 1, 6))
    solve("a73", "D_6(p1)", d(p1, 0, 6))
    solve("a32", "(A p2)_3 + (A p2)_6 = 0", a(p2, 3) + a(p2, 6))
    row_sum("a41")
    solve("a42", "(A p2)_4 = 0", a(p2, 4))
    solve("a43", "(A q1)_4 = 0", a(rows[:-1] @ c - c * c / 2, 4))
    row_sum("a51")
    solve("a54", "(A p2)_5 = 0", a(p2, 5))
    row_sum("a74")
    solve("b3", "(A p2)_2 + (A p2)_7 = 0", a(p2, 2) + a(p2, 7))
    row_sum("a84")
    solve("b1", "(A p2)_8 = 0", a(p2, 8))
    solve("a85", "D_5(1)", d(one, 1, 5))
    solve("b4", "b 1 = 1", rows[-1] @ one - 1)
    solve("b2", "b c² = 1/3", rows[-1] @ (c * c) - third)
    solve("a75", "D_5(p1)", d(p1, 0, 5))
    solve("a52", "D_2(1)", d(one, 1, 2))
    solve("a53", "D_3(1)", d(one, 1, 3))
    solve("a65", "D_5(c²)", d(c * c, third, 5))
    solve("b5", "a51 = psi c2", rows[4, 0] - solver.symbols["psi"] * c[1])


class _OnCubic:
    """Polynomials of degree 2 in c2, whose coefficients are rational functions of psi."""

    def __init__(self, sympy: Any) -> None:
        self.sympy = sympy
        self.c2, self.c3, self.psi = c2, _, psi = sympy.symbols("c2 c3 psi")
        self.cubic = sympy.expand(24 * c2 * (c2 - _HALF) * (c2 - 1) - 1)
        self.ring, _ = sympy.ring([c2], sympy.QQ.frac_field(psi))
        self.modulus = self.ring(self.cubic)

    def reduce(self, expression: Any) -> Any:
        c3 = 1 / (6 * (1 - 2 * self.c2) ** 2)
        top, bottom = self.sympy.together(expression.subs(self.c3, c3)).as_numer_denom()
        inverse, _, common = (self.ring(bottom) % self.modulus).gcdex(self.modulus)
        if common != 1:
            raise ArithmeticError(f"{expression} is infinite on the cubic")
        return self.ring(top) * inverse % self.modulus


def _prove(ring: _OnCubic, a: Any, b: Any) -> dict[str, bool]:
    sympy, modulus = ring.sympy, ring.modulus
    reduced = np.frompyfunc(lambda x: x % modulus, 1, 1)

    @cache
    def phi(tree: Tree) -> Any:
        ones = np.full(8, ring.ring.one, dtype=object)
        return reduced(math.prod((reduced(a @ phi(child)) for child in tree.children), start=ones))

    def miss(tree: Tree) -> Any:
        return (b @ phi(tree) * tree.factorial - 1) % modulus

    def pair(first: Tree, second: Tree) -> Any:
        return m_phi(first) @ phi(second) % modulus

    def never_zero(x: Any) -> bool:
        # The cubic is irreducible, so a nonzero remainder free of psi is zero at no root.
        return bool(x) and not x.as_expr().has(ring.psi)

    m = reduced(b[:, None] * a + (b[:, None] * a).T - np.outer(b, b))
    m_phi = cache(lambda tree: reduced(m @ phi(tree)))
    names = {"phi": sympy.sympify(PHI), "psi": ring.psi}
    closed = _matrix(sympy, ROWS, names | {"chi": sympy.sympify(CHI, names)})
    small = [tree for n in (1, 2, 3) for tree in rooted_trees(n)]
    fours, fives = rooted_trees(4), rooted_trees(5)
    claims = {
        "the result is families.ps48": [*a.tolist(), b.tolist()]
        == [[ring.reduce(x) for x in row] for row in closed],
        "order 4 holds": not any(map(miss, (*small, *fours))),
        "order 5 fails for every psi": any(never_zero(miss(tree)) for tree in fives),
    }
    for name, tree in zip(("1", "c", "c^2", "Ac"), small, strict=True):
        claims[f"D({name}) holds"] = not any(m_phi(tree))
    # By the four D properties, only pairs of two larger trees can fail.
    claims["pseudo-symplectic order 8 holds"] = not any(
        any(m_phi(tree)) for tree in small
    ) and not any(pair(*trees) for trees in combinations_with_replacement(fours, 2))
    claims["pseudo-symplectic order 9 fails for every psi"] = any(
        never_zero(pair(*trees) * b[4] % modulus) for trees in product(fours, fives)
    )
    return claims
