"""Solution.plot() and Comparison.plot()."""

import matplotlib.pyplot as plt
import numpy as np
import pytest
from numpy.testing import assert_array_equal

import psrk

PENDULUM = psrk.systems.pendulum()


@pytest.fixture(autouse=True)
def _without_a_screen():
    plt.switch_backend("agg")
    yield
    plt.close("all")


def drawn(result):
    figure = result.plot()
    figure.canvas.draw()
    return figure.axes


def test_components_and_the_deviation_with_its_drift():
    run = psrk.solve(PENDULUM, (0, 500), PENDULUM.y0, h=0.5)
    state, energy = drawn(run)
    assert [text.get_text() for text in state.get_legend().get_texts()] == ["x", "p"]
    assert_array_equal([line.get_ydata() for line in state.lines], run.y)
    deviation, trend = energy.lines
    found = run.invariants["H"]
    assert_array_equal(deviation.get_ydata(), found.values - found.values[0])
    assert np.diff(trend.get_ydata()).item() / 500 == pytest.approx(found.drift)


def test_a_long_record_is_thinned_but_keeps_its_peaks():
    run = psrk.solve(PENDULUM, (0, 10_001), PENDULUM.y0, h=0.1, every=1)
    t, p = drawn(run)[0].lines[1].get_data()
    assert len(t) < 21_000
    assert (t[0], t[-1], p.min(), p.max()) == (0, 10_001, run.y[1].min(), run.y[1].max())


def test_a_large_state_is_an_image_and_a_vector_invariant_many_curves():
    toda = psrk.systems.toda(8)
    run = psrk.solve(toda, (0, -5), toda.y0, h=0.1)
    state, _, _, lax, _ = drawn(run)
    assert_array_equal(state.collections[0].get_array(), run.y)
    assert len(lax.lines) == 8


def test_complex_numbers_show_both_parts_under_any_name():
    system = psrk.System(lambda t, y: 1j * y, {r"$\oops$": lambda t, y: y[0]}, names=[r"_$\z$"])
    run = psrk.solve(system, (0, 3), np.array([1], np.clongdouble), h=0.1)
    real, imaginary = drawn(run)[0].lines
    assert_array_equal(real.get_ydata() + 1j * imaginary.get_ydata(), run.y[0].astype(complex))


def test_an_ensemble_shows_some_members_and_says_so():
    starts = np.c_[np.linspace(0.5, 2, 100), np.zeros(100)]
    state, energy = drawn(psrk.solve_ensemble(PENDULUM, (0, 3), starts, h=0.1))
    assert (len(state.lines), len(energy.lines)) == (40, 20)
    assert "20 of the members" in state.get_title("right")


@pytest.mark.parametrize("system", [PENDULUM, psrk.systems.toda(8)])
@pytest.mark.parametrize(("end", "t_eval"), [(0, None), (5, []), (5, [1, 1])])
def test_few_samples_or_none(system, end, t_eval):
    run = psrk.solve(system, (0, end), system.y0, h=0.1, t_eval=t_eval)
    assert len(drawn(run)) == 1 + len(system.invariants)


def test_a_run_that_blew_up():
    with pytest.raises(psrk.IntegrationError) as caught:
        psrk.solve(lambda t, y: y, (0, 800), [1], h=1, invariants={"square": lambda t, y: y**2})
    assert drawn(caught.value.partial)[0].get_ylim()[1] > 1e290


@pytest.mark.parametrize("h", [[0.02, 0.04], [5]])
def test_a_comparison_has_a_curve_for_each_method(h):
    body = psrk.systems.rigid_body()
    table = psrk.compare(body, (0, 200), body.y0, methods=["RK4", "PS48"], h=h)
    (ax,) = drawn(table)
    assert_array_equal([line.get_xdata()[::-1] for line in ax.lines], table.work)
    assert_array_equal([line.get_ydata()[::-1] for line in ax.lines], table.drift)
