"""What to do about missing values."""

import pandas as pd

from simstudy.base.text import counted, label_text, some_of
from simstudy.data.wording import some_rows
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
