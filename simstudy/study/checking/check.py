"""Choosing stored replications, making them again in a fresh process, and finding out why any of
them differ."""

import itertools
import time
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from simstudy.base.arrays import Flags, Floats, Indices
from simstudy.plugins.source import pickling
from simstudy.store.blocks import Block, StoredRun
from simstudy.store.manifest import ANY_OUTPUT, Unrepeatable
from simstudy.store.outcome import IN_THE_MODEL, ResultRow, each_row, metric_of
from simstudy.store.parts import locate_rows, stored_tables
from simstudy.study.checking.comparing import (
    Comparer,
    Difference,
    ResultId,
    is_inconclusive,
    is_rounded_otherwise,
)
from simstudy.study.execution.pool import Pool
from simstudy.study.execution.worker import Batch, own_versions
from simstudy.study.isolation.supervisor import run_afresh
from simstudy.study.replication.diagnostics import MODEL, WorkerDiagnostics
from simstudy.study.replication.replicator import Task
from simstudy.study.study_code import StudyCode, TaskNumbers

_CRASH = "Crash: the call ended its process"
_LONGEST_JOB = 256

# Gives a cell's replications in order, from its position in a block and the usable ones.
ReplicationOrder = Callable[[Block, int, Indices], Indices]

# What one fresh process is given at most, which bounds the memory that a check takes.
_MOST_JOBS, _MOST_RESULTS = 1000, 50_000
# Another process is not worth starting for less time than this.
_LEAST_SECONDS = 1.0
_MOST_EXAMPLES = 8
# A yes or no that comes by chance may be the same many times over.
_MOST_REPEATS, _REPEATING_SECONDS = 300, 0.3


class CheckJob(NamedTuple):
    """Replications of a cell to make again, with the tasks that are stored there."""

    cell: int
    tasks: tuple[TaskNumbers, ...]
    replications: Sequence[int]


class CheckSample:
    """A run's stored results, in the order in which to check them.

    The methods of a cell are taken from the quickest on, while one replication of them all takes
    at most `longest` seconds. The others are `too_slow`. `seconds` is the time of all stored fits,
    and `slowest` that of the slowest one.
    """

    def __init__(
        self, study: StudyCode, run: StoredRun, order: ReplicationOrder, longest: float
    ) -> None:
        self.n_stored, self.seconds, self.slowest = 0, 0.0, 0.0
        self.too_slow: set[int] = set()
        self._study, self._longest = study, longest
        self._cells: dict[str, CheckJob] = {}
        for block in run.blocks():
            self._add(block, order)

    def jobs(self) -> Iterator[CheckJob]:
        """The cells take turns: each gives its first replication, then its next two, and so on."""
        cells = list(self._cells.values())
        # The last cell comes first, and the others in no order, so that a few are a fair sample.
        shuffled = np.random.default_rng(0).permutation(max(0, len(cells) - 1))
        cells = [*cells[-1:], *(cells[position] for position in shuffled)]
        start, size = 0, 1
        while cells := [job for job in cells if len(job.replications) > start]:
            for job in cells:
                yield job._replace(
                    replications=list(map(int, job.replications[start : start + size]))
                )
            start, size = start + size, min(2 * size, _LONGEST_JOB)

    def _add(self, block: Block, order: ReplicationOrder) -> None:
        tasks, is_fatal = self._study.tasks(), _is_fatal(block, self._study)
        methods = [method for method, _ in tasks]
        for position, cell in enumerate(block.cells):
            if (key := block.manifest.cells[cell].key) in self._cells:
                continue
            is_stored, seconds = block.is_stored[position], block.numbers("seconds")[position]
            self.n_stored += int(is_stored[methods].sum())
            self.seconds += float(np.nansum(seconds[methods]))
            self.slowest = float(np.nanmax(seconds[methods], initial=self.slowest))
            stored = [task for task in tasks if is_stored[task[0]].any()]
            kept = tuple(
                self._with_stored_metrics(block, position, task)
                for task in self._quick(stored, seconds)
            )
            numbers = [method for method, _ in kept]
            is_usable = is_stored[numbers].any(axis=0) & ~is_fatal[position, numbers].any(axis=0)
            replications = order(block, position, np.flatnonzero(is_usable))
            self._cells[key] = CheckJob(cell, kept, replications)  # type: ignore[arg-type]

    def _quick(self, tasks: list[TaskNumbers], seconds: Floats) -> list[TaskNumbers]:
        """In the study's order. `seconds` is methods × replications."""
        n_timed = np.maximum(1, (~np.isnan(seconds)).sum(axis=1))
        means = np.nansum(seconds, axis=1) / n_timed
        methods = sorted((method for method, _ in tasks), key=means.item)
        totals = itertools.accumulate(map(means.item, methods))
        slow = {m for m, total in zip(methods, totals, strict=True) if total > self._longest}
        self.too_slow |= slow
        return [task for task in tasks if task[0] not in slow]

    def _with_stored_metrics(self, block: Block, position: int, task: TaskNumbers) -> TaskNumbers:
        def is_stored(number: int) -> bool:
            metric, at = self._study.metrics[number].spec, (position, task[0])
            return bool(block.is_measured(metric)[at].any() or block.has_own_failure(metric, at))

        return task[0], tuple(filter(is_stored, task[1]))


