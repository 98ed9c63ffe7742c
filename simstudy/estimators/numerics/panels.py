"""Checking a caller's panel, and scaling it safely."""

import math
import sys
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from simstudy.base.arrays import Flags, Floats
from simstudy.base.frames import is_frame, matching_order, row_labels, through_pandas
from simstudy.errors import InputError, check_integer


def as_matrix(values: ArrayLike, name: str = "the panel", *, gaps: bool = False) -> Floats:
    """A row-major float64 matrix, finite but for any `gaps`, which are NaN.

    It may be the caller's own array: never write to it.
    """
    return _checked_matrix(values, name, gaps)[0]


def owned_matrix(values: Any, name: str, *, gaps: bool = False) -> Floats:
    """A copy of what a plugin returned, as it may use its buffers again. It may have no columns."""
    if np.ndim(values) == 2 and not np.shape(values)[1]:
        return np.empty(np.shape(values))
    matrix = as_matrix(values, name, gaps=gaps)
    labels, numbers = row_labels(values), list(range(len(matrix)))
    return np.array(matrix[matching_order(labels, numbers, name, "the panel")])


def as_panel(panel: ArrayLike, n_factors: int, spare_rows: int = 0) -> tuple[Floats, bool]:
    """The panel as a matrix that has room for `n_factors` factors, and whether it has gaps."""
    matrix, is_incomplete = _checked_matrix(panel, "the panel", gaps=True)
    n, p = matrix.shape
    check_integer("n_factors", n_factors, 1)
    if n < n_factors + spare_rows:
        raise InputError(
            f"too few rows: n_factors={n_factors} needs at least {n_factors + spare_rows}, "
            f"and the panel has {n}. Rows are time points, columns are series."
        )
    if p < n_factors:
        raise InputError(f"n_factors={n_factors} is more than the panel's {p} series.")
    return matrix, is_incomplete


def rank_error(rank: int, n_factors: int, subject: str = "the panel") -> InputError:
    return InputError(
        f"{subject} has numerical rank {rank}, below n_factors={n_factors}. Ask for fewer "
        "factors, or put the series on one scale if they lie many orders of magnitude apart."
    )


def sum_of_squares(values: Floats) -> float:
    """One BLAS pass, which also tells whether the values are finite and of ordinary size."""
    return float(np.vdot(values, values))


def has_gaps(panel: Floats) -> bool:
    return math.isnan(sum_of_squares(panel))


def padded(values: NDArray[Any], is_there: Flags, filler: float = np.nan) -> NDArray[Any]:
    """The rows of `values` where `is_there` is true, and `filler` in the other rows."""
    whole = np.full((len(is_there), *values.shape[1:]), filler, dtype=values.dtype)
    whole[is_there] = values
    return whole


def safely_scaled(values: Floats) -> tuple[Floats, int]:
    """`values / 2**exponent` and the exponent, such that squares neither overflow nor vanish."""
    if 1e-60 < sum_of_squares(values) < 1e60 or not values.size:
        return values, 0
    exponent = math.frexp(max(np.fmax.reduce(values, None), -np.fmin.reduce(values, None)))[1]
    return np.ldexp(values, -exponent), exponent


def _checked_matrix(values: Any, name: str, gaps: bool) -> tuple[Floats, bool]:
    if hasattr(values, "toarray"):
        raise InputError(f"{name} is a sparse matrix. Pass its .toarray(): zeros count as values.")
    values = through_pandas(values)
    try:
        matrix = np.asarray(_real_values(values), dtype=np.float64, order="C")
    except (TypeError, ValueError) as error:
        raise InputError(f"{name} must hold real numbers only, but {error}.") from None
    if matrix.ndim != 2 or matrix.size == 0:
        raise InputError(f"{name} must have rows and columns, but its shape is {matrix.shape}.")
    total = sum_of_squares(matrix)
    if not math.isfinite(total):
        is_bad = np.isinf(matrix) if gaps else ~np.isfinite(matrix)
        if is_bad.any():
            raise InputError(_describe_non_finite(matrix, is_bad, values, name))
    return matrix, math.isnan(total)


def _real_values(values: Any) -> Any:
    """The values, with gaps of every kind as NaN. NumPy would cast dates and complex numbers."""
    if is_frame(values):
        for name, dtype in values.dtypes.items():
            if dtype.kind in "cmM":
                raise TypeError(f"column {name!r} is of type {dtype}; leave it out")
        if all(dtype.kind != "O" for dtype in values.dtypes):
            return values.to_numpy(dtype=np.float64, na_value=np.nan)
    array = np.asanyarray(values)
    if array.dtype.kind in "cmM":
        raise TypeError(f"it is of type {array.dtype}")
    if array.dtype.kind == "O" and (pandas := sys.modules.get("pandas")):
        array = array.copy()
        array[pandas.isna(array)] = np.nan
    if hasattr(array, "filled"):
        return np.ma.filled(array.astype(np.float64), np.nan)
    return array


def _describe_non_finite(matrix: Floats, bad: Flags, original: Any, name: str) -> str:
    row, column = np.unravel_index(bad.argmax(), bad.shape)
    place = f"row {row}, column {column} (counting from 0)"
    if is_frame(original):
        place += f", that is {original.columns[column]!r} at {original.index[row]}"
    value = "NaN" if np.isnan(matrix[row, column]) else "infinity"
    return f"{name} has {value} at {place}; entries that are not finite: {bad.sum()}. " + (
        "Drop or fill them first." if value == "NaN" else "Make gaps of them: set them to NaN."
    )
