"""Watching never changes a bit of the run, and runs in threads do not meet."""

import threading
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

import plain
import psrk
from psrk._engine import progress, run

PENDULUM = psrk.systems.pendulum()


def final(**options):
    return psrk.solve(PENDULUM, (0, 30.03), PENDULUM.y0, h=0.1, **options).y_final.tolist()


@pytest.mark.parametrize("backend", ["auto", "jit", "python"])
@pytest.mark.parametrize("method", ["PS48", "GL4"])
@pytest.mark.parametrize("accumulate", ["long-double", "compensated", "plain"])
def test_samples_invariants_events_and_chunks(backend, method, accumulate, monkeypatch):
    run_with = {"backend": backend, "method": method, "accumulate": accumulate}
    expected = final(**run_with)
    assert final(**run_with, every=7, invariants={"r": plain.radius}, window=15) == expected
    assert final(**run_with, t_eval=np.linspace(0, 30, 77), events=lambda t, y: y[0]) == expected
    monkeypatch.setattr(run, "TICK", 0)
    assert final(**run_with, progress=True) == expected


def test_pausing_changes_no_result(monkeypatch):
    def results():
        sol = psrk.solve(
            PENDULUM, (0, 300), PENDULUM.y0, h=0.1, t_eval=[1.23, 299.99], events=lambda t, y: y[0]
        )
        energy = sol.invariants["H"]
        found = (sol.y, sol.nfev, sol.t_events, energy.values, energy.drift, energy.max_deviation)
        return [np.asarray(item).tolist() for item in found]

    expected = results()
    monkeypatch.setattr(run, "TICK", 0)
    assert results() == expected


def test_a_time_between_steps_is_where_a_run_to_that_time_ends():
    options = {"h": 0.1, "accumulate": "compensated"}
    sol = psrk.solve(PENDULUM, (0, 5), PENDULUM.y0, t_eval=[0.3, 1.234], **options)
    for t, y in zip(sol.t, sol.y.T, strict=True):
        assert y.tolist() == psrk.solve(PENDULUM, (0, t), PENDULUM.y0, **options).y_final.tolist()


@pytest.mark.parametrize("backend", ["auto", "jit", "python"])
def test_runs_in_threads(backend):
    def orbit(x):
        return psrk.solve(PENDULUM, (0, 50), [x, 0], h=0.1, backend=backend).y.tolist()

    starts = np.linspace(0.1, 3, 8)
    with ThreadPoolExecutor(4) as pool:
        assert list(pool.map(orbit, starts)) == [orbit(x) for x in starts]


def test_the_gil_is_released(monkeypatch):
    # One call into the loop takes all the steps. Python sees it under way only without the GIL.
    monkeypatch.setattr(run, "TICK", 1e6)
    members = []
    allocate = run.Members.allocate
    monkeypatch.setattr(
        run.Members, "allocate", lambda *args: members.append(allocate(*args)) or members[0]
    )
    thread = threading.Thread(target=lambda: psrk.solve(PENDULUM, (0, 3e5), [1, 0], h=0.1))
    thread.start()
    seen = set()
    while thread.is_alive():
        seen.update(int(found.kept[0]) for found in members)
    assert len(seen) > 10


def test_progress_appears_unasked_only_on_a_terminal(capsys, monkeypatch):
    monkeypatch.setattr(progress, "_PATIENCE", 0)
    final()
    assert capsys.readouterr().err == ""
    monkeypatch.setattr("sys.stderr.isatty", lambda: True)
    final(progress=False)
    assert capsys.readouterr().err == ""
    final()
    assert "100%" in capsys.readouterr().err