def extremes_first(block: Block, position: int, replications: Indices) -> Indices:
    """By how far out a replication lies in any of its values, since edits bite in the tails."""
    series = [block.numbers("draw_check"), block.has_failed]
    series += [part for metric in block.manifest.metrics for part in block.parts(metric).values()]
    n_as_extreme = np.full(len(replications), len(replications))
    for values in (row for array in series for row in array[position][:, replications]):
        ordered = np.sort(values)  # NaN comes last, and so counts as the highest value
        below = np.searchsorted(ordered, values, side="right")
        above = len(values) - np.searchsorted(ordered, values, side="left")
        n_as_extreme = np.minimum(n_as_extreme, np.minimum(below, above))
    # Among equals, the later one comes first.
    return replications[::-1][np.argsort(n_as_extreme[::-1], kind="stable")]


def first_few(order: ReplicationOrder, count: int) -> ReplicationOrder:
    return lambda block, position, replications: order(block, position, replications)[:count]


def latest_first(wanted: Mapping[int, Sequence[int]] | None = None) -> ReplicationOrder:
    """Of the `wanted` replications of each cell, or else of all."""

    def order(block: Block, position: int, replications: Indices) -> Indices:
        if wanted is not None:
            replications = np.intersect1d(replications, wanted.get(block.cells[position], []))
        return replications[::-1]

    return order


def _is_fatal(block: Block, study: StudyCode) -> Flags:
    """Where a stored failure would only end the fresh process too."""
    texts = [(text or "").removeprefix(IN_THE_MODEL) for text in block.texts]
    is_fatal = np.array([is_inconclusive(text) or text.startswith(_CRASH) for text in texts])
    found: Flags = is_fatal[block.failures()]
    for metric in study.metrics if is_fatal.any() else ():
        found |= is_fatal[block.own_failures(metric.spec)]
    return found


@dataclass
class CheckResult:
    """What a check has found.

    Attributes
    ----------
    n_stored, n_compared : int
        The fits that the run holds, and those of them that were compared.
    n_stopped : int
        The fits that ran out of time or memory in the fresh process.
    differences : list of Difference
        Those that chance does not explain.
    unrepeatable : list of Unrepeatable
        The outputs that turned out to differ between equal calls.
    libraries : set of str
        What the fresh process imported, each as NAME==VERSION.
    """

    n_stored: int
    n_compared: int = 0
    n_stopped: int = 0
    differences: list[Difference] = field(default_factory=list)
    unrepeatable: list[Unrepeatable] = field(default_factory=list)
    libraries: set[str] = field(default_factory=set)


