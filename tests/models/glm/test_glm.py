"""glm where R goes wrong, where other libraries do, and on bad input."""

import pickle
import warnings

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import optimize, special, stats

import eqlpy as E
from eqlpy import datasets, glm


def test_r_diverges_and_we_do_not():
    d = pd.DataFrame({"y": [0, 1, 0, 0, 0, 1], "x": [0, 0, 0.001, 100, -1, -1]})
    with pytest.warns(E.ConvergenceWarning, match="diverges"):
        fit = glm("y ~ x", E.binomial, d.loc[d.index.repeat([50, 1, 50, 1, 5, 10])])
    assert_allclose([*fit.coefficients, fit.deviance], [-4.603050, -5.296345, 30.310496], atol=1e-6)
    assert fit.converged
    assert "diverges" in str(fit.summary())


@pytest.mark.parametrize("seed", range(8))
@pytest.mark.parametrize("link", ["log", "identity"])
@pytest.mark.parametrize(("family", "theta"), [(E.Gamma, 2), (E.inverse_gaussian, 3)])
def test_response_over_many_orders_of_magnitude(family, theta, link, seed):
    rng = np.random.default_rng(seed)
    x = rng.uniform(0, 1, 60)
    y = rng.gamma(2, np.exp(14 * x))
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", E.ConvergenceWarning)
        fit = glm("y ~ x", family(link), {"x": x, "y": y})
    assert fit.converged or fit.iter == 25  # R's last iterate stands if the next step is negligible
    mu = fit.fitted_values.to_numpy()
    slope = mu if link == "log" else 1
    X = np.column_stack([np.ones(60), x]) * (slope / mu ** (theta / 2))[:, None]
    step = np.linalg.lstsq(X, (y - mu) / mu ** (theta / 2), rcond=None)[0]
    assert np.all(np.abs(step) <= 0.011 * fit.summary().coefficients["Std. Error"])
    assert fit.deviance <= fit.null_deviance


def test_optimum_beyond_the_range_of_doubles_is_not_called_converged():
    rng = np.random.default_rng(6)
    x = rng.uniform(0, 1, 60)
    with pytest.warns(E.ConvergenceWarning):
        fit = glm("y ~ x", E.inverse_gaussian("log"), {"x": x, "y": np.exp(8 * x + rng.normal(0, 3, 60))})
    assert not fit.converged


@pytest.mark.parametrize("unit", [1e12, 1e-30])
def test_goes_on_where_r_stops_early(yarn, unit):
    family = E.inverse_gaussian("log") if unit > 1 else E.Gamma("log")
    expected = glm("cycles ~ x1", family, yarn, control={"epsilon": 1e-15, "maxit": 99}).coefficients
    with pytest.warns(E.ConvergenceWarning, match="differs from R's"):
        fit = glm("cycles ~ x1", family, yarn.assign(cycles=yarn.cycles * unit))
    assert_allclose(fit.coefficients, expected + np.array([np.log(unit), 0]), atol=1e-6)


def test_gaussian_log_link_with_a_zero_needs_no_start():
    x, y = np.arange(6.0), np.array([0, 1.2, 1.9, 4.4, 7.7, 16.5])
    with pytest.warns(E.ConvergenceWarning, match="no valid start"):
        fit = glm("y ~ x", E.gaussian("log"), {"x": x, "y": y})
    expected = optimize.least_squares(
        lambda b: np.exp(b[0] + b[1] * x) - y, [0, 0.5], xtol=1e-15, ftol=1e-15
    ).x
    assert_allclose(fit.coefficients, expected, atol=1e-7)


def test_optimum_on_the_boundary():
    x, y = np.arange(8.0), np.array([0, 0, 0, 1, 4, 9, 12, 20])
    with pytest.warns(E.ConvergenceWarning) as caught:
        fit = glm("y ~ x", E.poisson("identity"), {"x": x, "y": y})
    assert any("boundary" in str(w.message) for w in caught)
    assert_allclose(fit.coefficients, [0, y.sum() / x.sum()], atol=1e-4)


def test_no_valid_mean_at_all():
    with pytest.raises(E.FitError, match="No valid starting values"):
        glm("y ~ x - 1", E.Gamma("identity"), {"x": [-1, 1, 2], "y": [1, 2, 3]})


