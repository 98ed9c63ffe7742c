"""What is still missing from a study, cut into batches of about half a second."""

import itertools
from collections import deque
from collections.abc import Iterable, Iterator, Sequence
from typing import NamedTuple

import numpy as np

from simstudy.base.arrays import Flags
from simstudy.store.blocks import Block, StoredRun
from simstudy.study.execution.replication import Task
from simstudy.study.execution.worker import Batch, BatchResult, own_versions
from simstudy.study.planning.design import Study

_BATCH_SECONDS = 0.4
_MAX_BATCH = 2000

# The numbers of a method and of some of its metrics.
TaskNumbers = tuple[int, tuple[int, ...]]


class Piece(NamedTuple):
    """Replications of a cell that need the same tasks."""

    cell: int
    tasks: tuple[TaskNumbers, ...]
    replications: Sequence[int]


class Missing(NamedTuple):
    """The pieces that a study lacks, and how many results each distinct method has in all."""

    pieces: list[Piece]
    n_results_by_method: dict[int, int]

    @property
    def n_results(self) -> int:
        return sum(self.n_results_by_method.values())

    def n_fits(self, method: int | None = None) -> int:
        """How many are to be made, by one method or by all."""
        return sum(
            len(piece.replications)
            for piece in self.pieces
            for number, _ in piece.tasks
            if method in (None, number)
        )


def find_missing(study: Study, run: StoredRun) -> Missing:
    """Cells, methods and metrics that have the same key are computed once."""
    manifest = run.manifest
    first_with_key: dict[str, int] = {}
    shares: dict[int, set[range]] = {}
    for number, cell in enumerate(manifest.cells):
        first = first_with_key.setdefault(cell.key, number)
        shares.setdefault(first, set()).add(manifest.share(number))
    tasks = study.tasks()
    pieces: list[Piece] = []
    for block in run.blocks():
        lacks = _lacks(study, tasks, block)
        for position, cell_number in enumerate(block.cells):
            for share in sorted(shares.get(cell_number, ()), key=lambda share: share.start):
                own = [flags[position, :, share.start :: share.step] for flags in lacks]
                pieces += _pieces(cell_number, tasks, own, share)
    n_replications = sum(len(share) for own in shares.values() for share in own)
    return Missing(pieces, {method: n_replications for method, _ in tasks})


def _lacks(study: Study, tasks: list[TaskNumbers], block: Block) -> list[Flags]:
    """For each task, cells × (the fit, then its metrics) × replications."""
    retries = study.config.retry_failures
    # A fit that failed needs no metric. One that has ever succeeded may succeed again.
    is_given_up = np.zeros_like(block.has_failed) if retries else block.has_failed
    is_done = {}
    for number in {number for _, metrics in tasks for number in metrics}:
        spec = study.metrics[number].spec
        is_done[number] = block.is_measured(spec) | is_given_up
        if not retries:
            is_done[number] |= block.own_failures(spec) > 0
    is_fitted = block.has_succeeded | is_given_up
    return [
        ~np.stack([is_fitted[:, method], *(is_done[m][:, method] for m in metrics)], axis=1)
        for method, metrics in tasks
    ]


def _pieces(
    cell: int, tasks: list[TaskNumbers], lacks: list[Flags], share: range
) -> Iterator[Piece]:
    every = np.vstack(lacks)
    changes = np.flatnonzero((every[:, 1:] != every[:, :-1]).any(axis=0)) + 1
    for start, stop in itertools.pairwise([0, *changes.tolist(), len(share)]):
        if start < stop and every[:, start].any():
            needed = tuple(
                (method, tuple(itertools.compress(metrics, flags[1:, start])))
                for (method, metrics), flags in zip(tasks, lacks, strict=True)
                if flags[:, start].any()
            )
            yield Piece(cell, needed, share[start:stop])


class Schedule:
    """Hands out pieces in batches. The cells take turns, so that all advance together."""

    def __init__(self, study: Study, pieces: Iterable[Piece], is_on_trial: bool = False) -> None:
        self._study, self._is_on_trial = study, is_on_trial
        by_cell: dict[int, deque[Piece]] = {}
        for piece in pieces:
            by_cell.setdefault(piece.cell, deque()).append(piece)
        self._turns = deque(by_cell.values())
        self._seconds: dict[tuple[int, tuple[TaskNumbers, ...]], float] = {}

    def left(self) -> tuple[int, float]:
        """The number of results that are not yet handed out, and their work."""
        pieces = [piece for pieces in self._turns for piece in pieces]
        sizes = [self.size(piece, len(piece.replications)) for piece in pieces]
        return sum(size[0] for size in sizes), sum(size[1] for size in sizes)

    def size(self, piece: Piece, n_replications: int) -> tuple[int, float]:
        """The results, and those weighed by the size of their draw, for an even progress bar."""
        n_results = n_replications * len(piece.tasks)
        weight = self._study.n_entries(self._study.cells[piece.cell]) or 1
        return n_results, float(n_results * weight)

    def take(self) -> Piece | None:
        if not self._turns:
            return None
        pieces = self._turns.popleft()
        piece = pieces.popleft()
        seconds = self._seconds.get(piece[:2])
        size = 1 if seconds is None else max(1, min(_MAX_BATCH, int(_BATCH_SECONDS / seconds)))
        if rest := piece.replications[size:]:
            pieces.appendleft(piece._replace(replications=rest))
        if pieces:
            self._turns.append(pieces)
        return piece._replace(replications=piece.replications[:size])

    def batch(self, piece: Piece) -> Batch:
        study = self._study
        tasks = tuple(
            Task(study.methods[method], tuple(study.metrics[number] for number in metrics))
            for method, metrics in piece.tasks
        )
        return Batch(
            study.cells[piece.cell],
            tasks,
            piece.replications,
            own_versions(study.convention),
            self._is_on_trial,
        )

    def hand_back(self, piece: Piece, result: BatchResult | None = None) -> None:
        """A piece that was taken; whatever of it the result lacks comes again."""
        if result:
            self._seconds[piece[:2]] = result.seconds / result.n_done + 1e-9
        if rest := piece.replications[result.n_done if result else 0 :]:
            self._turns.append(deque([piece._replace(replications=rest)]))
