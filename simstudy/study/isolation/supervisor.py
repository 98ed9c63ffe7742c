"""Seeing a batch through, with a new child whenever a call costs one its life."""

import math
import threading
import time
import uuid
from collections.abc import Sequence
from contextvars import ContextVar
from functools import reduce
from operator import or_
from typing import NamedTuple

from simstudy.errors import RunStoppedError
from simstudy.plugins.source.code import Program
from simstudy.store.outcome import joined
from simstudy.study.execution.worker import BatchResult
from simstudy.study.isolation.messages import Finished, Lost, Order
from simstudy.study.isolation.process import ChildProcess
from simstudy.study.replication.attempts import Step
from simstudy.study.replication.diagnostics import WorkerDiagnostics

# A back end sets the event when nobody waits for the present batch any more.
CANCELLED: ContextVar[threading.Event | None] = ContextVar("cancelled", default=None)
# Another command's child that has waited so long was left by a command that was killed.
_ABANDONED_SECONDS = 30.0


class _Idle(NamedTuple):
    command: str
    child: ChildProcess
    since: float


_IDLE: list[_Idle] = []
_IDLE_LOCK = threading.Lock()


def run_isolated(
    program: Program, batch: bytes, replications: Sequence[int], timeout: float | None, command: str
) -> BatchResult:
    """A pickled batch, up to the end of the first replication in which a call is lost.

    A child keeps what its plugins have read, so it serves only the one `command`.
    """
    results: list[BatchResult] = []
    lost: dict[Step, str] = {}
    suspects: set[Step | None] = set()
    child, rest = _idle_child(command) or ChildProcess(), replications
    order = Order(program, batch, rest, lost, timeout is not None)
    while ending := _serve(child, order._replace(replications=rest), timeout, results):
        loss, step = ending
        if loss.may_be_innocent and step not in suspects:
            suspects.add(step)
        elif step is None:
            raise RunStoppedError(
                f"a worker could not load the study's code: {loss.cause} See what the top of your "
                "file does, since each worker runs it."
            )
        else:
            lost[step] = loss.cause
        n_done = sum(result.n_done for result in results)
        stop = len(replications) if step is None else replications.index(step.replication) + 1
        child, rest = ChildProcess(), replications[n_done:stop]
    with _IDLE_LOCK:
        _IDLE.append(_Idle(command, child, time.monotonic()))
    return _together(results)


def _together(results: list[BatchResult]) -> BatchResult:
    return BatchResult(
        rows=joined(result.rows for result in results),
        n_done=sum(result.n_done for result in results),
        seconds=sum(result.seconds for result in results),
        diagnostics=reduce(or_, (result.diagnostics for result in results), WorkerDiagnostics()),
    )


def run_afresh(
    program: Program, jobs: list[tuple[bytes, Sequence[int]]], timeout: float | None, seconds: float
) -> list[BatchResult]:
    """Run pickled batches in one new process, until they are done or the seconds are spent.

    The time that the process takes to start does not count. The last result may be partial.
    """
    command, results, deadline = uuid.uuid4().hex, list[BatchResult](), math.inf
    try:
        for batch, replications in jobs:
            parts: list[BatchResult] = []
            while replications and time.monotonic() < deadline:
                parts.append(run_isolated(program, batch, replications, timeout, command))
                replications = replications[parts[-1].n_done :]
                deadline = min(deadline, time.monotonic() - parts[-1].seconds + seconds)
            if parts:
                results.append(_together(parts))
    finally:
        close_children(command)
    return results


def close_children(command: str) -> None:
    while child := _idle_child(command):
        child.close(patience=1.0)


def _serve(
    child: ChildProcess, order: Order, timeout: float | None, results: list[BatchResult]
) -> tuple[Lost, Step | None] | None:
    """Add what the child sends to `results`. If it is lost, close it, and say how and where."""
    cancelled = CANCELLED.get() or threading.Event()
    try:
        child.send(order)
        while isinstance(message := child.receive(timeout, cancelled), BatchResult):
            results.append(message)
        if isinstance(message, BaseException):
            raise message
    except BaseException:
        child.close()
        raise
    if isinstance(message, Finished):
        return None
    step = child.board.read().step
    child.close()
    return message, step


def _idle_child(command: str) -> ChildProcess | None:
    with _IDLE_LOCK:
        for idle in list(_IDLE):
            if idle.command == command:
                _IDLE.remove(idle)
                return idle.child
            if time.monotonic() - idle.since > _ABANDONED_SECONDS:
                _IDLE.remove(idle)
                idle.child.close()
    return None
