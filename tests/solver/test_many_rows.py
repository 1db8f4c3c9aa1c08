"""The short cuts for many rows give what the plain path gives, and so does any number of workers."""

import math
import threading

import joblib
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from threadpoolctl import threadpool_limits

import eqlpy
from eqlpy import InputError, eql, extBinomialVarianceFamily, glm, powerVarianceFamily, tweedie
from eqlpy.formula import build_design
from eqlpy.models.eql.profile import EqlCurve
from eqlpy.solver.batch import Problem
from eqlpy.solver.rows import PowerSums

FORMULA = "y ~ x + a + b + c + a:x"


def amounts(n, seed=0, unit=1.0):
    rng = np.random.default_rng(seed)
    table = pd.DataFrame(
        {name: rng.choice(list("pqrstuv")[:k], n) for name, k in zip("abc", (3, 7, 4), strict=True)}
    )
    table["x"], table["w"] = np.sort(rng.normal(size=n)), rng.uniform(0.5, 2, n)
    mu = np.exp(1 + 0.5 * table.x + 0.1 * table.x**2 + 0.4 * (table.b == "q"))
    scale = 0.3 * mu**0.7 / table.w
    return table.assign(y=unit * rng.gamma(mu / scale, scale))


@pytest.fixture
def plain_path(monkeypatch):
    def switch():
        monkeypatch.setattr(Problem, "information_is_costly", False)
        monkeypatch.setattr(EqlCurve, "costly", False)
        monkeypatch.setattr("eqlpy.solver.batch.localise", eqlpy.solver.local.Local)

    return switch


@pytest.mark.parametrize(("link", "unit"), [("log", 1), ("log", 1e8), ("sqrt", 1)])
def test_a_profile_with_reused_factorisations(plain_path, link, unit):
    options = {
        "family": powerVarianceFamily(link),
        "data": amounts(21_000, unit=unit),
        "weights": "w",
        "verbose": 0,
    }

    def run():
        grid = eql("y ~ x + a", [np.linspace(1.2, 3, 12)], do_smooth=False, **options)
        exact = eql("y ~ x + a", **options)
        return grid.eql, exact.eql_max, exact.param_max.theta[0], exact.confint().to_numpy()

    quick = run()
    plain_path()
    for ours, plain, tolerance in zip(quick, run(), (1e-5, 1e-6, 1e-6, 1e-6), strict=True):
        assert_allclose(ours, plain, rtol=0, atol=tolerance)


@pytest.mark.parametrize("noise", [1, 0.03, 1e-4])
@pytest.mark.parametrize("theta", [-1, 0.5, 1, 1 + 1e-9, 1.003, 1.6, 2 - 1e-12, 2, 3.5])
def test_a_deviance_summed_term_by_term_keeps_its_digits(theta, noise):
    rng = np.random.default_rng(0)
    x, w = rng.normal(size=500), rng.uniform(0.5, 2, 500)
    y, member = np.exp(5 + 0.3 * x + noise * rng.normal(size=500)), tweedie(theta, 0)
    if 1 <= theta < 1.9 and noise == 1:
        y[::7] = 0
    fit = glm("y ~ x", member, {"y": y, "x": x}, w, control={"epsilon": 1e-3})
    assert fit.deviance == pytest.approx(member.dev_resids(y, fit.fitted(), w).sum(), rel=1e-11)


@pytest.mark.parametrize("exponents", [[0.4], [-4, -1, 0, 0.3, 4], [2, 9]])
def test_power_sums_of_a_condensed_response(exponents):
    rng, exponents = np.random.default_rng(0), np.array(exponents, dtype=float)
    y, w = np.exp(rng.normal(2, 1.5, 9000)), rng.uniform(0.5, 2, 9000)
    assert_allclose(PowerSums(y, w)(exponents), [math.fsum(w * y**a) for a in exponents], rtol=1e-13)
    y[::5] = 0
    expected = [math.fsum(y**a) if a > 0 else np.nan for a in exponents]
    assert_allclose(PowerSums(y, None)(exponents), expected, rtol=1e-13)


