"""dglm as it is used: its criteria against their definitions, its result, and bad input."""

import pickle

import numpy as np
import pandas as pd
import pytest
import scipy
from matplotlib.figure import Figure
from numpy.testing import assert_allclose

import eqlpy as E
from eqlpy import ConvergenceWarning, EqlWarning, Gamma, InputError, dglm
from eqlpy.models.dglm.equations import METHODS

MODEL = "y ~ x + g", "~ z"


def sample(seed=1, n=90):
    rng = np.random.default_rng(seed)
    d = pd.DataFrame({"x": rng.normal(size=n), "z": rng.uniform(-1, 1, n), "w": rng.uniform(0.5, 2, n)})
    phi, mu = np.exp(-2.5 + d.z), np.exp(1 + 0.2 * d.x)
    return d.assign(g=np.resize(list("abc"), n), o=rng.normal(size=n) / 10, y=rng.gamma(1 / phi, mu * phi))


@pytest.fixture
def d():
    return sample()


@pytest.fixture
def fit(d):
    return dglm(*MODEL, Gamma("log"), data=d)


def by_definition(method, theta, d):
    """The deviances of Auer (2010) for V = μ², the log link, weights and two offsets."""
    x, y, z, o, w = (np.asarray(d[name]) for name in "xyzow")
    X = np.column_stack([np.ones(len(y)), x])
    mu, phi = np.exp(X @ theta[:2] + o), np.exp(theta[2] + theta[3] * z - o) / w
    if method == "ml":
        return -2 * scipy.stats.gamma.logpdf(y, 1 / phi, scale=mu * phi).sum()
    h = np.sum(np.linalg.qr(X / phi[:, None] ** 0.5)[0] ** 2, axis=1)
    of_eql = method.startswith("eql") or method == "reml"
    unit = 2 * (y / mu - 1 - np.log(y / mu)) if of_eql else (y / mu - 1) ** 2
    logs = np.log(2 * np.pi * phi * (y if of_eql else mu) ** 2).sum()
    total = logs * (1 - 2 / len(y) * method.endswith("_m")) + (unit / phi / (1 - h * ("_l" in method))).sum()
    if method == "reml":
        total += np.linalg.slogdet(X.T / phi @ X / (2 * np.pi))[1]
    return total + np.log(1 - h).sum() * (method == "qpl_l")


@pytest.mark.parametrize("method", ["ml", "reml", "eql", "eql_m", "pl", "pl_m", "pl_l_direct", "qpl_l"])
@pytest.mark.parametrize("seed", [1, 2])
@pytest.mark.filterwarnings("ignore:The standard errors, tests and AIC assume")
def test_each_method_minimises_its_criterion(method, seed):
    d = sample(seed, 30)
    fit = dglm("y ~ x", "~ z + offset(-o)", Gamma("log"), data=d, weights="w", offset="o", method=method)
    columns = {name: column.to_numpy() for name, column in d.items()}
    best = scipy.optimize.minimize(
        lambda t: by_definition(method, t, columns), [1, 0, -2, 0], jac="3-point", tol=1e-9
    )
    assert_allclose(fit.coef("full"), best.x, atol=1e-6)
    assert_allclose(fit.m2criterion, best.fun, rtol=1e-11)
    plain = "ml" if method in ("ml", "reml") else "pl" if "pl" in method else "eql"
    assert_allclose(fit.m2loglik, by_definition(plain, fit.coef("full").to_numpy(), d), rtol=1e-11)


