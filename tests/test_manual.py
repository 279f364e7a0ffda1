"""Every snippet of the manual runs, and the manual matches the package."""

import os
import re
import subprocess
import sys
from pathlib import Path

import pytest

import psrk

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def snippets(page, language="python"):
    return re.findall(rf"^```{language}\n(.*?)^```", page.read_text("utf-8"), re.M | re.S)


@pytest.mark.parametrize("page", [p for p in PAGES[1:] if snippets(p)], ids=lambda p: p.name)
def test_snippets_run(page, tmp_path):
    (tmp_path / "page.py").write_text("\n".join(snippets(page)), "utf-8")
    environment = os.environ | {"MPLBACKEND": "Agg", "PYTHONUTF8": "1"}
    strict = ["-Werror::UserWarning", "-Werror::RuntimeWarning"]
    subprocess.run([sys.executable, *strict, "page.py"], cwd=tmp_path, env=environment, check=True)


def test_the_first_example_compiles_without_a_compiler(tmp_path):
    command = [sys.executable, "-c", snippets(PAGES[0])[0]]
    backend, drift = subprocess.check_output(
        command, env=os.environ | {"PATH": str(tmp_path)}
    ).split()
    assert backend == b"jit"
    assert float(drift) == pytest.approx(-6e-13, abs=5e-14)


def test_the_cpp_snippet_is_the_tested_example():
    example = (ROOT / "examples/cpp/henon_heiles.cpp").read_text("utf-8")
    assert snippets(ROOT / "docs/cpp.md", "cpp") == [example]


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    prose = re.sub(r"```.*?```|`[^`\n]*`", "", page.read_text("utf-8"), flags=re.S)
    targets = re.findall(r"\]\((?!https?:|#)([^)#]+)", prose)
    assert [target for target in targets if not (page.parent / target).exists()] == []


def test_the_reference_has_every_public_name():
    reference = (ROOT / "docs/reference.md").read_text("utf-8")
    names = [*psrk.__all__, *psrk.systems.__all__]
    assert [name for name in names if not re.search(rf"[`.]{name}\b", reference)] == []
