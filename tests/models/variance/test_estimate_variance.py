"""estimate_variance against known truths, and what must not change it. tests/r checks its statistic in R."""

import contextlib
import pickle
import warnings

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy.special import expit

import eqlpy as E
from eqlpy.models.variance import equation


@contextlib.contextmanager
def quietly():
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", E.EqlWarning)
        yield


def draw(law, n, seed, slope=1.4):
    """Return a table whose variance has the exponent that LAWS gives."""
    rng = np.random.default_rng(seed)
    x, t = rng.uniform(-1, 1, n), rng.uniform(0.2, 2, n)
    mu, share, w = np.exp(1 + slope * x), expit(1.5 * slope * x - 1), np.ones(n)
    if law == "gamma":
        y = rng.gamma(25 / np.sqrt(mu), mu**1.5 / 25)
    elif law == "lognormal":
        spread = np.log1p(1.6 / np.sqrt(mu))
        y = mu * rng.lognormal(-spread / 2, np.sqrt(spread))
    elif law == "claims":
        count = rng.poisson(t * np.sqrt(mu) / 5)
        y, w = rng.gamma(np.maximum(count, 1), 5 * np.sqrt(mu)) * (count > 0) / t, t
    elif law == "counts":
        y = rng.poisson(mu)
    elif law == "rates":
        y, w = rng.poisson(t * mu / 20) / t, t
    elif law == "beta":
        y = rng.beta(8 * share, 8 * (1 - share))
    else:
        w = rng.integers(2, 20, n)
        y = rng.binomial(w, share) / w
    return pd.DataFrame({"y": y, "x": x, "w": w, "g": rng.choice(list("abc"), n)})


LAWS = {"gamma": 2.5, "lognormal": 1.5, "claims": 1.5, "counts": 1, "rates": 1, "beta": 1, "trials": 1}


def estimate(table, formula="y ~ x", **options):
    return E.estimate_variance(formula, table, weights="w", **options)


def numbers(v):
    return v.parameters(0.95).to_numpy()


@pytest.mark.parametrize("law", LAWS)
def test_it_finds_the_exponent_of_a_large_sample(law):
    with quietly():
        v = estimate(draw(law, 30_000, 1))
        ((low, high),) = v.confint(level=0.999).to_numpy()
    assert low < LAWS[law] < high < low + 0.4
    assert v.kind == {"counts": "counts", "rates": "counts", "beta": "shares", "trials": "shares"}.get(
        law, "amounts"
    )


def test_the_interval_covers_where_that_of_eql_does_not():
    ours = theirs = 0
    with quietly():
        for seed in range(40):
            table = draw("lognormal", 600, seed)
            _, low, high = numbers(estimate(table))[0]
            ours += low < 1.5 < high < low + 2
            theirs += E.eql("y ~ x", data=table, verbose=0).confint().iloc[0, 0] < 1.5
    assert ours >= 35
    assert theirs <= 5


def test_weak_predictors_do_not_pass_for_a_steep_variance():
    """Outliers raise their own fitted means. Here the means are all equal, so no exponent may be ruled out."""
    admitted = 0
    with quietly():
        for seed in range(20):
            rng = np.random.default_rng(seed)
            env = {"y": rng.lognormal(0, 1, 500), "X": rng.normal(size=(500, 20))}
            admitted += E.profile_test(E.estimate_variance("y ~ X", env=env), theta=1).admitted.item()
    assert admitted >= 17


def test_a_factor_with_few_rows_in_each_level_does_not_pass_for_a_steep_variance():
    estimates, covered = [], 0
    with quietly():
        for seed in range(12):
            rng, level = np.random.default_rng(seed), np.arange(320) % 80
            y = np.exp(rng.normal(size=80)[level] + rng.normal(size=320))
            best, low, high = numbers(E.estimate_variance("y ~ factor(level)", {"y": y, "level": level}))[0]
            estimates, covered = [*estimates, best], covered + (low < 2 < high < low + 3)
    assert covered >= 11
    assert np.median(estimates) < 2.25


def test_two_groups_of_small_spread_give_the_slope_of_their_variances():
    rng = np.random.default_rng(0)
    table = pd.DataFrame({"g": np.repeat(["a", "b"], 500), "y": rng.normal(np.repeat([100, 700], 500), 1)})
    table.loc[500:, "y"] += rng.normal(0, 4, 500)
    groups = np.log(table.groupby("g").y.agg(["mean", "var"])).diff().iloc[1]
    v = E.estimate_variance("y ~ g", table)
    assert v.param_max.theta.item() == pytest.approx(groups["var"] / groups["mean"], abs=1e-4)
    assert "too few values to test" in " ".join(str(v.summary(others=False)).split())


