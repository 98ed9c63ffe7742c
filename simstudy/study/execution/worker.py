"""What runs in a worker: a batch of one cell's replications."""

import sys
import threading
import time
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cache, lru_cache
from operator import attrgetter
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from threadpoolctl import ThreadpoolController

from simstudy.base.files import digest_of_files, files_at
from simstudy.errors import RunStoppedError, describe_exception
from simstudy.plugins.built_ins import TRAITS, raised_versions
from simstudy.plugins.call import process_state_kept
from simstudy.plugins.plugin import Plugin
from simstudy.plugins.source.code import Program
from simstudy.store.outcome import ResultRow, ResultRows, as_columns
from simstudy.study.cell import Cell, Convention
from simstudy.study.replication.diagnostics import WorkerDiagnostics
from simstudy.study.replication.replicator import Attempts, Replicator, Task

# A batch that turns out slow is cut short, so that its work is stored; the rest comes again.
MAX_BATCH_SECONDS = 2.0
# Warnings, global generators and BLAS threads belong to the process, and Dask may run threads.
_ONE_BATCH_AT_A_TIME = threading.RLock()


@dataclass(frozen=True)
class Batch:
    """Replications of one cell, with the tasks that they need."""

    cell: Cell
    tasks: tuple[Task, ...]
    replications: Sequence[int]
    versions: tuple[object, ...]
    store_outputs: int
    is_check: bool = False

    @property
    def plugins(self) -> list[Plugin]:
        return [*self.cell.plugins, *(plugin for task in self.tasks for plugin in task.plugins)]


class BatchResult(NamedTuple):
    """The first `n_done` of a batch's replications."""

    rows: ResultRows
    n_done: int
    seconds: float
    diagnostics: WorkerDiagnostics


def run_batch(batch: Batch) -> BatchResult:
    """Run a batch of built-ins in this process."""
    with replicating(batch, None, Attempts()) as replicator:
        return next(results_of(replicator, batch.replications, MAX_BATCH_SECONDS))


def results_of(
    replicator: Replicator, replications: Sequence[int], every_seconds: float
) -> Iterator[BatchResult]:
    """Make the replications, and give their results so often, until the batch's time is up."""
    rows: list[ResultRow] = []
    n_done = 0
    began = last_given = time.perf_counter()
    # Only the rows are kept, so that a draw is freed before the next is made.
    made = map(attrgetter("rows"), replicator.replicate(replications))
    for position, new_rows in enumerate(made, start=1):
        rows += new_rows
        n_done += 1
        now = time.perf_counter()
        is_last = position == len(replications) or now - began > MAX_BATCH_SECONDS
        if is_last or now - last_given > every_seconds:
            yield BatchResult(as_columns(rows), n_done, now - last_given, replicator.diagnostics())
            rows, n_done, last_given = [], 0, time.perf_counter()
        if is_last:
            return


@contextmanager
def replicating(batch: Batch, program: Program | None, attempts: Attempts) -> Iterator[Replicator]:
    """The batch's code, loaded, in a process that is set up for it."""
    with _ONE_BATCH_AT_A_TIME, process_state_kept():
        _keep_freed_memory()
        try:
            if batch.versions != own_versions(batch.cell.convention):
                raise ImportError("it draws other random numbers, or has other built-in estimators")
            with process_state_kept():
                replicator = Replicator(
                    batch.cell, batch.tasks, program, attempts, batch.store_outputs, batch.is_check
                )
        except Exception as error:
            raise RunStoppedError(
                f"a worker cannot run the study: {describe_exception(error)}. Workers need the "
                "same versions of simstudy, NumPy and whatever the plugins import."
            ) from None
        with (
            one_blas_thread(),
            np.errstate(all="warn", under="ignore"),
            warnings.catch_warnings(action="always"),
        ):
            caught = attempts.caught
            warnings.showwarning = lambda *details: caught.append(warnings.WarningMessage(*details))
            yield replicator


def check_dependencies(batch: Batch) -> None:
    """Results from an edited file must not be filed under its old digest."""
    for plugin in batch.plugins:
        for path, digest in plugin.depends.items():
            # On another machine the file may lie elsewhere.
            if path.exists() and _digest_at(path, _stamps(path)) != digest:
                raise RunStoppedError(
                    f"{path}, on which {plugin.label} depends, has changed since the start."
                )


def own_versions(convention: Convention) -> tuple[object, ...]:
    """What every worker must share with the parent."""
    return convention.probe(), *raised_versions(TRAITS).items()


def one_blas_thread() -> Any:
    """More threads would sum in another order, and change the last digits."""
    return _thread_pools(len(sys.modules)).limit(limits=1)


def _stamps(path: Path) -> tuple[tuple[Path, int, int], ...]:
    """Each file's name, time and size. A folder's own time misses an edit inside it."""
    return tuple((file, file.stat().st_mtime_ns, file.stat().st_size) for file in files_at(path))


@lru_cache(maxsize=256)
def _digest_at(path: Path, stamps: object) -> str:
    return digest_of_files(path)


@lru_cache(maxsize=1)
def _thread_pools(n_modules: int) -> ThreadpoolController:
    """Finding the libraries takes milliseconds, so look again only after an import."""
    return ThreadpoolController()


@cache
def _keep_freed_memory() -> None:
    """Freeing one large block makes glibc keep smaller ones, not fault them in for each draw."""
    np.empty(30 * 2**20, dtype=np.uint8)
