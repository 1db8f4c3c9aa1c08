"""betareg against R's own maximisation of the dbeta likelihood."""

import pytest
from numpy.testing import assert_allclose

from eqlpy import betareg

MAXIMISE = """
d <- na.omit(d[c("share", "region", "age", "count", "exposure")])
X <- model.matrix(~ region + scale(age), d); Z <- model.matrix(~ scale(exposure), d); p <- seq_len(ncol(X))
mean <- if (link == "loglog") function(eta) exp(-exp(-eta)) else make.link(link)$linkinv
loss <- function(theta) {
  mu <- mean(X %*% theta[p] + 0.01 * d$exposure); phi <- make.link(link_phi)$linkinv(Z %*% theta[-p])
  -sum(d$count * dbeta(d$share, mu * phi, (1 - mu) * phi, log = TRUE))
}
theta <- c(rep(0, ncol(X)), make.link(link_phi)$linkfun(10), 0)
control <- list(reltol = 1e-15, maxit = 2000, ndeps = rep(1e-5, length(theta)))
for (i in 1:3) theta <- optim(theta, loss, method = "BFGS", control = control)$par
information <- optimHess(theta, loss, control = list(ndeps = 1e-4 * pmax(abs(theta), 1)))
list(theta = theta, loglik = -loss(theta), se = sqrt(diag(solve(information))))
"""


@pytest.mark.parametrize(
    ("link", "link_phi"),
    [("logit", "log"), ("probit", "sqrt"), ("cloglog", "identity"), ("loglog", "log"), ("cauchit", "log")],
)
def test_maximum_and_observed_information(r, claims, link, link_phi):
    table = claims.dropna(subset="age")
    expected = r(MAXIMISE, d=table, link=link, link_phi=link_phi)
    fit = betareg(
        "share ~ region + scale(age) | scale(exposure)",
        table,
        weights="count",
        offset="0.01 * exposure",
        link=link,
        link_phi=link_phi,
        hessian=True,
    )
    assert_allclose(fit.loglik, expected["loglik"], rtol=1e-11)
    assert_allclose((fit.coefficients - expected["theta"]) / expected["se"], 0, atol=1e-4)
    assert_allclose(fit.summary().coefficients["Std. Error"], expected["se"], rtol=1e-5)
