"""Marginal means where R has none to compare with, or a wrong one."""

import itertools

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import eqlpy as E
from tests.effects.data import D

FIT = E.glm("c ~ a * b + o + log(x)", E.poisson, D)


@pytest.mark.parametrize(
    ("response", "inverse"),
    [
        ("1 / y", lambda z: 1 / z),
        ("I(y^2)", np.sqrt),
        ("log(y, 10)", lambda z: 10**z),
        ("I(3 - 2 * log(y / 5))", lambda z: 5 * np.exp((3 - z) / 2)),
        ("qlogis(p)", lambda z: 1 / (1 + np.exp(-z))),
        ("exp(p)", np.log),
        ("asinh(u)", np.sinh),
        ("I(u^2)", lambda z: z),  # which has no inverse
        ("I(y / 10)", lambda z: z),
    ],
)
def test_a_function_of_the_response_is_undone(response, inverse):
    means = E.emmeans(E.lm(f"{response} ~ a + x", D), "~ a")
    (z, se, _, *ends), back = (means.summary(type=t).iloc[:, 1:].to_numpy().T for t in ("link", "response"))
    assert_allclose(back[[0, 3, 4]], [inverse(z), *np.sort(inverse(np.array(ends)), axis=0)], 1e-10)
    assert_allclose(back[1], abs(inverse(z + 1e-7) - inverse(z - 1e-7)) / 2e-7 * se, 1e-6)


def test_an_interval_that_passes_the_pole_of_a_link_is_unbounded():
    fit = E.glm("y ~ a", E.Gamma, {"y": [0.1, 9, 0.2, 14], "a": list("ppqq")})
    table = E.emmeans(fit, "a", type="response").summary()
    assert (table["lower.CL"] > 0).all()
    assert np.isposinf(table["upper.CL"]).all()


def test_a_grid_too_large_to_form():
    random = np.random.default_rng(1)
    d = pd.DataFrame({f"f{j}": random.choice(list("pqrst"), 400) for j in range(14)})  # 6e9 cells
    fit = E.lm("y ~ .", d.assign(y=random.normal(size=400)), contrasts=dict.fromkeys(d, "contr.sum"))
    table = E.emmeans(fit, "~ 1").summary()
    assert_allclose(table.loc[0, ["emmean", "SE"]].tolist(), fit.summary().coefficients.iloc[0, :2])


@pytest.mark.parametrize("coding", ["contr.treatment", "contr.sum"])
def test_a_large_factor_has_the_means_of_its_levels(coding):
    random = np.random.default_rng(2)
    d = pd.DataFrame({"g": np.repeat([f"g{i:04}" for i in range(1100)], 3), "y": random.normal(size=3300)})
    fit = E.lm("y ~ g", d, contrasts={"g": coding})
    means = E.emmeans(fit, "g")
    assert_allclose(means.summary()["emmean"], d.groupby("g").y.mean(), atol=1e-9)
    assert_allclose(means.summary()["SE"], fit.sigma() / np.sqrt(3), 1e-7)
    assert_allclose(
        E.contrast(means, "trt.vs.ctrl", adjust="holm").summary()["SE"], fit.sigma() * np.sqrt(2 / 3), 1e-7
    )
    with pytest.raises(E.InputError, match="more than 500,000 pairs"):
        E.pairs(means)


@pytest.mark.parametrize("unit", [1e-9, 1, 1e9])
def test_an_empty_cell_is_seen_in_any_unit(unit):
    fit = E.lm("y ~ a * b + x + twice", D.assign(x=D.x * unit, twice=D.twice * unit), subset="full")
    means = E.emmeans(fit, "~ a | b")
    assert means.summary()["emmean"].isna().tolist() == [True] + [False] * 5
    assert "nonEst" in str(means)


def test_a_number_that_is_cut_is_averaged_over_its_values():
    fit = E.lm("y ~ a + cut(x, 3)", D)
    expected = [fit.predict(D.assign(a=a)).mean() for a in "ABC"]
    assert_allclose(E.emmeans(fit, "a").summary()["emmean"], expected)


