"""The R program that repeats a result of `eql`: in base R, and with CRAN's EQL package if that is there."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from eqlpy.arrays import Ints
from eqlpy.core.fit import standard_errors
from eqlpy.errors import InputError
from eqlpy.families.extended import fixed_family, links_of
from eqlpy.families.variances import NegativeBinomialVariance, ShareVariance
from eqlpy.models.eql.values import EqlValues
from eqlpy.models.glm.result import GlmFit
from eqlpy.rcode.families import Kind, kind_of, plain_variance, r_family, r_link
from eqlpy.rcode.literals import call, named, number, numbers, string
from eqlpy.rcode.program import SEARCHED, Pair, Program, pairs_by_name, r_control
from eqlpy.rcode.setting import Setting, read_setting
from eqlpy.search.maximum import describe_point
from eqlpy.solver.scoring import Control

_ARRAYS = """\
used <- frame$prior.weights > 0
x <- model.matrix(frame)[used, !is.na(coef(frame)), drop = FALSE]
y <- frame$y[used]
w <- frame$prior.weights[used]
offset <- frame$offset[used]"""

_CONVERGED = """\
# Single steps of glm.fit, shortened where they swing, until the means stand still.
fit_at <- function(family) {
  # The steps do not depend on the deviance, which can be slow or infinite.
  stepping <- replace(family, c("dev.resids", "aic"), list(function(y, mu, wt) 0, function(...) NA))
  step <- function(...) suppressWarnings(
    glm.fit(x, y, w, offset = offset, family = stepping, control = list(maxit = 1), ...))
  mean_y <- weighted.mean(y, w)
  fit <- tryCatch(step(mustart = (y + mean_y) / 2),
    error = function(e) step(start = qr.coef(qr(x), rep(family$linkfun(mean_y), length(y)))))
  beta <- coef(fit)
  rate <- 1
  last <- 0
  for (iteration in 1:2000) {
    fit <- step(start = beta)
    move <- sqrt(fit$weights) * drop(x %*% (coef(fit) - beta))
    if (sum(move^2) <= 1e-22 * sum(fit$weights * fit$residuals^2)) return(fit)
    rate <- if (sum(move * last) < -0.5 * sum(last^2)) rate / 2 else min(1.1 * rate, 1)
    beta <- beta + rate * (coef(fit) - beta)
    last <- move
  }
  stop("the fit did not converge")
}"""

_PLAIN = """\
fit_at <- function(family) {{
  suppressWarnings({call})
}}"""

_CRITERION = """\
criterion <- function(point) tryCatch(error = function(e) NA_real_, {{
  {unpack}
  family <- member(point)
  fit <- fit_at(family)
  mu <- fit$fitted.values
  pearson <- sum(fit$weights * fit$residuals^2)
  deviance <- sum(family$dev.resids(y, mu, w))
  phi <- {phi}
  value <- -sum(log(2 * pi * phi) + {logs}) / 2 - {misfit} / (2 * phi){restriction}
  if (is.finite(value)) value else NA_real_
}})"""

_RESTRICTION = " -\n    determinant(crossprod(x, fit$weights * x) / (2 * pi * phi))$modulus[[1]] / 2"

_SPLINE = """\
knots <- points[is.finite(values), 1]
gaps <- lapply(seq_along(knots[-1]), function(i) seq(knots[i], knots[i + 1], length.out = {count}))
fine <- unlist(gaps)
smooth <- splinefun(knots, values[is.finite(values)])(fine)
best <- fine[which.max(smooth)]
top <- max(smooth)"""

_ON_GRID = "best <- unlist(points[which.max(values), ])\ntop <- max(values, na.rm = TRUE)"

_SEARCH = """\
found <- optimize(criterion, {bracket}, maximum = TRUE, tol = 1e-9)
best <- found$maximum
top <- found$objective"""

_JOINT_SEARCH = """\
found <- optim({start}, criterion, method = "BFGS",
  control = list(fnscale = -1, parscale = {scales}, reltol = 1e-14))
