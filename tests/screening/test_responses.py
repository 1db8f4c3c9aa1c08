"""Screening with a family or a Box–Cox power. Limits come from few samples, or from her tables, to save time."""

import json
import pickle

import numpy as np
import pytest
from scipy import optimize, stats

import eqlpy as E
from eqlpy.errors import EqlWarning, InputError
from eqlpy.screening.contrasts import full_factorial
from eqlpy.screening.findings import _interval
from eqlpy.screening.fits import just
from eqlpy.screening.responses import Transformed, read_response
from tests.screening.test_command import run

COLUMNS, ORDER = full_factorial(16).columns, np.arange(15)
FORMULA, QUICK = "y ~ A + B + C + D", {"n_samples": 100, "last_step": 2}


@pytest.fixture
def runs(factorial):
    d, rng = factorial(4), np.random.default_rng(5)
    mean = np.exp(0.8 * d.A + 0.4 * d.B)
    return d.assign(y=rng.gamma(30, mean / 30), k=rng.poisson(40 * mean), t=rng.uniform(1, 2, 16))


@pytest.mark.filterwarnings(
    "ignore:Her tables", "ignore:Dong's method", "ignore:The runs carry", "ignore:In skewed"
)
@pytest.mark.parametrize("criterion", ["eql", "pl"])
@pytest.mark.parametrize(
    ("left", "offset", "family"),
    [
        ("k", " + offset(log(t))", E.poisson()),
        ("k", "", E.negative_binomial(20, "sqrt")),
        ("y", "", E.Gamma("log")),
        ("y", "", E.Gamma()),
        ("y", "", E.tweedie(1.5, 0)),
        ("y", "", E.inverse_gaussian("log")),
    ],
)
@pytest.mark.filterwarnings("ignore:The counts vary")  # k was drawn without the offset
def test_differences_are_those_of_dglm(runs, left, offset, family, criterion):
    settings = {
        "family": family,
        "criterion": criterion,
        "critical": "table",
        "max_location": 2,
        "last_step": 2,
    }
    found = E.auer(f"{left} ~ A + B + C + D{offset}", runs, **settings)

    def deviance(formula, dformula="~ 1"):
        return E.dglm(formula, dformula, found.family, data=runs, method=found.criterion).m2loglik

    first = deviance(f"{left} ~ 1{offset}") - deviance(f"{left} ~ A{offset}")
    assert found.differences.loc[1, "A"] == pytest.approx(first, abs=1e-6)
    last = [deviance(found.formula) - deviance(found.formula, f"~ {name}") for name in "CD"]
    assert found.differences.iloc[-1][["C", "D"]].tolist() == pytest.approx(last, abs=1e-6)


def box_cox_deviance(y, x, z, power=None):
    """Return the least deviance by a general optimiser, and its power."""

    def deviance(point):
        lambda_, root = point[-1] if power is None else power, np.exp(-z @ point[: z.shape[1]] / 2)
        squares = np.linalg.lstsq(x * root[:, None], stats.boxcox(y, lambda_) * root, rcond=None)[1][0]
        return len(y) * np.log(squares) + 2 * (1 - lambda_) * np.log(y).sum()

    size = z.shape[1] + (power is None)
    found = optimize.minimize(deviance, np.full(size, 0.1), bounds=[(-2, 2)] * size, tol=1e-13)
    return found.fun, found.x[-1]


@pytest.mark.parametrize("true_power", [-0.5, 0, 3])
def test_the_power_against_a_general_optimiser(true_power):
    rng, x = np.random.default_rng(2), np.column_stack([np.ones(16), COLUMNS[:, :2]])
    y = Transformed(true_power).draw(x @ [0, 0.15, 0.1], np.full(16, 0.02), rng, 1)
    z = [COLUMNS[:, columns] for columns in ([], [2], [3], [2, 3])]
    expected = [box_cox_deviance(y[0], x, each) for each in z[:3]]
    expected.append(box_cox_deviance(y[0], x, z[3], min(expected[1:])[1]))  # the power of the better one
    models = [just(y, ORDER < 2, np.isin(ORDER, columns)) for columns in ([], [2], [3], [2, 3])]
    found = np.array([fit.deviance.item() for fit in Transformed().fit(COLUMNS, models)])
    assert found - found[0] == pytest.approx([value - expected[0][0] for value, _ in expected], abs=2e-4)


def test_the_power_is_that_of_boxcox_and_the_formula_has_it(runs):
    found = E.auer(FORMULA, runs, boxcox=True, **QUICK)
    assert found.location == ["A", "B"]
    assert found.lambda_ == pytest.approx(E.boxcox("y ~ A + B", data=runs, plotit=False).lambda_max, abs=1e-5)
    assert E.lm(found.formula, runs).coefficients[1:].tolist() == pytest.approx(found.coef()[:2].tolist())
    assert found.lambda_interval[0] < 0 < found.lambda_interval[1] < 1
    assert f"Box–Cox power: {found.lambda_:.2f}" in str(pickle.loads(pickle.dumps(found)))
    again = E.auer(FORMULA, runs.assign(y=1e6 * runs.y**-0.5).iloc[::-1], boxcox=True, **QUICK)
    assert again.lambda_ == pytest.approx(-2 * found.lambda_, abs=1e-5)


