import pickle

import dask.dataframe as dd
import numpy as np
import pandas as pd
import polars as pl
import pytest
import scipy.optimize
from matplotlib.figure import Figure
from numpy.testing import assert_allclose

import eqlpy as E
from eqlpy import ConvergenceWarning, EqlWarning, InputError, dtweedie, rtweedie, tweedie_profile

FORMULA = "cycles ~ x1 + x2 + x3"
YARN = [2.494745, -160.551457, 1.746577, 3.380402]


def numbers(t):
    return [t.p_max, t.L_max, *t.ci]


def amounts(n, p, phi, seed=0):
    rng = np.random.default_rng(seed)
    d = pd.DataFrame({"x": rng.normal(size=n), "w": rng.uniform(0.5, 3, n), "o": rng.uniform(-1, 0, n)})
    return d.assign(y=rtweedie(n, mu=np.exp(1 + 0.7 * d.x + d.o), phi=phi / d.w, power=p, seed=rng))


def test_yarn(yarn):
    t = tweedie_profile(FORMULA, data=yarn)
    assert_allclose(numbers(t), YARN, atol=1e-6, rtol=0)
    assert t.phi_max == pytest.approx(0.00116541, 1e-5)
    assert_allclose(
        E.coef(t), E.glm(FORMULA, E.tweedie(t.p_max, 0), yarn, control={"epsilon": 1e-14}).coef(), 1e-7
    )
    assert (E.logLik(t).df, E.AIC(t), t.BIC()) == pytest.approx(
        (6, 12 - 2 * t.L_max, 6 * np.log(27) - 2 * t.L_max)
    )


@pytest.mark.parametrize(("p", "phi"), [(1.2, 2), (1.6, 4), (2, 0.5), (3.5, 0.1)])
def test_against_a_general_optimiser(p, phi):
    d = amounts(300, p, phi)
    t = tweedie_profile("y ~ x", data=d, weights="w", offset="o")

    def cost(rest, power):
        mu = np.exp(rest[0] + rest[1] * d.x + d.o)
        return -dtweedie(d.y, mu=mu, phi=np.exp(rest[2]) / d.w, power=power, log=True).sum()

    ours = [*E.coef(t), np.log(t.phi_max)]
    assert -cost(ours, t.p_max) == pytest.approx(t.L_max, abs=1e-9)
    bounds = [(None, None)] * 3 + [(max(p - 0.39, 1.1), p + 0.39)]
    best = scipy.optimize.minimize(
        lambda z: cost(z[:3], z[3]), [1, 0.7, np.log(phi), p], bounds=bounds, tol=1e-14
    )
    assert_allclose([*ours, t.p_max], best.x, atol=1e-4)
    for end in t.ci:
        assert t.L_max + scipy.optimize.minimize(cost, ours, (end,)).fun == pytest.approx(1.920729, abs=1e-5)


@pytest.mark.parametrize(("p", "seed"), [(1.01, 0), (1.03, 1), (1.1, 2), (1.2, 3)])
def test_the_best_of_several_dispersions_near_one(p, seed):
    d = amounts(40, 1.05, 1.5, seed)
    t = tweedie_profile("y ~ x", [p], data=d, offset="o")
    phi = np.geomspace(0.02, 20, 4000)[:, None]
    values = dtweedie(d.y, mu=E.fitted(t), phi=phi, power=p, log=True).sum(axis=1)
    assert values.max() - 1e-9 <= t.L_max < values.max() + 0.02


def test_recovers_the_power_from_many_rows_of_mostly_zeros():
    d = amounts(100_000, 1.6, 55)
    t = tweedie_profile("y ~ x + offset(o)", data=d, weights="w")
    assert 0.89 < t.n_zeros / t.nobs < 0.91
    assert t.ci[0] < 1.6 < t.ci[1] < t.ci[0] + 0.015
    assert t.phi_max == pytest.approx(55, 0.02)
    direct = dtweedie(d.y, mu=E.fitted(t), phi=t.phi_max / d.w, power=t.p_max, log=True).sum()
    assert direct == pytest.approx(t.L_max, abs=1e-6)
    assert t.y.max() == pytest.approx(t.L_max, abs=1e-6)


