"""The result of an approximation."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from eqlpy.approx.points import as_count
from eqlpy.arguments import as_flag, as_floats, match_arg, public
from eqlpy.arrays import Floats
from eqlpy.display.curve_plot import plot_curve
from eqlpy.display.page import Page, Paged, Shown, Style, tabulated
from eqlpy.errors import InputError

if TYPE_CHECKING:
    from matplotlib.axes import Axes

SUMS = {"standardized": "standardized mean", "mean": "mean", "sum": "sum"}
ROWS_SHOWN = 10


@dataclass(frozen=True, repr=False, eq=False)
class Approximation(Paged):
    """An approximate density or tail probability at given points.

    Attributes
    ----------
    y, approx
        The points and the values, in the shape that the points had.
    n
        The number of variables in the sum.
    type
        ``"standardized"``, ``"mean"`` or ``"sum"``.
    approx_type
        ``"Edgeworth"`` or ``"Saddlepoint"``.
    quantity, log
        ``"density"``, ``"lower tail"`` or ``"upper tail"``, and whether `approx` holds its logarithm.
    """

    y: Floats
    approx: Floats
    n: int
    type: str
    approx_type: str
    quantity: str = "density"
    log: bool = False

    @property
    def _label(self) -> str:
        return ("log " if self.log else "") + self.quantity

    @property
    def _title(self) -> str:
        return f"{self.approx_type} approximation for the {SUMS[self.type]}"

    def plot(
        self,
        do_annotate: bool = True,
        *,
        main: str | None = None,
        sub: str | None = None,
        type: str = "l",
        xlab: str = "y",
        ylab: str | None = None,
        ax: Axes | None = None,
        **style: Any,
    ) -> Axes:
        """Draw the approximation and return the Axes.

        Parameters
        ----------
        do_annotate
            Write n on the plot.
        main, sub, xlab, ylab
            The title, a line below the plot, and the axis labels.
        type
            As in R: ``"l"`` lines, ``"p"`` points, ``"b"`` or ``"o"`` both, ``"s"`` or ``"S"`` steps,
            ``"h"`` spikes, ``"n"`` nothing.
        ax
            Where to draw; by default in a new figure.
        **style
            Properties of a matplotlib line; R's `lwd`, `col`, `lty`, `xlim` and `ylim` work too.
        """
        title = self._title if main is None else str(main)
        labels = str(xlab) if sub is None else f"{xlab}\n{sub}", self._label if ylab is None else str(ylab)
        note = f"n = {self.n}" if as_flag(do_annotate, "do_annotate") else None
        return plot_curve(np.ravel(self.y), np.ravel(self.approx), (title, *labels), note, type, style, ax)

    def page(self) -> Page:
        head = {"y": np.ravel(self.y)[:ROWS_SHOWN], self._label: np.ravel(self.approx)[:ROWS_SHOWN]}
        rest = np.size(self.y) - ROWS_SHOWN
        blocks: list[Shown | str] = [tabulated(pd.DataFrame(head)), *[f"... and {rest:,} more"] * (rest > 0)]
        return Page(f"{self._title}, n = {self.n}", blocks, style=Style(gap="\n"))


def result(
    x: Floats, values: Floats, n: int, type: str, method: str, quantity: str = "density", log: bool = False
) -> Approximation:
    """Wrap values with a copy of their points. One point gives plain numbers."""
    return Approximation(x.copy()[()], values[()], n, type, method, quantity, log)


@public
def approximation(
    y: ArrayLike, approx: ArrayLike, n: int, type: str = "standardized", approx_type: str = "Edgeworth"
) -> Approximation:
    """Store values of your own as an approximation, to print and plot like those of `edgeworth`.

    Parameters
    ----------
    y, approx : array_like
        The points, and the density at each.
    n
        The number of variables in the sum.
    type
        ``"standardized"``, ``"mean"`` or ``"sum"``.
    approx_type
        ``"Edgeworth"`` or ``"Saddlepoint"``.

    Returns
    -------
    Approximation
        It holds copies of `y` and `approx`.

    References
    ----------
    Thaler (2009, appendix B.2). It matches ``approximation`` in R's EQL package.

    Examples
    --------
    >>> approximation([0, 1], [0.4, 0.24], 5, "m", "S")
    Saddlepoint approximation for the mean, n = 5
      y density
    0 0    0.40
    1 1    0.24
    """
    y, approx = as_floats(y, "y"), as_floats(approx, "approx")
    if y.shape != approx.shape and not y.size == approx.size == 1:
        raise InputError(
            f"y and approx must have the same length and shape, but their shapes are {y.shape} and {approx.shape}."
        )
    type = match_arg(type, list(SUMS), "type")
    method = match_arg(approx_type, ["Edgeworth", "Saddlepoint"], "approx_type")
    return result(y, approx.reshape(y.shape).copy(), as_count(n, "n"), type, method)
