"""Links, variance functions, R's families and the variance families."""

from eqlpy.families.family import Family
from eqlpy.families.link_families import LinkFamily, asymmetricLinkFamily, powerLinkFamily
from eqlpy.families.links import Link, custom_link, make_link, power
from eqlpy.families.parametric import (
    VarianceFamily,
    extBinomialVarianceFamily,
    negativeBinomialVarianceFamily,
    powerVarianceFamily,
)
from eqlpy.families.standard import (
    Gamma,
    as_family,
    binomial,
    gaussian,
    inverse_gaussian,
    negative_binomial,
    poisson,
    quasi,
    quasibinomial,
    quasipoisson,
    tweedie,
    wedderburn,
)
from eqlpy.families.user_family import varianceFamily

__all__ = [
    "Family",
    "Gamma",
    "Link",
    "LinkFamily",
    "VarianceFamily",
    "as_family",
    "asymmetricLinkFamily",
    "binomial",
    "custom_link",
    "extBinomialVarianceFamily",
    "gaussian",
    "inverse_gaussian",
    "make_link",
    "negativeBinomialVarianceFamily",
    "negative_binomial",
    "poisson",
    "power",
    "powerLinkFamily",
    "powerVarianceFamily",
    "quasi",
    "quasibinomial",
    "quasipoisson",
    "tweedie",
    "varianceFamily",
    "wedderburn",
]
