"""eql on a grid: its options, R's defects, and bad input."""

import pickle
import tracemalloc

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import optimize, stats

import eqlpy as E
from eqlpy import datasets, eql

YARN = "cycles ~ x1 + x2 + x3"
GRID = {"theta": np.linspace(1.1, 4, 20)}
SHARES = E.extBinomialVarianceFamily()
ignore_edge = pytest.mark.filterwarnings("ignore:The maximum lies on the edge")


@ignore_edge
def test_no_cancellation_near_one_and_two(yarn):
    e = eql(YARN, {"theta": [1, 1 + 1e-15, 2 - 2e-16, 2]}, do_smooth=False, data=yarn)
    assert_allclose(e.eql[[1, 2]], e.eql[[0, 3]], rtol=0, atol=1e-9)
    assert round(e.eql[2], 4) == -161.3852


@ignore_edge
@pytest.mark.parametrize("link", ["log", "inverse", "sqrt"])
@pytest.mark.parametrize("unit", [1e6, 1e-6, 1e-25])
def test_the_unit_of_y_changes_nothing(yarn, unit, link):
    family, scaled = E.powerVarianceFamily(link), yarn.assign(cycles=yarn.cycles * unit)
    for grid in ({"theta": np.linspace(1.1, 2.9, 20)}, None):
        a, b = (eql(YARN, grid, family, data=d) for d in (yarn, scaled))
        assert_allclose(b.param_max, a.param_max, atol=1e-6)
        assert b.eql_max == pytest.approx(a.eql_max - 27 * np.log(unit), abs=1e-7)


@settings(max_examples=10)
@given(st.permutations(range(27)))
def test_the_order_of_the_rows_changes_nothing(order):
    e = eql(YARN, data=datasets.load("yarn").iloc[order])
    assert e.param_max.theta[0] == pytest.approx(2.493629, abs=1e-6)


@pytest.mark.parametrize(("theta", "family"), [(0, E.gaussian("log")), (3, E.inverse_gaussian("log"))])
def test_criterion_is_the_likelihood_where_there_is_one(yarn, theta, family):
    fit = E.glm(YARN, family, yarn, control={"epsilon": 1e-15, "maxit": 99})
    mu, phi = fit.fitted_values, fit.deviance / 23
    law = stats.norm(mu, np.sqrt(phi)) if theta == 0 else stats.invgauss(mu * phi, scale=1 / phi)
    e = eql(YARN, [[theta]], phi_method="mean.dev", do_smooth=False, data=yarn)
    assert e.eql_max == pytest.approx(law.logpdf(yarn.cycles).sum(), abs=1e-8)


def test_rows_of_weight_zero_are_left_out(yarn):
    yarn.loc[0, "cycles"] = 0
    weighted = eql(YARN, GRID, data=yarn, weights=np.arange(27) > 2)
    assert_allclose(weighted.eql, eql(YARN, GRID, data=yarn.iloc[3:]).eql, rtol=0, atol=1e-8)
    assert (E.nobs(weighted), len(E.fitted(weighted))) == (24, 27)


def test_too_few_points_to_smooth(yarn):
    with pytest.warns(E.EqlWarning, match="five finite values"):
        e = eql(YARN, [[1, 2, 3, 4]], data=yarn)
    assert (e.smooth, e.smooth_grid, len(e), e.is_smoothed.any()) == (False, None, 4, False)


def test_smoothing_options(yarn, leafblotch):
    with pytest.warns(E.EqlWarning, match="10 is used"):
        assert eql(YARN, GRID, smooth_grid=2.5, data=yarn).smooth_grid == 10
    with pytest.warns(E.EqlWarning, match="one parameter"):
        e = eql(
            "resp ~ site + variety",
            [[1, 2, 3]] * 2,
            SHARES,
            do_smooth=True,
            data=leafblotch.query("resp > 0"),
        )
    assert (e.smooth, E.dim(e), len(e)) == (False, 2, 9)
    assert e.param.head(4).to_numpy().tolist() == [[1, 1], [2, 1], [3, 1], [1, 2]]


def test_maximum_on_the_edge_is_flagged(yarn):
    with pytest.warns(E.EqlWarning, match="edge of the grid, at theta = 2"):
        e = eql(YARN, {"theta": np.linspace(0, 2, 5)}, data=yarn)
    assert "edge of the grid" in str(e)
    assert_allclose(e.confint().iloc[0], [1.746285, 3.358549], atol=1e-6)


