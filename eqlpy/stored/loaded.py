"""The models that `load_model` returns.

Each is of the class that was saved, so its predictions and Wald tests run the same code as before. It has no rows
and no solution: whatever asks for either gets a refusal. What that class computes from them, it has from the file.
"""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import FrozenInstanceError, dataclass
from typing import TYPE_CHECKING, Any, NoReturn

import numpy as np
import pandas as pd

from eqlpy.arguments import as_level, match_arg, public
from eqlpy.arrays import Data, Floats
from eqlpy.core.covariance import INFORMATIONS, TYPES, Covariance, given_covariance
from eqlpy.core.fit import About, Fit
from eqlpy.core.interval_table import Picked, choose_rows, interval_labels
from eqlpy.core.profile import Profile
from eqlpy.display.page import Page, Paged, Shown, Style, warning_text
from eqlpy.errors import InputError, warn
from eqlpy.models.beta.extended_result import ExtendedBetaFit
from eqlpy.models.beta.mixture.result import BetaMixture
from eqlpy.models.beta.mixture.rows import MixtureData
from eqlpy.models.beta.result import BetaFit
from eqlpy.models.beta.tree.result import BetaTree
from eqlpy.models.dglm.result import DglmFit
from eqlpy.models.glm.aov import AovFit
from eqlpy.models.glm.glm_nb import NbFit
from eqlpy.models.glm.lm import LmFit
from eqlpy.models.glm.result import GlmFit
from eqlpy.search.maximum import LEVEL
from eqlpy.solver.factored import FactoredCovariance
from eqlpy.stored.fields import Json
from eqlpy.stored.rowless import needs_rows

PROFILE_NUMBERS = ("eql_max", "p_max", "xi_max", "phi_max", "L_max", "lambda_max", "y_max")


def _page(title: str, text: str) -> Page:
    return Page(title, [Shown([text], [text])], style=Style(heading=""))


class _NotStored(InputError, AttributeError):
    """A field that a file does not hold."""


@dataclass(frozen=True, repr=False, eq=False)
class StoredSummary(Paged):
    """A summary as it was printed when its model was saved, with its main tables and its single numbers as fields."""

    _title: str
    _text: str
    _fields: Mapping[str, pd.DataFrame | float]

    def __getattr__(self, name: str) -> Any:
        if name.startswith("_"):
            raise AttributeError(name)
        if name not in self._fields:
            raise _NotStored(
                f"The summary of a loaded model has no {name}, since it lacks the rows of the fit. Its fields are: "
                f"{', '.join(self._fields) or 'none'}."
            )
        return found.copy() if isinstance(found := self._fields[name], pd.DataFrame) else found

    def coef(self) -> pd.DataFrame:
        """Return the table of coefficients."""
        return self.coefficients

    def page(self) -> Page:
        return _page(self._title, self._text)


def stored(name: str) -> Any:
    """Return a field that has its value from the file, in place of a property that computes it."""
    return property(lambda self: vars(self)[name])


def _lacking() -> Any:
    return property(lambda self: needs_rows())


