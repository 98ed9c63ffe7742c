"""Where batches run: in this process, in local workers, or on a Dask cluster."""

import os
import queue
import threading
import uuid
from collections.abc import Callable
from concurrent.futures import Future
from typing import Any

from simstudy.study.isolation.supervisor import CANCELLED, close_children
from simstudy.study.isolation.watchdog import set_up_worker, worker_environment
from simstudy.study.planning.design import Study


class Pool:
    """This process alone. Whatever finishes is put on `finished`.

    `command` tells this pool's work from that of other commands on the same workers.
    """

    is_local = True

    def __init__(self) -> None:
        self.finished: queue.SimpleQueue[Any] = queue.SimpleQueue()
        self.command = uuid.uuid4().hex
        self._threads: list[threading.Thread] = []
        self._is_left = threading.Event()

    def n_workers(self) -> int:
        return 1

    def capacity(self) -> int:
        """How many tasks to keep under way."""
        return 1

    def check(self, study: Study) -> None:
        """Refuse a study that the workers cannot hold."""

    def submit(self, work: Callable[..., Any], *arguments: Any) -> Any:
        future = self._start(work, *arguments)
        future.add_done_callback(self.finished.put)
        return future

    def result(self, future: Any) -> Any:
        return future.result()

    def ask(self, work: Callable[..., Any], *arguments: Any) -> Any:
        """Do work where the batches run, and wait for its result."""
        return work(*arguments)

    def beside(self, work: Callable[..., Any], *arguments: Any) -> Callable[[], Any]:
        """Start work in a thread of this process, and return a function that awaits its result.

        A child process that it waits for is ended when the pool is left.
        """
        future: Future[Any] = Future()

        def run() -> None:
            CANCELLED.set(self._is_left)
            try:
                future.set_result(work(*arguments))
            except BaseException as error:
                future.set_exception(error)

        self._threads.append(threading.Thread(target=run, daemon=True))
        self._threads[-1].start()
        return future.result

    def leave(self) -> None:
        """End all its work for good."""
        self._is_left.set()
        for thread in self._threads:
            thread.join()
        self.close()

    def run_each(self, work: Callable[..., Any], calls: list[tuple[Any, ...]]) -> None:
        for future in [self._start(work, *arguments) for arguments in calls]:
            future.result()

    def close(self) -> None:
        close_children(self.command)

    def _start(self, work: Callable[..., Any], *arguments: Any) -> Any:
        future: Future[Any] = Future()
        future.set_result(work(*arguments))
        return future


class LocalPool(Pool):
    """Workers of joblib's loky that are this pool's own: joblib's shared ones may be in use."""

    def __init__(self, n_workers: int) -> None:
        super().__init__()
        self._n_workers = n_workers
        self._executor: Any = None

    def n_workers(self) -> int:
        return self._n_workers

    def capacity(self) -> int:
        return 2 * self._n_workers

    def close(self) -> None:
        """End the workers. A later task starts new ones."""
        if self._executor is not None:
            self._executor.shutdown(kill_workers=True)
        self._executor = None

    def _start(self, work: Callable[..., Any], *arguments: Any) -> Any:
        from joblib.externals import loky  # not for a study that is finished already

        self._executor = self._executor or loky.ProcessPoolExecutor(
            self._n_workers,
            initializer=set_up_worker,
            initargs=(os.getpid(),),
            env=worker_environment(),
        )
        return self._executor.submit(work, *arguments)
