"""Derivatives of a run, against closed forms and differences."""

import collections
import math
import pickle

import numpy as np
import pytest
from scipy import interpolate
from scipy.linalg import expm, expm_frechet
from scipy.optimize import least_squares

import psrk
from psrk._compile.llvm import kernels

STEPS = {
    "adaptive": {},
    "fixed": {"h": 0.01, "method": "CV8"},
    "GL16": {"h": 0.1, "method": "GL16"},
    "scaled": {"h": 0.01, "method": "CV8", "step_scale": lambda t, y, *_: 1 + np.sin(y[0]) / 2},
}
each_way = pytest.mark.parametrize("steps", STEPS.values(), ids=STEPS)
MATRIX = np.array([[0.1, 1.0], [-2.0, -0.3]])


def close(found, expected, tolerance=1e-11):
    assert np.shape(found) == np.shape(expected)
    np.testing.assert_allclose(found, expected, atol=tolerance, rtol=0)


def terminal(function, **attributes):
    vars(function).update(terminal=True, **attributes)
    return function


@each_way
@pytest.mark.parametrize("end", [2.0, -2.0])
def test_a_linear_system_by_its_start_and_its_matrix(steps, end):
    y0, times = np.array([1.0, 0.5]), np.array([0, 0.337, 1]) * end
    found = psrk.sensitivity(
        lambda t, y, name, A: A @ y, (0, end), y0, args=("x", MATRIX), t_eval=times, **steps
    )
    units = np.eye(4).reshape(4, 2, 2)
    for k, t in enumerate(times):
        by_matrix = np.transpose([expm_frechet(t * MATRIX, t * E)[1] @ y0 for E in units])
        close(found.solution.y[:, k], expm(t * MATRIX) @ y0)
        close(found.d_samples_y0[..., k], expm(t * MATRIX))
        close(found.d_samples_args[1][..., k], by_matrix.reshape(2, 2, 2))
    close(found.d_y0, expm(end * MATRIX))
    close(found.d_args[1], by_matrix.reshape(2, 2, 2))
    assert found.d_args[0] is found.d_t_final_args[0] is None
    close(found.d_t_final_y0, np.zeros(2), 0)
    close(found.d_t_final_args[1], np.zeros((2, 2)), 0)
    assert "y0, args[1]" in repr(pickle.loads(pickle.dumps(found)))


def test_fixed_steps_give_the_derivative_of_the_steps_themselves():
    found = psrk.sensitivity(lambda t, y: MATRIX @ y, (0, 0.2), [1, 0], h=0.1, method="RK4")
    step = sum(np.linalg.matrix_power(0.1 * MATRIX, k) / math.factorial(k) for k in range(5))
    close(found.d_y0, step @ step, 1e-15)
    assert found.d_args == ()


@each_way
@pytest.mark.parametrize(
    "lands",
    [
        terminal(lambda t, y, g, ground: y[0] - ground),
        terminal(lambda t, y, g, ground: y[0] < ground),
        terminal(lambda t, y, g, ground: np.sign(y[0] - ground)),
        terminal(lambda t, y, g, ground: (t > 0.1) & (y[1] < 0) & (y[0] ** 3 < ground**3)),
    ],
    ids=["zero", "condition", "sign", "conditions"],
)
def test_a_terminal_event_moves(steps, lands):
    x, v, g, ground = 2.0, 1.0, 3.0, 0.5
    events = [lambda t, y, *_: y[1], lands]
    found = psrk.sensitivity(
        lambda t, y, g, ground: [y[1], -g],
        (0, np.inf),
        [x, v],
        args=(g, ground),
        events=events,
        **steps,
    )
    speed = math.sqrt(v * v + 2 * g * (x - ground))
    t = (v + speed) / g
    close(found.solution.t_final, t)
    close(found.d_t_final_y0, [1 / speed, t / speed])
    close(found.d_t_final_args, [-t * t / 2 / speed, -1 / speed])
    close(found.d_y0, [[0, 0], [-g / speed, -v / speed]])
    close(found.d_args, [[0, -(x - ground) / speed], [1, g / speed]])
    close(found.d_samples_args[0][0], -(found.solution.t**2) / 2)


def test_events_that_depend_on_time_alone():
    for event, shift in (lambda t, y, end: t > end, 1), (lambda t, y, end: t > 2, 0):
        found = psrk.sensitivity(
            lambda t, y, end: y, (0, 5), [1], args=(2.0,), events=terminal(event)
        )
        close(found.d_t_final_args[0], shift)
        close(found.d_args[0], [shift * np.exp(2)])


