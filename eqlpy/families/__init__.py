"""Links, variance functions, R's families and the variance families."""

from eqlpy.families.family import Family
from eqlpy.families.links import Link, custom_link, make_link, power
from eqlpy.families.parametric import (
    VarianceFamily,
    extBinomialVarianceFamily,
    powerVarianceFamily,
    varianceFamily,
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

__all__ = [
    "Family",
    "Gamma",
    "Link",
    "VarianceFamily",
    "as_family",
    "binomial",
    "custom_link",
    "extBinomialVarianceFamily",
    "gaussian",
    "inverse_gaussian",
    "make_link",
    "negative_binomial",
    "poisson",
    "power",
    "powerVarianceFamily",
    "quasi",
    "quasibinomial",
    "quasipoisson",
    "tweedie",
    "varianceFamily",
    "wedderburn",
]
