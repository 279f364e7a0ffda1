"""Steps of length h g(t, y), against closed forms."""

import ctypes
import math
import pickle

import numpy as np
import pytest

import psrk
from psrk._engine import run


def kepler(t, y):
    pull = (y[0] ** 2 + y[1] ** 2) ** -1.5
    return [y[2], y[3], -y[0] * pull, -y[1] * pull]


def nearness(t, y):
    return (y[0] ** 2 + y[1] ** 2) ** 0.75


INVARIANTS = {
    "H": lambda t, y: (y[2] ** 2 + y[3] ** 2) / 2 - (y[0] ** 2 + y[1] ** 2) ** -0.5,
    "L": lambda t, y: y[0] * y[3] - y[1] * y[2],
}
SCALED = {"h": 0.05, "method": "BM613", "step_scale": nearness}


def start(e):
    return np.array([1 + e, 0, 0, np.sqrt((1 - e) / (1 + e))])


def position(e, t):
    """By Kepler's equation, from the farthest point."""
    low, high = t - 1.0, t + 1.0
    for _ in range(60):
        middle = (low + high) / 2
        is_early = middle + e * np.sin(middle) < t
        low, high = np.where(is_early, middle, low), np.where(is_early, high, middle)
    return np.array([e + np.cos(low), np.sqrt(1 - e * e) * np.sin(low)])


@pytest.mark.parametrize("end", [20.0, -20.0])
@pytest.mark.parametrize("backend", ["jit", "python"])
def test_samples_dense_output_and_the_end_are_in_t(end, backend):
    sol = psrk.solve(kepler, (0, end), start(0.9), backend=backend, dense_output=True, **SCALED)
    assert (sol.t_final, sol.backend, sol.h, sol.scaled) == (end, backend, 0.05, True)
    np.testing.assert_array_equal(sol.t, np.linspace(0, end, 1001))
    np.testing.assert_allclose(sol.y[:2], position(0.9, sol.t), atol=1e-8)
    np.testing.assert_array_equal(sol.y[:, -1], sol.y_final)
    times = np.random.default_rng(0).uniform(0, 1, 200) * end
    np.testing.assert_allclose(sol.sol(times)[:2], position(0.9, times), atol=1e-8)
    assert "scaled" in repr(pickle.loads(pickle.dumps(sol)))


def test_steps_are_fixed_in_s():
    sol = psrk.solve(lambda t, y: -y, (1, 5), [1], h=0.1, step_scale=lambda t, y: t, every=1)
    np.testing.assert_allclose(sol.t, [*np.exp(0.1 * np.arange(17)), 5], rtol=1e-7)
    assert sol.n_steps == 17


@pytest.mark.parametrize(("method", "order"), [("RK4", 4), ("PS48", 4), ("GL4", 4), ("BM613", 6)])
def test_a_method_keeps_its_order_on_a_driven_system(method, order):
    def error(h):
        options = {"h": h, "method": method, "step_scale": lambda t, y: 1 + y[0] ** 2 + t}
        sol = psrk.solve(
            lambda t, y: np.cos(t) * y, (0, 6), [1], t_eval=np.linspace(0, 6, 50), **options
        )
        return abs(sol.y[0] - np.exp(np.sin(sol.t))).max()

    assert np.log2(error(0.04) / error(0.01)) / 2 > order - 0.5


def test_gl16_complex_states_and_long_doubles():
    options = {"h": 0.1, "method": "GL16", "step_scale": lambda t, y: 1 + y[0].real ** 2}
    for y0, tolerance in ([1 + 0j], 1e-14), ([1.0], 1e-14), (np.ones(1, np.clongdouble), 1e-17):
        if np.finfo(np.longdouble).eps < tolerance:
            sol = psrk.solve(lambda t, y: 1j * y, (0, 3), y0, t_eval=[1, 3], **options)
            assert abs(sol.y[0] - np.exp(1j * sol.t)).max() < tolerance


