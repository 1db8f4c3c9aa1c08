# The Edgeworth and saddlepoint densities of a mean, vectorised, from Thaler (2009), eqs. 4.12 and 4.20.

edgeworth_reference <- function(x, n, rho3, rho4, mu, sigma2) {
  spread <- sqrt(sigma2 / n)
  z <- (x - mu) / spread
  q <- z * z
  h3 <- z * (q - 3)
  h4 <- (q - 6) * q + 3
  h6 <- ((q - 15) * q + 45) * q - 15
  dnorm(z) / spread * (1 + rho3 / (6 * sqrt(n)) * h3 + rho4 / (24 * n) * h4 + rho3^2 / (72 * n) * h6)
}

gamma_saddlepoint_reference <- function(x, n, shape, scale) {
  s <- 1 / scale - shape / x
  rest <- 1 - scale * s
  kappa2 <- shape * (scale / rest)^2
  sqrt(n / (2 * pi * kappa2)) * exp(n * (-shape * log(rest) - s * x)) * (1 - 1 / (12 * n * shape))
}
