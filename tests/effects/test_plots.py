"""What the plots of effects draw and say."""

import numpy as np
import pandas as pd
import pytest
from matplotlib import pyplot
from numpy.testing import assert_allclose

import eqlpy as E
from tests.effects.data import D

pytestmark = pytest.mark.usefixtures("close_figures")
FIT = E.glm("c ~ a * x + b + offset(log(t))", E.poisson, D)


def said(ax):
    return " ".join(ax.get_title().split())


@pytest.mark.parametrize(
    ("response", "mean"),
    [
        ("cbind(s, n - s)", "probability of s"),
        ("b", "probability that b is v-1"),
        ("a", "probability that a is not A"),
        ("z", "mean of z"),
    ],
)
def test_a_probability_is_named_as_one(response, mean):
    fit = E.glm(f"{response} ~ x", E.binomial, D)
    assert E.plot_effects(fit).get_ylabel() == mean[0].upper() + mean[1:]
    assert E.marginal_effects(fit).heading == f"Average marginal effects on the {mean}"


def test_plots_say_every_offset():
    assert f"and a further offset = {D.u.mean():.3g};" in said(E.plot_effects(FIT.update(offset="u"), "x"))
    assert E.emmeans(FIT, "b", offset=0).plot().get_xlabel().endswith("The offset is set to 0")


def test_a_curve_for_each_level_is_the_prediction_in_its_band():
    fit = E.glm("cbind(s, n - s) ~ a * x + u", E.binomial, D)
    ax = E.plot_effects(fit, "~ x | a", level=0.9)
    assert [text.get_text() for text in ax.get_legend().get_texts()] == list("ABC")
    x, y = ax.lines[1].get_data()
    new = pd.DataFrame({"x": x, "a": "B", "u": D.u.mean()})
    expected = fit.predict(new, type="response", interval="confidence", level=0.9)
    assert_allclose(y, expected["fit"])
    band = pd.DataFrame(ax.collections[1].get_paths()[0].vertices).groupby(0)[1]
    assert_allclose(np.c_[band.min(), band.max()], expected[["lwr", "upr"]])
    assert (x[0], x[-1]) == (D.x.min(), D.x.max())
    assert np.isin([mark[0, 0] for mark in ax.collections[-1].get_segments()], D.x).all()  # the rug


def test_each_panel_says_what_is_held():
    a, x, b = E.plot_effects(FIT).axes
    assert (
        said(x)
        == f"At t = {D.t.mean():.3g}; averaged over a and b on the link scale. The effect of x may vary with a."
    )
    means = E.emmeans(FIT, "b", type="response", at={"t": D.t.mean()})
    assert_allclose(b.lines[0].get_ydata(), means.summary()["rate"])
    assert [label.get_text() for label in a.get_xticklabels()] == list("ABC")
    assert "At offset = 0;" in said(E.plot_effects(FIT, ["x", "a"], offset=0))
    assert "10th, 50th and 90th" in said(E.plot_effects(FIT, "a", "x"))
    assert "determine only" in said(E.plot_effects(E.lm("y ~ a * b", D, subset="full"), "a"))


def test_dates_long_names_and_many_levels():
    d = D.assign(
        day=pd.Timestamp("2021-01-01") + pd.to_timedelta(D.n * 30, "D"),
        long="$a very long name for the level that is called$ " + D.a,
        many=[f"m{i % 50}" for i in range(150)],
    )
    fit = E.lm("y ~ day + long + many", d)
    for figure in (E.plot_effects(fit), E.termplot(fit, se=True, partial_resid=True, rug=True, smooth=True)):
        day, long, many = figure.axes
        assert day.lines[0].get_xdata().dtype.kind == "M"
        assert [label.get_text()[-1] for label in long.get_yticklabels()] == list("ABC")
        assert len(many.get_yticks()) == 12
        assert np.all(np.diff(many.lines[0].get_xydata()[np.argsort(many.lines[0].get_ydata()), 0]) >= 0)
    assert "8 commonest of 50" in said(E.plot_effects(fit, "day", "many"))


def test_limits_without_end_are_cut_and_said():
    with pytest.warns(E.EqlWarning):
        fit = E.glm("c ~ a", E.poisson, D.assign(c=D.c * (D.a != "C")))
    ax = E.plot_effects(fit, "a")
    assert ax.get_ylim()[1] < 4 * D.c.max()
    assert "Some limits lie beyond the plot." in said(ax)
    assert "Not to be trusted" in said(ax)


def test_contrasts_are_drawn_with_their_adjusted_intervals():
    ratios = E.pairs(E.emmeans(FIT, "a", type="response"))
    ax = E.plot(ratios, ax=pyplot.subplots()[1])
    assert_allclose([ends[:, 0] for ends in ax.collections[0].get_segments()], E.confint(ratios).iloc[:, -2:])
    assert "tukey" in said(ax)
    assert list(ax.lines[-1].get_xdata()) == [1, 1]


def test_terms_and_partial_residuals_with_missing_rows():
    fit = E.glm("c ~ o + gappy + I(gappy^2)", E.poisson, D)
    tables, terms = E.termplot(fit, plot=False), fit.predict(type="terms")
    assert list(tables) == ["o", "gappy", "I(gappy^2)"]
    assert_allclose(tables["o"]["y"], terms["o"].groupby(D.o, observed=True).mean())
    ax = E.termplot(fit, terms=2, partial_resid=True, xlabs="u")
    assert_allclose(
        ax.collections[-1].get_offsets(), np.c_[D.gappy.dropna(), fit.residuals("partial")["gappy"]]
    )
    assert (ax.get_xlabel(), ax.get_ylabel()) == ("u", "Partial for gappy")
    with pytest.warns(E.EqlWarning, match="interactions of a, x are left out"):
        assert list(E.termplot(FIT, plot=False)) == ["a", "x", "b"]


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: E.plot_effects(FIT, ["a", "b", "x"]), "one variable, or two"),
        (lambda: E.plot_effects(FIT, "y"), "not a variable"),
        (lambda: E.plot_effects(FIT, "x", ax="left"), "matplotlib Axes"),
        (lambda: E.plot_effects(E.lm("y ~ 1", D)), "no variable"),
        (lambda: E.termplot(FIT, terms="a:x"), "plot_effects draws interactions"),
        (lambda: E.termplot(FIT, terms="bb"), "Did you mean 'b'"),
        (lambda: E.termplot(FIT, terms="b", ylim=[1]), "two numbers"),
    ],
)
def test_bad_arguments_open_no_figure(call, message):
    pyplot.close("all")
    with pytest.raises(E.InputError, match=message):
        call()
    assert not pyplot.get_fignums()