@settings(max_examples=15)
@given(st.sampled_from(["gamma", "lognormal", "claims", "counts"]), st.integers(0, 99), st.floats(-9, 9))
def test_the_unit_and_the_order_of_the_rows_change_nothing(law, seed, decades):
    table = draw(law, 150, seed)
    other = table.assign(y=table.y * 10**decades, w=table.w * 7).sample(frac=1, random_state=seed)
    with quietly():
        assert_allclose(numbers(estimate(other, kind="amounts")), numbers(estimate(table)), atol=1e-6)


@settings(max_examples=15)
@given(st.sampled_from(list(LAWS)), st.integers(0, 99), st.sampled_from([12, 30, 100]), st.floats(0.2, 1.4))
def test_a_familiar_variance_is_admitted_if_it_lies_in_the_interval(law, seed, n, slope):
    with quietly():
        v = estimate(draw(law, n + 60 * (law in ("claims", "rates")), seed, slope))
    if v.found.root is not None:
        tests, (_, low, high) = v.tests(v.familiar, 0.95).dropna(), numbers(v)[0]
        assert tests.admitted.tolist() == tests.theta.between(low, high).tolist()


def test_the_ends_have_the_p_value_of_their_level(yarn):
    v = E.estimate_variance("cycles ~ x1 + x2 + x3", yarn)
    for end in v.confint(level=0.9).iloc[0]:
        assert E.profile_test(v, theta=end)["Pr(>Chisq)"].item() == pytest.approx(0.1, abs=1e-6)


def test_the_same_model_written_otherwise_gives_the_same():
    table = draw("trials", 120, 2)
    counted = E.estimate_variance("cbind(y * w, w - y * w) ~ x", table)
    assert_allclose(numbers(counted), numbers(estimate(table)), atol=1e-7)
    assert_allclose(numbers(estimate(table, "I(1 - y) ~ x + I(2 * x)")), numbers(counted), atol=1e-6)
    table = draw("gamma", 120, 2)
    own = estimate(table, family=E.varianceFamily(lambda mu, theta: mu**theta))
    assert_allclose(numbers(own), numbers(estimate(table)), atol=1e-5)
    padded = pd.concat([table, table.assign(w=0, y=1e6), table.assign(x=np.nan)], ignore_index=True)
    assert_allclose(numbers(estimate(padded)), numbers(estimate(table)), atol=1e-7)


def test_other_families_find_their_parameters():
    rng = np.random.default_rng(3)
    x = rng.uniform(-1, 1, 5000)
    mu, share = np.exp(1 + 2 * x), expit(2.5 * x)
    precision = 1 / (0.1 * (1 - share)) - 1  # which gives the variance 0.1 μ (1 − μ)²
    table = {
        "x": x,
        "n": rng.poisson(rng.gamma(3, mu / 3)),
        "s": rng.beta(share * precision, (1 - share) * precision),
    }
    for formula, family, truth in [
        ("n ~ x", E.negativeBinomialVarianceFamily(), [3]),
        ("s ~ x", E.extBinomialVarianceFamily(), [1, 2]),
    ]:
        low, high = E.estimate_variance(formula, table, family=family).confint(level=0.99).to_numpy().T
        assert ((low < truth) & (truth < high) & (high < 2.5 * low)).all()
    with pytest.warns(E.AssumptionWarning, match="extBinomialVarianceFamily"):
        E.estimate_variance("s ~ x", table)


def test_poisson_counts_leave_k_of_the_negative_binomial_open():
    with pytest.warns(E.EqlWarning, match="k is at least"):
        v = estimate(draw("counts", 300, 0), family=E.negativeBinomialVarianceFamily)
    assert v.summary().familiar.admitted.to_dict() == {"Poisson": True, "geometric": False}


@pytest.mark.parametrize("law", LAWS)
def test_the_call_gives_the_model(law):
    table = draw(law, 400, 4)
    with quietly():
        v = estimate(table, subset="x > -0.9")
    pasted = eval(v.call, {name: getattr(E, name) for name in E.__all__} | {"data": table})
    assert_allclose(pasted.coefficients, E.coef(v), rtol=1e-3)
    assert_allclose(E.vcov(pasted), E.vcov(v), rtol=5e-3)


