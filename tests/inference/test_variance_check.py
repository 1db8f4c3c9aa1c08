"""When eql and tweedie_profile must say that they may be wrong, and when they must not."""

import numpy as np
import pytest

import eqlpy as E
from eqlpy.inference import variance_check

pytestmark = pytest.mark.filterwarnings("ignore::eqlpy.errors.EqlWarning")


def gamma(seed, theta=2.5, cv=0.2, n=200, slope=1.4, idle=0):
    rng = np.random.default_rng(seed)
    x = rng.uniform(-1, 1, n)
    cv2 = cv**2 * np.exp((theta - 2) * slope * x)
    table = {f"z{j}": rng.normal(size=n) for j in range(idle)}
    return table | {"x": x, "y": rng.gamma(1 / cv2, np.exp(1 + slope * x) * cv2)}


def said(table, formula="y ~ .", **options):
    return " ".join(E.eql(formula, data=table, verbose=0, **options).warnings)


@pytest.mark.parametrize("criterion", ["eql", "reml", "pseudo"])
@pytest.mark.parametrize("grid", [None, [np.linspace(1.1, 4, 20)], [[0, 1, 2, 3, 4, 5]]])
def test_the_yarn_data_are_in_order(yarn, criterion, grid):
    assert not said(yarn, "cycles ~ .", criterion=criterion, param_space=grid)


def test_mild_data_are_seldom_doubted():
    assert sum(bool(said(gamma(seed))) for seed in range(40)) <= 6


@pytest.mark.parametrize(
    "setting", [{"cv": 1}, {"theta": 1, "cv": 0.35, "n": 500}, {"theta": 1, "cv": 0.3, "slope": 0.3}], ids=str
)
def test_a_wrong_interval_is_seldom_silent(setting):
    wrong = silent = 0
    for seed in range(25):
        e = E.eql("y ~ x", data=gamma(seed, **setting), verbose=0)
        ((low, high),) = e.intervals(0.95).to_numpy()
        wrong += (missed := not low < setting.get("theta", 2.5) < high)
        silent += missed and not e.warnings
    assert wrong >= 6
    assert silent <= 2


def test_the_warning_has_its_class_and_names_the_way_out():
    with pytest.warns(E.AssumptionWarning, match="coefficient of variation.*estimate_variance"):
        e = E.eql("y ~ x", data=gamma(0, cv=1), verbose=0, include_model=False)
    assert "rule out" not in " ".join(e.about().finding("y", 0.95))


def test_a_grid_is_checked_too():
    assert "coefficient of variation" in said(gamma(0, cv=1), param_space=[np.linspace(1, 3, 9)])


def test_few_rows_are_held_against_all_but_reml():
    table = gamma(0, n=30, idle=8)
    assert "30 rows are too few for 10" in said(table)
    assert "too few" in said(table, criterion="pseudo")
    assert "too few" not in said(table, criterion="reml")


def test_the_pseudo_likelihood_names_the_row_that_decides():
    table = gamma(1)
    assert not said(table, criterion="pseudo")
    table["y"][row := np.argmin(table["x"])] *= 4
    assert f"(row {row} alone" in said(table, criterion="pseudo")


def test_one_mean_shows_no_variance_function():
    table = gamma(2)
    assert "means are equal" in said(table, "y ~ 1")
    assert "means are equal" in E.tweedie_profile("y ~ 1", data=table).warnings[0]


def test_leverages_can_be_left_out_of_a_long_table(monkeypatch):
    table = gamma(3, theta=1, cv=0.25, n=30_000)
    quick = said(table)
    monkeypatch.setattr(variance_check, "_ROWS_WITHOUT_LEVERAGE", np.inf)
    assert quick == said(table)
    assert "smaller theta" in quick


def test_tweedie_draws_are_not_doubted_but_their_interval_rests_on_the_law():
    x = np.linspace(-1, 1, 500)
    draws = (E.rtweedie(500, mu=np.exp(1.4 * x), phi=2, power=1.5, seed=seed) for seed in range(10))
    profiles = [E.tweedie_profile("y ~ x", data={"x": x, "y": y}) for y in draws]
    silent = [each for each in profiles if not each.warnings]
    assert len(silent) >= 9
    assert all("follows a Tweedie law" in " ".join(each.about().finding("y", 0.95)) for each in silent)


def test_variances_that_contradict_the_tweedie_power():
    with pytest.warns(E.AssumptionWarning, match="grows faster"):
        E.tweedie_profile("y ~ x", data=gamma(4, theta=3, cv=0.8, n=2000))


def test_a_spread_that_the_tweedie_law_does_not_have():
    rng = np.random.default_rng(5)
    x = rng.uniform(-1, 1, 1000)
    with pytest.warns(E.AssumptionWarning, match="vary more than that law"):
        E.tweedie_profile("y ~ x", data={"x": x, "y": rng.lognormal(0.2 * x, 1.3)})
