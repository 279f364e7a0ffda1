"""The curves of error against time, a panel for each problem."""

from pathlib import Path
from typing import Any

from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator

_FIGURES = {
    "state": ("state-error.png", "error of the state", (1e-14, 1e-1)),
    "invariant": (
        "invariant-error.png",
        "largest error of the invariant, 10⁶ periods",
        (1e-12, 1e-2),
    ),
}
_STYLES = {
    "psrk GL16": ("C0", "o-", "psrk, adaptive"),
    "psrk PS48": ("C1", ".-", "psrk, PS48"),
    "psrk CV8": ("C5", ".-", "psrk, CV8"),
    "psrk BM613": ("C3", ".-", "psrk, BM613"),
    "psrk BM613 scaled": ("C6", ".-", "psrk, BM613 with step_scale"),
    "heyoka": ("k", "s--", "heyoka"),
    "REBOUND IAS15": ("C2", "^--", "REBOUND, IAS15"),
    "REBOUND WHFast": ("C8", "v--", "REBOUND, WHFast"),
}


def draw(found: dict[str, Any], folder: Path) -> None:
    """SciPy and diffrax are left out: they would crush the other curves against the left edge."""
    for measure, (name, label, limits) in _FIGURES.items():
        figure = Figure(figsize=(12, 11), layout="constrained")
        lines = {}
        panels = figure.subplots(3, 3, sharey=True).flat
        for axes, (title, problem) in zip(panels, found.items(), strict=False):
            for family, (colour, style, text) in _STYLES.items():
                curve = problem[measure]["curves"].get(family, [])
                if shown := [(1e6 * seconds, error) for error, seconds in curve if error < 0.1]:
                    (lines[text],) = axes.loglog(*zip(*shown, strict=True), style, c=colour, ms=4)
            axes.set(title=title, ylim=limits)
            axes.xaxis.set_major_locator(LogLocator(subs=(1, 2, 5)))
            axes.xaxis.set_major_formatter("{x:g}")
            axes.tick_params(which="minor", labelbottom=False)
            axes.grid(color="0.92")
        figure.supxlabel("µs for a period")
        figure.supylabel(label)
        figure.legend(lines.values(), lines.keys(), loc="outside upper center", ncols=4)
        figure.savefig(folder / name, dpi=90)
