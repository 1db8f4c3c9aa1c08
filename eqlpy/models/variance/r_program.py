"""The program in base R that repeats a result of `estimate_variance`, from the formulas and with dense matrices."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from eqlpy.arrays import Floats
from eqlpy.core.data import ModelData
from eqlpy.core.fit import standard_errors
from eqlpy.core.interval_table import interval_labels
from eqlpy.errors import InputError
from eqlpy.families import VarianceFamily
from eqlpy.families.parametric import (
    ExponentFamily,
    ExtBinomialFamily,
    NegativeBinomialFamily,
    PowerFamily,
    SharePowerFamily,
    SignedPowerFamily,
)
from eqlpy.models.variance.choice import Choice
from eqlpy.models.variance.equation import NEAR
from eqlpy.models.variance.findings import Findings
from eqlpy.models.variance.kinds import Kind
from eqlpy.rcode.families import kind_of, r_family, r_link
from eqlpy.rcode.literals import call, named, numbers, strings
from eqlpy.rcode.program import Pair, Program, pairs_by_name
from eqlpy.rcode.setting import read_setting
from eqlpy.search.maximum import LEVEL, describe_point

# For each family: log V, which R differentiates, and the family of `glm` at ``chosen``.
_FORMS: dict[type[VarianceFamily], tuple[str, str]] = {
    PowerFamily: ("theta * log(mu)", "power_family(chosen[1], link)"),
    SignedPowerFamily: ("theta * log(mu)", "power_family(chosen[1], link)"),
    SharePowerFamily: ("theta * (log(mu) + log(1 - mu))", "ext_binomial_family(chosen[1], chosen[1], link)"),
    ExtBinomialFamily: ("k * log(mu) + l * log(1 - mu)", "ext_binomial_family(chosen[1], chosen[2], link)"),
    NegativeBinomialFamily: ("log(mu) + log(1 + mu / k)", "negative_binomial_family(chosen[1], link)"),
}
# On a large table eqlpy stops within 0.02 standard errors. This is that many times the default tolerance.
_ROUGH = 0.02 / 1e-6

_ROWS = """\
used <- frame$prior.weights > 0
x <- model.matrix(frame)[used, !is.na(coef(frame)), drop = FALSE]
y <- frame$y[used]
w <- frame$prior.weights[used]
offset <- if (is.null(frame$offset)) 0 * y else frame$offset[used]
determined <- colnames(x)"""

_SEPARATION = """\

# Rows whose mean runs on towards their own response say nothing of the variance, and are left out.
run <- function(...) suppressWarnings(glm.fit(x, y, w, offset = offset, family = {family}(link), ...))
running <- run(control = list(epsilon = 1e-12, maxit = 100))
further <- run(start = coef(running), control = list(epsilon = 1e-12, maxit = 1))
kept <- !(y %in% {edges} & abs(further$linear.predictors - running$linear.predictors) > 0.01)
columns <- qr(x[kept, , drop = FALSE])
needed <- sapply(seq_len(ncol(x)), function(j) qr(x[kept, -j, drop = FALSE])$rank < columns$rank)
determined <- colnames(x)[needed]
x <- x[kept, sort(columns$pivot[seq_len(columns$rank)]), drop = FALSE]
y <- y[kept]; w <- w[kept]; offset <- offset[kept]"""

_MEAN = """\
value_of <- function(form, point, mu) eval(form, c(setNames(as.list(point), parameters), list(mu = mu)))
V <- function(mu, point) exp(suppressWarnings(value_of(log_V, point, mu)))
predictor <- function(beta) drop(x %*% beta) + offset
weights_at <- function(eta, point) w * link$mu.eta(eta)^2 / V(link$linkinv(eta), point)