def test_the_maximum_and_its_interval_take_a_handful_of_fits():
    e = eql("y ~ x + a", data=amounts(400_000), weights="w", verbose=0)
    assert len(e.curve.points) <= 14
    ends = e.confint().to_numpy()[0]
    at_ends = eql(
        "y ~ x + a",
        [[ends[0], e.param_max.theta[0], ends[1]]],
        data=amounts(400_000),
        weights="w",
        do_smooth=False,
        verbose=0,
    )
    assert_allclose(at_ends.eql, e.eql_max - np.array([1.920729410347, 0, 1.920729410347]), rtol=0, atol=2e-5)


def test_factors_that_share_their_codes_give_the_dense_products():
    X = build_design(FORMULA, amounts(10_000)).X
    assert any(part.members is not None for part in X.cells)
    plain = build_design(FORMULA, amounts(10_000), subset=np.arange(0, 10_000, 90)).X
    dense, u = X.toarray(), np.random.default_rng(0).normal(size=(2, 10_000))
    assert_allclose(dense[::90], plain.toarray())
    assert_allclose(X.tdot(u), u @ dense, atol=1e-9)
    assert_allclose(X.gram(u), [(dense.T * row) @ dense for row in u], atol=1e-9)


@pytest.mark.parametrize("backend", [None, "loky"])
def test_workers_change_no_result(leafblotch, backend):
    table, axis = amounts(70_000), np.linspace(1, 3, 40)

    def run(n_jobs):
        common = {"verbose": 0, "n_jobs": n_jobs}
        shares = {"family": extBinomialVarianceFamily(), "data": leafblotch, "subset": "resp > 0"}
        return np.concatenate(
            [
                eql("resp ~ site + variety", [axis, axis], **shares, **common).eql,
                eql("y ~ x + a", [axis[::8]], data=table, **common).eql,
                glm(FORMULA, tweedie(1.7, 0), table, n_jobs=n_jobs).coefficients,
            ]
        )

    with joblib.parallel_config(backend=backend) if backend else joblib.parallel_config():
        assert_allclose(run(2), run(1), rtol=1e-9)


@pytest.mark.parametrize(("limit", "n_jobs", "threads"), [(1, None, 1), (2, None, 2), (2, 1, 1), (1, 2, 2)])
def test_passes_take_the_threads_of_blas_unless_told_otherwise(limit, n_jobs, threads):
    table, used = amounts(140_000)[["y", "x"]], set()

    def varf(mu, theta):
        used.add(threading.current_thread() is threading.main_thread())
        return mu**theta

    member = eqlpy.varianceFamily(varf, lambda y, mu, theta: 2 * (y / mu - 1 - np.log(y / mu))).family(2)
    with threadpool_limits(limit):
        fit = glm("y ~ x", member, table, n_jobs=n_jobs)
    assert (False in used) == (threads > 1)
    assert fit.coefficients.equals(glm("y ~ x", member, table, n_jobs=1).coefficients)


@pytest.mark.parametrize("n_jobs", [0, 1.5, "2", True])
def test_a_bad_number_of_workers(yarn, n_jobs):
    with pytest.raises(InputError, match="n_jobs"):
        glm("cycles ~ x1", data=yarn, n_jobs=n_jobs)


@pytest.mark.parametrize(("order", "helps"), [("w", True), ("x", False), ("rare", False)])
def test_a_start_from_a_sample_changes_nothing_however_the_rows_are_sorted(monkeypatch, order, helps):
    """Sorted by `x` the sample is biased, and sorted by `rare` it has no row in which that column is 1."""
    monkeypatch.setattr("eqlpy.solver.rows._BLOCK_ROWS", 1600)
    d = amounts(32_000).assign(rare=lambda d: 1.0 * (d.index % 40 == 0)).sort_values(order)
    starts, sampled = [], eqlpy.solver.newton.from_a_sample

    def run(start):
        monkeypatch.setattr("eqlpy.models.eql.profile.from_a_sample", start)
        return eql("y ~ x + w + rare", [np.linspace(1, 3, 6)], do_smooth=False, verbose=0, data=d).eql

    quick = run(lambda *args: starts.append(sampled(*args)) or starts[-1])
    assert (starts[0] is not None) == helps
    assert_allclose(quick, run(lambda *args: None), rtol=0, atol=1e-6)
