from dataclasses import replace

import numpy as np
import pytest

from psrk._paper import runs
from psrk._paper.runs import Run, measure, run_all

SHORT = [Run("pendulum", name, 32, 400, 100) for name in ("RK4", "AC36", "PS48")]


@pytest.fixture
def measured(monkeypatch):
    """The runs that were integrated rather than read from disk."""
    calls = []
    monkeypatch.setattr(runs, "measure", lambda run: calls.append(run) or measure(run))
    return calls


def test_drift_at_equal_work():
    # From a separate implementation, over a span of 1,020,000.
    result = measure(Run("pendulum", "PS48", 32, 60_000, 20_000))
    assert result["H_drift"] == pytest.approx(-2.903e-10, rel=1e-3)


def test_finished_runs_are_reused_and_damaged_ones_redone(tmp_path, measured):
    first = run_all(SHORT[:2], tmp_path, workers=2, progress=False)
    damaged = tmp_path / SHORT[0].file_name
    damaged.write_bytes(damaged.read_bytes()[:100])
    measured.clear()
    second = run_all(SHORT, tmp_path, workers=1, progress=False)
    assert set(measured) == {SHORT[0], SHORT[2]}
    for run in SHORT[:2]:
        np.testing.assert_equal(second[run], first[run])


def test_other_settings_are_not_taken_for_a_stored_run(tmp_path, measured):
    variants = [SHORT[0], replace(SHORT[0], span=500), replace(SHORT[0], window=50)]
    for run in variants:
        run_all([run], tmp_path, workers=1, progress=False)
    assert measured == variants


def test_an_overflow_is_recorded(tmp_path):
    run = Run("toda", "PS49", 8, 1000, 10)
    for _ in range(2):
        result = run_all([run], tmp_path, workers=1, progress=False)[run]
        assert result["status"] == "overflow"
        assert 0 < result["t_final"] < run.span
        assert result["H"][0] == 0.5  # the samples so far are kept
