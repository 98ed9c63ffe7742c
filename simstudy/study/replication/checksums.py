"""One number for whatever a function returned, by which to tell that it has changed."""

import math
import zlib
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from simstudy.base.arrays import Floats
from simstudy.base.frames import is_frame, is_series

_N_WEIGHTS = 4096
# Uneven, so that the order of the entries matters; positive, so that nothing cancels.
WEIGHTS = 1 + np.arange(1, _N_WEIGHTS + 1) * math.pi % 1
# A number counts as its size plus this share of itself, so that its sign matters.
_TILT = 1 / math.e
_MANY_ENTRIES = 50
_DEEPEST = 6
_NUMBERS = (float, int, complex, np.number, np.bool_, np.ndarray)
_DIGEST_BITS = 48  # which a float holds exactly


def checksum(value: Any) -> float:
    """A weighted sum of its numbers, scaled by its labels. Unlike a digest, it bears rounding."""
    return _weighted_sum(_parts(value))


def draw_checks(values: Any, digest_source: Any) -> tuple[float, int | None]:
    """A draw's checksum, and its digest. That is None if two honest draws of such values could
    well be equal, as two of a count can."""
    parts = _parts(digest_source)
    total = _weighted_sum(parts)
    of_values = total if values is digest_source else checksum(values)
    for part in parts:
        if isinstance(part, np.ndarray) and (part.size >= _MANY_ENTRIES or _has_fraction(part)):
            return of_values, digest_of(total)
    return of_values, None


def digest_of(total: float) -> int:
    return hash(total) % (1 << _DIGEST_BITS)


def _has_fraction(numbers: Floats) -> bool:
    return numbers.size > 1 and bool(numbers.item(0) % 1 or (numbers % 1).any())


def _weighted_sum(parts: list[Floats | float | bytes]) -> float:
    """Labels and gaps have no size. They go into a factor, which swamps no small number."""
    total, exact = 0.0, 0
    for position, part in enumerate(parts):
        if isinstance(part, bytes):
            exact = zlib.crc32(part, exact + 1)
            continue
        if not math.isfinite(size := _size(part)):
            is_finite = np.isfinite(part)
            gaps = np.nan_to_num(np.where(is_finite, 0, part), nan=1, posinf=2, neginf=3)
            exact = zlib.crc32(np.asarray(gaps, np.uint8).tobytes(), exact + position)
            size = _size(np.where(is_finite, part, 0.0).ravel())
        total += size * WEIGHTS.item(position % _N_WEIGHTS)
    return (total or 1.0) * (1 + exact / 2**32) if exact else total


def _size(part: Floats | float) -> float:
    if isinstance(part, float):  # NumPy takes ten times as long over one number
        return abs(part) + _TILT * part
    weights = WEIGHTS[: len(part)]
    sizes = float(np.abs(part).dot(weights))
    return sizes + _TILT * float(part.dot(weights)) if math.isfinite(sizes) else sizes


def _parts(value: Any, depth: int = 0) -> list[Floats | float | bytes]:
    """Its numbers, in pieces that the weights cover, and its labels.

    A text that stands alone is left out, since it is often a message or a temporary path.
    """
    if isinstance(value, float):
        return [float(value)]
    if type(value) is np.ndarray and value.dtype == float and 0 < value.size <= _N_WEIGHTS:
        return [value.ravel()]  # the usual case, a little sooner
    if depth > _DEEPEST:
        return []
    if isinstance(value, _NUMBERS) or is_series(value):
        return _parts_of_array(np.asarray(value).ravel(), depth)
    if is_frame(value):
        if (whole := value.to_numpy()).dtype != object:  # much faster, if all are numbers
            return _parts_of_array(whole.ravel("F"), depth)
        return [part for _, column in value.items() for part in _parts(column, depth)]
    if isinstance(value, (dict, Mapping)):
        return [part for item in value.values() for part in _parts(item, depth + 1)]
    return _parts_of_list(value, depth) if isinstance(value, (list, tuple)) else []


def _parts_of_list(items: Sequence[Any], depth: int) -> list[Floats | float | bytes]:
    labels, numbers, parts = [], [], []
    for item in items:
        if isinstance(item, str):
            labels.append(item)
        elif isinstance(item, (float, int)):
            numbers.append(item)
        else:
            parts += _parts(item, depth + 1)
    if labels:
        parts.append("\0".join(labels).encode(errors="replace"))
    if numbers:
        parts += _parts(np.array(numbers), depth + 1)
    return parts


def _parts_of_array(flat: Any, depth: int) -> list[Floats | float | bytes]:
    if flat.dtype.kind in "OUT":
        return _parts(flat.tolist(), depth + 1)
    if flat.dtype.kind == "c":
        flat = np.concatenate([flat.real, flat.imag])
    elif flat.dtype.kind not in "biuf":
        return [flat.tobytes()] if flat.dtype.kind in "SMm" else []
    flat = flat.astype(float, copy=False)
    return [flat[start : start + _N_WEIGHTS] for start in range(0, len(flat), _N_WEIGHTS)]
