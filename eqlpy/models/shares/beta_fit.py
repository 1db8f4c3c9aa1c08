"""The result of `betareg`, and its summary."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import pandas as pd

from eqlpy.arguments import match_arg, public
from eqlpy.diagnostics import beta_cases
from eqlpy.display import html_page_fragment
from eqlpy.display.beta import beta_summary_text, beta_text, closing_lines, part_titles
from eqlpy.inference.fit_statistics import coefficient_table
from eqlpy.models.glms.glm_summary import omissions, printed_residuals
from eqlpy.models.shares.beta_core import PARTS
from eqlpy.models.shares.beta_plots import BetaPlots
from eqlpy.models.shares.beta_predict import BetaPredictions
from eqlpy.models.shares.beta_terms import BetaTerms


@dataclass(frozen=True, repr=False, eq=False)
class BetaSummary:
    """R's ``summary.betareg``.

    `coefficients` has the Wald test of every coefficient that is not `aliased`, and `mean` and `precision`
    those of one part. `notes` say what became of zeros and ones, and what the fit warned of.
    """

    call: str
    type: str
    link: str
    link_phi: str
    coefficients: pd.DataFrame
    mean: pd.DataFrame
    precision: pd.DataFrame
    aliased: pd.Series
    residuals: pd.Series
    residuals_type: str
    loglik: float
    pseudo_r_squared: float
    df_residual: int
    iterations: tuple[int, int]
    n_missing: int
    notes: tuple[str, ...]
    _aliased_by_part: tuple[pd.Series, ...]

    @public
    def coef(self, model: str = "full") -> pd.DataFrame:
        """Return the ``"full"`` table of coefficients, or that of the ``"mean"`` or the ``"precision"``."""
        model = match_arg(model, ("full", *PARTS), "model")
        return self.coefficients if model == "full" else getattr(self, model)

    def _closing_lines(self) -> list[str]:
        return closing_lines(
            self.type, self.loglik, len(self.coefficients), self.pseudo_r_squared, self.iterations
        )

    def __repr__(self) -> str:
        return beta_summary_text(
            call=self.call,
            residual_type=self.residuals_type,
            quartiles=printed_residuals(self.residuals, df_residual=6),  # which asks for quartiles always
            titles=part_titles(self.link, self.link_phi),
            tables=(self.mean, self.precision),
            aliased=self._aliased_by_part,
            closing=self._closing_lines(),
            n_missing=self.n_missing,
            notes=self.notes,
        )

    def _repr_html_(self) -> str:
        first, second = part_titles(self.link, self.link_phi)
        lines = [*self._closing_lines(), *omissions(self.aliased, self.n_missing), *self.notes]
        return html_page_fragment(self.call, [first, self.mean, second, self.precision, *lines])


@dataclass(frozen=True, repr=False, eq=False)
class BetaFit(BetaPredictions, BetaTerms, BetaPlots):
    """A fitted beta regression.

    It has the fields `coefficients`, `fitted_values`, `linear_predictors`, `y`, `prior_weights`, `loglik`,
    `aic`, `deviance`, `pseudo_r_squared`, `link`, `link_phi`, `type`, `hessian`, `rank`, `nobs`, `n_missing`,
    `df_residual`, `df_null`, `iter`, `converged`, `warnings`, `formula` and `call`. `note` says what became of
    zeros and ones.
    """

    @property
    def _notes(self) -> tuple[str, ...]:
        return (*filter(None, [self.note]), *self.warnings)

    @public
    def summary(self, *, type: str = "quantile") -> BetaSummary:
        """Return the tables of coefficients, with the quartiles of the residuals of that `type`."""
        type = match_arg(type, beta_cases.RESIDUALS, "type")

        def table(model: str) -> pd.DataFrame:
            estimates = self.coef(model).dropna()
            errors = np.sqrt(np.diag(self.vcov(model, complete=False)))
            return coefficient_table(estimates.index, estimates.to_numpy(), errors, None)

        observed = ["Standard errors and tests are from the observed information."] * self.hessian
        return BetaSummary(
            call=self.call,
            type=self.type,
            link=self.link.name,
            link_phi=self.link_phi.name,
            coefficients=table("full"),
            mean=table("mean"),
            precision=table("precision"),
            aliased=self.coefficients.isna(),
            residuals=pd.Series(
                beta_cases.residuals(self._estimate, type), self._estimate.problem.block.labels
            ),
            residuals_type=type,
            loglik=self.loglik,
            pseudo_r_squared=self.pseudo_r_squared,
            df_residual=self.df_residual,
            iterations=self._estimate.iterations,
            n_missing=self.n_missing,
            notes=(*observed, *self._notes),
            _aliased_by_part=tuple(self.coef(part).isna() for part in PARTS),
        )

    def __repr__(self) -> str:
        titles = part_titles(self.link.name, self.link_phi.name)
        return beta_text(self.call, titles, [self.coef(part) for part in PARTS], self._notes)

    def _repr_html_(self) -> str:
        first, second = part_titles(self.link.name, self.link_phi.name)
        return html_page_fragment(
            self.call, [first, self.coef("mean"), second, self.coef("precision"), *self._notes]
        )
