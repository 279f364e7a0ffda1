import copy
import itertools
import pickle

import mpmath
import numpy as np
import pytest
import sympy

from psrk import Tableau, method

KUTTA = [[0, 0, 0], [0.5, 0, 0], [-1, 2, 0]]
SIMPSON = ["1/6", "2/3", "1/6"]


@pytest.mark.parametrize(
    "a",
    [
        np.array(KUTTA),
        sympy.Matrix(KUTTA),
        mpmath.matrix(KUTTA),
        [[], ["1/2"], [-1, 2]],
        [["1/2"], [-1, 2]],
        [[0], [0.5], [-1, 2]],
        [[0], [0.5, 0], [-1, 2, 0]],
        [[0, 0], [0.5, 0], [-1, 2]],
    ],
)
def test_forms_of_the_matrix(a):
    tableau = Tableau(a, SIMPSON)
    assert tableau.a.tolist() == KUTTA
    assert tableau.c.tolist() == [0, 0.5, 1]
    assert (tableau.stages, tableau.is_explicit, tableau.order) == (3, True, 3)
    assert {tableau} == {Tableau(KUTTA, SIMPSON, "Kutta")}


@pytest.mark.parametrize(
    ("a", "b", "error", "message"),
    [
        (KUTTA, [1, 0], ValueError, "needs 2 rows"),
        ([[], [1], [1]], SIMPSON, ValueError, r"a\[2\] has 1 entries where 2"),
        ([[1, 0], [0.5, 0], [-1, 2]], SIMPSON, ValueError, "implicit"),
        ([[], ["x"]], [0, 1], ValueError, r"a\[1\]\[0\]: cannot read 'x'"),
        ([[]], [np.nan], ValueError, r"b\[0\].*finite"),
        ([[]], [1j], TypeError, "real number"),
        ([], [], ValueError, "empty"),
        ([0.5], [1], TypeError, r"a\[0\] must be a sequence"),
        ([[]], "1", TypeError, "b must be a sequence"),
        ([[]], itertools.repeat(1), ValueError, "limit on stages"),
    ],
)
def test_bad_input(a, b, error, message):
    with pytest.raises(error, match=message):
        Tableau(a, b)


def test_c_is_not_mistaken_for_a_name():
    with pytest.raises(TypeError, match="takes no c"):
        Tableau(KUTTA, SIMPSON, [0, 0.5, 1])


def test_it_cannot_be_changed():
    a = np.array(KUTTA)
    tableau = Tableau(a, SIMPSON)
    a[1, 0] = 9
    assert tableau.a[1, 0] == 0.5
    with pytest.raises(AttributeError, match="immutable"):
        tableau.order = 9
    with pytest.raises(ValueError, match="read-only"):
        tableau.b[0] = 9
    with pytest.raises(ValueError, match="WRITEABLE"):
        tableau.a.flags.writeable = True


def test_copies_keep_the_name_and_the_digits():
    rough = Tableau(KUTTA, ["0.16667", "0.66667", "0.16667"], "rough")
    for twin in (pickle.loads(pickle.dumps(rough)), copy.deepcopy(rough)):
        assert (twin, twin.name, twin.order) == (rough, "rough", 3)
    assert rough != Tableau(KUTTA, SIMPSON)


def test_nodes_are_summed_before_rounding():
    assert Tableau([[1], ["0.1", "0.2"]], SIMPSON).c[2] == 0.3 != 0.1 + 0.2
    assert Tableau([[1], [1, 1], ["sqrt(2)", "sqrt(8)", "-sqrt(18)"]], [0, *SIMPSON]).c[3] == 0


def test_long_doubles_keep_every_bit():
    third = np.longdouble(1) / 3
    a, b, _ = Tableau([[third]], [1 - third, third]).coefficients(np.longdouble)
    assert (a[1, 0], b[0]) == (third, 1 - third)
    with pytest.raises(TypeError, match="real floating"):
        method("RK4").coefficients(complex)


def test_the_forest_ruth_splitting_gives_ps49():
    x = "(1/(2-cbrt(2)))"
    w = [f"{x}/2", x, f"(1-{x})/2", f"1-2*{x}", f"(1-{x})/2", x, f"{x}/2"]
    assert Tableau.from_splitting(w) == method("PS49")
    with pytest.raises(ValueError, match="each sum to 1"):
        Tableau.from_splitting([0.5, 0.5])


def test_display():
    tableau = Tableau([["1/2"], [-1, 2]], SIMPSON, "K<3>")
    assert str(tableau).splitlines() == [
        "K<3>",
        "  0 |",
        "1/2 | 1/2",
        "  1 |  -1    2",
        "----+--------------",
        "    | 1/6  2/3  1/6",
    ]
    assert repr(method("GL4")) == "<Tableau GL4: 2 stages, implicit>"
    assert "r = sqrt(3)" in str(method("GL4"))
    html = tableau._repr_html_()
    assert "K&lt;3&gt;" in html
    assert html.count("<td") == 16
