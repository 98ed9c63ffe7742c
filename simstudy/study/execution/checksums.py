"""One number for whatever a function returned, by which to tell that it has changed."""

import math
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from simstudy.base.arrays import Floats
from simstudy.base.frames import is_frame, is_series

# Another processor, or a solver that starts at random, changes a result by less than this share.
ROUNDING = 1e-6
_MOST_ENTRIES = 4096
# Uneven, so that the order of the entries matters; positive, so that nothing cancels.
_WEIGHTS = 1 + np.arange(1, _MOST_ENTRIES + 1) * math.pi % 1
_MANY_ENTRIES = 50
_DEEPEST = 3


def checksum(value: Any) -> float:
    """A weighted sum of the sizes of its numbers. Unlike a digest, it bears rounding."""
    total = 0.0
    for position, numbers in enumerate(_arrays(value)):
        sizes = np.abs(numbers.reshape(-1)[:: -(-numbers.size // _MOST_ENTRIES) | 1], dtype=float)
        part = float(sizes.dot(_WEIGHTS[: len(sizes)]))
        if not math.isfinite(part):
            part = float(np.where(np.isfinite(sizes), sizes, 0).dot(_WEIGHTS[: len(sizes)]))
        total += part * _WEIGHTS[position % _MOST_ENTRIES]
    return float(total)


def has_many_outcomes(value: Any) -> bool:
    """Whether two honest draws of such values could hardly be equal, as two of a count can."""
    return any(
        numbers.size >= _MANY_ENTRIES or (numbers.size > 1 and (numbers % 1).any())
        for numbers in _arrays(value)
    )


def agree(first: float, second: float, negligible: float = 0.0) -> bool:
    """Whether rounding explains the difference. A difference of `negligible` always counts so."""
    both_nan = math.isnan(first) and math.isnan(second)
    return both_nan or math.isclose(first, second, rel_tol=ROUNDING, abs_tol=negligible)


def _arrays(value: Any, depth: int = 0) -> Iterator[Floats]:
    if type(value) is np.ndarray:
        pass
    elif is_frame(value):
        value = value.select_dtypes("number").to_numpy(dtype=float, na_value=np.nan)
    elif is_series(value) or isinstance(value, int | float | np.generic):
        value = np.asarray(value)
    if isinstance(value, np.ndarray):
        if value.size and value.dtype.kind in "biuf":
            yield np.asarray(value)
    elif isinstance(value, Mapping | list | tuple) and depth < _DEEPEST:
        for item in value.values() if isinstance(value, Mapping) else value[:_MANY_ENTRIES]:
            yield from _arrays(item, depth + 1)
