"""What runs in a worker: draw a panel, give it to every estimator, measure the errors."""

import math
import sys
import threading
import time
import warnings
from dataclasses import dataclass
from functools import cache, lru_cache, partial
from typing import Any, NamedTuple

import numpy as np
from threadpoolctl import ThreadpoolController

from simstudy.arrays import Floats
from simstudy.errors import RunStoppedError, describe_exception
from simstudy.estimators.fit import FactorFit
from simstudy.metrics.errors import Truth
from simstudy.plugins.code import Function
from simstudy.plugins.plugin import LoadedEstimator, Plugin, process_state_kept
from simstudy.plugins.sources import digest_of_package
from simstudy.store.outcome import Outcome
from simstudy.study.cell import Cell
from simstudy.study.seeds import stream_version

Caught = list[warnings.WarningMessage]

_MAX_MESSAGE = 500
# A batch that turns out slow is cut short, so that its work is stored; the rest comes again.
_MAX_BATCH_SECONDS = 2.0
# Warnings, global generators and BLAS threads belong to the process, and Dask may run threads.
_ONE_BATCH_AT_A_TIME = threading.RLock()


@dataclass(frozen=True)
class Batch:
    cell: Cell
    methods: tuple[Plugin, ...]
    replications: range
    versions: tuple[str, str]


class BatchResult(NamedTuple):
    outcomes: list[Outcome]
    seconds: float


def run_batch(batch: Batch) -> BatchResult:
    with _ONE_BATCH_AT_A_TIME, process_state_kept():
        _keep_freed_memory()
        with process_state_kept():
            law, estimators = _load(batch)
        with (
            one_blas_thread(),
            np.errstate(all="warn", under="ignore"),
            warnings.catch_warnings(record=True, action="always") as caught,
        ):
            start = time.perf_counter()
            outcomes = _replicate(batch, law, estimators, caught)
            return BatchResult(outcomes, time.perf_counter() - start)


def own_versions() -> tuple[str, str]:
    """What every worker must share with the parent."""
    return stream_version(), digest_of_package("simstudy")


def one_blas_thread() -> Any:
    """More threads would sum in another order, and change the last digits."""
    return _thread_pools(len(sys.modules)).limit(limits=1)


def estimate(
    estimator: LoadedEstimator, cell: Cell, replication: int, panel: Floats
) -> FactorFit | int:
    if estimator.plugin.kind == "rule":
        return estimator.count(panel)
    stream = partial(cell.stream, replication, estimator.plugin.identity)
    return estimator.fit(panel, cell.model.n_factors, stream)


def measure(answer: FactorFit | int, truth: Truth) -> dict[str, Any]:
    """The columns of an outcome."""
    if isinstance(answer, int):
        return {"factor_count": answer}
    errors = truth.errors_of(answer)
    if not math.isfinite(sum(errors)):
        raise OverflowError("expected a fit of the panel's magnitude, but its error overflows")
    return errors._asdict() | {"iterations": answer.iterations, "converged": answer.converged}


def _load(batch: Batch) -> tuple[Function, list[LoadedEstimator]]:
    try:
        if batch.versions != own_versions():
            raise ImportError("it draws other random numbers, or has other built-in estimators")
        return batch.cell.distribution.code.load(), [LoadedEstimator(m) for m in batch.methods]
    except Exception as error:
        raise RunStoppedError(
            f"a worker cannot run the study: {describe_exception(error)}. Workers need the same "
            "versions of simstudy, NumPy and whatever the plugins import."
        ) from None


@dataclass
class _Attempt:
    """A call's value or else its failure, with its time and its warnings."""

    value: Any = None
    error: str | None = None
    seconds: float | None = None
    warnings: int = 0
    warning: str | None = None


def _attempt(caught: Caught, work: Function, *arguments: Any) -> _Attempt:
    start = time.perf_counter()
    try:
        attempt = _Attempt(work(*arguments), seconds=time.perf_counter() - start)
    except (Exception, SystemExit) as error:
        attempt = _Attempt(error=describe_exception(error)[:_MAX_MESSAGE])
    if caught:
        attempt.warnings = len(caught)
        first = caught[0].message
        attempt.warning = describe_exception(
            first if isinstance(first, Warning) else Warning(first)
        )[:_MAX_MESSAGE]
        caught.clear()
    return attempt


def _replicate(
    batch: Batch, law: Function, estimators: list[LoadedEstimator], caught: Caught
) -> list[Outcome]:
    """Seed, then draw and fit, then measure.

    Each panel pushes the small steps' code out of the processor's cache, so they run faster
    in loops of their own.
    """
    cell = batch.cell
    streams = [cell.stream(replication) for replication in batch.replications]
    fitted = []
    deadline = time.perf_counter() + _MAX_BATCH_SECONDS
    for replication, rng in zip(batch.replications, streams, strict=True):
        drawn = _attempt(caught, cell.draw, rng, law)
        if drawn.error:
            fits = [_Attempt(error=f"drawing the panel: {drawn.error}")] * len(estimators)
        else:
            panel = drawn.value.panel
            fits = [_attempt(caught, estimate, e, cell, replication, panel) for e in estimators]
            drawn.value = drawn.value.loadings, drawn.value.factors
        fitted.append((replication, drawn, fits))
        if time.perf_counter() > deadline:
            break

    outcomes = []
    for replication, drawn, fits in fitted:
        truth = drawn if drawn.error else _attempt(caught, Truth, *drawn.value)
        for estimator, fit in zip(estimators, fits, strict=True):
            measured = fit if fit.error else _attempt(caught, measure, fit.value, truth.value)
            outcomes.append(
                Outcome(
                    cell.key,
                    estimator.plugin.key,
                    replication,
                    **(measured.value or {}),
                    seconds=fit.seconds,
                    warnings=fit.warnings + drawn.warnings,
                    warning=fit.warning
                    or (drawn.warning and f"drawing the panel: {drawn.warning}"),
                    error=measured.error,
                )
            )
    return outcomes


@lru_cache(maxsize=1)
def _thread_pools(n_modules: int) -> ThreadpoolController:
    """Finding the libraries takes milliseconds, so look again only after an import."""
    return ThreadpoolController()


@cache
def _keep_freed_memory() -> None:
    """Freeing one large block makes glibc keep smaller ones, not fault them in for each panel."""
    np.empty(30 * 2**20, dtype=np.uint8)