@pytest.mark.parametrize(
    ("method", "message"), [("glm.fit", "R's iteration did not"), ("newton", "did not conv")]
)
def test_fits_that_do_not_converge_are_reported(yarn, method, message):
    with pytest.warns(E.EqlWarning) as caught:
        e = eql(YARN, [[-3, 1.5, 6]], do_smooth=False, data=yarn, method=method, control={"maxit": 3})
    assert any(message in str(w.message) and "theta = -3" in str(w.message) for w in caught)
    assert not e.converged[0]
    assert np.isnan(e.eql[0]) == (method == "newton")


def test_failed_points(yarn):
    family = E.varianceFamily(lambda mu, c: (mu - c) ** 2.5)
    with pytest.warns(E.EqlWarning) as caught:
        e = eql(YARN, {"c": [-200, -100, -50, 0, 50, 500]}, family, data=yarn)
    assert any("1 of 6 grid points (c = 500)" in str(w.message) for w in caught)
    assert (e.failed.c.tolist(), e.param.c.max()) == ([500], 50)
    with pytest.raises(E.InputError, match="positive variance"):
        eql(YARN, {"c": [500, 600]}, family, data=yarn)


@ignore_edge
@pytest.mark.parametrize("formula", ["resp ~ site + variety", "resp ~ factor(site) + factor(variety)"])
def test_large_exponents_have_a_value_at_the_least_deviance(leafblotch, formula):
    d = leafblotch.query("resp > 0")
    e = eql(formula, [np.linspace(1, 3, 21), np.linspace(1, 3, 5)], SHARES, data=d)
    assert np.isfinite(e.eql).all()

    # At k = 3, l = 1 the deviance has a closed form, which a general optimiser minimises from many starts.
    X, y = e.model.data.all_rows("X").design.X.toarray(), d.resp.to_numpy()

    def antiderivative(t):
        return (y - 1) * (np.log(t / (1 - t)) - 1 / t) - y / (2 * t**2)

    def deviance(beta):
        mu = 1 / (1 + np.exp(-np.clip(X @ beta, -30, 30)))
        return 2 * np.sum(antiderivative(y) - antiderivative(mu)), -2 * X.T @ ((y - mu) / mu**2)

    rng = np.random.default_rng(0)
    centre = np.linalg.lstsq(X, np.log(y / (1 - y)), rcond=None)[0]
    starts = centre + rng.normal(0, 0.5, (12, len(centre))) / np.abs(X).max(axis=0)
    alone = eql(formula, [[3], [1]], SHARES, data=d)
    starts = [*starts, alone.model.coefficients.to_numpy()]
    best = min(
        (optimize.minimize(deviance, start, jac=True) for start in starts), key=lambda found: found.fun
    )
    mu = 1 / (1 + np.exp(-X @ best.x))
    phi = np.sum((y - mu) ** 2 / (mu**3 * (1 - mu))) / (len(y) - len(centre))
    expected = -0.5 * np.sum(np.log(2 * np.pi * phi * y**3 * (1 - y))) - best.fun / (2 * phi)
    assert [e.eql[20], alone.eql_max] == pytest.approx([expected] * 2, abs=1e-3)


def test_users_functions_give_the_built_in_numbers(yarn):
    def devf(y, mu, theta):
        return E.powerVarianceFamily().family(theta).dev_resids(y, mu, 1)

    def varf(mu, theta):
        return mu**theta

    expected = eql(YARN, GRID, data=yarn).eql
    full = E.varianceFamily(
        varf, devf, "log", lambda y, w, theta: y + 1, lambda mu, theta: all(mu > 0), "mine"
    )
    for family in (E.varianceFamily(varf), full):
        assert_allclose(eql(YARN, GRID, family, data=yarn).eql, expected, rtol=0, atol=1e-8)


@ignore_edge
def test_a_large_grid_takes_bounded_memory(yarn):
    tracemalloc.start()
    e = eql(YARN, [np.linspace(0, 4, 200_001)], do_smooth=False, data=yarn)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 60e6
    assert_allclose(e.eql[::50_000], eql(YARN, [range(5)], do_smooth=False, data=yarn).eql, rtol=0, atol=1e-8)


def test_feedback_goes_to_standard_error(yarn, capsys, monkeypatch):
    monkeypatch.setattr("eqlpy.display.progress_bar._PATIENCE", 0)
    seen = []
    for verbose in (0, 1, 2):
        eql(YARN, GRID, verbose=verbose, data=yarn)
        out, err = capsys.readouterr()
        assert not out
        seen.append(err)
    assert not seen[0]
    assert "/20" in seen[1]
    assert len(seen[2].splitlines()) == 20
    assert seen[2].startswith("theta = 1.1: EQL = -167.0169")