def test_the_covariance_of_a_pseudo_likelihood_has_its_cross_terms(d):
    fit = dglm(*MODEL, Gamma("log"), data=d, method="pl")
    X, Z, phi = fit.x.to_numpy(), fit.z.to_numpy(), fit.predict(type="dispersion").to_numpy()
    want = np.linalg.inv(np.block([[X.T * (1 / phi + 2) @ X, X.T @ Z], [Z.T @ X, Z.T @ Z / 2]]))
    assert_allclose(fit.vcov(model="full", dispersion=1), want, rtol=1e-8)
    gradient = np.hstack([2 * X, Z])  # of the log variance
    got = fit.predict(type="variance", se_fit=True, dispersion=1, interval="confidence")
    error = np.sum(gradient @ want * gradient, axis=1) ** 0.5
    assert_allclose(got.fit, phi * fit.fitted_values**2)
    assert_allclose(got.se_fit / got.fit, error)
    assert_allclose(np.log(got.upr / got.fit), 1.959964 * error, rtol=1e-6)


@pytest.mark.parametrize("dlink", ["log", "identity", "sqrt", "inverse"])
@pytest.mark.parametrize(("method", "lost"), [("ml", 0), ("pl", 0), ("reml", 1), ("eql_l", 1), ("pl_l", 1)])
def test_groups_get_their_own_variances(d, dlink, method, lost):
    fit = dglm("y ~ g", "~ g", dlink=dlink, data=d, method=method)
    assert_allclose(fit.predict(type="variance"), d.groupby("g").y.transform("var", ddof=lost), rtol=1e-8)


@pytest.mark.parametrize("method", METHODS)
def test_rows_that_are_left_out_change_nothing(d, method):
    holed = d.assign(x=d.x.mask(d.index == 3), z=d.z.mask(d.index == 5), w=d.w.mask(d.index == 7, 0))
    common = {"weights": "w", "method": method}
    fit = dglm(*MODEL, Gamma("log"), data=holed, subset=d.index < 80, na_action="exclude", **common)
    want = dglm(*MODEL, Gamma("log"), data=d[:80].drop([3, 5, 7]), **common)
    assert (fit.nobs, fit.n_missing, fit.df_residual) == (77, 2, 73)
    assert_allclose(fit.vcov(model="full"), want.vcov(model="full"), rtol=1e-6, atol=1e-12)
    assert_allclose([fit.m2criterion, fit.BIC()], [want.m2criterion, want.BIC()])
    for kind in ("response", "dispersion", "variance"):
        assert_allclose(fit.predict(type=kind), want.predict(d[:80], kind).mask(np.isin(range(80), [3, 5])))
    assert fit.residuals().isna().sum() == 2


@pytest.mark.parametrize("method", ["ml", "reml", "pl_l"])
def test_units_origins_and_aliased_columns(d, method):
    fit = dglm("y ~ x", "~ z", data=d, method=method)
    moved = dglm(
        "I(1e-40 * y) ~ I(x + 1e5) + I(2 * x + 2e5)", "~ I(z + 1e5) + I(0 * z)", data=d, method=method
    )
    assert moved.coef("full").isna().tolist() == [False, False, True] * 2
    assert_allclose(moved.predict(type="variance"), 1e-80 * fit.predict(type="variance"), rtol=1e-7)
    errors = [each.summary().dispersion_summary.coefficients["Std. Error"].iloc[1] for each in (moved, fit)]
    assert_allclose(*errors, rtol=1e-7)


def test_counts_with_zeros_and_shares(d):
    d = d.assign(c=np.floor(d.y / 1.5), m=8)
    fit = dglm("c ~ x", "~ z", E.poisson, data=d)
    phi, unit = fit.predict(type="dispersion"), 2 * scipy.special.kl_div(d.c, fit.fitted_values)
    assert (d.c == 0).any()
    assert_allclose(fit.m2loglik, np.sum(np.log(2 * np.pi * phi * d.c.replace(0, 1 / 6)) + unit / phi))
    pair = dglm("cbind(c, m - c) ~ x", "~ z", E.binomial, data=d)
    share = dglm("c / m ~ x", "~ z", E.binomial, data=d, weights="m")
    assert_allclose([*pair.coef("full"), pair.m2loglik], [*share.coef("full"), share.m2loglik])