def test_dates_and_offsets_are_held_at_their_means_or_where_asked():
    d = D.assign(day=pd.Timestamp("2021-01-01") + pd.to_timedelta(np.arange(150) * 2, "D"))
    fit = E.glm("c ~ a + day", E.poisson, d, offset="log(t)")
    means = E.emmeans(fit, "~ a | day", at={"day": "2021-03-01", "t": 2}, type="response")
    new = {"a": list("ABC"), "day": pd.Timestamp("2021-03-01"), "t": 2}
    assert_allclose(means.summary()["rate"], fit.predict(pd.DataFrame(new), type="response"))
    assert "day = 2021-03-01:" in str(means)
    by_array = E.emmeans(E.glm("c ~ a + day", E.poisson, d, offset=np.log(d.t)), "a")
    new = pd.DataFrame(new).assign(day=d.day.mean(), t=np.exp(np.log(d.t).mean()))
    assert_allclose(by_array.summary()["emmean"], fit.predict(new))


def test_the_table_says_which_offset_it_includes():
    def said(means):
        return " ".join(note for note in means.summary().notes if "offset" in note)

    inside, beside = (
        E.glm("c ~ a + offset(log(t))", E.poisson, D),
        E.glm("c ~ a", E.poisson, D, offset="log(t)"),
    )
    at_mean, mean = f"{np.log(D.t.mean()):.5g}", f"{np.log(D.t).mean():.5g}"
    assert f"held at {mean}, its mean over the rows" in said(E.emmeans(inside, "a"))
    with E.r_version("4.3"):
        means, both = E.emmeans(inside, "a"), E.emmeans(inside.update(offset="u"), "a")
        on_response = E.emmeans(inside, "a", regrid="r")
    assert f"at {at_mean}, its value at t = {D.t.mean():.3g} (its mean over the rows is {mean})" in said(
        means
    )
    assert f"held at {mean}, its mean over the rows" in said(E.emmeans(beside, "a"))
    assert said(E.emmeans(beside, "a", offset=0)) == "The offset is set to 0"
    assert "held at 0, its value at t = 1 " in said(E.emmeans(beside, "a", at={"t": 1}))
    assert "its average over the grid" in said(E.emmeans(inside, "a", at={"t": [1, 2]}))
    assert "the rest of the offset at its mean" in said(both)
    assert not said(E.emmeans(FIT, "a")) + said(E.emmeans(FIT, "a", offset=0))
    # It cancels from ratios, but not from differences of rates, nor where it varies.
    assert not said(E.pairs(means))
    assert said(E.pairs(means.regrid())) == said(E.pairs(on_response)) == said(means)
    assert "from 0 to 0.69315" in said(E.pairs(E.emmeans(inside, "t", at={"t": [1, 2]})))


def test_the_table_says_that_prior_weights_count():
    fit = E.lm("y ~ a + b", D, weights="w")
    assert "each row counts by its prior weight" in str(E.emmeans(fit, "a", weights="proportional"))
    assert "prior" not in str(E.emmeans(fit, "a")) + str(E.emmeans(FIT, "a", weights="proportional"))


def test_brackets_reach_the_parts_of_a_list_or_point_to_the_summary():
    both = E.emmeans(FIT, "pairwise ~ o")
    assert list(both) == [both["emmeans"], both["contrasts"]] == [both.emmeans, both.contrasts]
    with pytest.raises(E.InputError, match=r"summary\(x\)\['SE'\]"):
        both.emmeans["SE"]


def test_the_multivariate_t_gives_tukeys_law_and_dunnetts():
    y = np.random.default_rng(4).normal(np.repeat([0, 0.5, 1, 2], 6))
    means = E.emmeans(E.lm("y ~ g", {"y": y, "g": np.repeat(list("pqrs"), 6)}), "g")
    exact, joint = (E.pairs(means, adjust=adjust).summary(True) for adjust in ("tukey", "mvt"))
    assert_allclose(joint["p.value"], exact["p.value"], 2e-3)
    assert_allclose(joint["upper.CL"], exact["upper.CL"], atol=1e-3)
    dunnett = stats.dunnett(*y.reshape(4, 6)[1:], control=y[:6], random_state=1).pvalue
    assert_allclose(E.contrast(means, "trt.vs.ctrl", adjust="mvt").summary()["p.value"], dunnett, atol=1e-3)


def test_polynomial_contrasts_of_many_levels_are_orthogonal():
    x = np.repeat(np.arange(25), 2)
    fit = E.lm("y ~ factor(x)", {"y": (x - 12.0) ** 4 + np.tile([-1, 1], 25), "x": x})
    t = E.contrast(E.emmeans(fit, "x"), "poly").summary()["t.ratio"]
    assert (abs(t) > 1e-6).tolist() == [False, True, False, True, False, False]


