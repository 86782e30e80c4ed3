from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from threadpoolctl import threadpool_info, threadpool_limits

import mixshrink as ms
from mixshrink.numerics import parallel
from mixshrink.numerics.parallel import Runtime, runtime, single_blas_thread, task_map, thread_map


@pytest.mark.parametrize("method", ["double", "efron_morris", "arms", "npml", "auto"])
def test_results_are_identical_on_any_number_of_threads(method, monkeypatch):
    rng = np.random.default_rng(0)
    se = rng.uniform(0.5, 2, 2500 if method == "auto" else 20_000)
    x, tables = rng.normal(0, np.hypot(1, se)), []
    for threads in ("1", "3"):
        monkeypatch.setenv("MIXSHRINK_THREADS", threads)
        tables.append(ms.shrink(estimate=x, se=se, method=method).table)
    assert tables[0].equals(tables[1])


def test_tasks_on_an_executor_keep_their_order_and_the_seed():
    with ThreadPoolExecutor(2) as pool, Runtime(7, pool).active():
        assert task_map(lambda i: i + runtime().seed, range(5)) == [7, 8, 9, 10, 11]


def test_progress_goes_to_standard_error(capsys):
    with Runtime(progress=True).active():
        task_map(abs, [1, 2], "Counting")
    out, err = capsys.readouterr()
    assert not out
    assert "Counting" in err


def our_blas():
    """NumPy's and SciPy's. An R that starts later may load another, which is not ours to hold."""
    ours = {pool["filepath"] for pool in parallel._blas().info()}
    return [p for p in threadpool_info() if p["user_api"] == "blas" and p["filepath"] in ours]


def test_blas_is_held_from_any_thread_and_then_let_go():
    def threads(_=None):
        return [pool["num_threads"] for pool in our_blas()]

    thread_map(abs, [0])
    before = threads()
    with ThreadPoolExecutor(1) as pool:
        assert set(pool.submit(thread_map, threads, [0]).result()[0]) == {1}
    assert threads() == before


def test_blas_is_let_go_by_another_thread_than_the_one_that_held_it():
    def threads():
        return {pool["num_threads"] for pool in our_blas()}

    thread_map(abs, [0])
    with ThreadPoolExecutor(1) as first, ThreadPoolExecutor(1) as second:
        before = threads()
        first.submit(single_blas_thread.__enter__).result()
        second.submit(single_blas_thread.__enter__).result()
        first.submit(single_blas_thread.__exit__).result()
        assert threads() == {1}
        second.submit(single_blas_thread.__exit__).result()
        assert threads() == before
        with threadpool_limits(1):
            assert threads() == {1}
