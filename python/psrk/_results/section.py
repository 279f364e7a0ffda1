"""What `poincare` returns."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

from numpy.typing import NDArray

from psrk._public import public
from psrk._results.section_plot import Coordinate, plot_section
from psrk._results.solution import EnsembleSolution

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


@public()
@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Section:
    """Where orbits met a section. `t` and `y` are lists with an array for each orbit.

    For a one-dimensional `y0s` they are that one orbit's arrays.
    """

    t: Any  #: the times of the points
    y: Any  #: the states, of shape (dim, points)
    solution: EnsembleSolution  #: the run itself, with `ok` and the invariants of each orbit

    def plot(
        self,
        x: Coordinate | None = None,
        y: Coordinate | None = None,
        *,
        ax: "Axes | None" = None,
        **style: Any,
    ) -> "Figure":
        """Draw the points, with a colour for each orbit. `style` goes to `Axes.scatter`.

        `x` and `y` are components, by index or name, or functions of states of shape (dim, points).
        By default they are the first pair (q, p) that the section does not hold fixed.
        """
        return plot_section(self._orbits, self.solution.names, x, y, ax, style)

    @property
    def _orbits(self) -> list[NDArray[Any]]:
        return self.y if isinstance(self.y, list) else [self.y]

    def __repr__(self) -> str:
        orbits, failed = self._orbits, int((~self.solution.ok).sum())
        points = sum(orbit.shape[1] for orbit in orbits)
        whose = "one orbit" if len(orbits) == 1 else f"{len(orbits):,} orbits"
        return f"<Section: {points:,} points of {whose}{f', {failed:,} not ok' if failed else ''}>"
