"""The checksum that formats 3 and 4 stored. It misses signs, labels and much of a long array."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from simstudy.base.arrays import Floats
from simstudy.base.frames import is_frame, is_series
from simstudy.study.replication.checksums import WEIGHTS

_MOST_ITEMS, _DEEPEST = 50, 3


def earlier_checksum(value: Any) -> float:
    total = 0.0
    for position, numbers in enumerate(_arrays(value)):
        flat = numbers.ravel()
        if flat.size > len(WEIGHTS):
            flat = flat[:: math.ceil(flat.size / len(WEIGHTS)) | 1]
        sizes = np.abs(flat, dtype=float)
        part = float(np.where(np.isfinite(sizes), sizes, 0).dot(WEIGHTS[: len(sizes)]))
        total += part * WEIGHTS.item(position % len(WEIGHTS))
    return total


def _arrays(value: Any, depth: int = 0) -> list[Floats]:
    if isinstance(value, int | float | np.generic | np.ndarray) or is_series(value):
        array = np.asarray(value)
        return [array] if array.size and array.dtype.kind in "biuf" else []
    if isinstance(value, list | tuple | Mapping) and depth < _DEEPEST:
        items = value[:_MOST_ITEMS] if isinstance(value, list | tuple) else value.values()
        return [numbers for item in items for numbers in _arrays(item, depth + 1)]
    if is_frame(value):
        return _arrays(value.select_dtypes("number").to_numpy(dtype=float, na_value=np.nan))
    return []
