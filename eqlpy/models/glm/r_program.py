"""The R program that repeats a GLM, and the values to compare with it."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from eqlpy.arrays import Bools, Floats
from eqlpy.core.fit import standard_errors
from eqlpy.core.glm import GlmCore
from eqlpy.diagnostics.case_frame import CaseFrame
from eqlpy.diagnostics.classical import Classical
from eqlpy.families.family import is_linear
from eqlpy.rcode.families import r_family, r_link
from eqlpy.rcode.program import SEARCHED, Pair, Program, fitting_program, pairs_by_name, r_control
from eqlpy.rcode.setting import read_setting

_GO_ON = """\
# eqlpy has converged fully here, whereas R stops once the deviance changes little. So go on.
for (again in 1:200) {{
  before <- fitted(fit)
  fit <- update(fit, start = replace(coef(fit), is.na(coef(fit)), 0){more})
  if (all(abs(fitted(fit) - before) <= 1e-11 * abs(before), na.rm = TRUE)) break
}}"""
_ANSWER = """list(names = as.character(names(coef(fit))), coefficients = coef(fit),
  errors = sqrt(diag(vcov(fit))), deviance = deviance(fit), df = df.residual(fit), nobs = nobs(fit),
  fitted = fit$fitted.values, aic = AIC(fit), null = c(fit$null.deviance, NA)[1],
  dispersion = c(summary(fit)$dispersion, NA)[1], theta = c(fit$theta, fit$SE.theta, Inf, NA)[1:2],
  sigma = sigma(fit), parameters = attr(logLik(fit), "df"))"""
_MEASURES: dict[str, Callable[[Classical], Floats]] = {
    "hatvalues": lambda statistics: statistics.cases.leverage,
    "rstandard": lambda statistics: statistics.rstandard(None),
    "rstudent": Classical.rstudent,
    "cooks.distance": Classical.cook,
    "dffits": Classical.dffits,
    "covratio": Classical.covratio,
    "dfbetas": Classical.dfbetas,
}
_MOST_DFBETAS = 10**7


def _program(fit: GlmCore, purpose: str) -> Program:
    setting = read_setting(fit.data, purpose)
    if fit.least_squares:
        return fitting_program("lm", setting, {})
    more = "".join(f", {name} = NULL" for name in ("etastart", "mustart") if name in setting.by_row)
    if np.isfinite(fit.nuisance.get("theta", np.inf)):
        own = {"link": r_link(fit.family.link_function), "control": "glm.control(maxit = 100)"}
        program = fitting_program("MASS::glm.nb", setting, own)
        program.body.append(_GO_ON.format(more=f"{more}, init.theta = fit$theta"))
        return program
    link = r_link(fit.family.link_function)
    family = f"poisson(link = {link})" if "theta" in fit.nuisance else r_family(fit.family)
    if setting.successes and not fit.family.counts_successes:
        family = f"with_trials({family})"
    program = fitting_program("glm", setting, {"family": family, "control": r_control(fit.control)})
    weights_at = fit.solution.weights_at  # after R's steps, these are one step behind
    if weights_at is not None and np.array_equal(weights_at, fit.solution.beta):
        program.body.append(_GO_ON.format(more=more))
    return program


def _measures(fit: GlmCore) -> list[str]:
    """Name the diagnostics to compare. They need coefficients, and residuals without any one case."""
    if not fit.rank or fit.df_residual < 2:
        return []
    return [name for name in _MEASURES if name != "dfbetas" or fit.nobs * fit.rank <= _MOST_DFBETAS]


def _answer(fit: GlmCore) -> str:
    # Under na.exclude R would pad the diagnostics, and with weights of zero in the wrong places.
    measures = ", ".join(f"{name} = {name}(bare)" for name in _measures(fit))
    return f"bare <- fit\nbare$na.action <- NULL\nc({_ANSWER}, list({measures}))"


def _furthest(quantity: str, labels: pd.Index, ours: Floats, theirs: Floats) -> Pair:
    """Pair the values that differ most, of arrays whose last axis is that of the rows."""
    floor = float(np.abs(theirs[np.isfinite(theirs)]).sum() / theirs.size)
    gaps = np.nan_to_num(np.abs(ours - theirs) / (np.abs(theirs) + (floor or 1)), nan=np.inf)
    at = np.unravel_index(np.where(np.isnan(ours) & ~np.isfinite(theirs), 0, gaps).argmax(), gaps.shape)
    return Pair(f"{quantity} that differs most (row {labels[at[-1]]})", ours[at], theirs[at], floor)


def _rounding(statistics: Classical) -> Bools:
    """Mark the cases whose diagnostics R gets as the rounding of a difference.

    Those are a case of leverage 1, one without which the fit is exact, and one whose deviance is nil.
    """
    cases = statistics.cases
    nil = np.abs(cases.local.residual) <= 1e-5 * np.abs(cases.local.mu)
    rest_exact = statistics.sigma**2 < 1e-8 * np.mean(statistics.residuals**2)
    return ~(cases.slack > 1e-6) | rest_exact | (nil & (not is_linear(cases.family)))


def _diagnostics(fit: GlmCore, r: Mapping[str, Any]) -> Iterator[Pair]:
    frame = CaseFrame.of(fit, "A comparison with R")
    statistics = Classical(frame.cases, fit.phi())
    with np.errstate(all="ignore"):
        values = {name: _MEASURES[name](statistics) for name in _measures(fit)}
        clear = ~_rounding(statistics)
    for name, ours in values.items():
        if r[name].size == ours.size and clear.any():
            theirs = r[name].reshape(ours.shape)
            yield _furthest(name, frame.labels[clear], ours[..., clear], theirs[..., clear])


def _pairs(fit: GlmCore, se_theta: float, r: Mapping[str, Any]) -> Iterator[Pair]:
    theta, held = fit.nuisance.get("theta", np.nan), fit.data.all_rows("A comparison with R")
    ours = fit.estimates()
    errors = standard_errors(fit)
    scale = abs(np.nan_to_num(fit.null_deviance, posinf=0))
    # In an exact fit, the standard errors are rounding, and so are the coefficients that should be zero.
    exact = abs(fit.deviance) <= 1e-12 * scale
    noise = pd.Series(1e-3 * ours.abs().max() * exact, ours.index)
    yield from pairs_by_name(
        "coefficient", ours, pd.Series(r["coefficients"], r["names"]), errors.fillna(0) + noise
    )
    yield from pairs_by_name("std. error", errors, pd.Series(r["errors"], r["names"]), noise)
    yield Pair("deviance", fit.deviance, r["deviance"][0], 1e-6 * scale + 1e-6 * exact)
    if not fit.least_squares:
        yield Pair("null deviance", fit.null_deviance, r["null"][0], 1e-6 * scale)
        yield Pair("dispersion", fit.phi(), r["dispersion"][0], 1e-6 * scale * exact)
    if np.isfinite(theta):
        yield Pair("theta", theta, r["theta"][0])
        yield Pair("std. error theta", se_theta, r["theta"][1], slack=SEARCHED)
    if not exact or fit.family.dispersion is not None:
        # Where theta is infinite, R's fit is the Poisson model, which has one parameter fewer.
        yield Pair("AIC", fit.AIC(), r["aic"][0] + 2 * (np.isinf(theta)), 1)
    yield Pair("residual df", fit.df_residual, r["df"][0], slack=0)
    yield Pair("rows", fit.nobs, r["nobs"][0], slack=0)
    if len(means := held.series(fit.mean(*fit.predictors(""))[0])) == len(r["fitted"]):
        yield _furthest("fitted value", means.index, means.to_numpy(), r["fitted"])
    yield Pair("df of logLik", fit.logLik().df, r["parameters"][0] + np.isinf(theta), slack=0)
    if not exact:
        yield Pair("sigma", fit.sigma(), r["sigma"][0])
        yield from _diagnostics(fit, r)


def glm_program(fit: GlmCore, purpose: str, se_theta: float = np.nan) -> Program:
    return replace(_program(fit, purpose), answer=_answer(fit), pairs=partial(_pairs, fit, se_theta))
