"""What is still missing from a study, cut into batches of about half a second."""

import itertools
from collections import deque
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from simstudy.store.outcome import FAILURE, metric_of
from simstudy.store.parts import locate_rows, number_keys
from simstudy.store.shards import share_of
from simstudy.study.design import Study
from simstudy.study.replication import Task
from simstudy.study.worker import Batch, BatchResult, own_versions

_BATCH_SECONDS = 0.4
_MAX_BATCH = 1000


class Piece(NamedTuple):
    """Replications of a cell that lack the same results: for each method, as bits."""

    cell: int
    lacks: tuple[int, ...]
    replications: range


class Schedule:
    """The cells take turns, so that all advance together. Equal keys are computed once."""

    def __init__(self, study: Study) -> None:
        self._cells = list({cell.key: cell for cell in study.cells}.values())
        self._methods = list({method.key: method for method in study.methods}.values())
        self._metrics = list({metric.key: metric for metric in study.metrics}.values())
        self._cell_numbers = number_keys((cell.key, None) for cell in self._cells)
        self._method_numbers = number_keys((m.key, m.former_key) for m in study.methods)
        self._replications = study.config.replications
        self._retries_failures = study.config.retry_failures
        self._shares: list[list[range]] = [[] for _ in self._cells]
        for number, cell in enumerate(study.cells):
            shares = self._shares[self._cell_numbers[cell.key]]
            share = share_of(number, self._replications, study.shard)
            shares += [] if share in shares else [share]
        # Bit 0 is the fit itself, and the others are its metrics.
        self._everything = 2 ** (len(self._metrics) + 1) - 1
        shape = len(self._cells), len(self._methods), self._replications
        self._lacks = np.zeros(shape, np.min_scalar_type(self._everything))
        needs = [
            [self._everything if method.kind == "estimator" else 1] for method in self._methods
        ]
        for lacks, shares in zip(self._lacks, self._shares, strict=True):
            for share in shares:
                lacks[:, share.start :: share.step] = needs
        self.n_results = int(np.count_nonzero(self._lacks))
        self._turns: deque[deque[Piece]] = deque()
        self._seconds: dict[tuple[int, tuple[int, ...]], float] = {}

    def mark_stored(self, table: pa.Table) -> None:
        table, places = locate_rows(
            table, self._cell_numbers, self._method_numbers, self._replications
        )
        kind = self._lacks.dtype.type
        bits = {metric.key: kind(2 << at) for at, metric in enumerate(self._metrics)}
        has = np.ones(len(table), kind)
        for name in table.column_names:
            if metric_of(name) in bits and not (
                self._retries_failures and name == metric_of(name) + FAILURE
            ):
                has |= table[name].is_valid().to_numpy() * bits[metric_of(name)]
        if "error" in table.column_names:
            has[table["error"].is_valid().to_numpy()] = (
                0 if self._retries_failures else self._everything
            )
        np.bitwise_and.at(self._lacks, places, ~has)

    def begin(self) -> None:
        """Once all that is stored has been marked."""
        self._turns = deque(
            filter(None, (deque(self._pieces(at)) for at in range(len(self._cells))))
        )

    def is_missing(self, method_key: str) -> bool:
        return bool(self._lacks[:, self._method_numbers[method_key]].any())

    def left(self) -> tuple[int, float]:
        """The number of results that are missing at the start, and their work."""
        pieces = [piece for pieces in self._turns for piece in pieces]
        sizes = [self.size(piece, len(piece.replications)) for piece in pieces]
        return sum(size[0] for size in sizes), sum(size[1] for size in sizes)

    def size(self, piece: Piece, n_replications: int) -> tuple[int, float]:
        """The results, and those weighed by the size of their panel, for an even progress bar."""
        model = self._cells[piece.cell].model
        n_results = n_replications * sum(map(bool, piece.lacks))
        return n_results, float(n_results * model.n * model.p)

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
        tasks = tuple(
            Task(method, tuple(m for at, m in enumerate(self._metrics) if lacks & (2 << at)))
            for method, lacks in zip(self._methods, piece.lacks, strict=True)
            if lacks
        )
        return Batch(self._cells[piece.cell], tasks, piece.replications, own_versions())

    def hand_back(self, piece: Piece, result: BatchResult | None = None) -> None:
        """A piece that was taken; whatever of it the result lacks comes again."""
        if result:
            self._seconds[piece[:2]] = result.seconds / result.n_done + 1e-9
        if rest := piece.replications[result.n_done if result else 0 :]:
            self._turns.append(deque([piece._replace(replications=rest)]))

    def _pieces(self, cell: int) -> Iterator[Piece]:
        for share in self._shares[cell]:
            lacks = self._lacks[cell, :, share.start :: share.step]
            changes = np.flatnonzero((lacks[:, 1:] != lacks[:, :-1]).any(axis=0)) + 1
            for start, stop in itertools.pairwise([0, *changes.tolist(), len(share)]):
                if start < stop and lacks[:, start].any():
                    yield Piece(cell, tuple(lacks[:, start].tolist()), share[start:stop])
