"""Every tool for two models on every ordered pair of results.

A cell is a value that `oracles` confirms, is `refused` by an error, or is `flagged` by an error or a warning.
"""

from itertools import product

import numpy as np
import pytest
from matplotlib.figure import Figure
from scipy import stats

import eqlpy
from tests.tools import oracles
from tests.tools.kinds import (
    GLMS,
    KINDS,
    LIKE_SHARES,
    MODELS,
    NON_RESULTS,
    PROFILES,
    QUASI,
    close,
    close_logs,
    fit_to,
    model_of,
    result_of,
)
from tests.tools.oracles import TABLE, N

pytestmark = pytest.mark.filterwarnings(LIKE_SHARES)

NO_MODEL, OTHER_DATA = "include_model=True", "different (responses|rows)"
NO_LIKELIHOOD, NO_GLM = "no likelihood", "[Bb]eta|[Dd]glm|dformula"
NOT_NESTED = "not nested|cannot be compared|different likelihoods"
WITHIN = {
    ("normal", "boxcox"),
    ("gamma", "tweedie"),
    ("poisson", "negbin"),
}  # laws that are a case of another


class Pair:
    """Two results with their models `a` and `b`, which are also `small` and `large` by their terms."""

    def __init__(self, first, second, terms=("x", "xz")):
        self.kinds, self.terms = (first, second), terms
        self.a, self.b = self.models = list(map(model_of, self.kinds, terms))
        self.small, self.large = sorted(self.models, key=lambda m: (len(m.terms + m.spread), m.df))
        self.sign, self.laws = 1 if self.small is self.a else -1, (self.small.law, self.large.law)
        self.terms_nest = self.small.terms in self.large.terms and self.small.spread in self.large.spread

    def __str__(self):
        return "-".join(f"{kind}({terms})" for kind, terms in zip(self.kinds, self.terms, strict=True))

    @property
    def results(self):
        return list(map(result_of, self.kinds, self.terms))

    @property
    def same_variance(self):
        """Whether the two have one variance function and link, with their profiled parameters held."""
        return self.laws[0] == self.laws[1] not in oracles.SEARCHED or set(self.laws) == {"gamma", "quasi"}

    def obstacles(self):
        """Return the reasons for which no tool can compare the two."""
        return [NO_MODEL] * ("eql_bare" in self.kinds) + [OTHER_DATA] * (self.a.response != self.b.response)

    def mismatch(self):
        """Return what may be said of two that are not nested. A Box-Cox model has a response of its own."""
        return [NOT_NESTED] + [OTHER_DATA] * ("boxcox" in self.laws)


PAIRS = [Pair(*kinds) for kinds in product(KINDS, repeat=2)]
# The first has fewer terms of the mean, or more, or the same.
NESTINGS = PAIRS + [Pair(*pair.kinds, ("xz", "x")) for pair in PAIRS]
NESTINGS += [Pair(*pair.kinds, ("xz", "xz")) for pair in PAIRS if len(set(pair.kinds)) == 2]


def refused(reasons, tool, *results, **options):
    with pytest.raises(eqlpy.EqlError, match="|".join(reasons)):
        tool(*results, **options)


def flagged(reasons, tool, *results, **options):
    """The suite's settings turn a warning into an exception."""
    with pytest.raises((eqlpy.EqlError, eqlpy.EqlWarning), match="|".join(reasons)):
        tool(*results, **options)


def check_test(table, pair, df, statistic):
    close(table.loc[2, ["Df", "Chisq"]], [pair.sign * df, statistic])
    close(np.log(table["Pr(>Chisq)"][2]), stats.chi2.logsf(statistic, df))


def check_likelihood_ratio(tool, pair):
    lacking = [NO_LIKELIHOOD] * bool(QUASI & set(pair.kinds))
    if reasons := pair.obstacles() + lacking:
        return refused(reasons, tool, *pair.results)
    # Each eql result has estimated its own variance function, which its model holds.
    if not (pair.terms_nest and (pair.laws[0] == pair.laws[1] != "eql" or pair.laws in WITHIN)):
        return flagged([NOT_NESTED], tool, *pair.results)
    values = [m.fit.loglik if pair.kinds == ("gamma", "gamma") else m.fit.height for m in pair.models]
    table = tool(*pair.results)
    close_logs(table.LogLik, values)
    assert list(table["#Df"]) == [pair.a.df, pair.b.df]
    check_test(table, pair, pair.large.df - pair.small.df, 2 * pair.sign * (values[1] - values[0]))