def test_another_covariance_and_differences_of_means():
    fit = E.glm("c ~ a", E.poisson, D, control={"epsilon": 1e-14})
    table = E.pairs(E.emmeans(fit, "a", vcov="HC0").regrid()).summary()
    groups = D.groupby("a").c
    mean, variance = groups.mean(), groups.var(ddof=0) / groups.size()
    expected = [
        [mean[i] - mean[j], np.sqrt(variance[i] + variance[j])] for i, j in itertools.combinations("ABC", 2)
    ]
    assert_allclose(table[["estimate", "SE"]], expected, 1e-7)
    assert "HC0 sandwich" in str(table)


def test_a_group_of_one_nested_level_has_no_pairs():
    table = E.emmeans(E.lm("y ~ a + g", D), "pairwise ~ g | a").contrasts.summary().set_index("contrast")
    mean = D.groupby("g").y.mean()
    assert table["estimate"].to_dict() == pytest.approx(
        {"A1 - A2": mean.A1 - mean.A2, "B1 - B2": mean.B1 - mean.B2}
    )


def test_what_the_output_says():
    assert "involvement in interactions" in str(E.emmeans(FIT, "a"))
    assert "interactions" not in str(E.emmeans(FIT, "a | b")) + str(E.emmeans(FIT, "o"))
    assert 'changed to "sidak"' in str(E.emmeans(FIT, "o", adjust="tukey"))
    assert "df=9 would allow" in str(E.emmeans(E.glm("c ~ a", E.quasipoisson, D[:12]), "a"))
    assert "not means of y" in str(E.emmeans(E.lm("log(y) ~ a", D), "a", type="response"))
    with pytest.warns(E.EqlWarning, match="converge"):
        assert "did not converge" in str(E.emmeans(E.glm("c ~ a", E.poisson, D, control={"maxit": 1}), "a"))
    odd = E.glm("c ~ rate", E.poisson, D.assign(rate=D.a.replace("A", "<b>")))
    both = E.emmeans(odd, "pairwise ~ rate", type="response")
    assert "<b>" not in both._repr_html_()
    assert list(E.confint(both).emmeans.columns[:2]) == ["rate.", "rate"]


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: E.emmeans(FIT, "~ xx"), "Did you mean 'x'"),
        (lambda: E.emmeans(FIT, 3), "name of a variable"),
        (lambda: E.emmeans(FIT, "a", at={"b": "w"}), "not a level"),
        (lambda: E.emmeans(FIT, "a", at={"x": "w"}), "must hold numbers"),
        (lambda: E.emmeans(FIT, "a", at={"x": -1}), "missing or infinite"),
        (lambda: E.emmeans(FIT, "a", at={"x": []}), "one value or a list"),
        (lambda: E.emmeans(FIT, "a", at={"log(x)": 1}), "not expressions"),
        (lambda: E.emmeans(FIT, "a", at=[1]), "must be a dict"),
        (lambda: E.emmeans(FIT, "a", weights=[1, 2]), "or 8 numbers"),
        (lambda: E.emmeans(FIT, "a", offset=[1, 2]), "each of the 3 means"),
        (lambda: E.emmeans(FIT, "pairs ~ a"), "Did you mean 'pairwise'"),
        (lambda: E.emmeans(E.lm("y ~ a + g", D), "a", weights="prop"), "g is nested in a"),
        (lambda: E.emmeans(E.lm("y ~ a + rank(x)", D), "a"), "depends on the other rows"),
        (lambda: E.pairs(FIT), "needs the result of emmeans"),
        (lambda: E.pairs(E.emmeans(FIT, "x")), "needs two means"),
        (lambda: E.pairs(E.emmeans(FIT, "a"), by="b"), "not a variable of these"),
        (lambda: E.contrast(E.emmeans(FIT, "a"), {"q": [1, -1]}), "needs 3 finite"),
        (lambda: E.contrast(E.emmeans(FIT, "a"), "trt.vs.ctrl", ref=0), "from 1 to 3"),
        (lambda: E.contrast(E.emmeans(FIT, "a"), "eff", ref=1), "names the control"),
        (lambda: E.confint(E.emmeans(FIT, "a"), 0.9), "write level="),
    ],
)
def test_refusals(call, message):
    with pytest.raises(E.InputError, match=message):
        call()
