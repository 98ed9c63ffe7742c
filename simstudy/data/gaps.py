"""What to do about missing values, and values that look like a code for a gap, such as -200."""

import re
from collections import Counter
from collections.abc import Iterator, Sequence

import numpy as np
import pandas as pd

from simstudy.base.arrays import Floats
from simstudy.base.text import counted, label_text, listed, some_of
from simstudy.data.remarks import list_key_text, some_rows
from simstudy.errors import InputError

CHOICES = ("keep", "error", "drop-series", "drop-rows")


def handle_gaps(frame: pd.DataFrame, missing: str, notes: list[str]) -> pd.DataFrame:
    """Keep, refuse or drop the gaps, as the key `missing` says."""
    if missing == "keep":
        return frame
    is_gap = frame.isna()
    in_series, in_row = is_gap.any(axis=0), is_gap.any(axis=1)
    if not in_row.any():
        return frame
    # A series without a single value would take every row with it.
    is_empty = is_gap.all(axis=0)
    choices = {
        "drop-series": frame.loc[:, ~in_series],
        "drop-rows": frame.loc[~is_gap.loc[:, ~is_empty].any(axis=1), ~is_empty],
    }
    if missing == "error" or choices[missing].empty:
        raise InputError(_describe(is_gap.loc[:, in_series], choices))
    kept = choices[missing]
    if len(lost_series := frame.columns.difference(kept.columns, sort=False)):
        notes.append(f"Dropped {len(lost_series):,} series with gaps: {some_of(lost_series, 20)}.")
    if len(lost_rows := frame.index.difference(kept.index, sort=False)):
        dates = some_rows(lost_rows)
        notes.append(f"Dropped {counted(len(lost_rows), 'row')} with gaps: {dates}.")
    return kept


def _describe(is_gap: pd.DataFrame, choices: dict[str, pd.DataFrame]) -> str:
    counts = is_gap.sum()
    places = (
        f"'{name}' ({count:,}, first at {label_text(is_gap[name].idxmax())})"
        for name, count in counts.items()
    )
    keeps = [
        f"missing={choice} would keep {len(kept):,} rows × {kept.shape[1]:,} series"
        for choice, kept in choices.items()
        if not kept.empty
    ]
    return (
        f"the panel has {counted(int(counts.sum()), 'gap')} in {len(counts):,} series: "
        f"{some_of(places)}. {'; '.join(['missing=keep fits them', *keeps])}."
    )


# Values that look like a code for a gap, such as -200 among temperatures.

# These are suspect wherever they stand, even once.
_USUAL_CODES = (-99.99, -999.0, -9999.0, -999.99)
# Negative whole numbers, and the likes of 9, 98, 999.9 and -99.9.
_CODE_LIKE = re.compile(r"-\d+|-?9+(\.9+)?|9+[78]|77+|88+")
_MIN_REPEATS = 3
# A survey has several codes, as for "refused" and "not asked".
_MAX_CODES = 4
# With fewer distinct values, as in a dummy, a series has no range to stand apart from.
_MIN_DISTINCT = 4
# How many of its series' ranges away a value must lie, if it does not look like a code.
_FAR = 10
# In a series that is otherwise never negative, a code from here down need not lie far away.
_PLAINLY_NEGATIVE = -9
# Counts within this share of a value are near it.
_NEAR = 0.25
# A survey has a few columns, such as age and hours, that come near its codes.
_FEW_SERIES = 3


def are_counts(values: Floats) -> bool:
    """Whether all values are whole numbers from 0 up, or gaps."""
    return not (values < 0).any() and not (values % 1 > 0).any()


def about_gap_codes(
    frame: pd.DataFrame, na_values: Sequence[str] = (), is_percent: bool = False
) -> list[str]:
    """One warning that names all such values, and the key that makes gaps of them; or none."""
    values = frame.to_numpy()
    if is_percent:  # `na_values` is matched with the numbers as the file has them
        values = np.round(100 * values, 10)
    codes = sorted(_suspects(values))
    if not codes:
        return []
    is_code = np.isin(values, codes)
    texts = [f"{code:.15g}" for code in codes]
    if len(codes) == 1:
        subject, condition = f"{texts[0]} looks like a code for a gap, but is", "it is one"
    else:
        subject, condition = f"{listed(texts)} look like codes for gaps, but are", "they are"
    return [
        f"{subject} kept as data in {counted(int(is_code.sum()), 'cell')} of "
        f"{some_of(frame.columns[np.flatnonzero(is_code.any(axis=0))])}. If {condition}, set "
        f"{list_key_text('na_values', [*na_values, *texts])}."
    ]


def _suspects(values: Floats) -> set[float]:
    lowest, highest = np.fmin.reduce(values, axis=0), np.fmax.reduce(values, axis=0)
    low_values = values[:, lowest <= max(_USUAL_CODES)]
    usual = {code for code in _USUAL_CODES if (low_values == code).any()}
    counts: Counter[float] = Counter()
    n_series: Counter[float] = Counter()
    for extremes, is_low in ((lowest, True), (highest, False)):
        # Only a series whose extreme recurs, in it or in others, is worth sorting.
        n_at_extreme = pd.Series((values == extremes).sum(axis=0))
        n_in_panel = n_at_extreme.groupby(extremes).transform("sum")
        for column in np.flatnonzero(n_in_panel >= _MIN_REPEATS):
            series = values[:, column]
            for code in _set_apart(series[~np.isnan(series)], is_low):
                counts[code] += int((series == code).sum())
                n_series[code] += 1
    codes = {code for code, count in counts.items() if count >= _MIN_REPEATS}
    if codes and are_counts(values[~np.isin(values, [code for code in codes if code < 0])]):
        codes = {code for code in codes if not _is_usual_count(values, code, n_series[code])}
    return usual | codes


def _is_usual_count(values: Floats, code: float, n_series_apart: int) -> bool:
    """Zero is. Another count may stand apart in a few series, while more have others like it."""
    is_near = np.abs(values - code) <= _NEAR * code
    codes = [value for value in np.unique(values[is_near]) if _CODE_LIKE.fullmatch(f"{value:g}")]
    n_series_near = (is_near & ~np.isin(values, [code, *codes])).any(axis=0).sum()
    return code == 0 or bool(n_series_near > max(n_series_apart, _FEW_SERIES))


def _set_apart(series: Floats, is_low: bool) -> Iterator[float]:
    """The few values at one end of a series that stand apart from all its others."""
    from_end = np.unique(series) if is_low else np.unique(series)[::-1]
    for n_codes in range(1, min(_MAX_CODES, len(from_end) - _MIN_DISTINCT) + 1):
        codes, rest = from_end[:n_codes], from_end[n_codes:]
        distance = abs(rest[0] - codes[-1]) / abs(rest[-1] - rest[0])
        if all(_CODE_LIKE.fullmatch(f"{code:.15g}") for code in codes):
            is_apart = distance >= 1 or codes[-1] <= _PLAINLY_NEGATIVE < 0 <= rest.min()
        else:
            is_far = distance >= (1 if codes[0] == 0 else _FAR)
            is_apart = n_codes == 1 and is_far and _interrupts(series, codes[0])
        if is_apart:
            yield from codes.tolist()


def _interrupts(series: Floats, value: float) -> bool:
    """Whether the value stands amid others, unlike the zeros before a count sets in."""
    others = np.flatnonzero(series != value)
    return bool(others[-1] - others[0] >= len(others))
