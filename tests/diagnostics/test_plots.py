"""What the diagnostic plots draw."""

import io

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure
from numpy.testing import assert_allclose

import eqlpy as E
from eqlpy.display.panels import plot_half_normal, plot_needles, plot_qq, plot_residuals

pytestmark = pytest.mark.usefixtures("close_figures")


@pytest.fixture(scope="module")
def fit():
    return E.glm("Patents ~ RDS * exp(lgRD / 5)", E.poisson, E.datasets.load("patent").set_axis(range(1, 71)))


def texts(ax):
    return [text.get_text() for text in ax.texts]


def tips(ax):
    return np.array([segment[1] for segment in ax.collections[0].get_segments()])


def levels(ax, style):
    return sorted(line.get_ydata()[0] for line in ax.lines[1:] if line.get_linestyle() == style)


def test_the_default_panels(fit):
    figure = E.plot(fit)
    titles = ["Residuals vs Fitted", "Normal Q-Q", "Scale-Location", "Residuals vs Leverage"]
    assert [ax.get_title() for ax in figure.axes] == titles
    assert texts(figure.axes[3])[:3] == ["6", "47", "40"]
    for contour in figure.axes[3].lines[2:]:
        h, r = contour.get_xydata()[:-1].T
        assert min(np.abs(r**2 * h / (1 - h) / 4 - level).max() for level in (0.5, 1)) < 1e-9
    assert_allclose(figure.axes[1].collections[0].get_offsets()[:, 1], np.sort(fit.rstandard("pearson")))
    ax = fit.plot(4, id_n=1, labels_id=[f"firm {i}" for i in range(1, 71)])
    assert texts(ax) == ["firm 6"]
    assert_allclose(tips(ax), np.column_stack([np.arange(1, 71), fit.cooks_distance()]))


def test_a_label_hides_no_point_and_leads_to_its_own():
    x, y = [0, 8.8, 9.4, 10, 5], [0, 5, 5, 5, 7]
    names = ["low", "first of three", "second of three", "third of three", "high"]
    ax = plot_residuals(x, y, title="", x_label="", y_label="", labels=names, id_n=4, ax=Figure().subplots())
    ax.figure.savefig(io.BytesIO(), format="raw")
    assert len(ax.texts) == 4
    for text in ax.texts:
        box = text.get_bbox_patch().get_window_extent()
        assert not box.count_contains(ax.transData.transform(np.column_stack([x, y])))
        assert (text.arrow_patch is None) == (text.xyann[1] == 0)


def test_the_cases_of_a_beta_regression_stand_at_their_labels(claims):
    fit = E.betareg("share ~ age", claims.set_axis(range(100, 100 + len(claims))))  # age has missing values
    scatter, needles = fit.plot([1, 2]).axes
    assert_allclose(scatter.collections[0].get_offsets(), fit.residuals().reset_index())
    assert_allclose(tips(needles), fit.cooks_distance().reset_index())


def test_constant_leverage(yarn):
    ax = E.lm("cycles ~ factor(x1)", yarn).plot(5)
    assert set(ax.collections[0].get_offsets()[:, 0]) == {1, 2, 3}


def test_needles_and_their_cutoffs(fit):
    result = E.case_influence(fit, exact=True, verbose=0)
    first, second = result.plot("dffits", compare=True).axes
    assert_allclose(tips(first)[:, 1], E.case_influence(fit)["dffits"])
    assert_allclose(tips(second)[:, 1], result["dffits"])
    assert first.get_ylim() == second.get_ylim()
    assert (texts(first), texts(second)) == (["6", "47", "40", "66"], ["6", "47", "66"])
    assert levels(first, "-") == [-2, 2]
    assert_allclose(levels(first, "--"), np.array([-2, 2]) * (4 / 70) ** 0.5)
    assert tips(result.plot("cook", clip=5))[:, 1].max() == 5
    assert [ax.get_title() for ax in result.plot("dfbetas").axes] == list(fit.coefficients.index)
    assert tips(result.plot("error").axes[1])[5, 1] == pytest.approx(1.697, abs=1e-3)


