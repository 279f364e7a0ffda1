import math
from fractions import Fraction

import mpmath
import numpy as np
import pytest
import sympy

from analysis.tableaux import collocation, extrapolated_euler, triple_jump
from psrk import Tableau, analysis, method
from psrk._methods.conditions import scheme
from psrk._methods.conditions.residuals import Residuals
from psrk.analysis import Tree, analyze, rooted_trees


def orders(tableau):
    return tableau.order, tableau.pseudo_symplectic_order


@pytest.mark.parametrize(
    ("a", "b", "expected"),
    [
        ([[0]], [1], (1, 1)),
        ([[0]], [2], (0, 1)),
        ([[1]], [0.5, 0.5], (2, 3)),
        ([[0.5]], [1], (2, math.inf)),
        ([[0.5, 0], [0, 0.5]], [0.5, 0.5], (2, math.inf)),  # M is not zero, but the stages coincide
        ([[0.5, 0], [3, 0]], [1, 0], (2, math.inf)),  # an unused stage
    ],
)
def test_small_methods(a, b, expected):
    assert orders(Tableau(a, b)) == expected


@pytest.mark.parametrize("stages", [3, 9])
def test_collocation_methods_even_past_the_largest_trees(stages):
    p = 2 * stages
    assert orders(collocation(stages, "gauss")) == (p, math.inf)
    assert orders(collocation(stages, "radau")) == (p - 1, p - 1)
    assert orders(collocation(stages, "lobatto")) == (p - 2, p - 2)


def test_mpmath_entries_are_held_to_their_own_precision():
    report = analyze(collocation(3, "radau", number=mpmath.mpf))
    assert report.order == 5
    assert report.tolerance < 1e-55


@pytest.mark.parametrize("p", [2, 4, 6, 8])
def test_splittings(p):
    assert orders(Tableau.from_splitting(triple_jump(p))) == (p, 2 * p + 1)


def test_extrapolation():
    assert [extrapolated_euler(p).order for p in (3, 6, 9)] == [3, 6, 9]


def test_the_limit_on_work_gives_a_lower_bound_and_says_so(monkeypatch):
    monkeypatch.setattr(scheme, "WORK_LIMIT", 1e5)
    tableau = extrapolated_euler(9)
    report = analyze(tableau)
    assert 6 <= report.order < 9
    assert "order" in report.lower_bounds
    assert f"at least {report.order}" in str(report)
    with pytest.raises(ValueError, match="at least"):
        _ = tableau.order
    with pytest.raises(ValueError, match="too many"):
        tableau.error_coefficient(12)


def test_limits_on_size():
    with pytest.raises(ValueError, match="128 stages"):
        analyze(Tableau(np.zeros((129, 129)), np.ones(129)))
    with pytest.raises(ValueError, match="coefficients up to"):
        analyze(Tableau([[1e20]], [0, 1]))


def plain_phi(a, tree):
    return math.prod((a @ plain_phi(a, child) for child in tree.children), start=np.ones(len(a)))


def plain_pair(a, b, first, second):
    u, v = plain_phi(a, first), plain_phi(a, second)
    return b @ (u * (a @ v)) + b @ (v * (a @ u)) - (b @ u) * (b @ v)


@pytest.mark.parametrize("name", ["RK4", "PS46", "CLMR47", "PS48", "CV8"])
def test_breaking_pairs_against_the_definition(name):
    m = method(name)
    total = m.pseudo_symplectic_order + 1
    expected = {
        frozenset((first, second)): residual
        for k in range(1, total // 2 + 1)
        for first in rooted_trees(k)
        for second in rooted_trees(total - k)
        if abs(residual := plain_pair(m.a, m.b, first, second)) > 1e-13
    }
    pairs = analysis.breaking_pairs(name)
    assert len(pairs) == len(expected)
    assert {frozenset(pair[:2]): pair.residual for pair in pairs} == pytest.approx(expected)


def test_gradients_against_finite_differences():
    x, direction = np.random.default_rng(1).uniform(-1, 1, (2, 20))
    residuals = Residuals(scheme.Scheme(Tableau(x[:16].reshape(4, 4), x[16:])))
    residuals.phi(6)
    grown = residuals.forest
    pairs = np.column_stack([np.arange(37) % 9, np.arange(37)])

    def values(step):
        y = x + step * direction
        a, b = y[:16].reshape(4, 4), y[16:]
        trees = [(grown.tree(i), grown.tree(j)) for i, j in pairs]
        return np.array(
            [[b @ plain_phi(a, t) * t.factorial, plain_pair(a, b, s, t)] for s, t in trees]
        )

    by_tree, by_pair = ((values(1e-6) - values(-1e-6)) / 2e-6).T
    assert residuals._tree_gradients(pairs[:, 1:]) @ direction == pytest.approx(by_tree, abs=1e-5)
    assert residuals._pair_gradients(pairs) @ direction == pytest.approx(by_pair, abs=1e-6)


def test_weights_in_each_precision():
    tall = Tree(Tree(Tree()))
    assert analysis.derivative_weights("RK4", tall).tolist() == [0, 0, 0.25, 0.5]
    bushy = rooted_trees(5)[0]
    assert analysis.elementary_weight("RK4", bushy, precision="exact") == Fraction(5, 24)
    assert analysis.elementary_weight("GL4", bushy) == 7 / 36
    root = sympy.sqrt(3)
    nodes = analysis.derivative_weights("GL4", Tree(Tree()), precision="exact")
    assert nodes.tolist() == [(3 - root) / 6, (3 + root) / 6]
    precise = analysis.derivative_weights("GL4", Tree(Tree()), precision=300)[0]
    with mpmath.workdps(320):
        assert abs(precise - (3 - mpmath.sqrt(3)) / 6) < 1e-300


def test_m_matrix():
    assert not analysis.m_matrix("GL4", precision="exact").astype(bool).any()
    heun = Tableau([[1]], [0.5, 0.5])
    assert analysis.m_matrix(heun).tolist() == [[-0.25, 0.25], [0.25, -0.25]]


@pytest.mark.parametrize("name", ["GL4", "CLMR47", "PS46"])
def test_exact_analysis(name):
    report = analyze(name, precision="exact")
    assert (report.order, report.pseudo_symplectic_order) == orders(method(name))
    assert report.tolerance == 0
    assert report.error_coefficients == pytest.approx(analyze(name).error_coefficients)


def test_exact_analysis_sees_what_50_digits_cannot():
    def midpoint(entry):
        return Tableau([[entry]], [0, 1])

    assert analyze(midpoint("sqrt(3+2*sqrt(2))-sqrt(2)-1/2"), precision="exact").order == 2
    near = midpoint("1/2+sqrt(2)/10^70")
    assert [analyze(near, precision=p).order for p in (None, 80, "exact")] == [2, 1, 1]
    with pytest.raises(ValueError, match="algebraic"):
        analyze(midpoint("pi/6"), precision="exact")
    with pytest.raises(ValueError, match="too many different roots"):
        analyze(midpoint("2^(1/100)"), precision="exact")
