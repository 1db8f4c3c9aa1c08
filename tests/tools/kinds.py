"""Every kind of result, each with the model that it should equal."""

from functools import cache, partial

import numpy as np

import eqlpy
from tests.tools.oracles import TABLE, Model

# R's stopping rule leaves errors near 1e-5, and its weights lag an iteration behind.
_glm = partial(eqlpy.glm, control={"epsilon": 1e-14, "maxit": 100})
_eql, _boxcox = partial(eqlpy.eql, verbose=0), partial(eqlpy.boxcox, plotit=False)
_KINDS = {
    "lm": (Model("normal"), eqlpy.lm),
    "gamma": (Model("gamma"), partial(_glm, family=eqlpy.Gamma("log"))),
    "poisson": (Model("poisson"), partial(_glm, family=eqlpy.poisson)),
    "quasi": (Model("quasi"), partial(_glm, family=eqlpy.quasi("log", "mu^2"))),
    "negbin": (Model("negbin"), partial(eqlpy.glm_nb, control={"epsilon": 1e-12, "maxit": 100})),
    "beta": (Model("beta"), eqlpy.betareg),
    "beta_u": (Model("beta", "u"), lambda formula, data: eqlpy.betareg(f"{formula} | u", data)),
    "normal_u": (Model("normal", "u"), partial(eqlpy.dglm, dformula="~ u")),
    "gamma_u": (Model("gamma", "u"), partial(eqlpy.dglm, dformula="~ u", family=eqlpy.Gamma("log"))),
    "eql": (Model("eql"), _eql),
    "eql_u": (Model("eql", "u"), partial(_eql, dformula="~ u")),
    "eql_bare": (Model("eql"), partial(_eql, include_model=False)),
    "variance": (Model("eql", by_score=True), partial(eqlpy.estimate_variance, kind="amounts")),
    "tweedie": (Model("tweedie"), eqlpy.tweedie_profile),
    "boxcox": (Model("boxcox"), _boxcox),
    "boxcox_u": (Model("boxcox", "u"), partial(_boxcox, dformula="~ u")),
}
KINDS = list(_KINDS)
LIKE_SHARES = "ignore:Every value of y lies between 0 and 1"  # one response serves amounts and shares
NON_RESULTS = {"str": "fit", "DataFrame": TABLE, "NoneType": None}

ALL = set(KINDS)
MODELS = ALL - {"eql_bare"}  # those that are a model or have one
BETAS, DGLMS = {"beta", "beta_u"}, {"normal_u", "gamma_u", "eql_u", "boxcox_u"}
GLMS = MODELS - BETAS - DGLMS
QUASI = {"quasi", "eql", "variance"}  # those without a likelihood
PROFILES = {"variance", "eql", "eql_u", "eql_bare", "tweedie", "boxcox", "boxcox_u"}
PARAMETER = {"eql": "theta", "tweedie": "p", "boxcox": "lambda"}


def model_of(kind, terms="xz"):
    return _KINDS[kind][0].but(terms=terms)


def fit_to(table, kind, terms="xz"):
    return _KINDS[kind][1](f"{model_of(kind).response} ~ {' + '.join(terms)}", data=table)


@cache
def result_of(kind, terms="xz"):
    return fit_to(TABLE, kind, terms)


def close(found, expected, tolerance=1e-5):
    """Compare on the scale of the expected numbers.

    A search finds a maximum to about 1e-7, and what is computed there can lose one or two more digits.
    """
    found, expected = np.asarray(found, float), np.asarray(expected, float)
    assert found.shape == expected.shape
    sizes = np.abs(expected[np.isfinite(expected)])
    np.testing.assert_allclose(found, expected, tolerance, tolerance * np.median(sizes) if sizes.size else 0)


def close_logs(found, expected):
    """Compare log-likelihoods and criteria, which are level at a maximum and so err less than the estimates."""
    np.testing.assert_allclose(np.asarray(found, float), expected, rtol=0, atol=1e-6)


def close_shapes(found, expected):
    """Compare powers, which have no natural zero and so an absolute error."""
    np.testing.assert_allclose(found, expected, rtol=0, atol=1e-5)