def test_needles_of_the_variance_parameter(yarn):
    table = E.param_influence(E.eql("cycles ~ x1 + x2 + x3", data=yarn))
    ax = E.plot_influence(table)
    assert_allclose(tips(ax)[:, 1], table["theta_scaled"])
    assert_allclose(levels(ax, "-"), np.array([-2, 2]) / 27**0.5)
    assert set(texts(ax)) >= set(map(str, table.index[table["flagged"]]))


def test_the_spread_turns_from_rising_to_falling(yarn):
    axes = E.plot_spread(E.eql("cycles ~ x1 + x2 + x3", data=yarn)).axes
    assert axes[3].get_title() == "θ = 2.49, as fitted"
    points = [np.asarray(ax.collections[0].get_offsets()) for ax in axes]
    trends = [np.corrcoef(each.T)[0, 1] for each in points]
    assert trends == sorted(trends, reverse=True)
    assert np.argmin(np.abs(trends)) == 3
    gamma = E.glm("cycles ~ x1 + x2 + x3", E.Gamma("log"), yarn, control={"epsilon": 1e-15})
    assert_allclose(points[2][:, 1] ** 2, gamma.rstandard().abs(), 1e-5)


def test_sweep_envelope_and_weights(fit):
    sweep = E.alpha_sweep(fit, [0, 0.1, 0.2], verbose=0)
    ax = sweep.plot("cook", n_cases=5)
    assert [label.get_text() for label in ax.get_yticklabels()][:4] == ["6", "47", "40", "66"]
    assert_allclose(ax.images[0].get_array()[0], sweep["cook"].loc[6])
    assert len(ax.collections[0].get_offsets()) == 6
    path = E.downweight(fit, 47)
    assert_allclose(E.plot(path).axes[0].lines[1].get_ydata(), path.dfbetas["RDS"])
    ax, band = (call(fit, 19, 0.9, seed=1, verbose=0) for call in (E.plot_envelope, E.envelope))
    assert_allclose(ax.lines[0].get_ydata(), band["median"])
    assert texts(ax)[0] == "66"


def test_a_users_text_stays_text():
    d = pd.DataFrame({"$\\a$": [1.0, 2, 3, 4, 9], "y": [2, 1, 5, 4, 30]}, [f"$\\{c}$<i>" for c in "vwxyz"])
    fit = E.glm("y ~ .", E.poisson, d)
    results = E.case_influence(fit), E.alpha_sweep(fit, [0, 1], verbose=0), E.downweight(fit, d.index[4])
    for drawn in (fit.plot(1), results[0].plot("dfbetas"), results[1].plot("cook"), results[2].plot()):
        drawn.figure.savefig(io.BytesIO(), format="raw", dpi=20)
    assert all("<i>" not in each._repr_html_() for each in (*results, fit.influence_measures()))


def test_a_crowd_is_thinned_and_keeps_its_extremes():
    x, y = np.random.default_rng(0).normal(size=(2, 300_000))
    y[[7, 123_456, 9]] = -9, 12, np.nan
    words = {"title": "", "y_label": "", "id_n": 2}
    axes = Figure(figsize=(6, 16)).subplots(4)
    plot_residuals(x, y, x_label="", ax=axes[0], **words)
    plot_qq(y, ax=axes[1], **words)
    plot_half_normal(y, ax=axes[2], **words)
    plot_needles(y, ax=axes[3], **words)
    for ax, marks in zip(
        axes, [*(ax.collections[0].get_offsets() for ax in axes[:3]), tips(axes[3])], strict=True
    ):
        assert len(marks) < 15_000
        assert {9, 12} <= set(np.abs(marks[:, 1]))
        assert texts(ax) == ["123456", "7"]


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda f: f.plot(7), "from 1 to 6"),
        (lambda f: f.plot(ax=Figure().subplots()), "has 4 panels"),
        (lambda f: f.plot(labels_id=["a"]), "each of the 70 rows"),
        (lambda f: E.case_influence(f).plot(compare=True), "exact=True"),
        (lambda f: E.plot_influence(f, "cooks"), "Did you mean 'cook'"),
        (lambda f: E.plot_influence(f.dfbeta()), "table from param_influence"),
        (lambda f: E.plot_spread(f, [2]), "nor 0 from theta = 2"),
    ],
)
def test_bad_input_opens_no_figure(fit, call, message):
    from matplotlib import pyplot

    with pytest.raises(E.InputError, match=message):
        call(fit)
    assert not pyplot.get_fignums()
