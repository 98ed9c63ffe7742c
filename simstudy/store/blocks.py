"""A study's results as arrays, a few cells at a time. Nothing that a run names is imported."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from simstudy.base.arrays import Flags, Floats, Indices
from simstudy.base.files import user_path
from simstudy.base.text import without_controls
from simstudy.plugins.outputs import POSITION
from simstudy.plugins.spec import Spec
from simstudy.store.answers import StoredAnswer
from simstudy.store.earlier_releases import is_of_earlier_format, upgraded_rows
from simstudy.store.manifest import Manifest, read_manifest
from simstudy.store.outcome import (
    FAILURE,
    IN_THE_MODEL,
    PART,
    READ_NON_FINITE,
    WARNING,
    WARNINGS,
    holds_values,
    metric_of,
)
from simstudy.store.parts import (
    ANSWER_COLUMNS,
    COLUMNS,
    ROW_KEYS,
    locate_rows,
    most_columns,
    stored_tables,
)
from simstudy.store.studies import study_file

# Fewer, if they have more than the usual number of columns.
_RESULTS_PER_BLOCK = 2 * 10**6
_USUAL_COLUMNS = 20

_COLUMNS = pa.schema([*ANSWER_COLUMNS.items(), ("draw", pa.int64())])


@dataclass(frozen=True)
class StoredRun:
    """One study of a run. `damaged` gathers the files that could not be read."""

    folder: Path
    file: Path
    manifest: Manifest
    damaged: set[Path] = field(default_factory=set)

    def n_expected(self) -> int:
        manifest = self.manifest
        n_replications = sum(len(manifest.share(cell)) for cell in range(len(manifest.cells)))
        return n_replications * len(manifest.methods)

    def tables(self) -> Iterator[pa.Table]:
        """The rows of results, oldest first."""
        return stored_tables(self.folder, self.damaged.add)

    def blocks(self) -> Iterator["Block"]:
        n_cells = len(self.manifest.cells)
        per_cell = self.manifest.most_replications * len(self.manifest.methods)
        width = max(1, most_columns(self.folder) / _USUAL_COLUMNS)
        step = max(1, int(_RESULTS_PER_BLOCK / (per_cell * width)))
        for start in range(0, n_cells, step):
            yield Block(self, range(start, min(start + step, n_cells)))


def open_run(run: str | Path, study: int | None = None) -> StoredRun:
    folder = user_path(run)
    file = study_file(folder, study)
    return StoredRun(folder, file, read_manifest(file))


def damage_note(path: Path) -> str:
    return f"{path} is damaged and left out; the run's command computes its results again."


class Block:
    """The results of a few cells, as arrays.

    Each array is cells × methods × replications, with NaN where no number is stored.

    A message is a position in `texts`, where 0 is none. A result can be stored several times, as
    when a metric is added: a success then counts, and each column has its latest value.
    """

    def __init__(self, run: StoredRun, cells: range) -> None:
        self.cells, self.manifest = cells, run.manifest
        manifest = run.manifest
        self._shape = len(cells), len(manifest.methods), manifest.most_replications
        self.is_stored: Flags = np.zeros(self._shape, bool)
        self.has_succeeded: Flags = np.zeros(self._shape, bool)
        self._is_measured = {metric.key: np.zeros(self._shape, bool) for metric in manifest.metrics}
        self._columns: dict[str, NDArray[Any]] = {}
        self._texts: dict[str, int] = {}
        cell_numbers = manifest.positions(manifest.cells[at] for at in cells)
        method_numbers = manifest.positions(manifest.methods)
        for table in run.tables():
            self._add(*locate_rows(table, cell_numbers, method_numbers, self._shape[2]))
        self._share_results(
            [cell_numbers[manifest.cells[cell].key] for cell in cells],
            [method_numbers[method.key] for method in manifest.methods],
        )
        self.is_within = manifest.is_within(cells)
        self._forget_later_replications()
        self.has_failed: Flags = self.is_stored & ~self.has_succeeded
        for is_measured in self._is_measured.values():  # as NaN
            is_measured |= self.is_skipped()

    @property
    def texts(self) -> list[str | None]:
        return [None, *(without_controls(text, "\n") for text in self._texts)]

    def numbers(self, column: str) -> Floats:
        return self._columns.get(column, np.broadcast_to(np.nan, self._shape))

    def failures(self) -> Indices:
        """The messages of the fits that failed."""
        return self._messages("error") * self.has_failed

    def failed_in_model(self) -> Flags:
        """The failures in which the model drew nothing, so that the method was never called."""
        is_models = np.array([False, *(text.startswith(IN_THE_MODEL) for text in self._texts)])
        return is_models[self.failures()]

    def is_skipped(self) -> Flags:
        """Where the method raised `DoesNotApply`."""
        return self._is_true("skipped")

    def is_tried(self) -> Flags:
        """Where the model drew, and the cell is for the method."""
        return self.is_stored & ~self.is_skipped() & ~self.failed_in_model()

    def has_answer(self) -> Flags:
        return self._is_true("has_answer")

    def is_unexamined(self) -> Flags:
        """The fits of an earlier format, which does not say what their metrics read."""
        return self.has_succeeded & np.isnan(self.numbers("has_answer"))

    def read_non_finite(self, metric: Spec) -> Flags:
        """Where the metric read a part of the answer that holds NaN or infinity."""
        return self._is_true(metric.key + READ_NON_FINITE)

    def reordered_terms(self) -> list[str]:
        """The terms that were matched with a truth by position, and at several within one cell."""
        performance, terms = self.manifest.performance, []
        prefix = f"{performance and performance.metric}{PART}{POSITION}{PART}"
        for name, places in self._columns.items():
            if not name.startswith(prefix):
                continue
            if (np.fmin.reduce(places, (1, 2)) < np.fmax.reduce(places, (1, 2))).any():
                terms.append(without_controls(name.removeprefix(prefix)))
        return terms

    def is_measured(self, metric: Spec) -> Flags:
        """Where the metric has a value, though that may be NaN."""
        return self._is_measured[metric.key]

    def parts(self, metric: Spec) -> dict[str, Floats]:
        """A metric's values, under "" or under ".NAME" for each entry of its dict."""
        parts = {
            without_controls(name.removeprefix(metric.key)): values
            for name, values in self._columns.items()
            if metric_of(name) == metric.key and holds_values(name)
        }
        if len(parts) > 1 and np.isnan(parts.get("", 0.0)).all():  # one NaN in place of the dict
            del parts[""]
        return parts

    def own_failures(self, metric: Spec) -> Indices:
        """The messages of the metric's own failures, unless it has succeeded since."""
        return self._messages(metric.key + FAILURE) * ~self.is_measured(metric)

    def has_own_failure(self, metric: Spec, place: tuple[int, int]) -> bool:
        """Whether the metric has ever failed in this cell and method."""
        return bool(self._messages(metric.key + FAILURE)[place].any())

    def failed_refits(self, metric: Spec) -> Indices:
        """The messages of fits that had succeeded, and failed when made again for this metric."""
        if "error" not in self._columns:
            return self._messages("error")
        is_waiting = self.has_succeeded & ~self.is_measured(metric) & self._applies(metric)
        return np.where(is_waiting & (self.own_failures(metric) == 0), self._messages("error"), 0)

    def metric_failures(self, metric: Spec) -> Indices:
        return self.own_failures(metric) + self.failed_refits(metric)

    def warnings(self) -> tuple[Floats, Indices]:
        """The number of warnings from the fit and the study's metrics, and the first of them."""
        counts = np.nan_to_num(self.numbers("warnings"))
        messages = self._messages("warning") * (counts > 0)
        for metric in {metric.key: metric for metric in self.manifest.metrics}.values():
            if metric.key + WARNING in self._columns:
                counts = counts + np.nan_to_num(self.numbers(metric.key + WARNINGS))
                prefixed = [0, *(self._code(f"in {metric.label}: {t}") for t in [*self._texts])]
                of_metric = np.array(prefixed)[self._messages(metric.key + WARNING)]
                messages = np.where(messages > 0, messages, of_metric)
        return counts, messages

    def _is_true(self, column: str) -> Flags:
        is_true: Flags = self.numbers(column) == 1
        return is_true

    def _applies(self, metric: Spec) -> Flags:
        return np.array([[metric.measures(method.kind)] for method in self.manifest.methods])

    def _messages(self, column: str) -> Indices:
        return self._columns.get(column, np.broadcast_to(np.int32(0), self._shape))

    def _code(self, text: str) -> int:
        return self._texts.setdefault(text, len(self._texts) + 1)

    def _add(self, table: pa.Table, places: tuple[Indices, Indices, Indices]) -> None:
        if not len(table):
            return
        if is_of_earlier_format(table):
            table = upgraded_rows(table, self.manifest.metrics, *self._about_rows(places))
        flat = np.ravel_multi_index(places, self._shape)
        succeeded = flat
        if "error" in table.column_names:
            succeeded = flat[table["error"].is_null().to_numpy()]
        self.is_stored.reshape(-1)[flat] = True
        self.has_succeeded.reshape(-1)[succeeded] = True
        if "error" in self._columns:
            self._columns["error"].reshape(-1)[succeeded] = 0
        for stored_name, column in zip(table.column_names, table.columns, strict=True):
            key = metric_of(stored_name)
            name = self.manifest.aliases.get(key, key) + stored_name.removeprefix(key)
            is_wanted = name in COLUMNS or metric_of(name) in self._is_measured
            if is_wanted and name not in ROW_KEYS and column.null_count < len(column):
                self._add_column(name, column.drop_null(), flat[column.is_valid().to_numpy()])

    def _add_column(self, name: str, column: pa.ChunkedArray, where: Indices) -> None:
        is_text = column.type == pa.string()
        if name not in self._columns:
            empty = np.int32(0) if is_text else np.nan
            self._columns[name] = np.full(self._shape, empty)
        if is_text:
            encoded = column.combine_chunks().dictionary_encode()
            codes = np.array([self._code(text) for text in encoded.dictionary.to_pylist()])
            self._columns[name].reshape(-1)[where] = codes[encoded.indices.to_numpy()]
        else:
            self._columns[name].reshape(-1)[where] = column.to_numpy()
        if metric_of(name) in self._is_measured and holds_values(name):
            self._is_measured[metric_of(name)].reshape(-1)[where] = True

    def _about_rows(self, places: tuple[Indices, Indices, Indices]) -> tuple[Floats, Flags]:
        """For rows of an earlier format: the model's n_factors, and whether a rule gave them."""
        manifest = self.manifest
        counts = [manifest.cells[cell].model.get("n_factors", np.nan) for cell in self.cells]
        is_rule = [method.kind == "rule" for method in manifest.methods]
        return np.array(counts, dtype=float)[places[0]], np.array(is_rule)[places[1]]

    def _forget_later_replications(self) -> None:
        """A cell that stops at a precision may have more stored than the study takes."""
        if self.is_within.all():
            return
        flags = self.is_stored, self.has_succeeded, *self._is_measured.values()
        for array in (*flags, *self._columns.values()):
            empty = np.nan if array.dtype.kind == "f" else array.dtype.type(0)
            np.copyto(array, empty, where=~self.is_within)

    def _share_results(self, by_cell: list[int], by_method: list[int]) -> None:
        """Cells or methods that differ in their labels alone have the first one's results."""
        if (by_cell, by_method) == (list(range(len(by_cell))), list(range(len(by_method)))):
            return
        flags = self.is_stored, self.has_succeeded, *self._is_measured.values()
        for array in (*flags, *self._columns.values()):
            array[:] = array[np.ix_(by_cell, by_method)]


