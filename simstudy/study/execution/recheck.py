"""Computing a few stored results of a user's code again, to see whether they still hold.

A key covers the code, but not all that the code reads: a data file, an environment variable or a
library may have changed.
"""

import math
import time
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from simstudy.store.blocks import Block, StoredRun
from simstudy.store.outcome import FAILURE, each_row, holds_values
from simstudy.study.execution.checksums import agree
from simstudy.study.execution.dispatch import finished_batches
from simstudy.study.execution.pool import Pool
from simstudy.study.execution.replication import Remarks
from simstudy.study.execution.schedule import Piece, Schedule, TaskNumbers
from simstudy.study.isolation.trials import NOT_REPEATABLE
from simstudy.study.planning.design import Study

_SECONDS = 1.0
_MOST_CELLS = 32
# The first, the middle and the last that are stored: they may come from different commands.
_PLACES = (0.0, 1.0, 0.5)
# A metric that should be 0 is rounding and nothing else.
_NEGLIGIBLE = 1e-10
# These failures say nothing about the numbers.
_INCONCLUSIVE = ("Timeout: ", "MemoryError: ")


class _Stored(NamedTuple):
    """One stored result, with its metrics' values by column. Without a task, it is a draw."""

    cell: int
    task: TaskNumbers | None
    replication: int
    values: dict[str, float]
    draw_check: float
    fit_check: float = math.nan


@dataclass
class Recheck:
    """`stale` has the keys of the plugins whose stored results no longer hold."""

    stale: set[str] = field(default_factory=set)
    remarks: Remarks = field(default_factory=set)


def recheck(study: Study, run: StoredRun, pool: Pool, note: Callable[[str], None]) -> Recheck:
    """One result of each method and distribution, and then more until the time is spent.

    Draws alone get as much time again. They are often quick enough to be checked in every cell.
    """
    found = Recheck()
    unrepeatable = {r.keys[0] for r in run.manifest.remarks if r.text == NOT_REPEATABLE}
    if study.model.key in unrepeatable or not study.runs_users_code:
        return found
    results, draws = _samples(study, run, unrepeatable)
    for samples in (results, draws):
        spent, per_result = 0.0, 0.0
        for number, chosen in enumerate(_rounds(study, samples)):
            if number and spent + per_result * len(chosen) > _SECONDS:
                break
            start, computing = time.monotonic(), 0.0
            for stored, now, seconds in _computed_again(study, chosen, pool, note, found.remarks):
                found.stale |= _blamed(study, stored, now)
                computing += seconds
            # The first round's time goes mostly into starting processes.
            seconds = time.monotonic() - start if number else computing
            spent, per_result = spent + seconds, seconds / len(chosen)
    for keys, text in found.remarks:
        if text == NOT_REPEATABLE:
            found.stale -= set(keys or [study.model.key])
    return found


def _samples(
    study: Study, run: StoredRun, unrepeatable: set[str]
) -> tuple[list[_Stored], list[_Stored]]:
    """A few stored results of each task that involves a user's code, in cells spread evenly; and
    one stored draw of each cell."""
    tasks = [task for task in study.tasks() if study.methods[task[0]].key not in unrepeatable]
    wanted = _spread_cells(study)
    results: list[_Stored] = []
    draws = []
    for block in run.blocks():
        for cell, checks in zip(block.cells, block.numbers("draw_check"), strict=True):
            law = study.cells[cell].distribution
            if law is not None and law.key in unrepeatable:
                continue
            for task in tasks if cell in wanted else []:
                results += _samples_of(study, block, cell, task, unrepeatable)
            for method, replication in np.argwhere(~np.isnan(checks))[:1].tolist():
                draws.append(_Stored(cell, None, replication, {}, checks[method, replication]))
    return results, draws


def _spread_cells(study: Study) -> set[int]:
    evenly = np.linspace(0, len(study.cells) - 1, _MOST_CELLS).round().astype(int)
    by_law = {c.distribution and c.distribution.key: at for at, c in enumerate(study.cells)}
    return {*evenly.tolist(), *by_law.values()}


