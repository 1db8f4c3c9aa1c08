"""R's regression diagnostics, as methods of a fit."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from eqlpy.arguments import as_seed, match_arg, public
from eqlpy.arrays import Floats
from eqlpy.diagnostics.classical import Classical
from eqlpy.diagnostics.distributions import quantile_residuals
from eqlpy.errors import InputError
from eqlpy.models.checks.case_frame import CaseFrame, warn_once
from eqlpy.models.checks.fit_panels import draw_panels
from eqlpy.models.checks.influence_measures import InfluenceMeasures
from eqlpy.models.glms.glm_predict import Predictions

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_UNDEFINED = "the dispersion, or its estimate without the case, is not positive and finite"


def _all_measures(statistics: Classical) -> Floats:
    rest = statistics.dffits(), statistics.covratio(), statistics.cook(), statistics.cases.leverage
    return np.vstack([statistics.dfbetas(), *rest])


class Diagnostics(Predictions):
    """The diagnostic methods of a `GlmFit`. A case of leverage 1 gets NaN, with a warning."""

    @np.errstate(all="ignore")
    def _classical(self, purpose: str, compute: Callable[[Classical], Floats]) -> tuple[CaseFrame, Floats]:
        frame = CaseFrame.of(self, purpose)
        values = compute(Classical(frame.cases, self._dispersion(None)))
        values[np.isinf(values)] = np.nan
        undefined = np.isnan(np.atleast_2d(values).sum(axis=0))
        warn_once(frame.gaps(undefined, _UNDEFINED if self.rank else "the model has no coefficient"))
        return frame, values

    def _by_case(self, purpose: str, compute: Callable[[Classical], Floats]) -> pd.Series:
        frame, values = self._classical(purpose, compute)
        return frame.series(values)

    def _by_coefficient(self, purpose: str, compute: Callable[[Classical], Floats]) -> pd.DataFrame:
        frame, values = self._classical(purpose, compute)
        return frame.table(values, frame.estimates.index, fill=0)

    @public
    def residuals(self, type: str = "deviance") -> pd.Series | pd.DataFrame:
        """Return the ``"deviance"``, ``"pearson"``, ``"working"``, ``"response"`` or ``"partial"`` residuals.

        Partial residuals have a column for each term: its centred effect plus the working residual.
        """
        if isinstance(type, str) and type.startswith("q"):
            raise InputError(
                "Quantile residuals can be random, so they have a function: qresiduals(fit, seed=1)."
            )
        type = match_arg(type, ("deviance", "pearson", "working", "response", "partial"), "type")
        if type != "partial":
            return super().residuals(type)
        working, terms = super().residuals("working"), self.predict(type="terms")
        return terms + working.to_numpy()[:, None]

    @public
    def qresiduals(self, dispersion: float | None = None, *, seed: int | None = None) -> pd.Series:
        """Return quantile residuals, which are standard normal if the model is right.

        Those of counts and of exact zeros are randomised, and `seed` settles them. `dispersion` overrides
        the estimate in a continuous family.
        """
        frame, rng = CaseFrame.of(self, "qresiduals()", dispersion), np.random.default_rng(as_seed(seed))
        return frame.series(quantile_residuals(frame.cases, frame.known, rng))

    def model_matrix(self) -> pd.DataFrame:
        """Return the model matrix, with its aliased columns and its rows of weight zero."""
        design, block = self._all_rows("model_matrix()")
        return pd.DataFrame(block.X.toarray(), design.index.view(), list(design.spec.column_names))

    @np.errstate(all="ignore")
    def hatvalues(self) -> pd.Series:
        """Return the leverages: the diagonal of the hat matrix."""
        frame = CaseFrame.of(self, "hatvalues()")
        return frame.series(frame.cases.leverage, fill=0)

    @public
    def rstandard(self, type: str = "deviance") -> pd.Series:
        """Return the ``"deviance"`` or ``"pearson"`` residuals over √(φ(1 − h)).

        As for R's ``lm``, ``"sd.1"`` is the default by another name, and ``"predictive"`` divides by 1 − h.
        """
        if type == "p":  # R's lm and glm each know one type that starts so
            type = "predictive" if self.call.startswith("lm") else "pearson"
        type = match_arg(type, ("deviance", "pearson", "sd.1", "predictive"), "type")
        return self._by_case("rstandard()", lambda statistics: statistics.rstandard(type))

    def rstudent(self) -> pd.Series:
        """Return the studentized residuals, whose scale is estimated without the case."""
        return self._by_case("rstudent()", Classical.rstudent)

    def cooks_distance(self) -> pd.Series:
        """Return Cook's distances."""
        return self._by_case("cooks_distance()", Classical.cook)

    def dfbeta(self) -> pd.DataFrame:
        """Return R's approximation of the coefficients less those without each case.

        As in R, its sign is reversed under a decreasing link. `case_influence` has the change itself.
        """
        return self._by_coefficient("dfbeta()", Classical.dfbeta)

    def dfbetas(self) -> pd.DataFrame:
        """Return `dfbeta` in standard errors, with the scale estimated without the case."""
        return self._by_coefficient("dfbetas()", Classical.dfbetas)

    def dffits(self) -> pd.Series:
        """Return R's scaled change in each case's own fit when it is deleted."""
        return self._by_case("dffits()", Classical.dffits)

    def covratio(self) -> pd.Series:
        """Return R's ratio of the determinants of the covariance without and with each case."""
        return self._by_case("covratio()", Classical.covratio)

    def influence_measures(self) -> InfluenceMeasures:
        """Return DFBETAS, DFFITS, COVRATIO, Cook's distance and leverage, with R's marks on unusual ones."""
        return InfluenceMeasures._of(*self._classical("influence_measures()", _all_measures))

    @public
    def plot(
        self,
        which: int | Sequence[int] = (1, 2, 3, 5),
        *,
        main: str | None = None,
        id_n: int = 3,
        labels_id: Any = None,
        cook_levels: Sequence[float] = (0.5, 1),
        add_smooth: bool = True,
        ax: Any = None,
    ) -> Axes | Figure:
        """Draw R's diagnostic panels, and return the Figure, or the Axes if there is one panel.

        Parameters
        ----------
        which
            1 residuals against fitted values, 2 normal Q-Q, 3 scale-location, 4 Cook's distances,
            5 residuals against leverage, 6 Cook's distance against h/(1 − h).
        main
            The title of a new figure; by default the call.
        id_n, labels_id
            How many extreme cases to label, and a label for each row of `residuals`; by default its index.
        cook_levels, add_smooth
            The contours of Cook's distance in panel 5, and whether to draw smooths.
        ax
            Where to draw: as many Axes as panels.
        """
        frame = CaseFrame.of(self, "plot()")
        return draw_panels(frame, which, main, id_n, labels_id, cook_levels, add_smooth, ax)