# The mean by quasi-likelihood: Newton's steps where they climb, else Fisher's, halved until they gain.
climb <- function(point, beta) {
  slope <- function(eta) w * (y - link$linkinv(eta)) * link$mu.eta(eta) / V(link$linkinv(eta), point)
  for (iteration in 1:500) {
    eta <- predictor(beta)
    W <- weights_at(eta, point)
    basis <- backsolve(qr.R(qr(sqrt(W) * x, tol = 0)), diag(ncol(x)))
    q <- x %*% basis
    gradient <- crossprod(q, slope(eta))
    nudge <- 1e-6 * (abs(eta) + 1e-3 * mean(abs(eta)))
    curvature <- crossprod(q, (slope(eta - nudge) - slope(eta + nudge)) / (2 * nudge) * q)
    step <- tryCatch(chol2inv(chol(curvature)) %*% gradient, error = function(e) gradient)
    move <- drop(q %*% step)
    if (sum(gradient^2) <= 1e-18 * mean(slope(eta)^2 / W)) return(beta + drop(basis %*% step))
    gain <- function(rate) sum(move * (slope(eta) + 4 * slope(eta + rate * move / 2) + slope(eta + rate * move)))
    rate <- 1
    while (!isTRUE(gain(rate) > 0) && rate > 1e-9) rate <- rate / 2
    beta <- beta + rate * drop(basis %*% step)
  }
  stop("the fit of the mean did not converge")
}
first <- link$linkfun((pmax(y, 0) + weighted.mean(pmax(y, 0), w)) / 2)
first <- lm.wfit(x, first - offset, weights_at(first, easy), tol = 0)$coefficients
if (!all(is.finite(weights_at(predictor(first), easy))))
  first <- qr.coef(qr(x), rep(link$linkfun(weighted.mean(y, w)), length(y)))
fits <- list(list(point = easy, beta = climb(easy, first)))
# The quasi-likelihood can have several peaks, so each fit follows on from the nearest, in short steps.
fit_at <- function(point) {
  gaps <- sapply(fits, function(fit) max(abs(inward(fit$point) - inward(point))))
  fit <- fits[[which.min(gaps)]]
  from <- inward(fit$point)
  steps <- ceiling(min(gaps) / 0.5)
  for (i in seq_len(steps)) {
    fit$point <- if (i == steps) point else outward(from + (inward(point) - from) * i / steps)
    fit$beta <- climb(fit$point, fit$beta)
    fits[[length(fits) + 1]] <<- fit
  }
  fit$beta
}"""

_SCORE = """\

