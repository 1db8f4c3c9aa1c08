"""The dispersion of a GLM: a test of Poisson counts, and the shape of gamma amounts."""

from __future__ import annotations

import sys
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np
import pandas as pd
import scipy
from numpy.typing import ArrayLike

from eqlpy.arguments import as_flag, as_floats, as_number, as_whole, match_arg, public
from eqlpy.arrays import Bools, Floats
from eqlpy.core.fit import Fit, as_fit
from eqlpy.core.gamma_shape import likeliest_shape
from eqlpy.core.glm import GlmCore
from eqlpy.core.inputs import response_warnings
from eqlpy.display.coefficients import format_p_values
from eqlpy.display.numbers import format_number, format_together
from eqlpy.display.page import Page, Paged, Shown, Style
from eqlpy.display.tables import format_named
from eqlpy.errors import ConvergenceWarning, InputError, warn
from eqlpy.families.family import same_variance
from eqlpy.families.likelihoods import Poisson
from eqlpy.families.variances import PowerVariance
from eqlpy.solver.local import local_at
from eqlpy.solver.rows import Block
from eqlpy.solver.scoring import Solution

Trafo = Callable[[Floats], ArrayLike] | float

_ALTERNATIVES = {
    "greater": ("Overdispersion test", "greater than"),
    "two.sided": ("Dispersion test", "not equal to"),
    "less": ("Underdispersion test", "less than"),
}
_EPS_MAX = sys.float_info.epsilon**0.25


def _doubts(fit: Fit) -> list[str]:
    return (
        []
        if fit.ending.converged
        else [f"The fit {fit.formula} did not converge, so this cannot be trusted."]
    )


@dataclass(frozen=True, repr=False, eq=False)
class DispersionTest(Paged):
    """The result of `dispersiontest`, which prints as R's ``htest`` does.

    Attributes
    ----------
    statistic, p_value
        The z statistic and its p-value.
    parameter, estimate, null_value
        What is tested (``"dispersion"`` or ``"alpha"``), its estimate, and its value in the Poisson model.
    alternative, method, data_name
        The direction of the test, its title, and the formula of the fit.
    warnings
        The text of any warnings.
    """

    statistic: float
    p_value: float
    estimate: float
    null_value: float
    parameter: str
    alternative: str
    method: str
    data_name: str
    warnings: tuple[str, ...]

    def page(self) -> Page:
        p = format_p_values([self.p_value], 4)[0]
        relation, estimate = _ALTERNATIVES[self.alternative][1], pd.Series({self.parameter: self.estimate})
        said = [
            f"data:  {self.data_name}",
            f"z = {format_number(self.statistic, 5)}, p-value {p if p.startswith('<') else '= ' + p}",
            f"alternative hypothesis: true {self.parameter} is {relation} {self.null_value:g}",
            "sample estimates:",
        ]
        block = Shown([*said, format_named(estimate)], [*said, estimate])
        return Page(self.method, [block], warnings=self.warnings, style=Style("\n\t{}", end="\n"))


def _auxiliary(solution: Solution, trafo: Trafo, block: Block) -> tuple[Floats, Floats]:
    """Return the regressor and the response whose slope is α."""
    mu = local_at(solution.family, solution.beta, block).mu
    values = as_floats(trafo(mu.copy()) if callable(trafo) else mu**trafo, "trafo(mu)")
    if (
        values.shape not in ((), mu.shape)
        or not np.all(np.isfinite(values) & (values >= 0))
        or not values.any()
    ):
        raise InputError("trafo must give a positive, finite number for each fitted mean.")
    return values / mu, ((block.y - mu) ** 2 - block.y) / mu


def _products(solution: Solution, trafo: Trafo, slope: float, block: Block) -> Floats:
    x, y = _auxiliary(solution, trafo, block)
    return np.array([x @ x, x @ y, np.square(y - slope * x).sum()])


def _weighted(block: Block) -> Bools:
    return block.prior_weights != 1