def test_the_interval_of_the_power_covers():
    rng, design, model = np.random.default_rng(1), full_factorial(16), (ORDER < 2, ORDER < 0)
    samples = np.exp(COLUMNS[:, :2] @ [0.6, 0.4] + rng.normal(0, 0.2, (400, 1, 16)))
    ends = np.array([_interval(design, y, model, 9, 0.8)[0] for y in samples])
    assert np.mean(ends > 0) == pytest.approx(0.1, abs=0.04)


@pytest.mark.parametrize(
    ("family", "phi"),
    [
        (E.poisson, 0.5),
        (E.poisson, 3),
        (E.negative_binomial(2), 1),
        (E.tweedie(1.5, 0), 2),
        (E.Gamma, 0.5),
        (E.inverse_gaussian, 0.1),
        (E.gaussian("log"), 2),
    ],
)
def test_samples_have_the_mean_and_variance_of_their_family(family, phi):
    response, mean = read_response(family), np.array([2.0, 5.0])
    y = response.draw(response.link.linkfun(mean), np.full(2, phi**0.5), np.random.default_rng(0), 50_000)
    assert y.mean(axis=0) == pytest.approx(mean, rel=0.02)
    assert y.var(axis=0) == pytest.approx(phi * response.variance(mean), rel=0.05)


def test_limits_tend_to_the_exact_normal_one():
    exact = 16 * np.log1p(stats.f.ppf(0.9, 1, 12) / 12)
    for law in [{"family": E.poisson, "mean": 1000}, {"family": E.Gamma, "phi": 1e-3, "criterion": "pl"}]:
        found = E.critical_values(16, 2, level=0.9, scope="pointwise", n_samples=1000, seed=1, **law)
        assert found["limit"].item() == pytest.approx(exact, rel=0.05)
    estimated = E.critical_values(
        16, 2, level=0.9, scope="pointwise", lambda_=0, alpha=1, phi=0.05, n_samples=500, seed=1
    )
    assert estimated["limit"].item() == pytest.approx(16 * np.log1p(stats.f.ppf(0.9, 1, 11) / 11), rel=0.07)


@pytest.mark.parametrize(
    ("law", "own"),
    [
        ({"family": E.Gamma("log")}, {}),
        ({"family": E.poisson, "mean": 30, "phi": 1}, {}),
        ({"lambda_": 0}, {"boxcox": True}),
    ],
)
def test_the_level_holds_where_the_normal_procedure_fails(law, own):
    def rates(settings):
        settings = settings | {"n_samples": 300, "last_step": 2, "max_location": 3, "candidates": "all"}
        arguments = {"phi": 0.04} | law
        return E.detection_rates(
            16, {"A": 0.8, "B": 0.4}, n_samples=300, seed=1, settings=settings, **arguments
        )

    ours, normal = rates(own), rates({"family": None})
    assert ours.errors["familywise"].between(0.01, 0.11).all()
    assert ours.location["rate"]["B"] > 0.95
    assert normal.errors["familywise"].sum() > 0.4


def test_the_normal_family_changes_nothing(welding):
    assert str(E.auer("Strength ~ .", welding, family=E.gaussian)) == str(E.auer("Strength ~ .", welding))


def test_limits_of_the_very_model(runs):
    found = E.auer("k ~ A + B + C + D", runs, family=E.poisson, critical="model", step1="dong", **QUICK)
    fit = E.glm(found.formula, E.quasipoisson, runs, control={"epsilon": 1e-14})
    assert found.location == ["A", "B"]
    assert 6 < found.steps["limit"].iloc[-1] < 20
    squares = fit.residuals() ** 2
    ratios = [np.log(squares[runs[name] > 0].sum() / squares[runs[name] < 0].sum()) for name in "ABCD"]
    assert sorted(bar.get_width() for bar in found.plot("dispersion").patches) == pytest.approx(
        sorted(ratios)
    )
    assert found.coef()["A"] == pytest.approx(np.mean(np.log(runs.k) * runs.A))


