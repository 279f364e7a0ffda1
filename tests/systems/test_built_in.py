import itertools
import os
import pickle
import subprocess
import sys

import mpmath
import numpy as np
import pytest
from scipy.integrate import solve_ivp
from scipy.special import ellipj

import plain
import psrk
from plain import textbook_run
from psrk import systems


@pytest.mark.parametrize("method", psrk.METHOD_NAMES)
@pytest.mark.parametrize(
    ("system", "f"),
    [
        (systems.rigid_body(), plain.rigid_body),
        (systems.pendulum(), plain.pendulum),
        *((systems.toda(n, lax=False), plain.toda) for n in (2, 7, 8, 21, 32, 1031)),
    ],
    ids=lambda value: len(value.names) if isinstance(value, psrk.System) else "",
)
def test_native_steps_are_those_of_the_definition(system, f, method):
    y0 = np.random.default_rng(1).uniform(-1, 1, len(system.names))
    sol = psrk.solve(system, (0, 0.25), y0, h=0.125, method=method)
    on_lanes = method == "GL16" and system.name != "toda"
    assert sol.backend == ("jit" if on_lanes else "native")
    assert np.abs(sol.y - textbook_run(f, method, 0, y0, 0.125, 2)).max() < 2e-14
    for name, g in system.invariants.items():
        assert sol.invariants[name].values[-1] == pytest.approx(g(0, sol.y_final), rel=1e-13)


def test_the_papers_starts_and_invariants():
    expected = {"Q1": 144, "Q2": 147}, {"H": 0.8}, {"H": 0.5, "P": 1}
    for make, values in zip(
        (systems.rigid_body, systems.pendulum, systems.toda), expected, strict=True
    ):
        system = pickle.loads(pickle.dumps(make()))
        system.y0[:] = 99
        for name, value in values.items():
            assert system.invariants[name](0, system.y0) == pytest.approx(value, abs=1e-15)


@pytest.mark.parametrize("n", [2, 3, 32])
def test_lax_eigenvalues_are_conserved_and_give_energy_and_momentum(n):
    y0 = np.random.default_rng(2).uniform(-1, 1, 2 * n)
    found = psrk.solve(systems.toda(n), (0, 5), y0, h=0.02).invariants
    lax = found["lax"].values
    assert lax.shape == (n, 251)
    assert (np.diff(lax, axis=0) >= 0).all()
    assert found["lax"].max_deviation.max() < 1e-8
    assert -2 * lax.sum(axis=0) == pytest.approx(found["P"].values)
    if n > 2:  # with two sites both bonds share one entry of the matrix
        assert 2 * (lax**2).sum(axis=0) - n == pytest.approx(found["H"].values)


@pytest.mark.parametrize("n", [2, 3, 4, 5, 32, 33, 128])
def test_lax_eigenvalues_are_lapacks_whatever_is_beside_them(n):
    random, lax = np.random.default_rng(n), systems.toda(n).invariants["lax"]
    states = [np.zeros(2 * n), systems.toda(n).y0, np.tile([0.0, 1.0], n)]  # double eigenvalues
    for stretch, speed in itertools.product([1e-9, 1, 30, 200], [0, 1e-9, 1, 1e200]):
        states += list(random.uniform(-1, 1, (2, 2 * n)) * np.repeat([stretch, speed], n))
    found = lax.formula(None, np.array([*states, np.arange(2 * n) * 1e4]))
    assert np.isnan(found[-1]).all()
    for y, eigenvalues in zip(states, found, strict=False):
        x, p = np.split(y, 2)
        upper = np.exp((np.roll(x, 1) - x) / 2)[:, None] / 2 * np.roll(np.eye(n), 1, axis=1)
        expected = np.linalg.eigvalsh(upper + upper.T - np.diag(np.roll(p, 1)) / 2)
        assert np.abs(eigenvalues - expected).max() < 2e-14 * np.abs(expected).max()
        assert lax(0, y).tolist() == eigenvalues.tolist()


def test_a_long_lattice_has_no_lax_unless_asked():
    assert list(systems.toda(1000).invariants) == ["H", "P"]
    assert "lax" in systems.toda(200, lax=True).invariants