@pytest.mark.parametrize("unit", [1e-20, 1e6, 1e20])
def test_the_unit(yarn, unit):
    t = tweedie_profile(FORMULA, data=yarn.assign(cycles=yarn.cycles * unit))
    assert_allclose([t.p_max, t.L_max + 27 * np.log(unit), *t.ci], YARN, atol=1e-6, rtol=0)


def test_kinds_of_table_and_row():
    d = amounts(400, 1.5, 3)
    plain = tweedie_profile("y ~ x", data=d, weights="w")
    idle = pd.concat([d, d.head(3).assign(w=0, y=-1), d.head(2).assign(x=np.nan)])
    padded = tweedie_profile("y ~ x + I(2 * x)", data=idle, weights="w", na_action="exclude")
    assert (len(E.residuals(padded)), padded.n_missing, E.logLik(padded).df) == (405, 2, 4)
    for other in (
        padded,
        tweedie_profile("y ~ x", data=pl.from_pandas(d), weights=1e6 * d.w.to_numpy()),
        tweedie_profile("y ~ x", data=dd.from_pandas(d, npartitions=2), weights="w"),
        tweedie_profile("y ~ x", data=pd.concat([d, d.assign(x=99)]), weights="w", subset="x < 99"),
    ):
        assert_allclose(numbers(other), numbers(plain), atol=1e-6, rtol=0)


def test_a_grid_changes_nothing_that_it_covers(yarn):
    t = tweedie_profile(FORMULA, [3, 2, 2.2], data=yarn)
    assert_allclose(numbers(t), YARN, atol=1e-6, rtol=0)
    assert (t.x.tolist(), t.y[-1]) == ([2, 2.2, 3], pytest.approx(-161.257284, abs=1e-6))
    fixed = tweedie_profile(FORMULA, 3, data=yarn)
    assert (fixed.p_max, fixed.L_max, E.logLik(fixed).df) == (3, pytest.approx(t.y[-1]), 5)


def test_a_maximum_on_an_edge(yarn):
    with pytest.warns(EqlWarning, match=r"edge of p_vec, at p = 1.9, .* p = 2.495"):
        t = tweedie_profile(FORMULA, np.linspace(1.1, 1.9, 5), data=yarn)
    assert (t.p_max, t.L_max, t.model.family.variance.theta) == (1.9, pytest.approx(t.y[-1]), 1.9)
    assert_allclose(t.ci, YARN[2:], atol=1e-6)
    assert "edge of p_vec" in repr(t)
    with pytest.warns(EqlWarning) as caught:
        t = tweedie_profile("y ~ 1", data={"y": np.random.default_rng(0).poisson(2, 200)})
    assert (t.p_max, t.ci[0], t.phi_max) == (1.01, 1.01, pytest.approx(1, 0.02))
    assert "no interior maximum" in str(caught[0].message)
    assert "glm_nb" in str(caught[1].message)


def test_zeros_keep_the_power_below_two():
    d = amounts(100, 1.5, 3)
    with pytest.warns(EqlWarning, match="other values of p_vec are left out"):
        t = tweedie_profile("y ~ x", [1.2, 1.8, 2, 3], data=d)
    assert t.x.tolist() == [1.2, 1.8]
    assert "gamma" not in repr(t.summary())
    with pytest.warns(EqlWarning, match="no finite value"):
        E.profile_test(t, p=2)
    with pytest.raises(InputError, match="needs a power below 2"):
        tweedie_profile("y ~ x", [2, 3], data=d)


def test_a_level_of_only_zeros():
    d = amounts(100, 1.5, 3).assign(g="a")
    with pytest.warns(ConvergenceWarning, match="Separation"):
        t = tweedie_profile("y ~ x + g", data=pd.concat([d, d.head(5).assign(g="b", y=0.0)]))
    assert_allclose(numbers(t), numbers(tweedie_profile("y ~ x", data=d)), atol=1e-5, rtol=0)