def test_a_rate_with_zeros_has_the_likelihood_of_its_counts(d):
    d = d.assign(c=np.floor(d.y / 1.5), a=10 * d.w)
    counts = dglm("c ~ x", "~ z", E.poisson, data=d, offset="log(a)")
    rates = dglm("c / a ~ x", "~ z", E.quasipoisson, data=d, weights="a")
    assert (d.c == 0).any()
    assert_allclose(rates.m2loglik, counts.m2loglik - 2 * np.log(d.a).sum())  # the Jacobian of c / a


def test_weights_on_whole_counts_are_no_exposure(d):
    d = d.assign(c=np.floor(d.y / 1.5), m=np.resize([1, 2, 5], len(d)))
    fit = dglm("c ~ x", "~ z", E.poisson, data=d, weights="m")
    phi, unit = fit.predict(type="dispersion") / d.m, 2 * scipy.special.kl_div(d.c, fit.fitted_values)
    assert_allclose(fit.m2loglik, np.sum(np.log(2 * np.pi * phi * d.c.replace(0, 1 / 6)) + unit / phi))


@pytest.mark.filterwarnings("ignore:The standard errors, tests and AIC assume")
def test_tests_and_criteria_are_those_of_refits(fit, d):
    flat, bare = fit.update(dformula="~ 1"), fit.update(". ~ 1")
    table, neither = E.anova(fit), bare.update(dformula="~ 1")
    assert table.DF.tolist() == [3, 1]
    assert_allclose(table["Adj.Chisq"], [bare.m2loglik - fit.m2loglik, flat.m2loglik - fit.m2loglik])
    assert_allclose(table["Seq.Chisq"].iloc[0], neither.m2loglik - flat.m2loglik)
    for other in (flat, ". ~ . | 1"):
        assert_allclose(E.lrtest(fit, other).Chisq.iloc[1], table["Adj.Chisq"].iloc[1])
    z = fit.summary().dispersion_summary.coefficients.iloc[1, 2]
    assert_allclose(E.waldtest(fit, flat).Chisq.iloc[1], z**2)
    assert_allclose(E.drop1(fit).AIC["g"], fit.update(". ~ . - g").aic)
    assert_allclose(
        np.array([E.AIC(fit), E.BIC(fit), E.AICc(fit)]) - fit.m2loglik, [12, 6 * np.log(90), 12 * 90 / 83]
    )
    assert_allclose(E.AIC(dglm("y ~ x", data=d)), E.AIC(E.lm("y ~ x", d)))


@pytest.mark.filterwarnings("ignore:The standard errors, tests and AIC assume")
def test_a_ratio_of_different_likelihoods_is_no_test(fit):
    for method in ("pl", "eql"):
        with pytest.raises(InputError, match="different likelihoods"):
            E.lrtest(fit, fit.update(dformula="~ 1", method=method))
    with pytest.warns(EqlWarning, match="not nested"):
        E.anova(fit, fit.update(dformula="~ 1", family=E.gaussian))


@pytest.mark.parametrize("method", ["ml", "reml", "pl"])
def test_the_intervals_of_a_submodel_are_those_of_the_whole(fit, method):
    fit = fit.update(method=method)
    assert_allclose(E.confint(fit.mean_fit), fit.confint())
    assert_allclose(E.confint(fit.dispersion_fit), fit.confint(model="dispersion"))
    with pytest.raises(InputError, match="only method='wald'"):
        fit.dispersion_fit.confint(method="profile")


@pytest.mark.parametrize(
    ("links", "new", "cause"),
    [
        (("identity", "log"), {"x": -99, "z": 0}, "mean"),
        (("log", "identity"), {"x": 0, "z": -99}, "dispersion"),
    ],
)
def test_an_impossible_variance_is_flagged(d, links, new, cause):
    fit = dglm("y ~ x", "~ z", Gamma(links[0]), links[1], d)
    with pytest.warns(EqlWarning, match=f"row 1 is NaN.*possible {cause}"):
        got = fit.predict(pd.DataFrame([{"x": 0, "z": 0}, new, {"x": 0}]), "variance")
    assert got.isna().tolist() == [False, True, True]


