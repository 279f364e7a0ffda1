import copy
from types import SimpleNamespace

import numpy as np
import pytest

import plain
import psrk

PENDULUM = psrk.systems.pendulum()


@pytest.mark.parametrize("backend", ["auto", "jit", "python"])
@pytest.mark.parametrize("h", [0.1, -0.1])
def test_any_division_into_calls_gives_the_bits_of_solve(backend, h):
    stepper = psrk.Stepper(PENDULUM, PENDULUM.y0, h=h, t0=2, backend=backend)
    for n in (1, 0, 36, 63):
        stepper.step(n)
    sol = psrk.solve(PENDULUM, (2, 2 + 100 * h), PENDULUM.y0, h=0.1, backend=backend)
    assert (stepper.t, stepper.n_steps, stepper.backend) == (2 + 100 * h, 100, sol.backend)
    assert stepper.y.tolist() == sol.y_final.tolist()


def test_the_state_is_copied_out_and_can_be_set():
    stepper = psrk.Stepper(plain.oscillator, [1, 0], h=0.01)
    stepper.y[0] = 7
    with pytest.warns(psrk.IntegrationWarning, match="is a copy"):
        assert stepper.y.tolist() == [1, 0]
    y = stepper.y
    y[0] = 7  # one that is held may be used for anything
    assert stepper.y.tolist() == [1, 0]
    stepper.step(50).y = [0, 2]
    assert stepper.step(100).y == pytest.approx([2 * np.sin(1), 2 * np.cos(1)])
    for wrong in ([1], [1j, 0]):
        with pytest.raises(ValueError, match="new Stepper"):
            stepper.y = wrong


def test_it_stands_at_the_last_good_step_after_a_blow_up():
    stepper = psrk.Stepper(lambda t, y: y**2, [1], h=0.01)
    for _ in range(2):
        with pytest.raises(psrk.IntegrationError) as caught:
            stepper.step(1000)
        assert 0.99 < stepper.t == caught.value.partial.t_final < 1.05
        assert np.isfinite(stepper.y).all()
    stepper.y = [-1]
    assert stepper.step(100).y == pytest.approx([-0.5])


def test_it_goes_on_after_the_users_exception():
    failures = [ZeroDivisionError()]

    def f(t, y):
        if t > 0.55 and failures:
            raise failures.pop()
        return -y

    stepper = psrk.Stepper(f, [1], h=0.1, backend="python")
    with pytest.raises(ZeroDivisionError):
        stepper.step(10)
    assert stepper.n_steps == 5
    unbroken = psrk.Stepper(f, [1], h=0.1, backend="python")
    assert stepper.step(5).y.tolist() == unbroken.step(10).y.tolist()


@pytest.mark.parametrize("backend", plain.BACKENDS)
def test_a_change_inside_args_steers_the_next_steps(backend):
    force, model = np.array([1.0]), SimpleNamespace(gain=1.0, shape=lambda u: u)

    def f(t, y, force, model):
        return model.gain * model.shape(force)

    plain_args = psrk.Stepper(lambda t, y, u: u, [0], h=1, args=(force,), backend=backend).step()
    with_object = psrk.Stepper(f, [0], h=1, args=(force, model), backend=backend).step()
    force[0], model.gain = 5, 2
    assert plain_args.step().y == pytest.approx([6])
    assert with_object.step().y == pytest.approx([11])


@pytest.mark.parametrize("duplicate", [copy.copy, copy.deepcopy])
def test_a_copy_goes_its_own_way(duplicate):
    original = psrk.Stepper(plain.pendulum, [1, 0], h=0.1).step(7)
    twin = duplicate(original).step(50)
    assert (original.n_steps, twin.n_steps) == (7, 57)
    assert original.step(50).y.tolist() == twin.y.tolist()


def test_refusals():
    with pytest.raises(ValueError, match="zero"):
        psrk.Stepper(PENDULUM, [1, 0], h=0)
    with pytest.raises(ValueError, match="stand still"):
        psrk.Stepper(PENDULUM, [1, 0], h=1e-9, t0=1e9)
    with pytest.raises(ValueError, match="at least 0"):
        psrk.Stepper(PENDULUM, [1, 0], h=1).step(-1)
    stepper = psrk.Stepper(lambda t, y: stepper.step().y, [1], h=1, backend="python")
    with pytest.raises(RuntimeError, match="already in use"):
        stepper.step()