def test_a_fit_cut_short_says_so(yarn):
    with pytest.warns(E.ConvergenceWarning, match="did not converge in 1 iter"):
        fit = glm("cycles ~ x1", E.poisson, yarn, control={"maxit": 1})
    assert not fit.converged
    assert "did not converge" in str(fit)


def test_level_with_only_zeros_is_separation():
    with pytest.warns(E.ConvergenceWarning, match="Separation"):
        glm("y ~ g", E.poisson, {"g": list("aaabbb"), "y": [0, 0, 0, 3, 4, 8]})


def test_saturated_model():
    fit = glm("y ~ g", E.Gamma("log"), {"g": list("abc"), "y": [1.5, 4, 9]})
    assert_allclose(fit.fitted_values, [1.5, 4, 9], rtol=1e-12)
    assert fit.df_residual == 0
    assert np.isnan(fit.summary().dispersion)
    assert "NaN" in str(fit.summary())


def test_equal_columns(yarn):
    fit = glm("cycles ~ x1 + copy + x2", data=yarn.assign(copy=yarn.x1))
    expected = np.linalg.lstsq(np.column_stack([np.ones(27), yarn.x1, yarn.x2]), yarn.cycles, rcond=None)[0]
    assert_allclose(fit.coefficients, np.insert(expected, 2, np.nan))
    new = pd.DataFrame({"x1": [1, 1], "copy": [1, 0], "x2": 0}, ["like", "unlike"])
    assert fit.predict(new.head(1)).iloc[0] == pytest.approx(expected[0] + expected[1])
    with pytest.warns(E.EqlWarning, match="row unlike depends on an aliased"):
        fit.predict(new)


def test_true_is_success():
    fit = glm("y ~ 1", E.binomial, {"y": [True, True, True, False]})
    assert fit.coefficients.iloc[0] == pytest.approx(np.log(3))


def test_weights_are_repeated_rows_and_an_offset_is_an_exposure(claims):
    d = claims.dropna()
    repeated = glm("cost ~ region", E.Gamma("log"), d.loc[d.index.repeat(d["count"])], offset="log(exposure)")
    weighted = glm("cost / exposure ~ region", E.Gamma("log"), d, weights="count")
    for field in ["coefficients", "deviance", "null_deviance"]:
        assert_allclose(getattr(weighted, field), getattr(repeated, field), rtol=1e-6)


def test_gaussian_likelihood_leaves_out_rows_of_weight_zero(yarn):
    w = np.tile([0, 0.5, 2], 9)
    fit = glm("cycles ~ x1", data=yarn, weights=w)
    used = w > 0
    scale = np.sqrt(fit.deviance / 18 / w[used])
    assert E.logLik(fit) == pytest.approx(
        stats.norm.logpdf(fit.y[used], fit.fitted_values[used], scale).sum()
    )
    assert (E.nobs(fit), fit.df_residual, len(fit.fitted_values)) == (18, 16, 27)


def test_repeated_labels_and_a_missing_value():
    d = pd.DataFrame({"y": [1.0, 2, 4, 9], "x": [0, np.nan, 1, 2]}, ["a", "a", "b", "b"])
    fit = glm("y ~ x", data=d, weights=[1, 100, 1, 1])
    assert (list(fit.y), list(E.residuals(fit).index), fit.n_missing) == ([1, 4, 9], ["a", "b", "b"], 1)
    assert_allclose(fit.coefficients, [2 / 3, 4])


@pytest.mark.parametrize("dtype", ["int8", "int32", "Int16", "float32", "int64[pyarrow]"])
def test_narrow_and_nullable_columns(dtype):
    d = pd.DataFrame(
        {"a": [100, 120, 90, 70, 55, 127], "b": [99, 3, 80, 101, 7, 60], "y": [3, 1, 4, 1, 5, 9]}
    )
    expected = glm("y ~ a:b + I(a^5)", data=d.astype(float)).coefficients
    assert_allclose(glm("y ~ a:b + I(a^5)", data=d.astype(dtype)).coefficients, expected, rtol=1e-12)


def test_challenger():
    fit = glm("fail ~ temp", "binomial", datasets.load("challenger"))
    assert E.coef(fit).round(7).tolist() == [15.0429016, -0.2321627]
    assert (round(fit.null_deviance, 4), round(E.deviance(fit), 4)) == (28.2672, 20.3152)
    assert str(E.logLik(fit)) == "'log Lik.' -10.1576 (df=2)"
    assert E.AIC(fit, fit).AIC.tolist() == [fit.aic] * 2


