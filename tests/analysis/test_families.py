import math
from fractions import Fraction

import numpy as np
import pytest
import sympy

import psrk
from psrk import families
from psrk.analysis import analyze
from psrk.families import _derivation, ps46, ps46_c3, ps48, zeta

T5 = {"A": 6.404869e-4, "A'": 6.702523e-3, "A''": 6.185581e-2}


@pytest.mark.parametrize("point", T5)
@pytest.mark.parametrize("psi", [0, -7.3, "phi + 1e-9", sympy.sqrt(2)])
def test_ps48_members(psi, point):
    member = ps48(psi, point)
    assert (member.order, member.pseudo_symplectic_order) == (4, 8)
    assert member.error_coefficient(5) == pytest.approx(T5[point], rel=1e-6)
    assert zeta(*member.c[1:3]) == pytest.approx(0, abs=1e-11)


def test_the_catalogue_method_is_a_member():
    m = psrk.method("PS48")
    assert ps48("2*c3") == m
    assert ps48(2 * m.c[2]).a == pytest.approx(m.a, abs=1e-14)


def test_ps48_refusals():
    phi = 1 / (2 * psrk.method("PS48").c[1]) - 1
    for psi in ("phi", phi, round(phi, 9)):
        with pytest.raises(ValueError, match="singular"):
            ps48(psi)
    for psi in (math.nan, math.inf, 1e30):
        with pytest.raises(ValueError, match="psi"):
            ps48(psi)
    with pytest.raises(TypeError, match="psi"):
        ps48(None)
    with pytest.raises(ValueError, match="point must be"):
        ps48(0, "B")


def test_zeta():
    assert zeta(Fraction(1, 6), Fraction(11, 30)) == 0
    assert zeta([0, 1], [0, 0]).tolist() == [1, 8]
    assert zeta(*psrk.method("PS49").c[1:3]) == pytest.approx(0, abs=1e-10)


def test_the_rational_member_is_the_catalogue_method_with_an_unused_stage():
    member, m = ps46(1 / 6, 11 / 30), psrk.method("PS46")
    used = [0, 1, 2, 3, 4, 6, 7]
    assert member.a[np.ix_(used, used)].tolist() == m.a.tolist()
    assert member.b[used].tolist() == m.b.tolist()
    assert analyze(member).arithmetic == "exact rational"


@pytest.mark.parametrize("c2", [-1, 0.1, 0.5, "sqrt(2)/10", math.pi / 4])
def test_ps46_members(c2):
    roots = ps46_c3(c2)
    x = float(sympy.sympify(c2))
    expected = zeta(x, np.polynomial.Polynomial([0, 1])).roots()
    assert roots == pytest.approx(sorted(expected[abs(expected.imag) < 1e-9].real))
    for c3 in roots:
        member = ps46(c2, c3)
        report = analyze(member)
        assert (report.order, report.pseudo_symplectic_order) == (4, 6)
        assert list(report.properties.values()) == [False, True, True, True, False]
        assert member.c[1:3] == pytest.approx([x, c3], abs=1e-13)


def test_a_rounded_point_is_moved_onto_the_curve():
    member = ps46(0.1, 0.37269222)
    assert member.c[1] == 0.1
    assert member.c[2] in ps46_c3(0.1)


@pytest.mark.parametrize(
    ("c2", "c3", "message"),
    [
        (1 / 6, 0.367, r"off the curve.*0\.36666"),
        (0.1, 0.37269322, "off the curve"),
        (1 / 6, 1 / 6, "singular"),
        (1 / 6, 1 / 2, "singular"),
        (0, 1 / 2, "singular"),
        (*psrk.method("PS48").c[1:3], "use ps48"),
        (*psrk.method("PS49").c[1:3], "PS49"),
        ("(6-sqrt(21))/15", "(9-sqrt(21))/12", "a43 is infinite"),
        (math.nan, 0.3, "c2"),
    ],
)
def test_ps46_refusals(c2, c3, message):
    with pytest.raises(ValueError, match=message):
        ps46(c2, c3)


def test_singular_roots_are_left_out():
    assert ps46_c3(1 / 6) == (11 / 30,)
    assert 11 / 30 in ps46_c3("1/6 + 1/10^30")
    assert ps46_c3(0) == ps46_c3(1) == ()


def test_members_run_compiled_at_their_order():
    def decay(t, y):
        return [-t * y[0] ** 2]

    for member in (ps48(0.3), ps46(0.1, ps46_c3(0.1)[1])):
        runs = [
            psrk.solve(decay, (0, 1), [1], h=h, method=member, backend="jit") for h in (0.04, 0.02)
        ]
        coarse, fine = (abs(run.y_final[0] - 2 / 3) for run in runs)
        assert math.log2(coarse / fine) == pytest.approx(4, abs=0.2)


def test_the_derivation():
    derivation = families.derive_ps48()
    assert len(derivation.proved) == 11
    assert [claim for claim, holds in derivation.proved.items() if not holds] == []
    assert len(derivation.steps) == 28
    assert derivation.a[4, 0] == sympy.sympify("psi*c2")


def test_the_proof_fails_for_a_wrong_tableau():
    quotient = _derivation._Quotient(sympy)
    rows = _derivation._matrix(sympy, _derivation.ROWS)
    rows[3][0] += 1
    rows[3][1] -= 1
    elements = np.array([list(map(quotient.element, row)) for row in rows], dtype=object)
    proved = _derivation._prove(quotient, elements[:-1], elements[-1])
    assert not any(holds for claim, holds in proved.items() if claim.endswith("holds"))