# The score U at a point, and its variance. NULL if there is only one mean.
score_at <- function(point) {
  held <- mean_at(point)
  eta <- predictor(fit_at(held$point))
  mu <- link$linkinv(eta)
  mu_eta <- link$mu.eta(eta)
  n <- nrow(x); p <- ncol(x)
  W <- weights_at(eta, held$point)
  q <- qr.Q(qr(sqrt(W) * x, tol = 0)) / sqrt(W) # tcrossprod(q) is X (X'WX)^-1 X'
  through_fit <- function(v) q %*% crossprod(q, v)
  h <- W * rowSums(q^2)
  free <- 1 - h >= 1e-9
  h[!free] <- 1
  means <- seq(min(mu[free]), max(mu[free]), length.out = 3)
  if (means[3] - means[1] <= 1e-7 * means[3]) return(NULL)

  # omega = 1 / (2 + CV^2), with a CV from a power of the mean between 1.5 and 2.
  room <- function(mu) if (shares) mu * (1 - mu) else mu
  guide <- cov(log(room(means)), log(V(means, held$point))) / var(log(room(means)))
  guide <- min(max(guide, 1.5), 2)
  cv2 <- sum(w * (y - mu)^2 / room(mu)^guide) / (n - p) * room(mu)^(guide - 2) / w
  omega <- free / (2 + cv2)

  # Squared Pearson residuals, scaled to a mean of phi (1 - h) if the fit had other weights.
  epsilon <- (y - mu) / mu_eta
  precision <- weights_at(eta, point)
  e2 <- free * precision * epsilon^2
  if (held$corrected) {
    error <- rowSums(q %*% crossprod(q, W^2 / precision * q) * q)
    e2 <- e2 * (1 - h) / pmax(1 - 2 * h + precision * error, 1e-9)
  }
  average <- function(v) colSums(omega * as.matrix(v)) / sum(omega * (1 - h))
  phi <- min(sum(e2) / (n - p), average(e2))
  noise <- phi / precision # the variance of epsilon

  # g = d log V / d eta; lambda is g within what a gamma variance has; z = d log V / d theta; s = dz / d eta.
  g <- value_of(D(log_V, "mu"), point, mu)
  lambda <- pmin(pmax(g, if (shares) -2 / (1 - mu) else 0), 2 / mu) * mu_eta
  g <- g * mu_eta
  z <- sapply(parameters, function(name) value_of(D(log_V, name), point, mu))
  s <- sapply(parameters, function(name) value_of(D(D(log_V, name), "mu"), point, mu)) * mu_eta
  z <- sweep(z, 2, average((1 - h) * z))
  psi <- e2 / phi - (1 - h) * (1 + lambda * epsilon)
  psi <- psi - (1 - h) * average(psi)

  # A row pulls its own fitted mean, which is the bias; and through beta it moves the other rows' terms.
  own <- omega * (h * s - W * through_fit(omega * s) / sum(omega))
  # A fit flattens the skewness of the residuals. That is undone where it can be, and allowed for where not.
  relative <- mu_eta / room(mu) * (if (shares) 1 - 2 * mu else 1)
  seen <- pmax(1 - 2 * h, 0)
  cubic <- (psi + (1 - h) * lambda * epsilon) * epsilon * (1 + pmin(h * noise * relative^2, 1))
  assumed <- lambda * epsilon^2 + (g - lambda) * noise * (1 - h)
  bias <- colSums(own * (cubic - seen * assumed) / pmax(seen, 1 / 3))
  allowance <- colSums(own * relative * noise * (1 - h) * pmin(10 * h, 1.5))
  others <- W * through_fit(omega * (g - lambda) * z)
  terms <- omega * z * psi - others * epsilon
  mixed <- sum(sqrt(omega / noise) * psi * epsilon) / n * crossprod(z, sqrt(omega * noise) * others)
  pooled <- sum(omega * psi^2) / sum((1 - h)^2) * crossprod(z, omega * (1 - h)^2 * z) -
    mixed - t(mixed) + mean(epsilon^2 / noise) * crossprod(others, noise * others)
  mutual <- tcrossprod(bias) / max(p - 1, 1) + tcrossprod(allowance)
  information <- crossprod(z, omega * (1 - h) * z)
  list(U = colSums(omega * z * psi) - bias, by_row = crossprod(terms) + mutual, pooled = pooled + mutual,
    normal = 2 * crossprod(omega * (1 - h) * z), information = information,
    signal = information - crossprod(own, noise * s),
    uncancelled = crossprod(omega * z * (1 - h) * lambda * epsilon / 2),
    concentration = colSums(terms^4) / colSums(terms^2)^2)
}

# The score for parameter j, less what it shares with one that is estimated too. NULL if there is none.
along <- function(point, j, other = seq_along(point)[-j]) {
  score <- tryCatch(score_at(point), error = function(e) NULL)
  if (is.null(score) || !all(is.finite(unlist(score)))) return(NULL)
  v <- replace(0 * point, j, 1)
  v[other] <- -score$information[other, j] / diag(score$information)[other]
  found <- lapply(Filter(is.matrix, score), function(m) drop(v %*% m %*% v))
  if (!isTRUE(found$information > 1e-9 * score$information[j, j])) return(NULL)
  U <- sum(v * score$U)
  S <- max(found$by_row, found$pooled)
  c(found, list(S = S, t = U / sqrt(S), scaled = U / sqrt(found$normal), concentration = score$concentration[[j]]))
}
or_na <- function(value) if (is.null(value)) NA_real_ else value"""

_SEARCH = """\

# Walk from a value towards a bound, and return where f first changes its sign; NA if it does not.
crossing <- function(f, from, height, bound) {
  step <- 0.02
  while (from != bound && step > 1e-3) {
    to <- if (bound > from) min(from + step, bound) else max(from - step, bound)
    value <- f(to)
    if (is.na(value)) { step <- step / 4; bound <- to; next }
    if (value * height <= 0) return(uniroot(f, sort(c(from, to)), tol = 1e-10)$root)
    from <- to
    step <- min(2 * step, 0.5)
  }
  NA_real_
}
# Solve for the free parameters. One that has no root ends at its bound.
solved <- function(point, free) {
  if (!length(free)) return(point)
  j <- free[1]
  at <- function(value) point <<- solved(replace(point, j, outward(value)), free[-1])
  f <- function(value) or_na(along(at(value), j, free[-1])$scaled)
  from <- inward(point[j])
  height <- f(from)
  if (is.na(height)) return(point)
  bound <- inward(bounds[1 + (height > 0)])
  value <- crossing(f, from, height, bound)
  at(if (is.na(value)) bound else value)
}
root <- solved(start, seq_along(start))
at_root <- lapply(seq_along(root), function(j) {
  score <- along(root, j)
  if (isTRUE(abs(or_na(score$t)) < 1e-3)) score
})

