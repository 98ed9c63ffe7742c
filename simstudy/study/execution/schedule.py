"""What is still missing from a study, cut into batches of about half a second."""

import itertools
from collections import deque
from collections.abc import Iterable, Iterator, Sequence
from typing import NamedTuple

import numpy as np

from simstudy.base.arrays import Flags
from simstudy.store.blocks import AnswerIndex, Block, StoredRun
from simstudy.store.earlier_releases import is_obsolete_failure
from simstudy.study.execution.worker import Batch, BatchResult, own_versions
from simstudy.study.planning.design import Study
from simstudy.study.replication.replicator import Task
from simstudy.study.study_code import TaskNumbers

_BATCH_SECONDS = 0.4
_MAX_BATCH = 4000
# What a task lacks: the fit, or else only the scoring of its stored answer; and then each metric.
_FIT, _ONLY_SCORES, _FIRST_METRIC = range(3)


class MissingPiece(NamedTuple):
    """Replications of a cell that need the same tasks. `answered` are the methods among them
    whose answers are stored, and only have to be scored."""

    cell: int
    tasks: tuple[TaskNumbers, ...]
    replications: Sequence[int]
    answered: frozenset[int] = frozenset()


class Missing(NamedTuple):
    """The pieces that a study lacks, and how many results each distinct method has in all.

    `unanswered` says, by method, why fits that succeeded have to be made again for a metric.
    """

    pieces: list[MissingPiece]
    n_results_by_method: dict[int, int]
    unanswered: dict[int, str]

    @property
    def n_results(self) -> int:
        return sum(self.n_results_by_method.values())

    def n_fits(self, method: int | None = None) -> int:
        """How many are to be made, by one method or by all."""
        return self._count(method, is_answered=False)

    def n_to_score(self, method: int | None = None) -> int:
        return self._count(method, is_answered=True)

    def _count(self, method: int | None, is_answered: bool) -> int:
        return sum(
            len(piece.replications)
            for piece in self.pieces
            for number, _ in piece.tasks
            if method in (None, number) and (number in piece.answered) == is_answered
        )


def find_missing(study: Study, run: StoredRun) -> Missing:
    """Cells, methods and metrics that have the same result key are computed once."""
    manifest = run.manifest
    first_with_key: dict[str, int] = {}
    shares: dict[int, set[range]] = {}
    for number, cell in enumerate(manifest.cells):
        first = first_with_key.setdefault(cell.key, number)
        shares.setdefault(first, set()).add(manifest.share(number))
    tasks = study.tasks()
    pieces: list[MissingPiece] = []
    unanswered = {}
    drawing = {spec.key for spec in (manifest.model, *manifest.distributions)}
    repeats = drawing.isdisjoint(known.key for known in manifest.unrepeatable)
    for block in run.blocks():
        lacks = _lacks(study, tasks, block, block.has_answer() & repeats)
        for (method, _), flags in zip(tasks, lacks, strict=True):
            is_refit = flags[:, _FIRST_METRIC:].any(axis=1) & ~flags[:, :_FIRST_METRIC].any(axis=1)
            if is_refit.any():
                unanswered[method] = _why_unanswered(block, method, np.asarray(is_refit))
        for position, cell_number in enumerate(block.cells):
            for share in sorted(shares.get(cell_number, ()), key=lambda share: share.start):
                lacks_in_share = [
                    flags[position, :, share.start : share.stop : share.step] for flags in lacks
                ]
                pieces += _pieces(cell_number, tasks, lacks_in_share, share)
    n_replications = sum(len(share) for of_cell in shares.values() for share in of_cell)
    return Missing(pieces, {method: n_replications for method, _ in tasks}, unanswered)


def _why_unanswered(block: Block, method: int, is_refit: Flags) -> str:
    if block.is_unexamined()[:, method][is_refit].any():
        return "the release that made its fits stored no answers"
    if block.has_answer()[:, method][is_refit].any():
        return "the model is not repeatable, so its truth cannot be drawn again"
    return "no answer is stored for a built-in, for a factor fit or under store_outputs=0"


