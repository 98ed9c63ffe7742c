"""A user's table of estimates, from a file or a frame, as a source of replications."""

from collections.abc import Hashable, Iterator
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from simstudy.base.arrays import Floats, Indices
from simstudy.base.text import counted, short_number, without_controls
from simstudy.errors import InputError, suggestion
from simstudy.measures.columns import ColumnError, Columns
from simstudy.measures.counting import (
    NOT_CONVERGED,
    Batch,
    Counting,
    Fits,
    Places,
    batch_of_estimates,
    tally,
)
from simstudy.measures.design_checks import (
    about_columns,
    about_spelling,
    check_distinct,
    codes_of,
    row_text,
)
from simstudy.measures.long_form import LongForm, long_form
from simstudy.measures.measure import DisplayName, Measure
from simstudy.measures.performance_keys import PerformanceKeys
from simstudy.measures.summary import Incidents, OwnColumns
from simstudy.plugins.spec import Kind, Spec
from simstudy.store.answers import NO_TERM
from simstudy.store.description import Performance, StoredCell, StudyDescription

_ENTRIES_PER_BATCH = 2 * 10**6


@dataclass(frozen=True)
class EstimatesTable:
    """A table of estimates, with its rows sorted into cells, methods, terms and replications.

    Attributes
    ----------
    cells, methods, terms : pandas.DataFrame
        A row for each, in the table's own columns.
    cell_of_setting, term_of_setting : ndarray
        The numbers of each setting's cell and term.
    setting, method, replication : ndarray
        Those of each row. The replications of a setting are numbered from 0.
    values : dict
        For each role, such as "estimate", its value in each row.
    is_paired : bool
        Whether rows with one replication's number are known to be from one draw.
    """

    cells: pd.DataFrame
    methods: pd.DataFrame
    terms: pd.DataFrame
    cell_of_setting: Indices
    term_of_setting: Indices
    setting: Indices
    method: Indices
    replication: Indices
    values: dict[str, Floats]
    is_paired: bool
    cautions: list[str]


@dataclass(frozen=True)
class TableSource:
    """A file or a frame of estimates as a source of replications."""

    table: EstimatesTable
    study: StudyDescription
    folder: None = None

    def with_study(self, **changes: Any) -> "TableSource":
        return replace(self, study=replace(self.study, **changes))

    def read(
        self, keys: PerformanceKeys | None, counting: Counting, display_name: DisplayName
    ) -> "_TableReading":
        assert keys is not None
        return _TableReading(self.table, self.study, keys, counting)


