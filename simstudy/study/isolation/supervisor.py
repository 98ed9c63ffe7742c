"""Seeing a batch through in a child process, which is started, listened to, timed and ended.

Whenever a call costs a child its life, a new one goes on with the batch.
"""

import math
import os
import pickle
import queue
import signal
import subprocess
import sys
import tempfile
import threading
import time
import uuid
from collections.abc import Sequence
from contextlib import suppress
from contextvars import ContextVar
from functools import reduce
from operator import or_
from pathlib import Path
from typing import Any, NamedTuple

import psutil

from simstudy.errors import RunStoppedError
from simstudy.plugins.source.code import Program
from simstudy.store.outcome import joined
from simstudy.study.execution.worker import BatchResult
from simstudy.study.isolation.child import (
    CURRENT_CALL_BYTES,
    BatchOrder,
    CurrentCall,
    Lost,
    OrderFinished,
)
from simstudy.study.isolation.watchdog import libraries_first, worker_environment
from simstudy.study.replication.diagnostics import WorkerDiagnostics
from simstudy.study.replication.replicator import Step

_START = (
    "import sys; sys.path[:] = sys.argv[3:]; from simstudy.study.isolation.child import serve; "
    "serve(int(sys.argv[1]), sys.argv[2])"
)
# These come from outside, as when memory runs out.
_FROM_OUTSIDE = ("SIGKILL", "SIGTERM", "SIGHUP", "SIGINT")
_TICK_SECONDS = 0.05
# Imports do not count against `timeout`, as each new child has to repeat them; but they must end.
_LONGEST_IMPORT_SECONDS = 600.0
# A child that is in no call, and has not used the processor for so long, is stuck.
_LONGEST_STANDSTILL_SECONDS = 120.0

# A back end sets the event when nobody waits for the present batch any more.
CANCELLED: ContextVar[threading.Event | None] = ContextVar("cancelled", default=None)
# Another command's child that has waited so long was left by a command that was killed.
_ABANDONED_SECONDS = 30.0


class CancelledError(Exception):
    """Nobody waits for the batch any more."""


class ChildProcess:
    """The child as its supervisor sees it: started, listened to, timed and ended."""

    def __init__(self) -> None:
        descriptor, name = tempfile.mkstemp(prefix="simstudy-")
        with os.fdopen(descriptor, "wb") as file:
            file.write(bytes(CURRENT_CALL_BYTES))
        self._call_file = Path(name)
        self.current_call = CurrentCall(self._call_file)
        self.current_call.clear()
        arguments = [str(os.getpid()), name, *libraries_first(sys.path)]
        self._process = subprocess.Popen(
            [sys.executable, "-P", "-c", _START, *arguments],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            env=os.environ | worker_environment(),
            start_new_session=True,  # Ctrl-C is for the parent, and all it starts is one group
        )
        self._undertaker = _start_undertaker(self._process.pid)
        self._messages: queue.SimpleQueue[Any] = queue.SimpleQueue()
        threading.Thread(target=self._listen, daemon=True).start()

    def send(self, order: BatchOrder) -> None:
        assert self._process.stdin is not None
        with suppress(OSError):  # it has died, which `receive` will tell
            pickle.dump(order, self._process.stdin)
            self._process.stdin.flush()

    def receive(self, timeout: float | None, cancelled: threading.Event) -> Any:
        """The child's next message, or `Lost` if it dies or a call outlasts `timeout`."""
        clock = _Clock(self.current_call, self._process.pid)
        while not cancelled.is_set():
            try:
                message = self._messages.get(timeout=_TICK_SECONDS)
            except queue.Empty:
                # Its end may go unheard, since a process that it started can hold the pipe open.
                if self._process.poll() is not None and self._messages.empty():
                    return self._crash()
                clock.tick()
                if clock.standstill > _LONGEST_STANDSTILL_SECONDS:
                    cause = f"it has stood still for {_LONGEST_STANDSTILL_SECONDS:g} seconds."
                    return Lost(cause, may_be_innocent=False)
                if timeout is not None and clock.has_passed(timeout):
                    cause = f"Timeout: the call was stopped after timeout={timeout:g} seconds."
                    return Lost(cause, may_be_innocent=False)
            else:
                return self._crash() if message is None else message
        raise CancelledError

    def close(self, patience: float = 0.0) -> None:
        """End it, and whatever it has started."""
        assert self._process.stdin is not None
        started = []
        with suppress(psutil.Error):
            if self._process.poll() is None:  # some may have left its group
                started = psutil.Process(self._process.pid).children(recursive=True)
        with suppress(OSError):
            self._process.stdin.close()
        with suppress(subprocess.TimeoutExpired):
            self._process.wait(patience)
        if self._undertaker is not None:
            self._undertaker.communicate()
        self._process.kill()
        self._process.wait()
        for process in started:
            with suppress(psutil.Error):
                process.kill()
        self.current_call.close()
        self._call_file.unlink(missing_ok=True)

    def _crash(self) -> Lost:
        ending = _ending(self._process.wait())
        return Lost(f"Crash: the call ended its process ({ending}).", ending in _FROM_OUTSIDE)

    def _listen(self) -> None:
        assert self._process.stdout is not None
        with self._process.stdout as replies, suppress(EOFError, OSError, pickle.UnpicklingError):
            while True:
                self._messages.put(pickle.load(replies))
        self._messages.put(None)