@pytest.mark.parametrize(
    ("response", "settings", "said"),
    [
        (lambda d: d.k // 30, {"family": E.poisson}, "counts are small"),
        (lambda d: d.y * (d.t > 1.4), {"family": E.tweedie(1.5, 0)}, "runs are 0"),
        (lambda d: d.k * (d.A > 0), {"family": E.poisson, "criterion": "pl"}, "diverged"),
        (lambda d: np.where(d.A > 0, d.k, 2 + (d.t > 1.5)), {"family": E.poisson}, "hardly tell B from A:B"),
        (lambda d: d.k * 20, {"family": E.poisson}, "as much as Poisson counts"),
        (lambda d: d.y, {"boxcox": True, "critical": "table"}, "tables are for normal errors"),
        (lambda d: np.exp(d.A + d.B / 2), {"boxcox": True}, "fit the response exactly"),
        (
            lambda d: 20 + d.t + np.where(d.C > 0, 5 * d.A * d.B * d.D * d.t, 0),
            {"family": E.Gamma, "criterion": "pl", "max_location": 0},
            "three times",
        ),
    ],
)
def test_it_says_where_the_level_may_not_hold(runs, response, settings, said):
    with pytest.warns(EqlWarning) as caught:
        found = E.auer(FORMULA, runs.assign(y=response(runs)), **settings, **QUICK)
    assert any(said in str(each.message) for each in caught)
    assert said in " ".join(str(found).split())


@pytest.mark.parametrize(
    ("formula", "settings", "said"),
    [
        ("y - 1 ~ A + B + C", {"family": E.poisson}, "y >= 0"),
        ("y * (A > 0) ~ A + B + C", {"family": E.Gamma}, r"8 rows \(0, 1, 2.*tweedie"),
        ("y * (A > 0) ~ A + B + C", {"boxcox": True}, "positive response"),
        ("y + 1e9 ~ A + B + C", {"family": E.Gamma}, "without a family"),
        ("y * 1e40 ~ A + B + C", {"family": E.Gamma}, "another unit"),
        (FORMULA, {"family": E.negative_binomial(2)}, "whole counts"),
        (FORMULA, {"family": E.binomial}, "For shares"),
        (FORMULA, {"family": E.poisson("logit")}, "log link or a power"),
        (FORMULA, {"family": E.Gamma, "boxcox": True}, "Choose one"),
        (FORMULA, {"family": E.Gamma, "criterion": "ml"}, "criterion"),
        (FORMULA + " + offset(t)", {"family": E.Gamma}, "only under the log link"),
        (FORMULA + " + offset(t)", {"boxcox": True}, "beside an offset"),
        (FORMULA, {"method": "lenth", "family": E.Gamma}, "belongs to auer"),
    ],
)
def test_refusals(runs, formula, settings, said):
    with pytest.raises(InputError, match=said):
        E.screen(formula, runs, **settings)


@pytest.mark.parametrize(
    ("arguments", "said"),
    [
        ({"family": E.poisson}, "mean=10"),
        ({"family": E.Gamma, "phi": 0}, "phi must be positive"),
        ({"family": E.Gamma, "location": {"A": 2}}, "not positive"),
        ({"lambda_": 1}, "leave the range"),
        ({"lambda_": 3}, "from -2 to 2"),
        ({"boxcox": True}, "needs y > 0"),
        ({"family": E.poisson, "mean": 5, "settings": {"family": E.Gamma}}, "needs y > 0"),
        ({"design": 256, "family": E.Gamma}, "at most 128 runs"),
    ],
)
def test_refusals_of_a_simulation(arguments, said):
    with pytest.raises(InputError, match=said):
        E.detection_rates(**{"design": 16} | arguments)


def test_a_true_power_is_estimated_unless_that_is_declined():
    def title(**settings):
        return E.detection_rates(8, lambda_=0, n_samples=5, last_step=1, settings=QUICK | settings).title

    assert "Box–Cox" in title()
    assert "Box–Cox" not in title(boxcox=False) + title(family=None)
    limits = [
        E.critical_values(8, seed=1, n_samples=100, **own) for own in ({"boxcox": True}, {"lambda_": 0})
    ]
    assert limits[0].equals(limits[1])


def test_the_command(runs, tmp_path):
    table, quick = runs.to_csv(index=False), ("-", "y ~ A + B + C", "--n-samples", 100, "--json")
    report = tmp_path / "a.html"
    found = json.loads(
        run(*quick, "--family", "gamma", "--link", "log", "--report", report, stdin=table).stdout
    )
    assert [found[key] for key in ("location", "family", "link", "criterion")] == [
        ["A", "B"],
        "Gamma",
        "log",
        "eql",
    ]
    assert "family=eqlpy.Gamma" in report.read_text()
    found = json.loads(run(*quick, "--boxcox", stdin=table).stdout)
    assert found["lambda_interval"][0] < found["lambda"] < found["lambda_interval"][1]
    assert run(*quick, "--criterion", "pl", stdin=table).exit_code == 2
    assert run(*quick, "--method", "dong", "--boxcox", stdin=table).exit_code == 2


def test_a_power_that_fits_one_level_exactly_has_no_interval(runs):
    exact = np.exp(runs.A) * np.where(runs.C > 0, runs.t**0.1, 1)
    with pytest.warns(EqlWarning, match="diverged"):
        found = E.auer(FORMULA, runs.assign(y=exact), boxcox=True, max_location=1, **QUICK)
    assert found.dispersion == ["C"]
    assert np.isnan(found.lambda_interval).all()
    assert "interval" not in str(found)
