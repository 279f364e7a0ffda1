import matplotlib
import matplotlib.pyplot as plt
import numpy as np
import pytest

import psrk

matplotlib.use("Agg")


@pytest.fixture(autouse=True)
def close_figures():
    yield
    plt.close("all")


def oscillator(t, y, omega=1.0):
    return [y[1], -(omega**2) * y[0]]


def plane(t, y, *args):
    return y[0]


def cosine_section(span=(0, 14), **options):
    return psrk.poincare(oscillator, span, [1, 0], h=0.02, **options)


@pytest.mark.parametrize(
    ("end", "direction", "quarter_periods"),
    [
        (14, None, [3, 7]),
        (14, -1, [1, 5]),
        (14, 0, [1, 3, 5, 7]),
        (-14, None, [-1, -5]),
        (-14, -1, [-3, -7]),
        (0, None, []),
    ],
)
def test_crossings_of_a_cosine(end, direction, quarter_periods):
    section = cosine_section((0, end), surface=plane, direction=direction)
    times = np.pi / 2 * np.array(quarter_periods)
    np.testing.assert_allclose(section.t, times, atol=1e-8)
    np.testing.assert_allclose(section.y, [np.cos(times), -np.sin(times)], atol=1e-8)
    assert section.solution.backend == "jit"
    assert not vars(plane)


def test_attributes_of_the_surface():
    def falling(t, y):
        return y[0]

    falling.direction, falling.terminal = -2.5, 2
    own, overruled = (cosine_section((0, 99), surface=falling, direction=d) for d in (None, 1))
    np.testing.assert_allclose(own.t / np.pi, [0.5, 2.5])
    np.testing.assert_allclose(overruled.t / np.pi, [1.5, 3.5])
    assert falling.direction == -2.5


def test_many_orbits_with_member_args_and_a_further_event():
    def deadline(t, y, omega):
        return t - 10

    deadline.terminal = True
    omegas = np.array([0.1, 1, 2])
    options = {"surface": plane, "member_args": omegas[:, None], "events": deadline}
    section = psrk.poincare(oscillator, (0, 50), [[1, 0]] * 3, h=0.01, **options)
    assert [orbit.shape for orbit in section.y] == [(2, 0), (2, 1), (2, 3)]
    np.testing.assert_allclose(section.t[2], np.pi * np.array([0.75, 1.75, 2.75]))
    assert repr(section) == "<Section: 4 points of 3 orbits>"


@pytest.mark.parametrize(
    ("span", "period", "count"),
    [((0, 0.3), 0.1, 4), ((0.7, 0), 0.1, 8), ((1, 20), np.e, 7), ((1, 2), 5, 1), ((1, 1), 5, 1)],
)
def test_period(span, period, count):
    section = cosine_section(span, period=period)
    elapsed = np.copysign(period * np.arange(count), span[1] - span[0])
    np.testing.assert_allclose(section.t, span[0] + elapsed, atol=1e-14)
    np.testing.assert_allclose(section.y, [np.cos(elapsed), -np.sin(elapsed)], atol=1e-8)


def test_orbit_that_blows_up_keeps_its_earlier_points():
    with pytest.warns(psrk.IntegrationWarning):
        section = psrk.poincare(lambda t, y: y**2, (0, 3), [[1], [-1]], h=1e-3, period=0.4)
    np.testing.assert_allclose(section.y[0], [1 / (1 - section.t[0])])
    assert [len(times) for times in section.t] == [3, 8]
    assert "1 not ok" in repr(section)
    assert len(section.plot().axes[0].collections[0].get_offsets()) == 11


def test_error_of_the_function_comes_with_the_points_so_far():
    def fragile(t, y):
        if t > 6:
            raise KeyError("no data")
        return oscillator(t, y)

    with pytest.raises(KeyError) as caught:
        psrk.poincare(fragile, (0, 20), [1, 0], h=0.05, surface=plane, backend="python")
    np.testing.assert_allclose(caught.value.partial.t, [1.5 * np.pi])


def drawn(figure):
    [ax] = figure.axes
    return ax.get_xlabel(), ax.get_ylabel(), np.asarray(ax.collections[0].get_offsets()).T


def test_plot_chooses_the_pair_that_the_section_leaves_free():
    system = psrk.hamiltonian(lambda q, p: (p @ p + q[0] ** 2 + 2 * q[1] ** 2) / 2, 2)
    section = psrk.poincare(system, (0, 50), [[1, 1, 0, 0], [2, 0, 0, 1]], h=0.1, surface=plane)
    states = np.concatenate(section.y, axis=1)
    for coordinates, labels, rows in [
        ((), ("q2", "p2"), states[[1, 3]]),
        (("p1", -1), ("p1", "p2"), states[[2, 3]]),
        ((lambda y: y[1] % 1, 3), ("", "p2"), [states[1] % 1, states[3]]),
    ]:
        *found, points = drawn(section.plot(*coordinates))
        assert tuple(found) == labels
        np.testing.assert_array_equal(points, rows)
    figure, ax = plt.subplots()
    assert section.plot(ax=ax, color="k") is figure
    for coordinates in ("r", 0), (4, 0), (lambda y: y, 0):
        with pytest.raises(ValueError, match="coordinate"):
            section.plot(*coordinates)


def test_plot_of_a_complex_section_and_of_an_empty_one():
    section = psrk.poincare(lambda t, z: 1j * z, (0, 5), [1], h=0.01, period=1)
    x_label, y_label, points = drawn(section.plot())
    assert (x_label, y_label) == ("Re y[0]", "Im y[0]")
    np.testing.assert_allclose(points, [np.cos(section.t), np.sin(section.t)], atol=1e-9)
    assert drawn(cosine_section((0, 1), surface=plane).plot())[2].size == 0


@pytest.mark.parametrize(
    ("options", "error", "message"),
    [
        ({}, TypeError, "got neither"),
        ({"surface": plane, "period": 1}, TypeError, "got both"),
        ({"surface": 0}, TypeError, "surface must be a function"),
        ({"surface": plane, "direction": 2}, ValueError, "1, -1, or 0"),
        ({"surface": lambda t, y: y}, ValueError, "one number"),
        ({"period": -1}, ValueError, "positive"),
        ({"period": 1e-300}, ValueError, "memory"),
        ({"period": 1, "direction": 1}, ValueError, "leave direction out"),
        ({"period": 1, "t_eval": [1]}, ValueError, "leave t_eval out"),
        ({"period": 1, "rtol": 1e-6}, TypeError, "no tolerance"),
    ],
)
def test_bad_arguments(options, error, message):
    with pytest.raises(error, match=message):
        cosine_section(**options)
