# The extended quasi-likelihood by brute force, with nothing but stats::glm and integrate.
# It is the oracle of the live tests and the peer of the benchmark.

# A glm family for any variance function. Without `deviance`, each row's is integrated.
reference_family <- function(variance, link, start, deviance = NULL, rel.tol = .Machine$double.eps^0.25) {
  if (is.null(deviance)) {
    one_row <- function(y, mu) {
      2 * integrate(function(t) (y - t) / variance(t), mu, y, rel.tol = rel.tol)$value
    }
    deviance <- function(y, mu) mapply(one_row, y, mu)
  }
  chosen <- link
  quasi(link = chosen, variance = list(
    name = "reference",
    varfun = variance,
    validmu = function(mu) isTRUE(all(variance(mu) > 0)),
    dev.resids = function(y, mu, wt) wt * deviance(y, mu),
    initialize = bquote({
      n <- rep(1, nobs)
      mustart <- .(start)(y, weights)
    })
  ))
}

# V = mu^theta. The deviance is 2 (y I(-theta) - I(1 - theta)), where I(a) integrates t^a from mu to y.
power_member <- function(theta, link = "log") {
  power_integral <- function(y, mu, a) if (a == -1) log(y / mu) else (y^(a + 1) - mu^(a + 1)) / (a + 1)
  reference_family(
    function(mu) mu^theta, link,
    start = function(y, w) y + 0.1 * (theta == 1),
    deviance = function(y, mu) 2 * (y * power_integral(y, mu, -theta) - power_integral(y, mu, 1 - theta))
  )
}

# V = mu^k (1 - mu)^l.
ext_binomial_member <- function(k, l, link = "logit", ...) {
  reference_family(function(mu) mu^k * (1 - mu)^l, link, function(y, w) (w * y + 0.5) / (w + 1), ...)
}

# Q+ of one fit. Rows of weight zero are left out.
eql_of_fit <- function(fit, phi_method = "pearson") {
  used <- fit$prior.weights > 0
  variance <- fit$family$variance
  # As in summary(fit), the weights are those of the last step, which shows if the fit stopped early.
  pearson <- sum((fit$weights * fit$residuals^2)[used])
  phi <- (if (phi_method == "pearson") pearson else fit$deviance) / fit$df.residual
  -sum(log(2 * pi * phi * variance(fit$y[used]))) / 2 - fit$deviance / (2 * phi)
}

# Scoring converges only linearly, and the deviance stops changing before the coefficients do. This
# repeats single steps until the coefficients stand still.
converged_glm <- function(arguments) {
  fit <- do.call(glm, c(arguments, list(control = list(maxit = 100))))
  x <- model.matrix(fit)
  offset <- fit$offset
  for (step in 1:300) {
    before <- replace(coef(fit), is.na(coef(fit)), 0)
    fit <- glm.fit(x, fit$y, fit$prior.weights, start = before, offset = offset,
                   family = fit$family, control = list(maxit = 1))
    if (max(abs(coef(fit) - before) / (abs(before) + 1e-3), na.rm = TRUE) < 1e-10) break
  }
  fit
}

# Q+ at each row of the data frame `points`; NA where the fit fails. `member` takes a point's values.
eql_reference <- function(formula, data, member, points, phi_method = "pearson", converge = FALSE, ...) {
  arguments <- list(formula = as.formula(formula), data = data, ...)
  vapply(seq_len(nrow(points)), function(i) {
    arguments$family <- do.call(member, as.list(points[i, , drop = FALSE]))
    fit <- try(if (converge) converged_glm(arguments) else do.call(glm, arguments), silent = TRUE)
    if (inherits(fit, "try-error")) NA_real_ else eql_of_fit(fit, phi_method)
  }, numeric(1))
}
