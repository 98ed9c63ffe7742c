"""Signs that a table's rows are grouped wrongly, or that a column which matters is not named."""

import re
import unicodedata
from collections.abc import Hashable, Iterator, Sequence
from contextlib import suppress
from typing import Any

import numpy as np
import pandas as pd

from simstudy.base.arrays import Indices
from simstudy.base.text import counted, listed, short_number, some_of
from simstudy.errors import InputError
from simstudy.measures.columns import ColumnError, Columns, as_truth_values

# A column with more values than this is a factor of the design only if each has many rows.
_MOST_LEVELS = 30
_ROWS_PER_LEVEL = 10
_ROWS_LOOKED_AT_FIRST = 5000
_ROUND = 10
_FEWEST_ROWS = 5
# In standard deviations, how far the order of a column's values must be from a random one.
_BEYOND_CHANCE = 4
_CONVERGENCE = re.compile(r"converge|(?<![a-z])conv(?![a-z])", re.IGNORECASE)


def codes_of(frame: pd.DataFrame, names: Sequence[Hashable]) -> Indices:
    """Numbers from 0 for the combinations of these columns, nested, with each column's values in
    the order of their first rows."""
    codes = np.zeros(len(frame), np.intp)
    for name in names:
        try:
            of_column, levels = pd.factorize(frame[name], use_na_sentinel=False)
        except TypeError:
            raise InputError(
                f"the column '{name}' holds lists or the like. Turn them into text."
            ) from None
        codes = pd.factorize(codes * len(levels) + of_column, sort=True)[0]
    return codes


