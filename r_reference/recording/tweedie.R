# Records cran_tweedie.json. It needs CRAN's tweedie package:  Rscript tweedie.R > ../cran_tweedie.json
library(tweedie)
numbers <- function(x) paste0("[", paste(sprintf("%.15g", x), collapse = ", "), "]")
fields <- function(x) paste0("{", paste0('"', names(x), '": ', sapply(x, numbers), collapse = ", "), "}")
rows <- function(x) paste0("[\n  ", paste(sapply(x, fields), collapse = ",\n  "), "\n ]")

# The power 1 is left out: there ptweedie does not divide q by phi.
q <- c(0.2, 1, 2.5, 6)
p <- c(0.05, 0.5, 0.95)
laws <- lapply(c(1.2, 1.5, 1.8, 2, 2.5, 3, 4), function(power) list(
  power = power, q = q, p = p, ptweedie = ptweedie(q, mu = 2, phi = 0.7, power = power),
  qtweedie = qtweedie(p, mu = 2, phi = 0.7, power = power)
))

# AICtweedie reads the power from the p beside a family's variance function.
family <- function(p) {
  made <- quasi(link = "log", variance = "mu")
  made$variance <- function(mu) mu^p
  made$dev.resids <- function(y, mu, wt) wt * tweedie.dev(y, mu, p)
  made
}
set.seed(1)
x <- round(rnorm(15), 2)
fits <- Map(function(power, w) {
  y <- round(rtweedie(15, mu = exp(1 + x / 2), phi = 0.5 + (power < 2), power = power), 2)
  fit <- glm(y ~ x, family(power), weights = w, control = list(epsilon = 1e-14, maxit = 100))
  list(power = power, x = x, y = y, w = w, AIC = AICtweedie(fit), given = AICtweedie(fit, 0.8, k = 3))
}, c(1.3, 1.6, 2, 2.5), list(rep(1, 15), rep(1:3, 5), rep(1:3, 5), rep(1, 15)))

cat(sprintf('{\n "tweedie": "%s",\n "laws": %s,\n "fits": %s\n}\n', packageVersion("tweedie"), rows(laws), rows(fits)))
