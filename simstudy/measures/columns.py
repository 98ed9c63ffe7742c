"""The columns of a user's table of estimates: which is which, and their values as numbers."""

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from simstudy.base.arrays import Floats
from simstudy.base.text import counted, short_number, some_of
from simstudy.config.schema import as_list
from simstudy.errors import InputError, check_number, check_positive, suggestion

# The result has these columns of its own.
RESULT_COLUMNS = ("metric", "value", "mcse", "replications", "failures", "ties_for_best")
COLUMN_KEYS = (
    "estimate", "se", "variance", "df", "interval", "p_value", "converged", "truth",
    "method", "term", "by", "replication",
)  # fmt: skip
_MOST_STARS = 2
_TRUTH_VALUES = dict.fromkeys(("true", "t", "yes", "y", "1", "1.0"), 1.0)
_TRUTH_VALUES |= dict.fromkeys(("false", "f", "no", "n", "0", "0.0"), 0.0)
_BLANKS = ("", "nan", "na", ".")


class ColumnError(InputError):
    """The keys do not fit the table's columns, though other keys might."""


@dataclass(frozen=True)
class Columns:
    """`numbers` has a column's name, a pattern or a list of names for each role that is in columns.
    `constants` has the roles that are one number, or a number for each term."""

    numbers: dict[str, Any]
    constants: dict[str, float | dict[str, float]]
    by: list[Hashable]
    methods: list[Hashable]
    term: Hashable | None
    replication: Hashable | None

    @property
    def grouping(self) -> list[Hashable]:
        return [name for name in (*self.by, *self.methods, self.term) if name is not None]

    @property
    def labelling(self) -> list[Hashable]:
        return self.grouping if self.replication is None else [*self.grouping, self.replication]

    @staticmethod
    def key_of(role: str) -> str:
        return "interval" if role in ("lower", "upper") else role

    def by_key(self) -> list[tuple[str, Hashable]]:
        """Each named column or pattern, after the key that names it."""
        keys = {"by": self.by, "method": self.methods}
        keys |= {"term": [self.term], "replication": [self.replication]}
        return [
            (self.key_of(role), name)
            for role, names in (self.numbers | keys).items()
            for name in as_list(role, names, may_be_empty=True)
            if name is not None
        ]

    def check_among(self, present: Sequence[Hashable]) -> None:
        for key, name in self.by_key():
            is_pattern = "*" in str(name) and name in self.numbers.values()
            if name not in present and not is_pattern:
                hint = suggestion(name, map(str, present))
                raise ColumnError(f"{key}={name}: there is no such column. {hint}")
            if present.count(name) > 1:
                raise InputError(f"{key}={name}: two columns have that name. Rename one.")


def named_columns(
    estimate: Any, se: Any, truth: Any, df: Any, interval: Any,
    method: Any, by: Any, term: Any, replication: Any,
    p_value: Any = None, variance: Any = None, converged: Any = None,
) -> Columns:  # fmt: skip
    """From the keys of those names, checked as far as they can be without the table."""
    if estimate is None and p_value is None and interval is None:
        raise InputError("estimate is not given. Name the column of estimates, as in estimate=b.")
    numbers = {"estimate": estimate, "truth": truth, "se": se, "df": df}
    numbers |= {"p_value": p_value, "variance": variance, "converged": converged}
    if se is not None and variance is not None:
        raise InputError("variance stands in place of se. Give one of them.")
    constants: dict[str, float | dict[str, float]] = {}
    if isinstance(truth, Mapping):
        constants["truth"] = {
            short_number(name): check_number(f"truth.{name}", value)
            for name, value in numbers.pop("truth").items()
        }
    if isinstance(truth, Real):
        constants["truth"] = check_number("truth", numbers.pop("truth"))
    if isinstance(df, Real):
        constants["df"] = check_positive("df", numbers.pop("df"))
    if df is not None and se is None and variance is None:
        raise InputError(f"df={df} is for intervals from standard errors. Give se too.")
    if interval is not None:
        limits = as_list("interval", interval)
        if len(limits) != 2:
            raise InputError(
                f"interval={interval} is not allowed: name two columns, as in [lower,upper]."
            )
        numbers["lower"], numbers["upper"] = limits
    given = {
        role: as_list(role, name) if isinstance(name, list | tuple) else name
        for role, name in numbers.items()
        if name is not None
    }
    cells = [] if by is None else as_list("by", by, may_be_empty=True)
    methods = [] if method is None else as_list("method", method, may_be_empty=True)
    columns = Columns(given, constants, cells, methods, term, replication)
    _check_wide_keys(given)
    _check_names(columns)
    return columns