def test_all_kinds_of_arguments():
    Pair = collections.namedtuple("Pair", "a b")

    def f(t, y, whole, listed, pair, single, count, flag, named, indices):
        rate = whole + listed[1][0] * 2 + pair.b * 3 + single[0] * 4 + named["k"]
        return [rate + sum(y[i] * 0 for i in range(count)) + flag + 0 * y[indices][0]]

    args = (
        2,
        [[1.0], [2.0]],
        Pair(1.0, 2.0),
        np.ones(1, np.float32),
        1,
        True,
        {"k": 1.0},
        np.array([0]),
    )
    found = psrk.sensitivity(f, (0, 1), [0], args=args).d_args
    for each, expected in zip(found, ([1], [[[0], [2]]], [[0, 3]], [[4]]), strict=False):
        close(each, expected)
    assert found[4:] == (None,) * 4


def test_an_exponent_is_never_frozen_silently():
    def power(t, y, n):
        return [0 * y[0], y[0] ** n]

    close(psrk.sensitivity(power, (0, 1), [3, 0], args=(2.0,)).d_args[0], [0, 9 * np.log(3)])
    assert psrk.sensitivity(power, (0, 1), [-3, 0], args=(2,)).d_args == (None,)
    with pytest.warns(psrk.IntegrationWarning, match=r"args\[0\] is needed as a constant"):
        found = psrk.sensitivity(power, (0, 1), [-3, 0], args=(2.0,))
    assert np.isnan(found.d_args[0]).all()
    close(found.d_y0, [[1, 0], [-6, 1]])


@pytest.mark.parametrize(
    ("frozen", "use"),
    [(np.ones(2000), lambda x: x[7]), (3.0, lambda x: len(range(int(x))) / 3)],
    ids=["large", "count"],
)
def test_an_argument_that_must_be_a_constant_gives_nan(frozen, use):
    with pytest.warns(psrk.IntegrationWarning, match=r"args\[0\].*NaN"):
        found = psrk.sensitivity(lambda t, y, x, k: [k * use(x)], (0, 2), [0], args=(frozen, 1.0))
    assert found.d_args[0].shape == (1, *np.shape(frozen))
    assert np.isnan(found.d_args[0]).all()
    close(found.d_args[1], [2])


def test_a_hamiltonian_with_a_drift_budget_has_a_symplectic_derivative():
    system = psrk.hamiltonian(lambda q, p, g: p**2 / 2 - g * np.cos(q), 1)
    found = psrk.sensitivity(system, (0, 100), [1, 0], args=(1.0,), drift=1e-12, dense_output=True)
    assert found.solution.budget.measured["H"] < 1e-12
    assert np.linalg.det(found.d_y0) == pytest.approx(1, abs=1e-9)
    plus, minus = (psrk.solve(system, (0, 100), [1, 0], args=(1 + x,)) for x in (1e-7, -1e-7))
    close(found.d_args[0], (plus.y_final - minus.y_final) / 2e-7, 1e-2)
    close(found.solution.sol(3.3), psrk.solve(system, (0, 3.3), [1, 0], args=(1.0,)).y_final, 1e-4)


def test_complex_states_and_long_doubles():
    found = psrk.sensitivity(lambda t, y, w: 1j * w * y, (0, 1), [1], args=(2.0,), every=1)
    c, s = np.cos(2), np.sin(2)
    close(found.d_y0, [[c, -s], [s, c]])
    close(found.d_args[0], [-s, c])
    close(found.d_samples_y0[1, 0], np.sin(2 * found.solution.t))
    ring = psrk.sensitivity(lambda t, y: 1j * np.roll(y, 1), (0, 1), np.arange(6) + 1j).d_y0
    close(ring[::2, ::2] + 1j * ring[1::2, ::2], expm(1j * np.roll(np.eye(6), 1, axis=0)))
    one = np.longdouble(1)
    found = psrk.sensitivity(lambda t, y, k: k * y, (0, 1), [one], args=(one,))
    assert abs(found.d_args[0][0] - np.exp(one)) < 100 * np.finfo(one).eps


