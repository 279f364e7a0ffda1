import csv
import json
from dataclasses import replace

import numpy as np
import pytest

from psrk._cli import main
from psrk._paper import drift, fragments, rigid_body
from psrk._paper.figure import EXPLICIT_METHODS, near, smallest
from psrk._paper.reproduce import FIGURES, reproduce, select
from psrk.families import zeta


def read_columns(path):
    with path.open(newline="") as stream:
        header, *rows = csv.reader(stream)
    return dict(zip(header, map(np.array, zip(*rows, strict=True)), strict=True))


def shortened(figure, shorten, out):
    """The outcome of the figure with each run cut down, or left out, by `shorten`."""
    runs = list(filter(None, map(shorten, figure.runs(False))))
    (outcome,) = reproduce([replace(figure, runs=lambda full: runs)], out, full=False, workers=2)
    assert outcome.image.read_bytes().startswith(b"\x89PNG")
    return outcome


def failed(outcome):
    return [claim for claim in outcome.claims if not claim.holds]


def test_figures_are_chosen_by_name_or_number():
    assert [figure.name for figure in select(["8", "Zeta", "1"])] == ["zeta", "toda-drift"]
    assert select([]) == list(FIGURES)


def test_full_runs_have_the_papers_durations_and_windows():
    for figure, settings in (
        (drift.PENDULUM_DRIFT, (10_020_000, 20_000)),
        (drift.TODA_DRIFT, (1_002_000, 2_000)),
        (fragments.FRAGMENTS, (1_000_500, 20_000)),
    ):
        assert {(run.span, run.window) for run in figure.runs(True)} == {settings}


def test_figures_without_long_runs(tmp_path, capsys):
    assert main(["reproduce", "1", "2", "3", "7", "--out", str(tmp_path), "--json"]) == 0
    report = {figure["name"]: figure for figure in json.loads(capsys.readouterr().out)["figures"]}
    assert {path.stem for path in tmp_path.glob("*.png")} == report.keys()
    assert report["rigid-orbit"]["claims"][0]["values"]["period"] == pytest.approx(1.9109898)

    curves = read_columns(tmp_path / "zeta.csv")
    residuals = np.abs(zeta(curves["c2"].astype(float), curves["c3"].astype(float)))
    assert residuals[curves["curve"] == "zeta"].max() < 0.01
    assert residuals[-7:].max() < 1e-10  # the named points

    stairs = read_columns(tmp_path / "staircases.csv")
    heights = stairs["cumulative_b"][stairs["method"] == "RK4"].astype(float)
    np.testing.assert_allclose(heights, [1 / 6, 1 / 2, 5 / 6, 1])

    orbit = np.loadtxt(tmp_path / "rigid-orbit.csv", delimiter=",", skiprows=1)
    np.testing.assert_allclose(orbit[:, 1:4], orbit[:, 4:], atol=1e-7)

    lattice = np.loadtxt(tmp_path / "toda-evolution.csv", delimiter=",", skiprows=1)
    np.testing.assert_allclose(lattice[:, 1:].sum(axis=1), lattice[:, 0], atol=1e-10)  # P = 1


def test_pendulum_drift(tmp_path):
    def shorten(run):
        return run.method != "GL4" and replace(run, span=30_000, window=10_000)

    outcome = shortened(drift.PENDULUM_DRIFT, shorten, tmp_path)
    assert (len(outcome.claims), failed(outcome)) == (6, [])


def test_toda_drift_and_its_overflows(tmp_path):
    outcome = shortened(drift.TODA_DRIFT, lambda run: replace(run, span=4000, window=50), tmp_path)
    slopes = {name: x for claim in outcome.claims[:3] for name, x in claim.values.items()}
    assert slopes == pytest.approx({"RK4": 5, "AC36": 7, "PS48": 9, "CV8": 9}, abs=0.75)
    assert [claim.holds for claim in outcome.claims[3:]] == [True] * 3
    data = read_columns(outcome.data)
    overflows = data["status"] == "overflow"
    assert {"CLMR47", "PS49"} <= set(data["method"][overflows])
    assert set(data["drift"][overflows]) == {""}


def test_splittings_drift_less_than_ps48(tmp_path):
    def shorten(run):
        is_toda = run.system == "toda"
        return run.work in (24, 32) and replace(run, span=8000, window=50 if is_toda else 4000)

    data = read_columns(shortened(drift.SPLITTINGS, shorten, tmp_path).data)
    speeds = np.abs(data["drift"].astype(float)).reshape(2, 3, 2)  # system, method, step
    assert (speeds[:, 1:] < speeds[:, :1]).all()


def test_rigid_body_errors(tmp_path):
    def shorten(run):
        samples = tuple(sample for sample in run.samples if sample[0] * run.h <= 1000)
        return replace(run, span=1000, samples=samples)

    outcome = shortened(rigid_body.ERRORS, shorten, tmp_path)
    linear, round_off, *rankings = outcome.claims
    assert all(claim.holds for claim in (linear, *rankings))
    # A random walk, whose path differs between processors.
    assert round_off.values["mean"] == pytest.approx(0.5, abs=0.25)


def test_fragments(tmp_path):
    def shorten(run):
        samples = tuple((first // 20, count // 20) for first, count in run.samples)
        return replace(run, span=run.span / 20, samples=samples)

    outcome = shortened(fragments.FRAGMENTS, shorten, tmp_path)
    assert (len(outcome.claims), failed(outcome)) == (2, [])


def test_claims_fail_on_data_that_contradict_them():
    runs = [run for run in drift.PENDULUM_DRIFT.runs(False) if run.method in EXPLICIT_METHODS]
    alike = {run: {"status": "ok", "H_drift": np.array(1e-6 / run.work**3)} for run in runs}
    assert not any(claim.holds for claim in drift.PENDULUM_DRIFT.claims(alike))
    assert not near("slope", 5, {"RK4": np.nan}, 0.5).holds
    assert not smallest("best", "x", {"x": {8: 1, 16: 3}, "y": {8: 2, 16: 2}}).holds
