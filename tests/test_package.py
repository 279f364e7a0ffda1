"""What is installed, and that CMake projects can use it."""

import subprocess
import sys
from importlib import metadata
from pathlib import Path

import pytest

import psrk
from psrk._extras import require

ROOT = Path(__file__).parents[1]
PACKAGE = Path(psrk.__file__).parent

installed = pytest.mark.skipif(PACKAGE.is_relative_to(ROOT / "python"), reason="not installed")


@installed
def test_types_headers_and_version_are_shipped():
    assert (PACKAGE / "py.typed").exists()
    assert (PACKAGE / "_core.pyi").exists()
    assert Path(psrk.get_include(), "psrk/psrk.hpp").exists()
    assert metadata.version("psrk") == psrk.__version__


@pytest.mark.parametrize(
    "source", [pytest.param("wheel", marks=installed), "cmake --install", "add_subdirectory"]
)
def test_a_separate_cmake_project_builds_and_runs(source, tmp_path):
    def cmake(*arguments):
        subprocess.run(["cmake", *arguments], check=True, cwd=tmp_path)

    option = f"-Dpsrk_DIR={psrk.get_cmake_dir()}"
    if source == "add_subdirectory":
        option = f"-DPSRK_SOURCE_DIR={ROOT}"
    elif source == "cmake --install":
        cmake("-S", ROOT, "-B", "library")
        cmake("--install", "library", "--prefix", tmp_path / "prefix")
        option = f"-DCMAKE_PREFIX_PATH={tmp_path / 'prefix'}"
    cmake("-S", ROOT / "examples/cpp", "-B", "build", "-DCMAKE_BUILD_TYPE=Release", option)
    cmake("--build", "build")
    drift = float(subprocess.check_output(tmp_path / "build/henon_heiles").split()[-1])

    def slope(t, y):
        return [y[2], y[3], -y[0] - 2 * y[0] * y[1], y[1] ** 2 - y[1] - y[0] ** 2]

    energy = {"H": lambda t, y: y @ y / 2 + y[0] ** 2 * y[1] - y[1] ** 3 / 3}
    sol = psrk.solve(slope, (0, 1e5), [0, 0.1, 0.35, 0], h=0.125, invariants=energy)
    assert drift == pytest.approx(sol.invariants["H"].drift, rel=0.01, abs=0)


def test_a_missing_extra_gives_a_one_line_hint(monkeypatch):
    monkeypatch.setitem(sys.modules, "xarray", None)
    with pytest.raises(ImportError, match=r"\Ato_xarray needs xarray: pip install xarray.*\Z"):
        require("xarray", "to_xarray")


def test_the_demo(tmp_path, monkeypatch):
    monkeypatch.syspath_prepend(ROOT / "examples")
    from demo import main

    drifts = [abs(sol.invariants["H"].drift) for sol in main(4e4, tmp_path).values()]
    assert drifts == sorted(drifts, reverse=True)
    assert (tmp_path / "demo.png").stat().st_size > 10_000


@pytest.mark.parametrize(
    "flags", ["-ffast-math", "-ffinite-math-only", "-ffast-math -fno-finite-math-only"]
)
def test_the_headers_refuse_arithmetic_that_is_not_ieee(flags):
    command = [
        "g++",
        "-std=c++17",
        "-E",
        *flags.split(),
        ROOT / "cpp/include/psrk/detail/config.hpp",
    ]
    found = subprocess.run(command, capture_output=True, text=True)
    assert found.returncode != 0
    assert "psrk needs IEEE arithmetic" in found.stderr
