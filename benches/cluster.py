"""The Python package: a loop of small runs, and a long simulation on Dask workers. It needs the wheel installed."""

import time
from collections.abc import Callable
from concurrent.futures import Executor, Future
from functools import partial
from typing import Any

from harness import row

SMALL = """
    param mtbf = 900 h
    component a, b { life: exponential(mean: mtbf); repair: exponential(mean: 10 h) }
    report down = unavailability(parallel(a, b))"""
LONG = """
    component a, b { life: weibull(scale: 500 h, shape: 1.5); repair: lognormal(mean: 30 h, sd: 20 h) }
    system pair = parallel(a, b) { crews: 1 }
    report failures(pair, 1 year) using simulation(runs: 10000000)"""
LOOPS = 10_000


class Counting(Executor):
    def __init__(self, inner: Executor) -> None:
        self.inner, self.tasks = inner, 0

    def submit(self, function: Callable[..., Any], /, *arguments: Any, **named: Any) -> Future[Any]:
        self.tasks += 1
        return self.inner.submit(function, *arguments, **named)


def timed(work: Callable[[], str]) -> tuple[float, str]:
    began = time.perf_counter()
    found = work()
    return time.perf_counter() - began, found


def main() -> None:
    import rel_lang
    from distributed import Client, LocalCluster

    small, long = rel_lang.loads(SMALL), rel_lang.loads(LONG, threads=1)
    seconds, _ = timed(lambda: str(sum(small.run(set={"mtbf": f"{n + 1} h"})["down"].value for n in range(LOOPS))))
    row(f"{LOOPS:,} runs of a small model", f"{seconds:.3g} s")

    def json_of(executor: Executor | None) -> str:
        return str(long.run(executor=executor).render("json"))

    alone, truth = timed(partial(json_of, None))
    row("A simulation on one local thread", f"{alone:.3g} s")
    for workers in (1, 2):
        with (
            LocalCluster(n_workers=workers, threads_per_worker=1, host="127.0.0.1", dashboard_address=None) as cluster,
            Client(cluster) as client,
        ):
            executor, used = Counting(client.get_executor()), time.process_time()
            seconds, found = timed(partial(json_of, executor))
            used = time.process_time() - used
        if found != truth:
            raise SystemExit("the cluster gave other bytes")
        row(f"… on {workers} of Dask's one-thread workers", f"{seconds:.3g} s", f"speed-up {alone / seconds:.2f}")
        row("… the driver with its scheduler", f"{used:.3g} s of processor time", f"{executor.tasks} tasks")


if __name__ == "__main__":
    main()
