import decimal
from contextlib import suppress
from decimal import Decimal
from fractions import Fraction

import mpmath
import numpy as np
import pytest
import sympy
from hypothesis import given, settings
from hypothesis import strategies as st

from psrk._methods import as_entry, parse_entry


@pytest.mark.parametrize(
    ("text", "value"),
    [
        ("-2^2", -4),
        ("2**-1", "1/2"),
        ("2^3^2", 512),
        ("1/2/3", "1/6"),
        ("1 - 2 - 3", -4),
        ("−1⁄4 × 2", "-1/2"),
        (".5D-1", "1/20"),
        ("+5.", 5),
        ("√9/6", "1/2"),
        ("sqrt(2)**2 - 2", 0),
        ("Sin(π/6)", "1/2"),
        ("cos(100*pi)", 1),
        ("cbrt(27/8)", "3/2"),
    ],
)
def test_values(text, value):
    assert parse_entry(text).value == Fraction(value)


@pytest.mark.parametrize("text", ["sin(-999)", "cos(2*pi/9)/sqrt(3)", "2**(1/3)", "pi**pi"])
def test_irrational_values_have_100_places(text):
    exact = Fraction(str(sympy.sympify(text).evalf(120)))
    assert abs(parse_entry(text).value - exact) <= Fraction(1, 10**100)


def test_the_callers_decimal_context_is_ignored():
    with decimal.localcontext(decimal.Context(3, traps=[decimal.Inexact, decimal.Rounded])):
        assert float(parse_entry("sqrt(12345.6875)").value) == np.sqrt(12345.6875)
        assert as_entry(0.123456789).text == "0.123456789"


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("", "ends where"),
        ("1/0", "divides by zero"),
        ("1/(sqrt(2)^2-2)", "divides by zero"),
        ("0^-1", "divides by zero"),
        ("sqrt(-1)", "negative"),
        ("(1", "never closed"),
        ("1)", "has no"),
        ("2sqrt(3)", "expected one of"),
        ("0,5", "decimal mark"),
        ("nan", "unknown name"),
        ("open('x')", "unknown name"),
        ("9^9^9^9", "exponent"),
        ("(9^99)^99", "too large"),
        ("1e999999999", "exponent"),
        ("1e200", "larger than"),
        ("sin(1e9)", "angle"),
        ("(1e60+sqrt(2))-1e60", "accurately"),
        ("(" * 50 + "1" + ")" * 50, "nested"),
        ("1+" * 400 + "1", "operations"),
        ("1" * 2000, "characters"),
    ],
    ids=lambda x: x[:20],
)
def test_refusals(text, cause):
    with pytest.raises(ValueError, match=cause):
        parse_entry(text)


def test_names_cannot_double_an_expression_without_end():
    def double(times):
        x = parse_entry("1+1")
        for _ in range(times):
            x = parse_entry("x+x", {"x": x})
        return x.value

    assert double(3) == 16
    with pytest.raises(ValueError, match="operations"):
        double(60)


PIECES = [*"0129.+-*/^()", "1e-300", "1e99", "400", "sqrt(", "sin(", "pi", "0.5", "0.999"]


@settings(derandomize=True, max_examples=150, deadline=None, database=None)
@given(st.lists(st.sampled_from(PIECES), max_size=12).map("".join))
def test_any_text_gives_a_bounded_value_or_a_value_error(text):
    with suppress(ValueError):
        assert abs(parse_entry(text).value) <= 10**100


@pytest.mark.parametrize(
    "number",
    [
        0.375,
        np.float32(0.375),
        np.longdouble(0.375),
        np.array(0.375),
        Fraction(3, 8),
        Decimal("0.375"),
        mpmath.mpf(0.375),
        sympy.Rational(3, 8),
        sympy.Float(0.375),
        "3/8",
    ],
    ids=lambda x: type(x).__name__,
)
def test_kinds_of_number(number):
    assert as_entry(number).value == Fraction(3, 8)


def test_sympy_expressions():
    assert as_entry(sympy.sqrt(3) / 6).value == parse_entry("1/sqrt(12)").value
    assert float(as_entry(sympy.log(2)).value) == np.log(2)


@pytest.mark.parametrize(
    "number",
    [np.nan, np.inf, Decimal("NaN"), mpmath.inf, sympy.oo, sympy.nan, sympy.I, 10**5000],
    ids=lambda x: type(x).__name__,
)
def test_numbers_that_are_not_finite_and_real(number):
    with pytest.raises(ValueError, match=r"finite|limit"):
        as_entry(number)


@pytest.mark.parametrize("thing", [None, 1j, True, [1], sympy.Symbol("x"), mpmath.mpc(1, 1)])
def test_things_that_are_not_numbers(thing):
    with pytest.raises(TypeError, match="expected a"):
        as_entry(thing)