def test_the_call_of_wedderburn_takes_successes_and_failures():
    rng = np.random.default_rng(0)
    x = rng.uniform(-1, 1, 400)
    table = {"x": x, "k": rng.binomial(40, expit(2 * x - 2 + rng.normal(size=400) * np.exp(x)))}
    with quietly():
        v = E.estimate_variance("cbind(k, 40 - k) ~ x", table)
    assert "wedderburn" in v.call
    pasted = eval(v.call, {"glm": E.glm, "wedderburn": E.wedderburn, "data": table})
    assert_allclose(pasted.coefficients, E.coef(v), rtol=1e-3)


def test_the_summary_measures_what_the_choice_changes(yarn):
    v = E.estimate_variance("cycles ~ x1 + x2 + x3", yarn)
    fits = [
        E.glm(v.formula, E.tweedie(end, 0), yarn, control={"epsilon": 1e-13}) for end in v.confint().iloc[0]
    ]
    tables, ours = np.array([each.summary().coefficients for each in fits]), v.summary()
    beta, error = ours.coefficients.to_numpy().T[:2]
    assert_allclose(
        ours.sensitivity["shift"], np.abs((tables[:, :, 0] - beta) / error).max(axis=0), atol=1e-4
    )
    assert_allclose(ours.sensitivity["least ratio"], (tables[:, :, 1] / error).min(axis=0), atol=1e-4)
    assert ours.others.method.tolist() == ["REML", "Tweedie"]
    assert ours.others.holds.all()


def test_the_bins_are_the_variances_of_their_groups(close_figures):
    rng = np.random.default_rng(5)
    table = pd.DataFrame({"g": np.repeat(list("abc"), 40), "y": rng.gamma(9, np.repeat([1, 4, 20], 40))})
    v, groups = E.estimate_variance("y ~ g", table), table.groupby("g").y
    assert_allclose(v.bins[["mean", "squared residual"]], groups.agg(["mean", "var"]), rtol=1e-6)
    ax = v.plot()
    x, y = np.log(ax.lines[0].get_data())
    assert np.polyfit(x, y, 1)[0] == pytest.approx(v.param_max.theta.item())
    assert (ax.get_xscale(), ax.get_yscale()) == ("log", "log")


@pytest.mark.parametrize(
    ("variance", "options", "check", "words"),
    [
        ("4 + (mu/8)**4", {}, "curvature", "one curve"),
        ("mu**2 / 25", {"weights": "t"}, "weights", "great weight vary more"),
        ("mu**2 / (25 * t)", {"offset": "log(t)"}, "offset", "greater offset vary less"),
    ],
)
def test_a_variance_of_another_form_is_found(variance, options, check, words):
    rng = np.random.default_rng(6)
    table = pd.DataFrame({"x": rng.uniform(-1, 1, 1000), "t": np.exp(rng.normal(0, 0.7, 1000))})
    table["mu"] = np.exp(3 + 1.2 * table.x) * (table.t if "offset" in options else 1)
    scale = table.eval(variance) / table.mu
    table["y"] = rng.gamma(table.mu / scale, scale)
    with pytest.warns(E.AssumptionWarning, match=words):
        v = E.estimate_variance("y ~ x", table, **options)
    assert v.checks.loc[check].iloc[1] < 1e-3
    assert "rule out" not in " ".join(v.about().finding("y", 0.95))


def test_a_row_that_decides_is_named_with_the_estimate_without_it():
    table = draw("gamma", 300, 7)
    row, clean = table.x.idxmin(), estimate(table.drop(table.x.idxmin())).param_max.theta.item()
    table.loc[row, "y"] *= 6
    with pytest.warns(E.AssumptionWarning, match=f"rest on row {row},.* theta = {clean:.3g}"):
        estimate(table)


def test_a_handful_of_claims_is_too_few():
    table = draw("gamma", 300, 7).sort_values("x", ignore_index=True)
    with pytest.warns(E.EqlWarning) as said:
        estimate(table.assign(y=table.y * table.index.isin([150, 280, 290, 295, 297, 298, 299])))
    assert any("Only 7 of the responses" in str(w.message) for w in said)


@pytest.mark.parametrize(
    ("formula", "words", "family"),
    [
        ("y > 3 ~ x", "0 or 1 in every row", "binomial"),
        ("y ~ 1", "one fitted mean", "Gamma"),
        ("y ~ I(x == max(x))", "one fitted mean", "Gamma"),
        ("y ~ g", "cannot tell theta.* hardly vary", "Gamma"),
    ],
)
def test_what_cannot_be_estimated_has_no_number(formula, words, family, close_figures):
    with pytest.warns(E.EqlWarning, match=words):
        v = E.estimate_variance(formula, draw("gamma", 200, 0))
    assert_allclose(numbers(v), [[np.nan, -np.inf, np.inf]])
    assert v.model.family.family == family
    assert "give no estimate" in v.about().finding("y", 0.95)[0]
    assert "rejected" not in str(v.summary(others=False))
    assert "assumed" in v.plot().get_legend().get_texts()[0].get_text()