def test_adaptive_steps_correct_for_a_jump_in_the_state():
    def well(t, y, force, wall):
        return [y[1], -force * np.sign(y[0] - wall)]

    def exact(x, v, force, wall, t):
        """The same motion in complex numbers, whose imaginary parts are derivatives."""
        speed = np.sqrt(v * v + 2 * force * (x - wall))
        crossings, left = divmod((t - (v + speed) / force).real, (2 * speed / force).real)
        left, side = t - (v + speed + 2 * crossings * speed) / force, -((-1) ** crossings)
        return np.array(
            [wall + side * (speed - force * left / 2) * left, side * (speed - force * left)]
        )

    for seed in range(20):
        rng = np.random.default_rng(seed)
        at = rng.uniform([1, -1, 1, -0.5], [2, 1, 2, 0.5]) * [1, 1, 1, seed % 2]
        found = psrk.sensitivity(well, (0, 20), at[:2], args=tuple(at[2:]), t_eval=[5, 11, 17])
        for k, t in enumerate(found.solution.t):
            expected = np.transpose(
                [exact(*(at + 1e-30j * unit), t).imag * 1e30 for unit in np.eye(4)]
            )
            close(found.d_samples_y0[..., k], expected[:, :2], 1e-7)
            close(np.transpose(found.d_samples_args)[k], expected[:, 2:], 1e-7)


@pytest.mark.parametrize("is_on", [lambda t, off: t < off, lambda t, off: t <= off])
@pytest.mark.parametrize("steps", [{}, *({**x, "breaks": [0.75]} for x in STEPS.values())])
def test_the_time_of_a_switch_is_an_argument(steps, is_on):
    def burn(t, y, off):
        return [y[1], np.where(is_on(t, off), 2.0, 0.0)]

    close(psrk.sensitivity(burn, (0, 2), [0, 0], args=(0.75,), **steps).d_args[0], [2.5, 2], 1e-7)


@pytest.mark.parametrize("force", [np.sign, lambda x: np.where(x >= 0, 1.0, -1.0)])
@pytest.mark.parametrize(("h", "tolerance"), [(None, 1e-7), (0.01, 2e-2)])
def test_a_run_may_start_on_a_jump_and_end_at_one(force, h, tolerance):
    back = terminal(lambda t, y: y[0], direction=-1)
    for speed in np.random.default_rng(0).uniform(1, 2, 10):
        found = psrk.sensitivity(
            lambda t, y: [y[1], -force(y[0])], (0, 9), [0, speed], h=h, events=back
        )
        close(found.d_t_final_y0, [1 / speed, 2], tolerance)
        close(found.d_y0, [[0, 0], [-1 / speed, -1]], tolerance)


def test_what_has_no_derivative_is_refused():
    with pytest.raises(psrk.IntegrationError, match="crosses a jump") as caught:
        psrk.sensitivity(lambda t, y: [y[1], -np.sign(y[0])], (0, 9), [1, 0], h=0.01)
    assert caught.value.partial.t_final == pytest.approx(np.sqrt(2), abs=0.01)
    with pytest.raises(psrk.IntegrationError, match=r"crosses a jump.*breaks="):
        psrk.sensitivity(lambda t, y, off: [1.0 * (t < off)], (0, 2), [0], args=(0.755,), h=0.01)
    with pytest.raises(psrk.IntegrationError, match=r"slides|keeps jumping"):
        psrk.sensitivity(lambda t, y: -np.sign(y), (0, 2), [1])
    with pytest.raises(psrk.IntegrationError, match="two at once"):
        psrk.sensitivity(lambda t, y: 1 + (y > 1), (0, 2), [0, 0])


KNOTS = np.linspace(-2, 2, 9)
NEAREST = interpolate.interp1d(KNOTS, KNOTS**2, "nearest")
SPLINE = interpolate.CubicSpline(KNOTS, np.sin(KNOTS))


@pytest.mark.parametrize(
    ("force", "is_continuous"),
    [
        (lambda t, x: np.sign(x), False),
        (lambda t, x: 1e-4 * np.floor(x + 0.5) + x, False),
        (lambda t, x: abs(x - 0.9) + (1.0 if x < -0.5 else 2.0), False),
        (lambda t, x: NEAREST(x), False),
        (lambda t, x: np.arctan2(x, -1), False),
        (lambda t, x: x % 0.7, False),
        (lambda t, x: abs(x) + min(x, 0.3) + np.where(x > 0.5, x * x, 0.25) + SPLINE(x, 2), True),
        (lambda t, x: np.sin(7 * x % (2 * np.pi)), True),
    ],
)
def test_jumps_are_told_from_kinks_in_any_units(force, is_continuous):
    def f(t, y, unit):
        return [-unit, unit * force(t, y[0] / unit)]

    for unit in 1e-30, 1.0, 1e30:
        problem = f, (0, 2.03), [1.01 * unit, 0]
        # The second component is the integral of the force from the last x to the first.
        found = psrk.sensitivity(*problem, args=(unit,))
        close(found.d_y0[1, 0], force(0, 1.01) - force(0, -1.02), 1e-8)
        if is_continuous:
            close(psrk.sensitivity(*problem, args=(unit,), h=1e-4).d_y0, found.d_y0, 1e-3)
        else:
            with pytest.raises(psrk.IntegrationError, match="crosses a jump"):
                psrk.sensitivity(*problem, args=(unit,), h=0.02)


