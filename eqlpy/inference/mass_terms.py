"""The forms that R's MASS gives to `drop1`, `add1` and `step`."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import pandas as pd

from eqlpy.arguments import as_flag, match_arg, public
from eqlpy.core.fit import Fit, as_fit
from eqlpy.core.glm import GlmCore
from eqlpy.display.anova import AnovaTable, MassTable, wrap_formula
from eqlpy.errors import InputError
from eqlpy.formula.update import Spelling, Term
from eqlpy.inference.scopes import TermScope, formula_of, terms_to_add, terms_to_drop
from eqlpy.inference.single_terms import ByDeviance, as_scale
from eqlpy.inference.stepwise import Selection, StepPath, StepScope, select, trace_level
from eqlpy.inference.term_tests import ByLikelihood


class MassPath(StepPath, MassTable):
    """The steps that `stepAIC` took."""


@dataclass(frozen=True)
class _InMassForm:
    """A `Selection` whose tables have the labels of MASS."""

    inner: Selection[Any]
    sorted: bool = False

    @classmethod
    def read(
        cls, fit: Fit, caller: str, scale: float, test: str, k: float, trace: bool, criterion: str = "AIC"
    ) -> _InMassForm:
        if isinstance(fit, GlmCore) and "theta" not in fit.nuisance:
            settings = ByDeviance.read(fit, caller, scale, k, criterion, test)
            return cls(replace(settings, trace=trace and not fit.least_squares))
        if as_scale(scale) or match_arg(criterion, ("AIC", "AICc_eql"), "criterion") != "AIC":
            raise InputError(
                f"{caller} compares the likelihoods of a {type(fit).__name__}. Leave scale and criterion out."
            )
        return cls(
            replace(ByLikelihood.read(k, match_arg(test, ("none", "Chisq", "LRT"), "test")), trace=trace)
        )

    def criterion(self, fit: Fit) -> float:
        return self.inner.criterion(fit)

    def criterion_name(self, fit: Fit) -> str:
        return self.inner.criterion_name(fit)

    def _relabelled(self, fit: Fit, table: pd.DataFrame) -> pd.DataFrame:
        labels = {"Pr(>F)": "Pr(F)", "Pr(>Chi)": "Pr(Chi)"} | (
            {"F value": "F Value"} if "RSS" in table else {}
        )
        result = table.rename(columns=labels)
        if self.sorted:  # a quasi family has no AIC, and keeps its order
            result = result.sort_values(list({self.criterion_name(fit)} & set(result)), kind="stable")
        return AnovaTable.of(result, table.heading)

    def deletions(self, fit: Fit, terms: Sequence[Term]) -> pd.DataFrame:
        return self._relabelled(fit, self.inner.deletions(fit, terms))

    def additions(self, fit: Fit, terms: Mapping[Term, Spelling]) -> pd.DataFrame:
        return self._relabelled(fit, self.inner.additions(fit, terms))


def _single_terms(
    fit: Fit, caller: str, scale: float, test: str, k: float, sorted: bool, trace: bool
) -> _InMassForm:
    settings = _InMassForm.read(fit, caller, scale, test, k, trace_level(trace) > 0)
    return replace(settings, sorted=as_flag(sorted, "sorted"))


@public
def dropterm(
    object: Fit,
    scope: TermScope = None,
    scale: float = 0,
    test: str = "none",
    k: float = 2,
    sorted: bool = False,
    trace: bool = False,
) -> pd.DataFrame:
    """Refit a model without each of its terms in turn, and give the table in the form of R's MASS.

    Unlike `drop1`, it estimates the θ of a `glm_nb` fit again in each model.

    Parameters
    ----------
    object
        A fit. A profile stands for its model.
    scope, scale, k
        As in `GlmFit.drop1`.
    test
        ``"none"``, ``"Chisq"``, or for `lm` and `glm` also ``"F"``.
    sorted
        Order the rows by their AIC.
    trace
        Name each term on standard error as it is tried. As in MASS, an `lm` stays silent.

    Returns
    -------
    DataFrame
        The columns of `drop1`, with the p-values in ``Pr(Chi)`` or ``Pr(F)``.

    References
    ----------
    ``dropterm`` of R's MASS (Venables and Ripley 2002).

    Examples
    --------
    >>> from eqlpy import datasets, lm
    >>> fit = lm("log(cycles) ~ x1 * x2 + x3", datasets.load("yarn"))
    >>> dropterm(fit, sorted=True).AIC.round(2).to_dict()
    {'x1:x2': -87.27, '<none>': -85.87, 'x3': -46.8}
    """
    fit = as_fit(object, "dropterm")
    settings = _single_terms(fit, "dropterm", scale, test, k, sorted, trace)
    return settings.deletions(fit, terms_to_drop(formula_of(fit), scope))


@public
def addterm(
    object: Fit,
    scope: TermScope = None,
    scale: float = 0,
    test: str = "none",
    k: float = 2,
    sorted: bool = False,
    trace: bool = False,
) -> pd.DataFrame:
    """Refit a model with each of some further terms in turn, and give the table in the form of R's MASS.

    Unlike `add1`, it estimates the θ of a `glm_nb` fit again in each model.

    Parameters
    ----------
    object, scale, test, k, sorted, trace
        As in `dropterm`.
    scope
        The terms to try, as in `add1`.

    Returns
    -------
    DataFrame
        The columns of `add1`, with the p-values in ``Pr(Chi)`` or ``Pr(F)``.

    References
    ----------
    ``addterm`` of R's MASS (Venables and Ripley 2002).

    Examples
    --------
    >>> from eqlpy import datasets, lm
    >>> fit = lm("log(cycles) ~ x1", datasets.load("yarn"))
    >>> list(addterm(fit, "~ . + x3 + x2", sorted=True).index)
    ['x2', 'x3', '<none>']
    """
    fit = as_fit(object, "addterm")
    settings = _single_terms(fit, "addterm", scale, test, k, sorted, trace)
    return settings.additions(fit, terms_to_add(formula_of(fit), scope))


@public
def stepAIC(
    object: Fit,
    scope: TermScope = None,
    scale: float = 0,
    direction: str | None = None,
    trace: int = 1,
    keep: Callable[..., object] | None = None,
    steps: int = 1000,
    use_start: bool = False,
    k: float = 2,
    *,
    test: str = "none",
    criterion: str | None = None,
) -> Fit:
    """Choose the terms of a model by the AIC, as R's MASS does.

    Unlike `step`, it estimates the θ of a `glm_nb` fit again for every term that it tries.

    Parameters
    ----------
    object, scope, scale, direction, keep, steps, k, criterion
        As in `GlmFit.step`.
    trace
        0 is silent, 1 prints each step's table, and 2 also names each term as it is tried.
    use_start
        In MASS, it starts each fit from the one before. Here every fit finds its own start, so it changes nothing.
    test
        A test of `dropterm` to show in the trace. It does not change the path.

    Returns
    -------
    Fit
        The chosen fit, whose `anova` is the table of the steps. Its ``Df`` is positive for an added term too.

    Notes
    -----
    A quasi family, which MASS refuses, is selected by the AICc of the extended quasi-likelihood, as in `step`.

    References
    ----------
    ``stepAIC`` of R's MASS (Venables and Ripley 2002).

    Examples
    --------
    >>> from eqlpy import datasets, lm
    >>> chosen = stepAIC(lm("log(cycles) ~ x1", datasets.load("yarn")), "~ x1 + x2 + x3", trace=0)
    >>> chosen.anova.Step.tolist(), chosen.anova.Df.tolist()
    (['', '+ x2', '+ x3'], [nan, 1.0, 1.0])
    """
    fit = as_fit(object, "stepAIC")
    as_flag(use_start, "use_start")
    if criterion is None:
        criterion = "AICc_eql" if isinstance(fit, GlmCore) and not fit.family.likelihood else "AIC"
    settings = _InMassForm.read(fit, "stepAIC", scale, test, k, trace_level(trace) > 1, criterion)
    chosen = select(fit, StepScope.of(fit, scope, direction), settings, steps, trace, keep)
    path = vars(chosen)["anova"]
    first, last = (wrap_formula(each.full_formula) for each in (fit, chosen))
    heading = f"Stepwise Model Path \nAnalysis of Deviance Table\n\nInitial Model:\n{first}\n\nFinal Model:\n{last}\n\n"
    vars(chosen)["anova"] = table = MassPath.of(path.assign(Df=path["Df"].abs()), heading)
    table.fit = path.fit
    return chosen