def test_printing(yarn):
    e = eql(YARN, GRID, data=yarn)
    text = str(pickle.loads(pickle.dumps(e)))
    assert "-160.5579 at theta = 2.491" in text
    assert [float(word) for word in text.splitlines()[-1].split()] == pytest.approx(
        np.insert(np.quantile(e.eql, [0, 0.25, 0.5, 0.75, 1]), 3, e.eql.mean()), abs=0.05
    )
    summary = E.summary(e)
    assert "theta = 2.494, 95% interval (1.746, 3.359)" in str(summary)
    assert "the grid's maximum, theta = 2.491" in summary._repr_html_().replace("&#x27;", "'")
    assert summary.familiar["admitted"].tolist() == [False, False, True, True]


def test_without_the_model(yarn):
    e = eql(YARN, GRID, include_model=False, data=yarn)
    assert e.model is None
    assert "Coefficients" not in str(e.summary())
    with pytest.raises(E.InputError, match="include_model=True"):
        E.coef(e)


@pytest.mark.usefixtures("close_figures")
def test_plots(yarn, leafblotch):
    e = eql(YARN, GRID, data=yarn)
    ax = E.plot(e)
    assert any(np.array_equal(line.get_ydata(), e.eql) for line in ax.lines)
    assert any(np.allclose(line.get_ydata(), e.eql_max - stats.chi2.ppf(0.95, 1) / 2) for line in ax.lines)
    assert len(e.plot(False, False, show_max=False).lines) == 1
    ax = eql("resp ~ site + variety", family=SHARES, data=leafblotch, subset="resp > 0").plot()
    assert (ax.get_xlabel(), ax.get_ylabel()) == ("k", "l")


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"formula": "cycels ~ x1"}, "Did you mean 'cycles'"),
        ({"param_space": pd.DataFrame({"y": [1]}), "data": None}, "second argument of eql is param_space"),
        ({"param_space": {"cycles": [1], "x1": [1]}, "data": None}, "data=table"),
        ({"param_space": {"teta": [1]}}, "Did you mean 'theta'"),
        ({"param_space": [[1], [2]]}, "one vector for each"),
        ({"param_space": {"theta": ["1", "2"]}}, "must hold numbers"),
        ({"param_space": {"theta": [1, np.inf]}}, "finite numbers"),
        ({"param_space": {"theta": []}}, "one or more"),
        ({"param_space": [range(10**4)] * 2, "family": SHARES}, "100,000,000 points"),
        ({"param_space": GRID, "smooth_grid": 10**7}, "smooth_grid"),
        ({"family": E.poisson}, "must be a variance family"),
        ({"family": SHARES}, "0 <= y <= 1.* 27 rows"),
        ({"formula": "I(cycles - 90) ~ x1"}, r"zeros in row 8.*tweedie_profile.*zeros='drop'"),
        ({"formula": "I(cycles - 100) ~ x1"}, "y >= 0.* row 8"),
        ({"formula": "I(cycles / 3636) ~ x1", "family": SHARES}, "exact ones in row 18"),
        ({"formula": "cycles ~ factor(x1) * factor(x2) * factor(x3)"}, "saturated"),
        ({"formula": "exp(x1) ~ x1"}, "fits the response exactly"),
        ({"weights": "x1"}, "negative"),
        ({"subset": "x1 > 5"}, "[Nn]o rows"),
        ({"offset": "1 / x1"}, "nfinite"),
        ({"phi_method": "deviance"}, "phi_method must be one of"),
        ({"method": "glm.fit"}, "needs a param_space"),
        ({"verbose": 3}, "verbose"),
        ({"do_smooth": "FALSE"}, "do_smooth"),
        ({"smoothgrid": 3}, "Did you mean 'smooth_grid'"),
        ({"family": E.varianceFamily(lambda mu, a: {}[a])}, "varf failed.*KeyError"),
    ],
)
def test_bad_input(yarn, arguments, message):
    with pytest.raises(E.InputError, match=message):
        eql(**{"formula": YARN, "data": yarn} | arguments)


def test_update(yarn):
    first = eql("cycles ~ x1 + x2", data=yarn, phi_method="mean.dev")
    assert first.update(". ~ . + x3").param_max["theta"][0] == pytest.approx(2.486890, abs=1e-6)
    again = first.update(". ~ . + x3", phi_method="pearson")
    assert again.param_max["theta"][0] == pytest.approx(2.493629, abs=1e-6)
