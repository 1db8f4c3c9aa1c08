"""Families and links, as R code and as Python code."""

from __future__ import annotations

import re
from dataclasses import dataclass

from eqlpy.errors import InputError
from eqlpy.families import Family, Link
from eqlpy.families.extended import EdgeVariance
from eqlpy.families.link_families import AsymmetricLink
from eqlpy.families.links import Custom, Loglog, Power, link_power
from eqlpy.families.user_family import UserVariance
from eqlpy.families.variances import (
    ExtBinomialVariance,
    NegativeBinomialVariance,
    PowerVariance,
    Variance,
    WedderburnVariance,
)
from eqlpy.rcode.literals import number

# R functions that a script defines if it uses them, each after those that it needs.
DEFINITIONS = {
    "as_link": """\
as_link <- function(name, linkfun, linkinv, mu.eta) {
  valideta <- function(eta) all(is.finite(linkinv(eta)))
  structure(class = "link-glm",
    list(name = name, linkfun = linkfun, linkinv = linkinv, mu.eta = mu.eta, valideta = valideta))
}""",
    "loglog_link": """\
loglog_link <- function() as_link("loglog",
  function(mu) -log(-log(mu)),
  function(eta) pmin(pmax(exp(-exp(-eta)), .Machine$double.eps), 1 - .Machine$double.eps),
  function(eta) pmax(exp(-eta - exp(-eta)), .Machine$double.eps))""",
    "power_link": """\
power_link <- function(lambda) {
  if (abs(lambda) < 1e-7) return(make.link("log"))
  as_link("power", function(mu) mu^lambda, function(eta) eta^(1 / lambda),
    function(eta) eta^(1 / lambda - 1) / lambda)
}""",
    "asymmetric_link": """\
asymmetric_link <- function(lambda) {
  if (lambda == 0) return(make.link("cloglog"))
  hazard <- function(eta) log1p(lambda * exp(eta)) / lambda
  as_link("asymmetric", function(mu) log(expm1(-lambda * log1p(-mu)) / lambda),
    function(eta) -expm1(-hazard(eta)), function(eta) exp(eta - (1 + lambda) * hazard(eta)))
}""",
    "as_family": """\
as_family <- function(link, variance, deviance, start) {
  chosen <- link
  quasi(link = chosen, variance = list(
    name = "own", varfun = variance,
    validmu = function(mu) isTRUE(all(variance(mu) > 0)),
    dev.resids = function(y, mu, wt) ifelse(wt > 0, wt * deviance(y, mu), 0),
    initialize = bquote({ n <- rep(1, nobs); mustart <- .(start)(y, weights) })))
}""",
    "power_family": """\
power_family <- function(theta, link) {
  # The integral of t^(a - 1) from mu to y.
  area <- function(y, mu, a) if (a == 0) log(y / mu) else mu^a * expm1(a * log(y / mu)) / a
  deviance <- function(y, mu) {
    if (theta == 0) return((y - mu)^2)
    2 * (ifelse(y == 0, 0, y * area(y, mu, 1 - theta)) - area(y, mu, 2 - theta))
  }
  as_family(link, function(mu) mu^theta, deviance, function(y, w) y + 0.1 * (theta == 1 | y == 0))
}""",
    "ext_binomial_family": """\
ext_binomial_family <- function(k, l, link) {
  one_row <- function(y, mu) {
    if ((y == 0 && k >= 2) || (y == 1 && l >= 2)) return(Inf)
    on_logits <- function(u) {
      a <- plogis(u, log.p = TRUE)
      b <- plogis(-u, log.p = TRUE)
      (if (y > 0) y * exp((1 - k) * a + (2 - l) * b) else 0) -
        (if (y < 1) (1 - y) * exp((2 - k) * a + (1 - l) * b) else 0)
    }
    ends <- sort(qlogis(c(mu, y))) # integrate takes an upper limit of -Inf for Inf
    2 * abs(integrate(on_logits, ends[1], ends[2], rel.tol = 1e-11, stop.on.error = FALSE)$value)
  }
  as_family(link, function(mu) mu^k * (1 - mu)^l, function(y, mu) mapply(one_row, y, mu),
    function(y, w) (w * y + 0.5) / (w + 1))
}""",
    "negative_binomial_family": """\
negative_binomial_family <- function(k, link) {
  deviance <- function(y, mu) {
    2 * (ifelse(y == 0, 0, y * log(y / mu)) - (y + k) * log1p((y - mu) / (mu + k)))
  }
  as_family(link, function(mu) mu + mu^2 / k, deviance, function(y, w) y + (y == 0) / 6)
}""",
    "with_trials": """\
with_trials <- function(family) {
  # Lets a family for shares take a factor or cbind(successes, failures).
  family$initialize <- bquote({
    if (is.factor(y)) y <- as.numeric(as.integer(y) > 1)
    copies <- 1
    if (NCOL(y) == 2) {
      copies <- weights
      weights <- rowSums(y)
      y <- ifelse(weights > 0, y[, 1] / weights, 0)
    }
    .(family$initialize)
    weights <- weights * copies
  })
  family
}""",
}


