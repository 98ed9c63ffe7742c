"""The child process, which runs each batch that its supervisor sends, and what the two tell each
other."""

import builtins
import gc
import importlib
import mmap
import os
import pickle
import struct
import sys
import threading
from collections.abc import Callable, Sequence
from contextlib import nullcontext, suppress
from dataclasses import replace
from functools import cache, wraps
from pathlib import Path
from typing import Any, NamedTuple

from simstudy.errors import CannotCallError, InputError, RunStoppedError, describe_exception
from simstudy.plugins.source import pickling
from simstudy.plugins.source.code import Program
from simstudy.plugins.source.reach import publish_definitions
from simstudy.plugins.watching.unaudited import watch_the_unaudited
from simstudy.plugins.watching.watch import WATCH
from simstudy.study.execution.worker import (
    check_dependencies,
    replicating,
    results_of,
)
from simstudy.study.isolation.watchdog import set_up_worker
from simstudy.study.replication.diagnostics import mark_engines_imports
from simstudy.study.replication.replicator import NONE, Attempts, Step

_LAYOUT = struct.Struct("qqqq")
_IMPORTING_AT = _LAYOUT.size
CURRENT_CALL_BYTES = _LAYOUT.size + 1

Send = Callable[[object], None]

# Results are sent so often. A crash loses those that are not, and they are computed again.
_SENDING_SECONDS = 0.1


class BatchOrder(NamedTuple):
    """A pickled batch. `lost` has the calls that ended an earlier child, each with the cause."""

    program: Program
    batch: bytes
    replications: Sequence[int]
    lost: dict[Step, str]
    is_timed: bool


class OrderFinished:
    """The child has sent all the results that it is going to, and waits for another order."""


class Lost(NamedTuple):
    """The child is of no more use. If the call may not be to blame, it gets a second chance."""

    cause: str
    may_be_innocent: bool


class CallState(NamedTuple):
    """What a `CurrentCall` held when it was read.

    `number` changes with every call. `step` is None between batches.
    """

    number: int
    step: Step | None
    is_importing: bool


class CurrentCall:
    """A few bytes of shared memory, in which the child writes which call is under way.

    A message for every call would cost more than a quick call does, and this outlives a crash.
    """

    def __init__(self, path: Path) -> None:
        with path.open("r+b") as file:
            self._memory = mmap.mmap(file.fileno(), CURRENT_CALL_BYTES)
        self._number = 0

    def announce(self, replication: int, task: int, metric: int) -> None:
        self._number += 1
        _LAYOUT.pack_into(self._memory, 0, self._number, replication, task, metric)

    def clear(self) -> None:
        self.announce(NONE, NONE, NONE)

    def mark_importing(self, is_importing: bool) -> None:
        self._memory[_IMPORTING_AT] = is_importing

    def read(self) -> CallState:
        number, *place = _LAYOUT.unpack_from(self._memory)
        step = Step(*place) if place[0] != NONE else None
        return CallState(number, step, bool(self._memory[_IMPORTING_AT]))

    def close(self) -> None:
        self._memory.close()


def serve(parent_id: int, call_file: str) -> None:
    # On POSIX a shell ends this process with its parent. So no thread of ours runs beside the
    # user's code, to be heard by the watch or caught by a fork.
    set_up_worker(None if os.name == "posix" else parent_id)
    current_call = CurrentCall(Path(call_file))
    WATCH.start()
    watch_the_unaudited()
    mark_engines_imports()
    with suppress(OSError):  # where an open file can go, a killed command leaves none
        Path(call_file).unlink()
    # The pipes move aside, so that a plugin can print, and start programs that do.
    orders, replies = os.fdopen(os.dup(0), "rb"), os.fdopen(os.dup(1), "wb")
    os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
    os.dup2(2, 1)
    sys.stdout = sys.stderr

    def send(message: object) -> None:
        pickle.dump(message, replies)
        replies.flush()

    while orders.peek(1):
        order = pickle.load(orders)
        try:
            _run(order, current_call, send)
            send(OrderFinished())
        except (InputError, RunStoppedError) as error:
            send(error)
        except MemoryError as error:  # earlier calls may have leaked what this one lacked
            send(Lost(describe_exception(error), may_be_innocent=True))


class _ChildsAttempts(Attempts):
    """Makes calls in a child, which a lack of memory ends."""

    fatal = (CannotCallError, MemoryError)


def _run(order: BatchOrder, current_call: CurrentCall, send: Send) -> None:
    if order.is_timed:
        _announce_imports(current_call)
    batch = replace(pickling.loads(order.batch), replications=order.replications)
    with replicating(
        batch, order.program, _ChildsAttempts(current_call.announce, order.lost)
    ) as replicator:
        _spare_the_collector()  # only now, when the plugins' own libraries are loaded
        loaded = order.program.loaded()
        for plugin in batch.plugins:
            if plugin.spec.reference is None:
                publish_definitions(loaded[plugin.code.place].function)
        # Entering it once is faster than entering it for each call.
        with next((function.importer for function in loaded.values()), nullcontext()):
            for result in results_of(replicator, batch.replications, _SENDING_SECONDS):
                current_call.clear()
                check_dependencies(batch)
                send(result)


@cache
def _spare_the_collector() -> None:
    """The libraries stay to the end. Searching them for garbage slows quick calls, and the exit."""
    gc.freeze()


@cache
def _announce_imports(current_call: CurrentCall) -> None:
    """From now on, note in `current_call` when a call is importing a module."""
    depth = 0

    def announced(importer: Callable[..., Any]) -> Any:
        @wraps(importer)
        def importing(*arguments: Any, **keywords: Any) -> Any:
            nonlocal depth
            if threading.current_thread() is not threading.main_thread():
                return importer(*arguments, **keywords)
            depth += 1
            current_call.mark_importing(True)
            try:
                return importer(*arguments, **keywords)
            finally:
                depth -= 1
                current_call.mark_importing(depth > 0)

        return importing

    builtins.__import__ = announced(builtins.__import__)
    importlib.import_module = announced(importlib.import_module)
