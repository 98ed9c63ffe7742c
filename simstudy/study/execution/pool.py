"""Where batches run: in this process, in local workers, or on a Dask cluster."""

import os
import queue
import threading
import uuid
from collections.abc import Callable, Iterator
from concurrent.futures import Future
from contextlib import contextmanager
from typing import Any

from simstudy.config.schema import RunConfig
from simstudy.errors import InputError, check_choice, check_positive
from simstudy.study.isolation.supervisor import CANCELLED, close_children
from simstudy.study.isolation.watchdog import set_up_worker, worker_environment
from simstudy.study.planning.design import Study, available_memory, check_draws_fit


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


def check_pool(study: Study) -> None:
    """What can be checked without starting or reaching any worker."""
    config, parallel = study.config, study.config.parallel
    check_choice("parallel.backend", parallel.backend, ("local", "dask"))
    check_positive("parallel.timeout", parallel.timeout)
    if config.n_jobs == 0 or config.n_jobs > 4096:
        raise InputError(
            f"n_jobs={config.n_jobs} is not allowed: give a number of workers from 1 to 4096, "
            "or -1 for all cores."
        )
    if parallel.backend == "dask":
        if parallel.address is None:
            raise InputError("parallel=dask needs the scheduler: parallel.address=tcp://HOST:8786.")
    elif parallel.address is not None:
        raise InputError(f"parallel.address={parallel.address} needs parallel=dask as well.")
    else:
        check_draws_fit(study, _local_workers(config), available_memory())


@contextmanager
def open_pool(config: RunConfig) -> Iterator[Pool]:
    parallel = config.parallel
    if parallel.backend == "local":
        n_workers = _local_workers(config)
        pool = LocalPool(n_workers) if n_workers > 1 else Pool()
        try:
            yield pool
        finally:
            pool.leave()
        return
    try:
        from simstudy.study.execution.dask_cluster import connect
    except ImportError:
        raise InputError(
            "parallel=dask needs the dask extra. In a clone: pip install '.[dask]'"
        ) from None
    with connect(str(parallel.address), parallel.timeout) as cluster:
        yield cluster


def _local_workers(config: RunConfig) -> int:
    if config.n_jobs > 0:
        return config.n_jobs
    import joblib

    n_cores: int = joblib.cpu_count()
    # Slurm binds a job to its cores only where it is set up to.
    if (granted := os.environ.get("SLURM_CPUS_PER_TASK", "")).isdecimal():
        n_cores = min(n_cores, int(granted))
    return max(1, n_cores + 1 + config.n_jobs)
