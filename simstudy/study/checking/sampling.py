"""Which stored replications to make again, and in what order."""

import itertools
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from simstudy.base.arrays import Flags, Floats, Indices
from simstudy.store.blocks import Block, StoredRun
from simstudy.study.study_code import StudyCode, TaskNumbers

# Such a call would only end the fresh process too.
_FATAL = ("Timeout: ", "MemoryError: ", "Crash: ")
_LONGEST_JOB = 256

# Gives a cell's replications in order, from its position in a block and the usable ones.
Order = Callable[[Block, int, Indices], Indices]


class Job(NamedTuple):
    """Replications of a cell to make again, with the tasks that are stored there."""

    cell: int
    tasks: tuple[TaskNumbers, ...]
    replications: Sequence[int]


class Sample:
    """A run's stored results, in the order in which to check them.

    The methods of a cell are taken from the quickest on, while one replication of them all takes
    at most `longest` seconds. The others are `too_slow`. `seconds` is the time of all stored fits.
    """

    def __init__(self, study: StudyCode, run: StoredRun, order: Order, longest: float) -> None:
        self.n_stored, self.seconds = 0, 0.0
        self.too_slow: set[int] = set()
        self._study, self._longest = study, longest
        self._cells: dict[str, Job] = {}
        for block in run.blocks():
            self._add(block, order)

    def jobs(self) -> Iterator[Job]:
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

    def _add(self, block: Block, order: Order) -> None:
        tasks, is_fatal = self._study.tasks(), _is_fatal(block, self._study)
        methods = [method for method, _ in tasks]
        for position, cell in enumerate(block.cells):
            if (key := block.manifest.cells[cell].key) in self._cells:
                continue
            is_stored, seconds = block.is_stored[position], block.numbers("seconds")[position]
            self.n_stored += int(is_stored[methods].sum())
            self.seconds += float(np.nansum(seconds[methods]))
            stored = [task for task in tasks if is_stored[task[0]].any()]
            kept = tuple(
                self._with_stored_metrics(block, position, task)
                for task in self._quick(stored, seconds)
            )
            numbers = [method for method, _ in kept]
            is_usable = is_stored[numbers].any(axis=0) & ~is_fatal[position, numbers].any(axis=0)
            replications = order(block, position, np.flatnonzero(is_usable))
            self._cells[key] = Job(cell, kept, replications)  # type: ignore[arg-type]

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


def first_few(order: Order, count: int) -> Order:
    return lambda block, position, replications: order(block, position, replications)[:count]


def latest_first(wanted: Mapping[int, Sequence[int]] | None = None) -> Order:
    """Of the `wanted` replications of each cell, or else of all."""

    def order(block: Block, position: int, replications: Indices) -> Indices:
        if wanted is not None:
            replications = np.intersect1d(replications, wanted.get(block.cells[position], []))
        return replications[::-1]

    return order


def _is_fatal(block: Block, study: StudyCode) -> Flags:
    is_fatal = np.array([any(cause in (text or "") for cause in _FATAL) for text in block.texts])
    found: Flags = is_fatal[block.failures()]
    for metric in study.metrics if is_fatal.any() else ():
        found |= is_fatal[block.own_failures(metric.spec)]
    return found