def test_a_pointer_and_a_built_in_system():
    doubles = ctypes.POINTER(ctypes.c_double)

    @ctypes.CFUNCTYPE(None, ctypes.c_double, doubles, doubles, doubles)
    def growth(t, y, out, args):
        out[0] = args[0] * t * y[0]

    options = {"h": 0.01, "step_scale": lambda t, y, k: 1 / (k + t), "member_args": [[1], [2]]}
    sol = psrk.solve_ensemble(growth, (0, 1), [[1], [1]], workers=1, **options)
    np.testing.assert_allclose(sol.y_final[:, 0], np.exp([0.5, 1]), rtol=1e-9)
    body = psrk.systems.rigid_body()
    sol = psrk.solve(body, (0, 5), body.y0, h=0.002, step_scale=lambda t, y: 2 + np.sin(y[0]))
    np.testing.assert_allclose(sol.y_final, body.exact(5, body.y0), atol=1e-6)


def test_events_are_in_t_and_can_end_an_endless_span():
    def nearest(t, y):
        return y[0] * y[2] + y[1] * y[3]

    nearest.direction, nearest.terminal = 1, 3
    events = [nearest, lambda t, y: t - 7]
    sol = psrk.solve(kepler, (0, np.inf), start(0.95), events=events, **SCALED)
    np.testing.assert_allclose(sol.t_events[0], np.pi * np.array([1, 3, 5]), rtol=1e-9)
    np.testing.assert_allclose(sol.t_events[1], [7], rtol=1e-14)
    np.testing.assert_allclose(sol.y_events[1][0, :2], position(0.95, 7), atol=1e-8)
    assert sol.terminated
    assert sol.t[-1] == sol.t_final == sol.t_events[0][-1]


def test_a_terminal_event_at_the_edge_of_the_domain():
    def empty(t, y):
        return y[0] - 1e-6

    empty.terminal = True
    options = {"h": 0.1, "step_scale": lambda t, y: 1 + y[0], "events": empty}
    sol = psrk.solve(lambda t, y: [-1 - 0 * math.sqrt(y[0])], (0, 5), [1], **options)
    assert sol.t_final == pytest.approx(1 - 1e-6, abs=1e-12)


@pytest.mark.parametrize("backend", ["jit", "python"])
def test_steps_see_only_their_own_side_of_a_break_and_of_the_end(backend):
    def switched(t, y):
        if not 0 <= t <= 3:
            raise ValueError("outside the table")
        return [1.0 if t <= 1 else -2.0 if t < 1.01 else 3.0]

    options = {"h": 0.3, "step_scale": lambda t, y: 1 + t / 9, "backend": backend}
    sol = psrk.solve(switched, (0, 3), [0], breaks=[1, 1.01], every=1, **options)
    assert {1, 1.01, 3} < set(sol.t)
    assert sol.y_final[0] == pytest.approx(1 - 0.02 + 3 * 1.99, abs=1e-14)


def test_drift_is_a_mean_over_time():
    # The second oscillates with the scale, so that its mean over the steps would drift.
    invariants = {"trend": lambda t, y: 3 * t, "wave": lambda t, y: y[0] + 1e-3 * t}
    options = {"h": 0.05, "step_scale": lambda t, y: 1.5 + y[0] * t / 1000}
    starts = [[1, 0], [0, 0.5], [0.2, 0.1]]
    sol = psrk.solve_ensemble(
        lambda t, y: [y[1], -y[0]], (0, 1000), starts, invariants=invariants, **options
    )
    np.testing.assert_allclose(sol.invariants["trend"].drift, 3, rtol=1e-5)
    np.testing.assert_allclose(sol.invariants["wave"].drift, 1e-3, rtol=1e-2)
    np.testing.assert_allclose(sol.invariants["trend"].values, np.tile(3 * sol.t, (3, 1)))