class LoadedModel(Fit, Paged):
    """A model from `load_model`. It is also of the class that was saved, such as `GlmFit`, but holds no rows.

    It has `predict` for new data, `summary`, `coef`, `vcov`, `logLik`, `AIC`, Wald intervals and Wald tests, and
    the fields `formula`, `nobs`, `xlevels` and `warnings`. Whatever needs the rows, such as residuals,
    plots, `anova` or `update`, raises an `InputError` that says so.

    `cautions` holds what can no longer be checked without the rows: that the counts are overdispersed, for example,
    or that the terms were chosen by screening. Printing the model shows them, and its warnings.

    A loaded profile is only a `LoadedModel`. It has `param_max`, its 95% intervals in `confint`, its single numbers
    such as `p_max` or `lambda_max`, and the `model` that it predicts with.
    """

    cautions: tuple[str, ...]
    _document: Json  # as it was read, for saving it again
    _printed: str
    _stored_summary: StoredSummary
    _maximum: tuple[float, int]

    def __init__(self, **fields: object) -> None:
        vars(self).update(fields, record=None)

    def __setattr__(self, name: str, value: object) -> NoReturn:
        raise FrozenInstanceError(f"cannot assign to field {name!r}")

    formula, nobs, warnings, ending = map(stored, ("formula", "nobs", "warnings", "ending"))
    solution = control = _lacking()

    @property
    def nuisance(self) -> dict[str, float]:
        return dict(vars(self)["nuisance"])

    if not TYPE_CHECKING:

        def __getattr__(self, name: str) -> NoReturn:
            in_model = name[0] != "_" and hasattr(vars(self).get("model"), name)
            raise _NotStored(
                f"A loaded model has no {name}. Its file holds neither the rows nor a profile's curve."
                + f" The model that it predicts with has one, as `.model.{name}`." * in_model
            )

    def log_likelihood(self) -> tuple[float, int]:
        return self._maximum

    def r_program(self, purpose: str, most: int | None = None) -> NoReturn:
        needs_rows(purpose)

    def repeatable(self) -> NoReturn:
        needs_rows("Fitting again")

    def about(self) -> About:
        about = About("Loaded model", "loaded", "", lambda *_: needs_rows("A report"), self.warnings)
        if isinstance(self, GlmFit | DglmFit | BetaFit):  # whose own says the rest without the rows
            return super().about()._replace(finding=about.finding)  # type: ignore[safe-super]
        return about

    def summary(self, *arguments: object, **options: object) -> Any:
        """Return the summary as it was when the model was saved."""
        if any(each is not None for each in (*arguments, *options.values())):
            needs_rows("A summary with other options", "summary(model) gives the one that was saved.")
        return self._stored_summary

    def _origin(self) -> str:
        return f"Loaded from a file. The {self.nobs:,} rows of the fit are not in it."

    def page(self) -> Page:
        shown = "".join(self._printed.split())
        unsaid = [text for text in (*self.warnings, *self.cautions) if "".join(text.split()) not in shown]
        return _page(
            self.formula, "\n\n".join([self._printed.rstrip(), *map(warning_text, unsaid), self._origin()])
        )


class _WithCovariance(LoadedModel):
    _covariance: FactoredCovariance
    _covariance_type: str  # a type of `vcov`, or "given"

    def _origin(self) -> str:
        if (saved := self._covariance_type) in INFORMATIONS:
            return super()._origin()
        source = "a covariance that was given" if saved == "given" else f"the sandwich {saved}"
        return f"{super()._origin()}\nIts standard errors come from {source}."

    def factored_covariance(
        self, vcov: Covariance = None, dispersion: float | None = None
    ) -> FactoredCovariance:
        saved = self._covariance_type
        if isinstance(vcov, str) and match_arg(vcov, TYPES, "vcov") != saved:
            needs_rows(f"The covariance {vcov!r}", f"It has the one that was saved, {saved!r}.")
        own = vcov is None or isinstance(vcov, str)
        if dispersion is not None and not (own and saved in INFORMATIONS):
            raise InputError("A sandwich or a matrix of your own has no dispersion. Leave dispersion= out.")
        if own:
            return self._covariance if dispersion is None else self._at_dispersion(dispersion)
        return given_covariance(vcov(self) if callable(vcov) else vcov, self.estimates())

    def _at_dispersion(self, dispersion: float) -> FactoredCovariance:
        needs_rows("dispersion=")

    def covariance_root(self, vcov: Covariance = None, dispersion: float | None = None) -> Floats:
        return self.factored_covariance(vcov, dispersion).root().copy()


def _rescaling(model: GlmFit, dispersion: float) -> float:
    """Return the factor that takes a covariance to another dispersion."""
    return model.phi(dispersion) / model.phi() if model.phi() > 0 else needs_rows("dispersion=")


