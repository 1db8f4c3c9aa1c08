# Everything that the live tests compare of one glm, as a flat list.

glm_reference <- function(fit) {
  s <- summary(fit)
  list(
    names = names(coef(fit)), coefficients = coef(fit), table = s$coefficients,
    columns = colnames(s$coefficients), vcov = vcov(fit), dispersion = s$dispersion,
    deviance = fit$deviance, null_deviance = fit$null.deviance, aic = fit$aic,
    df_residual = fit$df.residual, df_null = fit$df.null, rank = fit$rank, iter = fit$iter,
    converged = fit$converged, log_likelihood = as.numeric(logLik(fit)), df = attr(logLik(fit), "df"),
    fitted = fitted(fit), linear_predictors = fit$linear.predictors, weights = fit$weights,
    residuals = sapply(c("deviance", "pearson", "working", "response"),
                       function(type) residuals(fit, type), simplify = FALSE)
  )
}
