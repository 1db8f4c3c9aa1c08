"""Deleting several cases, the search for masked pairs, the interval of θ, and the influence curves of all cases."""

import itertools
import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import eqlpy as E
from eqlpy.diagnostics.case_frame import frame_of
from eqlpy.diagnostics.masking import one_step_pairs
from eqlpy.errors import EqlError, EqlWarning, InputError
from tests.tools.kinds import GLMS, KINDS, LIKE_SHARES, result_of

PATENTS = "Patents ~ RDS * exp(lgRD / 5)"


@pytest.fixture(scope="module")
def patents():
    return E.glm(PATENTS, E.poisson, E.datasets.load("patent"))


def planted(n, seed=0):
    """Two like cases far out in x, whose counts the line of the others does not predict."""
    rng = np.random.default_rng(seed)
    d = pd.DataFrame({"x": rng.uniform(-1, 1, n), "z": rng.normal(size=n)})
    d["y"] = rng.poisson(np.exp(2 + d.x / n**0.3))
    d.loc[[3, n - 5], ["x", "z", "y"]] = [[4 * n**0.5, 0, 8], [4 * n**0.5, 0, 8]]
    return d


@pytest.mark.parametrize(
    ("model", "n"), [(E.lm, 30), (E.poisson, 30), (E.quasipoisson, 300), (E.poisson, 5000)]
)
def test_a_planted_pair_is_found(model, n):
    d = planted(n)
    fit = E.lm("y ~ x + z", d) if model is E.lm else E.glm("y ~ x + z", model, d)
    assert E.case_influence(fit, exact=True, cases=[3, n - 5], verbose=0)["cook"].max() < 1
    found = E.masking_pairs(fit, max_refits=None if n == 30 else 5)
    assert found.table.index.tolist() == [(3, n - 5)]
    assert found.exhaustive == (n == 30) == ("not exhaustive" not in " ".join(str(found).split()))
    assert_allclose(found.coefficients.iloc[0], E.update(fit, data=d.drop([3, n - 5])).coefficients, 1e-5)
    assert pickle.loads(pickle.dumps(found))._repr_html_() == found._repr_html_()


def test_the_search_equals_the_definition_and_a_short_one_finds_the_same(patents):
    pairs = list(itertools.combinations(range(70), 2))
    joint = E.group_influence(patents, pairs, n_jobs=2)["cook"].to_numpy()
    single = E.case_influence(patents, exact=True, verbose=0)["cook"].to_numpy()
    masked = {
        pair for pair, cook in zip(pairs, joint, strict=True) if cook > max(1, 2 * single[list(pair)].sum())
    }
    assert len(masked) == 7
    assert set(E.masking_pairs(patents).table.index) == masked
    assert set(E.masking_pairs(patents, max_refits=100).table.index) == masked
    assert "no test for outliers" in " ".join(str(E.masking_pairs(patents, max_refits=5)).split())
    assert "No pair has" in str(E.masking_pairs(patents, cutoff=1e6))


def test_one_step_is_exact_for_a_weighted_linear_model():
    fit = E.lm("y ~ x + z", planted(12), weights=np.arange(1, 13))
    pairs, joint, *_ = one_step_pairs(frame_of(fit, "").cases, np.arange(12))
    assert_allclose(joint / (3 * E.sigma(fit) ** 2), E.group_influence(fit, pairs)["cook"], 1e-7)


@pytest.mark.filterwarnings(LIKE_SHARES)
@pytest.mark.parametrize("kind", KINDS)
def test_every_kind_of_result(kind):
    result = result_of(kind)
    if kind not in GLMS:
        for tool in (E.masking_pairs, E.plot_influence_curves, lambda fit: E.group_influence(fit, [0, 1])):
            with pytest.raises(EqlError):
                tool(result)
        return
    ones, single = (
        E.group_influence(result, [[4], [9]]),
        E.case_influence(result, exact=True, cases=[4, 9], verbose=0),
    )
    columns = ones.table.columns[1:]
    assert_allclose(ones.table[columns], single.table[columns], 1e-6, 1e-8)
    found = E.masking_pairs(result, cutoff=1e-3, max_refits=10)
    assert len(found)
    assert_allclose(found["cook"], E.group_influence(result, list(found.table.index))["cook"], 1e-6)


def test_groups_go_by_labels_masks_and_names():
    d = planted(30).set_axis([f"r{i}" for i in range(30)]).assign(w=[0] + [1] * 29, site=list("abc") * 10)
    d.loc["r1", "z"] = np.nan
    fit = E.glm("y ~ x + z + I(2 * x)", E.poisson, d, weights="w", na_action="exclude")
    rows = ["r2", "r5", "r8"]
    expected = E.update(fit, data=d.drop(rows)).coefficients.dropna()
    for cases in (rows, tuple(rows), set(rows), [rows], {"k": rows}, E.hatvalues(fit).index.isin(rows)):
        assert_allclose(E.group_influence(fit, cases).coefficients.iloc[0], expected, 1e-6)
    sites = E.group_influence(fit, d.iloc[2:].groupby("site").groups)
    assert sites["cases"].to_dict() == {"a": 9, "b": 9, "c": 10}
    nested = E.glm("y ~ x", E.poisson, d.set_index("site", append=True))
    assert E.group_influence(nested, [("r2", "c"), ("r3", "a")])["cases"].tolist() == [2]
    assert E.masking_pairs(nested).table.index.tolist() == [(("r3", "a"), ("r25", "b"))]
    for cases in (["r0"], [], {}, [["r2"], []], None):
        with pytest.raises(InputError, match="cases"):
            E.group_influence(fit, cases)


