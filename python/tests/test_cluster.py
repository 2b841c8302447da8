"""A run on other processes gives the bytes of a local one."""

import multiprocessing
import os
import signal
from concurrent.futures import Executor, ProcessPoolExecutor, ThreadPoolExecutor

import pytest
from distributed import Client, LocalCluster

import rel_lang

PARTS = """
component a, b { life: weibull(scale: life, shape: 1.5); repair: lognormal(mean: 30 h, sd: 20 h) }
system pair = parallel(a, b) { crews: 1 }
"""
MODELS = {
    "runs": "param life = 500 h\nreport failures(pair, 1 year) using simulation(precision: 0.12%)",
    "weighted runs": "param life = 90000 h\nreport unreliability(pair, 1 year) using simulation(precision: 0.05%)",
    "rows": "param life = 1 h\nreport failures(pair, 1 year) over life = 400 h .. 900 h step 20 h",
    "draws": "param life ~ uniform(min: 400 h, max: 500 h)\nreport unavailability(a, 3000 h) using simulation(runs: 128)",
}


class Watched(Executor):
    """Counts the tasks, and calls `then` once the second has been sent."""

    def __init__(self, inner, then=lambda: None, change=lambda task: task):
        self.inner, self.then, self.change, self.count = inner, then, change, 0

    def submit(self, function, task):
        future = self.inner.submit(function, self.change(task))
        self.count += 1
        if self.count == 2:
            self.then()
        return future


def assert_same(name, executor):
    model = rel_lang.loads(PARTS + MODELS[name], threads=1)
    assert model.run(executor=executor).render("json") == model.run().render("json")
    assert executor.count > 0


@pytest.mark.parametrize("name", MODELS)
def test_a_pool_of_processes(name):
    with ProcessPoolExecutor(2, mp_context=multiprocessing.get_context("spawn")) as pool:
        assert_same(name, Watched(pool))


def test_a_dask_cluster_that_loses_a_worker():
    cluster = LocalCluster(n_workers=2, threads_per_worker=1, host="127.0.0.1", dashboard_address=None)
    with cluster, Client(cluster) as client:
        victim = next(iter(client.run(os.getpid).values()))
        executor = Watched(client.get_executor(), then=lambda: os.kill(victim, signal.SIGKILL))
        assert_same("runs", executor)
        assert executor.count > 2 and victim not in client.run(os.getpid).values()


def test_a_worker_of_another_version_is_refused():
    version = rel_lang.__version__.encode()
    with ThreadPoolExecutor(1) as pool, pytest.raises(RuntimeError, match="but this worker has version"):
        other = Watched(pool, change=lambda task: task.replace(version, b"9" * len(version), 1))
        rel_lang.loads(PARTS + MODELS["runs"], threads=1).run(executor=other)