class LoadedGlm(_WithCovariance, GlmFit):
    family, deviance = stored("family"), stored("deviance")

    def _at_dispersion(self, dispersion: float) -> FactoredCovariance:
        return self._covariance.scaled(_rescaling(self, dispersion))

    @public
    def vcov(
        self, complete: bool | None = None, *, dispersion: float | None = None, type: str | None = None
    ) -> pd.DataFrame:
        """Return the covariance that was saved; see `GlmFit.vcov`."""
        complete = not self.is_aov if complete is None else complete
        return self.covariance(self.factored_covariance(type, dispersion), "full", complete)

    def confint(self, parm: Picked = None, level: float = 0.95, **options: Any) -> pd.DataFrame:
        """Return Wald intervals, with ``method="wald"``; see `GlmFit.confint`."""
        if options.get("method") is None and options.get("vcov") is None and not self.least_squares:
            needs_rows("A profile interval", "For Wald intervals, pass method='wald'.")
        return super().confint(parm, level, **{"method": "wald", **options})


class LoadedLm(LoadedGlm, LmFit):
    pass


class LoadedAov(LoadedLm, AovFit):
    pass


class LoadedNb(LoadedGlm, NbFit):
    pass


class LoadedDglm(_WithCovariance, DglmFit):
    family, method, rank = stored("family"), stored("method"), stored("rank")
    m2loglik, m2criterion = stored("m2loglik"), stored("m2criterion")

    def _at_dispersion(self, dispersion: float) -> FactoredCovariance:
        root = self.covariance_root()
        root[self.span("mean")] *= np.sqrt(_rescaling(self.mean_fit, dispersion))
        return FactoredCovariance(root)


class LoadedBeta(_WithCovariance, BetaFit):
    loglik, link, link_phi = stored("loglik"), stored("link"), stored("link_phi")
    deviance = _lacking()


class LoadedExtendedBeta(LoadedBeta, ExtendedBetaFit):
    nu, _exceedance = stored("nu"), stored("_exceedance")


class LoadedTree(LoadedModel, BetaTree):
    notes = stored("notes")


class LoadedMixtureData(MixtureData):
    def __init__(self, **fields: object) -> None:
        vars(self).update(fields)

    def __repr__(self) -> str:
        return f"LoadedMixtureData({self.data!r})"

    specs, shared = stored("specs"), stored("shared")


class LoadedMixture(_WithCovariance, BetaMixture):
    parts, k, link, link_phi = stored("parts"), stored("k"), stored("link"), stored("link_phi")
    loglik, converged = stored("loglik"), stored("converged")
    iter = iterations = stored("iter")
    _criteria: Mapping[str, float]
    _shares: Floats
    found = _lacking()

    @property
    def prior(self) -> pd.Series:
        return pd.Series(self._shares, self._names, copy=True)

    def BIC(self) -> float:
        return self._criteria["BIC"]

    def ICL(self) -> float:
        return self._criteria["ICL"]


class LoadedProfile(LoadedModel, Profile):
    model: Any
    _estimates: pd.DataFrame
    _remarks: tuple[str, ...]
    maximum = familiar = _lacking()

    def held(self, purpose: str) -> Fit:
        return self.model

    def with_likelihood(self, purpose: str) -> Fit:
        return self

    def law(self) -> NoReturn:
        needs_rows()

    def outline(self) -> NoReturn:
        needs_rows("The plot of a profile")

    def plot(self, *arguments: object, **options: object) -> NoReturn:
        self.outline()

    @property
    def parameter_names(self) -> list[str]:
        return list(self._estimates.index)

    @property
    def param_max(self) -> pd.DataFrame:
        """The estimates, as a table of one row."""
        return pd.DataFrame([self._estimates.iloc[:, 0].to_numpy()], columns=self.parameter_names)

    @public
    def confint(self, parm: Picked = None, level: float = 0.95) -> pd.DataFrame:
        """Return the 95% interval of each parameter, as it was saved."""
        if as_level(level, "level") != LEVEL:
            needs_rows("An interval at another level", "It has the 95% interval.")
        names = choose_rows(parm, self.parameter_names)
        for remark in self._remarks:
            warn(remark)
        return self._estimates.iloc[:, 1:].set_axis(interval_labels(LEVEL), axis=1).loc[names]

    def predict(self, newdata: Data = None, *arguments: Any, **options: Any) -> pd.Series | pd.DataFrame:
        """Predict with the `model`."""
        return self.model.predict(newdata, *arguments, **options)
