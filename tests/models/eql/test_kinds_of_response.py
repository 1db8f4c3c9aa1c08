"""Counts, rates, money, shares and successes: how they are told apart, and what eql makes of each."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import eqlpy as E
from eqlpy.core.response import Response

SHARES, ONE_POINT = E.extBinomialVarianceFamily(), {"do_smooth": False, "verbose": 0}


def table(n=150):
    rng = np.random.default_rng(1)
    d = pd.DataFrame({"x": np.linspace(-1, 1, n), "t": rng.uniform(20, 300, n), "m": rng.integers(5, 30, n)})
    d["count"] = rng.poisson(d.t * np.exp(d.x - 4))
    d["money"] = np.rint(d["count"] * rng.gamma(8, 200, n))
    d["s"] = rng.binomial(d.m, 1 / (1 + np.exp(-3 * d.x - rng.normal(0, 0.4, n))))
    d["share"] = rng.beta(60 / (1 + np.exp(-d.x)), 60 / (1 + np.exp(d.x)))
    return d.assign(rate=d["count"] / d.t, premium=d.money / d.t, p=d.s / d.m, f=d.m - d.s)


D = table()


def facts(y, weights=None, data=D):
    return Response.find(E.lm(f"{y} ~ 1", data, weights=weights).rows)


@pytest.mark.parametrize(
    ("y", "weights", "true"),
    [
        ("count", None, "whole whole_totals counts"),
        ("count", "t", "whole counts"),
        ("I(count^4)", None, "whole whole_totals counts"),
        ("I(count + 40)", None, "whole whole_totals counts"),
        ("I(count - 1)", None, "whole whole_totals"),
        ("money", None, "whole whole_totals"),
        ("rate", "t", "whole_totals rates shares"),
        ("premium", "t", "whole_totals"),
        ("I(share / 1e9)", None, "shares"),
        ("I(x > 0)", None, "whole whole_totals counts binary shares"),
    ],
)
def test_the_kind(y, weights, true):
    found = facts(y, weights)
    flags = ("whole", "whole_totals", "counts", "rates", "binary", "shares")
    assert [name for name in flags if getattr(found, name)] == true.split()


def test_the_facts_over_partitions_leave_out_rows_of_no_weight():
    dd = pytest.importorskip("dask.dataframe")
    d = pd.DataFrame({"y": [0, 1, -2, 7, 0, 1, 1, 99.5], "w": [1] * 7 + [0]})
    expected = Response(7, -2, 7, 2, 3, 1, True, True, False, False)
    assert facts("y", "w", d) == facts("y", "w", dd.from_pandas(d, 3)) == expected


@pytest.mark.parametrize(
    ("y", "options", "advice", "absent"),
    [
        ("count", {}, "suits counts", "tweedie"),
        ("rate", {"weights": "t"}, "suits rates", "tweedie"),
        ("money", {}, "tweedie_profile", "adjust"),
        ("premium", {"weights": "t"}, "tweedie_profile", "adjust"),
        ("cbind(s, f)", {"family": SHARES}, "suits successes", "tweedie"),
        ("p", {"family": SHARES}, "shift", "adjust"),
    ],
)
def test_the_refusal_of_zeros_leads_with_estimate_variance(y, options, advice, absent):
    with pytest.raises(E.InputError, match=f"Use estimate_variance.*{advice}") as refusal:
        E.eql(f"{y} ~ x", data=D, **options)
    assert absent not in str(refusal.value)


@pytest.mark.parametrize(("y", "weights"), [("money", None), ("premium", "t"), ("rate", None)])
def test_adjusting_what_is_not_counts_leaves_a_warning_in_the_result(y, weights):
    with pytest.warns(E.EqlWarning, match="meant for counts"):
        e = E.eql(f"{y} ~ x", [[1.5]], data=D, weights=weights, zeros="adjust", **ONE_POINT)
    assert "meant for counts" in e.warnings[0]


@pytest.mark.parametrize(
    ("family", "of_rate", "of_count"),
    [(E.powerVarianceFamily(), 1.4, 1.4), (E.negativeBinomialVarianceFamily(), 0.05, 2.5)],
)
def test_an_adjusted_rate_is_its_count_in_another_unit(family, of_rate, of_count):
    options = {"family": family, "data": D.assign(t=50), "zeros": "adjust", **ONE_POINT}
    rate = E.eql("I(count / t) ~ x", [[of_rate]], weights="t", **options)
    count = E.eql("count ~ x", [[of_count]], **options)
    assert_allclose(rate.eql_max, count.eql_max + len(D) * np.log(50) / 2, 1e-10)


def test_an_adjusted_rate_does_not_depend_on_the_unit_of_exposure():
    days, years = (
        E.eql("I(count / t) ~ x", data=D.assign(t=D.t / unit), weights="t", zeros="adjust")
        for unit in (1, 365)
    )
    assert_allclose(days.param_max, years.param_max, atol=1e-5)
    moves = E.param_influence(days).iloc[:, 0]
    case = moves.abs().idxmax()
    without = days.update(data=D.drop(case))
    assert_allclose(moves[case], (days.param_max - without.param_max).iloc[0, 0], 0.1)


@pytest.mark.filterwarnings("ignore:.*left out")
@pytest.mark.parametrize(
    "options",
    [{"zeros": "adjust"}, {"zeros": "drop"}, {"zeros": "shift"}, {"zeros": 0.01}, {"criterion": "pseudo"}],
)
def test_successes_and_failures_are_shares_with_trials_as_weights(options):
    options = {"param_space": [[0.8], [1.3]], "family": SHARES, **ONE_POINT, **options}
    d = pd.concat([D, D[:1].assign(s=0, m=0, p=0)], ignore_index=True)
    pairs, shares = (
        E.eql("cbind(s, m - s) ~ x", data=d, **options),
        E.eql("p ~ x", data=d, weights="m", **options),
    )
    for a, b in [(pairs, shares), (pairs.update(". ~ . + t"), shares.update(". ~ . + t"))]:
        assert_allclose(a.eql, b.eql, 1e-10)
        assert (a.nobs, a.n_missing) == (b.nobs, b.n_missing)
    assert_allclose(pairs.model.update(". ~ . + t").coef(), shares.model.update(". ~ . + t").coef(), 1e-6)


@pytest.mark.parametrize("y", ["cbind(s, f)", "factor(s > f)"])
def test_glm_with_the_binomial_member_is_quasibinomial(y):
    ours, plain = (
        E.glm(f"{y} ~ x", family, D).summary() for family in (SHARES.family(1, 1), E.quasibinomial)
    )
    assert_allclose(ours.coefficients, plain.coefficients, 1e-6)


def test_zeros_and_ones_alone_give_no_finding():
    with pytest.raises(E.InputError, match="nothing to estimate"):
        E.eql("factor(s > f) ~ x", family=SHARES, data=D)
    with pytest.raises(E.InputError, match="cannot be recoded"):
        E.eql("factor(s > f) ~ x", family=SHARES, data=D, zeros=0.01)
    with pytest.warns(E.EqlWarning, match="is 0 or 1"):
        E.eql("factor(s > f) ~ x", [[1], [1]], SHARES, data=D, zeros="adjust", **ONE_POINT)


@pytest.mark.parametrize("profile", [E.eql, E.tweedie_profile])
def test_a_power_of_the_mean_on_shares(profile):
    d = D.assign(y=np.random.default_rng(0).gamma(60, np.exp(D.x) / 240))
    with pytest.warns(E.EqlWarning, match="extBinomialVarianceFamily"):
        shares = profile("y ~ x", data=d)
    small = profile("I(y / 10) ~ x", data=d)
    assert not small.warnings
    assert_allclose(shares.confint(), small.confint(), atol=1e-4)


@pytest.mark.parametrize(
    ("profile", "power", "options"),
    [(E.eql, 9, {}), (E.eql, -6, {}), (E.tweedie_profile, 9, {}), (E.eql, 9, {"link": E.powerLinkFamily()})],
)
def test_an_extreme_power(profile, power, options):
    mu = np.exp(0.3 * D.x)
    d = D.assign(y=5 * np.random.default_rng(0).normal(mu, 0.01 * mu ** (power / 2)))
    with pytest.warns(E.EqlWarning, match=r"estimate (theta|p) = \S+ is extreme"):
        profile("y ~ x", data=d, **options)


def test_an_extreme_exponent_of_shares():
    mu = 1 / (1 + np.exp(-1.5 * D.x))
    d = D.assign(y=np.random.default_rng(0).normal(mu, 0.02 * mu**0.5 * (1 - mu) ** 4.5))
    with pytest.warns(E.EqlWarning, match=r"estimate l = \S+ is extreme"):
        E.eql("y ~ x", family=SHARES, data=d)