def few_levels(n_rows: int) -> int:
    """The most values that a factor of the design may have in so many rows."""
    return max(_MOST_LEVELS, n_rows // _ROWS_PER_LEVEL)


def may_be_factor(column: "pd.Series[Any]") -> bool:
    try:
        start = column.iloc[:_ROWS_LOOKED_AT_FIRST]
        is_data = start.nunique() == _ROWS_LOOKED_AT_FIRST
        return not is_data and column.nunique() <= few_levels(len(column))
    except TypeError:  # it holds lists
        return False


def _unnamed(labels: pd.DataFrame, columns: Columns) -> list[Hashable]:
    return [n for n in labels if n not in columns.labelling and not _CONVERGENCE.search(str(n))]


def telling_apart(labels: pd.DataFrame, columns: Columns) -> list[Hashable]:
    """The few further columns that leave the fewest replications standing twice."""
    found: list[Hashable] = []
    keys = codes_of(labels, columns.labelling)
    levels = {name: codes_of(labels, [name]) for name in _unnamed(labels, columns)}
    while levels and keys.max() + 1 < len(keys):
        finer = {n: pd.factorize(keys * (c.max() + 1) + c)[0] for n, c in levels.items()}
        best = max(finer, key=lambda name: (finer[name].max(), -levels[name].max()))
        if finer[best].max() == keys.max():
            break
        found.append(best)
        keys = finer[best]
    return found


def check_distinct(labels: pd.DataFrame, columns: Columns, keys: Indices) -> None:
    is_repeat = pd.Series(keys).duplicated().to_numpy()
    if not is_repeat.any():
        return
    twins = labels.iloc[np.flatnonzero(keys == keys[is_repeat.argmax()])]
    first = twins.iloc[:1].to_dict("records")[0]
    shared = ", ".join(f"{name}={short_number(first[name])}" for name in columns.labelling)
    way_out = "Remove the copies, or name the columns that tell the rows apart"
    if telling := [f"'{name}'" for name in telling_apart(labels, columns)]:
        way_out = f"The rows differ in {listed(telling)}: name that"
    raise ColumnError(
        f"there are duplicate replications: rows {some_of(map(row_text, twins.index), 3)} have "
        f"the same {shared}, and {is_repeat.sum():,} of the rows repeat an earlier one so. "
        f"{way_out} in by, method or term."
    )


def row_text(row: Hashable) -> str:
    """Among several files, a row is known by its number and its file."""
    return " of ".join(map(str, row)) if isinstance(row, tuple) else str(row)


def pooled(labels: pd.DataFrame, columns: Columns) -> list[Hashable]:
    """The columns that look like factors of the design, and vary within a cell."""
    group = codes_of(labels, columns.grouping)
    order = np.argsort(group, kind="stable")
    return [
        name
        for name in _unnamed(labels, columns)
        if _is_planned(codes_of(labels, [name])[order], group[order], labels[name])
        or (name == columns.numbers.get("truth") and _varies(labels, name, columns))
    ]


def _varies(labels: pd.DataFrame, name: Hashable, columns: Columns) -> bool:
    """Whether the column has a few values in some group, each in several rows."""
    coarse, fine = (codes_of(labels, [*columns.grouping, *more]).max() + 1 for more in ([], [name]))
    return bool(coarse < fine <= len(labels) / _ROWS_PER_LEVEL)


def _is_planned(level: Indices, group: Indices, column: "pd.Series[Any]") -> bool:
    """A factor's values have equal or round numbers of rows. Where failed rows were dropped, the
    numbers are still alike, or the values stand in blocks or in turns. An outcome's do not."""
    n_levels, n_rows = level.max() + 1, np.bincount(group)
    pairs, sizes = np.unique(group * n_levels + level, return_counts=True)
    if len(sizes) == len(n_rows) or sizes.max() == 1:
        return False
    if sizes.min() == sizes.max() or (sizes % _ROUND == 0).all():
        return True
    if sizes.mean() < _FEWEST_ROWS:  # as the numbers of replications have
        return False
    expected = (n_rows - np.bincount(pairs // n_levels, sizes.astype(float) ** 2) / n_rows).sum()
    n_changes = np.count_nonzero((level[1:] != level[:-1]) & (group[1:] == group[:-1]))
    if abs(n_changes - expected) > _BEYOND_CHANCE * np.sqrt(expected):
        return True
    are_alike = n_levels <= _MOST_LEVELS and sizes.min() >= max(sizes.max() / 2, _ROWS_PER_LEVEL)
    # An outcome such as a rejection may well be true half of the time.
    return bool(are_alike and not set(column.dropna().unique()) <= {0, 1, "TRUE", "FALSE"})


def about_columns(labels: pd.DataFrame, columns: Columns) -> Iterator[str]:
    """Warnings about the columns that no key names, or that tell nothing apart."""
    for name in (name for name in columns.by if labels[name].isna().all()):
        yield f"the column '{name}' is empty, so it tells no cells apart. Fill it in."
    for name in pooled(labels, columns):
        yield (
            f"rows with different values of '{name}' are summarised together. If it is a "
            "factor of the design, name it in by, method or term."
        )
    for name in (name for name in labels if _CONVERGENCE.search(str(name))):
        if name not in columns.labelling and (n_false := _count_false(labels[name])):
            yield (
                f"the column '{name}' is false in {counted(n_false, 'row')}, and those count like "
                f"any other. If they are fits that did not converge, give converged={name}."
            )


def _count_false(column: "pd.Series[Any]") -> int:
    with suppress(InputError):
        return int((as_truth_values(column) == 0).sum())
    return 0


def about_spelling(labels: list[pd.DataFrame]) -> Iterator[str]:
    """A label that is typed in two ways would split its rows between two groups."""
    for name, column in (item for frame in labels for item in frame.items()):
        first: dict[object, str] = {}
        for text in (label for label in column.unique() if isinstance(label, str)):
            bare: object = "".join(unicodedata.normalize("NFKC", text).casefold().split()).strip(
                "."
            )
            with suppress(ValueError):
                bare = float(text.replace(",", "."))
            if (other := first.setdefault(bare, text)) != text:
                yield (
                    f"the column '{name}' has both {other!r} and {text!r}, which are kept apart. "
                    "If they are one, spell them alike."
                )
