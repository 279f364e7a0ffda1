"""Time is t0 + n h, the end is exact, and no tolerance is absolute."""

from fractions import Fraction

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import psrk
from plain import BACKENDS, oscillator


def clock(t, y):
    return [1.0]


@pytest.mark.parametrize(
    ("span", "h", "steps"),
    [
        ((0, 1), 0.1, 10),
        ((0, 0.3), 0.1, 3),
        ((0, 0.1 + 0.2), 0.1, 3),
        ((0.1, 0.8), 0.1, 7),
        ((0, 1), 1 / 49, 49),
        ((0, 2 * np.pi), 2 * np.pi / 1000, 1000),
        ((1e9, 1e9 + 1), 1e-3, 1000),
        ((0, 3e-300), 1e-300, 3),
        ((0, 3.5e-21), 1e-21, 4),
        ((0, 7e300), 1e300, 7),
        ((1e15, 1e15 + 10.5), 1, 11),
        ((0, 1 + 1e-13), 0.1, 11),
        ((0, 1 - 1e-13), 0.1, 10),
        ((0, 1e-30), 1, 1),
        ((1, np.nextafter(1, 2)), 1, 1),
        ((1, -1), 0.1, 20),
        ((1, 0), 0.3, 4),
    ],
)
def test_number_of_steps_and_exact_end(span, h, steps):
    sol = psrk.solve(clock, span, [0], h=h)
    assert (sol.n_steps, sol.nfev, sol.h) == (steps, 8 * steps, h)
    assert sol.t[-1] == sol.t_final == span[1]
    signed = np.copysign(h, span[1] - span[0])
    assert sol.t[:-1].tolist() == [span[0] + n * signed for n in range(steps)]
    assert sol.y_final[0] == pytest.approx(span[1] - span[0], rel=1e-13, abs=0)


@settings(derandomize=True, database=None, deadline=None, max_examples=300)
@given(
    start=st.integers(-(10**7), 10**7),
    step=st.integers(1, 999),
    count=st.integers(-200, 200),
    exponent=st.integers(-40, 40),
    extra_half=st.booleans(),
)
def test_decimal_spans_take_the_steps_that_exact_arithmetic_gives(
    start, step, count, exponent, extra_half
):
    unit = Fraction(10) ** exponent
    length = step * (count + Fraction(extra_half, 2))
    span = (float(start * unit), float((start + length) * unit))
    sol = psrk.solve(clock, span, [0], h=float(step * unit), method="RK4")
    assert sol.n_steps == -(-abs(length) // step)
    assert sol.t[-1] == span[1]


@pytest.mark.parametrize("backend", BACKENDS)
def test_short_last_step_is_a_step_of_that_size(backend):
    whole = psrk.solve(oscillator, (0, 1), [1, 0], h=0.25, backend=backend, accumulate="plain")
    rest = psrk.solve(oscillator, (1, 1.125), whole.y_final, h=0.125, backend=backend)
    sol = psrk.solve(oscillator, (0, 1.125), [1, 0], h=0.25, backend=backend, accumulate="plain")
    assert sol.y[:, :-1].tolist() == whole.y.tolist()
    assert sol.y_final == pytest.approx(rest.y_final, abs=3e-16)


@pytest.mark.parametrize("backend", BACKENDS)
def test_backward_run_with_time_dependence(backend):
    times = [2, 1.234, 0, -1]
    sol = psrk.solve(
        lambda t, y: [np.cos(t)], (2, -1), [np.sin(2)], h=0.07, t_eval=times, backend=backend
    )
    assert sol.t.tolist() == times
    assert sol.y[0] == pytest.approx(np.sin(times), abs=1e-8)


def test_empty_span():
    system = psrk.systems.pendulum()
    sol = psrk.solve(system, (3, 3), system.y0, h=0.1)
    assert (sol.t.tolist(), sol.n_steps, sol.nfev) == ([3], 0, 0)
    assert sol.y[:, 0].tolist() == sol.y_final.tolist() == system.y0.tolist()
    energy = sol.invariants["H"]
    assert energy.values == pytest.approx([0.8])
    assert np.isnan(energy.drift)
    assert energy.max_deviation == 0


def test_step_count_is_64_bit():
    def stop(t, y):
        return t - 2.5

    stop.terminal = True
    sol = psrk.solve(clock, (0, 2.0**40), [0], h=1, every=2**39, events=stop)
    assert sol.t.tolist() == [0, 2.5]
    stepper = psrk.Stepper(lambda t, y: [t], [0], h=0.5)
    stepper._run.place([0], steps=2**33)
    assert stepper.step().t == 2**32 + 0.5
    assert stepper.y[0] == pytest.approx(0.5 * (2**32 + 0.25), rel=1e-15)


@pytest.mark.parametrize(("every", "steps"), [(4, [0, 4, 8, 10]), (5, [0, 5, 10]), (99, [0, 10])])
def test_every_keeps_both_ends(every, steps):
    assert psrk.solve(clock, (0, 10), [0], h=1, every=every).t.tolist() == steps


def test_default_samples():
    assert len(psrk.solve(clock, (0, 10_000), [0], h=1).t) == 10_001
    assert psrk.solve(clock, (0, 10_001), [0], h=1).t[1] == 2
    lattice = psrk.systems.toda(50_000)
    assert psrk.solve(lattice.rhs, (0, 0.2), lattice.y0, h=1e-3, method="RK4").y.nbytes < 2**27


def test_t_eval_may_be_empty_or_repeat():
    assert psrk.solve(clock, (0, 1), [0], h=0.3, t_eval=[]).y.shape == (1, 0)
    sol = psrk.solve(clock, (0, 1), [0], h=0.3, t_eval=[0.5, 0.5, 0.95])
    assert sol.y[0] == pytest.approx([0.5, 0.5, 0.95], abs=1e-15)
    assert (sol.t_final, sol.nfev) == (1, 8 * (4 + 3))
