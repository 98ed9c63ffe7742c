"""Seeing a batch through, with a new child whenever a call costs one its life."""

import threading
import time
from collections.abc import Sequence
from contextvars import ContextVar
from functools import reduce
from operator import or_
from typing import NamedTuple

from simstudy.errors import RunStoppedError
from simstudy.store.outcome import joined
from simstudy.study.execution.worker import BatchResult
from simstudy.study.isolation.messages import Finished, Lost, Order
from simstudy.study.isolation.process import ChildProcess
from simstudy.study.rounds.attempts import Step
from simstudy.study.rounds.noticed import Noticed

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
    batch: bytes, replications: Sequence[int], timeout: float | None, command: str
) -> BatchResult:
    """A pickled batch, up to the end of the first replication in which a call is lost.

    A child keeps what its plugins have read, so it serves only the one `command`.
    """
    results: list[BatchResult] = []
    lost: dict[Step, str] = {}
    suspects: set[Step | None] = set()
    child, rest = _idle_child(command) or ChildProcess(), replications
    while ending := _serve(child, Order(batch, rest, lost, timeout is not None), timeout, results):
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
    return BatchResult(
        rows=joined(result.rows for result in results),
        n_done=sum(result.n_done for result in results),
        seconds=sum(result.seconds for result in results),
        noticed=reduce(or_, (result.noticed for result in results), Noticed()),
    )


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
