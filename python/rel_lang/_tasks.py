"""Passes the tasks of a run to an executor."""

import os
import threading
from concurrent.futures import Executor, Future

from . import _native


def run_task(task: bytes) -> bytes:
    """Runs on a worker. That has one thread for each task, unless `REL_TASK_THREADS` says otherwise."""
    return _native.run_task(task, int(os.environ.get("REL_TASK_THREADS", "1")))


class Dispatcher:
    """The solver's threads call it with tasks. Closing it cancels those that have not been started."""

    def __init__(self, executor: Executor) -> None:
        self._executor = executor
        self._lock = threading.Lock()
        self._pending: set[Future[bytes]] = set()
        self._is_closed = False
        self.failure: BaseException | None = None

    def __call__(self, tasks: list[bytes]) -> list[bytes]:
        futures: list[Future[bytes]] = []
        try:
            futures.extend(map(self._submit, tasks))
            results = [future.result() for future in futures]
        except BaseException as failure:
            self.failure = self.failure or failure
            raise
        with self._lock:
            self._pending.difference_update(futures)
        return results

    def _submit(self, task: bytes) -> Future[bytes]:
        with self._lock:
            if self._is_closed:
                raise RuntimeError("the run has ended")
            future = self._executor.submit(run_task, task)
            self._pending.add(future)
        return future

    def close(self) -> None:
        with self._lock:
            self._is_closed = True
            for future in self._pending:
                future.cancel()
