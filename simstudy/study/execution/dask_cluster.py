"""Workers on a running Dask cluster."""

import logging
import threading
import time
import uuid
from collections.abc import Callable, Iterator
from concurrent.futures import CancelledError
from concurrent.futures.process import BrokenProcessPool
from contextlib import closing, contextmanager, suppress
from typing import Any

import distributed

from simstudy.errors import InputError, RunStoppedError, describe_exception
from simstudy.study.execution.pool import Pool
from simstudy.study.isolation.supervisor import CANCELLED, close_children
from simstudy.study.planning.design import Study, available_memory, check_draws_fit

_RECOUNT_SECONDS = 1.0
# On a worker: an event for each of its batches that are under way, by the task's key.
_CANCELLATIONS: dict[str, threading.Event] = {}


class _Canceller(distributed.WorkerPlugin):  # type: ignore[misc]
    """Dask lets a task run on when its client is gone. This tells the batch to end its child."""

    def transition(self, key: Any, start: str, finish: str, **_: Any) -> None:
        if finish in ("released", "cancelled") and key in _CANCELLATIONS:
            _CANCELLATIONS[key].set()


def _run_task(key: str, work: Callable[..., Any], arguments: tuple[Any, ...]) -> Any:
    _CANCELLATIONS[key] = threading.Event()
    token = CANCELLED.set(_CANCELLATIONS[key])
    try:
        return work(*arguments)
    finally:
        CANCELLED.reset(token)
        del _CANCELLATIONS[key]


class DaskPool(Pool):
    is_local = False

    def __init__(self, client: Any) -> None:
        super().__init__()
        self._client = client
        self._counted = (-_RECOUNT_SECONDS, 1)

    def n_workers(self) -> int:
        """Their threads. Asked again and again, as workers come and go."""
        if time.monotonic() - self._counted[0] >= _RECOUNT_SECONDS:
            with _lost_cluster_reported():
                self._counted = time.monotonic(), max(1, sum(self._client.nthreads().values()))
        return self._counted[1]

    def capacity(self) -> int:
        return 2 * self.n_workers()

    def check(self, study: Study) -> None:
        workers = self._client.scheduler_info()["workers"].values()
        for n_threads, limit in {
            (worker["nthreads"], worker["memory_limit"]) for worker in workers
        }:
            # Each thread has a child for a user's code. The built-ins take turns in their process.
            n_at_once = n_threads if study.runs_users_code else 1
            check_draws_fit(study, n_at_once, limit or available_memory())

    def result(self, future: Any) -> Any:
        try:
            with _lost_cluster_reported():
                return future.result()
        except distributed.KilledWorker as error:
            raise BrokenProcessPool(str(error)) from None

    def ask(self, work: Callable[..., Any], *arguments: Any) -> Any:
        try:
            return self.result(self._start(work, *arguments))
        except BrokenProcessPool as error:
            raise RunStoppedError(f"the cluster's workers keep dying ({error}).") from None

    def _start(self, work: Callable[..., Any], *arguments: Any) -> Any:
        # As one callable, so that Dask looks for no futures or keys among the arguments.
        key = f"simstudy-{self.command}-{uuid.uuid4().hex}"
        with _lost_cluster_reported():
            return self._client.submit(lambda: _run_task(key, work, arguments), key=key)


@contextmanager
def connect(address: str, timeout: float) -> Iterator[DaskPool]:
    with _quiet(), closing(_client(address, timeout)) as client:
        pool = DaskPool(client)
        _wait_for_a_worker(client, address, timeout)
        plugin = f"simstudy-{pool.command}"
        with _lost_cluster_reported():
            client.register_plugin(_Canceller(), name=plugin)
        try:
            yield pool
        finally:
            if client.status == "running":
                with suppress(OSError, ValueError, CancelledError):
                    client.run(_end_batches, pool.command, on_error="ignore")
                    client.unregister_worker_plugin(plugin)


def _wait_for_a_worker(client: Any, address: str, timeout: float) -> None:
    """With a task in the queue, since an adaptive cluster starts workers only for those."""
    try:
        client.submit(int, pure=False).result(timeout=timeout)
    except TimeoutError:
        if not client.nthreads():  # or else they are only busy
            raise InputError(
                f"the scheduler at {address} has no worker after {timeout:g} s. Start one with "
                f"'dask worker {address} --nthreads 1', or allow longer with parallel.timeout."
            ) from None


def _end_batches(command: str) -> None:
    """On a worker, before the plugin goes that would otherwise see to it."""
    for key, cancelled in list(_CANCELLATIONS.items()):
        if command in key:
            cancelled.set()
    close_children(command)


@contextmanager
def _quiet() -> Iterator[None]:
    """Dask would print tracebacks for what is reported here in a sentence."""
    loggers = [logging.getLogger(name) for name in ("distributed", "distributed.client", "tornado")]
    levels = [logger.level for logger in loggers]
    try:
        for logger in loggers:
            logger.setLevel(logging.CRITICAL + 1)
        yield
    finally:
        for logger, level in zip(loggers, levels, strict=True):
            logger.setLevel(level)


@contextmanager
def _lost_cluster_reported() -> Iterator[None]:
    try:
        yield
    except (InputError, RunStoppedError, distributed.KilledWorker):
        raise
    except (Exception, CancelledError) as error:
        cause = describe_exception(error).splitlines()[0]
        raise RunStoppedError(
            f"the cluster is lost, or lost a batch ({cause}). See its logs."
        ) from None


def _client(address: str, timeout: float) -> Any:
    try:
        return distributed.Client(address, timeout=timeout, set_as_default=False)
    except (OSError, ValueError, TypeError) as error:
        raise InputError(
            f"no Dask scheduler answers at parallel.address={address} ({error}). Check the "
            "address, which looks like tcp://HOST:8786, or allow longer with parallel.timeout."
        ) from None
