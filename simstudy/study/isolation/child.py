"""Inside the child process: run each batch that the supervisor sends."""

import builtins
import importlib
import os
import pickle
import sys
import threading
import time
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from functools import cache, partial, wraps
from pathlib import Path
from typing import Any

from simstudy.errors import InputError, RunStoppedError, describe_exception
from simstudy.plugins.source import pickling
from simstudy.plugins.watching import WATCH
from simstudy.store.outcome import Outcome
from simstudy.study.execution.worker import (
    MAX_BATCH_SECONDS,
    BatchResult,
    check_dependencies,
    replicating,
)
from simstudy.study.isolation.board import Board
from simstudy.study.isolation.messages import Finished, Lost, Order
from simstudy.study.isolation.trials import TriedReplicator
from simstudy.study.isolation.watchdog import follow_parent

Send = Callable[[object], None]

# Results are sent so often. A crash loses those that are not, and they are computed again.
_SENDING_SECONDS = 0.1


def serve(parent_id: int, board_file: str) -> None:
    follow_parent(parent_id)
    board = Board(Path(board_file))
    WATCH.start()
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
    with replicating(batch, partial(TriedReplicator, board, order.lost)) as replicator:
        outcomes: list[Outcome] = []
        began = last_sent = time.perf_counter()
        for replication in batch.replications:
            outcomes += replicator.measure(replicator.draw_and_fit(replication))
            now = time.perf_counter()
            is_last = replication == batch.replications[-1] or now - began > MAX_BATCH_SECONDS
            if is_last or now - last_sent > _SENDING_SECONDS:
                board.clear()
                check_dependencies(batch)
                n_done = len(outcomes) // max(1, len(batch.tasks))
                send(BatchResult(outcomes, n_done, now - last_sent, replicator.remarks()))
                outcomes, last_sent = [], now
            if is_last:
                return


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
