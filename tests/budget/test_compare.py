"""psrk.compare."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import psrk

PENDULUM = psrk.systems.pendulum()


def test_the_catalogue_at_equal_work_over_part_of_a_long_span():
    table = psrk.compare(PENDULUM, (0, 1e9), PENDULUM.y0)
    assert table.methods == psrk.METHOD_NAMES
    assert table.work.max() * table.t_span[1] == pytest.approx(400_000, rel=0.1)
    assert_allclose(table.work / table.work[0], 1, rtol=0.1)
    row = table.methods.index("PS48")
    assert table.ok[row].all()
    run = psrk.solve(PENDULUM, table.t_span, PENDULUM.y0, h=table.h[row, 2])
    assert table.drift[row, 2] == pytest.approx(abs(run.invariants["H"].drift) / 0.8, abs=0)
    assert f"{table.drift[row, 2]:.1e}" in str(table).splitlines()[3 + row]


def test_the_drifts_are_the_papers():
    methods = ["rk4", "AC36", "CV8"]
    table = psrk.compare(PENDULUM, (0, 2e4), PENDULUM.y0, methods=methods, work=64, max_nfev=None)
    assert table.t_span == (0, 2e4)
    assert_allclose(table.drift[:, 0] * 0.8, [1.241e-8, 3.555e-11, 9.650e-12], rtol=0.05)


def test_given_steps_a_failure_and_nameless_tableaux():
    body, heun = psrk.systems.rigid_body(), psrk.Tableau([[], [1]], [0.5, 0.5])
    table = psrk.compare(body, (0, -50), body.y0, methods=["PS48", heun, heun], h=[2, 0.01])
    assert table.methods == ("PS48", "custom", "custom #3")
    assert table.ok.tolist() == [[False, True]] * 3
    assert np.isnan(table.drift[:, 0]).all()
    assert_allclose(table.work[:, 1], [800, 200, 200])
    assert_allclose(table.drift, np.maximum(table.invariants["Q1"], table.invariants["Q2"]))
    assert "failed" in str(table)


@pytest.mark.parametrize(
    ("options", "error", "hint"),
    [
        ({"h": 0.1, "work": 10}, ValueError, "one of them"),
        ({"h": [0.1, -1]}, ValueError, "positive"),
        ({"work": []}, ValueError, "positive"),
        ({"methods": []}, ValueError, "at least one"),
        ({"methods": "RK45"}, ValueError, "unknown method"),
        ({"t_span": (1, 1)}, ValueError, "empty"),
        ({"system": PENDULUM.rhs}, ValueError, "needs an invariant"),
        ({"rtol": 1e-9}, TypeError, "no tolerance"),
    ],
)
def test_bad_arguments(options, error, hint):
    with pytest.raises(error, match=hint):
        psrk.compare(**{"system": PENDULUM, "t_span": (0, 10), "y0": [1, 0], **options})