def _samples_of(
    study: Study, block: Block, cell: int, task: TaskNumbers, unrepeatable: set[str]
) -> Iterator[_Stored]:
    position, (method, metrics) = block.cells.index(cell), task
    is_stored = block.has_succeeded[position, method]
    # A result with checksums tells which plugin is to blame. Earlier releases stored none.
    checks = [block.numbers(name)[position, method] for name in ("draw_check", "fit_check")]
    is_checked = is_stored & ~np.isnan(checks).all(axis=0)
    stored = np.flatnonzero(is_checked if is_checked.any() else is_stored).tolist()
    places = (stored[round(share * (len(stored) - 1))] for share in _PLACES if stored)
    for replication in dict.fromkeys(places):
        at = position, method, replication
        measured = [
            number
            for number in metrics
            if block.is_measured(study.metrics[number].spec)[at]
            and study.metrics[number].key not in unrepeatable
        ]
        plugins = [study.methods[method], *(study.metrics[number] for number in measured)]
        if study.cells[cell].runs_users_code or any(plugin.runs_users_code for plugin in plugins):
            values = {
                study.metrics[number].key + part: float(numbers[at])
                for number in measured
                for part, numbers in block.parts(study.metrics[number].spec).items()
            }
            own_checks = (float(own[replication]) for own in checks)
            yield _Stored(cell, (method, tuple(measured)), replication, values, *own_checks)


def _rounds(study: Study, samples: list[_Stored]) -> Iterator[list[_Stored]]:
    """First a result of each method, metric and distribution; then ever more, in no order."""
    order = np.random.default_rng(0).permutation(len(samples))
    first, rest = [], []
    covered: set[object] = set()
    for sample in (samples[position] for position in order):
        law = study.cells[sample.cell].distribution
        method, metrics = sample.task or (None, ())
        subjects = {("method", method), *metrics, law.key if law and law.runs_users_code else None}
        if subjects <= covered:
            rest.append(sample)
        else:
            first.append(sample)
        covered |= subjects
    size = len(first)
    while first:
        yield first
        first, rest, size = rest[:size], rest[size:], 2 * size


def _computed_again(
    study: Study, samples: list[_Stored], pool: Pool, note: Callable[[str], None], remarks: Remarks
) -> Iterator[tuple[_Stored, dict[str, Any], float]]:
    """Each sample with its new outcome, and the seconds that took."""
    by_draw: dict[tuple[int, int], list[_Stored]] = {}
    for sample in samples:
        by_draw.setdefault((sample.cell, sample.replication), []).append(sample)
    pieces = [
        Piece(cell, tuple(sample.task for sample in own if sample.task), [replication])
        for (cell, replication), own in by_draw.items()
    ]
    schedule = Schedule(study, pieces)
    for piece, result in filter(None, finished_batches(schedule, pool, study.config.timeout, note)):
        remarks |= result.remarks
        own = by_draw[piece.cell, piece.replications[0]]
        for sample, outcome in zip(own, each_row(result.rows), strict=True):
            yield sample, outcome, result.seconds / len(own)


def _blamed(study: Study, stored: _Stored, now: dict[str, Any]) -> set[str]:
    """The keys of the plugins that can have made a result differ. Results of earlier releases
    have no checksums to tell by, and then every user's plugin that took part is among them."""
    if any(cause in now.get("error", "") for cause in _INCONCLUSIVE):
        return set()
    cell = study.cells[stored.cell]
    drawers = {p.key for p in (study.model, cell.distribution) if p and p.runs_users_code}
    if _differ(stored.draw_check, now.get("draw_check")):
        return drawers
    if stored.task is None:
        return set()
    method = study.methods[stored.task[0]]
    if _differ(stored.fit_check, now.get("fit_check")):
        return {method.key}
    metrics = [study.metrics[number] for number in stored.task[1]]
    changed = [metric for metric in metrics if _has_changed(metric.key, stored, now)]
    if not changed and "error" not in now:
        return set()
    blamed = {metric.key for metric in changed if metric.runs_users_code and "error" not in now}
    if math.isnan(stored.draw_check):
        blamed |= drawers
    is_unexplained = "error" in now or any(metric.traits.is_trusted for metric in changed)
    if is_unexplained or (method.runs_users_code and math.isnan(stored.fit_check)):
        blamed.add(method.key)
    return blamed


def _differ(stored: float, now: float | None) -> bool:
    return not math.isnan(stored) and (now is None or not agree(stored, now))


def _has_changed(key: str, stored: _Stored, now: dict[str, Any]) -> bool:
    if any(cause in str(now.get(key + FAILURE)) for cause in _INCONCLUSIVE):
        return False
    columns = {*stored.values, *filter(holds_values, now)}
    return key + FAILURE in now or any(
        not agree(stored.values.get(c, math.nan), float(now.get(c, math.nan)), _NEGLIGIBLE)
        for c in columns
        if c.partition(".")[0] == key
    )
