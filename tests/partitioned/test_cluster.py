"""Fits on two worker processes that this file starts on loopback."""

import os
import signal
from functools import partial

import dask
import dask.dataframe as dd
import joblib
import numpy as np
import pandas as pd
import pytest
from distributed import Client, LocalCluster, get_task_stream
from numpy.testing import assert_allclose

from eqlpy import Gamma, eql, glm
from eqlpy.errors import InputError
from eqlpy.partitioned.partitions import Partitions

FORMULA = "y ~ x + g + factor(n) + offset(log(t))"
GAMMA = Gamma(link="log")


@pytest.fixture(scope="module")
def cluster():
    # Without stealing, each piece has one holder, and that worker gets its tasks.
    # The cluster must not give up a worker that is slow to restart.
    with (
        dask.config.set(
            {"distributed.scheduler.work-stealing": False, "distributed.deploy.lost-worker-timeout": "1h"}
        ),
        LocalCluster(
            n_workers=2,
            threads_per_worker=1,
            processes=True,
            host="127.0.0.1",
            dashboard_address=None,
            worker_dashboard_address=None,
            scheduler_kwargs={"dashboard": False, "dashboard_address": "127.0.0.1:0"},
        ) as started,
    ):
        yield started


@pytest.fixture
def client(cluster):
    with Client(cluster) as connected:
        connected.wait_for_workers(2, timeout=60)
        yield connected


@pytest.fixture(scope="module")
def table():
    rng, n = np.random.default_rng(2), 40_000
    d = pd.DataFrame({"x": rng.normal(size=n), "t": rng.uniform(1, 2, n), "n": rng.integers(0, 4, n)})
    d["g"] = np.where(np.arange(n) < 35_000, rng.choice(["b", "C"], n), "a")
    d["y"] = rng.gamma(3, d.t * np.exp(0.5 * d.x + 0.1 * d.n) / 3)
    d.loc[::997, "x"] = np.nan
    return d


@pytest.fixture(scope="module")
def files(table, tmp_path_factory):
    folder = tmp_path_factory.mktemp("parquet")
    for i in range(8):  # with fewer than five, Dask places tasks without regard to their data
        table.iloc[i * 5_000 : (i + 1) * 5_000].to_parquet(folder / f"{i}.parquet", index=False)
    return folder


def assert_same(ours, serial):
    pd.testing.assert_series_equal(ours.coef(), serial.coef(), rtol=1e-8, atol=0)
    assert_allclose(ours.vcov(), serial.vcov(), rtol=1e-8, atol=1e-15)
    assert_allclose(ours.null_deviance, serial.null_deviance, rtol=1e-8)
    assert (ours.nobs, ours.n_missing) == (serial.nobs, serial.n_missing)


def test_eql_from_parquet(client, files, table):
    grid = {"theta": np.linspace(1.8, 2.2, 5)}
    ours, serial = (eql(FORMULA, grid, data=d, verbose=0) for d in (dd.read_parquet(files), table))
    assert_allclose(ours.eql, serial.eql, rtol=1e-8)
    assert_allclose(ours.confint(), serial.confint(), rtol=1e-8)
    assert_same(ours.model, serial.model)


def test_a_grid_through_joblib(client, table):
    grid = {"theta": np.linspace(1.5, 2.5, 60)}
    with get_task_stream(client) as stream, joblib.parallel_config(backend="dask"):
        ours = eql(FORMULA, grid, data=table, verbose=0, n_jobs=2)
    assert stream.data
    assert_allclose(ours.eql, eql(FORMULA, grid, data=table, verbose=0).eql, rtol=1e-8)


def test_a_result_outlives_its_client(cluster, files, table):
    with Client(cluster):
        fit = glm(FORMULA, GAMMA, dd.read_parquet(files))
    assert str(fit.summary()) == str(glm(FORMULA, GAMMA, table).summary())


def test_a_worker_is_killed_in_the_middle_of_a_fit(client, files, table, monkeypatch):
    passes, killed, reduce = [], [], Partitions.reduce

    def fatal(pid, function, piece):
        if os.getpid() == pid:
            os.kill(pid, signal.SIGKILL)
        return function(piece)

    def reduce_and_kill(self, function, combine):
        passes.append(function)
        if len(passes) == 3:
            held = {str(key): workers for key, workers in client.who_has().items() if workers}
            pieces = [workers for key, workers in held.items() if key.startswith("eqlpy_build")]
            assert [len(workers) for workers in pieces] == [1] * 8
            assert not any("parquet" in key for key in held)  # so what is lost has to be read again
            killed.append(client.run(os.getpid)[pieces[0][0]])
            function = partial(fatal, killed[0], function)
        return reduce(self, function, combine)

    monkeypatch.setattr(Partitions, "reduce", reduce_and_kill)
    fit = glm(FORMULA, GAMMA, dd.read_parquet(files))
    assert len(passes) > 3
    assert killed[0] not in client.run(os.getpid).values()
    assert_same(fit, glm(FORMULA, GAMMA, table))


def assert_gone(fit, held):
    for use in (fit.summary, lambda: glm(FORMULA, GAMMA, held)):
        with pytest.raises(InputError, match="persisted on a cluster"):
            use()


def test_a_persisted_table_is_gone_with_its_client(cluster, files):
    with Client(cluster):
        held = dd.read_parquet(files).persist()
        fit = glm(FORMULA, GAMMA, held)
    assert_gone(fit, held)


def test_a_restart_loses_only_a_persisted_table(client, files, table):
    held = dd.from_pandas(table, npartitions=2).persist()
    lost, fit = (glm(FORMULA, GAMMA, d) for d in (held, dd.read_parquet(files)))
    client.restart()
    assert_gone(lost, held)
    assert str(fit.summary()) == str(glm(FORMULA, GAMMA, table).summary())