@pytest.mark.parametrize("method", ["PS48", "BM613"])
def test_tiles_of_a_long_lattice_give_the_bits_of_a_short_one(method):
    cell = np.random.default_rng(3).uniform(-1, 1, (2, 13))
    short, long = (
        psrk.solve(systems.toda(13 * k).rhs, (0, 1), np.tile(cell, k).ravel(), h=0.1, method=method)
        for k in (1, 301)
    )
    assert np.array_equal(long.y_final.reshape(2, -1), np.tile(short.y_final.reshape(2, -1), 301))


@pytest.mark.parametrize(
    "inertia", [*itertools.permutations((1, 2.5, 3)), (1, 1, 2), (2, 1, 2), (1, 2, 2), (2, 2, 2)]
)
@pytest.mark.parametrize("y0", [(1, -2, 0.5), (-3, 0.1, -0.2), (0, 1, 0), (0.1, 0, -2)])
def test_exact_solution_and_invariants_of_any_body(inertia, y0):
    def euler(t, w):
        return np.cross(np.multiply(inertia, w), w) / inertia

    body, t = systems.rigid_body(inertia), np.linspace(0, 6, 7)
    reference = solve_ivp(euler, (0, 6), y0, t_eval=t, method="DOP853", rtol=1e-12, atol=1e-13).y
    assert body.exact(t, y0) == pytest.approx(reference, abs=1e-9)
    sol = psrk.solve(body, (0, 6), y0, h=0.01, t_eval=t)
    assert sol.y == pytest.approx(reference, abs=1e-7)
    assert max(found.max_deviation for found in sol.invariants.values()) < 1e-11


def test_exact_solution_is_the_papers_and_keeps_its_phase():
    body, t = systems.rigid_body(), np.linspace(-2, 2, 9)
    sn, cn, dn, _ = ellipj(7 * t, 48 / 49)
    assert body.exact(t) == pytest.approx(np.array([12 * cn, 12 * sn, 7 * dn]), abs=1e-12)
    with mpmath.workdps(40):
        late = float(12 * mpmath.ellipfun("cn", 7_000_000, m=mpmath.mpf(48) / 49))
    assert body.exact(1e6)[0] == pytest.approx(late, abs=1e-9)


def test_exact_solution_on_the_separatrix():
    body, t = systems.rigid_body((3, 4, 6)), np.array([0, 1, 1e5])  # where w1 = 2 w3
    w = body.exact(t, (2, 0, 1))
    assert w[0] == pytest.approx([2, 2 / np.cosh(np.sqrt(0.5)), 0], abs=1e-15)


def test_a_rotating_pendulum_far_from_the_origin():
    for x in (1e5, 3e6, 1e11, 1e15):
        sol = psrk.solve(systems.pendulum(), (0, 0), [x, 3], h=1)
        assert sol.invariants["H"].values[0] == pytest.approx(4.5 - np.cos(x) / 2, abs=2e-15)


@pytest.mark.parametrize("isa", ["baseline", "avx2"])
def test_narrower_instruction_sets(isa):
    script = """
import numpy as np, psrk
print(psrk._core.instruction_set)
for system in psrk.systems.rigid_body(), psrk.systems.pendulum(), psrk.systems.toda(301):
    y0 = np.cos(np.arange(len(system.names)))
    for method in "PS48", "BM613", psrk.Tableau([[], [1]], [0.5, 0.5]):
        native, python = (
            psrk.solve(system, (0, 1), y0, h=0.1, method=method, backend=backend).y
            for backend in ("auto", "python")
        )
        assert np.abs(native - python).max() < 1e-13
toda = psrk.systems.toda()
assert psrk.solve(toda, (0, 1), toda.y0, h=0.02).invariants["lax"].max_deviation.max() < 1e-9
"""
    used = subprocess.check_output(
        [sys.executable, "-c", script], env=os.environ | {"PSRK_ISA": isa}
    )
    assert used.decode().strip() in {"baseline", isa}


@pytest.mark.parametrize(
    ("make", "error"),
    [
        (lambda: systems.rigid_body((1, 2)), ValueError),
        (lambda: systems.rigid_body((1, 0, 2)), ValueError),
        (lambda: systems.toda(1), ValueError),
        (lambda: systems.toda(2.5), TypeError),
        (lambda: psrk.System(plain.oscillator, names="xp"), TypeError),
        (lambda: psrk.System(plain.oscillator, names=["x", "x"]), ValueError),
        (lambda: psrk.System(plain.oscillator, names=["x"], y0=[1, 0]), ValueError),
    ],
)
def test_refusals(make, error):
    with pytest.raises(error):
        make()
