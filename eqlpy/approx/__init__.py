"""Edgeworth and saddlepoint approximations, and quasi-densities. Independent of the models."""

from eqlpy.approx.cumulant_functions import (
    Cumulants,
    binomialCumulants,
    cumulants,
    gammaCumulants,
    gaussianCumulants,
    inverseGaussianCumulants,
    poissonCumulants,
    tweedieCumulants,
)
from eqlpy.approx.expansion import edgeworth, edgeworth_cdf
from eqlpy.approx.polynomials import hermite
from eqlpy.approx.quasi import quasi_density, quasi_mean
from eqlpy.approx.result import Approximation, approximation
from eqlpy.approx.saddle import saddlepoint, saddlepoint_cdf

__all__ = [
    "Approximation",
    "Cumulants",
    "approximation",
    "binomialCumulants",
    "cumulants",
    "edgeworth",
    "edgeworth_cdf",
    "gammaCumulants",
    "gaussianCumulants",
    "hermite",
    "inverseGaussianCumulants",
    "poissonCumulants",
    "quasi_density",
    "quasi_mean",
    "saddlepoint",
    "saddlepoint_cdf",
    "tweedieCumulants",
]
