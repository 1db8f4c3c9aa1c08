# The right values of row 6 in Auer's (2010) Table C.3, by brute force: the least deviance over a grid of the
# dispersion effects, whose sizes add up to at most 12. published.toml has the output of
#   Rscript last_row.R 20000 0; Rscript last_row.R 10000 1; Rscript last_row.R 4000 2
set.seed(2010)
n_samples <- as.integer(commandArgs(TRUE)[1])
active <- c("A", "B")[seq_len(as.integer(commandArgs(TRUE)[2]))]
signs <- c(-1, 1)
columns <- model.matrix(~ A * B * C * D, expand.grid(A = signs, B = signs, C = signs, D = signs))

# With K orthogonal to the mean model, the weighted sum of squares is r' (K' V K)^-1 r for r = K' y.
K <- qr.Q(qr(columns[, c("(Intercept)", "A", "B", "C", "D", "A:B", "A:C")]), complete = TRUE)[, 8:16]
r <- crossprod(K, matrix(rnorm(16 * n_samples), 16) * exp(rowSums(columns[, active, drop = FALSE]) / 2))
pairs <- which(upper.tri(diag(9), TRUE), TRUE)
products <- r[pairs[, 1], ] * r[pairs[, 2], ] * ifelse(pairs[, 1] == pairs[, 2], 1, 2)

least_deviance <- function(effects, step) {
  if (!length(effects)) return(16 * log(colSums(r^2)))
  grid <- as.matrix(expand.grid(rep(list(seq(-12, 12, step)), length(effects))))
  variances <- exp(grid[rowSums(abs(grid)) <= 12, , drop = FALSE] %*% t(columns[, effects, drop = FALSE]))
  forms <- t(apply(variances, 1, function(v) chol2inv(chol(crossprod(K, K * v)))[pairs]))
  best <- rep(Inf, n_samples)
  for (block in split(seq_len(nrow(forms)), seq_len(nrow(forms)) %/% 500)) {
    squares <- crossprod(products, t(forms[block, , drop = FALSE]))
    best <- pmin(best, squares[cbind(seq_len(n_samples), max.col(-squares, "first"))])
  }
  16 * log(best)
}

step <- c(0.05, 0.15, 0.4)[length(active) + 1]
after <- sapply(setdiff(colnames(columns)[-1], active), function(k) least_deviance(c(active, k), step))
print(quantile(least_deviance(active, 0.1) - apply(after, 1, min), c(0.8, 0.9, 0.95)))
