# The right values of Pan and Taam's rates in Auer's (2010) Table 4.11, at eqlpy's default levels. The joint model
# is fitted by Lee and Nelder's two interleaved GLMs. published.toml has the output of
#   Rscript pan_taam.R 1000
set.seed(2002)
n_samples <- as.integer(commandArgs(TRUE)[1])
signs <- c(-1, 1)
columns <- model.matrix(~ A * B * C * D, expand.grid(A = signs, B = signs, C = signs, D = signs))[, -1]
columns <- columns[, c("A", "B", "C", "D", "A:B", "A:C", "A:D", "B:C", "B:D", "C:D", colnames(columns)[11:15])]
design <- function(effects) cbind(1, columns[, effects, drop = FALSE])
all_pairs <- combn(10, 2)
hiding <- lapply(1:4, function(k) all_pairs[, apply(all_pairs, 2, function(p) {
  all(columns[, p[1]] * columns[, p[2]] == columns[, k])
})])

significant <- function(y, location, dispersion) {
  x <- design(location)
  z <- design(dispersion)
  gamma <- c(log(mean(.lm.fit(x, y)$residuals^2)), rep(0, length(dispersion)))
  for (cycle in 1:40) {
    root <- exp(-drop(z %*% gamma) / 2)
    weighted <- x * root
    inverse <- chol2inv(chol(crossprod(weighted)))
    alpha <- inverse %*% crossprod(weighted, y * root)
    e <- drop(y * root - weighted %*% alpha)
    free <- 1 - rowSums(weighted %*% inverse * weighted)
    covariance <- chol2inv(chol(crossprod(z, z * free) + diag(1e-9, ncol(z))))
    step <- drop(covariance %*% crossprod(z, e^2 - free))
    if (max(abs(step)) < 1e-2 || sum(abs(gamma[-1])) > 12) break
    gamma <- gamma + step * min(0.8, 1 / max(abs(step)))
  }
  list(
    location = location[abs(alpha / sqrt(diag(inverse)))[-1] > qt(0.975, 16 - ncol(x))],
    dispersion = dispersion[abs(gamma / sqrt(2 * diag(covariance)))[-1] > qt(0.975, 16 - ncol(z))]
  )
}

bergman_hynen <- function(y, location, k) {
  halves <- lapply(signs, function(s) .lm.fit(design(location)[columns[, k] == s, , drop = FALSE], y[columns[, k] == s]))
  sums <- sapply(halves, function(fit) sum(fit$residuals^2))
  df <- 8 - halves[[1]]$rank
  df > 0 && max(sums) / min(sums) > qf(0.925, df, df)
}

screen <- function(y) {
  sizes <- abs(drop(crossprod(columns, y))) / 16
  pse <- 1.5 * median(sizes[sizes <= 2.5 * 1.5 * median(sizes)])
  location <- which(sizes[1:10] / pse > qt(0.925, 5))
  model <- list(location = location, dispersion = Filter(function(k) bergman_hynen(y, location, k), 1:4))
  for (step in 3:4) model <- significant(y, model$location, model$dispersion)
  hidden <- Filter(function(k) {
    pair <- hiding[[k]][, which.max(colSums(matrix(sizes[hiding[[k]]], 2)))]
    k %in% significant(y, union(model$location, pair), c(model$dispersion, k))$dispersion
  }, setdiff(1:4, model$dispersion))
  c(1:10 %in% model$location, 1:4 %in% c(model$dispersion, hidden))
}

for (ab in c(0.5, -0.5)) for (b in c(1, -1)) {
  mu <- columns[, c("A", "B", "C", "A:B")] %*% c(0.5, 1, 2, ab)
  sd <- exp(columns[, c("A", "B")] %*% c(0.5, b) / 2)
  cat(sprintf("%.1f", 100 * rowMeans(replicate(n_samples, screen(rnorm(16, mu, sd))))), "\n")
}
