"""Zeros, criteria, link families, and tests of named values."""

import pickle

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure
from numpy.testing import assert_allclose
from scipy import stats

import eqlpy as E
from eqlpy import datasets, eql
from eqlpy.families.extended import EdgeVariance
from eqlpy.families.variances import ExtBinomialVariance

YARN, LEAVES, PATENTS = "cycles ~ x1 + x2 + x3", "resp ~ site + variety", "Patents ~ lgRD + RDS"
SHARES = E.extBinomialVarianceFamily()


def same(a, b):
    assert_allclose(a.param_max, b.param_max, atol=1e-6)
    assert_allclose(a.eql_max, b.eql_max, atol=1e-8)
    assert a.nobs == b.nobs


@pytest.mark.parametrize(
    ("name", "formula", "family", "message"),
    [
        ("patent", PATENTS, E.powerVarianceFamily, r"13 rows \(14, 16.*zeros='adjust'.*pseudo.*drop"),
        ("patent", "I(Patents / 7) ~ RDS", E.powerVarianceFamily, "out: tweedie_profile.*pseudo.*drop"),
        ("leafblotch", LEAVES, SHARES, "zeros in rows 1, 2, 10, 26.*pseudo.*shift.*drop"),
        ("leafblotch", "I(1 - resp) ~ site", SHARES, "ones in rows 1, 2, 10, 26"),
    ],
)
def test_refusal_names_the_rows_and_the_ways_that_suit(name, formula, family, message):
    with pytest.raises(E.InputError, match=message):
        eql(formula, family=family, data=datasets.load(name))


@pytest.mark.parametrize("subset", [None, "site < 9", np.arange(90) % 7 > 0])
def test_drop_is_a_subset(leafblotch, subset):
    leafblotch.loc[0, "site"] = np.nan
    before = leafblotch.copy()
    with pytest.warns(E.EqlWarning, match="4 rows with exact zeros left out"):
        e = eql(LEAVES, family=SHARES, data=leafblotch, subset=subset, zeros="drop")
    same(
        e,
        eql(
            LEAVES,
            family=SHARES,
            data=leafblotch.assign(resp=before.resp.where(before.resp > 0)),
            subset=subset,
        ),
    )
    assert "4 rows with exact zeros left out" in repr(e.summary())
    pd.testing.assert_frame_equal(leafblotch, before)


def test_recoding(leafblotch):
    d = leafblotch.assign(resp=leafblotch.resp.replace(0.95, 1))
    for policy, y in [(0.002, d.resp.replace({0: 0.002, 1: 0.998})), ("shift", (89 * d.resp + 0.5) / 90)]:
        e = eql(LEAVES, [[1.5], [2]], SHARES, data=d, zeros=policy)
        same(e, eql(LEAVES, [[1.5], [2]], SHARES, data=d.assign(resp=y)))
        assert "recoded" in repr(e)


def test_adjust_warns_of_a_response_that_is_not_counts():
    with pytest.warns(E.EqlWarning, match="meant for counts"):
        eql("I(Patents / 7) ~ lgRD", data=datasets.load("patent"), zeros="adjust")


def test_adjusted_eql_is_close_to_the_negative_binomial_likelihood():
    d = datasets.load("patent")
    e = eql(PATENTS, family=E.negativeBinomialVarianceFamily, data=d, zeros="adjust", dispersion=1)
    exact = stats.nbinom.logpmf(d.Patents, k := e.param_max.k[0], k / (k + E.fitted(e))).sum()
    assert_allclose(e.eql_max, exact, atol=70 * 0.024)  # Stirling's error is largest at a zero: 0.023
    assert_allclose(k, E.glm_nb(PATENTS, d).theta, rtol=0.01)
    assert e.summary().dispersion == 1


def test_whole_leaf_blotch_table_by_pseudo_likelihood(leafblotch):
    e = eql(LEAVES, family=SHARES, data=leafblotch, criterion="pseudo")
    mu, phi, (k, l) = E.fitted(e), e.summary().dispersion, e.param_max.iloc[0]
    normal = stats.norm.logpdf(leafblotch.resp, mu, np.sqrt(phi * mu**k * (1 - mu) ** l)).sum()
    assert e.nobs == 90
    assert_allclose(e.eql_max, normal, atol=1e-7)


def test_pseudo_likelihood_refuses_a_level_of_zeros():
    d = {"y": [0, 0, 0, 1.5, 2, 4, 7, 3, 9], "g": list("aaabbbccc")}
    with pytest.raises(E.InputError, match="no maximum"):
        eql("y ~ g", data=d, criterion="pseudo")


def test_a_walk_that_takes_too_long_is_given_up(leafblotch, monkeypatch):
    monkeypatch.setattr("eqlpy.search.intervals._MOST_CALLS", 2)
    with pytest.warns(E.EqlWarning, match="search was given up"):
        e = eql(LEAVES, family=SHARES, data=leafblotch, subset="resp > 0")
    assert e.summary().parameters["2.5 %"].isna().all()


@pytest.mark.parametrize(
    "options", [{"criterion": "reml"}, {"criterion": "pseudo"}, {"link": E.powerLinkFamily}]
)
def test_the_unit_of_the_response_moves_no_estimate(yarn, options):
    plain, scaled = (eql(YARN, data=d, **options) for d in (yarn, yarn.assign(cycles=yarn.cycles * 1e6)))
    assert_allclose(scaled.param_max, plain.param_max, atol=1e-5)
    assert_allclose(pickle.loads(pickle.dumps(scaled)).confint(), plain.confint(), atol=1e-5)


