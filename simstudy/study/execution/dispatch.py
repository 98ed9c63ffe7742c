"""Opening the pool that a study asks for, and keeping it busy, though its workers may die."""

import os
import queue
from collections.abc import Callable, Iterator
from concurrent.futures.process import BrokenProcessPool
from contextlib import contextmanager
from typing import Any

from simstudy.config.schema import RunConfig
from simstudy.errors import InputError, RunStoppedError, check_choice, check_positive
from simstudy.plugins.source import pickling
from simstudy.plugins.source.code import Program
from simstudy.study.execution.pool import LocalPool, Pool
from simstudy.study.execution.schedule import MissingPiece, Schedule
from simstudy.study.execution.worker import Batch, BatchResult, run_batch
from simstudy.study.isolation.supervisor import run_isolated
from simstudy.study.planning.design import Study, available_memory, check_draws_fit

_WAKING_SECONDS = 1.0
_MAX_RESTARTS = 3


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


def finished_batches(
    schedule: Schedule, pool: Pool, timeout: float | None, note: Callable[[str], None]
) -> Iterator[tuple[MissingPiece, BatchResult] | None]:
    """Each batch as it ends, and None for every second in which none does."""
    under_way: dict[Any, MissingPiece] = {}
    n_deaths = 0
    isolates_all = timeout is not None
    while True:
        piece = None
        try:
            while len(under_way) < pool.capacity() and (piece := schedule.take()):
                future = _submit(
                    schedule.batch(piece), schedule.program, pool, timeout, isolates_all
                )
                under_way[future], piece = piece, None
            if not under_way:
                return
            future = pool.finished.get(timeout=_WAKING_SECONDS)
            if future in under_way:
                result = pool.result(future)
                done, n_deaths = under_way.pop(future), 0
                schedule.hand_back(done, result)
                yield done, result
        except queue.Empty:
            yield None
        except BrokenProcessPool:
            n_deaths += 1
            if n_deaths > _MAX_RESTARTS:
                raise RunStoppedError(
                    f"workers died {n_deaths} times in a row, as when memory runs out. Try fewer "
                    "workers (n_jobs)."
                ) from None
            note("A worker died; carrying on with new workers.")
            isolates_all = True  # if a built-in did it, this finds the fit
            for unfinished in filter(None, [*under_way.values(), piece]):
                schedule.hand_back(unfinished)
            under_way.clear()
            pool.close()


def _submit(
    batch: Batch, program: Program, pool: Pool, timeout: float | None, is_isolated: bool
) -> Any:
    if is_isolated or any(plugin.runs_users_code for plugin in batch.plugins):
        payload = pickling.dumps(batch)
        return pool.submit(
            run_isolated, program, payload, batch.replications, timeout, pool.command
        )
    return pool.submit(run_batch, batch)
