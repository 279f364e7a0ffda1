from types import SimpleNamespace

import numpy as np
import pytest

import plain
import psrk


def driven(t, y, options, rates, unused):
    return rates * y[::-1] + options["force"] * np.cos(t)


@pytest.mark.parametrize("dtype", [float, complex, np.longdouble])
@pytest.mark.parametrize("method", ["PS48", "GL4", psrk.Tableau.from_splitting([0.5, 1, 0.5])])
def test_a_loaded_stepper_goes_on_with_the_same_bits(tmp_path, dtype, method):
    args = ({"force": 0.1}, np.array([1, -2.5]), (None, "text", [np.float32(2), 3, 1j]))
    stepper = psrk.Stepper(driven, np.ones(2, dtype), h=-0.1, t0=0.3, method=method, args=args)
    stepper.step(17).save(tmp_path / "stepper")
    loaded = psrk.Stepper.load(tmp_path / "stepper", driven)
    assert (loaded.t, loaded.y.dtype, loaded.backend) == (stepper.t, dtype, stepper.backend)
    assert np.array_equal(loaded.step(200).y, stepper.step(200).y)


def test_an_object_in_args_is_asked_for(tmp_path):
    def f(t, y, model):
        return model.rate * y

    args = (SimpleNamespace(rate=-1),)
    psrk.Stepper(f, [1], h=0.01, args=args).step(50).save(tmp_path / "stepper")
    with pytest.raises(psrk.CheckpointError, match=r"SimpleNamespace; pass args="):
        psrk.Stepper.load(tmp_path / "stepper", f)
    loaded = psrk.Stepper.load(tmp_path / "stepper", f, args=args)
    assert loaded.step(50).y == pytest.approx([np.exp(-1)])


@pytest.mark.parametrize("other", [plain.pendulum, psrk.systems.rigid_body(), plain.rigid_body])
def test_another_system_is_refused(tmp_path, other):
    psrk.Stepper(plain.oscillator, [1, 0], h=0.1).step(3).save(tmp_path / "stepper")
    with pytest.raises(psrk.CheckpointError, match="another problem"):
        psrk.Stepper.load(tmp_path / "stepper", other)


def test_runs_and_steppers_are_not_mistaken_for_each_other(tmp_path):
    psrk.Stepper(plain.oscillator, [1, 0], h=0.1).save(tmp_path / "stepper")
    with pytest.raises(psrk.CheckpointError, match="holds a stepper"):
        psrk.solve(plain.oscillator, (0, 1), [1, 0], h=0.1, checkpoint=tmp_path / "stepper")
    psrk.solve(plain.oscillator, (0, 1), [1, 0], h=0.1, checkpoint=tmp_path / "run")
    with pytest.raises(psrk.CheckpointError, match="holds a run"):
        psrk.Stepper.load(tmp_path / "run", plain.oscillator)
    with pytest.raises(FileNotFoundError):
        psrk.Stepper.load(tmp_path / "missing", plain.oscillator)
