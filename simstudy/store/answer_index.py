"""Finding the stored answers of a study."""

from collections.abc import Iterable

import numpy as np
import pyarrow as pa

from simstudy.base.arrays import Indices
from simstudy.store.answers import StoredAnswer
from simstudy.store.blocks import StoredRun
from simstudy.store.parts import ANSWER_COLUMNS, locate_rows, stored_tables

_COLUMNS = pa.schema([*ANSWER_COLUMNS.items(), ("draw", pa.int64())])


class AnswerIndex:
    """`table` has the answers. `rows` is cells × methods × replications, and has the row of the
    latest answer, or -1."""

    def __init__(self, run: StoredRun) -> None:
        manifest = run.manifest
        cells = manifest.positions(manifest.cells)
        methods = manifest.positions(manifest.methods)
        rows = np.full((len(manifest.cells), len(manifest.methods), manifest.replications), -1)
        tables, n_rows = [_COLUMNS.empty_table()], 0
        for table in stored_tables(run.folder, run.damaged.add, with_answers=True):
            if ANSWER_COLUMNS.keys() <= set(table.column_names):
                answered = table.filter(table["answer_layout"].is_valid())
                found, places = locate_rows(answered, cells, methods, manifest.replications)
                rows[places] = np.arange(n_rows, n_rows + len(found))
                tables.append(found.select([n for n in _COLUMNS.names if n in found.column_names]))
                n_rows += len(found)
        self.table = pa.concat_tables(tables, promote_options="default").combine_chunks()
        # Cells or methods that differ in their labels alone have the first one's answers.
        first = (
            [cells[own.key] for own in manifest.cells],
            [methods[m.key] for m in manifest.methods],
        )
        self.rows: Indices = rows[np.ix_(*first)]

    def of(self, cell: int, method: int, replications: Iterable[int]) -> dict[int, StoredAnswer]:
        """Those of these replications that have one."""
        numbers = [number for number in replications if self.rows[cell, method, number] >= 0]
        found = self.table.take(self.rows[cell, method, numbers]).to_pydict()
        answers = map(StoredAnswer, found["answer_layout"], found["answer"], found["draw"])
        return dict(zip(numbers, answers, strict=True))
