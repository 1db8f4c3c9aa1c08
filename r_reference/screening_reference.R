# The normal model with a log-linear variance, fitted the plain way: a weighted regression for the mean and a
# scoring step for the variance, in turn. X and Z include the intercept.
joint_normal_deviance <- function(y, X, Z, tolerance = 1e-8, maxit = 500) {
  log_variance <- rep(log(mean(.lm.fit(X, y)$residuals^2)), length(y))
  deviance <- Inf
  for (i in seq_len(maxit)) {
    root <- exp(-log_variance / 2)
    scaled <- .lm.fit(X * root, y * root)$residuals^2
    previous <- deviance
    deviance <- sum(log(2 * pi) + log_variance + scaled)
    if (abs(previous - deviance) < tolerance) break
    log_variance <- log_variance + drop(Z %*% crossprod(Z, scaled - 1)) / length(y)
  }
  deviance
}

# For each row of Y, the largest deviance that one more location effect saves. Effects are columns of `contrasts`.
largest_location_difference <- function(Y, contrasts, location, dispersion) {
  X <- cbind(1, contrasts[, location])
  Z <- cbind(1, contrasts[, dispersion])
  others <- setdiff(seq_len(ncol(contrasts)), location)
  apply(Y, 1, function(y) {
    larger <- vapply(others, function(j) joint_normal_deviance(y, cbind(X, contrasts[, j]), Z), 0)
    joint_normal_deviance(y, X, Z) - min(larger)
  })
}
