"""A child process for the user's code, so that a call which crashes or hangs costs only itself.

The code then also meets the same surroundings with one worker, with many, and on Dask.
"""

import os
import pickle
import queue
import signal
import subprocess
import sys
import threading
import time
from contextlib import suppress
from typing import Any

import psutil

from simstudy.errors import RunStoppedError
from simstudy.store.outcome import Outcome
from simstudy.study.replication import Step
from simstudy.study.watchdog import WORKER_ENVIRONMENT, libraries_first
from simstudy.study.worker import BatchResult

_START = (
    "import sys; sys.path[:] = sys.argv[2:]; from simstudy.study.guarded import serve; "
    "serve(int(sys.argv[1]))"
)
# These come from outside, as when memory runs out, so the call gets a second chance.
_FROM_OUTSIDE = ("SIGKILL", "SIGTERM", "SIGHUP", "SIGINT")
_IDLE: "queue.SimpleQueue[_Guard]" = queue.SimpleQueue()


def run_guarded(batch: bytes, replications: range, timeout: float | None) -> BatchResult:
    """A pickled batch, up to the end of the first replication in which a call is lost."""
    outcomes: list[Outcome] = []
    n_done, seconds = 0, 0.0
    lost: dict[Step, str] = {}
    suspects: set[Step | None] = set()
    rest = replications
    while True:
        guard = _take_guard()
        step: Step | None = None
        try:
            guard.send(batch, rest, lost)
            while (message := guard.receive(None if step is None else timeout))[0] in (
                "step",
                "done",
            ):
                step = message[1] if message[0] == "step" else None
                if message[0] == "done":
                    outcomes += message[1]
                    n_done, seconds = n_done + 1, seconds + message[2]
        except BaseException:
            guard.close()
            raise
        if message[0] == "end":
            _IDLE.put(guard)
            return BatchResult(outcomes, n_done, seconds)
        guard.close()
        if message[0] == "error":
            raise message[1]
        rest = replications[n_done : n_done + 1]
        cause = message[1]
        if step not in suspects and any(name in cause for name in _FROM_OUTSIDE):
            suspects.add(step)
        elif step is None:
            raise RunStoppedError(f"a worker could not load the study's code: {cause}")
        else:
            lost[step] = cause


def close_guards() -> None:
    with suppress(queue.Empty):
        while True:
            _IDLE.get_nowait().close(patience=1.0)


def _take_guard() -> "_Guard":
    try:
        return _IDLE.get_nowait()
    except queue.Empty:
        return _Guard()


class _Guard:
    def __init__(self) -> None:
        command = [sys.executable, "-P", "-c", _START, str(os.getpid()), *libraries_first(sys.path)]
        self._process = subprocess.Popen(
            command,
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            env=os.environ | WORKER_ENVIRONMENT,
            start_new_session=True,  # Ctrl-C is for the parent
        )
        self._messages: queue.SimpleQueue[tuple[Any, ...] | None] = queue.SimpleQueue()
        threading.Thread(target=self._listen, daemon=True).start()

    def send(self, *order: Any) -> None:
        assert self._process.stdin is not None
        with suppress(OSError):  # it has died, which `receive` will tell
            pickle.dump(order, self._process.stdin)
            self._process.stdin.flush()

    def receive(self, timeout: float | None) -> tuple[Any, ...]:
        """The next message, or ("lost", why)."""
        deadline = time.monotonic() + (timeout or float("inf"))
        while (left := deadline - time.monotonic()) > 0:
            try:
                if message := self._messages.get(timeout=min(left, 0.5)):
                    return message
            except queue.Empty:
                # A process that the plugin started may hold the pipe open.
                if self._process.poll() is None or not self._messages.empty():
                    continue
            return "lost", f"Crash: the call ended its process ({_ending(self._process.wait())})."
        return "lost", f"Timeout: the call was stopped after timeout={timeout:g} seconds."

    def close(self, patience: float = 0.0) -> None:
        """End it, and whatever it has started."""
        assert self._process.stdin is not None
        started = []
        with suppress(psutil.Error):
            if self._process.poll() is None:
                started = psutil.Process(self._process.pid).children(recursive=True)
        with suppress(OSError):
            self._process.stdin.close()
        with suppress(subprocess.TimeoutExpired):
            self._process.wait(patience)
        self._process.kill()
        self._process.wait()
        for process in started:
            with suppress(psutil.Error):
                process.kill()

    def _listen(self) -> None:
        assert self._process.stdout is not None
        with self._process.stdout as replies, suppress(EOFError, OSError, pickle.UnpicklingError):
            while True:
                self._messages.put(pickle.load(replies))
        self._messages.put(None)


def _ending(status: int) -> str:
    with suppress(ValueError):
        return signal.Signals(-status).name
    return f"exit status {status}"
