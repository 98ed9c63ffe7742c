"""What is still missing from a study, cut into batches of about half a second."""

import itertools
from collections.abc import Iterator

import numpy as np
import pyarrow as pa

from simstudy.store.parts import key_numbers
from simstudy.study.design import Study
from simstudy.study.worker import Batch, BatchResult, own_versions

_BATCH_SECONDS = 0.4
_MAX_BATCH = 1000
# Until a cell has been timed, its cost is a guess from the cell before.
_MAX_GUESSED_BATCH = 20


class Schedule:
    """Cells or methods that differ in their labels alone are computed once."""

    def __init__(self, study: Study) -> None:
        self._cells = list({cell.key: cell for cell in study.cells}.values())
        self._methods = list({method.key: method for method in study.methods}.values())
        self._cell_numbers = {cell.key: number for number, cell in enumerate(self._cells)}
        self._method_numbers = {method.key: number for number, method in enumerate(self._methods)}
        self._retries_failures = study.config.retry_failures
        self._entries = np.array([cell.model.n * cell.model.p for cell in self._cells], dtype=float)
        shape = len(self._cells), study.config.replications, len(self._methods)
        self._missing = np.ones(shape, dtype=bool)
        # By the methods of a batch: the cell last timed, and its seconds per replication.
        self._paces: dict[frozenset[str], tuple[int, float]] = {}

    @property
    def n_results(self) -> int:
        return self._missing.size

    @property
    def n_missing(self) -> int:
        return int(np.count_nonzero(self._missing))

    @property
    def work_left(self) -> float:
        """Missing results, each weighed by the size of its panel, for an even progress bar."""
        return float(np.count_nonzero(self._missing, axis=(1, 2)) @ self._entries)

    def mark_stored(self, table: pa.Table) -> None:
        cells = key_numbers(table["cell"], self._cell_numbers)
        methods = key_numbers(table["method"], self._method_numbers)
        replications = table["replication"].to_numpy()
        wanted = (cells >= 0) & (methods >= 0) & (replications < self._missing.shape[1])
        if self._retries_failures:
            wanted &= table["error"].is_null().to_numpy()
        self._missing[cells[wanted], replications[wanted], methods[wanted]] = False

    def mark_computed(self, result: BatchResult) -> float:
        """Tick off a batch, and return its work."""
        cell = self._cell_numbers[result.outcomes[0].cell]
        keys = frozenset(outcome.method for outcome in result.outcomes)
        done = slice(result.outcomes[0].replication, result.outcomes[-1].replication + 1)
        self._missing[cell, done, [self._method_numbers[key] for key in keys]] = False
        self._paces[keys] = cell, result.seconds / (done.stop - done.start)
        return float(len(result.outcomes) * self._entries[cell])

    def batches(self) -> Iterator[Batch]:
        for number, cell in enumerate(self._cells):
            missing = self._missing[number].copy()
            changes = np.flatnonzero((missing[1:] != missing[:-1]).any(axis=1)) + 1
            for start, stop in itertools.pairwise([0, *changes.tolist(), len(missing)]):
                methods = tuple(itertools.compress(self._methods, missing[start]))
                keys = frozenset(method.key for method in methods)
                while methods and start < stop:
                    end = min(stop, start + self._batch_size(number, keys))
                    yield Batch(cell, methods, range(start, end), own_versions())
                    start = end

    def _batch_size(self, cell: int, methods: frozenset[str]) -> int:
        if methods not in self._paces:
            return 1
        timed, seconds = self._paces[methods]
        growth = max(1.0, self._entries[cell] / self._entries[timed]) ** 1.5
        largest = _MAX_BATCH if timed == cell else _MAX_GUESSED_BATCH
        return max(1, min(largest, int(_BATCH_SECONDS / (seconds * growth + 1e-9))))