@public
def dispersiontest(object: Fit, trafo: Trafo | None = None, alternative: str = "greater") -> DispersionTest:
    """Test whether counts vary more than a Poisson fit allows. The alternative is the variance μ + α trafo(μ).

    Parameters
    ----------
    object
        A `glm` with the family `poisson`.
    trafo
        A power of μ, such as 2 for the negative binomial variance, or a function of μ. By default the variance is
        a multiple of μ, and that dispersion is estimated in place of α.
    alternative
        ``"greater"`` for overdispersion, ``"less"`` or ``"two.sided"``.

    Returns
    -------
    DispersionTest
        The z `statistic`, its `p_value`, and the `estimate` of the dispersion or of α.

    References
    ----------
    Cameron and Trivedi (1990); ``dispersiontest`` of R's AER.

    Examples
    --------
    >>> from eqlpy import datasets, glm, poisson
    >>> test = dispersiontest(glm("Patents ~ lgRD", poisson, datasets.load("patent")))
    >>> round(test.estimate, 2), round(test.statistic, 2), round(test.p_value, 4)
    (5.86, 3.69, 0.0001)
    """
    fit = as_fit(object, "dispersiontest", GlmCore)
    if not isinstance(fit.family.likelihood, Poisson) or fit.nuisance:
        raise InputError(
            f"dispersiontest needs a glm with family=poisson, not {fit.family.call}. Fit that one, or for "
            "another family use goodness_of_fit."
        )
    alternative = match_arg(alternative, list(_ALTERNATIVES), "alternative")
    shape = 1.0 if trafo is None else trafo if callable(trafo) else as_number(trafo, "trafo")
    if fit.df_residual < 1:
        raise InputError("The fit has a coefficient for each row, which leaves no dispersion to test.")
    squares, cross, _ = fit.rows.reduce(partial(_products, fit.solution, shape, 0.0))
    alpha = cross / squares
    rest = fit.rows.reduce(partial(_products, fit.solution, shape, alpha))[2]
    with np.errstate(all="ignore"):
        z = float(alpha / np.sqrt(rest / (fit.nobs - 1) / squares))
    tails = {"greater": scipy.special.ndtr(-z), "less": scipy.special.ndtr(z)}
    notes = [*_doubts(fit), *response_warnings(fit.rows, fit.data.response_name, fit.family)]
    if fit.rows.find(_weighted):
        notes.append("As in R, the test ignores the weights, and takes each row as one count.")
    if fit.rank > fit.nobs / 10 and fit.rank > 10:
        notes.append(
            f"The test does not allow for the {fit.rank:,} coefficients fitted to {fit.nobs:,} rows, which make the "
            "dispersion look smaller than it is. goodness_of_fit does."
        )
    for note in notes:
        warn(note)
    return DispersionTest(
        statistic=z,
        p_value=float(tails.get(alternative, 2 * min(tails.values()))),
        estimate=float(alpha) + (trafo is None),
        null_value=float(trafo is None),
        parameter="dispersion" if trafo is None else "alpha",
        alternative=alternative,
        method=_ALTERNATIVES[alternative][0],
        data_name=fit.formula,
        warnings=tuple(notes),
    )


@dataclass(frozen=True, repr=False, eq=False)
class GammaShape(Paged):
    """The result of `gamma_shape`.

    Attributes
    ----------
    alpha, SE
        The maximum-likelihood estimate of the shape, and its standard error.
    warnings
        The text of any warnings.
    """

    alpha: float
    SE: float
    warnings: tuple[str, ...]

    def page(self) -> Page:
        alpha, error = format_together([self.alpha, self.SE])
        lines = [" " * (7 + len(alpha)), f"Alpha: {alpha}", f"SE:    {error}"]
        block = Shown(lines, [pd.Series({"Alpha": self.alpha, "SE": self.SE})])
        return Page("Gamma shape", [block], warnings=self.warnings, style=Style(heading=""))


def _trace(step: int, alpha: float) -> None:
    label = f"Iter. {step} Alpha" if step else "Initial estimate"
    sys.stderr.write(f"{label}: {format_number(alpha)}\n")


@public
def gamma_shape(
    object: Fit, it_lim: int = 10, eps_max: float = _EPS_MAX, verbose: bool = False
) -> GammaShape:
    """Estimate the shape of a gamma GLM by maximum likelihood.

    Parameters
    ----------
    object
        A fit with the variance μ². A row of weight w has the shape w α.
    it_lim, eps_max
        The most Newton steps, and the change in α at which they stop.
    verbose
        Write each step to standard error.

    Returns
    -------
    GammaShape
        The shape `alpha` and its standard error `SE`.

    Notes
    -----
    Rows of weight zero are left out. MASS stops with an error on them.

    References
    ----------
    ``gamma.shape`` of R's MASS (Venables and Ripley 2002).

    Examples
    --------
    >>> from eqlpy import Gamma, datasets, glm
    >>> shape = gamma_shape(glm("cycles ~ x1 + x2 + x3", Gamma("log"), datasets.load("yarn")))
    >>> round(shape.alpha, 2), round(shape.SE, 2)
    (35.26, 9.55)
    """
    fit = as_fit(object, "gamma_shape", GlmCore)
    if not same_variance(fit.family.variance, PowerVariance(2.0)):
        raise InputError(
            f"gamma_shape needs a fit with the variance mu^2, not {fit.family.call}. Fit with family=Gamma, or "
            "for another power use tweedie_profile."
        )
    if as_number(eps_max, "eps_max") < 0:
        raise InputError(f"eps_max cannot be negative, but is {eps_max!r}.")
    watch = {"watch": _trace} if as_flag(verbose, "verbose") else {}
    found = likeliest_shape(fit.rows, fit.solution, as_whole(it_lim, "it_lim", 1), eps_max, **watch)
    notes = _doubts(fit) + [f"The shape did not converge in {it_lim} steps. Raise it_lim."] * (
        not found.converged
    )
    for note in notes:
        warn(note, ConvergenceWarning)
    return GammaShape(found.alpha, found.error, tuple(notes))


@public
def gamma_dispersion(
    object: Fit, it_lim: int = 10, eps_max: float = _EPS_MAX, verbose: bool = False
) -> float:
    """Estimate the dispersion of a gamma GLM by maximum likelihood.

    Parameters
    ----------
    object, it_lim, eps_max, verbose
        As in `gamma_shape`.

    Returns
    -------
    float
        The reciprocal of the shape.

    References
    ----------
    ``gamma.dispersion`` of R's MASS (Venables and Ripley 2002).

    Examples
    --------
    >>> from eqlpy import Gamma, datasets, glm
    >>> round(gamma_dispersion(glm("cycles ~ x1 + x2 + x3", Gamma("log"), datasets.load("yarn"))), 4)
    0.0284
    """
    return 1 / gamma_shape(object, it_lim, eps_max, verbose).alpha
