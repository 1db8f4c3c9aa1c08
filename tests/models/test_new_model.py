"""A model that supplies only what `Fit` asks for gets every general tool. Poisson's stands in, for `glm` to check."""

from dataclasses import dataclass, replace

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import eqlpy as E
from eqlpy.core.data import prepare
from eqlpy.core.fit import About, Law, Part
from eqlpy.models.base import Model
from eqlpy.solver.equations import Sums, evaluate, sandwich, solve
from eqlpy.solver.scoring import Control, Ending

LOG = E.make_link("log")


class CountEquations:
    frequency_weights = True

    def sums(self, theta, block):
        mu = np.exp(block.predictor(theta))
        information = block.X.gram(block.weigh(mu)[None])[0]
        value = block.total(stats.poisson.logpmf(block.y, mu))
        return Sums(value, block.X.tdot(block.weigh(block.y - mu)[None])[0], information, information)

    def scores(self, theta, block):
        return block.X.toarray() * (block.y - np.exp(block.predictor(theta)))[:, None]


@dataclass(frozen=True, repr=False, eq=False)
class CountFit(Model):
    columns: np.ndarray
    root: object

    @classmethod
    def of(cls, data, record, columns):
        rows = data.rows.derive(lambda block: replace(block, X=block.X.select(columns)))
        start = evaluate(CountEquations(), rows, np.zeros(len(columns)))
        return cls(data, record, columns, solve(CountEquations(), rows, start, Control()))

    def _spread(self, values):
        return np.eye(self.data.rows.p)[:, self.columns] @ values

    @property
    def parts(self):
        spec = self.data.spec
        return (
            Part("mean", spec, LOG, self._spread(self.root.point.theta), self.columns, spec.column_names),
        )

    @property
    def ending(self):
        return Ending(self.root.iterations, self.root.converged)

    def covariance_root(self, vcov=None):
        point = self.root.point
        matrix = (
            sandwich(CountEquations(), self.data.rows, point, vcov) if vcov else np.linalg.inv(point.observed)
        )
        return self._spread(np.linalg.cholesky(matrix))

    def log_likelihood(self):
        return self.root.point.value, len(self.columns)

    def with_columns(self, index, columns, name):
        return self.of(self.data, None, columns)

    def law(self):
        return Law(E.poisson().variance, lambda: 1.0, "probability", "repeat", known=1.0)

    def about(self):
        return About("Counts", "counts", "Poisson", lambda response, level: [], ratio="Rate ratio")


def count_model(formula, data, **rows):
    prepared = prepare(formula, data, link=LOG, family_name="The model", **rows)
    return CountFit.of(prepared, prepared.call_of(count_model), np.arange(prepared.rows.p))


@pytest.mark.parametrize(
    "tool",
    [
        lambda m: E.tidy(m, True, method="wald", vcov="HC1").iloc[:, 1:],
        lambda m: E.ratios(m, method="wald")["Rate ratio"],
        lambda m: E.linearHypothesis(m, "x = z"),
        lambda m: [E.AIC(m), E.BIC(m), E.AICc(m), *E.extractAIC(m)],
        lambda m: E.waldtest(m, "z", test="Chisq"),
        lambda m: E.lrtest(m, ". ~ . + u"),
        lambda m: E.lrtest(E.glm("y ~ x", E.poisson, m.record.arguments["data"]), m),
        lambda m: E.drop1(m, test="Chisq")[["Df", "AIC", "LRT"]],
        lambda m: E.add1(m, "~ . + u", test="Chisq")[["Df", "AIC", "LRT"]],
        lambda m: E.anova(m, test="Chisq").iloc[:, -1],
        lambda m: E.step(m, "~ . + u", trace=0).anova.AIC,
        lambda m: E.compare_models(m).variances(),
        E.fitted,
    ],
)
def test_every_general_tool_works(tool):
    rng = np.random.default_rng(1)
    d = {name: rng.normal(size=80) for name in "xzu"}
    d["y"] = rng.poisson(np.exp(0.5 + 0.4 * d["x"] + 0.3 * d["u"]))
    glm = E.glm("y ~ x + z", E.poisson, d, control={"epsilon": 1e-14})
    assert_allclose(tool(count_model("y ~ x + z", d)), tool(glm), rtol=1e-6)
