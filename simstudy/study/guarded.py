"""Inside a guard's process: run each batch that it sends, and say which call is under way."""

import os
import pickle
import sys
import time
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from simstudy.errors import InputError, RunStoppedError
from simstudy.estimators.fitting.factor_fit import FactorFit
from simstudy.plugins import pickling
from simstudy.plugins.plugin import Plugin
from simstudy.plugins.reach import publish_definitions
from simstudy.study.replication import Attempt, Replicator, Step, Work
from simstudy.study.watchdog import follow_parent
from simstudy.study.worker import MAX_BATCH_SECONDS, Batch, check_dependencies, replicating

Send = Callable[..., None]

# The keys of the plugins that have given the same answer twice in this process.
_REPEATABLE: set[str] = set()


def serve(parent_id: int) -> None:
    follow_parent(parent_id)
    # The pipes move aside, so that a plugin can print, and start programs that do.
    orders, replies = os.fdopen(os.dup(0), "rb"), os.fdopen(os.dup(1), "wb")
    os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
    os.dup2(2, 1)
    sys.stdout = sys.stderr

    def send(*message: Any) -> None:
        pickle.dump(message, replies)
        replies.flush()

    while orders.peek(1):
        batch, replications, lost = pickle.load(orders)
        try:
            _run(replace(pickling.loads(batch), replications=replications), lost, send)
            send("end")
        except (InputError, RunStoppedError) as error:
            send("error", error)


def _run(batch: Batch, lost: dict[Step, str], send: Send) -> None:
    with replicating(batch, partial(_Watched, lost, send)) as replicator:
        began = time.perf_counter()
        for replication in batch.replications:
            start = time.perf_counter()
            outcomes = replicator.measure(replicator.draw_and_fit(replication))
            check_dependencies(batch)
            send("done", outcomes, time.perf_counter() - start)
            lost.clear()
            if time.perf_counter() - began > MAX_BATCH_SECONDS:
                return


class _Watched(Replicator):
    """`lost` has the calls of the first replication that ended an earlier process."""

    def __init__(self, lost: dict[Step, str], send: Send, *arguments: Any) -> None:
        super().__init__(*arguments)
        self._lost, self._send = lost, send
        metrics = (metric for task in self.tasks for metric in task.metrics)
        for plugin in (*self.cell.plugins, *(task.method for task in self.tasks), *metrics):
            if plugin.reference is None and plugin.key not in _REPEATABLE:
                publish_definitions(plugin.code.load().function)

    def call(self, step: Step, plugins: list[Plugin], work: Work) -> Attempt:
        if step in self._lost:
            return Attempt(error=self._lost[step])
        self._send("step", step)
        attempt = super().call(step, plugins, work)
        untried = [p for p in plugins if p.runs_users_code and p.key not in _REPEATABLE]
        if untried and not attempt.error:
            self._send("step", step)
            again = super().call(step, plugins, work)
            if not again.error and not _agree(attempt.value, again.value):
                raise InputError(
                    f"{' or '.join(f'the {p.kind} {p.label}' for p in untried)} gave "
                    "two answers to "
                    "the same call, so its results would depend on n_jobs and could not "
                    "be repeated. "
                    "Draw random numbers from a parameter `rng`, not from an unseeded generator, "
                    "and carry nothing over from one call to the next."
                )
            _REPEATABLE.update(plugin.key for plugin in untried)
        return attempt


def _agree(first: Any, second: Any) -> bool:
    """To six digits, and whatever the rotation: ARPACK starts at random, and ends the same."""
    ours, theirs = _essence(first), _essence(second)
    if ours.shape != theirs.shape:
        return False
    size = np.abs(ours).max(initial=0, where=np.isfinite(ours))
    return bool(np.allclose(ours, theirs, rtol=0, atol=1e-6 * size, equal_nan=True))


def _essence(value: Any) -> Any:
    if isinstance(value, FactorFit):
        return value.common_component
    if isinstance(value, tuple):
        return value[0].panel
    return np.array(list(value.values()) if isinstance(value, dict) else value, dtype=float)
