from fractions import Fraction

import numpy as np
import pytest

from psrk import METHOD_NAMES, Tableau, method
from psrk.analysis import analyze

RK4_ROWS = [[0.5], [0, 0.5], [0, 0, 1]]
SIXTHS = ["1/6", "1/3", "1/3", "1/6"]

WAYS_TO_WRITE = {
    "8 places": lambda x: f"{x:.8f}",
    "8 digits": lambda x: f"{x:.8g}",
    "rounded floats": lambda x: round(x, 8),
    "truncated": lambda x: f"{x:.14f}"[:-6],
    "doubles": float,
    "savetxt": lambda x: f"{x:.18e}",
    "rounded, then printed in full": lambda x: f"{round(x, 8):.17g}",
}


def rewritten(name, write):
    m = method(name)
    return [[write(x) for x in row] for row in [*m.a.tolist(), m.b.tolist()]]


def orders(tableau):
    return tableau.order, tableau.pseudo_symplectic_order


@pytest.mark.parametrize("way", WAYS_TO_WRITE)
def test_rounding_does_not_change_the_orders(way):
    for name in METHOD_NAMES:
        *a, b = rewritten(name, WAYS_TO_WRITE[way])
        assert orders(Tableau(a, b)) == orders(method(name)), name


@pytest.mark.parametrize("dtype", [np.float32, np.longdouble])
def test_other_floating_types(dtype):
    assert orders(Tableau(*method("PS48").coefficients(dtype)[:2])) == (4, 8)


@pytest.mark.parametrize(("name", "places"), [("PS48", 8), ("RK4", 8), ("CCRL47", 12)])
def test_any_wrong_digit_before_the_last_is_caught(name, places):
    rows = rewritten(name, lambda x: f"{x:.{places}f}")
    for i, j in np.argwhere(np.array(rows, dtype=float)):
        wrong = [list(row) for row in rows]
        wrong[i][j] = f"{float(rows[i][j]) + 2 * 10.0 ** (1 - places):.{places}f}"
        assert orders(Tableau(wrong[:-1], wrong[-1])) < orders(method(name)), (i, j)


def test_the_report_states_the_tolerance():
    *a, b = rewritten("PS48", WAYS_TO_WRITE["8 places"])
    report = analyze(Tableau(a, b))
    assert report.tolerance == pytest.approx(1e-8, rel=0.05)
    assert "last digit" in report.tolerance_basis
    assert report.error_coefficients[4] == 0
    assert analyze(Tableau(a, b), tolerance=0).order < 2
    assert "round-off" in analyze(Tableau(RK4_ROWS, [1 / 6, 1 / 3, 1 / 3, 1 / 6])).tolerance_basis


def test_short_decimals_are_exact():
    assert analyze(Tableau(RK4_ROWS, SIXTHS)).tolerance == 0
    assert Tableau([["0.6"]], [0, 1]).order == 1
    assert Tableau([[0.4]], [-0.25, 1.25]).order == 2
    # 0.161 is exact beside long numbers, so it cannot excuse their errors.
    assert Tableau([[0.161]], [1 - 0.5 / 0.161, 0.5 / 0.161]).order == 2
    assert Tableau([[0.161]], [1 - 0.5 / 0.16100001, 0.5 / 0.16100001]).order == 1


@pytest.mark.parametrize("entry", [0.51, 0.501, "0.5001", 0.50000001, 0.5 + 1e-12, "1/2+1/10^40"])
def test_a_slightly_wrong_half(entry):
    assert Tableau([[0.5], [0, entry], [0, 0, 1]], SIXTHS).order == 1


def test_mixed_lengths():
    assert Tableau(RK4_ROWS, ["0.16667", 1 / 3, "0.3333333", "1/6"]).order == 4


def test_a_near_miss_is_pointed_out_and_a_tolerance_mends_it():
    tableau = Tableau(RK4_ROWS, [1 / 6 + 1e-11, 1 / 3, 1 / 3, 1 / 6])
    report = analyze(tableau)
    assert report.order == 0
    assert "wrong digit" in report.notes[0]
    assert analyze(tableau, tolerance=1e-10).order == 4


def test_too_few_digits_are_pointed_out():
    *a, b = rewritten("PS48", lambda x: f"{x:.3f}")
    assert "digits too few" in analyze(Tableau(a, b)).notes[-1]


def test_fractions_that_only_approximate():
    *a, b = rewritten("PS48", lambda x: Fraction(x).limit_denominator(10**6))
    report = analyze(Tableau(a, b))
    assert (report.order, report.pseudo_symplectic_order) == (4, 8)
    assert "long fractions" in report.tolerance_basis
