"""Keeping a pool busy with a schedule's batches, though its workers may die."""

import queue
from collections.abc import Callable, Iterator
from concurrent.futures.process import BrokenProcessPool
from typing import Any

from simstudy.errors import RunStoppedError
from simstudy.plugins.source import pickling
from simstudy.plugins.source.code import Program
from simstudy.study.execution.pool import Pool
from simstudy.study.execution.schedule import Piece, Schedule
from simstudy.study.execution.worker import Batch, BatchResult, run_batch
from simstudy.study.isolation.supervisor import run_isolated

_WAKING_SECONDS = 1.0
_MAX_RESTARTS = 3


def finished_batches(
    schedule: Schedule, pool: Pool, timeout: float | None, note: Callable[[str], None]
) -> Iterator[tuple[Piece, BatchResult] | None]:
    """Each batch as it ends, and None for every second in which none does."""
    under_way: dict[Any, Piece] = {}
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
