import math
from fractions import Fraction

import numpy as np
import pytest
from matplotlib.figure import Figure

from psrk import METHOD_NAMES, Tableau, analysis, method
from psrk.analysis import stability_function


def test_the_papers_polynomial():
    c2, c3 = method("PS48").c[1:3]
    x = 4 * c2 - c3
    r = [1, 1, 1, 1, 1, 5 / 6 + 5 / 6 * x, 5 * x, -35 / 8 + 105 / 4 * x, -70 / 3 + 350 / 3 * x]
    expected = [value / math.factorial(n) for n, value in enumerate(r)]
    assert stability_function("PS48").numerator == pytest.approx(expected, rel=1e-12)


def test_exact_coefficients():
    r = stability_function("GL4", precision="exact")
    assert r.numerator == (1, Fraction(1, 2), Fraction(1, 12))
    assert r.denominator == (1, Fraction(-1, 2), Fraction(1, 12))
    assert stability_function("RK4", precision="exact").defect_coefficient == Fraction(1, 72)


@pytest.mark.parametrize("shape", [np.array, np.tril, np.triu])
def test_against_a_linear_solve(shape):
    *rows, b = np.random.default_rng(2).uniform(-1, 1, (6, 5))
    a, z = shape(rows), 0.3 - 0.7j
    expected = 1 + z * b @ np.linalg.solve(np.eye(5) - z * a, np.ones(5))
    assert stability_function(Tableau(a, b))(z) == pytest.approx(expected, rel=1e-12)


@pytest.mark.parametrize(
    ("tableau", "limit"),
    [
        (Tableau([[0]], [1]), 0),
        (Tableau([[1]], [1]), math.inf),
        (Tableau([[0.5], [-1, 2]], [1 / 6, 2 / 3, 1 / 6]), math.sqrt(3)),
        ("RK4", math.sqrt(8)),
        ("GL4", math.inf),
        ("PS49", 0),
    ],
)
def test_known_imaginary_limits(tableau, limit):
    assert stability_function(tableau).imaginary_limit == pytest.approx(limit, rel=1e-14)


def test_the_limit_is_where_the_modulus_first_passes_one():
    limited = [r for r in map(stability_function, METHOD_NAMES) if 0 < r.imaginary_limit < 9]
    assert len(limited) == 6
    for r in limited:
        assert np.abs(r(1j * np.linspace(0, r.imaginary_limit, 500))).max() < 1 + 1e-13
        assert abs(r(1.000001j * r.imaginary_limit)) > 1


def test_the_plot_of_the_region():
    ax = analysis.plot_stability_region("RK4", Figure().subplots())
    boundary = ax.collections[-1].get_paths()[0].vertices
    assert np.abs(stability_function("RK4")(boundary @ [1, 1j])) == pytest.approx(1, abs=1e-3)
    assert boundary[:, 0].min() == pytest.approx(-2.785, abs=1e-2)


@pytest.mark.parametrize("tableau", ["GL4", "BM613", Tableau([[0]], [0])])
def test_unbounded_and_odd_regions_plot(tableau):
    ax = analysis.plot_stability_region(tableau, Figure().subplots())
    assert -30 < ax.get_xlim()[0] < 0 < ax.get_xlim()[1] < 30


def test_the_staircase():
    m = method("PS49")
    lines = analysis.plot_staircase("PS49", Figure().subplots()).lines
    risers = np.array([line.get_xydata() for line in lines if line.get_color() == "C0"])
    assert risers[:, 0, 0].tolist() == m.c.tolist()
    assert risers[:, 1, 1] - risers[:, 0, 1] == pytest.approx(m.b)
    assert sum(line.get_color() == "white" for line in lines) == (m.b < 0).sum() == 3


def test_the_drawing_of_trees():
    ax = analysis.plot_trees(5, Figure().subplots())
    vertices = [{(x, y) for x, y in line.get_xydata() if np.isfinite(x)} for line in ax.lines]
    assert list(map(len, vertices)) == [5] * 9
    with pytest.raises(ValueError, match="300 trees"):
        analysis.plot_trees(10)
