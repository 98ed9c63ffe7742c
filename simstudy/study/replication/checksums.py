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
_NUMBERS, _CONTAINERS = (float, int, np.generic, np.ndarray), (dict, list, tuple, Mapping)
_DIGEST_BITS = 48  # which a float holds exactly


def checksum(value: Any) -> float:
    """A weighted sum of the sizes of its numbers. Unlike a digest, it bears rounding."""
    return _weighted_sum(_arrays(value))


def draw_checks(values: Any, digest_source: Any) -> tuple[float, int | None]:
    """A draw's checksum, and its digest. That is None if two honest draws of such values could
    well be equal, as two of a count can."""
    arrays = _arrays(digest_source)
    total = _weighted_sum(arrays)
    of_values = total if values is digest_source else checksum(values)
    for numbers in arrays:
        if numbers.size >= _MANY_ENTRIES or (numbers.size > 1 and _has_fraction(numbers)):
            return of_values, hash(total) % (1 << _DIGEST_BITS)
    return of_values, None


def agree(first: float, second: float, negligible: float = 0.0) -> bool:
    """Whether rounding explains the difference. A difference of `negligible` always counts so."""
    both_nan = math.isnan(first) and math.isnan(second)
    return both_nan or math.isclose(first, second, rel_tol=ROUNDING, abs_tol=negligible)


def _has_fraction(numbers: Floats) -> bool:
    return bool(numbers.item(0) % 1 or (numbers % 1).any())


def _weighted_sum(arrays: list[Floats]) -> float:
    total = 0.0
    for position, numbers in enumerate(arrays):
        weight = _WEIGHTS.item(position % _MOST_ENTRIES)
        if numbers.size == 1:  # NumPy takes ten times as long over one number
            size = abs(float(numbers.item()))
            total += size * _WEIGHTS.item(0) * weight if math.isfinite(size) else 0.0
            continue
        flat = numbers.ravel()
        if flat.size > _MOST_ENTRIES:
            flat = flat[:: -(-flat.size // _MOST_ENTRIES) | 1]
        sizes = np.abs(flat, dtype=float)
        part = float(sizes.dot(_WEIGHTS[: len(sizes)]))
        if not math.isfinite(part):
            part = float(np.where(np.isfinite(sizes), sizes, 0).dot(_WEIGHTS[: len(sizes)]))
        total += part * weight
    return total


def _arrays(value: Any, depth: int = 0) -> list[Floats]:
    if type(value) is np.ndarray:
        return [value] if value.size and value.dtype.kind in "biuf" else []
    if isinstance(value, _NUMBERS):
        return _arrays(np.asarray(value))
    if isinstance(value, _CONTAINERS) and depth < _DEEPEST:
        items = value[:_MANY_ENTRIES] if isinstance(value, list | tuple) else value.values()
        return [numbers for item in items for numbers in _arrays(item, depth + 1)]
    if is_frame(value):
        if (numbers := value.to_numpy()).dtype.kind in "iuf":  # much faster, if all are numbers
            return _arrays(numbers)
        return _arrays(value.select_dtypes("number").to_numpy(dtype=float, na_value=np.nan))
    return _arrays(np.asarray(value)) if is_series(value) else []
