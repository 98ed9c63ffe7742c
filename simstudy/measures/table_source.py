"""A user's table of estimates, from a file or a frame, as a source of replications."""

import unicodedata
from collections.abc import Hashable, Iterator, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from simstudy.base.arrays import Flags, Floats, Indices
from simstudy.base.text import counted, listed, short_number, some_of, without_controls
from simstudy.errors import InputError
from simstudy.measures.columns import Columns, as_numbers
from simstudy.measures.counting import Batch, Counting, Fits, Places, batch_of_estimates, tally
from simstudy.measures.measure import DisplayName, Measure
from simstudy.measures.performance_keys import PerformanceKeys
from simstudy.measures.summary import Incidents, OwnColumns
from simstudy.plugins.spec import Kind, Spec
from simstudy.store.answers import NO_TERM
from simstudy.store.description import Performance, StoredCell, StudyDescription

# A column with more values than this is taken for data, and not for a factor of the design.
_MOST_LEVELS = 30
_ROWS_LOOKED_AT_FIRST = 1000
_ROUND = 10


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
        terms = [self._terms[term] for term in table.term_of_setting[settings]]
        n_expected = self._study.replications
        return batch_of_estimates(
            Places(table.cell_of_setting[settings], terms, list(range(shape[1]))),
            given,
            Fits(is_there, never, never, never),
            self._keys,
            self._counting.is_common,
            tallies={"expected": n_expected, "missing": n_expected - tally(is_there)},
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
    table = _sorted_table(frame, columns)
    if keys.get("reference") is not None and columns.method is None:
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
        performance=Performance("", list(table.values), keys),
        column_names={str(columns.method): "estimator", str(columns.term): "term"},
    )
    return TableSource(table, study)


def _named(kind: Kind, label: str) -> Spec:
    """A name, with no code behind it."""
    return Spec(kind, label, label, {}, None, None, label, is_built_in=False, has_own_label=True)


def _names(labels: pd.DataFrame, without_column: str) -> list[str]:
    if labels.shape[1] == 0:
        return [without_column]
    return [without_controls(short_number(label)) for label in labels.iloc[:, 0].tolist()]


def _setting(row: dict[Hashable, Any]) -> dict[str, Any]:
    def plain_value(value: Any) -> Any:
        if pd.isna(value):
            return None
        return value if isinstance(value, int | float) else without_controls(str(value))

    return {without_controls(str(name)): plain_value(value) for name, value in row.items()}


def _sorted_table(frame: pd.DataFrame, columns: Columns) -> EstimatesTable:
    columns.check_among(list(frame.columns))
    if frame.empty:
        raise InputError("there are no rows of estimates.")
    _check_labelled(frame, columns)
    cell, cells = _numbered(frame, columns.by)
    method, methods = _numbered(frame, [] if columns.method is None else [columns.method])
    term, terms = _numbered(frame, [] if columns.term is None else [columns.term])
    setting, settings = pd.factorize(cell * len(terms) + term, sort=True)
    group = setting * len(methods) + method
    replication = _replications(frame, columns, setting, group)
    _check_distinct(frame, columns, group * (replication.max() + 1) + replication)
    values = {role: as_numbers(frame[name]) for role, name in columns.numbers.items()}
    values |= {
        role: np.broadcast_to(number, len(frame)) for role, number in columns.constants.items()
    }
    sizes = np.bincount(group, minlength=len(settings) * len(methods)).reshape(len(settings), -1)
    have_equal_sizes = ((sizes == 0) | (sizes == sizes.max(axis=1, keepdims=True))).all()
    cautions = [*_about_pooling(frame, columns, group), *_about_spelling([cells, methods, terms])]
    cell_of_setting, term_of_setting = np.divmod(settings, len(terms))
    return EstimatesTable(
        cells, methods, terms, cell_of_setting, term_of_setting, setting, method, replication,
        values, columns.replication is not None or bool(have_equal_sizes), cautions,
    )  # fmt: skip


