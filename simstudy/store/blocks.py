"""A study's results as arrays, a few cells at a time. Nothing that a run names is imported."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from simstudy.arrays import Flags, Floats, Indices
from simstudy.console import without_controls
from simstudy.files import user_path
from simstudy.store.manifest import Manifest, StoredPlugin, read_manifest
from simstudy.store.outcome import FAILURE, PART, metric_of
from simstudy.store.parts import COLUMNS, locate_rows, number_keys, stored_tables
from simstudy.store.shards import share_of
from simstudy.store.studies import study_file

_RESULTS_PER_BLOCK = 2 * 10**6
_FAILED, _DONE = 1, 2


@dataclass(frozen=True)
class StoredRun:
    """One study of a run. `damaged` gathers the files that could not be read."""

    folder: Path
    file: Path
    manifest: Manifest
    damaged: set[Path] = field(default_factory=set)

    def n_expected(self) -> int:
        manifest = self.manifest
        cells = range(len(manifest.cells))
        shares = (share_of(cell, manifest.replications, manifest.shard) for cell in cells)
        return sum(map(len, shares)) * len(manifest.methods)

    def blocks(self) -> Iterator["Block"]:
        n_cells = len(self.manifest.cells)
        step = max(
            1, _RESULTS_PER_BLOCK // (self.manifest.replications * len(self.manifest.methods))
        )
        for start in range(0, n_cells, step):
            yield Block(self, range(start, min(start + step, n_cells)))


def open_run(run: str | Path, study: int | None = None) -> StoredRun:
    folder = user_path(run)
    file = study_file(folder, study)
    return StoredRun(folder, file, read_manifest(file))


def damage_note(path: Path) -> str:
    return f"{path} is damaged and left out; the run's command computes its results again."


class Block:
    """Each array is cells × methods × replications, with NaN where nothing is stored."""

    def __init__(self, run: StoredRun, cells: range) -> None:
        manifest = run.manifest
        self.cells = cells
        self._metrics = {metric.key for metric in manifest.metrics}
        cell_numbers = number_keys((manifest.cells[cell].key, None) for cell in cells)
        method_numbers = number_keys((m.key, m.former_key) for m in manifest.methods)
        shape = len(cells), len(manifest.methods), manifest.replications
        self._state = np.zeros(shape, np.int8)
        self._columns: dict[str, NDArray[Any]] = {}
        self._texts: dict[str, int] = {}
        for table in stored_tables(run.folder, run.damaged.add):
            self._add(*locate_rows(table, cell_numbers, method_numbers, manifest.replications))

        # Cells or methods that differ in their labels alone share their results.
        by_cell = [cell_numbers[manifest.cells[cell].key] for cell in cells]
        by_method = [method_numbers[method.key] for method in manifest.methods]
        if (by_cell, by_method) != (list(range(shape[0])), list(range(shape[1]))):
            for array in (self._state, *self._columns.values()):
                array[:] = array[np.ix_(by_cell, by_method)]
        self.is_stored: Flags = self._state > 0
        self.has_failed: Flags = self._state == _FAILED
        # Format 1 fitted the model's number of factors, and did not say so.
        counts = self._array("factor_count", float)
        for position, cell in enumerate(cells):
            is_unsaid = (self._state[position] == _DONE) & np.isnan(counts[position])
            counts[position][is_unsaid] = manifest.cells[cell].model["n_factors"]

    def numbers(self, column: str) -> Floats:
        return self._columns.get(column, np.broadcast_to(np.nan, self._state.shape))

    def messages(self, column: str) -> Indices:
        """Positions in `texts`, where 0 is no message."""
        if column not in self._columns:
            return np.broadcast_to(np.intp(0), self._state.shape)
        # Of repeats, a success counts, and else the latest failure.
        return (
            self._columns[column] * self.has_failed if column == "error" else self._columns[column]
        )

    @property
    def texts(self) -> list[str | None]:
        return [None, *(without_controls(text, "\n") for text in self._texts)]

    def parts(self, metric: StoredPlugin) -> dict[str, Floats]:
        """A metric's values, under "" or under ".NAME" for each entry of its dict."""
        own = (name for name in self._columns if name.partition(PART)[0] == metric.key)
        return {
            without_controls(name.removeprefix(metric.key)): self._columns[name] for name in own
        }

    def metric_failures(self, metric: StoredPlugin) -> Indices:
        codes = self.messages(metric.key + FAILURE)
        for values in self.parts(metric).values() if codes.any() else ():
            codes = codes * np.isnan(values)  # it may have been mended since
        return codes

    def _add(self, table: pa.Table, places: tuple[Indices, Indices, Indices]) -> None:
        flat = np.ravel_multi_index(places, self._state.shape)
        state = np.full(len(table), _DONE, np.int8)
        if "error" in table.column_names:
            state[table["error"].is_valid().to_numpy()] = _FAILED
        np.maximum.at(self._state.reshape(-1), flat, state)
        for name in table.column_names:
            column = table[name]
            is_wanted = name in COLUMNS or metric_of(name) in self._metrics
            if not is_wanted or name in ("cell", "method", "replication"):
                continue
            if column.null_count == len(column):
                continue
            where, column = flat[column.is_valid().to_numpy()], column.drop_null()
            if column.type == pa.string():
                encoded = column.combine_chunks().dictionary_encode()
                texts = encoded.dictionary.to_pylist()
                codes = np.array([self._texts.setdefault(t, len(self._texts) + 1) for t in texts])
                self._array(name, np.int32).reshape(-1)[where] = codes[encoded.indices.to_numpy()]
            else:
                self._array(name, float).reshape(-1)[where] = column.to_numpy()

    def _array(self, name: str, kind: Any) -> NDArray[Any]:
        if name not in self._columns:
            self._columns[name] = np.full(self._state.shape, np.nan if kind is float else 0, kind)
        return self._columns[name]