# How far the data are from a point, as a t statistic. Far from the root a few rows rule both U and S, so
# the score and the gradient statistic count too, with the kurtosis at the root, overstated.
distance <- function(point, j) {
  here <- along(point, j)
  centre <- at_root[[j]]
  if (is.null(here) || is.null(centre)) return(abs(or_na(here$t)))
  signal <- max(centre$signal, 0)
  far <- here$scaled^2
  if (exponents) far <- max(far, here$scaled * (root[j] - point[j]) * signal / sqrt(centre$normal))
  if (!exponents || point[j] < root[j]) far <- far * (signal / centre$information)^2
  kurtosis <- max(centre$S, centre$uncancelled, centre$normal) / centre$normal
  sqrt(max(here$t^2, far / (1.5 * (1 + centre$concentration / 2) * kurtosis)))
}
# The interval takes in the familiar values that are admitted, and runs on to the first that is not.
ends_of <- function(j, level) {
  if (is.null(along(root, j))) return(c(-Inf, Inf))
  seen <- list(root)
  excess <- function(value) {
    nearest <- seen[[which.min(sapply(seen, function(point) abs(inward(point[j]) - value)))]]
    point <- solved(replace(nearest, j, outward(value)), seq_along(root)[-j])
    seen[[length(seen) + 1]] <<- point
    distance(point, j) - qt((1 + level) / 2, nrow(x) - ncol(x))
  }
  probes <- inward(c(root[j], familiar[[j]]))
  if (is.null(at_root[[j]])) probes <- c(probes, inward(start[j]) + c(0, outer(c(-1, 1), c(1:8, 16, 32))))
  probes <- unique(pmin(pmax(probes, inward(bounds[1])), inward(bounds[2])))
  admitted <- probes[which(sapply(probes, excess) < 0)]
  if (!length(admitted))
    return(if (along(root, j)$t > 0) c(inward(bounds[2]), Inf) else c(-Inf, inward(bounds[1])))
  ends <- mapply(function(from, bound) crossing(excess, from, -1, bound), range(admitted), inward(bounds))
  ifelse(is.na(ends), c(-Inf, Inf), ends)
}
ends <- sapply(seq_along(root), ends_of, level = 0.95)
# There is no estimate without a root, nor where the data admit every value.
estimate <- ifelse(sapply(at_root, is.null) | colSums(is.finite(ends)) == 0, NA, root)
found <- data.frame(estimate, lower = outward(ends[1, ]), upper = outward(ends[2, ]), row.names = parameters)"""

_STATISTICS = """\
statistics <- t(matrix(nrow = length(parameters),
  apply(points, 1, function(point) sapply(seq_along(point), function(j) or_na(along(point, j)$t)))))
