"""The tests in a node and the search for its cut, against closed forms, simulation and brute force."""

from itertools import combinations

import mpmath
import numpy as np
import pandas as pd
import pytest
from scipy.special import expit

from eqlpy import betatree, datasets, make_link
from eqlpy.matrix import ModelMatrix
from eqlpy.models.beta.equations import BetaBlock, Links
from eqlpy.models.beta.solve import BetaProblem, fit_beta
from eqlpy.models.beta.tree import search
from eqlpy.models.beta.tree.stability import log_chi_squared_tail, log_sup_lm_tail
from eqlpy.solver.scoring import Control


def draw(rng, eta, phi):
    return rng.beta(expit(eta) * phi, expit(-eta) * phi).clip(1e-9, 1 - 1e-9)


@pytest.mark.parametrize(
    ("statistic", "df", "trim", "p"),
    [
        (8.85, 1, 0.15, 0.045027),
        (15, 3, 0.1, 0.041447),
        (10, 4, 0.25, 0.279719),
        (30, 6, 0.1, 0.0015407),
        (60, 3, 0.1, 5.3526e-11),
        (2, 2, 0.5, np.exp(-1)),
        (0, 100, 0.1, 1),
        (45, 100, 0.1, 1),
    ],
)
def test_anchors_of_the_p_value(statistic, df, trim, p):
    assert np.exp(log_sup_lm_tail(statistic, df, trim)) == pytest.approx(p, rel=4e-5, abs=0)


@pytest.mark.parametrize(("statistic", "df", "trim"), [(6, 2, 0.45), (35, 3, 0.01), (140, 100, 0.1)])
def test_the_p_value_is_an_inverse_laplace_transform(statistic, df, trim):
    time = 2 * np.log((1 - trim) / trim)
    c = mpmath.mpf(np.sqrt(statistic) + 0.5826 * np.sqrt(time / (1000 * (1 - 2 * trim)))) ** 2
    density = (c / 2) ** (df / 2 - 1) * mpmath.exp(-c / 2) / 2 / mpmath.gamma(df / 2)

    def transform(s):
        ratio = mpmath.hyp1f1(s + 1, df / 2 + 1, c / 2) / mpmath.hyp1f1(s, df / 2, c / 2)
        return 2 * c * density * ratio / (df * s)

    p = mpmath.gammainc(df / 2, c / 2, regularized=True) + mpmath.invertlaplace(transform, time)
    assert log_sup_lm_tail(statistic, df, trim) == pytest.approx(float(mpmath.log(p)), abs=2e-3)


def test_a_tail_that_underflows_keeps_its_logarithm():
    exact = mpmath.log(mpmath.gammainc(15, 2500, regularized=True))
    assert log_chi_squared_tail(5000, 30) == pytest.approx(float(exact), abs=1e-4)


def test_the_strongest_variable_wins_where_all_p_values_underflow():
    rng = np.random.default_rng(0)
    strong = rng.random(4000) < 0.5
    table = {"y": draw(rng, 3.0 * strong, 200), "strong": strong, "weak": strong ^ (rng.random(4000) < 0.05)}
    root = betatree("y ~ 1", "~ weak + strong", table, maxdepth=2).nodes[1]
    assert (root.tests.loc["p.value"].max(), root.split.variable) == (0, "strong")


def test_noise_is_split_at_about_the_rate_alpha():
    rng, n, least = np.random.default_rng(1), 300, []
    for _ in range(80):
        table = {"x": rng.normal(size=n), "u": rng.random(n), "g": rng.choice(list("abc"), n)}
        tree = betatree("y ~ x", "~ u + g", table | {"y": draw(rng, table["x"] / 2, 15)}, alpha=1e-12)
        least.append(tree.sctest(1).loc["p.value"].min())
    for alpha in (0.05, 0.25, 0.5):
        assert abs(np.mean(np.less(least, alpha)) - alpha) < 2.5 * np.sqrt(alpha * (1 - alpha) / 80)


def rows_of(table, link):
    ones, x = np.ones(len(table)), table.x.to_numpy()
    X, Z = ModelMatrix(np.stack([ones, x])), ModelMatrix(np.stack([ones, x] if table.attrs["z"] else [ones]))
    block = BetaBlock(X, table.y.to_numpy(), table.index, table.w.to_numpy(), Z=Z, z_offset=None)
    return block, Links(make_link(link).unclamped(), make_link("log").unclamped())


def loglik(table, link):
    """Fit from scratch, as `betareg` does."""
    if not (np.ptp(table.x) and np.ptp(table.y)):
        return -np.inf
    solution = fit_beta(BetaProblem.of(*rows_of(table, link)), "ML", Control(maxit=200))
    return solution.log_likelihood if solution.converged else -np.inf


def best_of(table, sides, minsize, link="logit"):
    sides = [left for left in sides if min(table.w[left].sum(), table.w[~left].sum()) >= minsize]
    values = [loglik(table[left], link) + loglik(table[~left], link) for left in sides]
    return sides[np.argmax(values)], max(values)


def grown(table, minsize, link="logit"):
    formula = "y ~ x | x" if table.attrs["z"] else "y ~ x"
    return betatree(formula, "~ c", table, weights="w", link=link, minsize=minsize, alpha=1, maxdepth=2)