def test_update_and_pickle(fit, d):
    want = dglm("y ~ x | z + g", family=Gamma("log"), data=d, method="reml").coef("full")
    d["y"] = 1.0
    again = pickle.loads(pickle.dumps(fit))
    assert str(again.summary()) == str(fit.summary())
    pd.testing.assert_series_equal(
        E.update(again, ". ~ . - g", dformula="~ . + g", method="reml").coef("full"), want
    )


def test_starts_change_nothing(fit, d):
    for start in ({"betastart": [1, 0, 0, 0]}, {"mustart": "y"}, {"etastart": "log(y)"}, {"phistart": 1e6}):
        assert_allclose(fit.update(**start).coef("full"), fit.coef("full"), atol=1e-9)


def test_plots_and_text(d):
    fit = dglm("y ~ x", "~ `<b>$z$`", data=d.rename(columns={"z": "<b>$z$"}))
    figure = fit.plot(ax=Figure().subplots(2, 2))
    assert [ax.get_title() for ax in figure.axes] == ["Mean", "Normal Q-Q", "Spread", "Dispersion"]
    drawn = figure.axes[0].collections[0].get_offsets()
    assert_allclose(drawn[:, 1], fit.residuals() / np.sqrt(1 - fit.hatvalues()))
    assert "<b>" not in fit._repr_html_() + fit.summary()._repr_html_()
    with pytest.raises(InputError, match="from 1 to 4"):
        fit.plot(5)


@pytest.mark.parametrize("precise", "abc")
def test_the_least_of_several_minima_is_found(precise):
    """One mean for three groups: it is best to follow the most precise group alone."""
    g = np.repeat(list("abc"), 20)
    centres = dict(zip(sorted("abc", key=lambda level: level != precise), [0, 3, 4], strict=True))
    y = np.random.default_rng(0).normal([centres[level] for level in g], np.where(g == precise, 0.2, 1))
    means = np.linspace(-1, 5, 6001)
    profile = 20 * np.log(2 * np.pi * np.e * np.mean((y.reshape(3, 20, 1) - means) ** 2, axis=1)).sum(axis=0)
    fit = dglm("y ~ 1", "~ g", data={"y": y, "g": g})
    assert_allclose(
        [fit.coefficients.iloc[0], fit.m2loglik], [means[profile.argmin()], profile.min()], atol=1e-3
    )


def test_many_rows_give_the_truth():
    fit = dglm(*MODEL, Gamma("log"), data=sample(n=40_000))
    errors = np.diag(fit.vcov(model="full")) ** 0.5
    assert (np.abs(fit.coef("full") - [1, 0.2, 0, 0, -2.5, 1]) < 3.5 * errors).all()


@pytest.mark.parametrize("method", ["ml", "reml", "eql_m", "eql_l", "pl", "pl_l", "qpl_l"])
@pytest.mark.parametrize(
    ("family", "dlink"), [("gaussian", "log"), ("Gamma", "log"), ("gaussian", "identity")]
)
def test_a_dispersion_that_runs_to_zero_is_flagged(d, method, family, dlink):
    d = d[:18].assign(y=d.y.mask(d.g == "b", 2.0))
    with pytest.warns(ConvergenceWarning, match=r"runs to zero in 6 rows \(1, 4, 7"):
        fit = dglm("y ~ g", "~ g", family, dlink, d, method=method)
    assert (fit.converged, fit.boundary) == (False, True)
    assert fit.vcov(model="full").isna().all(axis=None)
    assert all("runs to zero" in str(each) for each in (fit, fit.summary()))
    with pytest.warns(ConvergenceWarning):
        E.AIC(fit)