@dataclass(frozen=True)
class Check:
    """Compares a run's results with those of the plain loop.

    Attributes
    ----------
    store_outputs, timeout
        As the study's keys of those names.
    minds_mended_failures : bool
        Whether a stored failure that now succeeds is a difference.
    minds_state : bool
        Whether a function that is known to depend on earlier calls is compared all the same.
    """

    study: StudyCode
    run: StoredRun
    pool: Pool
    store_outputs: int
    timeout: float | None = None
    minds_mended_failures: bool = True
    minds_state: bool = False

    def compare(self, sample: CheckSample, seconds: float) -> CheckResult:
        """Compare as much of the sample as the time allows, and at least its first job."""
        found, jobs = CheckResult(sample.n_stored), sample.jobs()
        deadline = time.monotonic() + seconds
        while chunk := list(_next_chunk(jobs)):
            rows, diagnostics = self._made_afresh(chunk, seconds)
            found.libraries |= diagnostics.libraries
            keys = (self.study.model.key if key == MODEL else key for key in diagnostics.unseeded)
            found.unrepeatable += [Unrepeatable(key, [ANY_OUTPUT], "chance") for key in keys]
            self._compare_rows(dict(rows), found)
            if (seconds := deadline - time.monotonic()) < _LEAST_SECONDS:
                break
        return found

    def _compare_rows(self, fresh: dict[ResultId, ResultRow], found: CheckResult) -> None:
        stored = _stored_rows(self.run, fresh)
        allows_noise = any(
            is_rounded_otherwise(row, fresh[result]) for result, row in stored.items()
        )
        while True:
            comparer = self._comparer(found, allows_noise)
            differences = [
                difference
                for result in fresh
                if result in stored
                for difference in comparer.differences(result, stored[result], fresh[result])
            ]
            # Each output that is passed over may show a difference that it has hidden.
            explained = self._unrepeatable_behind(differences, fresh, comparer)
            if not (new := [known for known in explained if known not in found.unrepeatable]):
                break
            found.unrepeatable += new
        found.differences += differences
        found.n_compared += sum(comparer.has_compared(result, fresh[result]) for result in stored)
        found.n_stopped += sum(is_inconclusive(row.get("error")) for row in fresh.values())

    def _comparer(self, found: CheckResult, allows_noise: bool) -> Comparer:
        known = [*self.run.manifest.unrepeatable, *found.unrepeatable]
        passed_over = [found for found in known if found.cause == "chance" or not self.minds_state]
        return Comparer(self.study, passed_over, self.minds_mended_failures, allows_noise)

    def _unrepeatable_behind(
        self, differences: list[Difference], fresh: dict[ResultId, ResultRow], comparer: Comparer
    ) -> list[Unrepeatable]:
        """Repeat examples of the differences, to see if a fresh process differs even from itself.

        Two processes that make the same calls in the same order can differ by chance alone.
        """
        if not differences:
            return []
        jobs = self._repeats_of(differences, fresh)
        second, _ = self._made_afresh(jobs)
        varying = _differences(
            comparer, ((result, fresh.get(result), row) for result, row in second)
        )
        if not varying:
            return []
        third, _ = self._made_afresh(jobs)
        pairs = (
            (result, row, other) for (result, row), (_, other) in zip(second, third, strict=True)
        )
        return unrepeatable_outputs(varying, by_chance=_differences(comparer, pairs))

    def _repeats_of(
        self, differences: list[Difference], fresh: dict[ResultId, ResultRow]
    ) -> list[CheckJob]:
        first = {
            (difference.key, difference.output): difference.result
            for difference in reversed(differences)
        }
        draws = list({(result.cell, result.replication): 0 for result in reversed(first.values())})
        draws, jobs = draws[:_MOST_EXAMPLES], []
        for cell, replication in draws:
            rows = {t: fresh.get(ResultId(cell, t[0], replication)) for t in self.study.tasks()}
            seconds = sum(row.get("seconds", 0) for row in rows.values() if row) + 1e-3
            count = int(np.clip(_REPEATING_SECONDS / len(draws) / seconds, 1, _MOST_REPEATS))
            tasks = tuple(task for task, row in rows.items() if row)
            jobs.append(CheckJob(cell, tasks, [replication] * count))
        return jobs

    def _made_afresh(
        self, jobs: list[CheckJob], seconds: float = float("inf")
    ) -> tuple[list[tuple[ResultId, ResultRow]], WorkerDiagnostics]:
        payloads = {job[:2]: b"" for job in jobs}
        for cell, tasks in payloads:
            payloads[cell, tasks] = pickling.dumps(self._batch(CheckJob(cell, tasks, ())))
        work = [(payloads[job[:2]], job.replications) for job in jobs]
        results = self.pool.ask(run_afresh, self.study.program, work, self.timeout, seconds)
        rows, diagnostics = [], WorkerDiagnostics()
        for job, result in zip(jobs, results, strict=False):
            diagnostics |= result.diagnostics
            for row, (method, _) in zip(each_row(result.rows), itertools.cycle(job.tasks)):
                rows.append((ResultId(job.cell, method, row["replication"]), row))
        return rows, diagnostics

    def _batch(self, job: CheckJob) -> Batch:
        study = self.study
        tasks = tuple(
            Task(study.methods[method], tuple(study.metrics[number] for number in metrics), {})
            for method, metrics in job.tasks
        )
        versions = own_versions(study.convention)
        return Batch(study.cells[job.cell], tasks, (), versions, self.store_outputs, is_check=True)


