"""Each tool on each kind of result, against that result's own predictions."""

import pickle
from dataclasses import dataclass, fields

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import eqlpy as E
from eqlpy.core.fit import as_fit
from eqlpy.models.beta.result import BetaFit
from tests.effects.data import D
from tests.tools.kinds import LIKE_SHARES, MODELS, NON_RESULTS, result_of
from tests.tools.oracles import TABLE

pytestmark = [pytest.mark.filterwarnings(LIKE_SHARES), pytest.mark.usefixtures("close_figures")]
TOOLS = [lambda m: E.emmeans(m, "~ 1"), E.marginal_effects, E.plot_effects, E.termplot]


@pytest.mark.parametrize("kind", sorted(MODELS))
def test_the_tools_agree_with_predict(kind):
    result = result_of(kind)

    def mean(table):
        fit = as_fit(result, "predict")
        return fit.predict(table, type="response").to_numpy()

    grid = pd.DataFrame({"x": [-0.5, 0.5], "z": TABLE.z.mean(), "u": 0.0})
    expected = mean(grid)
    if kind.startswith("boxcox"):
        expected = (1 + result.lambda_max * expected) ** (1 / result.lambda_max)
    means = pickle.loads(pickle.dumps(E.emmeans(result, "pairwise ~ x", at={"x": grid.x}, type="response")))
    assert_allclose(E.summary(means).emmeans.iloc[:, 1], expected, 1e-9)
    assert_allclose(E.plot_effects(result, "x", at={"x": grid.x}).lines[0].get_ydata(), expected, 1e-9)

    slope = (mean(TABLE.assign(x=TABLE.x + 1e-5)) - mean(TABLE.assign(x=TABLE.x - 1e-5))).mean() / 2e-5
    effects = pickle.loads(pickle.dumps(E.marginal_effects(result)))
    assert list(effects.index) == ["x", "z"]
    assert effects.loc["x", "Estimate"] == pytest.approx(slope, 1e-7)
    assert "Averaged over the 60 rows." in str(effects)

    tidy, term = E.tidy(result).set_index("term").loc["x"], E.termplot(result, se=True, plot=False)["x"]
    assert_allclose(term["y"], tidy["estimate"] * (term["x"] - TABLE.x.mean()), atol=1e-12)
    assert_allclose(term["se"], tidy["std_error"] * abs(term["x"] - TABLE.x.mean()), 1e-7)


@pytest.mark.parametrize("tool", TOOLS)
def test_what_has_no_model_is_refused(tool):
    for thing in [*NON_RESULTS.values(), result_of("eql_bare")]:
        with pytest.raises(E.InputError, match=r"needs|include_model"):
            tool(thing)


def test_a_dask_fit_is_refused():
    dd = pytest.importorskip("dask.dataframe")
    fit = E.lm("y ~ x", dd.from_pandas(TABLE, 2))
    for tool in TOOLS:
        with pytest.raises(E.InputError, match="every row in memory"):
            tool(fit)


@dataclass(frozen=True, repr=False, eq=False)
class Shrunk(BetaFit):
    """A model whose mean is drawn towards a half by a low precision."""

    def mean(self, eta, zeta):
        (mu, slope), share = self.parts[0].link.means(eta), 1 / (1 + np.exp(-zeta))
        return 0.5 + (mu - 0.5) * share, np.stack([slope * share, (mu - 0.5) * share * (1 - share)])


def test_a_mean_that_depends_on_a_second_part():
    plain = E.betareg("p ~ a + x | b + x", D)
    fit = Shrunk(**{field.name: getattr(plain, field.name) for field in fields(plain)})
    beta, V = fit.estimates().to_numpy(), plain.vcov().to_numpy()

    def mean(beta, d):
        eta = beta[0] + beta[1] * (d.a == "B") + beta[2] * (d.a == "C") + beta[3] * d.x
        zeta = beta[4] + beta[5] * (d.b == "v-1") + beta[6] * d.x
        return np.mean(0.5 + (1 / (1 + np.exp(-eta)) - 0.5) / (1 + np.exp(-zeta)))

    def delta(f):
        gradient = np.array([(f(beta + h) - f(beta - h)) / 2e-4 for h in 1e-4 * np.eye(7)])
        return [f(beta), np.sqrt(gradient @ V @ gradient)]

    grid = pd.DataFrame({"a": "B", "b": ["u", "v-1"], "x": D.x.mean()})
    means = E.emmeans(fit, "~ a", type="response")
    assert_allclose(means.summary().loc[1, ["emmean", "SE"]].tolist(), delta(lambda b: mean(b, grid)), 1e-6)
    assert "no link carries back" in str(means)
    effects = E.marginal_effects(fit)[["Estimate", "Std. Error"]]
    slope = delta(lambda b: (mean(b, D.assign(x=D.x + 1e-4)) - mean(b, D.assign(x=D.x - 1e-4))) / 2e-4)
    assert_allclose(effects.loc["x"], slope, 1e-6)
    assert_allclose(
        effects.loc["bv-1"], delta(lambda b: mean(b, D.assign(b="v-1")) - mean(b, D.assign(b="u"))), 1e-6
    )
