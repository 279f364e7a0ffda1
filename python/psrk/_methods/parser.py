"""A bounded parser for arithmetic such as ``(7 - 2*sqrt(21))/98``. It executes nothing."""

from __future__ import annotations

import math
import re
from collections.abc import Mapping
from decimal import Decimal
from fractions import Fraction
from typing import Any, NamedTuple

MAX_LENGTH = 1000
MAX_NESTING = 20
MAX_OPERATIONS = 200
MAX_EXPONENT = 400

FUNCTIONS = ("sqrt", "cbrt", "sin", "cos")

# A Fraction, a Written, or a tuple (operation, *operands).
Node = Any


class Written(NamedTuple):
    """A number that may have been rounded, with the digits that it was given to."""

    value: Fraction
    shown: Decimal  # keeps typed trailing zeros, so its exponent marks the last digit
    noise: float = 0.0  # the round-off of the binary format that held it, if one did


_SPELLINGS = str.maketrans(
    dict.fromkeys("−–‐‑‒﹣－", "-")
    | dict.fromkeys("×·⋅∗", "*")
    | dict.fromkeys("÷⁄∕", "/")
    | {"^": "**", "π": " pi "}
)
_TOKEN = re.compile(
    r"(?P<number>(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eEdD][-+]?[0-9]+)?)"
    r"|(?P<name>[A-Za-z][A-Za-z0-9_]*)|\*\*|\S"
)


def parse(text: str, names: Mapping[str, Node]) -> Node:
    """The expression tree of `text`, or a ValueError that gives the cause."""
    if len(text) > MAX_LENGTH:
        raise ValueError(f"it has {len(text)} characters, and the limit is {MAX_LENGTH}")
    parser = _Parser(text.translate(_SPELLINGS), names)
    node = parser.sum(0)
    if parser.peek() == ")":
        raise ValueError("a ')' has no '('")
    if parser.peek():
        raise parser.missing_operator()
    if _exceeds(node, MAX_OPERATIONS):
        raise ValueError(f"it has more than the limit of {MAX_OPERATIONS} operations")
    return node


def _exceeds(node: Node, operations: int) -> bool:
    # Stops early, since names that use names can double the size at each step.
    pending = [node]
    while pending and operations >= 0:
        node = pending.pop()
        if type(node) is tuple:
            operations -= 1
            pending.extend(node[1:])
    return operations < 0


def _number(token: str) -> Fraction | Written:
    if token.isdigit():
        return Fraction(int(token))
    token = token.lower().replace("d", "e")
    exponent = token.partition("e")[2]
    if exponent and math.fabs(float(exponent)) > MAX_EXPONENT:
        raise ValueError(f"a decimal exponent is past the limit of ±{MAX_EXPONENT}")
    shown = Decimal(token)
    return Written(Fraction(shown), shown)


class _Parser:
    """Recursive descent with Python's precedence."""

    def __init__(self, text: str, names: Mapping[str, Node]) -> None:
        self.tokens = [(m.group(), m.lastgroup) for m in _TOKEN.finditer(text)][::-1]
        self.names = names

    def peek(self) -> str:
        return self.tokens[-1][0] if self.tokens else ""

    def take(self, *symbols: str) -> str:
        return self.tokens.pop()[0] if self.peek() in symbols else ""

    def missing_operator(self) -> ValueError:
        hint = "; the decimal mark is '.'" if self.peek() == "," else ""
        return ValueError(f"expected one of + - * / ^ before {self.peek()[:20]!r}{hint}")

    def sum(self, depth: int) -> Node:
        node = self.product(depth)
        while symbol := self.take("+", "-"):
            node = (symbol, node, self.product(depth))
        return node

    def product(self, depth: int) -> Node:
        node = self.signed(depth)
        while symbol := self.take("*", "/"):
            node = (symbol, node, self.signed(depth))
        return node

    def signed(self, depth: int) -> Node:
        negative = False
        while symbol := self.take("+", "-"):
            negative ^= symbol == "-"
        node = self.atom(depth)
        if self.take("**"):
            node = ("**", node, self.signed(depth + 1))
        return ("-", Fraction(0), node) if negative else node

    def atom(self, depth: int) -> Node:
        if depth > MAX_NESTING:
            raise ValueError(f"it is nested deeper than the limit of {MAX_NESTING}")
        if not self.tokens:
            raise ValueError("it ends where a number was expected")
        token, kind = self.tokens.pop()
        if kind == "number":
            return _number(token)
        if token == "(":
            return self.bracketed(depth)
        if token == "√":
            return ("sqrt", self.atom(depth + 1))
        if kind != "name":
            raise ValueError(f"expected a number, got {token!r}")
        if token in self.names:
            return self.names[token]
        if token.lower() == "pi":
            return ("pi",)
        if token.lower() not in FUNCTIONS:
            known = ", ".join([*FUNCTIONS, "pi", *self.names])
            raise ValueError(f"unknown name {token[:20]!r}; the known ones are {known}")
        if not self.take("("):
            raise ValueError(f"expected '(' after {token}")
        return (token.lower(), self.bracketed(depth))

    def bracketed(self, depth: int) -> Node:
        node = self.sum(depth + 1)
        if self.take(")"):
            return node
        raise self.missing_operator() if self.tokens else ValueError("a '(' is never closed")
