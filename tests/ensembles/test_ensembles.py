import warnings

import numpy as np
import pytest

import plain
import psrk
from plain import BACKENDS, event
from psrk._engine import run

STARTS = np.random.default_rng(0).uniform(-2, 2, (75, 2))
RATES = np.linspace(0.5, 2, 75)[:, None]


def swing(t, y, force, rate):
    return [y[1], force * np.cos(t) - rate * np.sin(y[0])]


WATCHED = {
    "h": 0.1,
    "args": (0.1,),
    "invariants": {"g": lambda t, y, force, rate: [y[1] ** 2 / 2 - rate * np.cos(y[0]), y[0]]},
    "events": [
        lambda t, y, force, rate: y[1],
        event(lambda t, y, force, rate: y[0] ** 2 - 9 * rate, terminal=True),
    ],
    "t_eval": np.linspace(0, 20, 14),
    "accumulate": "compensated",
}


def bits(sol, member=()):
    """Everything that a result says of one member."""
    found = sol.invariants["g"]
    fields = (sol.t_final, sol.y_final, sol.n_steps, sol.nfev, found.drift, found.max_deviation)
    kept = np.sum(sol.t <= np.asarray(sol.t_final)[member])
    events = [lists if member == () else lists[member] for lists in (sol.t_events, sol.y_events)]
    arrays = [np.asarray(field)[member] for field in fields]
    arrays += [sol.y[member][:, :kept], found.values[member][:, :kept], *events[0], *events[1]]
    return repr([array.tolist() for array in arrays])


def ensemble(rows=slice(None), **options):
    return psrk.solve_ensemble(
        swing, (0, 20.05), STARTS[rows], member_args=RATES[rows], **WATCHED | options
    )


@pytest.mark.parametrize(
    "options", [{}, {"method": "GL4"}, {"backend": "python"}, {"accumulate": "long-double"}]
)
def test_each_member_has_the_bits_of_its_own_run(options):
    sol = ensemble(slice(40), **options)
    assert 0 < sol.terminated.sum() < 40
    assert sol.ok.all()
    for member in range(0, 40, 3):
        own = WATCHED | options | {"args": (0.1, RATES[member, 0])}
        assert bits(sol, member) == bits(psrk.solve(swing, (0, 20.05), STARTS[member], **own))


def test_bits_do_not_depend_on_position_number_workers_or_pauses(monkeypatch):
    whole = ensemble(workers=1)
    expected = [bits(whole, member) for member in range(75)]
    shuffled = np.random.default_rng(1).permutation(75)
    for rows, workers in [(shuffled, 2), (shuffled[:1], 2), (shuffled[:6], 1), (shuffled, 5)]:
        sol = ensemble(rows, workers=workers)
        assert [bits(sol, k) for k in range(len(rows))] == [expected[row] for row in rows]
    monkeypatch.setattr(run, "TICK", 0)
    paused = ensemble(workers=2)
    assert [bits(paused, member) for member in range(75)] == expected


def test_shapes_and_samples_after_a_stop():
    sol = ensemble()
    assert (sol.t.shape, sol.y.shape, sol.y_final.shape) == ((14,), (75, 2, 14), (75, 2))
    found = sol.invariants["g"]
    assert (found.values.shape, found.drift.shape) == ((75, 2, 14), (75, 2))
    later = sol.t > sol.t_final[:, None]
    assert np.array_equal(np.isnan(sol.y[:, 0]), later)
    assert np.array_equal(np.isnan(found.values[:, 0]), later)
    assert np.array_equal(np.isnan(found.drift[:, 0]), sol.terminated)
    assert len(sol.t_events) == len(sol.t_events[:]) == 75
    assert f"{sol.terminated.sum()} met a terminal event" in repr(sol)