@pytest.mark.parametrize(
    ("formula", "options", "words"),
    [
        ("y ~ factor(x)", {}, "saturated"),
        ("exp(x) ~ x", {}, "fits the response exactly"),
        ("I(0 * y) ~ x", {}, "0 in every row"),
        ("I(100 * (y > 3)) ~ x", {}, "only the values 0 and 100"),
        ("y ~ x", {"link": "logit"}, "link cannot reach"),
        ("g ~ x", {}, "text or a factor"),
        ("I(y - 2.5) ~ x", {}, "not positive throughout.*dglm"),
        ("I(-y) ~ x", {}, "not positive throughout"),
        ("y ~ x", {"kind": "shares"}, "0 <= y <= 1"),
        ("I(y - 1) ~ x", {"kind": "counts"}, "y >= 0"),
        ("y ~ x", {"kind": "money"}, "kind"),
        ("y ~ x", {"family": E.Gamma}, "variance family"),
    ],
)
def test_bad_input_is_refused(formula, options, words):
    with pytest.raises(E.InputError, match=words):
        E.estimate_variance(formula, draw("gamma", 60, 0), **options)


def test_negative_responses_with_a_positive_mean():
    rng = np.random.default_rng(8)
    x = rng.uniform(-1, 1, 3000)
    v = E.estimate_variance("y ~ x", {"x": x, "y": rng.normal(np.exp(1 + x), np.exp((1 + x) / 2) * 1.5)})
    _, low, high = numbers(v)[0]
    assert (v.kind, v.call) == ("signed", None)
    assert low < 1 < high < low + 0.4
    assert_allclose(E.coef(v), [1, 1], atol=0.1)


@pytest.mark.parametrize(("law", "edge"), [("counts", 0), ("trials", 0), ("trials", 1)])
def test_a_level_on_the_edge_is_left_out(law, edge):
    table = draw(law, 200, 9)
    table.loc[table.g == "b", "y"] = edge
    with pytest.warns(E.ConvergenceWarning, match="Separation"):
        v = estimate(table, "y ~ x + g")
    assert_allclose(numbers(v), numbers(estimate(table[table.g != "b"], "y ~ x + g")), atol=1e-6)
    assert f"fit {(table.g == 'b').sum()} rows" in " ".join(v.notes)


@pytest.mark.parametrize("law", ["gamma", "claims", "beta"])
def test_the_short_cut_of_large_tables_changes_little(law, monkeypatch):
    table = draw(law, 30_000, 10)
    exact = estimate(table, "y ~ x + g")
    monkeypatch.setattr(equation, "LARGE", 20_000)
    quick = estimate(table, "y ~ x + g")
    assert quick.found.equation.anchor is not None
    assert_allclose(numbers(quick), numbers(exact), atol=0.02 * np.ptp(numbers(exact)))
    assert_allclose(quick.checks.iloc[:, 0], exact.checks.iloc[:, 0], atol=0.1)


@pytest.mark.parametrize("law", ["lognormal", "counts", "trials"])
def test_a_dask_table_gives_the_same(law):
    dask = pytest.importorskip("dask")
    table = draw(law, 240, 11).sort_values("g", ignore_index=True)
    if law == "counts":  # so that a whole partition is left out
        table.loc[table.g == "a", "y"] = 0
    with quietly(), dask.config.set(scheduler="sync"):
        parts = pytest.importorskip("dask.dataframe").from_pandas(table, npartitions=4)
        ours, theirs = estimate(parts, "y ~ x + g"), estimate(table, "y ~ x + g")
        assert_allclose(numbers(ours), numbers(theirs), atol=1e-7)
        assert_allclose(ours.bins, theirs.bins, rtol=1e-6)
        assert ours.notes == theirs.notes
        assert ours.summary(others=False).stakes == theirs.summary(others=False).stakes


def test_it_pickles_and_updates(yarn):
    v = E.estimate_variance("cycles ~ x1 + x2", yarn, link="sqrt")
    assert_allclose(pickle.loads(pickle.dumps(v)).intervals(0.8), v.intervals(0.8), atol=1e-7)
    with quietly():
        larger = E.estimate_variance("cycles ~ x1 + x2 + x3", yarn, link="sqrt")
        assert_allclose(numbers(v.update(". ~ . + x3")), numbers(larger))
