"""A report says only what its result supports."""

import re
from unittest import mock

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import eqlpy as E
from eqlpy.models.glm.overdispersion import overdispersion
from eqlpy.rcheck import python_code
from eqlpy.reports import report_page

VERDICTS = "rule out|are consistent with|twice as large|depends on its mean|within that interval"


def page(result, **options):
    with mock.patch("matplotlib.figure.Figure.savefig"):
        return report_page(result, options.pop("level", 0.95), **options).split("</style>")[1]


@pytest.mark.parametrize(
    "profile", [E.eql, E.tweedie_profile, lambda formula, data: E.boxcox(formula, data=data, plotit=False)]
)
def test_a_profile_in_doubt_gives_no_verdict(profile):
    d = {"y": [100, 101, 103, 102, 99, 101.5], "x": range(6)}
    with pytest.warns(E.EqlWarning):
        result = profile("y ~ x", data=d)
    text = page(result)
    assert text.index('class="warnings"') < text.index("no conclusion") < text.index("<h2")
    assert not re.search(VERDICTS, text)
    assert "None." not in text
    assert "in doubt" in str(result.summary())


def test_what_leaves_the_tests_standing_leaves_the_verdict(yarn):
    with pytest.warns(E.EqlWarning, match="edge of p_vec"):
        confined = E.tweedie_profile("cycles ~ x1 + x2 + x3", [1.3, 1.5], data=yarn)
    assert "are consistent with the gamma" in page(confined)
    text = page(E.eql("cycles ~ x1 + x2 + x3", data=yarn), given=["A line was skipped."])
    assert text.index("A line was skipped.") < text.index("rule out")


def test_no_warnings_means_none(yarn):
    assert "There was no warning." in page(E.lm("cycles ~ x1", yarn))
    with pytest.warns(E.EqlWarning, match="whole counts"):
        fit = E.glm("I(cycles / 1000) ~ x1", E.poisson, yarn)
    assert "whole counts" in page(fit).split("<h2")[0]


def test_an_interval_that_is_open_only_at_the_level_of_the_report():
    y = np.random.default_rng(0).negative_binomial(12, 0.6, 120)
    e = E.eql("y ~ 1", family=E.negativeBinomialVarianceFamily(), data={"y": y}, dispersion=1)
    assert not e.warnings
    assert "too flat to close" in page(e, level=1 - 1e-12).split("<h2")[0]


def test_mild_overdispersion_is_named():
    d = pd.DataFrame({"s": [7, 13] * 16}).eval("f = 20 - s")  # Pearson's statistic is 32 × 9/5
    fit = E.glm("cbind(s, f) ~ 1", E.binomial, d)
    top = page(fit).split("<h2")[0]
    assert "57.6 on 31 degrees" in top
    assert "overstate" in top
    p_value = stats.chi2.sf(57.6, 31)
    assert overdispersion(fit, 1.01 * p_value)
    assert not overdispersion(fit, 0.99 * p_value)
    assert not overdispersion(E.glm("cbind(s, f) ~ 1", E.quasibinomial, d), 0.05)
    assert not overdispersion(E.glm("I(s > f) ~ 1", E.binomial, d), 0.99)


def test_weights_that_repeat_rows_are_no_overdispersion():
    y, times = np.unique(np.random.default_rng(0).poisson(4, 500), return_counts=True)
    assert not overdispersion(E.glm("y ~ 1", E.poisson, {"y": y}, weights=times), 0.05)


def test_sparse_counts_keep_the_size_of_the_test_and_some_power():
    rng, x = np.random.default_rng(0), np.linspace(-1, 1, 1500)

    def rejected(mixing):
        draws = (rng.poisson(np.exp(2 * x - 2) * mixing()) for _ in range(100))
        return np.mean(
            [bool(overdispersion(E.glm("y ~ x", E.poisson, {"y": y, "x": x}), 0.05)) for y in draws]
        )

    assert rejected(lambda: 1) <= 0.08
    assert rejected(lambda: rng.gamma(0.5, 2, len(x))) >= 0.8


def test_the_report_of_a_variance_estimate(yarn):
    v = E.estimate_variance("cycles ~ `<b>` + x2 + x3", yarn.rename(columns={"x1": "<b>"}))
    text = page(v)
    assert re.findall("<h2>(.*?)</h2>", text) == [
        "Variance against the mean",
        "Estimates and tests",
        "Sizes of the effects",
        "Effect plots",
        "Diagnostics",
        "Flagged rows",
        "Python code",
        "R code",
        "Versions",
    ]
    assert f"theta = {v.param_max['theta'][0]:.2f}" in text.split("<h2")[0]
    assert all(
        words in text for words in ("average squared residual", "eqlpy.estimate_variance(", "score_at")
    )
    assert not re.search("Not available|How well each value fits|<b>", text)


@pytest.mark.parametrize(("name", "formula"), [("yarn", "cycles ~ 1"), ("challenger", "fail ~ temp")])
def test_a_report_without_an_estimate_says_so_first(name, formula):
    with pytest.warns(E.EqlWarning, match="cannot be estimated"):
        text = page(E.estimate_variance(formula, E.datasets.load(name)))
    assert text.index("cannot be estimated") < text.index("give no estimate") < text.index("<h2")
    assert not re.search("rule out|The data admit|Not available|Variance against the mean", text)


@pytest.mark.filterwarnings("ignore::eqlpy.EqlWarning")
def test_the_python_code_repeats_a_variance_estimate():
    data = E.datasets.load("leafblotch")
    v = E.estimate_variance("resp ~ site + variety", data, link="probit", kind="shares", weights="site")
    for result in (v, v.update(family=v.family), v.update(family=E.extBinomialVarianceFamily())):
        scope = {"data": data, "family": v.family}
        exec(python_code(result), scope)
        pd.testing.assert_frame_equal(scope["result"].param_max, result.param_max)
