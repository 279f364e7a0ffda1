"""Exact arithmetic in the number field that a tableau's algebraic entries generate."""

from __future__ import annotations

import math
import operator
from collections.abc import Sequence
from fractions import Fraction
from functools import lru_cache
from typing import Any

from psrk._extras import require
from psrk._methods.conditions.numbers import Numbers
from psrk._methods.entry import Entry
from psrk._methods.evaluation import DIGITS
from psrk._methods.parser import Node, Written

MAX_DEGREE = 24
_MAX_DEGREE_PRODUCT = 300  # a cheap bound, checked before SymPy is asked for the true degree
_OPERATORS = {"+": operator.add, "-": operator.sub, "*": operator.mul, "/": operator.truediv}
_ADVICE = "leave precision out, or give it as a number of digits"


@lru_cache(maxsize=32)
def _primitive_element(sympy: Any, *atoms: Any) -> Any:
    return sympy.primitive_element(list(atoms), ex=True, polys=True)


class NumberField(Numbers):
    def __init__(self, entries: Sequence[Entry]) -> None:
        self._sympy = sympy = require("sympy", "Exact analysis of irrational coefficients")
        self._forms = {entry.node: self._form(entry.node) for entry in entries}
        degrees: dict[Any, int] = {}
        for form in self._forms.values():
            self._collect(form, degrees)
        if math.prod(degrees.values()) > _MAX_DEGREE_PRODUCT:
            raise self._too_complex()
        self._field = sympy.QQ
        self._generators: dict[Any, Any] = {}
        degree = 1
        if degrees:
            self._adjoin(sorted(degrees, key=lambda atom: (-degrees[atom], str(atom))))
            degree = self._field.mod.degree()
        self.cost = 100.0 * degree**2
        self.description = "exact algebraic"

    def _too_complex(self) -> ValueError:
        return ValueError(
            f"the entries hold too many different roots for exact analysis "
            f"(the limit is a field of degree {MAX_DEGREE}); {_ADVICE}"
        )

    def _form(self, node: Node) -> Any:
        sympy = self._sympy
        if isinstance(node, Written):
            node = node.value
        if isinstance(node, Fraction):
            return sympy.Rational(node.numerator, node.denominator)
        operation, *operands = node[0], *map(self._form, node[1:])
        if operation == "pi":
            return sympy.pi
        if operation == "**":
            if operands[1].is_Rational and operands[1].q > MAX_DEGREE:
                raise self._too_complex()
            return operands[0] ** operands[1]
        return (_OPERATORS.get(operation) or getattr(sympy, operation))(*operands)

    def _collect(self, form: Any, degrees: dict[Any, int]) -> None:
        """Note each root, sine and cosine in `form` with a bound on its degree."""
        sympy = self._sympy
        if form.is_Pow and form.exp.is_Rational:
            self._collect(form.base, degrees)
            if not form.exp.is_Integer:
                degrees[self._root(form)] = form.exp.q
        elif form.func in (sympy.sin, sympy.cos) and (form.args[0] / sympy.pi).is_Rational:
            parts = (form.args[0] / sympy.pi).q
            if parts > 4 * MAX_DEGREE:
                raise self._too_complex()
            degrees[form] = int(sympy.totient(2 * parts))
        elif form.is_Add or form.is_Mul:
            for term in form.args:
                self._collect(term, degrees)
        elif not form.is_Rational:
            raise ValueError(f"exact analysis needs algebraic entries, unlike {form}; {_ADVICE}")

    def _root(self, power: Any) -> Any:
        return self._sympy.Pow(power.base, self._sympy.Rational(1, power.exp.q), evaluate=False)

    def _adjoin(self, atoms: list[Any]) -> None:
        sympy = self._sympy
        for n in range(1, len(atoms) + 1):
            polynomial, multiples, images = _primitive_element(sympy, *atoms[:n])
            if polynomial.degree() > MAX_DEGREE:
                raise self._too_complex()
        root = sympy.Add(*map(operator.mul, multiples, atoms))
        self._field = sympy.QQ.algebraic_field((polynomial, root))
        self._generators = dict(zip(atoms, map(self._field, images), strict=True))
        self._root_value = Fraction(str(root.evalf(2 * DIGITS)))

    def _convert(self, form: Any) -> Any:
        if form.is_Rational:
            return self.constant(Fraction(form.p, form.q))
        if form.is_Pow:
            base = (
                self._convert(form.base) if form.exp.q == 1 else self._generators[self._root(form)]
            )
            power = base ** abs(form.exp.p)
            return power if form.exp > 0 else self._field.one / power
        if form.is_Add or form.is_Mul:
            terms = map(self._convert, form.args)
            one, zero = self._field.one, self._field.zero
            return sum(terms, zero) if form.is_Add else math.prod(terms, start=one)
        return self._generators[form]

    def constant(self, value: Fraction) -> Any:
        return self._field.convert(self._sympy.QQ(value.numerator, value.denominator))

    def entry(self, entry: Entry) -> Any:
        return self._convert(self._forms[entry.node])

    def fraction(self, number: Any) -> Fraction:
        total = Fraction(0)
        for x in number.to_list() if self._generators else [number]:
            total = total * self._root_value if total else total
            total += Fraction(int(x.numerator), int(x.denominator))
        return total

    def export(self, number: Any) -> Any:
        return self._field.to_sympy(number)
