"""A checkpoint knows its problem by what the functions compute."""

import os
import threading
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pytest

import plain
import psrk
from plain import BACKENDS


class Drive(NamedTuple):
    height: float


@dataclass
class Field:
    height: float


def pulse(height):
    return lambda t, y: [y[1], -y[0] + height * np.exp(-((t - 50) ** 2))]


def driven(t, y, drive):
    return pulse(drive.height)(t, y)


def tabulated(height):
    values = np.where(np.arange(101) == 50, height, 0.0)
    return lambda t, y: [y[1], -y[0] + np.interp(t, np.arange(101.0), values)]


CHANGES = {
    "constant": lambda height: {"system": pulse(height)},
    "table": lambda height: {"system": tabulated(height)},
    "named tuple": lambda height: {"system": driven, "args": (Drive(height),)},
    "dataclass": lambda height: {"system": driven, "args": (Field(height),)},
}


@pytest.mark.parametrize("backend", BACKENDS)
@pytest.mark.parametrize("name", CHANGES)
def test_a_change_that_acts_only_late_is_seen(name, backend, tmp_path):
    def solve(height):
        options = {"t_span": (0, 100), "y0": [1, 0], "h": 0.1, "backend": backend}
        return psrk.solve(**CHANGES[name](height), **options, checkpoint=tmp_path / "run.npz")

    first = solve(1.0)
    assert solve(1.0).y.tolist() == first.y.tolist()
    with pytest.raises(psrk.CheckpointError, match="another problem"):
        solve(2.0)


def test_a_run_that_turns_complex_keeps_its_own_checkpoint(tmp_path):
    options = {"h": 0.1, "backend": "python", "checkpoint": tmp_path / "run.npz"}
    for _ in range(2):
        sol = psrk.solve(lambda t, y: [np.emath.sqrt(1 - t)], (0, 2), [0.0], **options)
        assert sol.y_final[0] == pytest.approx(2 / 3 + 2j / 3, abs=0.01)


def test_saving_keeps_the_permissions(tmp_path):
    stepper, path = psrk.Stepper(plain.oscillator, [1, 0], h=0.1), tmp_path / "stepper.npz"
    stepper.save(path)
    for mode in (0o600, 0o664):
        path.chmod(mode)
        stepper.step().save(path)
        assert path.stat().st_mode & 0o777 == mode


def test_two_writers_leave_one_whole_file(tmp_path):
    def save():
        stepper = psrk.Stepper(plain.oscillator, [1, 0], h=0.1)
        for _ in range(30):
            stepper.step().save(tmp_path / "stepper.npz")

    threads = [threading.Thread(target=save) for _ in range(2)]
    for thread in threads:
        thread.start()
    for thread in threads:
        thread.join()
    assert psrk.Stepper.load(tmp_path / "stepper.npz", plain.oscillator).n_steps == 30
    assert os.listdir(tmp_path) == ["stepper.npz"]
