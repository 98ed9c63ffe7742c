"""Inside the child process: run each batch that the supervisor sends."""

import builtins
import gc
import importlib
import os
import pickle
import sys
import threading
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import cache, wraps
from pathlib import Path
from typing import Any

from simstudy.errors import InputError, RunStoppedError, describe_exception
from simstudy.plugins.source import pickling
from simstudy.plugins.source.reach import publish_definitions
from simstudy.plugins.watching.unaudited import watch_the_unaudited
from simstudy.plugins.watching.watch import WATCH
from simstudy.store.outcome import Rows, joined
from simstudy.study.execution.worker import (
    MAX_BATCH_SECONDS,
    BatchResult,
    check_dependencies,
    replicating,
)
from simstudy.study.isolation.board import Board
from simstudy.study.isolation.messages import Finished, Lost, Order
from simstudy.study.isolation.trials import TriedAttempts
from simstudy.study.isolation.watchdog import set_up_worker
from simstudy.study.rounds.replication import Replicator

Send = Callable[[object], None]

# Results are sent so often. A crash loses those that are not, and they are computed again.
_SENDING_SECONDS = 0.1
# In so short a time no model draws enough to fill the memory.
_ROUND_SECONDS = 0.02


def serve(parent_id: int, board_file: str) -> None:
    # On POSIX a shell ends this process with its parent. So no thread of ours runs beside the
    # user's code, to be heard by the watch or caught by a fork.
    set_up_worker(None if os.name == "posix" else parent_id)
    board = Board(Path(board_file))
    WATCH.start()
    watch_the_unaudited()
    with suppress(OSError):  # where an open file can go, a killed command leaves none
        Path(board_file).unlink()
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
            _run(order, board, send)
            send(Finished())
        except (InputError, RunStoppedError) as error:
            send(error)
        except MemoryError as error:  # earlier calls may have leaked what this one lacked
            send(Lost(describe_exception(error), may_be_innocent=True))


def _run(order: Order, board: Board, send: Send) -> None:
    if order.is_timed:
        _announce_imports(board)
    batch = replace(pickling.loads(order.batch), replications=order.replications)
    with replicating(batch, TriedAttempts(board, order.lost, batch.is_on_trial)) as replicator:
        _spare_the_collector()  # only now, when the plugins' own libraries are loaded
        for plugin in batch.plugins:
            if plugin.spec.reference is None:
                publish_definitions(plugin.code.load().function)
        lots: list[Rows] = []
        n_unsent = 0
        began = last_sent = time.perf_counter()
        for n_done, rows, is_final in _rounds(replicator, batch.replications):
            lots += rows
            n_unsent += n_done
            now = time.perf_counter()
            is_last = is_final or now - began > MAX_BATCH_SECONDS
            if is_last or now - last_sent > _SENDING_SECONDS:
                board.clear()
                check_dependencies(batch)
                send(BatchResult(joined(lots), n_unsent, now - last_sent, replicator.noticed()))
                lots, n_unsent, last_sent = [], 0, now
            if is_last:
                return


def _rounds(replicator: Replicator, rest: Sequence[int]) -> Iterator[tuple[int, list[Rows], bool]]:
    """Each round's number of replications, its rows, and whether it is the final one.

    A round has one replication, unless the last showed that they are quick and stand alone.
    They do not if the code writes files, through which a model may hand on its draw.
    """
    size = 1
    while rest:
        start = time.perf_counter()
        fitted = replicator.draw_and_fit(replicator.cell.streams(rest[:size], n_spawned=1))
        rows, rest = replicator.score(fitted), rest[size:]
        size = max(1, int(len(fitted) * _ROUND_SECONDS / (time.perf_counter() - start)))
        if WATCH.has_seen_writing or not all(
            own.value and own.value.stands_alone() for own in (fitted[-1].drawn, *fitted[-1].fits)
        ):
            size = 1
        yield len(fitted), rows, not rest


@cache
def _spare_the_collector() -> None:
    """The libraries stay to the end. Searching them for garbage slows quick calls, and the exit."""
    gc.freeze()


@cache
def _announce_imports(board: Board) -> None:
    """From now on, say on the board when a call is importing a module."""
    depth = 0

    def announced(importer: Callable[..., Any]) -> Any:
        @wraps(importer)
        def importing(*arguments: Any, **keywords: Any) -> Any:
            nonlocal depth
            if threading.current_thread() is not threading.main_thread():
                return importer(*arguments, **keywords)
            depth += 1
            board.mark_importing(True)
            try:
                return importer(*arguments, **keywords)
            finally:
                depth -= 1
                board.mark_importing(depth > 0)

        return importing

    builtins.__import__ = announced(builtins.__import__)
    importlib.import_module = announced(importlib.import_module)