def swarm(members, **options):
    def far(t, y, reach):
        return t + y[0] - reach

    def soft(t, y, reach):
        return math.sqrt(y[0] ** 2 + y[1] ** 2) + 1 / reach

    far.terminal = True
    rng = np.random.default_rng(0)
    eccentricities, reaches = rng.uniform(0, 0.9, 37), rng.uniform(20, 45, (37, 1))
    sol = psrk.solve_ensemble(
        lambda t, y, reach: kepler(t, y),
        (0, 40),
        np.array([start(e) for e in eccentricities])[members],
        member_args=reaches[members],
        invariants={"H": lambda t, y, reach: INVARIANTS["H"](t, y)},
        events=[far, lambda t, y, reach: y[1]],
        t_eval=np.linspace(0, 40, 90),
        breaks=[11],
        **{"h": 0.1, "step_scale": soft, **options},
    )
    H = sol.invariants["H"]
    fields = sol.y, sol.y_final, sol.t_final, sol.nfev, H.values, H.drift, H.max_deviation
    rows = zip(*fields, (found[1] for found in sol.t_events), strict=True)
    return sol, eccentricities[members], [[x.tobytes() for x in row] for row in rows]


def test_each_member_has_its_own_time_whatever_its_neighbours():
    sol, eccentricities, bits = swarm(slice(None), workers=2)
    assert 5 < sol.terminated.sum() < 35
    for e, y, t_final in zip(eccentricities, sol.y, sol.t_final, strict=True):
        np.testing.assert_array_equal(np.isnan(y[0]), sol.t > t_final)
        reached = sol.t <= t_final
        np.testing.assert_allclose(y[:2, reached], position(e, sol.t[reached]), atol=2e-3)
    assert swarm(slice(None, None, -1), workers=1)[2] == bits[::-1]
    assert [swarm([member])[2][0] for member in (0, 1, 2)] == bits[:3]


def test_watching_changes_no_bit():
    bare = psrk.solve(kepler, (0, 30), start(0.9), t_eval=[], **SCALED)
    options = {"invariants": INVARIANTS, "events": lambda t, y: y[1], "dense_output": True}
    watched = psrk.solve(kepler, (0, 30), start(0.9), **options, **SCALED)
    np.testing.assert_array_equal(watched.y_final, bare.y_final)


def test_a_checkpoint_resumes_with_the_same_bits(tmp_path, monkeypatch):
    path, calls = tmp_path / "run.npz", iter(range(99))

    def update(self):
        if next(calls) == 9:
            raise KeyboardInterrupt

    with monkeypatch.context() as patch:
        patch.setattr(run, "TICK", 0)
        patch.setattr(run.Progress, "update", update)
        with pytest.raises(KeyboardInterrupt) as caught:
            swarm(slice(None), checkpoint=path, workers=1)
    assert 0 < caught.value.partial.t_final[0] < 20
    with pytest.raises(psrk.CheckpointError, match="step_scale gives other values"):
        swarm(slice(None), checkpoint=path, step_scale=lambda t, y, reach: 1.0)
    with pytest.raises(psrk.CheckpointError, match="step_scale was given"):
        swarm(slice(None), checkpoint=path, step_scale=None)
    assert swarm(slice(None), checkpoint=path)[2] == swarm(slice(None))[2]


def test_a_stepper(tmp_path):
    stepper = psrk.Stepper(kepler, start(0.9), **SCALED).step(100)
    stepper.save(tmp_path / "stepper.npz")
    loaded = psrk.Stepper.load(tmp_path / "stepper.npz", kepler, step_scale=nearness)
    for each in stepper, loaded:
        assert each.advance_to(9).t == 9
        each.step(7)
    np.testing.assert_array_equal(loaded.y, stepper.y)
    np.testing.assert_allclose(stepper.y[:2], position(0.9, stepper.t), atol=1e-8)


def test_a_drift_budget_is_kept_with_far_less_work():
    problem = kepler, (0, 2000 * np.pi), start(0.9)
    options = {"drift": 1e-9, "invariants": INVARIANTS, "method": "BM49"}
    fixed, scaled = (psrk.solve(*problem, step_scale=g, **options) for g in (None, nearness))
    assert 1e-12 < max(scaled.budget.measured.values()) < 1e-9
    assert scaled.nfev < fixed.nfev / 4