colnames(statistics) <- paste0("t.", parameters)"""

_NO_DEVIANCE = """\
# These responses have no finite deviance, so Pearson's statistic stands in for it.
family <- as_family(link, function(mu) V(mu, chosen), function(y, mu) (y - mu)^2 / V(mu, chosen),
  function(y, w) y)"""

_START = """\
beta <- replace(coef(frame), TRUE, 0)
beta[colnames(x)] <- fit_at(chosen)"""

_START_SEPARATED = """\
beta <- replace(coef(frame), TRUE, 0)
beta[names(coef(running))] <- coef(running)
gap <- predictor(fit_at(chosen)) - running$linear.predictors[kept]
beta[colnames(x)] <- beta[colnames(x)] + qr.coef(qr(x), gap)"""

_ANSWER = """list(estimate = found$estimate, lower = found$lower, upper = found$upper, statistics = statistics,
  root_errors = sapply(at_root, function(score) sqrt(or_na(score$S)) / or_na(score$information)),
  used = nrow(x), nobs = nobs(fit), names = as.character(determined), coefficients = coef(fit)[determined],
  errors = sqrt(diag(vcov(fit)))[determined], dispersion = summary(fit)$dispersion)"""


def _rounded(point: Floats) -> Floats:
    return np.array([float(f"{x:.3g}") for x in point])


def _points(found: Findings, most: int | None) -> Floats:
    """Return where the statistic is shown: near the root and the ends, and at the familiar variances."""
    equation, root = found.equation, found.root
    if root is None:
        return equation.fits.first_point[None]
    points = [root.point]
    for j, (ends, unknown) in enumerate(zip(found.intervals(LEVEL), found.open_ends(LEVEL), strict=True)):
        points += [root.solved(j, end) for end in ends[~unknown]]
    points += [np.array([each[name] for name in root.names]) for each in equation.familiar]
    near = np.clip([_rounded(point) for point in points], *equation.bounds)
    return np.unique(near[:most], axis=0)


def _statistics(found: Findings, points: Floats) -> Floats:
    """Return U/√S at each point for each parameter; NaN where there is none."""
    statistics, each = np.full(points.shape, np.nan), range(points.shape[1])
    for i, point in enumerate(points if found.root is not None else ()):
        score = found.equation(point)
        for j in each:
            if score and (along := score.along(j, [other for other in each if other != j])):
                statistics[i, j] = along.statistic
    found.equation.release()
    return statistics


def _constants(kind: Kind, found: Findings, log_variance: str) -> list[str]:
    equation, family, root = found.equation, kind.family, found.root
    start = equation.fits.first_point
    familiar = [
        [] if equation.costly else [each[name] for each in equation.familiar] for name in family.params
    ]
    lines = [
        f"\nlog_V <- quote({log_variance})",
        f"parameters <- {strings(family.params)}",
        f"shares <- {str(kind.shares).upper()}",
        f"exponents <- {str(isinstance(family, ExponentFamily)).upper()}",
        f"bounds <- {numbers(equation.bounds)}",
        "inward <- log; outward <- exp # the scale of the search"
        if equation.bounds[0] > 0
        else "inward <- outward <- identity # the scale of the search",
        f"familiar <- {call('list', map(numbers, familiar))}",
        f"easy <- {numbers(start)} # where the first fit is made",
    ]
    if root is None or np.isnan(root.estimates).all():
        return [*lines, "start <- easy"]
    return [*lines, f"start <- {numbers(_rounded(root.point))} # near eqlpy's root"]


def _mean_at(kind: Kind, found: Findings) -> str:
    """Define which fit of the mean serves a point."""
    equation, lines = found.equation, []
    if (anchor := equation.anchor) is not None:
        reach = NEAR * (np.ones(len(anchor)) if isinstance(kind.family, ExponentFamily) else np.abs(anchor))
        lines += [
            "# On a table this large, one fit serves all the points near it.",
            f"anchor <- {numbers(anchor)}",
            f"if (all(abs(point - anchor) <= {numbers(reach)})) return(list(point = anchor, corrected = FALSE))",
        ]
    if np.isfinite([equation.low, equation.high]).any():
        lines += [
            "# Beyond these limits the deviance is infinite or eqlpy found no fit, so the nearest fit is held.",
            f"held <- pmin(pmax(point, {numbers(equation.low)}), {numbers(equation.high)})",
            "list(point = held, corrected = any(held != point))",
        ]
    else:
        lines.append("list(point = point, corrected = FALSE)")
    return "mean_at <- function(point) {\n  " + "\n  ".join(lines) + "\n}"


def _family(kind: Kind, choice: Choice, member: str) -> str:
    """Define the ``family`` of the model to use, in base R."""
    point, family = choice.point, choice.model.family
    if (point >= kind.finite_deviance).any() or (kind.response.negatives and point.any()):
        return _NO_DEVIANCE
    if kind_of(family) is None and "::" not in (by_name := r_family(family)):
        return f"family <- {by_name}"
    return f"family <- {member}"


def _pairs(
    found: Findings, choice: Choice, points: Floats, statistics: Floats, r: Mapping[str, Any]
) -> Iterator[Pair]:
    equation, model, names = found.equation, choice.model, list(found.equation.names)
    for j, (name, ends) in enumerate(zip(names, found.intervals(LEVEL), strict=True)):
        labels = [f"param_max {name}", *(f"confint {name} {end}" for end in interval_labels(LEVEL))]
        values = np.array([found.estimates[j], *ends])
        # A positive parameter is searched on the scale of its logarithm.
        spreads = r["root_errors"][j] * (values / values[0] if equation.bounds[0] > 0 else np.ones(3))
        floors = 1 + equation.costly * _ROUGH * np.nan_to_num(spreads, posinf=0)
        theirs = [r[key][j] for key in ("estimate", "lower", "upper")]
        yield from map(Pair, labels, values, theirs, floors)
    for point, ours, in_r in zip(points, statistics, r["statistics"].reshape(len(names), -1).T, strict=True):
        for j, name in enumerate(names):
            which = f" for {name}" * (len(names) > 1)
            yield Pair(f"statistic{which} at {describe_point(names, point)}", ours[j], in_r[j], 1)
    # A coefficient that separation sends to infinity is wherever an iteration happened to stop.
    whole = equation.fits.rows.n == model.nobs
    kept = (
        model.coefficients.notna() if whole else model.coefficients.index.to_series().isin(r["names"])
    ).array
    errors = standard_errors(model)[kept]
    coefficients = pd.Series(r["coefficients"], r["names"])
    yield from pairs_by_name("coefficient", model.coefficients[kept], coefficients, errors)
    yield from pairs_by_name("std. error", errors, pd.Series(r["errors"], r["names"]), 0 * errors)
    yield Pair("dispersion", model.phi(), r["dispersion"][0])
    yield Pair("rows", model.nobs, r["nobs"][0], slack=0)
    yield Pair("rows in the estimate", equation.fits.rows.n, r["used"][0], slack=0)


def variance_program(
    data: ModelData, kind: Kind, found: Findings, choice: Choice, purpose: str, most: int | None = None
) -> Program:
    """Return the program, which shows the statistic at no more than `most` points."""
    if kind.name == "binary":
        model = choice.model.r_program(purpose)
        note = "# The response is 0 or 1, so its mean fixes its variance, and there is nothing to estimate."
        return replace(model, body=[note, *model.body])
    setting, link = read_setting(data, purpose), r_link(kind.family.link)
    if type(kind.family) not in _FORMS:
        raise InputError(
            f"The variance family {kind.family.name!r} is made of Python functions, which cannot be written out "
            "as code. Only the families and links that come with eqlpy can."
        )
    log_variance, member = _FORMS[type(kind.family)]
    points, whole = _points(found, most), found.equation.fits.rows.n == data.rows.n
    statistics = _statistics(found, points)  # first, since a fit that fails here moves the limits
    reader = "quasibinomial" if setting.successes else "gaussian"
    link = f"make.link({link})" if link.startswith('"') else link
    separation = _SEPARATION.format(
        family="quasibinomial" if kind.shares else "quasipoisson", edges="0:1" if kind.shares else "0"
    )
    family = _family(kind, choice, member)
    if setting.successes and not family.startswith("family <- quasibinomial"):
        family += "\nfamily <- with_trials(family)"
    columns = {name: numbers(values) for name, values in zip(kind.family.params, points.T, strict=True)}
    estimated = np.array_equal(choice.point, found.estimates) and not found.equation.costly
    body = [
        "# This fit only reads the rows.",
        f"frame <- suppressWarnings({call('glm', ['formula', reader, *setting.arguments()])})",
        _ROWS,
        f"link <- {link}",
        *[separation] * (not whole),
        *_constants(kind, found, log_variance),
        _MEAN,
        _mean_at(kind, found),
        _SCORE,
        _SEARCH,
        f"points <- {call('data.frame', named(columns))}",
        _STATISTICS,
        f"\n# The model to use: {choice.reason}.",
        f"chosen <- {'root' if estimated else numbers(choice.point)}",
        family,
        _START if whole else _START_SEPARATED,
        f"fit <- {call('glm', ['formula', 'family = family', 'start = beta', *setting.arguments()])}",
    ]
    shown = "print(cbind(points, statistics))\nprint(found)\nprint(summary(fit))"
    pairs = partial(_pairs, found, choice, points, statistics)
    return Program(setting, body, shown, f"{link} {family}", _ANSWER, pairs)
