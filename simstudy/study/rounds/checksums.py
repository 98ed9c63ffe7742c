"""One number for whatever a function returned, by which to tell that it has changed."""

import math
from collections.abc import Mapping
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
_DIGEST_BITS = 48  # which a float holds exactly


def checksum(value: Any) -> float:
    """A weighted sum of the sizes of its numbers. Unlike a digest, it bears rounding."""
    return _weighted_sum(_arrays(value))


def draw_digest(value: Any) -> int | None:
    """None if two honest draws of such values could well be equal, as two of a count can."""
    arrays = _arrays(value)
    for numbers in arrays:
        if numbers.size >= _MANY_ENTRIES or (numbers.size > 1 and _has_fraction(numbers)):
            return hash(_weighted_sum(arrays)) % (1 << _DIGEST_BITS)
    return None


def agree(first: float, second: float, negligible: float = 0.0) -> bool:
    """Whether rounding explains the difference. A difference of `negligible` always counts so."""
    both_nan = math.isnan(first) and math.isnan(second)
    return both_nan or math.isclose(first, second, rel_tol=ROUNDING, abs_tol=negligible)


def _has_fraction(numbers: Floats) -> bool:
    return bool(numbers.item(0) % 1 or (numbers % 1).any())


def _weighted_sum(arrays: list[Floats]) -> float:
    total = 0.0
    for position, numbers in enumerate(arrays):
        flat = numbers.ravel()
        if flat.size > _MOST_ENTRIES:
            flat = flat[:: -(-flat.size // _MOST_ENTRIES) | 1]
        sizes = np.abs(flat, dtype=float)
        part = float(sizes.dot(_WEIGHTS[: len(sizes)]))
        if not math.isfinite(part):
            part = float(np.where(np.isfinite(sizes), sizes, 0).dot(_WEIGHTS[: len(sizes)]))
        total += part * _WEIGHTS.item(position % _MOST_ENTRIES)
    return total


def _arrays(value: Any, depth: int = 0) -> list[Floats]:
    if type(value) is np.ndarray:
        return [value] if value.size and value.dtype.kind in "biuf" else []
    if isinstance(value, int | float | np.generic | np.ndarray):
        return _arrays(np.asarray(value))
    if isinstance(value, dict | list | tuple | Mapping) and depth < _DEEPEST:
        items = value[:_MANY_ENTRIES] if isinstance(value, list | tuple) else value.values()
        return [numbers for item in items for numbers in _arrays(item, depth + 1)]
    if is_frame(value):
        return _arrays(value.select_dtypes("number").to_numpy(dtype=float, na_value=np.nan))
    return _arrays(np.asarray(value)) if is_series(value) else []