best <- found$par
top <- found$value"""

_END = "uniroot(function(p) criterion(p) - top + qchisq(0.95, 1) / 2, c({}, {}), tol = 1e-10)$root"

_CRAN = """\
if (requireNamespace("EQL", quietly = TRUE)) {{
{start}  by_row <- eval(quote({by_row}), d, environment(formula))
  cran_at <- function(point) tryCatch(error = function(e) NA_real_, do.call(EQL::eql, c(by_row,
    {arguments}))$eql)
  cran <- apply(points, 1, cran_at)
}}"""
_CRAN_SHOWN = 'if (exists("cran", inherits = FALSE)) print(cbind(points, eql = values, EQL.package = cran))'
_CRAN_START = """\
  # The package stops early where the unit of y makes the deviance small, so it starts at the converged fit.
  start_at <- function(point) {
    replace(numeric(length(coef(frame))), !is.na(coef(frame)), coef(fit_at(member(point))))
  }
"""


# CRAN's EQL stops on the change in deviance, and integrates to 1e-4 where there is no formula.
_CRAN_SLACK = {"explicit": 10, "numerical": 100}
_ANSWER = """list(values = values, best = best, top = top, nobs = nrow(x),
  names = as.character(colnames(x)), coefficients = coef(model),
  interval = get0("interval", environment(member), inherits = FALSE, ifnotfound = c(NA, NA)),
  cran = get0("cran", environment(member), inherits = FALSE, ifnotfound = NA * values))"""


def computed_points(result: EqlValues, most: int | None) -> Ints:
    """Return the rows of ``param`` at which R is to fit: those not from a spline, thinned to about `most`."""
    rows = np.flatnonzero(~result.is_smoothed)
    if result.exact:  # the points only surround the maximum, which R finds by itself
        most = min(most or 9, 9)
        rows = rows[np.isfinite(result.eql[rows])]
    elif result.smooth:  # the spline needs them all
        return rows
    if most is None or len(rows) <= most:
        return rows
    highest = np.argsort(-np.nan_to_num(result.eql[rows], nan=-np.inf), kind="stable")[: most // 3 + 1]
    spread = np.linspace(0, len(rows) - 1, most - len(highest)).round().astype(int)
    return rows[np.union1d(highest, spread)]


def _member(result: EqlValues, kind: Kind | None) -> str:
    links, fixed = links_of(result.family), fixed_family(result.family)
    link = f"{links.name}_link({'1 - theta / 2' if links.tied else 'lambda'})" if links else None
    if fixed is not None:
        return r_family(fixed, link)
    assert kind is not None
    return f"{kind.r}({', '.join(kind.params)}, {link or r_link(result.family.link)})"


def _log_variances(result: EqlValues) -> str:
    criterion = result.curve.criterion
    if criterion.name == "pseudo" or not criterion.adjust:
        return f"log(family$variance({'mu' if criterion.name == 'pseudo' else 'y'}))"
    variance = plain_variance(result.family.family(*result.param_max.iloc[0]))
    fixed = fixed_family(result.family) is not None
    if isinstance(variance, ShareVariance):
        k, l = (number(float(variance.k)), number(float(variance.l))) if fixed else ("k", "l")
        paired = result.data.all_rows("r_script").block.trials is not None
        c = f"1 / (6 * {'rowSums(model.response(frame$model))[used]' if paired else 'w'})"
        return f"{k} * log(y + {c}) + {l} * log(1 - y + {c}) - log1p({c})"
    c = "1 / (6 * w)" if criterion.rates else "1 / 6"
    if isinstance(variance, NegativeBinomialVariance):
        k = number(float(variance.theta)) if fixed else "k"
        return f"log(y + {c}) + 2 * log1p(y / {k}) - log1p(y / ({k} + {c}))"
    return f"log(family$variance(y + {c}))"


def _criterion(result: EqlValues, unpack: str) -> str:
    criterion = result.curve.criterion
    phi = f"{'pearson' if criterion.phi_method == 'pearson' else 'deviance'} / (nrow(x) - ncol(x))"
    text = _CRITERION.format(
        unpack=unpack,
        phi=number(criterion.dispersion) if criterion.dispersion else phi,
        logs=_log_variances(result),
        misfit="pearson" if criterion.name == "pseudo" else "deviance",
        restriction=_RESTRICTION * (criterion.name == "reml"),
    )
    needed = criterion.name != "pseudo" or criterion.phi_method != "pearson"
    return text if needed else text.replace("  deviance <- sum(family$dev.resids(y, mu, w))\n", "")


def has_search(result: EqlValues) -> bool:
    return result.exact and result.maximum.interior


def _maximum(result: EqlValues) -> list[str]:
    """Find ``best`` and ``top``, and with one parameter the 95% ``interval``."""
    if not result.exact:
        return [_SPLINE.format(count=result.smooth_grid) if result.smooth else _ON_GRID]
    peak, finite = result.param_max.iloc[0].to_numpy(), result.param[np.isfinite(result.eql)]
    if not has_search(result):
        return [
            "# The maximum lies on the edge of the range.",
            f"best <- {numbers(peak)}",
            "top <- criterion(best)",
        ]
    if result.dim > 1:
        scales = [float(f"{x:.1g}") for x in (finite.max() - finite.min()) / 20]
        start = [float(f"{x:.3g}") for x in peak]
        return [_JOINT_SEARCH.format(start=numbers(start), scales=numbers(scales))]
    # The brackets come from eqlpy's curve. What lies in them is R's finding.
    x = finite.iloc[:, 0].to_numpy()
    at = int(np.abs(x - peak[0]).argmin())
    reach = max(len(x) // 8, 1)
    lines = [_SEARCH.format(bracket=numbers(x[[max(at - reach, 0), min(at + reach, len(x) - 1)]]))]
    low, high = result.intervals(0.95).iloc[0]
    ends = [
        _END.format(number(x[0]), "best") if x[0] < low else "NA",
        _END.format("best", number(x[-1])) if high < x[-1] else "NA",
    ]
    return [*lines, "interval <- c(\n  " + ",\n  ".join(ends) + ")"]


def _cran(result: EqlValues, setting: Setting, kind: Kind | None) -> list[str]:
    """Run CRAN's package at the same points, if it can do this profile."""
    criterion, link = result.curve.criterion, r_link(result.family.link)
    plain = criterion.name == "eql" and not criterion.adjust and criterion.dispersion is None
    if not plain or links_of(result.family) or kind is None or kind.r == "negative_binomial_family":
        return []
    if not link.startswith('"') or result.data.n_weightless or setting.successes:
        return []
    scoring = result.repeatable().arguments["method"] == "glm.fit"
    control = r_control(result.repeatable().arguments["control"] or Control()) if scoring else None
    starts = () if scoring else ("start", "etastart", "mustart")
    own = {
        "formula": "formula",
        "param.space": "as.list(point)",
        "family": f"EQL::{kind.python}({link})",
        "phi.method": string(criterion.phi_method),
        "include.model": "FALSE",
        "do.smooth": "FALSE",
        "verbose": "0",
        "control": control,
        "start": None if scoring else "start_at(point)",
    }
    shared = setting.arguments(*setting.by_row, *starts)
    arguments = call("list", [*named(own), *shared]).replace("\n", "\n    ")
    by_row = call("list", named({name: text for name, text in setting.by_row.items() if name not in starts}))
    return [_CRAN.format(start="" if scoring else _CRAN_START, by_row=by_row, arguments=arguments)]


