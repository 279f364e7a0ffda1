"""Events, the ends of a span, and mistakes that must not pass in silence."""

import pickle

import numpy as np
import pytest
from scipy.integrate import solve_ivp

import plain
import psrk
import psrk.scipy
from plain import event

STEPS = pytest.mark.parametrize("h", [0.03, None])


def swing(t, y, g=1.0):
    return [y[1], -g * np.sin(y[0])]


@STEPS
@pytest.mark.parametrize("backend", plain.BACKENDS)
def test_a_comparison_happens_where_it_becomes_true(h, backend):
    options = {"h": h, "backend": backend}
    sol = psrk.solve(plain.oscillator, (0, 10), [0, 1], events=lambda t, y: y[0] > 0.5, **options)
    assert sol.t_events[0] == pytest.approx(np.pi / 6 + np.array([0, 2 * np.pi]), abs=1e-8)
    with pytest.warns(psrk.IntegrationWarning, match="true at the start"):
        psrk.solve(
            plain.oscillator,
            (0, 1),
            [0, 1],
            events=event(lambda t, y: t < 5, terminal=1),
            **options,
        )


@pytest.mark.parametrize("h", [0.1, None])
def test_a_fall_after_a_start_on_the_surface(h):
    ground = event(lambda t, y: y[0], terminal=True, direction=-1)
    sol = psrk.solve(lambda t, y: [y[1], -9.8], (0, 1), [0, 0.3], h=h, events=ground)
    assert sol.t_final == pytest.approx(0.6 / 9.8, abs=1e-14)


@STEPS
def test_a_terminal_event_just_before_the_field_ends(h):
    def field(t, y):
        return [np.where(y[0] < 1, 1.0, np.nan)]

    wall = event(lambda t, y: y[0] - 0.995, terminal=True)
    assert psrk.solve(field, (0, 2), [0], h=h, events=wall).t_final == pytest.approx(0.995)
    both = psrk.solve_ensemble(field, (0, 2), [[0], [0.5]], h=h, events=wall)
    assert both.t_final == pytest.approx([0.995, 0.495])


@STEPS
@pytest.mark.parametrize("angle", [lambda t, y: y[0], lambda t, y: (y[0] + 2) % (2 * np.pi) - 2])
def test_the_section_of_an_angle(h, angle):
    surface = event(angle, modulo=2 * np.pi)
    section = psrk.poincare(
        lambda t, y: [y[1], 0], (0, 20), [[0.5, 2], [0.5, -2]], h=h, surface=surface, direction=0
    )
    assert section.t[0] == pytest.approx(np.pi * np.arange(1, 7) - 0.25)
    assert section.t[1] == pytest.approx(np.pi * np.arange(7) + 0.25)


@pytest.mark.parametrize("method", ["PS48", "RK4", "CV8", "GL4", "GL16", None])
def test_f_is_never_called_outside_the_span(method):
    times = []

    def f(t, y):
        times.append(t)
        return [1.0]

    for end in [*range(-8, 0), *range(1, 25), 0.7]:
        times.clear()
        psrk.solve(f, (0, end), [0], h=method and 0.1, method=method, backend="python")
        assert min(0, end) <= min(times) <= max(times) <= max(0, end)


@STEPS
def test_a_sample_a_rounding_past_the_end(h):
    assert psrk.solve(swing, (0, 0.7), [1, 0], h=h, t_eval=np.arange(8) * 0.1).t[-1] == 0.7


@pytest.mark.filterwarnings("ignore::pytest.PytestUnraisableExceptionWarning")
def test_a_compiled_function_that_raises():
    from numba import cfunc

    @cfunc("void(float64, CPointer(float64), CPointer(float64), CPointer(float64))")
    def f(t, y, out, args):
        out[0] = 1 / max(0.5 - t, 0.0)

    with pytest.raises(psrk.IntegrationError):
        psrk.solve(f, (0, 1), [1.0], h=0.1)


def test_odeints_order_of_arguments_is_named():
    with pytest.raises(TypeError, match="odeint"):
        psrk.solve(lambda y, t: [y[1], -y[0]], (0, 1), [1, 0], h=0.1)
    with pytest.warns(psrk.IntegrationWarning, match="odeint"):
        psrk.solve(lambda y, t: -y, (0, 1), [1], h=0.1)


def test_a_solver_class_with_args_compiles_and_pickles():
    options = {"h": 0.1, "args": (9.8,), "backend": "jit", "dense_output": True}
    result = solve_ivp(swing, (0, 1), [2, 0], psrk.scipy.PS48, **options)
    assert pickle.loads(pickle.dumps(result.sol))(0.55).tolist() == result.sol(0.55).tolist()
