"""to_xarray(), and its round trip through classic netCDF."""

from dataclasses import replace

import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_array_equal

import psrk

PENDULUM = psrk.systems.pendulum()


def oscillator(t, y):
    return [y[1], -y[0]]


def crossing(t, y):
    return y[0]


def never(t, y):
    return 1.0


@pytest.fixture
def stored(tmp_path):
    def round_trip(solution):
        dataset = solution.to_xarray()
        dataset.to_netcdf(tmp_path / "run.nc", engine="scipy")
        loaded = xr.load_dataset(tmp_path / "run.nc", engine="scipy")
        xr.testing.assert_identical(loaded, dataset)
        return loaded

    return round_trip


def test_a_solution_keeps_its_names_invariants_events_and_settings(stored):
    run = psrk.solve(PENDULUM, (0, 30), PENDULUM.y0, h=0.1, events=[never, crossing])
    found = stored(run)
    assert_array_equal(found.t, run.t)
    assert_array_equal(found.y.sel(component="p"), run.y[1])
    assert_array_equal(found.H, run.invariants["H"].values)
    assert found.H_drift == run.invariants["H"].drift
    assert found.event_count.values.tolist() == [0, len(run.t_events[1])]
    assert_array_equal(found.y_event[found.event_index == 1], run.y_events[1])
    expected = {"method": "PS48", "h": 0.1, "window": 3, "backend": "native", "n_steps": 300}
    assert {key: found.attrs[key] for key in expected} == expected


def test_an_ensemble_keeps_each_members_fate_and_events(stored):
    def half(t, y):
        return y[0] - 0.5

    with pytest.warns(psrk.IntegrationWarning):
        run = psrk.solve_ensemble(
            lambda t, y: y * y, (0, 2), [[-1], [9], [0.3]], h=0.01, events=half
        )
    found = stored(run)
    assert found.y.dims == ("member", "component", "t")
    assert_array_equal(found.y, run.y)
    assert found.ok.dtype == bool
    assert found.ok.values.tolist() == [True, False, True]
    assert found.event_member.values.tolist() == [2]
    assert found.t_event.item() == pytest.approx(1 / 0.3 - 2)


def test_complex_long_doubles_keep_every_bit(stored):
    y0, h = np.array([1, 2j], np.clongdouble), np.longdouble(1) / 10
    invariants = {"z": lambda t, y: y * np.exp(-1j * t)}
    run = psrk.solve(lambda t, y: 1j * y, (0, 3), y0, h=h, invariants=invariants)
    found = stored(run)
    for name, expected in [("y", run.y), ("z_drift", run.invariants["z"].drift)]:
        whole = found[name].astype(np.longdouble) + found.get(f"{name}_remainder", 0)
        assert_array_equal(whole.sel(part="real"), expected.real)
        assert_array_equal(whole.sel(part="imag"), expected.imag)
    assert np.longdouble(found.attrs["h"]) + found.attrs.get("h_remainder", 0) == h


@pytest.mark.skipif(np.finfo(np.longdouble).maxexp <= 1024, reason="a long double is a double")
def test_what_cannot_be_kept_is_announced():
    run = psrk.solve(lambda t, y: y, (0, 1), [np.longdouble("1e400")], h=1)
    with pytest.warns(RuntimeWarning, match="rounded"):
        run.to_xarray()


def test_counts_beyond_32_bits(stored):
    run = psrk.solve(PENDULUM, (0, 1), PENDULUM.y0, h=0.1)
    found = stored(replace(run, n_steps=10**12 + 1, nfev=8 * 10**12 + 8))
    assert int(found.n_steps) == int(found.attrs["n_steps"]) == 10**12 + 1


def test_awkward_names_collide_with_nothing(stored):
    names = ["y", "t", "a", "a_drift", "E/m", "E m", "ω", "λ", "", "int", "2", "y_remainder"]
    invariants = {name: lambda t, y, k=k: np.full((2, 3), k) for k, name in enumerate(names)}
    system = psrk.System(oscillator, invariants, names=["θ", "p/m"])
    run = psrk.solve(system, (0, 2), [1, 0], h=0.1, backend="python")
    found = stored(run)
    assert_array_equal(found.y.sel(component="θ"), run.y[0])
    for k, name in enumerate(names):
        own = found.filter_by_attrs(invariant=name).data_vars.values()
        assert sorted(float(variable.max()) for variable in own) == [0, 0, k]


@pytest.mark.parametrize("options", [{"t_eval": []}, {"events": never}, {"t_span": (0, 0)}])
def test_empty_results(stored, options):
    run = psrk.solve(PENDULUM, **{"t_span": (0, 5), **options}, y0=PENDULUM.y0, h=0.1)
    assert_array_equal(stored(run).y_final, run.y_final)


def test_a_custom_tableau_and_a_budget_are_recorded(stored):
    tableau = psrk.Tableau.from_splitting([0.5, 1, 0.5])
    run = psrk.solve(PENDULUM, (0, 50), PENDULUM.y0, drift=1e-6, method=tableau)
    found = stored(run)
    assert_array_equal(found.tableau_a, tableau.a)
    assert_array_equal(found.tableau_b, tableau.b)
    assert (found.attrs["drift_budget"], found.attrs["drift_measured"]) == (1e-6, run.budget.worst)


def test_the_dataset_owns_its_memory():
    run = psrk.solve(PENDULUM, (0, 1), PENDULUM.y0, h=0.1)
    assert not np.shares_memory(run.to_xarray().y.values, run.y)
