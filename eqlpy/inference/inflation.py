"""How far the other terms of a model inflate the variance of each term's coefficients."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
import pandas as pd

from eqlpy.arguments import public
from eqlpy.arrays import Bools, Floats
from eqlpy.core.fit import Fit, as_fit, warn_unless_converged
from eqlpy.core.glm import GlmCore
from eqlpy.errors import AssumptionWarning, FitError, InputError, warn
from eqlpy.solver.factored import FactoredCovariance
from eqlpy.solver.triangle import upper


def _log_determinant(covariance: FactoredCovariance) -> float:
    """Return the log of the determinant, without forming the block of a large factor."""
    B, own, N = covariance.B, covariance.diagonal, covariance.N
    if own is None or len(B) <= 4 * B.shape[1]:
        return float(2 * np.log(np.abs(np.diag(upper(covariance.root().T)))).sum())
    # The determinant lemma for D + FSF', with a border for the coefficients that have nothing in D.
    F, bare = B if N is None else np.c_[B, N], own == 0
    signs = np.where(np.arange(F.shape[1]) < B.shape[1], 1, -1)
    inner = np.diag(signs) + F[~bare].T / own[~bare] @ F[~bare]
    system = np.block([[inner, F[bare].T], [F[bare], np.zeros((bare.sum(),) * 2)]])
    return float(np.log(own[~bare]).sum() + np.linalg.slogdet(system)[1])


def _log_inflations(covariance: FactoredCovariance, terms: Sequence[Bools]) -> Floats:
    """Return, for each term, how far the determinant of its covariance exceeds that with the others known."""
    if covariance.diagonal is None:
        information = FactoredCovariance(np.linalg.inv(upper(covariance.B.T)))
        rest = [_log_determinant(information.take(np.flatnonzero(own))) for own in terms]
    else:
        whole = _log_determinant(covariance)
        rest = [_log_determinant(covariance.take(np.flatnonzero(~own))) - whole for own in terms]
    return np.add([_log_determinant(covariance.take(np.flatnonzero(own))) for own in terms], rest)


@public
def vif(mod: Fit, *, model: str = "mean") -> pd.Series | pd.DataFrame:
    """Return the variance inflation factor of each term, as in R's car.

    It is the factor by which a coefficient's variance exceeds what it would be if the term were uncorrelated with the
    others. A term of several columns has the generalized factor of Fox and Monette (1992), which does not
    depend on its contrasts.

    Parameters
    ----------
    mod
        A fit with two or more terms and no aliased column. A profile stands for its model.
    model
        The part whose terms are compared: ``"mean"``, ``"precision"`` or ``"dispersion"``.

    Returns
    -------
    Series or DataFrame
        A Series if every term has one column. Otherwise the columns ``GVIF``, ``Df`` and ``GVIF^(1/(2*Df))``.
        The last is on the scale of a standard error, so square it before you compare it with a rule for the VIF.

    References
    ----------
    Fox and Monette (1992); ``vif`` of R's car.

    Examples
    --------
    >>> from eqlpy import lm
    >>> vif(lm("y ~ a + b", {"y": [1, 3, 2, 5], "a": [1, 2, 3, 4], "b": [1, 2, 4, 3]})).round(3).to_dict()
    {'a': 2.778, 'b': 2.778}
    """
    fit = as_fit(mod, "vif")
    part = fit.parts[fit.part_index(model)]
    spec, assign = part.spec, np.array(part.spec.assign, int)
    numbers, df = np.unique(assign[assign > 0], return_counts=True)
    if len(numbers) < 2:
        raise InputError(f"vif compares terms, and the {part.name} of {fit.label} has fewer than 2.")
    if len(lost := fit.estimates(part.name).loc[pd.isna].index):
        raise InputError(
            f"The model has aliased coefficients, such as {lost[0]}, whose inflation is infinite. Drop the terms "
            "that depend on others."
        )
    warn_unless_converged(fit, "its inflation factors are unreliable")
    if not spec.intercept:
        warn("The model has no intercept, so its inflation factors may not be sensible.")
    if any(own < other for own in spec.term_variables for other in spec.term_variables):
        warn(
            "The model has interactions. Their inflation factors, and those of the terms within them, depend on the "
            "contrasts and on the origin of each variable. To judge collinearity, use the model without them.",
            AssumptionWarning,
        )
    # The dispersion cancels, so an exact fit has inflation factors too.
    whole = fit.factored_covariance(None, 1) if isinstance(fit, GlmCore) else fit.factored_covariance()
    covariance = whole.take(fit.span(part.name)).take(np.flatnonzero(assign))
    if not (covariance.finite() and covariance.errors().all()):
        raise FitError(f"The coefficients of {fit.label} have no finite covariance, which vif needs.")
    logs = _log_inflations(covariance, [assign[assign > 0] == number for number in numbers])
    labels = [spec.term_labels[number - 1] for number in numbers]
    with np.errstate(over="ignore"):
        table = pd.DataFrame(
            {"GVIF": np.exp(logs), "Df": df, "GVIF^(1/(2*Df))": np.exp(logs / df / 2)}, labels
        )
    return table if df.max() > 1 else table["GVIF"].rename(None)