def test_a_hamiltonian_that_is_not_reversible_takes_poincares_form():
    def H(q, p):
        return (p @ p + q @ q) / 2 + 0.1 * p[0] ** 3 + 0.2 * q[0] * q[1] * p[1] + 0.1 * q[1] ** 3

    system = psrk.hamiltonian(H, 2)
    options = {"h": 0.3, "method": "BM49", "step_scale": lambda t, y: 1 + y[0] / 2 + y[3] / 3}
    plain = psrk.System(lambda t, y: system.rhs(t, y), system.invariants)
    starts = [[0.5, 0.3, 0, 0.2], [0.3, 0.2, 0.1, 0.1]]
    kept, lost = (psrk.solve_ensemble(x, (0, 3e4), starts, **options) for x in (system, plain))
    assert (abs(kept.invariants["H"].drift) < 1e-2 * abs(lost.invariants["H"].drift)).all()
    short = psrk.solve(system, (0, 10), starts[0], **options | {"h": 0.02})
    np.testing.assert_allclose(short.y, psrk.solve(system, (0, 10), starts[0]).y, atol=1e-8)


@pytest.mark.parametrize("backend", ["jit", "python"])
@pytest.mark.parametrize("value", [0.0, -1.0, np.inf, np.nan])
def test_a_bad_scale_is_an_error_that_names_the_time(value, backend):
    options = {"h": 0.01, "step_scale": lambda t, y: np.where(t < 2, 1.0, value)}
    with pytest.raises(psrk.IntegrationError, match=rf"step_scale.* {value:g} at t = 2") as caught:
        psrk.solve(lambda t, y: -y, (0, 3), [1], backend=backend, **options)
    assert caught.value.partial.t_final == pytest.approx(2, abs=0.011)


def test_a_member_with_a_bad_scale_stops_alone():
    with pytest.warns(psrk.IntegrationWarning, match=r"member 1, step_scale .* -1 at t = 0"):
        sol = psrk.solve_ensemble(
            lambda t, y: -y, (0, 1), [[1], [-1], [2]], h=0.01, step_scale=lambda t, y: y[0]
        )
    assert sol.ok.tolist() == [True, False, True]
    np.testing.assert_allclose(sol.y_final[::2, 0], np.array([1, 2]) / np.e)


def test_the_scales_own_error_comes_through():
    with pytest.raises(ValueError, match=r"math domain error|expected a"):
        psrk.solve(
            lambda t, y: -y, (0, 3), [1], h=0.1, step_scale=lambda t, y: 1 + math.sqrt(1 - t)
        )


def test_a_scale_that_stops_time_is_no_hang():
    with pytest.raises(psrk.IntegrationError, match=r"at t = 0\.9999.* stands still"):
        psrk.solve(lambda t, y: -y, (0, 3), [1], h=0.1, step_scale=lambda t, y: abs(1 - t) ** 1.3)


def test_an_unresolved_step_is_reported_in_t():
    def pulse(t, y):
        return [y[1], -y[0] + 30 * np.exp(-(((t - 50) / 0.05) ** 2))]

    with pytest.warns(psrk.IntegrationWarning, match=r"near t = (49|50)\."):
        psrk.solve(pulse, (0, 60), [1, 0], h=0.03, step_scale=lambda t, y: 10.0)


@pytest.mark.parametrize(
    ("options", "error", "message"),
    [
        ({"h": None}, TypeError, "step_scale multiplies a step h"),
        ({"step_scale": 2.0}, TypeError, "step_scale must be a function"),
        ({"step_scale": lambda t, y: y}, ValueError, "step_scale must return one number"),
        ({"every": 2}, ValueError, "t_eval"),
    ],
)
def test_bad_arguments(options, error, message):
    with pytest.raises(error, match=message):
        psrk.solve_ensemble(
            kepler, (0, 1), [start(0.5)], **{"h": 0.1, "step_scale": nearness} | options
        )


def test_an_empty_span():
    sol = psrk.solve(kepler, (1, 1), start(0.5), **SCALED)
    assert (sol.t.tolist(), sol.n_steps) == ([1], 0)