class _Clock:
    """How long the present call has run, or the child has stood still outside any call.

    It counts only the time that this process was awake, so that Ctrl-Z, a suspended job or a
    closed laptop cause no timeout.
    """

    def __init__(self, current_call: CurrentCall, process_id: int) -> None:
        self._current_call, self._process_id = current_call, process_id
        self._number = current_call.read().number
        self._last_look = time.monotonic()
        self._running = self._importing = self._work = self.standstill = 0.0

    def tick(self) -> None:
        now, state = time.monotonic(), self._current_call.read()
        awake = min(now - self._last_look, 4 * _TICK_SECONDS)
        self._last_look = now
        if state.number != self._number:
            self._number = state.number
            self._running = self._importing = self.standstill = 0.0
        elif state.step is None:
            self.standstill = 0.0 if self._has_worked() else self.standstill + awake
        elif state.is_importing:
            self._importing += awake
        else:
            self._running += awake

    def has_passed(self, timeout: float) -> bool:
        return self._running > timeout or self._importing > timeout + _LONGEST_IMPORT_SECONDS

    def _has_worked(self) -> bool:
        """Since the last look. A program that it waits for, such as a compiler, counts too."""
        before = self._work
        with suppress(psutil.Error):
            process = psutil.Process(self._process_id)
            started = process.children(recursive=True) if self.standstill > 1 else []
            self._work = sum(process.cpu_times()[:2])
            return self._work != before or any(p.status() == psutil.STATUS_RUNNING for p in started)
        return True


def _start_undertaker(group: int) -> "subprocess.Popen[bytes] | None":
    """A shell that kills the process group once its input closes, as it does when this process
    ends in any way. The child cannot see to that itself while a call holds Python's lock."""
    if os.name != "posix":
        return None
    return subprocess.Popen(
        ["/bin/sh", "-c", f"read line; kill -s KILL -- -{group}"],
        stdin=subprocess.PIPE,
        stdout=subprocess.DEVNULL,
        stderr=subprocess.DEVNULL,
        start_new_session=True,
    )


def _ending(status: int) -> str:
    with suppress(ValueError):
        return signal.Signals(-status).name
    return f"exit status {status}"


class _Idle(NamedTuple):
    """A child that waits for its command's next batch."""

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
    order = BatchOrder(program, batch, rest, lost, timeout is not None)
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
    child: ChildProcess, order: BatchOrder, timeout: float | None, results: list[BatchResult]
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
    if isinstance(message, OrderFinished):
        return None
    step = child.current_call.read().step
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