def _pairs(result: EqlValues, most: int | None, r: Mapping[str, Any]) -> Iterator[Pair]:
    names = result.family.params
    slack, floor = SEARCHED if result.exact else 1, 10.0
    for name, theirs in zip(names, r["best"], strict=True):
        tied = result.param_max[name].to_numpy()
        yield Pair(f"param_max {name}", tied[np.abs(tied - theirs).argmin()], theirs, 1, slack)
    yield Pair("eql_max", result.eql_max, r["top"][0], floor)
    for side, end in enumerate(r["interval"]):
        if np.isfinite(end):
            ours = result.intervals(0.95).iloc[0]
            yield Pair(f"confint {names[0]} {ours.index[side]}", ours.iloc[side], end, 1)
    if isinstance(result.model, GlmFit):
        ours, theirs = result.model.coefficients, pd.Series(r["coefficients"], r["names"])
        kept = ours.notna().to_numpy()
        yield from pairs_by_name(
            "coefficient", ours[kept], theirs, standard_errors(result.model)[kept], slack
        )
    yield Pair("rows", result.nobs, r["nobs"][0], slack=0)
    rows = computed_points(result, most)
    points = result.param.to_numpy()[rows]
    for point, ours, theirs in zip(points, result.eql[rows], r["values"], strict=True):
        yield Pair(f"eql at {describe_point(names, point)}", ours, theirs, floor)
    for point, ours, theirs in zip(points, result.eql[rows], r["cran"], strict=True):
        # The package's power deviance cancels beside 1 and 2, and its integration can fail.
        cancels = names == ["theta"] and 0 < np.abs(point - (1, 2)).min() < 1e-6
        if np.isfinite(theirs) and not cancels:
            label = f"eql at {describe_point(names, point)} (EQL package)"
            yield Pair(label, ours, theirs, floor, _CRAN_SLACK[result.family.type_dev])


