"""What `lyapunov` returns."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from psrk._public import public
from psrk._results.drawing import axes_for

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


@public()
@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class LyapunovSpectrum:
    """Mean rates of growth, in natural logarithms per unit of elapsed time."""

    exponents: NDArray[np.float64]  #: in descending order
    uncertainty: NDArray[np.float64]  #: standard errors, from the scatter among tenths of the run
    t: NDArray[Any]  #: the times of the running estimates
    running: NDArray[np.float64]  #: shape (exponents, times); the last column is `exponents`
    t_start: Any  #: where the transient ended and the average began
    t_final: Any
    y_final: NDArray[Any]
    n_steps: int

    @property
    def largest(self) -> float:
        return float(self.exponents[0])

    def plot(self, ax: "Axes | None" = None) -> "Figure":
        """Draw the running estimates against the time averaged over."""
        figure, ax = axes_for(ax)
        ax.semilogx(abs(self.t - self.t_start), self.running.T)
        ax.set(xlabel="time averaged over", ylabel="Lyapunov exponent")
        return figure

    def __repr__(self) -> str:
        pairs = zip(self.exponents, self.uncertainty, strict=True)
        listed = [f"{value:.4g} ± {error:.1g}" for value, error in pairs]
        if len(listed) > 6:
            listed[3:-2] = ["..."]
        return f"<LyapunovSpectrum: {', '.join(listed)}; t = {self.t_start:g} to {self.t_final:g}>"