@pytest.mark.parametrize("pair", NESTINGS, ids=str)
def test_lrtest(pair):
    check_likelihood_ratio(eqlpy.lrtest, pair)


@pytest.mark.parametrize("pair", NESTINGS, ids=str)
def test_waldtest(pair):
    if reasons := pair.obstacles():
        return refused(reasons, eqlpy.waldtest, *pair.results, test="Chisq")
    # The test rests on the larger model alone, so a variance function that was estimated need not be the smaller's.
    of_log_mean = set(pair.laws) <= {"gamma", "quasi", "eql", "tweedie"}
    free = not (pair.a.spread or pair.b.spread) or set(pair.kinds) <= PROFILES
    alike = set(pair.laws) <= {"poisson", "negbin"} or set(pair.laws) == {"boxcox"} or (of_log_mean and free)
    if not (pair.terms_nest and (pair.same_variance or alike)):
        return flagged(pair.mismatch(), eqlpy.waldtest, *pair.results, test="Chisq")
    tested = ["z"] * (pair.a.terms != pair.b.terms) + ["(phi)_u"] * (pair.a.spread != pair.b.spread)
    table = eqlpy.waldtest(*pair.results, test="Chisq")
    if not tested:
        assert table.loc[2, ["Chisq", "Pr(>Chisq)"]].isna().all()
        return
    check_test(table, pair, len(tested), pair.large.fit.wald(tested))
    assert ("F" in eqlpy.waldtest(*pair.results)) == (pair.kinds[0] in GLMS)


@pytest.mark.parametrize("pair", NESTINGS, ids=str)
def test_anova(pair):
    if {"tweedie", "boxcox"} & set(pair.kinds) and QUASI & set(pair.kinds):
        flagged(pair.mismatch(), eqlpy.anova, *pair.results)  # by their deviances, for want of a likelihood
    elif not set(pair.kinds) <= GLMS - {"tweedie", "boxcox"} | {"eql_bare"}:
        check_likelihood_ratio(eqlpy.anova, pair)
    elif reasons := pair.obstacles() + ["glm_nb"] * (pair.kinds.count("negbin") == 1):
        refused(reasons, eqlpy.anova, *pair.results)
    elif pair.kinds == ("negbin", "negbin"):
        close(
            eqlpy.anova(*pair.results)["LR stat."].iloc[1],
            2 * (pair.large.fit.loglik - pair.small.fit.loglik),
        )
    elif not pair.same_variance:
        flagged([NOT_NESTED], eqlpy.anova, *pair.results)
    else:
        table, deviances = eqlpy.anova(*pair.results, test="Chisq"), [m.fit.deviance for m in pair.models]
        close(table.iloc[:, :2], [[N - 1 - len(m.terms), m.fit.deviance] for m in pair.models])
        statistic = abs(deviances[1] - deviances[0]) / pair.large.fit.scale
        close(table["Pr(>Chi)"][2], stats.chi2.sf(statistic, 1) if pair.a.terms != pair.b.terms else np.nan)


@pytest.mark.parametrize("pair", PAIRS, ids=str)
@pytest.mark.parametrize("name", ["AIC", "BIC", "AICc"])
def test_criteria(name, pair):
    """As in R, each row is that model's own value, whatever the other model is."""
    if "eql_bare" in pair.kinds:
        return refused([NO_MODEL], getattr(eqlpy, name), *pair.results)
    table = getattr(eqlpy, name)(*pair.results)
    close_logs(table[name], [oracles.criteria(m)[name] for m in pair.models])
    known = table[name].notna().to_numpy()
    assert list(table.df[known]) == list(np.array([pair.a.df, pair.b.df])[known])


