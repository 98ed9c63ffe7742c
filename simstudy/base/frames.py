"""Data frames: recognising them, matching their labels, and giving labels back."""

import sys
from typing import Any

import numpy as np

from simstudy.base.arrays import Floats, Labelled
from simstudy.base.text import some_of
from simstudy.errors import InputError


class NamedRows(np.ndarray[Any, Any]):
    """An array that knows its rows' names, for a frame that has no index to hold them."""

    names: list[Any] | None = None

    def __array_wrap__(self, array: Any, context: Any = None, return_scalar: bool = False) -> Any:
        return array[()] if return_scalar else array.view(np.ndarray)

    # NumPy would pickle and copy the numbers alone, and they would then be matched by position.
    def __reduce__(self) -> tuple[Any, ...]:
        return with_row_names, (np.asarray(self), self.names)

    def __copy__(self) -> Any:
        return with_row_names(np.array(self), self.names)

    def __deepcopy__(self, memo: object) -> Any:
        return self.__copy__()


def with_row_names(values: Floats, names: list[Any] | None) -> Floats:
    """The array, knowing its rows' names if there are any."""
    if names is None:
        return values
    named = values.view(NamedRows)
    named.names = names
    return named


def is_frame(values: object) -> bool:
    # A DataFrame can exist only if its owner has imported pandas.
    pandas = sys.modules.get("pandas")
    return pandas is not None and isinstance(values, pandas.DataFrame)


def is_series(values: object) -> bool:
    pandas = sys.modules.get("pandas")
    return pandas is not None and isinstance(values, pandas.Series)


def frame(values: Floats, index: Any, columns: Any) -> Labelled:
    return sys.modules["pandas"].DataFrame(values, index=index, columns=columns)


def series(values: Any, index: Any) -> Labelled:
    return sys.modules["pandas"].Series(values, index=index)


def through_pandas(values: Any) -> Any:
    """Another library's frame, such as polars', as pandas'; anything else as it is."""
    if _is_data_array(values) and len(values.dims) == 2:
        return values.to_pandas()
    if not _is_other_frame(values):
        return values
    import pyarrow

    return pyarrow.table(values).to_pandas(date_as_object=False)


def row_labels(values: Any) -> list[Any] | None:
    if is_frame(values) or is_series(values):
        return list(values.index)
    if _is_data_array(values):
        return _coordinates(values, axis=0)
    return values.names if isinstance(values, NamedRows) else None


def column_labels(values: Any) -> list[Any] | None:
    if _is_other_frame(values):
        names = getattr(values, "column_names", None) or values.columns
        # Arrow stores a pandas index as further columns, which are not series.
        metadata = getattr(getattr(values, "schema", None), "pandas_metadata", None) or {}
        return [name for name in names if name not in metadata.get("index_columns", [])]
    if _is_data_array(values):
        return _coordinates(values, axis=1)
    return list(values.columns) if is_frame(values) else None


def labelled_like(values: Floats, panel: Any) -> Labelled:
    """An n × p array with the panel's labels, if that is a pandas frame."""
    return frame(values, panel.index, panel.columns) if is_frame(panel) else values


def matching_order(
    labels: list[Any] | None, wanted: list[Any] | None, name: str, other: str
) -> list[int] | slice:
    """The index that puts `labels` in the order `wanted`; by position where either has none."""
    if labels is None or wanted is None or labels == wanted:
        return slice(None)
    known, needed = set(labels), set(wanted)
    if known != needed:
        if any(side == list(range(len(side))) for side in (labels, wanted)):
            return slice(None)  # pandas' stand-in for no labels
        lone = [label for label in (*labels, *wanted) if (label in known) != (label in needed)]
        raise InputError(
            f"{name} and {other} are matched by name, but only one of them has {some_of(lone)}. "
            "Give both the same labels, or pass arrays to match by position."
        )
    if len(known) < max(len(labels), len(wanted)):
        repeated = dict.fromkeys(
            label for side in (labels, wanted) for label in side if side.count(label) > 1
        )
        raise InputError(
            f"{name} and {other} cannot be matched by name, as the label {some_of(repeated)} is "
            "repeated. Make the labels distinct, or put both in the same order."
        )
    positions = {label: position for position, label in enumerate(labels)}
    return [positions[label] for label in wanted]


def order_if_related(
    labels: list[Any] | None, wanted: list[Any] | None, name: str, other: str
) -> list[int] | slice:
    """As `matching_order`, but by position where the two have no label in common."""
    if labels is not None and wanted is not None and set(labels).isdisjoint(wanted):
        return slice(None)
    return matching_order(labels, wanted, name, other)


def _is_data_array(values: object) -> bool:
    """Whether it is labelled in xarray's way."""
    return hasattr(values, "dims") and hasattr(values, "indexes")


def _coordinates(values: Any, axis: int) -> list[Any] | None:
    if axis >= len(values.dims) or values.dims[axis] not in values.indexes:
        return None
    return list(values.indexes[values.dims[axis]])


def _is_other_frame(values: object) -> bool:
    is_table = hasattr(values, "__arrow_c_stream__") and hasattr(values, "columns")
    return is_table and not is_frame(values)
