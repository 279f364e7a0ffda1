import numpy as np
import pytest
from scipy.integrate import solve_ivp
from scipy.special import ellipk

import plain
import psrk
from plain import BACKENDS, event, slope


@pytest.mark.parametrize(
    ("method", "order", "steps"),
    [("PS48", 4, [64, 128, 256]), ("GL4", 4, [64, 128, 256]), ("CV8", 8, [32, 48, 64])],
)
def test_times_on_the_rigid_body_converge_at_the_methods_order(method, order, steps):
    body = psrk.systems.rigid_body()
    exact = ellipk(48 / 49) / 7 * np.array([1, 3, 5, 7])  # the zeros of cn(7 t)
    errors = []
    for count in steps:
        sol = psrk.solve(
            body, (0, 3.5), body.y0, h=1 / count, method=method, events=lambda t, w: w[0]
        )
        errors.append(np.abs(sol.t_events[0] - exact).max())
        assert np.abs(sol.y_events[0][:, 0]).max() < 1e-14
    assert -slope(steps, errors) > order - 0.4


@pytest.mark.parametrize("backend", BACKENDS)
@pytest.mark.parametrize("end", [20, -20])
@pytest.mark.parametrize("direction", [-1, 0, 2.5])
@pytest.mark.parametrize("terminal", [False, True, 3])
def test_meanings_are_scipys(backend, end, direction, terminal):
    if terminal == 3:
        pytest.importorskip("scipy", "1.13", "SciPy counts no occurrences before this version")
    events = [
        event(lambda t, y: y[0] - 0.3, direction=direction, terminal=terminal),
        lambda t, y: y[1],  # zero at the start
        lambda t, y: y[0] + 5,  # never zero
    ]
    options = {"events": events, "t_eval": np.linspace(0, end, 301)}
    theirs = solve_ivp(plain.oscillator, (0, end), [1, 0], rtol=1e-11, atol=1e-12, **options)
    ours = psrk.solve(plain.oscillator, (0, end), [1, 0], h=0.05, backend=backend, **options)
    assert (ours.t.tolist(), ours.terminated) == (theirs.t.tolist(), theirs.status == 1)
    for index in range(3):
        assert ours.t_events[index] == pytest.approx(theirs.t_events[index], abs=1e-6)
        expected = theirs.y_events[index].reshape(-1, 2)
        assert ours.y_events[index] == pytest.approx(expected, abs=1e-6)


@pytest.mark.parametrize("backend", BACKENDS)
@pytest.mark.parametrize("span", [(0, 2), (2, 0)])
def test_a_zero_on_a_step_is_reported_once(backend, span):
    events = [lambda t, y: t - 1, lambda t, y: t * (t - 2), lambda t, y: (t - 1) ** 2]
    sol = psrk.solve(plain.oscillator, span, [1, 0], h=0.25, events=events, backend=backend)
    assert [times.tolist() for times in sol.t_events] == [[1], list(span), [1]]
    assert sol.y_events[0][0].tolist() == sol.y[:, 4].tolist()


def test_a_terminal_event_gives_the_final_state_and_hides_what_follows_it():
    events = [
        lambda t, y: t - 0.58,
        event(lambda t, y: t - 0.55, terminal=True),
        lambda t, y: t - 0.52,
    ]
    options = {"h": 0.1, "events": events, "invariants": {"r": plain.radius}}
    sol = psrk.solve(plain.oscillator, (0, 9), [1, 0], **options)
    assert [len(times) for times in sol.t_events] == [0, 1, 1]
    assert sol.t[-1] == sol.t_final == sol.t_events[1][0] == pytest.approx(0.55, abs=1e-15)
    assert sol.y[:, -1].tolist() == sol.y_final.tolist() == sol.y_events[1][0].tolist()
    assert sol.t[:-1] == pytest.approx(np.arange(6) / 10)
    assert sol.invariants["r"].values == pytest.approx(np.ones(7))
    sampled = psrk.solve(plain.oscillator, (0, 9), [1, 0], t_eval=[0.54, 0.56], **options)
    assert sampled.t.tolist() == [0.54]


@pytest.mark.parametrize("scale", [1e-200, 1e200])
def test_no_tolerance_is_absolute(scale):
    sol = psrk.solve(
        lambda t, y: [y[1] / scale, -y[0] / scale],
        (0, 2 * scale),
        [scale, 0],
        h=scale / 100,
        events=lambda t, y: y[0],
    )
    assert sol.t_events[0] / scale == pytest.approx([np.pi / 2], rel=1e-10)


def test_a_jump_is_located():
    jump = lambda t, y: np.where(t < 0.123, -1.0, 1e9)  # noqa: E731
    sol = psrk.solve(plain.oscillator, (0, 1), [1, 0], h=0.5, events=jump)
    assert sol.t_events[0] == pytest.approx([0.123], abs=1e-15)