def _check_wide_keys(numbers: dict[str, Any]) -> None:
    lengths = {len(key) for key in numbers.values() if isinstance(key, list)}
    patterns = [key for key in numbers.values() if isinstance(key, str) and "*" in key]
    if len(lengths) > 1 or (lengths and patterns):
        raise InputError(
            "a list of columns has one for each method, so the other keys need lists of the same "
            "length, or single columns without a star."
        )
    for key in (key for key in patterns if key.count("*") > _MOST_STARS or "**" in key):
        raise InputError(
            f"{key} is not allowed: one star stands for the method and a second for the term, "
            "with some text between them."
        )


def _check_names(columns: Columns) -> None:
    for key, name in columns.by_key():
        if not isinstance(name, str | int):
            raise InputError(f"{key}={name!r:.40} is not allowed: give the name of one column.")
    for name in columns.labelling:
        if columns.labelling.count(name) > 1:
            raise InputError(
                f"the column '{name}' is named twice among by, method, term and replication. "
                "Name it once."
            )
    for name in columns.grouping:
        if name in RESULT_COLUMNS:
            raise InputError(
                f"the column '{name}' has the name of one of the result's columns, which are "
                f"{some_of(RESULT_COLUMNS)}. Rename it."
            )


def with_index_as_columns(frame: pd.DataFrame) -> pd.DataFrame:
    """Those of its levels that have a name."""
    levels = [name for name in frame.index.names if name is not None and name not in frame]
    return frame.reset_index(levels) if levels else frame


def as_numbers(column: "pd.Series[Any]") -> Floats:
    """With NaN for what is missing. Text that is no number is refused."""
    if column.dtype.kind in "fiu":
        return column.to_numpy(dtype=float, na_value=np.nan)
    if column.dtype.kind != "O":
        raise InputError(
            f"the column '{column.name}' holds {column.dtype}, and not numbers. Name another."
        )
    values = column.astype(object)
    numbers = pd.to_numeric(values, errors="coerce").to_numpy(dtype=float, na_value=np.nan)
    is_blank = values.isna() | values.astype(str).str.strip().str.lower().isin(_BLANKS)
    is_text = np.isnan(numbers) & ~is_blank.to_numpy()
    if is_text.any():
        first = int(is_text.argmax())
        raise text_among_numbers(
            column.name, values.iloc[first], f"row {column.index[first]}", int(is_text.sum())
        )
    return numbers


def as_truth_values(column: "pd.Series[Any]") -> Floats:
    """1 for true and 0 for false, however they are spelt, and NaN for what is missing."""
    codes, levels = pd.factorize(column)
    texts = [str(level).strip().lower() for level in levels]
    for level, text in zip(levels, texts, strict=True):
        if text not in _TRUTH_VALUES and text not in _BLANKS:
            raise InputError(
                f"converged={column.name}: the column has {str(level)[:40]!r}, which is neither "
                "true nor false. Write TRUE or 1 for a fit that converged, and FALSE or 0 if not."
            )
    return np.array([*(_TRUTH_VALUES.get(text, np.nan) for text in texts), np.nan])[codes]


def text_among_numbers(name: Hashable, text: object, place: str, count: int) -> InputError:
    others = f", and text in {counted(count - 1, 'more row')}" if count > 1 else ""
    return InputError(
        f"the column '{name}' has the text {str(text)[:40]!r} among its numbers, in {place}"
        f"{others}. Mend it, or leave it empty if that replication failed."
    )