@pytest.mark.parametrize("pair", PAIRS, ids=str)
def test_information_criteria(pair):
    others = set(pair.kinds) & (MODELS - GLMS)
    if reasons := pair.obstacles() + [NO_GLM] * bool(others):
        return refused(reasons, eqlpy.information_criteria, *pair.results)
    if "boxcox" in pair.laws:
        return flagged(pair.mismatch(), eqlpy.information_criteria, *pair.results)
    if pair.same_variance:
        table = eqlpy.information_criteria(*pair.results)
    else:
        with pytest.warns(eqlpy.EqlWarning, match="cannot be compared"):
            table = eqlpy.information_criteria(*pair.results)
    close(table, [oracles.criteria_row(m, pair.b) for m in pair.models])


@pytest.mark.parametrize("pair", PAIRS, ids=str)
def test_compare_models(pair):
    if reasons := pair.obstacles():
        return refused(reasons, eqlpy.compare_models, *pair.results)
    found = eqlpy.compare_models(*pair.results)
    for column, m in zip(found.coefficients, pair.models, strict=True):
        for table, expected in ((found.coefficients, m.fit.estimates), (found.std_errors, m.fit.errors)):
            close(table[column], expected.reindex(table.index))
    close_logs(found.models.logLik, [np.nan if m.law == "eql" else m.fit.loglik for m in pair.models])
    aics = np.array([np.nan if m.law == "eql" else oracles.criteria(m)["AIC"] for m in pair.models])
    close_logs(found.models.dAIC, aics - aics.min())


@pytest.mark.parametrize("pair", PAIRS, ids=str)
def test_plot_profiles(pair):
    if not set(pair.kinds) <= PROFILES:
        return refused(["eql|profile"], eqlpy.plot_profiles, pair.results)
    lines = eqlpy.plot_profiles(pair.results, ax=Figure().subplots()).lines
    curves = [line.get_data() for line in lines if len(line.get_xdata()) > 2]
    for (x, y), m, result in zip(curves, pair.models, pair.results, strict=True):
        at = len(x) // 4
        if m.by_score:
            close([x[y.argmax()], y[at]], [m.shape, -eqlpy.profile_test(result, x[at]).Chisq.item() / 2])
        else:
            close(y[at], m.but(held=x[at]).fit.height - m.fit.height, 1e-4)


@pytest.mark.parametrize("change", ["rows", "response"])
@pytest.mark.parametrize("kind", sorted(MODELS))
def test_other_data_are_refused(kind, change):
    table = TABLE[1:] if change == "rows" else TABLE.assign(y=TABLE.y * 0.9, k=TABLE.k + 1)
    results = result_of(kind, "x"), fit_to(table, kind)
    lacking = [NO_LIKELIHOOD] * (kind in QUASI)
    for a, b in (results, results[::-1]):
        refused([OTHER_DATA, *lacking], eqlpy.lrtest, a, b)
        for tool in (eqlpy.anova, eqlpy.waldtest, eqlpy.compare_models):
            refused([OTHER_DATA], tool, a, b)
        refused([OTHER_DATA if kind in GLMS else NO_GLM], eqlpy.information_criteria, a, b)
        for tool in (eqlpy.AIC, eqlpy.BIC, eqlpy.AICc) * (change == "rows"):
            flagged(["same number of rows"], tool, a, b)


@pytest.mark.parametrize("other", NON_RESULTS)
@pytest.mark.parametrize("kind", sorted(MODELS))
def test_the_second_is_no_result(kind, other):
    results, other = (result_of(kind), NON_RESULTS[other]), rf"\b{other}\b"
    for tool in (eqlpy.AIC, eqlpy.BIC, eqlpy.AICc, eqlpy.compare_models):
        refused([other], tool, *results)
    refused([other if kind in GLMS else NO_GLM], eqlpy.information_criteria, *results)
    refused([other if kind in PROFILES else "eql|profile"], eqlpy.plot_profiles, list(results))
    for tool in (eqlpy.anova, eqlpy.lrtest, eqlpy.waldtest):  # to which a string may name a term
        refused([other, "no term 'fit'", *[NO_LIKELIHOOD] * (kind in QUASI)], tool, *results)