def test_tied_link_on_the_poisons():
    link = E.powerLinkFamily(tied=True)
    e = eql("time ~ factor(poison) + treat", data=datasets.load("poisons"), link=link, phi_method="mean.dev")
    assert_allclose(1 - e.param_max.theta[0] / 2, -0.8089, atol=5e-5)


def test_ratio_test_is_the_inverse_of_the_interval(yarn, leafblotch):
    for e in (eql(YARN, data=yarn), eql(LEAVES, family=SHARES, data=leafblotch, subset="resp > 0")):
        name, (low, high) = e.family.params[0], e.confint(level=0.9).iloc[0]
        for end in (low, high):
            assert_allclose(E.profile_test(e, **{name: end})["Pr(>Chisq)"], 0.1, atol=1e-6)
    assert E.profile_test(e, "wedderburn").Df.item() == 2
    assert E.profile_test(e, [2, 2]).Chisq.item() == pytest.approx(E.profile_test(e, k=2, l=2).Chisq.item())


def test_profiles_in_one_plot_all_peak_at_zero(yarn):
    profiles = {f"${name}$": eql(YARN, data=yarn, criterion=name) for name in ("eql", "reml", "pseudo")}
    ax = E.plot_profiles(profiles, ax=Figure().subplots())
    curves = [line.get_ydata() for line in ax.lines if len(line.get_xdata()) > 10]
    assert_allclose([np.nanmax(curve) for curve in curves], [0, 0, 0], atol=1e-9)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"zeros": "keep"}, "zeros"),
        ({"zeros": -1}, "must be positive"),
        ({"zeros": "shift"}, "for shares"),
        ({"zeros": "adjust", "criterion": "pseudo"}, "Leave out"),
        ({"criterion": "ml"}, "criterion"),
        ({"dispersion": 0}, "must be positive"),
        ({"link": "log"}, "fixed link belongs"),
        ({"link": E.powerLinkFamily(), "criterion": "reml"}, "cannot compare links"),
        ({"link": E.powerLinkFamily(), "offset": "x1"}, "no offset"),
        ({"link": E.asymmetricLinkFamily()}, "a share"),
        ({"link": E.powerLinkFamily(tied=True), "family": E.Gamma}, "tied link"),
        ({"family": E.negativeBinomialVarianceFamily(), "param_space": [[0, 1]]}, "must be positive"),
    ],
)
def test_bad_options(yarn, options, message):
    with pytest.raises(E.InputError, match=message):
        eql(YARN, data=yarn, **options)


@pytest.mark.parametrize(
    ("value", "named", "message"),
    [
        ("beta", {}, "No member"),
        (None, {}, "once"),
        (None, {"k": 1}, "no parameter"),
        ([1, 2], {}, "one value"),
    ],
)
def test_bad_hypotheses(yarn, value, named, message):
    with pytest.raises(E.EqlError, match=message):
        E.profile_test(eql(YARN, data=yarn), value, **named)


def test_profile_over_many_orders_of_magnitude_gets_a_logarithmic_axis(yarn):
    counts = {"y": np.tile([9, 10, 11, 19, 20, 21], 5), "g": np.tile(list("aaabbb"), 5)}
    with pytest.warns(E.EqlWarning, match="no interior maximum"):
        e = eql("y ~ g", family=E.negativeBinomialVarianceFamily(), data=counts, dispersion=1)
    assert e.plot(ax=Figure().subplots()).get_xscale() == "log"
    assert E.plot_profiles([e], ax=Figure().subplots()).get_xscale() == "log"
    wide = eql(YARN, [np.linspace(0.01, 4, 9)], data=yarn)
    assert wide.plot(ax=Figure().subplots()).get_xscale() == "linear"


def dose_response(seed, n=25):
    rng = np.random.default_rng(seed)
    x, g, w = rng.normal(size=n), rng.integers(0, 3, n), rng.integers(5, 60, n)
    share = 1 / (1 + np.exp(-3 * x - 0.45 * g - 0.4 * rng.normal(size=n)))
    return {"x": x, "g": g, "w": w, "y": rng.binomial(w, share) / w}


def test_search_that_runs_into_failing_fits_is_given_up():
    with pytest.warns(E.EqlWarning, match="fits fail, so the search was given up"):
        eql("y ~ x + factor(g)", family=SHARES, data=dose_response(3), weights="w", criterion="pseudo")


@pytest.mark.parametrize("edge", [0.0, 1.0])
def test_loss_of_an_edge_keeps_its_digits(edge):
    variance = EdgeVariance(ExtBinomialVariance(1.9, 1.9), (edge,), 0.4)
    mu = np.abs(edge - 2.0 ** -np.array([2, 9, 12, 40]))
    y = np.full(len(mu), edge)
    with np.errstate(
        all="ignore"
    ):  # below an exponent of 2 the deviance is finite, and differs by a constant
        assert np.ptp(variance.loss(y, mu) - variance.unit_deviance(y, mu)) < 1e-7


def test_kept_profile_shows_both_ends_of_a_lopsided_interval():
    rng, mu = np.random.default_rng(3), np.repeat([2.0, 5, 15], 24)
    d = {"y": rng.poisson(rng.gamma(15, mu / 15)), "mu": mu}
    e = eql("y ~ log(mu)", family=E.negativeBinomialVarianceFamily(), data=d, dispersion=1, zeros="adjust")
    (lower, upper), best, k = e.confint().iloc[0], e.param_max.k[0], e.param.k[~e.is_smoothed]
    assert upper - best > 3 * (best - lower)
    assert k.min() < lower < upper < k.max()
    assert (k < best).sum() >= 5
