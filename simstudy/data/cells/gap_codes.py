"""Values that look like a code for a gap, such as -200 among temperatures."""

import re
from collections import Counter
from collections.abc import Iterator

import numpy as np
import pandas as pd

from simstudy.base.arrays import Floats
from simstudy.base.text import counted, listed, some_of
from simstudy.data.options import Options
from simstudy.data.wording import list_key_text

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


def warn_of_gap_codes(frame: pd.DataFrame, options: Options, warnings: list[str]) -> None:
    """Add one warning that names all such values, and the key that makes gaps of them."""
    values = frame.to_numpy()
    if options.percent:  # `na_values` is matched with the numbers as the file has them
        values = np.round(100 * values, 10)
    codes = sorted(_suspects(values))
    if not codes:
        return
    is_code = np.isin(values, codes)
    texts = [f"{code:.15g}" for code in codes]
    if len(codes) == 1:
        subject, condition = f"{texts[0]} looks like a code for a gap, but is", "it is one"
    else:
        subject, condition = f"{listed(texts)} look like codes for gaps, but are", "they are"
    warnings.append(
        f"{subject} kept as data in {counted(int(is_code.sum()), 'cell')} of "
        f"{some_of(frame.columns[np.flatnonzero(is_code.any(axis=0))])}. If {condition}, set "
        f"{list_key_text('na_values', [*options.na_values, *texts])}."
    )


def _suspects(values: Floats) -> set[float]:
    lowest, highest = np.fmin.reduce(values, axis=0), np.fmax.reduce(values, axis=0)
    low_values = values[:, lowest <= max(_USUAL_CODES)]
    usual = {code for code in _USUAL_CODES if (low_values == code).any()}
    counts: Counter[float] = Counter()
    for extremes, is_low in ((lowest, True), (highest, False)):
        # Only a series whose extreme recurs, in it or in others, is worth sorting.
        n_at_extreme = pd.Series((values == extremes).sum(axis=0))
        n_in_panel = n_at_extreme.groupby(extremes).transform("sum")
        for column in np.flatnonzero(n_in_panel >= _MIN_REPEATS):
            series = values[:, column]
            for code in _set_apart(series[~np.isnan(series)], is_low):
                counts[code] += int((series == code).sum())
    return usual | {code for code, count in counts.items() if count >= _MIN_REPEATS}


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
