# The other criteria of eql, its adjustment for counts and its link families, from stats::glm alone.

# A criterion of one fit. `log_variance(y, trials)` stands in for log V(y) where that is adjusted.
criterion_of_fit <- function(fit, x, criterion = "eql", phi_method = "pearson", dispersion = NULL,
                             log_variance = NULL) {
  used <- fit$prior.weights > 0
  y <- fit$y[used]
  w <- fit$prior.weights[used]
  mu <- fit$fitted.values[used]
  variance <- fit$family$variance
  pearson <- sum(w * (y - mu)^2 / variance(mu))
  phi <- (if (phi_method == "pearson") pearson else fit$deviance) / fit$df.residual
  if (!is.null(dispersion)) phi <- dispersion
  if (criterion == "pseudo") return(-sum(log(2 * pi * phi * variance(mu))) / 2 - pearson / (2 * phi))
  logs <- if (is.null(log_variance)) log(variance(y)) else log_variance(y, w)
  value <- -sum(log(2 * pi * phi) + logs) / 2 - fit$deviance / (2 * phi)
  if (criterion == "eql") return(value)
  x <- x[used, !is.na(fit$coefficients), drop = FALSE]
  working <- w * fit$family$mu.eta(fit$linear.predictors[used])^2 / variance(mu)
  value - determinant(crossprod(x, working * x) / (2 * pi * phi))$modulus[[1]] / 2
}

# The criterion at each row of `points`. `member` and `adjusted` take a point's values.
criterion_reference <- function(formula, data, member, points, adjusted = NULL, weights = NULL, ...) {
  formula <- as.formula(formula)
  vapply(seq_len(nrow(points)), function(i) {
    point <- as.list(points[i, , drop = FALSE])
    fit <- converged_glm(list(formula, do.call(member, point), data, weights = weights))
    log_variance <- if (!is.null(adjusted)) do.call(adjusted, point)
    criterion_of_fit(fit, model.matrix(formula, data), log_variance = log_variance, ...)
  }, numeric(1))
}

# V = mu^theta for a response with zeros. From theta = 2 on, their deviance is infinite, and so is left out:
# the coefficients do not depend on it.
power_member_with_zeros <- function(theta) {
  whole <- power_member(theta)$dev.resids
  at_zero <- function(mu) if (theta < 2) 2 * mu^(2 - theta) / (2 - theta) else 0
  reference_family(
    function(mu) mu^theta, "log",
    start = function(y, w) (y + mean(y)) / 2,
    deviance = function(y, mu) ifelse(y == 0, at_zero(mu), whole(y, mu, 1))
  )
}

as_link <- function(linkfun, linkinv, mu.eta) {
  structure(class = "link-glm", list(
    linkfun = linkfun, linkinv = linkinv, mu.eta = mu.eta, name = "reference",
    valideta = function(eta) all(is.finite(linkinv(eta)))
  ))
}

# eta = mu^lambda, for a negative lambda too.
any_power_link <- function(lambda) {
  if (lambda == 0) return(make.link("log"))
  as_link(function(mu) mu^lambda, function(eta) eta^(1 / lambda), function(eta) eta^(1 / lambda - 1) / lambda)
}

# eta = log(((1 - mu)^-lambda - 1) / lambda).
asymmetric_link <- function(lambda) {
  if (lambda == 0) return(make.link("cloglog"))
  as_link(
    function(mu) log(((1 - mu)^-lambda - 1) / lambda),
    function(eta) 1 - (1 + lambda * exp(eta))^(-1 / lambda),
    function(eta) exp(eta) * (1 + lambda * exp(eta))^(-1 / lambda - 1)
  )
}