@pytest.mark.parametrize("backend", BACKENDS)
def test_members_blow_up_alone_with_one_warning(backend):
    starts = np.linspace(-1, 1, 41)[:, None]  # y = 1 / (1 / y0 - t)
    with warnings.catch_warnings(record=True) as caught, np.errstate(all="ignore"):
        warnings.simplefilter("always")
        sol = psrk.solve_ensemble(lambda t, y: y * y, (0, 1.9), starts, h=0.005, backend=backend)
    (warning,) = caught
    assert warning.category is psrk.IntegrationWarning
    assert "10 of 41 members" in str(warning.message)
    assert sol.ok.tolist() == [True] * 31 + [False] * 10
    assert np.isfinite(sol.y_final).all()
    assert sol.t_final[31:] == pytest.approx(1 / starts[31:, 0], abs=0.02)
    assert sol.y_final[:31] == pytest.approx(starts[:31] / (1 - 1.9 * starts[:31]), rel=1e-6)


@pytest.mark.parametrize(
    "system", [psrk.systems.rigid_body((2, 3, 5)), psrk.systems.pendulum(), psrk.systems.toda(5)]
)
def test_built_in_systems(system):
    starts = np.random.default_rng(2).uniform(-1, 1, (9, len(system.names)))
    sol = psrk.solve_ensemble(system, (0, -10), starts, h=0.1, every=10, method="RK4")
    last = psrk.solve(system, (0, -10), starts[-1], h=0.1, every=10, method="RK4")
    assert sol.accumulate == "compensated"
    assert sol.y[-1] == pytest.approx(last.y, abs=1e-13)
    for name, found in last.invariants.items():
        assert sol.invariants[name].drift[-1] == pytest.approx(found.drift, abs=1e-15)


def test_an_untraceable_watcher_changes_no_bit():
    with pytest.warns(psrk.PerformanceWarning):
        watched = psrk.solve_ensemble(
            plain.pendulum,
            (0, 3),
            STARTS,
            h=0.1,
            invariants={"g": lambda t, y: np.fft.fft(y)[0].real},
        )
    assert np.array_equal(watched.y, psrk.solve_ensemble(plain.pendulum, (0, 3), STARTS, h=0.1).y)


@pytest.mark.parametrize("dtype", [complex, float, np.clongdouble])
def test_complex_members(dtype):
    sol = psrk.solve_ensemble(
        lambda t, y, k: 1j * k * y, (0, 1), STARTS[:9].astype(dtype), h=0.01, member_args=RATES[:9]
    )
    assert sol.y.dtype == np.promote_types(dtype, complex)
    assert np.abs(sol.y_final - STARTS[:9] * np.exp(1j * RATES[:9])).max() < 1e-10


def test_many_members_keep_few_samples():
    sol = psrk.solve_ensemble(plain.oscillator, (0, 1), np.ones((400_000, 2)), h=0.125)
    assert sol.t.tolist() == [0, 1]
    assert (sol.y_final == sol.y_final[0]).all()


def test_an_exception_leaves_the_members_so_far():
    def f(t, y):
        if y[0] > 100:
            raise LookupError
        return [1.0]

    with pytest.raises(LookupError) as caught:
        psrk.solve_ensemble(f, (0, 1), [[0], [99.55], [0]], h=0.1, backend="python")
    assert caught.value.partial.ok.tolist() == [True, False, False]
    assert caught.value.partial.t_final == pytest.approx([1, 0.4, 0])


@pytest.mark.parametrize(
    ("change", "error", "message"),
    [
        ({"y0s": [1, 0]}, ValueError, r"\(members, dim\)"),
        ({"y0s": np.zeros((0, 2))}, ValueError, "at least one member"),
        ({"y0s": [[1, 0], [np.inf, 0]]}, ValueError, r"y0s\[1, 0\] is inf"),
        ({"member_args": [1, 2]}, ValueError, r"values\[:, None\]"),
        ({"member_args": [[1]]}, ValueError, "each of 2 members"),
        ({"member_args": [[1j], [1]]}, TypeError, "real"),
        ({"workers": 0}, ValueError, "at least 1"),
        ({"client": "localhost"}, TypeError, "Client"),
    ],
)
def test_refusals(change, error, message):
    with pytest.raises(error, match=message):
        psrk.solve_ensemble(plain.oscillator, (0, 1), **{"y0s": np.eye(2), "h": 0.1} | change)