class AnswerIndex:
    """A study's stored answers, and where to find each.

    `table` has the answers. `rows` is cells × methods × replications, and has the row of the latest
    answer, or -1.
    """

    def __init__(self, run: StoredRun) -> None:
        manifest = run.manifest
        cells = manifest.positions(manifest.cells)
        methods = manifest.positions(manifest.methods)
        shape = len(manifest.cells), len(manifest.methods), manifest.most_replications
        rows = np.full(shape, -1)
        tables, n_rows = [_COLUMNS.empty_table()], 0
        for table in stored_tables(run.folder, run.damaged.add, with_answers=True):
            if ANSWER_COLUMNS.keys() <= set(table.column_names):
                answered = table.filter(table["answer_layout"].is_valid())
                found, places = locate_rows(answered, cells, methods, shape[2])
                rows[places] = np.arange(n_rows, n_rows + len(found))
                tables.append(found.select([n for n in _COLUMNS.names if n in found.column_names]))
                n_rows += len(found)
        self.table = pa.concat_tables(tables, promote_options="default").combine_chunks()
        # Cells or methods that differ in their labels alone have the first one's answers.
        first = (
            [cells[cell.key] for cell in manifest.cells],
            [methods[m.key] for m in manifest.methods],
        )
        self.rows: Indices = rows[np.ix_(*first)]

    def of(self, cell: int, method: int, replications: Iterable[int]) -> dict[int, StoredAnswer]:
        """Those of these replications that have one."""
        numbers = [number for number in replications if self.rows[cell, method, number] >= 0]
        found = self.table.take(self.rows[cell, method, numbers]).to_pydict()
        answers = map(StoredAnswer, found["answer_layout"], found["answer"], found["draw"])
        return dict(zip(numbers, answers, strict=True))
