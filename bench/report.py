"""Writes the measurements into docs/performance.md, between its markers, and draws the plot."""

import math
import platform
import re
import subprocess
from collections.abc import Iterable, Sequence
from contextlib import suppress
from importlib import metadata
from pathlib import Path
from typing import Any

from matplotlib.figure import Figure

import psrk
from bench.equal_drift import BOUNDS, METHODS, PEERS
from bench.native import COMPILER, MissingPeerError, library
from bench.per_step import ALONE, TOGETHER
from bench.targets import NAMES, lookup, targets

DOCS = Path(__file__).parents[1] / "docs"


def machine() -> str:
    processor = platform.processor() or platform.machine()
    with suppress(OSError, IndexError):
        processor = re.findall(r"model name\s*: (.*)", Path("/proc/cpuinfo").read_text())[0]
    versions = [f"Python {platform.python_version()}", f"psrk {psrk.__version__}"]
    for name in ("numpy", "llvmlite", "scipy", "numba", "jax", "diffrax", "heyoka"):
        with suppress(metadata.PackageNotFoundError):
            versions.append(f"{name} {metadata.version(name)}")
    with suppress(MissingPeerError):
        boost = library("odeint.cpp").boost_version()
        compiler = subprocess.check_output([COMPILER, "-dumpversion"], text=True).strip()
        versions.append(f"Boost {boost // 100_000}.{boost // 100 % 1000}, {COMPILER} {compiler}")
    return (
        f"{processor} ({psrk._core.instruction_set}), {platform.system()}. {', '.join(versions)}."
    )


def write(results: dict[str, Any]) -> None:
    sections = {"machine": results["machine"], "targets": _targets(results)}
    if "per_step" in results:
        sections["alone"] = _per_step(results["per_step"]["alone"], ALONE)
        sections["ensemble"] = _per_step(results["per_step"]["ensemble"], TOGETHER)
    if "equal_drift" in results:
        sections["drift"] = _equal_drift(results["equal_drift"])
        sections["batch"] = _batch(results["equal_drift"])
        _plot(results["equal_drift"])
    page = DOCS / "performance.md"
    text = page.read_text("utf-8")
    for name, content in sections.items():
        before, start, rest = text.partition(f"<!-- {name} -->\n")
        text = before + start + content + "\n" + rest[rest.index("<!-- end -->") :]
        print(f"\n{content}")
    page.write_text(text, "utf-8")


def _number(value: float) -> str:
    if math.isnan(value):
        return "missing"
    return f"{float(f'{value:.3g}'):,.0f}" if value >= 100 else f"{value:#.3g}"[:5]


def _table(header: Sequence[str], rows: Iterable[Sequence[str]]) -> str:
    lines = [header, ["---"] * len(header), *rows]
    return "\n".join(f"| {' | '.join(line)} |" for line in lines)


def _per_step(found: dict[str, Any], tools: Iterable[str]) -> str:
    def cell(problem: str, tool: str) -> str:
        times = found[problem][tool]
        if isinstance(times, str):
            return times if times == "-" else f"missing: {times}"
        ratio = times["step"] / found[problem]["psrk, traced"]["step"]
        return f"{_number(1e9 * times['step'])} ({_number(ratio)}×)"

    return _table(["", *NAMES], ([tool, *(cell(name, tool) for name in NAMES)] for tool in tools))


def _equal_drift(found: dict[str, Any]) -> str:
    rows = []
    for name in NAMES:
        for bound in BOUNDS:
            best = found[name]["best"][str(bound)]
            for tool in ("psrk", *PEERS):
                first = [f"**{name}, {bound:g}**" if tool == "psrk" else "", tool]
                if isinstance(entry := best[tool], str):
                    rows.append([*first, entry, *[""] * 4])
                    continue
                times = [1e9 * entry["time"], entry["time"] / best["psrk"]["time"]]
                rest = [f"{entry['error']:.0e}", f"{entry['compile']:.2f}"]
                rows.append([*first, entry["setting"], *map(_number, times), *rest])
    header = ["problem, drift", "solver", "setting", "ns", "time / psrk's", "error", "compile, s"]
    return _table(header, rows)


def _batch(found: dict[str, Any]) -> str:
    def cell(name: str, bound: float) -> str:
        ours, theirs = (lookup(found, name, "ensemble", str(bound), t) for t in ("psrk", "heyoka"))
        return f"{_number(1e9 * ours)} / {_number(1e9 * theirs)}"

    return _table(["drift", *NAMES], ([f"{b:g}", *(cell(n, b) for n in NAMES)] for b in BOUNDS))


def _targets(results: dict[str, Any]) -> str:
    rows = []
    for what, measured, least, most in targets(results):
        verdict = (
            "met" if least <= measured <= most else "" if math.isnan(measured) else "**missed**"
        )
        aim = f"≤ {most:g}" if most < math.inf else f"≥ {least:g}"
        rows.append([what, aim, _number(measured), verdict])
    return _table(["", "aim", "measured", ""], rows)


def _plot(found: dict[str, Any]) -> None:
    figure = Figure(figsize=(10, 7.5), layout="constrained")
    for axes, name in zip(figure.subplots(2, 2, sharey=True).flat, NAMES, strict=True):
        for index, tool in enumerate([*METHODS, *PEERS]):
            if points := found[name]["curves"].get(tool):
                style, label = ("o-", f"psrk {tool}") if tool in METHODS else ("s--", tool)
                times, drifts = zip(*points, strict=True)
                axes.loglog(
                    [1e9 * t for t in times], drifts, style, c=f"C{index}", ms=3, label=label
                )
        for bound in BOUNDS:
            axes.axhline(bound, color="0.8", linewidth=0.8, zorder=0)
        axes.set(title=name, xlabel="ns per unit of simulated time", ylim=(1e-15, 1e-6))
    for axes in figure.axes[::2]:
        axes.set_ylabel("relative drift per unit time")
    figure.legend(*figure.axes[0].get_legend_handles_labels(), loc="outside lower center", ncols=5)
    (DOCS / "figures").mkdir(exist_ok=True)
    figure.savefig(DOCS / "figures" / "work-against-drift.png", dpi=100)