def test_what_cannot_be_refitted_is_said():
    d = planted(20).assign(g=["a"] * 18 + ["b"] * 2)
    fit = E.glm("y ~ z + g", E.poisson, d)
    with pytest.warns(
        EqlWarning, match=r"\(0, 1, 2, 3, 4 and 15 more\) and \(18, 19\).*rests on these cases"
    ):
        found = E.group_influence(fit, [range(20), [18, 19], [0, 18]])
    assert found["cook"].isna().tolist() == [True, True, False]
    with pytest.warns(EqlWarning, match=r"\(18, 19\): a coefficient rests"):
        E.masking_pairs(fit)
    overlap = E.glm("y ~ x", E.binomial, {"x": [1, 2, 3, 4, 5, 6, 7, 8, 2, 2.5], "y": [0] * 4 + [1] * 6})
    with pytest.warns(EqlWarning, match=r"\(8, 9\).*separation"):
        E.masking_pairs(overlap)
    with pytest.raises(InputError, match="two cases to spare"):
        E.masking_pairs(E.lm("y ~ x", d.head(3)))
    with pytest.raises(InputError, match="cutoff"):
        E.masking_pairs(fit, cutoff=0)


def test_the_curves_of_all_cases(patents):
    ax = E.plot_influence_curves(patents, "RDS", id_n=3)
    error = E.summary(patents).coefficients.loc["RDS", "Std. Error"]
    drawn = [line.get_xydata() for line in ax.lines[:3]] + ax.collections[0].get_segments()
    for k in (0, 20, -1):
        expected = E.influence_curve(patents, drawn[0][k, 0])["RDS"] / error
        assert_allclose(sorted(curve[k, 1] for curve in drawn), np.sort(expected), 1e-4)
    whole, slope = E.plot_influence_curves(patents).lines[0], E.influence_curve(patents, 0).loc[5]
    assert whole.get_ydata()[0] ** 2 == pytest.approx(
        slope @ np.linalg.solve(E.vcov(patents), slope), rel=1e-4
    )
    assert len(E.plot_influence_curves(patents, [0, 1]).axes) == 2
    assert "3,000 of 5,000" in E.plot_influence_curves(E.lm("y ~ x", planted(5000))).get_title()
    with pytest.raises(InputError, match="aliased"):
        E.plot_influence_curves(E.lm("y ~ x + I(2 * x)", planted(20)), 2)


def test_theta_joins_the_coefficients_only_when_asked():
    d = E.datasets.load("patent")
    fit = E.glm_nb(PATENTS, d)
    assert "theta" not in E.confint(fit).index
    expected = pd.concat([E.confint(fit, "RDS", 0.9), E.confint(fit, "theta", 0.9), E.confint(fit, 0, 0.9)])
    pd.testing.assert_frame_equal(fit.confint(["RDS", "theta", 0], 0.9), expected)
    named = E.glm_nb("Patents ~ theta", d.assign(theta=d.lgRD))
    pd.testing.assert_frame_equal(E.confint(named, "theta"), E.confint(named, 1))
    for arguments in ({"method": "wald"}, {"vcov": "HC0"}, {"dispersion": 2}, {"levl": 0.9}):
        with pytest.raises(InputError, match=r"SE_theta|level"):
            fit.confint("theta", **arguments)


def test_the_interval_of_theta_says_how_often_it_covers_with_many_coefficients():
    rng, covers = np.random.default_rng(0), []
    d = pd.DataFrame(rng.normal(size=(40, 10))).add_prefix("x")
    for _ in range(60):
        fit = E.glm_nb("y ~ .", d.assign(y=rng.negative_binomial(3, 0.1, 40)))
        with pytest.warns(EqlWarning, match="only about 68% of the time"):
            low, high = E.confint(fit, "theta").loc["theta"]
        covers.append(low < 3 < high)
    assert np.mean(covers) == pytest.approx(0.68, abs=0.15)  # 2.5 standard errors


def test_the_interval_of_theta_on_partitions():
    dask = pytest.importorskip("dask.dataframe")
    d = E.datasets.load("patent")
    fits = (E.glm_nb("Patents ~ lgRD", table) for table in (d, dask.from_pandas(d, npartitions=2)))
    assert_allclose(*(E.confint(fit, "theta") for fit in fits), 1e-6)
