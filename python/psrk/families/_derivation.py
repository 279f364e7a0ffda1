"""The paper's appendix in SymPy: derive the (4, 8) families, and prove their orders."""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import cache
from itertools import combinations_with_replacement, product
from typing import Any

import numpy as np

from psrk._extras import require
from psrk._public import public
from psrk.analysis import Tree, analyze, rooted_trees
from psrk.families._ps48 import CHI, PHI, ROWS

_PURPOSE = "The symbolic derivation"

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


@public("psrk.families")
@dataclass(frozen=True)
class Derivation:
    """The (4, 8) families as SymPy matrices in the symbols c2, c3, psi and chi."""

    a: Any
    b: Any
    relations: tuple[Any, ...]
    """Polynomials that vanish. They fix c2 (at A, A' or A''), c3, phi and chi in turn."""
    steps: tuple[tuple[str, str], ...]
    """Each unknown, in the order solved, with the condition that fixes it."""
    proved: dict[str, bool]
    """Each claim, and whether exact arithmetic bears it out."""


def derive_ps48() -> Derivation:
    """Solve the simplifying assumptions one unknown at a time, and check the result for all psi.

    The checks are polynomial identities modulo the relations between the symbols, so they hold
    at all three points. The orders of PS48 and PS49 are then found exactly too.
    """
    sympy = require("sympy", _PURPOSE)
    solver = _Solver(sympy)
    quotient = _Quotient(sympy)
    _follow_appendix(solver, quotient)
    closed_form = sympy.ImmutableMatrix(_matrix(sympy, ROWS))
    rows = np.array(
        [list(map(quotient.element, row)) for row in closed_form.tolist()], dtype=object
    )
    agreements = map(quotient.agree, solver.rows.flat, rows.flat)
    proved = {"the derivation gives families.ps48": all(agreements)}
    proved |= _prove(quotient, rows[:-1], rows[-1])
    for name, orders in (("PS48", (4, 8)), ("PS49", (4, 9))):
        report = analyze(name, precision="exact")
        found = (report.order, report.pseudo_symplectic_order)
        proved[f"{name} has the orders {orders}"] = found == orders
    a, b = closed_form[:-1, :], closed_form[-1, :]
    return Derivation(a, b, quotient.relations, tuple(solver.steps), proved)


def _matrix(sympy: Any, rows: list[str]) -> list[list[Any]]:
    """The package's own formulas as the 8 rows of a, and then b."""
    entries = [[], *([sympy.sympify(x) for x in row.split(",")] for row in rows)]
    return [row + [sympy.S.Zero] * (8 - len(row)) for row in entries]


class _Solver:
    """A tableau of rational functions, from which unknowns are eliminated one by one."""

    def __init__(self, sympy: Any) -> None:
        ansatz = _matrix(sympy, _ANSATZ)
        unknowns = {str(x) for row in ansatz for x in row if x.is_Symbol} - {"c2"}
        names = [*sorted(unknowns), "psi", "c3", "c2"]
        self.field, *symbols = sympy.field(names, sympy.QQ)
        self.symbols = dict(zip(names, symbols, strict=True))
        self.rows = np.array([[self.field(x) for x in row] for row in ansatz], dtype=object)
        self._relations: list[Any] = []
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

    def impose(self, relations: list[Any]) -> None:
        """From here on, work modulo these polynomials."""
        self._relations = [self.field.ring(x) for x in relations]
        for index, entry in np.ndenumerate(self.rows):
            self.rows[index] = self._reduced(entry.numer, entry.denom)

    def _reduced(self, top: Any, bottom: Any) -> Any:
        if self._relations:
            top, bottom = top.rem(self._relations), bottom.rem(self._relations)
        if not bottom:
            raise ArithmeticError("a step of the derivation divides by zero")
        return self.field.new(top, bottom)

    def solve(self, unknown: str, condition: str, residual: Any) -> None:
        x = self.symbols[unknown].numer
        if residual.numer.degree(x) != 1:
            raise ArithmeticError(f"{condition} is not linear in {unknown}")
        slope = residual.numer.diff(x)
        root = self._reduced(slope * x - residual.numer, slope)

        top, bottom = root.numer, root.denom

        def substituted(polynomial: Any, degree: int) -> Any:
            """The polynomial at the root, times the root's denominator to the `degree`."""
            terms = ((polynomial.coeff_wrt(x, n), n) for n in range(degree + 1))
            return sum(k * (top**n if n else 1) * bottom ** (degree - n) for k, n in terms)

        for index, entry in np.ndenumerate(self.rows):
            if degree := max(entry.numer.degree(x), entry.denom.degree(x)):
                parts = (substituted(part, degree) for part in (entry.numer, entry.denom))
                self.rows[index] = self._reduced(*parts)
        self.steps.append((unknown, condition))


