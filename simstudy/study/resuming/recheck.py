"""Computing a few stored results of a user's code again, to see whether they still hold.

A key covers the code, and the watch covers what it reads. This is the second line, for a library
that has changed and for whatever the watch cannot see.
"""

import math
import time
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from simstudy.store.blocks import Block, StoredRun
from simstudy.store.manifest import NOT_REPEATABLE
from simstudy.store.outcome import FAILURE, FIT_CHECK, PART, each_row, holds_values
from simstudy.study.execution.dispatch import finished_batches
from simstudy.study.execution.pool import Pool
from simstudy.study.execution.schedule import Piece, Schedule, TaskNumbers
from simstudy.study.planning.design import Study
from simstudy.study.rounds.checksums import agree
from simstudy.study.rounds.noticed import MODEL, Noticed

_SECONDS = 1.0
_MOST_CELLS = 32
# The first, the middle and the last that are stored: they may come from different commands.
_PLACES = (0.0, 1.0, 0.5)
# A metric that should be 0 is rounding and nothing else.
_NEGLIGIBLE = 1e-10
# These failures say nothing about the numbers.
_INCONCLUSIVE = ("Timeout: ", "MemoryError: ")

# By key, the outputs that do not repeat. An earlier release did not say which they are.
Unsteady = dict[str, set[str]]


class _Stored(NamedTuple):
    """A result, with its metrics' values and its checksums by column. Without a task, a draw."""

    cell: int
    task: TaskNumbers | None
    replication: int
    values: dict[str, float]
    draw_check: float
    fit_checks: dict[str, float]


@dataclass
class Recheck:
    """`stale` has the keys of the plugins whose stored results no longer hold."""

    stale: set[str] = field(default_factory=set)
    noticed: Noticed = field(default_factory=Noticed)


def recheck(
    study: Study, run: StoredRun, pool: Pool, note: Callable[[str], None], calls_methods: bool
) -> Recheck:
    """One result of each method and distribution, and then more until the time is spent.

    Draws alone get as much time again. They are often quick enough to be checked in every cell.
    """
    found, manifest = Recheck(), run.manifest
    unsteady = {
        r.keys[0]: set[str]() for r in manifest.remarks if r.text.startswith(NOT_REPEATABLE)
    }
    unsteady |= {key: set(outputs) for key, outputs in manifest.unsteady.items()}
    if study.model.key in unsteady or not study.runs_users_code:
        return found
    again = partial(_computed_again, study, pool, note, found)
    results, draws = _samples(study, run, unsteady)
    for samples in (results, draws) if calls_methods else (draws,):
        spent, per_result = 0.0, 0.0
        for number, chosen in enumerate(_rounds(study, samples)):
            if number and spent + per_result * len(chosen) > _SECONDS:
                break
            start, computed = time.monotonic(), list(again(chosen))
            # The first round's time goes mostly into starting processes.
            seconds = time.monotonic() - start if number else sum(own[2] for own in computed)
            spent, per_result = spent + seconds, seconds / len(chosen)
            for stored, now, _ in computed:
                if _newly_blamed(study, stored, now, unsteady, found):  # it may only be unsteady
                    list(again([stored], is_on_trial=True))
                    found.stale |= _newly_blamed(study, stored, now, unsteady, found)
    return found


def _newly_blamed(
    study: Study, stored: _Stored, now: dict[str, Any], unsteady: Unsteady, found: Recheck
) -> set[str]:
    for key, output in found.noticed.unsteady:
        unsteady.setdefault(study.model.key if key == MODEL else key, set()).add(output)
    law = study.cells[stored.cell].distribution
    if study.model.key in unsteady or (law is not None and law.key in unsteady):
        return set()
    return _blamed(study, stored, now, unsteady) - found.stale