@dataclass(frozen=True)
class Kind:
    """A variance family: the names of its function in Python and in `DEFINITIONS`, and of its parameters."""

    python: str
    r: str
    params: tuple[str, ...]


_KINDS = {
    PowerVariance: Kind("powerVarianceFamily", "power_family", ("theta",)),
    ExtBinomialVariance: Kind("extBinomialVarianceFamily", "ext_binomial_family", ("k", "l")),
    NegativeBinomialVariance: Kind("negativeBinomialVarianceFamily", "negative_binomial_family", ("k",)),
}


def _python_only(what: str) -> InputError:
    return InputError(
        f"The {what} is made of Python functions, which cannot be written out as code. "
        "Only the families and links that come with eqlpy can."
    )


def plain_variance(family: Family) -> Variance:
    return family.variance.inner if isinstance(family.variance, EdgeVariance) else family.variance


def kind_of(member: Family) -> Kind | None:
    """Return the variance family that `member` belongs to, or None for a family with a name of its own."""
    variance = plain_variance(member)
    if isinstance(variance, UserVariance):
        raise _python_only(f"variance family {member.family!r}")
    kind = _KINDS.get(type(variance))
    # Under a profiled link, a family with a name of its own has a parameter too: the link's.
    if kind and (kind.params[0] in member.params or isinstance(variance, ExtBinomialVariance)):
        return kind
    return None


def _values(family: Family) -> str:
    return ", ".join(map(number, vars(plain_variance(family)).values()))


def _tweedie_powers(family: Family) -> tuple[str, str | None] | None:
    """Return the powers of the variance and, if it is one, the link, for a family that is only those."""
    variance, link = plain_variance(family), family.link_function
    if not isinstance(variance, PowerVariance) or family.likelihood or family.quasi:
        return None
    exponent = link_power(link)
    return number(float(variance.theta)), None if exponent is None else number(exponent)


def _link(link: Link, power: str, asymmetric: str) -> str:
    if isinstance(link, Custom):
        raise _python_only(f"link {link.name!r}")
    if isinstance(link, AsymmetricLink):
        return f"{asymmetric}({number(float(link.exponent))})"
    if isinstance(link, Power) and link.name != link.standard:  # not one of `make_link`
        return f"{power}({number(link.exponent)})"
    return f'"{link.standard}"'


def r_link(link: Link) -> str:
    return "loglog_link()" if isinstance(link, Loglog) else _link(link, "power_link", "asymmetric_link")


def python_link(link: Link) -> str:
    return _link(link, "eqlpy.power", "eqlpy.asymmetricLinkFamily().link")


def r_family(family: Family, link: str | None = None) -> str:
    """Return R code for a family of `glm`. `link` is R code for another link than its own."""
    chosen, variance = link or r_link(family.link_function), plain_variance(family)
    if kind := kind_of(family):
        return f"{kind.r}({_values(family)}, {chosen})"
    if isinstance(variance, NegativeBinomialVariance):
        return f"MASS::negative.binomial({number(float(variance.theta))}, link = {chosen})"
    if powers := _tweedie_powers(family):
        if link or powers[1] is None:
            return f"power_family({powers[0]}, {chosen})"
        return f"statmod::tweedie(var.power = {powers[0]}, link.power = {powers[1]})"
    named = re.search(r', variance = "[^"]*"', family.call)
    name = "gnm::wedderburn" if isinstance(variance, WedderburnVariance) else family.family
    return f"{name}(link = {chosen}{named[0] if named else ''})"


def python_family(family: Family) -> str:
    """Return Python code for a family of `glm`."""
    link, variance = python_link(family.link_function), plain_variance(family)
    if kind := kind_of(family):
        return f"eqlpy.{kind.python}({link}).family({_values(family)})"
    if isinstance(variance, NegativeBinomialVariance):
        return f"eqlpy.negative_binomial({number(float(variance.theta))}, {link})"
    if powers := _tweedie_powers(family):
        if powers[1] is None:
            return f"eqlpy.powerVarianceFamily({link}).family({powers[0]})"
        return f"eqlpy.tweedie({powers[0]}, {powers[1]})"
    named = re.search(r'variance = ("[^"]*")', family.call)
    return f"eqlpy.{family.family.replace('.', '_')}({link}{f', {named[1]}' if named else ''})"


def definitions_for(code: str) -> list[str]:
    """Return the `DEFINITIONS` that our own `code` needs."""
    needed: list[str] = []
    for name, text in reversed(DEFINITIONS.items()):
        if re.search(rf"\b{name}\(", "\n".join([code, *needed])):
            needed.insert(0, text)
    return needed
