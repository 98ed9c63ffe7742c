"""A user's table of estimates, sorted into cells, methods, terms and replications."""

import unicodedata
from collections.abc import Hashable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from simstudy.base.arrays import Flags, Indices
from simstudy.base.text import counted, listed, short_number, some_of
from simstudy.errors import InputError, suggestion
from simstudy.reporting.performance.answers import Answers
from simstudy.reporting.performance.columns import Columns, as_numbers

# A column with more values than this is taken for data, and not for a factor of the design.
_MOST_LEVELS = 30
_ROWS_LOOKED_AT_FIRST = 1000
_ROUND = 10


@dataclass(frozen=True)
class Grouped:
    """`cells`, `methods` and `terms` have a row for each, in the table's own columns. The
    two arrays give the cell and the term of each setting."""

    answers: Answers
    cells: pd.DataFrame
    methods: pd.DataFrame
    terms: pd.DataFrame
    cell_of_setting: Indices
    term_of_setting: Indices
    is_paired: bool
    cautions: list[str]

    def method_number(self, reference: object) -> int:
        """The first method's by default."""
        if reference is None:
            return 0
        if self.methods.shape[1] == 0:
            raise InputError(f"reference={reference} names a method. Give the key method too.")
        names = [short_number(name) for name in self.methods.iloc[:, 0].tolist()]
        if short_number(reference) not in names:
            raise InputError(f"reference={reference} is no method. {suggestion(reference, names)}")
        return names.index(short_number(reference))

    def labels(self, cells: Indices, methods: Indices, terms: Indices) -> pd.DataFrame:
        """The table's own columns for these numbers."""
        parts = self.cells.iloc[cells], self.methods.iloc[methods], self.terms.iloc[terms]
        return pd.concat([part.reset_index(drop=True) for part in parts], axis=1)


def grouped(frame: pd.DataFrame, columns: Columns) -> Grouped:
    columns.check_among(list(frame.columns))
    if frame.empty:
        raise InputError("there are no rows of estimates.")
    _check_labelled(frame, columns)
    cell, cells = _numbered(frame, columns.by)
    method, methods = _numbered(frame, [] if columns.method is None else [columns.method])
    term, terms = _numbered(frame, [] if columns.term is None else [columns.term])
    setting, settings = pd.factorize(cell * len(terms) + term, sort=True)
    group = setting * len(methods) + method
    draw = _draws(frame, columns, setting, group)
    _check_distinct(frame, columns, draw * len(methods) + method)
    values = {role: as_numbers(frame[name]) for role, name in columns.numbers.items()}
    values |= {role: np.full(len(frame), number) for role, number in columns.constants.items()}
    answers = Answers(len(settings), len(methods), group, draw, **values)
    is_paired = columns.replication is not None or _have_equal_sizes(answers)
    cautions = [*_about_pooling(frame, columns, group), *_about_spelling([cells, methods, terms])]
    of_settings = np.divmod(settings, len(terms))
    return Grouped(answers, cells, methods, terms, *of_settings, is_paired, cautions)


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


def _draws(frame: pd.DataFrame, columns: Columns, setting: Indices, group: Indices) -> Indices:
    """Without a column of replications, each method's rows are taken to be in their order."""
    if columns.replication is None:
        replication = pd.Series(group).groupby(group).cumcount().to_numpy()
    else:
        replication = _codes(frame, [columns.replication])
    draws: Indices = pd.factorize(setting * (replication.max() + 1) + replication)[0]
    return draws


def _have_equal_sizes(answers: Answers) -> bool:
    sizes = np.bincount(answers.group, minlength=answers.n_groups).reshape(answers.n_settings, -1)
    return bool(((sizes == 0) | (sizes == sizes.max(axis=1, keepdims=True))).all())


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