def seeded(kind, n, c):
    rng = np.random.default_rng(list(kind.encode()))
    c, x = c(rng), rng.standard_t(2, n).clip(-12, 12) if kind == "leverage" else rng.normal(size=n)
    if kind == "rare":
        x = 1.0 * ((rng.random(n) < 0.25) & (c > 0.45))
    signal = {"noise": 0 * c, "smooth": c, "twin peaks": 0.6 * (np.abs(c - 0.5) < 0.25)}.get(
        kind, 1.0 * (c > 0.3)
    )
    y = draw(rng, 0.3 * x + signal, {"sharp": 3000, "U-shaped": 0.8}.get(kind, 12))
    y = np.where(c < 0.2, 0.01, y) if kind == "heap" else y
    table = pd.DataFrame({"x": x, "c": c, "y": y, "w": rng.integers(1, 4, n) if kind == "weights" else 1.0})
    table.attrs["z"] = kind in ("leverage", "smooth")
    return table.astype(float)


@pytest.mark.parametrize(
    "kind", ["noise", "smooth", "twin peaks", "sharp", "U-shaped", "leverage", "rare", "heap", "weights"]
)
def test_the_threshold_is_that_of_brute_force(kind):
    n = 1200 if kind in ("noise", "twin peaks") else 160
    table, link = seeded(kind, n, lambda rng: rng.integers(30, size=n) / 30), "logit"
    link = "cauchit" if kind == "weights" else link
    left, value = best_of(table, [table.c <= v for v in np.unique(table.c)], 12, link)
    tree = grown(table, 12, link)
    assert tree.nodes[1].split.cut == table.c[left].max()
    assert tree.loglik == pytest.approx(value, abs=1e-8)


@pytest.mark.parametrize(("kind", "n"), [("noise", 400), ("smooth", 400), ("rare", 200), ("weights", 60)])
def test_the_grouping_is_that_of_brute_force(kind, n):
    table = seeded(kind, n, lambda rng: rng.integers(6, size=n) / 6)
    table["c"] = table.c.map(dict(zip(np.arange(6) / 6, "daebfc", strict=True)))
    sides = [table.c.isin(["a", *more]) for size in range(5) for more in combinations("bcdef", size)]
    left, value = best_of(table, sides, n / 5)
    tree = grown(table, n / 5)
    assert tree.nodes[1].split.left == tuple(sorted(set(table.c[left])))
    assert tree.loglik == pytest.approx(value, abs=1e-8)


@pytest.mark.parametrize("kind", ["noise", "smooth", "leverage", "weights", "sharp"])
def test_a_fit_bounds_those_to_more_rows(kind):
    table = seeded(kind, 600, lambda rng: np.linspace(0, 0.5, 600))  # a step comes after row 360
    (block, links), sizes = rows_of(table, "logit"), 355 + 2 ** np.arange(8)
    first = search.Fitter(links, Control(maxit=200))(block.take(slice(355))).solution
    floor, ceiling = search._extended(first, block, sizes)
    exact = np.array([loglik(table[:size], "logit") for size in sizes])
    assert np.isfinite(ceiling[:3]).all()
    assert ((floor < exact) & (exact < ceiling)).all()


@pytest.mark.parametrize("kind", ["smooth", "heap"])
def test_few_cuts_are_fitted(kind, monkeypatch):
    rows, fit = [], search.fit_beta
    monkeypatch.setattr(
        search, "fit_beta", lambda problem, *rest: rows.append(problem.rows.n) or fit(problem, *rest)
    )
    assert len(grown(seeded(kind, 1500, lambda rng: rng.random(1500)), 30).leaves) == 2
    assert sum(rows) < 40 * 1500  # every cut would take 1500 times the rows


def test_the_order_of_the_rows_does_not_count():
    table = datasets.load("simulated_tree_shares").round({"y_grade": 2, "x": 0})
    orders = table, table.sort_values("y_grade"), table.sample(frac=1, random_state=1)
    first, *others = (betatree("y_grade ~ x", "~ w + grade + region", rows) for rows in orders)
    assert {node.split.variable for node in first.nodes.values() if node.split} == {"grade"}
    for other in others:
        assert [node.split for node in other.nodes.values()] == [node.split for node in first.nodes.values()]
        assert all(node.tests.equals(first.nodes[id].tests) for id, node in other.nodes.items())


@pytest.mark.parametrize("partition", ["~ c + I(-c)", "~ factor(c)"])
def test_of_tied_cuts_and_variables_the_first_is_taken(partition):
    y = draw(np.random.default_rng(3), np.zeros(40), 30)
    table = pd.DataFrame({"y": [*y / 2, *y, *y / 2], "c": np.repeat([1, 2, 3], 40)})
    if partition == "~ factor(c)":  # mirror images about a level that is its own
        table["y"] = [*y / 2, *y[:20], *1 - y[:20], *1 - y / 2]
    for seed in range(4):
        tree = betatree("y ~ 1", partition, table.sample(frac=1, random_state=seed), maxdepth=2)
        assert tree.nodes[2].rules[0] in ("c <= 1", "factor(c) in 1")


def test_a_runaway_precision_rules_out_the_cuts_nearer_to_its_heap():
    rng = np.random.default_rng(1)
    c = np.sort(rng.random(160))
    table = pd.DataFrame({"x": c, "y": np.where(c < 0.5, 0.5, rng.beta(2, 5, 160)), "w": 1.0})
    table.attrs["z"] = True
    (block, links), heap = rows_of(table, "logit"), (c < 0.5).sum()
    fitter, sizes = search.Fitter(links, Control(maxit=200)), heap + np.arange(0, 31, 10)
    side = search._Side(fitter, block, sizes)
    side.refine(3, sizes == sizes[3])
    assert side.known.all()
    assert all(fitter(block.take(slice(size))).solution is None for size in sizes)