def test_tests_plots_text_and_pickle(yarn):
    t = tweedie_profile("`a$<b>` ~ x1 + x2 + x3", data=yarn.rename(columns={"cycles": "a$<b>"}))
    t = pickle.loads(pickle.dumps(t))
    assert E.profile_test(t, p=3)["Chisq"].item() == pytest.approx(2 * (161.257284 - 160.551457), abs=1e-5)
    lower = E.confint(t, level=0.99).loc["p", "0.5 %"]
    assert E.profile_test(t, lower)["Pr(>Chisq)"].item() == pytest.approx(0.01)
    assert E.summary(t).familiar["admitted"].to_dict() == {"gamma": True, "inverse Gaussian": True}
    assert all("&lt;b&gt;" in each._repr_html_() for each in (t, t.summary()))
    assert [text.get_text() for text in E.plot(t, ax=Figure().subplots()).texts] == ["1.747", "3.38"]
    ax = E.plot_profiles({"exact": t, "EQL": E.eql(FORMULA, data=yarn, verbose=0)}, ax=Figure().subplots())
    assert [text.get_text() for text in ax.get_legend().texts][:2] == ["exact (2.495)", "EQL (2.494)"]


@pytest.mark.parametrize(
    ("formula", "arguments", "message"),
    [
        ("I(cycles - 100) ~ x1", {}, "needs y >= 0"),
        ("I(0 * cycles) ~ x1", {}, "0 in every row"),
        ("cycles ~ log(cycles)", {}, "exactly"),
        ("cycles ~ factor(x1) * factor(x2) * factor(x3)", {}, "saturated"),
        (FORMULA, {"p_vec": [1, 1.5]}, "above 1"),
        (FORMULA, {"p_vec": {"x": [1]}}, "data=table"),
        (FORMULA, {"link_power": None}, "link_power"),
        (FORMULA, {"link_power": "logit"}, "link_power"),
        (FORMULA, {"pvec": [2]}, "Did you mean 'p_vec'"),
    ],
)
def test_refusals(yarn, formula, arguments, message):
    with pytest.raises(InputError, match=message):
        tweedie_profile(formula, data=yarn, **arguments)


@pytest.mark.parametrize("seed", [3, 29])
def test_rise_towards_huge_powers_does_not_displace_the_maximum(seed):
    rng, x = np.random.default_rng([2, seed]), np.linspace(-1.5, 1.5, 30)
    idle, shape = {f"z{j}": rng.normal(size=30) for j in range(8)}, 25 * np.exp(-x / 2)
    d = pd.DataFrame({"y": rng.gamma(shape, np.exp(x) / shape), "x": x, **idle})
    with pytest.warns(EqlWarning):
        t = tweedie_profile("y ~ .", data=d)
    assert "local maximum" in " ".join(t.warnings)
    assert (
        np.isnan(list(t.maximum.at.known.values())).sum() <= 2
    )  # a failed fit takes as long as fifty others

    def cost(z):
        mu = np.exp(z[2] + d.iloc[:, 1:].to_numpy() @ z[3:])
        return -dtweedie(d.y, mu=mu, phi=np.exp(z[1]), power=z[0], log=True).sum()

    found = scipy.optimize.minimize(
        cost, [t.p_max - 0.1, np.log(t.phi_max), *E.coef(t)], method="SLSQP", tol=1e-10
    )
    assert t.p_max < 6
    assert_allclose([t.p_max, t.L_max], [found.x[0], -found.fun], atol=1e-3)


def test_update_estimates_the_power_again(yarn):
    smaller = E.update(tweedie_profile(f"{FORMULA} + x1:x2", data=yarn), ". ~ . - x1:x2")
    assert_allclose(numbers(smaller), YARN, atol=1e-6, rtol=0)
