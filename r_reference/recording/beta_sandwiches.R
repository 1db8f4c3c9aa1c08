# Records cran_beta_sandwiches.json. It needs CRAN's betareg, sandwich and lmtest:
#   Rscript beta_sandwiches.R > ../cran_beta_sandwiches.json
library(betareg)
numbers <- function(x) paste0("[", paste(sprintf("%.12g", x), collapse = ", "), "]")
fields <- function(x) paste0("{", paste0('"', names(x), '": ', sapply(x, numbers), collapse = ", "), "}")

set.seed(1)
d <- data.frame(x = round(rnorm(80), 2), u = round(runif(80), 2), w = rep(1:4, 20), firm = rep(1:16, each = 5))
mu <- plogis(0.3 + 0.8 * d$x + rnorm(16, sd = 0.4)[d$firm])
d$y <- round(rbeta(80, mu * exp(2 + d$u), (1 - mu) * exp(2 + d$u)), 4)

fits <- list(
  plain = betareg(y ~ x, d),
  weighted = betareg(y ~ x + offset(u) | u, d, weights = w, link = "probit"),
  reduced = betareg(y ~ x | u, d, type = "BR"),
  corrected = betareg(y ~ x | u, d, type = "BC")
)
found <- sapply(fits, function(m) fields(list(
  sandwich = sandwich::sandwich(m),
  clustered = sandwich::vcovCL(m, d$firm),
  crossed = sandwich::vcovCL(m, d[c("firm", "w")], "HC1"),
  tests = lmtest::coeftest(m)
)))
cat(sprintf(
  '{\n "betareg": "%s",\n "data": %s,\n "fits": {\n  %s\n }\n}\n',
  packageVersion("betareg"), fields(d), paste0('"', names(found), '": ', found, collapse = ",\n  ")
))