def _lacks(study: Study, tasks: list[TaskNumbers], block: Block, has_answer: Flags) -> list[Flags]:
    """For each task, cells × what it may lack × replications."""
    retries = study.config.retry_failures
    # A fit that failed needs no metric. One that has ever succeeded may succeed again.
    is_given_up = np.zeros_like(block.has_failed) if retries else block.has_failed
    is_final = np.array(
        [bool(text is not None and not is_obsolete_failure(text)) for text in block.texts]
    )
    is_done = {}
    for number in {number for _, metrics in tasks for number in metrics}:
        spec = study.metrics[number].spec
        is_done[number] = block.is_measured(spec) | is_given_up
        if not retries:
            is_done[number] |= is_final[block.own_failures(spec)]
    is_fitted = block.has_succeeded | is_given_up
    found = []
    for method, metrics in tasks:
        scores = [~is_done[number][:, method] for number in metrics]
        only_scores = has_answer[:, method] & np.any(scores, axis=0)
        found.append(np.stack([~is_fitted[:, method], only_scores, *scores], axis=1))
    return found


def _pieces(
    cell: int, tasks: list[TaskNumbers], lacks: list[Flags], share: range
) -> Iterator[MissingPiece]:
    every = np.vstack(lacks)
    changes = np.flatnonzero((every[:, 1:] != every[:, :-1]).any(axis=0)) + 1
    for start, stop in itertools.pairwise([0, *changes.tolist(), len(share)]):
        if start < stop and every[:, start].any():
            needed = tuple(
                (method, tuple(itertools.compress(metrics, flags[_FIRST_METRIC:, start])))
                for (method, metrics), flags in zip(tasks, lacks, strict=True)
                if flags[:, start].any()
            )
            pairs = zip(tasks, lacks, strict=True)
            answered = frozenset(task[0] for task, flags in pairs if flags[_ONLY_SCORES, start])
            yield MissingPiece(cell, needed, share[start:stop], answered)


class Schedule:
    """Hands out pieces in batches. The cells take turns, so that all advance together."""

    def __init__(
        self,
        study: Study,
        pieces: Iterable[MissingPiece],
        answers: AnswerIndex | None = None,
    ) -> None:
        self._study, self._answers, self.program = study, answers, study.program
        by_cell: dict[int, deque[MissingPiece]] = {}
        for piece in pieces:
            by_cell.setdefault(piece.cell, deque()).append(piece)
        self._turns = deque(by_cell.values())
        self._seconds: dict[MissingPiece, float] = {}

    def left(self) -> tuple[int, float]:
        """The number of results that are not yet handed out, and their work."""
        pieces = [piece for pieces in self._turns for piece in pieces]
        sizes = [self.size(piece, len(piece.replications)) for piece in pieces]
        return sum(size[0] for size in sizes), sum(size[1] for size in sizes)

    def size(self, piece: MissingPiece, n_replications: int) -> tuple[int, float]:
        """The results, and those weighed by the size of their draw, for an even progress bar."""
        n_results = n_replications * len(piece.tasks)
        weight = self._study.n_entries(self._study.cells[piece.cell]) or 1
        return n_results, float(n_results * weight)

    def take(self) -> MissingPiece | None:
        if not self._turns:
            return None
        pieces = self._turns.popleft()
        piece = pieces.popleft()
        seconds = self._seconds.get(piece._replace(replications=()))
        size = 1 if seconds is None else max(1, min(_MAX_BATCH, int(_BATCH_SECONDS / seconds)))
        if rest := piece.replications[size:]:
            pieces.appendleft(piece._replace(replications=rest))
        if pieces:
            self._turns.append(pieces)
        return piece._replace(replications=piece.replications[:size])

    def batch(self, piece: MissingPiece) -> Batch:
        study = self._study
        tasks = []
        for method, numbers in piece.tasks:
            stored = {}
            if self._answers and method in piece.answered:
                stored = self._answers.of(piece.cell, method, piece.replications)
            tasks.append(
                Task(study.methods[method], tuple(study.metrics[n] for n in numbers), stored)
            )
        return Batch(
            study.cells[piece.cell],
            tuple(tasks),
            piece.replications,
            own_versions(study.convention),
            study.config.store_outputs,
        )

    def hand_back(self, piece: MissingPiece, result: BatchResult | None = None) -> None:
        """A piece that was taken; whatever of it the result lacks comes again."""
        if result:
            self._seconds[piece._replace(replications=())] = result.seconds / result.n_done + 1e-9
        if rest := piece.replications[result.n_done if result else 0 :]:
            self._turns.append(deque([piece._replace(replications=rest)]))
