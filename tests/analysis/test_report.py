import json
import math
from functools import cache

import pytest

import psrk
from psrk import analysis

analyze = cache(analysis.analyze)

# Table 1 of the paper: s, p, q, 1e4 T4, 1e3 T5, 1e3 T6, the leading term of R(z)R(-z) - 1,
# C(2) D(1) D(c) D(c²) D(Ac), max |a|, min nonzero b.
TABLE = {
    "RK4": (4, 4, 4, 0, 14.50458, 16.03531, 1.388889e-2, 6, "FTFFF", 1, 0.16667),
    "AC36": (5, 3, 6, 7.569046, 2.345139, 3.961113, -5.787037e-4, 8, "FTTFF", 2.16218, -0.30547),
    "CLMR47": (6, 4, 7, 0, 0.2918578, 0.3978787, 2.476076e-4, 8, "FTTTT", 4.43093, 0.027777),
    "CCRL47": (6, 4, 7, 0, 1.481348, 1.627826, -3.036526e-4, 8, "FTTTT", 2.92657, -0.44888),
    "PS49": (7, 4, 9, 0, 112.9945, 132.5401, -1.446789e-3, 10, "FTTTT", 1.70241, -0.85121),
    "PS48": (8, 4, 8, 0, 0.6404869, 0.9179621, 9.50044e-6, 10, "FTTTT", 1.87939, 0.064443),
    "CV8": (11, 8, 8, 0, 0, 0, 6.277918e-6, 10, "TTFFF", 14.7285, 0.05),
    "GL4": (2, 4, math.inf, 0, 4.330622, 5.617899, 0, None, "TTTTT", 0.538675, 0.5),
}


@pytest.mark.parametrize("name", TABLE)
def test_table_1(name):
    s, p, q, t4, t5, t6, defect, power, holds, max_a, min_b = TABLE[name]
    report = analyze(name)
    r, errors = report.stability_function, report.error_coefficients
    assert (report.tableau.stages, report.order, report.pseudo_symplectic_order) == (s, p, q)
    found = (1e4 * errors[4], 1e3 * errors[5], 1e3 * errors[6], r.defect_coefficient)
    assert found == pytest.approx((t4, t5, t6, defect), rel=5e-7, abs=0)
    assert r.defect_power == power
    assert list(report.properties) == ["C(2)", "D(1)", "D(c)", "D(c^2)", "D(Ac)"]
    assert "".join("FT"[x] for x in report.properties.values()) == holds
    assert (report.max_abs_a, report.min_nonzero_b) == pytest.approx((max_a, min_b), rel=3e-5)
    assert psrk.method(name).error_coefficient(5) == errors[5]


@pytest.mark.parametrize("name", psrk.METHOD_NAMES)
def test_the_stated_orders_are_the_computed_ones(name):
    method, report = psrk.method(name), analyze(name)
    assert report.order == method.order
    assert report.pseudo_symplectic_order == method.pseudo_symplectic_order
    assert not report.notes
    assert not report.lower_bounds


def test_the_splitting_methods():
    for name, orders in {"BM49": (4, 9), "BM613": (6, 13)}.items():
        assert (analyze(name).order, analyze(name).pseudo_symplectic_order) == orders


def test_the_parities_that_the_paper_demands():
    assert analyze("PS48").even_vectors == ("1", "b", "p2", "q1", "Ap1")
    assert analyze("PS48").odd_vectors == ("p1", "p3", "Ap2", "Aq1")
    assert analyze("AC36").even_vectors == ("1",)
    c2, c3 = psrk.method("PS48").c[1:3]
    x = (1 - 2 * c3) / 4
    vector = analysis.parity_vectors("PS48")["Ap2"]
    assert vector.values == pytest.approx([0, c2, x, 0, 0, -x, -c2, 0], abs=1e-15)


def test_json_is_strict():
    for name, q in {"GL4": "inf", "PS48": 8}.items():
        data = json.loads(json.dumps(analyze(name).to_dict(), allow_nan=False))
        assert (data["order"], data["pseudo_symplectic_order"]) == (4, q)
    assert data["error_coefficients"]["T5"] == pytest.approx(6.404869e-4)
    assert data["tolerance"] == 1e-50


def test_text():
    lines = [" ".join(line.split()) for line in str(analyze("RK4")).splitlines()]
    assert lines[0] == "RK4: 4-stage explicit method (Kutta 1901)"
    assert "tolerance 0 (the entries are taken as exact)" in lines
    assert "R(z) 1 + z + 1/2 z^2 + 1/6 z^3 + 1/24 z^4" in lines
    assert max(map(len, str(analyze("BM613")).splitlines())) <= 100


@pytest.mark.parametrize(
    ("options", "error"),
    [
        ({"precision": "high"}, ValueError),
        ({"precision": 5}, ValueError),
        ({"precision": 30.0}, TypeError),
        ({"tolerance": -1}, ValueError),
        ({"tolerance": math.nan}, ValueError),
        ({"tolerance": "1e-8"}, TypeError),
        ({"tolerance": 1e-8, "precision": "exact"}, ValueError),
    ],
)
def test_bad_options(options, error):
    with pytest.raises(error, match=next(iter(options))):
        analysis.analyze("RK4", **options)
