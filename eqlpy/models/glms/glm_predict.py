"""Predictions of a fitted model, with their errors and intervals."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from eqlpy.arguments import as_flag, as_level, match_arg, public
from eqlpy.arrays import Floats
from eqlpy.errors import InputError, did_you_mean, name_rows, warn
from eqlpy.inference import prediction
from eqlpy.matrix import ModelMatrix
from eqlpy.models.glms.glm_core import GlmCore


class Target(NamedTuple):
    """The complete rows to predict for, and what puts a value for each under the user's index."""

    X: ModelMatrix
    offset: Floats | None
    label: Callable[[Floats], pd.Series]

    def table(self, columns: dict[str, Floats]) -> pd.DataFrame:
        index = self.label(np.zeros(self.X.shape[0])).index
        return pd.DataFrame({name: self.label(values).to_numpy() for name, values in columns.items()}, index)


class Band(NamedTuple):
    """An interval of `quantile` standard errors, whose variance has `noise` added for a new response."""

    quantile: float
    noise: Floats | float = 0.0
    delta: bool = False

    def around(self, centre: Floats, error: Floats) -> tuple[Floats, Floats]:
        half = self.quantile * np.sqrt(error**2 + self.noise)
        return centre - half, centre + half


class Predictions(GlmCore):
    """The method `predict` of a `GlmFit`."""

    @public
    def predict(
        self,
        newdata: Any = None,
        type: str = "link",
        se_fit: bool = False,
        dispersion: float | None = None,
        terms: str | Sequence[str] | None = None,
        *,
        interval: str = "none",
        level: float = 0.95,
        method: str = "link",
        vcov: Any = None,
    ) -> pd.Series | pd.DataFrame:
        """Predict on the scale of the ``"link"`` or the ``"response"``, or for each of the ``"terms"``.

        Parameters
        ----------
        newdata
            A table; by default the rows of the fit. A row with a missing value gives NaN.
        se_fit
            Return a DataFrame with the columns ``fit`` and ``se_fit``.
        dispersion
            Overrides the estimate.
        terms
            The labels of the terms to return for ``type="terms"``. Their sum leaves out the offset and
            ``result.attrs["constant"]``.
        interval, level
            ``"confidence"`` adds the columns ``lwr`` and ``upr``, an interval for the mean.
        method
            On the scale of the response, ``"link"`` transforms the interval of the linear predictor, and
            ``"delta"`` is symmetric and can leave the range of the mean (Thaler 2009, section 2.4.2).
        vcov
            The covariance behind the errors and intervals, as in `summary`.
        """
        type = match_arg(type, ("link", "response", "terms"), "type")
        if isinstance(interval, str) and interval.startswith("pred"):
            raise InputError("Only an lm has prediction intervals. For the mean, use interval='confidence'.")
        delta = match_arg(method, ("link", "delta"), "method") == "delta"
        band = Band(prediction.two_sided_quantile(as_level(level, "level")), delta=delta)
        wanted = match_arg(interval, ("none", "confidence"), "interval") != "none"
        root = self._covariance_root(vcov, dispersion) if wanted or as_flag(se_fit, "se_fit") else None
        return self._predict(self._target(newdata), type, se_fit, root, terms, band if wanted else None)

    def _target(self, newdata: Any) -> Target:
        if newdata is None:
            design, block = self._all_rows("predict() without newdata")
            return Target(block.X, block.offset, design.per_row)
        new = self._data.spec.encode(newdata)
        if (loose := prediction.not_estimable(self._rows, self._solution, new.X)).any():
            warn(
                f"The prediction for {name_rows(new.index[new.complete][loose], int(loose.sum()))} depends on "
                "an aliased coefficient, which was taken as 0: the data do not determine it."
            )

        def label(values: Floats) -> pd.Series:
            padded = np.full(len(new.index), np.nan)
            padded[new.complete] = values
            return pd.Series(padded, new.index)

        return Target(new.X, new.offset, label)

    def _predict(
        self, target: Target, type: str, se_fit: bool, root: Floats | None, terms: Any, band: Band | None
    ) -> pd.Series | pd.DataFrame:
        """Predict. `root` is that of the covariance, or None where neither errors nor a `band` are wanted."""
        se_fit = as_flag(se_fit, "se_fit")
        if type == "terms":
            return self._predict_terms(target, se_fit, root, terms, band)
        if terms is not None:
            raise InputError("terms= applies to type='terms' only.")
        eta = target.X.dot(self._solution.beta[None])[0] + (0 if target.offset is None else target.offset)
        fit = eta if type == "link" else self.family.linkinv(eta)
        if type == "response":
            self._check_range(target, fit)
        if root is None:
            return target.label(fit)
        link_error = np.sqrt(prediction.row_variances(root, target.X))
        error = link_error if type == "link" else link_error * np.abs(self.family.mu_eta(eta))
        columns = {"fit": fit, "se_fit": error} if se_fit else {"fit": fit}
        if band is not None and (type == "link" or band.delta):
            columns["lwr"], columns["upr"] = band.around(fit, error)
        elif band is not None:
            ends = band.around(eta, link_error)
            columns["lwr"], columns["upr"] = prediction.mean_interval(self.family, eta, *ends)
        return target.table(columns)

    def _check_range(self, target: Target, mu: Floats) -> None:
        support = self.family.support
        if (outside := ~((support.lower <= mu) & (mu <= support.upper))).any():
            marks = target.label(outside.astype(float))
            warn(
                f"The prediction for {name_rows(marks.index[marks == 1], int(outside.sum()))} is not a possible "
                f"mean ({support}): the {self.family.link} link does not reach so far from the data."
            )

    def _predict_terms(
        self, target: Target, se_fit: bool, root: Floats | None, terms: Any, band: Band | None
    ) -> pd.DataFrame:
        spec = self._data.spec
        labels = spec.term_labels
        chosen = labels if terms is None else list(terms) if isinstance(terms, list | tuple) else [terms]
        for name in chosen:
            if name not in labels:
                hint = did_you_mean(str(name), labels) or f" Its terms are: {', '.join(labels)}."
                raise InputError(f"The model has no term {name!r}.{hint}")
        centre: Floats = np.zeros(self._rows.p)
        if spec.intercept:  # as in R, each term is centred at its unweighted mean over the rows of the fit
            whole = self._all_rows("predict()").block if self._data.in_memory else None
            centre = prediction.column_means(self._rows, whole)
        parts: dict[str, dict[str, Floats]] = {"fit": {}, "se_fit": {}, "lwr": {}, "upr": {}}
        for name in chosen:
            own = np.equal(spec.assign, labels.index(name) + 1)
            beta = np.where(own, self._solution.beta, 0)
            fit = parts["fit"][name] = target.X.dot(beta[None])[0] - centre @ beta
            if root is not None:
                error = np.sqrt(prediction.row_variances(root, target.X, own, centre))
                parts["se_fit"][name] = error
                if band is not None:
                    parts["lwr"][name], parts["upr"][name] = band.around(fit, error)
        shown = ["fit", *["se_fit"] * se_fit, *["lwr", "upr"] * (band is not None)]
        tables = {part: target.table(parts[part]) for part in shown}
        result = tables["fit"] if len(tables) == 1 else pd.concat(tables, axis=1)
        result.attrs["constant"] = float(centre @ self._solution.beta)
        return result