def _follow_appendix(solver: _Solver, quotient: _Quotient) -> None:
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
    solver.impose(quotient.node_relations())  # the rest holds at A, A' and A'' only
    solve("a75", "D_5(p1)", d(p1, 0, 5))
    solve("a52", "D_2(1)", d(one, 1, 2))
    solve("a53", "D_3(1)", d(one, 1, 3))
    solve("a65", "D_5(c²)", d(c * c, third, 5))
    solve("b5", "a51 = psi c2", rows[4, 0] - solver.symbols["psi"] * c[1])


class _Quotient:
    """Polynomials in the family's symbols, in the normal form that a Gröbner basis gives."""

    def __init__(self, sympy: Any) -> None:
        symbols = chi, _, phi, c3, c2 = sympy.symbols("chi psi phi c3 c2")
        equations = (
            c2 * (2 * c2 - 1) * (c2 - 1) * 12 - 1,
            6 * c3 * (1 - 2 * c2) ** 2 - 1,
            phi - sympy.sympify(PHI),
            chi - sympy.sympify(CHI),
        )
        self.relations = tuple(sympy.numer(sympy.together(x)) for x in equations)
        self.ring, *_ = sympy.ring(symbols, sympy.QQ)
        self._basis = [self.ring(x) for x in sympy.groebner(self.relations, *symbols).exprs]

    def node_relations(self) -> list[Any]:
        """The members of the basis that hold only c2 and c3."""
        return [x.as_expr() for x in self._basis if not any(x.degrees()[:-2])]

    def reduce(self, polynomial: Any) -> Any:
        return polynomial.rem(self._basis)

    def element(self, expression: Any) -> Any:
        return self.reduce(self.ring(expression))

    def agree(self, fraction: Any, element: Any) -> bool:
        top, bottom = (self.element(x.as_expr()) for x in (fraction.numer, fraction.denom))
        return bool(bottom) and not self.reduce(top - bottom * element)

    def is_never_zero(self, polynomial: Any) -> bool:
        # The cubic is irreducible, so a nonzero remainder in c2 alone is zero at none of its roots.
        remainder = self.reduce(polynomial)
        return bool(remainder) and not any(remainder.degrees()[:-1])


def _prove(quotient: _Quotient, a: Any, b: Any) -> dict[str, bool]:
    reduced = np.frompyfunc(quotient.reduce, 1, 1)
    m = reduced(b[:, None] * a + (b[:, None] * a).T - np.outer(b, b))

    @cache
    def phi(tree: Tree) -> Any:
        ones = np.array([quotient.ring.one for _ in b], dtype=object)
        return reduced(math.prod((reduced(a @ phi(child)) for child in tree.children), start=ones))

    @cache
    def m_phi(tree: Tree) -> Any:
        return reduced(m @ phi(tree))

    def miss(tree: Tree) -> Any:
        return reduced(b @ phi(tree) * tree.factorial - 1)

    def pair(trees: tuple[Tree, Tree]) -> Any:
        return reduced(m_phi(trees[0]) @ phi(trees[1]))

    small = [tree for n in (1, 2, 3) for tree in rooted_trees(n)]
    fours, fives = rooted_trees(4), rooted_trees(5)
    d = {
        f"D({name}) holds": not any(m_phi(tree))
        for name, tree in zip(("1", "c", "c^2", "Ac"), small, strict=True)
    }
    # Given the four D properties, only pairs of two larger trees can fail.
    eight = all(d.values()) and not any(map(pair, combinations_with_replacement(fours, 2)))
    return {
        "order 4 holds": not any(map(miss, (*small, *fours))),
        "order 5 fails for every psi": any(quotient.is_never_zero(miss(tree)) for tree in fives),
        **d,
        "pseudo-symplectic order 8 holds": eight,
        "pseudo-symplectic order 9 fails for every psi": any(
            quotient.is_never_zero(pair(trees) * b[4]) for trees in product(fours, fives)
        ),
    }