def unrepeatable_outputs(
    varying: list[Difference], by_chance: Iterable[Difference] = ()
) -> list[Unrepeatable]:
    """The outputs that vary under the same code. `by_chance` is how two fresh processes differ.

    A coarse clock may show the same in those two, and yet depends on no state of the user's.
    """
    of_chance = {(found.key, found.output) for found in by_chance}
    of_state = {(found.key, found.output) for found in varying if not found.is_timing} - of_chance
    return [
        Unrepeatable(key, [name], "state" if (key, name) in of_state else "chance")
        for key, name in sorted(of_chance | {(found.key, found.output) for found in varying})
    ]


def _differences(
    comparer: Comparer, pairs: Iterable[tuple[ResultId, ResultRow | None, ResultRow]]
) -> list[Difference]:
    found = (comparer.differences(result, one, other) for result, one, other in pairs if one)
    return [difference for each in found for difference in each]


def _next_chunk(jobs: Iterator[CheckJob]) -> Iterator[CheckJob]:
    n_results = 0
    for job in itertools.islice(jobs, _MOST_JOBS):
        yield job
        if (n_results := n_results + len(job.tasks) * len(job.replications)) > _MOST_RESULTS:
            return


def _stored_rows(run: StoredRun, wanted: Iterable[ResultId]) -> dict[ResultId, ResultRow]:
    """Each result's latest values. It has an error only if it has never succeeded."""
    manifest, ids = run.manifest, np.array(list(wanted), dtype=np.intp).reshape(-1, 3)
    shape = len(manifest.cells), len(manifest.methods), manifest.replications
    positions = manifest.positions(manifest.cells), manifest.positions(manifest.methods)
    rows: dict[ResultId, ResultRow] = {}
    succeeded = set()
    for table in stored_tables(run.folder, run.damaged.add, with_answers=True):
        table, places = locate_rows(table, *positions, manifest.replications)
        is_wanted = np.isin(np.ravel_multi_index(places, shape), np.ravel_multi_index(ids.T, shape))
        results = np.column_stack(places)[is_wanted].tolist()
        columns = _with_present_keys(table.filter(is_wanted), manifest.aliases).to_pydict()
        for result, row in zip(map(ResultId._make, results), each_row(columns), strict=True):
            rows.setdefault(result, {}).update(row)
            if "error" not in row:
                succeeded.add(result)
    for result in succeeded:
        rows[result].pop("error", None)
    return rows


def _with_present_keys(table: pa.Table, aliases: dict[str, str]) -> pa.Table:
    keys = ((metric_of(name), name) for name in table.column_names)
    return table.rename_columns(
        [aliases.get(key, key) + name.removeprefix(key) for key, name in keys]
    )