def _codes(frame: pd.DataFrame, names: Sequence[Hashable]) -> Indices:
    """Numbers from 0 for the combinations of these columns, nested, with each column's values in
    the order of their first rows."""
    codes = np.zeros(len(frame), np.intp)
    for name in names:
        try:
            own, levels = pd.factorize(frame[name], use_na_sentinel=False)
        except TypeError:
            raise InputError(
                f"the column '{name}' holds lists or the like. Turn them into text."
            ) from None
        codes = pd.factorize(codes * len(levels) + own, sort=True)[0]
    return codes


def _numbered(frame: pd.DataFrame, names: list[Hashable]) -> tuple[Indices, pd.DataFrame]:
    """Each row's number, and a row for each number."""
    codes = _codes(frame, names)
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
        pd.factorize(labels, sort=True)[0] if is_ordered else _codes(frame, [columns.replication])
    )
    n_codes = codes.max() + 1
    draws, distinct = pd.factorize(setting * n_codes + codes, sort=True)
    first_of_setting = np.searchsorted(distinct, np.arange(setting.max() + 1) * n_codes)
    replications: Indices = draws - first_of_setting[setting]
    return replications


def _check_labelled(frame: pd.DataFrame, columns: Columns) -> None:
    """A parameter may be null in some cells, but every row has a method and a replication."""
    for key, name in columns.by_key():
        if key in ("method", "term", "replication") and (is_blank := frame[name].isna()).any():
            raise InputError(
                f"{key}={name}: the column is empty in {counted(int(is_blank.sum()), 'row')}, "
                f"first in row {is_blank.idxmax()}. Fill it in, or remove those rows."
            )


def _check_distinct(frame: pd.DataFrame, columns: Columns, keys: Indices) -> None:
    is_repeat: Flags = pd.Series(keys).duplicated().to_numpy()
    if not is_repeat.any():
        return
    twins = frame.iloc[np.flatnonzero(keys == keys[is_repeat.argmax()])]
    shared = ", ".join(f"{name}={short_number(_first(twins[name]))}" for name in columns.labelling)
    telling = [f"'{name}'" for name in _other_factors(frame, columns) if len(set(twins[name])) > 1]
    way_out = "Remove the copies, or name the columns that tell the rows apart"
    if telling:
        way_out = f"The rows differ in {listed(telling)}: name that"
    raise InputError(
        f"there are duplicate replications: rows {some_of(twins.index, 3)} have the same {shared}, "
        f"and {is_repeat.sum():,} of the rows repeat an earlier one so. {way_out} in by, method "
        "or term."
    )


def _first(column: "pd.Series[Any]") -> object:
    return column.iloc[:1].tolist()[0]


def _other_factors(frame: pd.DataFrame, columns: Columns) -> Iterator[Hashable]:
    """The columns that no key names, and that have few values."""
    named = {name for _, name in columns.by_key()}
    for name in frame.columns[~frame.columns.duplicated(keep=False)]:
        try:
            parts = frame[name].iloc[:_ROWS_LOOKED_AT_FIRST], frame[name]
            if name not in named and all(part.nunique() <= _MOST_LEVELS for part in parts):
                yield name
        except TypeError:  # it holds lists
            continue


def _about_pooling(frame: pd.DataFrame, columns: Columns, group: Indices) -> Iterator[str]:
    """A forgotten factor shows itself by values with equal or round numbers of replications."""
    for name in _other_factors(frame, columns):
        level = _codes(frame, [name])
        sizes = pd.Series(group * (level.max() + 1) + level).value_counts()
        is_planned = sizes.iloc[0] == sizes.iloc[-1] > 1 or (sizes % _ROUND == 0).all()
        if is_planned and len(sizes) > np.count_nonzero(np.bincount(group)):
            yield (
                f"rows with different values of '{name}' are summarised together. If it is a "
                "factor of the design, name it in by, method or term."
            )


def _about_spelling(labels: list[pd.DataFrame]) -> Iterator[str]:
    """A label that is typed in two ways would split its rows between two groups."""
    for name, column in (item for own in labels for item in own.items()):
        first: dict[str, str] = {}
        for text in (own for own in column.unique() if isinstance(own, str)):
            bare = unicodedata.normalize("NFKC", text).casefold().strip(" .")
            if (other := first.setdefault(bare, text)) != text:
                yield (
                    f"the column '{name}' has both {other!r} and {text!r}, which are kept apart. "
                    "If they are one, spell them alike."
                )