def _samples(
    study: Study, run: StoredRun, unsteady: Unsteady
) -> tuple[list[_Stored], list[_Stored]]:
    """A few stored results of each task that involves a user's code, in cells spread evenly; and
    one stored draw of each cell."""
    wanted = _spread_cells(study)
    results: list[_Stored] = []
    draws = []
    for block in run.blocks(with_checks=True):
        for cell, checks in zip(block.cells, block.numbers("draw_check"), strict=True):
            law = study.cells[cell].distribution
            if law is not None and law.key in unsteady:
                continue
            for task in study.tasks() if cell in wanted else []:
                results += _samples_of(study, block, cell, task)
            for method, replication in np.argwhere(~np.isnan(checks))[:1].tolist():
                draws.append(_Stored(cell, None, replication, {}, checks[method, replication], {}))
    return results, draws


def _spread_cells(study: Study) -> set[int]:
    evenly = np.linspace(0, len(study.cells) - 1, _MOST_CELLS).round().astype(int)
    by_law = {c.distribution and c.distribution.key: at for at, c in enumerate(study.cells)}
    return {*evenly.tolist(), *by_law.values()}


def _samples_of(study: Study, block: Block, cell: int, task: TaskNumbers) -> Iterator[_Stored]:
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
            number for number in metrics if block.is_measured(study.metrics[number].spec)[at]
        ]
        plugins = [study.methods[method], *(study.metrics[number] for number in measured)]
        if study.cells[cell].runs_users_code or any(plugin.runs_users_code for plugin in plugins):
            values = {
                study.metrics[number].key + part: float(numbers[at])
                for number in measured
                for part, numbers in block.parts(study.metrics[number].spec).items()
            }
            of_fit = {name: float(own[at]) for name, own in block.checks().items()}
            of_fit[FIT_CHECK] = float(checks[1][replication])
            of_fit = {name: value for name, value in of_fit.items() if not math.isnan(value)}
            of_draw = float(checks[0][replication])
            yield _Stored(cell, (method, tuple(measured)), replication, values, of_draw, of_fit)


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
    study: Study,
    pool: Pool,
    note: Callable[[str], None],
    found: Recheck,
    samples: list[_Stored],
    is_on_trial: bool = False,
) -> Iterator[tuple[_Stored, dict[str, Any], float]]:
    """Each sample with its new outcome, and the seconds that took."""
    by_draw: dict[tuple[int, int], list[_Stored]] = {}
    for sample in samples:
        by_draw.setdefault((sample.cell, sample.replication), []).append(sample)
    pieces = [
        Piece(cell, tuple(sample.task for sample in own if sample.task), [replication])
        for (cell, replication), own in by_draw.items()
    ]
    schedule = Schedule(study, pieces, is_on_trial=is_on_trial)
    for piece, result in filter(None, finished_batches(schedule, pool, study.config.timeout, note)):
        found.noticed |= result.noticed
        own = by_draw[piece.cell, piece.replications[0]]
        for sample, outcome in zip(own, each_row(result.rows), strict=True):
            yield sample, outcome, result.seconds / len(own)


def _blamed(study: Study, stored: _Stored, now: dict[str, Any], unsteady: Unsteady) -> set[str]:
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
    if method.key in unsteady:  # its metrics may differ with it, so only its other outputs tell
        passed_over = {FIT_CHECK, *(f"{FIT_CHECK}{PART}{name}" for name in unsteady[method.key])}
        steady = (name for name in stored.fit_checks if name not in passed_over)
        is_known = bool(unsteady[method.key]) and "error" not in now
        is_stale = is_known and any(_differ(stored.fit_checks[n], now.get(n)) for n in steady)
        return {method.key} if is_stale else set()
    if any(_differ(check, now.get(name)) for name, check in stored.fit_checks.items()):
        return {method.key}
    metrics = [study.metrics[number] for number in stored.task[1]]
    changed = [m for m in metrics if m.key not in unsteady and _has_changed(m.key, stored, now)]
    if not changed and "error" not in now:
        return set()
    blamed = {metric.key for metric in changed if metric.runs_users_code and "error" not in now}
    if math.isnan(stored.draw_check):
        blamed |= drawers
    is_unexplained = "error" in now or any(metric.traits.is_trusted for metric in changed)
    if is_unexplained or (method.runs_users_code and not stored.fit_checks):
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
