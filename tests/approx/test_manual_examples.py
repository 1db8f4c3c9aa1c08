"""A counterpart of each example in the manual of EQL (Thaler 2009, appendix B.2)."""

import itertools

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import eqlpy as ep

pytestmark = pytest.mark.usefixtures("close_figures")


def saddlef(x, mu, sigma2):
    return (x - mu) / sigma2


def cgf(x, mu, sigma2):
    return mu * x + sigma2 * x**2 / 2


def zeros(x, **_):
    return np.zeros_like(x)


def variance(x, mu, sigma2):
    return np.full_like(x, sigma2)


def derivative(n, x, mu, sigma2):
    return [cgf(x, mu, sigma2), mu + sigma2 * x, variance(x, mu, sigma2), zeros(x)][min(n, 3)]


def test_cumulants_with_unequal_argument_lists():
    cc = ep.cumulants(saddlef, cgf, lambda x, sigma2: sigma2, lambda x: 0, lambda x: 0, mu=0, sigma2=1)
    with pytest.warns(ep.EqlWarning, match="kappa2f fails.*rho3f fails.*rho4f fails"):
        assert ep.check(cc) is False


@pytest.mark.parametrize(
    "make",
    [
        lambda: ep.cumulants(saddlef, cgf, variance, zeros, zeros, mu=0, sigma2=1),
        lambda: ep.cumulants(saddlef, cgf_deriv=derivative, mu=0, sigma2=1),
        lambda: ep.gaussianCumulants(0, 1),
    ],
    ids=["explicit", "implicit", "predefined"],
)
def test_cumulants(make):
    cc = make()
    values = [function([1, 2]).tolist() for function in (cc.K, cc.kappa2, cc.mu_inv, cc.rho3, cc.rho4)]
    assert values == [[0.5, 2], [1, 1], [1, 2], [0, 0], [0, 0]]
    assert ep.check(cc) is True
    assert (cc.extra_params, cc.missing) == ({"mu": 0, "sigma2": 1}, False)


def test_edgeworth():
    n, df = 10, 2
    x = np.linspace(df - 3 * np.sqrt(2 * df / n), df + 3 * np.sqrt(2 * df / n), 1000)
    ax = ep.plot(ep.edgeworth(x, n, np.sqrt(8 / df), 12 / df, df, 2 * df, type="mean"), lwd=2)
    assert_allclose(ax.lines[0].get_ydata(), n * stats.chi2.pdf(n * x, n * df), atol=0.011)  # its own error
    assert ax.lines[0].get_linewidth() == 2


def test_saddlepoint():
    x = np.linspace(0, 3, 1000)
    ax = ep.plot(ep.saddlepoint(x, 10, ep.gammaCumulants(1, 1)), lwd=2)
    assert_allclose(ax.lines[0].get_ydata(), 10 * stats.gamma.pdf(10 * x, 10), rtol=4e-5)


def test_hermite():
    assert 2**1.5 * ep.hermite(np.sqrt(2) * 5, 3) == pytest.approx(940, rel=1e-14)
    assert ep.hermite(5, 3, False) == 940
    assert ep.hermite([2, 3, 4], [1, 2, 3]).tolist() == [2, 8, 52]
    assert ep.hermite([2, 3, 4], 2).tolist() == [3, 8, 15]
    assert ep.hermite(2, [1, 2, 3]).tolist() == [2, 3, 2]
    with pytest.raises(ep.InputError, match="same length"):
        ep.hermite([1, 2, 3], [1, 2, 3, 4])


def test_eql_with_the_power_family(yarn):
    data = pd.DataFrame(itertools.product([-1, 0, 1], repeat=3), columns=["x1", "x2", "x3"])
    data["cycles"] = yarn["cycles"]
    space, family = {"theta": np.linspace(1, 4, 20)}, ep.powerVarianceFamily("log")
    e = ep.eql("cycles~x1+x2+x3", param_space=space, family=family, smooth_grid=500, data=data)
    assert e.param_max["theta"].item() == pytest.approx(2.493629, abs=5e-4)
    assert e.eql_max == pytest.approx(-160.557852, abs=1e-5)
    assert len(ep.plot(e).lines[0].get_xdata()) == len(e) == 19 * 499 + 1


def test_eql_with_the_extended_binomial_family(leafblotch):
    data = leafblotch.assign(resp=leafblotch["resp"].replace(0, np.nan))
    space = [np.linspace(1, 2.2, 32), np.linspace(1, 3, 32)]
    e = ep.eql("resp~site*variety", param_space=space, family=ep.extBinomialVarianceFamily(), data=data)
    assert (len(e), e.nobs, e.dim) == (1024, 86, 2)
    member = ep.extBinomialVarianceFamily().family(*e.param_max.iloc[0])
    fit = ep.glm("resp~site*variety", member, data, control={"epsilon": 1e-13, "maxit": 200})
    phi = fit.summary().dispersion
    by_hand = -0.5 * np.log(2 * np.pi * phi * member.variance(fit.y)).sum() - fit.deviance / (2 * phi)
    assert e.eql_max == pytest.approx(by_hand, abs=1e-4)
    ax = ep.plot(e)
    assert (ax.get_xlabel(), ax.get_ylabel()) == ("k", "l")


def test_variance_family():
    family = ep.varianceFamily(
        varf=lambda y, k, l: y**k * (1 - y) ** l,
        link="log",
        initf=lambda y, weights, k, l: (weights * y + 0.5) / (weights + 1),
        validmuf=lambda mu, k, l: np.all(mu > 0) and np.all(mu < 1),
        name="Extended-Binomial-Family",
    )
    assert "Family: Extended-Binomial-Family" in repr(family.family(1, 1))
    y, mu = np.random.default_rng(0).uniform(size=(2, 10))
    assert_allclose(family.family(1, 1).dev_resids(y, mu, 1), ep.binomial().dev_resids(y, mu, 1), rtol=1e-8)
