"""On a Dask cluster of two processes, results equal those in memory."""

import os
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import mixshrink as ms
from tests.cli.running import run
from tests.core.test_pieces import CALLS, assert_same_fit, simulated

pytestmark = [pytest.mark.filterwarnings("ignore:Dropped"), pytest.mark.xdist_group("cluster")]
BATTING = ms.datasets.load("baseball_1970")
COUNTS = {"successes": "hits", "trials": "at_bats"}


@pytest.fixture(scope="module")
def client(lacking):
    try:
        from distributed import Client, LocalCluster
    except ImportError:
        lacking("Dask is not installed")
    options = {"host": "127.0.0.1", "dashboard_address": None, "silence_logs": 50}
    with (
        LocalCluster(n_workers=2, threads_per_worker=1, **options) as cluster,
        Client(cluster, set_as_default=False) as client,
    ):
        yield client


def partitioned(table):
    import dask.dataframe as dd

    return dd.from_pandas(table, npartitions=11)


def assert_same_on_cluster(table, expected):
    table.index = table.index.astype(expected.index.dtype)
    pd.testing.assert_frame_equal(table, expected, rtol=1e-10, atol=1e-12)


@dataclass
class Watched:
    """Counts the tasks. With a `fuse`, the second ends its worker's process the first time."""

    client: object
    fuse: Path | None = None
    tasks: int = 0

    def submit(self, function, *arguments):
        self.tasks += 1
        if self.fuse and self.tasks == 2:
            return self.client.submit(dying_once(self.fuse, function), *arguments)
        return self.client.submit(function, *arguments)


def dying_once(fuse, function):
    def task(*arguments):
        if not fuse.exists():
            fuse.touch()
            os._exit(1)
        return function(*arguments)

    return task


@pytest.mark.parametrize("call", CALLS)
def test_a_frame_is_summarised_on_the_cluster(client, call):
    fit = ms.shrink(partitioned(simulated()), **CALLS[call], executor=client)
    expected = ms.shrink(simulated(), **CALLS[call])
    assert_same_on_cluster(fit.table, expected.table)
    assert fit.notes == expected.notes


def test_a_frame_needs_no_cluster(client):
    call = CALLS["row by row"]
    assert_same_fit(ms.shrink(partitioned(simulated()), **call), ms.shrink(simulated(), **call))


def test_bad_input_comes_back_from_a_worker(client):
    with pytest.raises(ms.InputError, match="'y' cannot be negative, but row"):
        ms.shrink(partitioned(simulated()), estimate="se", se="y", executor=client)


def test_a_worker_is_lost_while_summarising(client, tmp_path):
    die = dying_once(fuse := tmp_path / "fuse", lambda part: part)
    frame = partitioned(table := simulated())
    frame = frame.map_partitions(lambda part: die(part) if 400 in part.index else part, meta=frame)
    fit = ms.shrink(frame, unit="u", value="y", executor=client)
    assert fuse.exists()
    assert_same_on_cluster(fit.table, ms.shrink(table, unit="u", value="y").table)


def arms_tiles(executor):
    x = np.random.default_rng(0).standard_t(3, 4000)
    return ms.shrink(estimate=x, se=1, method="arms", executor=executor).estimate.to_frame()


def bootstrap(executor):
    later = {"later_successes": "later_hits", "later_trials": "later_at_bats"}
    methods = ["mle", "james_stein"]
    return ms.scores.bootstrap(
        BATTING, **COUNTS, **later, methods=methods, draws=60, executor=executor
    )


def comparison(executor):
    methods = ["mle", "mean", "james_stein"]
    return ms.compare(BATTING, **COUNTS, methods=methods, executor=executor).table


def forecast_windows(executor):
    rng = np.random.default_rng(0)
    day, unit = np.divmod(np.arange(600), 10)
    y, first, second = np.cumsum(rng.normal(size=(3, 600)), axis=0)
    table = pd.DataFrame({"day": day, "u": unit, "y": y, "a": first, "b": second})
    roles = {"observed": "y", "members": ["a", "b"], "unit": "u", "time": "day"}
    return ms.fit_ensemble(table, **roles, family="normal", window=5, executor=executor).windows


@pytest.mark.parametrize("work", [arms_tiles, bootstrap, comparison, forecast_windows])
def test_spread_work_equals_local_work(client, work):
    table = work(executor := Watched(client))
    assert executor.tasks > 1
    pd.testing.assert_frame_equal(table, work(None), rtol=1e-10)


def test_a_worker_is_lost_among_the_tiles(client, tmp_path):
    table = arms_tiles(Watched(client, fuse := tmp_path / "fuse"))
    assert fuse.exists()
    pd.testing.assert_frame_equal(table, arms_tiles(None), rtol=1e-10)


def test_the_command_line_uses_a_scheduler(client, tmp_path):
    from distributed import get_task_stream

    BATTING.to_csv(path := tmp_path / "batting.csv", index=False)
    flags = ["fit", path, "--successes", "hits", "--trials", "at_bats", "--method", "arms"]
    with get_task_stream(client) as stream:
        result = run(*flags, "--scheduler", client.scheduler.address)
    assert stream.data
    assert result.out == run(*flags).out