def test_result_is_its_own(yarn):
    before = yarn.copy()
    fit = glm("cycles ~ x1", E.varianceFamily(lambda mu, t: mu**t).family(2), yarn)
    pd.testing.assert_frame_equal(yarn, before)
    text = str(pickle.loads(pickle.dumps(fit)).summary())
    yarn.loc[:, ["x1", "cycles"]] = 1
    assert str(fit.summary()) == text


def test_html_keeps_text_as_text():
    fit = glm("y ~ g", data={"y": [1, 2, 4, 3], "g": ["<b>", "<b>", "<script>", "<script>"]})
    for result in (fit, fit.summary()):
        assert "g&lt;script&gt;" in result._repr_html_()


def test_fractional_counts_warn():
    for family in (E.poisson, E.binomial):
        with pytest.warns(E.EqlWarning, match="non-integer ones in row 1"):
            glm("y ~ 1", family, {"y": [0, 0.5, 1]})


D = {"y": [1.0, 0, 3, 4], "x": [1.0, 2, 3, 5], "g": list("abab")}


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"wieghts": "x"}, "Did you mean 'weights'"),
        ({"family": "poison"}, "Did you mean 'poisson'"),
        ({"family": pd.DataFrame(D)}, "pass a table as data="),
        ({"family": E.powerVarianceFamily()}, r"family.family\(2\)"),
        ({"family": E.negative_binomial}, "needs its theta"),
        ({"family": E.Gamma}, "y > 0.* row 1"),
        ({"family": E.binomial}, "0 <= y <= 1.* rows 2, 3"),
        ({"formula": "g ~ x"}, "text or a factor"),
        ({"formula": "cbind(y, x) ~ 1"}, "several columns"),
        ({"formula": "cbind(y - 1, x) ~ 1", "family": E.binomial}, "negative count in row 1"),
        ({"weights": [0, 0, 0, 0]}, "every weight is zero"),
        ({"start": [1]}, "2 finite numbers"),
        ({"control": {"max_iter": 3}}, "Did you mean 'maxit'"),
        ({"control": {"maxit": 0}}, "maxit"),
    ],
)
def test_bad_input(arguments, message):
    with pytest.raises(E.InputError, match=message):
        glm(**{"formula": "y ~ x", "data": D} | arguments)


@pytest.mark.parametrize("seed", [26, 149, 192, 238])
def test_a_fit_on_the_boundary_keeps_every_coefficient(seed):
    rng = np.random.default_rng(seed)
    n = rng.integers(8, 40)
    data = {"x": rng.uniform(0, 1, n), "z": rng.uniform(0, 1, n), "g": rng.choice(list("abc"), n)}
    data["y"] = rng.poisson(0.05 + 2 * data["x"]) if seed % 2 else rng.binomial(1, np.exp(-1.2 * data["x"]))
    with pytest.warns(E.EqlWarning):
        fit = glm("y ~ x + z + g", E.poisson("identity") if seed % 2 else E.binomial("log"), data)
    assert fit.rank == 5
    assert fit.model_matrix().to_numpy() @ fit.coefficients.to_numpy() == pytest.approx(
        fit.linear_predictors.to_numpy(), abs=1e-9
    )
    assert fit.boundary
    assert fit.converged

    # Against a general optimiser under linear constraints.
    X, y = fit.model_matrix().to_numpy(), data["y"]
    sign = 1 if seed % 2 else -1

    def deviance(beta):
        eta = X @ beta
        if seed % 2:
            return 2 * np.sum(special.xlogy(y, y / np.maximum(eta, 1e-12)) - y + eta)
        return -2 * np.sum(y * eta + special.xlogy(1 - y, np.maximum(-np.expm1(eta), 1e-12)))

    inside = optimize.LinearConstraint(sign * X, 1e-10)
    best = optimize.minimize(deviance, sign * np.eye(5)[0], method="SLSQP", constraints=inside, tol=1e-12)
    assert fit.deviance == pytest.approx(best.fun, abs=1e-6)


def test_an_identity_link_with_every_response_on_the_edge():
    with pytest.warns(E.EqlWarning) as caught:
        fit = glm("y ~ x", E.binomial("identity"), {"y": np.ones(6), "x": np.arange(6)})
    assert any("boundary" in str(each.message) for each in caught)
    assert_allclose(fit.coefficients, [1, 0], atol=1e-8)