def test_the_welding_model_without_a_maximum():
    welding = E.datasets.load("welding")
    with pytest.warns(ConvergenceWarning, match="runs to zero"):
        fit = dglm("Strength ~ Drying + Material", "~ Material + Method", data=welding)
    assert not fit.converged


@pytest.mark.filterwarnings("ignore::eqlpy.ConvergenceWarning")
@pytest.mark.parametrize("seed", range(30))
def test_a_small_fit_is_at_a_minimum_or_says_that_it_is_not(seed):
    rng = np.random.default_rng(seed)
    d = pd.DataFrame(rng.choice([-1.0, 1.0], (10, 4)), columns=list("abce")).assign(y=rng.normal(size=10))
    fit = dglm("y ~ a + b + c", "~ a + e", data=d)
    assert fit.converged != bool(fit.warnings)
    if fit.converged:
        X, Z, theta = fit.x.to_numpy(), fit.z.to_numpy(), fit.coef("full").fillna(0).to_numpy()
        near = theta + 1e-4 * rng.normal(size=(200, 7))
        values = -2 * scipy.stats.norm.logpdf(d.y, near[:, :4] @ X.T, np.exp(near[:, 4:] @ Z.T / 2)).sum(
            axis=1
        )
        assert values.min() > fit.m2loglik
        assert fit.predict(type="dispersion").min() > 1e-12


def test_other_fits_that_do_not_converge(d):
    with pytest.warns(ConvergenceWarning, match="in 1 iteration"):
        assert not dglm(*MODEL, data=d, control={"maxit": 1}).converged
    with pytest.warns(ConvergenceWarning, match="do not determine"):
        assert not dglm("y ~ g", "~ g", data=d.assign(g=d.g.mask(d.index == 0, "q")), method="reml").converged


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"dformula": "z"}, "needs a ~"),
        ({"dformula": None}, "must be a string"),
        ({"dformula": "~ zz"}, "Did you mean 'z'"),
        ({"formula": "y ~ x | g"}, "modelled twice"),
        ({"family": sample()}, "third argument of dglm"),
        ({"dlink": sample()}, "fourth argument of dglm"),
        ({"dlink": "lgo"}, "dlink must be one of"),
        ({"method": "REML"}, "Did you mean 'reml'"),
        ({"control": {"maxiter": 1}}, "Did you mean 'maxit'"),
        ({"phistart": -1}, "phistart must be positive"),
        ({"betastart": [1]}, "betastart must hold 4"),
        ({"weights": "x"}, "cannot be negative"),
        ({"subset": [0, 1, 2, 3]}, "saturated"),
        ({"formula": "x ~ g", "family": Gamma}, "needs y > 0"),
        ({"formula": "floor(y / 2) ~ x", "family": E.quasi("log", "mu^2")}, "method='pl'"),
        ({"formula": "y ~ I(x == max(x))", "method": "pl_l"}, "leverage of 1"),
    ],
)
def test_bad_input(d, changes, message):
    with pytest.raises(InputError, match=message):
        dglm(**{"formula": MODEL[0], "dformula": MODEL[1], "data": d} | changes)


def test_a_table_of_criteria_names_both_formulas():
    poisons = E.datasets.load("poisons")
    fits = [E.dglm("time ~ treat", spread, data=poisons) for spread in ("~ 1", "~ poison")]
    assert (
        list(E.AIC(*fits).index) == list(E.BIC(*fits).index) == ["time ~ treat | 1", "time ~ treat | poison"]
    )


def test_anova_does_not_depend_on_where_the_constant_is(d):
    usual, cells = dglm("y ~ x + g", "~ g", data=d), dglm("y ~ 0 + g + x", "~ 0 + g", data=d)
    assert_allclose(E.anova(cells), E.anova(usual), 1e-6)
    assert E.anova(dglm("y ~ 0 + x", "~ 0 + z", data=d)).DF.tolist() == [1, 1]