class _TableReading:
    def __init__(
        self,
        table: EstimatesTable,
        study: StudyDescription,
        keys: PerformanceKeys,
        counting: Counting,
    ) -> None:
        self._table, self._study, self._keys, self._counting = table, study, keys, counting
        self._terms = _names(table.terms, NO_TERM)
        self.is_paired = table.is_paired
        self.own_columns: OwnColumns | None = self._own_columns

    def batches(self) -> Iterator[Batch]:
        """Settings of like size go together, so that little of an array is empty."""
        table = self._table
        sizes = np.zeros(len(table.cell_of_setting), np.intp)
        np.maximum.at(sizes, table.setting, table.replication + 1)
        classes = np.ceil(np.log2(sizes))
        for size_class in np.unique(classes)[::-1]:
            settings = np.flatnonzero(classes == size_class)
            step = max(1, _ENTRIES_PER_BATCH // (int(sizes[settings].max()) * len(table.methods)))
            for start in range(0, len(settings), step):
                some = settings[start : start + step]
                yield self._batch(some, int(sizes[some].max()))

    def terms(self) -> list[str]:
        return self._terms

    def measures_of_metrics(self) -> list[Measure]:
        return []

    def incidents(self) -> Incidents:
        return Incidents([f"Warning: {text}" for text in self._study.cautions])

    def run(self) -> None:
        return None

    def _batch(self, settings: Indices, n_replications: int) -> Batch:
        table = self._table
        positions = np.full(len(table.cell_of_setting), -1)
        positions[settings] = np.arange(len(settings))
        rows = np.flatnonzero(positions[table.setting] >= 0)
        places = positions[table.setting[rows]], table.method[rows], table.replication[rows]
        shape = len(settings), len(table.methods), n_replications

        def spread_out(values: Any, empty: Any) -> Any:
            array = np.full(shape, empty)
            array[places] = values
            return array

        given = {role: spread_out(values[rows], np.nan) for role, values in table.values.items()}
        is_there, never = spread_out(True, False), np.broadcast_to(False, shape)
        is_unconverged = given.pop("converged") == 0 if "converged" in given else never
        is_excluded = is_unconverged & (NOT_CONVERGED in self._counting.exclude)
        terms = [self._terms[term] for term in table.term_of_setting[settings]]
        n_expected = self._study.replications
        return batch_of_estimates(
            Places(table.cell_of_setting[settings], terms, list(range(shape[1]))),
            given,
            Fits(is_there, never, is_unconverged, is_excluded),
            self._keys,
            self._counting.is_common,
            tallies={
                "expected": n_expected,
                "missing": n_expected - tally(is_there),
                "not_converged": tally(is_unconverged),
            },
            is_listed=is_there.any(axis=2),
        )

    def _own_columns(self, cells: Indices, methods: Indices, terms: list[str]) -> pd.DataFrame:
        table, numbers = self._table, {term: at for at, term in enumerate(self._terms)}
        of_terms = table.terms.iloc[[numbers[term] for term in terms]]
        parts = table.cells.iloc[cells], table.methods.iloc[methods], of_terms
        return pd.concat([part.reset_index(drop=True) for part in parts], axis=1)


def table_source(
    frame: pd.DataFrame, columns: Columns, keys: dict[str, Any], name: str = "frame"
) -> TableSource:
    """`keys` are those under `performance` that act when reporting."""
    return source_of(long_form(frame, columns), keys, name)


def source_of(rows: LongForm, keys: dict[str, Any], name: str) -> TableSource:
    table, columns = _sorted_table(rows), rows.columns
    if keys.get("reference") is not None and not columns.methods:
        raise InputError(f"reference={keys['reference']} names a method. Give the key method too.")
    settings = [_setting(row) for row in table.cells.to_dict("records")] or [{}]
    name = without_controls(name)
    study = StudyDescription(
        name=Path(name).stem,
        scenario=Path(name).stem,
        command="",
        replications=int(np.bincount(table.setting * len(table.methods) + table.method).max()),
        report={},
        model=_named("model", name),
        distributions=[],
        methods=[_named("estimator", label) for label in _names(table.methods, "all")],
        metrics=[],
        cells=[StoredCell(str(at), "", setting, setting) for at, setting in enumerate(settings)],
        has_sizes=False,
        cautions=table.cautions,
        performance=Performance("", [role for role in table.values if role != "converged"], keys),
        column_names={str(column): "estimator" for column in columns.methods}
        | {str(columns.term): "term"},
    )
    return TableSource(table, study)


def _named(kind: Kind, label: str) -> Spec:
    """A name, with no code behind it."""
    return Spec(kind, label, label, {}, None, None, label, is_built_in=False, has_own_label=True)


def _names(labels: pd.DataFrame, without_column: str) -> list[str]:
    """Several columns make one name, and an empty cell adds nothing to it."""
    rows = labels.astype(object).to_numpy().tolist()
    texts = [" ".join(short_number(x) for x in row if not pd.isna(x)).strip() for row in rows]
    names = [without_controls(text) or without_column for text in texts]
    if len(set(names)) < len(names):  # as when two labels differ only by a space at the end
        names = [without_controls(", ".join(map(repr, row))) for row in rows]
    return names


def _setting(row: dict[Hashable, Any]) -> dict[str, Any]:
    def plain_value(value: Any) -> Any:
        if pd.isna(value):
            return None
        return value if isinstance(value, int | float) else without_controls(str(value))

    return {without_controls(str(name)): plain_value(value) for name, value in row.items()}


def _sorted_table(rows: LongForm) -> EstimatesTable:
    frame, columns = rows.labels, rows.columns
    _check_labelled(frame, columns)
    cell, cells = _numbered(frame, columns.by)
    method, methods = _numbered(frame, columns.methods)
    term, terms = _numbered(frame, [] if columns.term is None else [columns.term])
    setting, settings = pd.factorize(cell * len(terms) + term, sort=True)
    group = setting * len(methods) + method
    replication = _replications(frame, columns, setting, group)
    check_distinct(frame, columns, group * (replication.max() + 1) + replication)
    values = dict(rows.values)
    for role, constant in columns.constants.items():
        number = _truth_of_terms(constant, terms)[term] if isinstance(constant, dict) else constant
        values[role] = np.broadcast_to(number, len(frame))
    sizes = np.bincount(group, minlength=len(settings) * len(methods)).reshape(len(settings), -1)
    have_equal_sizes = ((sizes == 0) | (sizes == sizes.max(axis=1, keepdims=True))).all()
    cautions = [*about_columns(frame, columns), *about_spelling([cells, methods, terms])]
    cell_of_setting, term_of_setting = np.divmod(settings, len(terms))
    return EstimatesTable(
        cells, methods, terms, cell_of_setting, term_of_setting, setting, method, replication,
        values, columns.replication is not None or bool(have_equal_sizes), cautions,
    )  # fmt: skip


def _truth_of_terms(truth: dict[str, float], terms: pd.DataFrame) -> Floats:
    if terms.shape[1] == 0:
        raise ColumnError("truth has a value for each term. Name their column in the key term.")
    names = _names(terms, NO_TERM)
    for name in (name for name in truth if name not in names):
        raise InputError(f"truth has '{name}', which is no term. {suggestion(name, names)}")
    return np.array([truth.get(name, np.nan) for name in names])


def _numbered(frame: pd.DataFrame, names: list[Hashable]) -> tuple[Indices, pd.DataFrame]:
    """Each row's number, and a row for each number."""
    codes = codes_of(frame, names)
    first_rows = pd.Series(codes).drop_duplicates().sort_values().index
    return codes, frame.iloc[first_rows][names].reset_index(drop=True)


def _replications(
    frame: pd.DataFrame, columns: Columns, setting: Indices, group: Indices
) -> Indices:
    """Without a column of replications, each method's rows are taken to be in their order."""
    if columns.replication is None:
        return np.asarray(pd.Series(group).groupby(group).cumcount(), np.intp)
    labels = frame[columns.replication]
    is_ordered = labels.dtype.kind in "iuf"
    codes = (
        pd.factorize(labels, sort=True)[0] if is_ordered else codes_of(frame, [columns.replication])
    )
    n_codes = codes.max() + 1
    draws, distinct = pd.factorize(setting * n_codes + codes, sort=True)
    first_of_setting = np.searchsorted(distinct, np.arange(setting.max() + 1) * n_codes)
    replications: Indices = draws - first_of_setting[setting]
    return replications


def _check_labelled(frame: pd.DataFrame, columns: Columns) -> None:
    """A parameter or a term may be empty, but every row has a method and a replication."""
    replication = [] if columns.replication is None else [columns.replication]
    for key, names in (("method", columns.methods), ("replication", replication)):
        if names and (is_blank := frame[names].isna().all(axis=1)).any():
            raise InputError(
                f"{key}={names[0]}: the column is empty in {counted(int(is_blank.sum()), 'row')}, "
                f"first in row {row_text(is_blank.idxmax())}. Fill it in, or remove those rows."
            )