def test_errors():
    def rounding(t, y):
        return np.float32(y[0]) - 2

    with pytest.raises(psrk.CompileError, match="sensitivity differentiates event 0"):
        psrk.sensitivity(lambda t, y: y, (0, 1), [1], events=terminal(rounding))
    with pytest.raises(ValueError, match=r"math domain error|expected a"):
        psrk.sensitivity(lambda t, y, k: [math.sqrt(k - t)], (0, 3), [0], args=(1.04,), h=0.1)
    with pytest.raises(IndexError):
        psrk.sensitivity(lambda t, y, k: k * y[5], (0, 1), [1], args=(1.0,))
    with pytest.raises(TypeError, match="sensitivity takes no argument 'jac'"):
        psrk.sensitivity(lambda t, y: y, (0, 1), [1], jac=None)


def test_a_checkpoint(tmp_path):
    def run(k):
        return psrk.sensitivity(
            lambda t, y, k: k * y, (0, 1), [1], args=(k,), checkpoint=tmp_path / "c"
        )

    close(run(1.0).d_args[0], [np.e])
    close(run(1.0).d_samples_args[0][0, -1], np.e)
    with pytest.raises(psrk.CheckpointError, match="args differs"):
        run(2.0)


def test_least_squares_recovers_a_pendulum_and_compiles_once(monkeypatch):
    def pendulum(t, y, g, damping):
        return [y[1], -g * np.sin(y[0]) - damping * y[1]]

    times, truth = np.linspace(0, 3, 40), np.array([2.0, 9.81, 0.25])
    angles = psrk.solve(pendulum, (0, 3), [truth[0], 0], args=truth[1:], t_eval=times).y[0]

    def model(x):
        return psrk.sensitivity(pendulum, (0, 3), [x[0], 0], args=x[1:], t_eval=times)

    def jacobian(x):
        found = model(x)
        return np.column_stack([found.d_samples_y0[0, 0], *(d[0] for d in found.d_samples_args)])

    guess, compiled = np.array([1.8, 9.0, 0.5]), []
    model(guess)
    load = kernels._load
    monkeypatch.setattr(kernels, "_load", lambda module: compiled.append(module) or load(module))
    fit = least_squares(lambda x: model(x).solution.y[0] - angles, guess, jacobian, gtol=1e-14)
    close(fit.x, truth, 1e-9)
    assert compiled == []


def test_a_lattice_that_compiles_to_loops():
    sites = 300

    def diffusion(t, y, rate):
        return rate * (np.roll(y, 1) - 2 * y + np.roll(y, -1)) + np.where(y > 5, 1.0, 0.0)

    wave = np.cos(2 * np.pi * 30 * np.arange(sites) / sites)
    decay = 2 - 2 * np.cos(np.pi / 5)
    scaled = psrk.solve(
        diffusion, (0, 1), wave, h=0.01, args=(1.0,), step_scale=lambda t, y, _: 1 + y @ y / sites
    )
    close(scaled.y_final, wave * np.exp(-decay), 1e-9)
    found = psrk.sensitivity(diffusion, (0, 1), wave[:30], args=(1.0,), h=0.02)
    close(found.d_args[0], -decay * wave[:30] * np.exp(-decay), 1e-8)


@each_way
def test_more_vectors_than_one_program_holds(steps):
    def advection(t, y, speed, loss):
        return speed * np.roll(y, 1) - loss * y

    y0, shift = np.random.default_rng(0).uniform(size=27), np.roll(np.eye(27), 1, axis=0)
    found = psrk.sensitivity(advection, (0, 1), y0, args=(0.7, 0.4), t_eval=[], **steps)
    flow = expm(0.7 * shift - 0.4 * np.eye(27))
    close(found.d_y0, flow)
    assert found.solution.n_steps < 150  # though far components set off like t^26
    close(found.d_args, [shift @ flow @ y0, -flow @ y0])