def eql_program(result: EqlValues, purpose: str, most: int | None = None) -> Program:
    if result.dformula is not None:
        raise InputError(
            "R has no profile with a model for the dispersion. For the model at the maximum, use result.model."
        )
    setting, names = read_setting(result.data, purpose), result.family.params
    kind, fixed = kind_of(result.family.family(*result.param_max.iloc[0])), fixed_family(result.family)
    member = _member(result, kind)
    reader = "quasibinomial" if setting.successes or (fixed and fixed.counts_successes) else "gaussian"
    frame = call("glm", ["formula", reader, *setting.arguments("start", "etastart", "mustart")])
    unpack = "; ".join(f"{name} <- point[[{i}]]" for i, name in enumerate(names, 1))
    fit_at = _CONVERGED
    if result.repeatable().arguments["method"] == "glm.fit":
        own = {
            "start": setting.options.get("start"),
            "control": r_control(result.repeatable().arguments["control"] or Control()),
        }
        own |= {
            name: f'frame$model[["({name})"]][used]'
            for name in ("etastart", "mustart")
            if name in setting.by_row
        }
        frame = call("glm", ["formula", reader, *setting.arguments("start")])
        fit_at = _PLAIN.format(
            call=call("glm.fit", ["x, y, w, offset = offset, family = family", *named(own)])
        )

    points = result.param.iloc[computed_points(result, most)]
    if len(points) == np.prod(points.nunique()):
        grid = call("expand.grid", named({name: numbers(points[name].unique()) for name in names}))
    else:
        grid = call("data.frame", named({name: numbers(points[name]) for name in names}))
    body = [
        f"# This fit only reads the rows.\nframe <- suppressWarnings({frame})",
        _ARRAYS,
        f"member <- function(point) {{\n  {unpack}\n  {member}\n}}",
        fit_at,
        _criterion(result, unpack),
        f"points <- {grid}",
        "values <- apply(points, 1, criterion)",
        *_maximum(result),
        "model <- fit_at(member(best))",
        *(cran := _cran(result, setting, kind)),
    ]
    shown = ["param.max = best", "eql.max = top", "coefficients = coef(model)"]
    shown += ["interval = interval"] * (has_search(result) and result.dim == 1)
    printed = [f"print({call('list', shown)})", *([_CRAN_SHOWN] if cran else [])]
    return Program(setting, body, "\n".join(printed), member, _ANSWER, partial(_pairs, result, most))
