"""A data frame or a matrix from R's .rds, .rda and .RData files.

The package `rdata` parses the file into a tree of plain values, in which code is only data. Just
the chosen table is then made into arrays, so the other objects of a workspace may be anything.
"""

import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from simstudy.base.text import some_of
from simstudy.data.limits import check_cells
from simstudy.errors import InputError, suggestion

# An `rdata.parser.RObject`. The package is slow to import, so it is not named here.
Node: TypeAlias = Any

_WORKSPACE_MARKS = tuple(b"RD%c%c" % (form, version) for form in b"XAB" for version in b"23")
R_MARKS = (
    *(b"X\n\0\0\0", b"B\n\x02\0", b"B\n\x03\0"),
    *(mark + end for mark in _WORKSPACE_MARKS for end in (b"\nX\n", b"\nA\n", b"\nB\n", b"\r\nA")),
)
_TEXT_MARKS = (b"A\n", b"A\r\n")
_WAY_OUT = 'In R, make one data frame of it, and save that with saveRDS(x, "table.rds").'
# What `rdata` and the code below raise on a damaged file, or on a kind of object unknown to them.
_DAMAGE = (
    AssertionError, AttributeError, LookupError, OverflowError, RuntimeError, TypeError, ValueError,
)  # fmt: skip
_NUMBERS = ("LGL", "INT", "REAL")
_DESCRIPTIONS = {"VEC": "a list", "CLO": "a function", "ENV": "an environment"}
_DESCRIPTIONS |= dict.fromkeys((*_NUMBERS, "STR"), "a vector")
_SECONDS_PER_DAY = 86_400
_MISSING_INTEGER64 = -(2**63)


def read_r_table(path: Path, table: str | int | None, notes: list[str]) -> pd.DataFrame:
    """The table of an unpacked R file. `table` is its name, or its number among several."""
    from rdata.parser import parse_data

    content = path.read_bytes()
    # The parser would unpack a second layer by itself, past the limit on size.
    if not content.startswith((*R_MARKS, *_TEXT_MARKS)):
        raise InputError(f"it does not start as R's files do, or is packed twice. {_WAY_OUT}")
    try:
        with warnings.catch_warnings(action="ignore"):  # they are about the file's suffix
            root = parse_data(content, expand_altrep=False).object
        is_workspace = content.startswith(_WORKSPACE_MARKS)
        objects = dict(_pairs(root)) if is_workspace else {"its object": root}
        return _frame(_chosen(objects, table, notes), notes)
    except InputError:
        raise
    except _DAMAGE as error:
        raise InputError(
            f"it is damaged, or holds a kind of R object that is not read ({error!r:.80}). "
            f"{_WAY_OUT}"
        ) from None


def _chosen(objects: dict[str, Node], table: str | int | None, notes: list[str]) -> Node:
    tables = [name for name, node in objects.items() if _column_names(node)]
    if isinstance(table, int) and table <= len(tables):
        table = tables[table - 1]
    if table is not None and table not in objects:
        hint = suggestion(table, tables) if len(objects) > 1 else "Leave it out."
        raise InputError(f"table={table} is not in the file. {hint}")
    names = tables if table is None else [str(table)]
    if len(names) > 1:
        raise InputError(
            f"it holds {len(names)} tables: {some_of(names, 20)}. Choose one, as in "
            f"table={names[0]}."
        )
    if not names or names[0] not in tables:
        found = [f"{name} is {_description(objects[name])}" for name in names or objects]
        raise InputError(
            f"{some_of(found) or 'it is empty'}, and only a data frame or a matrix with column "
            f"names is read. {_WAY_OUT}"
        )
    if table is None and len(objects) > 1:
        notes.append(f"Read '{names[0]}', the only table among the file's objects.")
    return objects[names[0]]


def _description(node: Node) -> str:
    attributes = _attributes(node)
    if classes := _texts(attributes.get("class")):
        return f"of the class {classes[0]}"
    if "dim" in attributes:
        is_matrix = len(_values(attributes["dim"])) == 2
        return "a matrix without column names" if is_matrix else "an array"
    return _DESCRIPTIONS.get(_kind(node), "no table")


def _column_names(node: Node) -> list[Any]:
    """Empty for anything but a data frame or a matrix that has them."""
    attributes = _attributes(node)
    if "data.frame" in _texts(attributes.get("class")):
        return _texts(attributes.get("names"))
    if "dimnames" in attributes and len(attributes["dimnames"].value) == 2:
        return _texts(attributes["dimnames"].value[1])
    return []


def _frame(node: Node, notes: list[str]) -> pd.DataFrame:
    attributes, names = _attributes(node), [name or "" for name in _column_names(node)]
    if "data.frame" in _texts(attributes.get("class")):
        n_rows = _count_rows(attributes["row.names"], len(names))
        check_cells(n_rows, len(names))
        columns = [_column(column, len(names)) for column in node.value]
        row_names = _values(attributes["row.names"])
    else:
        n_rows = int(_values(attributes["dim"])[0])
        check_cells(n_rows, len(names))
        cells = _values(node)
        columns = [cells[at * n_rows : (at + 1) * n_rows] for at in range(len(names))]
        row_names = _values(attributes["dimnames"].value[0])
    kept = {at: column for at, column in enumerate(columns) if len(column) == n_rows}
    if left_out := [f"'{name}'" for at, name in enumerate(names) if at not in kept]:
        notes.append(f"Left out {some_of(left_out)}, whose cells are not single values.")
    frame = pd.DataFrame(kept).infer_objects().set_axis([names[at] for at in kept], axis=1)
    if "index" in attributes:  # the times of zoo and xts
        return frame.set_axis(pd.Index(_column(attributes["index"], 1)))
    is_named = row_names.dtype == object and len(row_names) == len(frame)
    return frame.set_axis(pd.Index(row_names)) if is_named else frame


def _count_rows(row_names: Node, n_columns: int) -> int:
    """R stores the row names 1 to n as the pair NA, -n."""
    values = _values(row_names, n_columns)
    is_short_form = values.dtype.kind == "f" and len(values) == 2 and np.isnan(values[0])
    return int(abs(values[1])) if is_short_form else len(values)


def _column(node: Node, n_columns: int) -> Any:
    """A vector as what its class makes of it."""
    attributes, values = _attributes(node), _values(node, n_columns)
    classes = _texts(attributes.get("class"))
    if "factor" in classes:
        levels = np.array([None, *_texts(attributes["levels"])], dtype=object)
        return levels[np.nan_to_num(values).astype(np.intp)]
    if "integer64" in classes:  # whole numbers, in the bits of floats
        whole = values.view(np.int64)
        return pd.arrays.IntegerArray(whole, whole == _MISSING_INTEGER64)
    if "Date" in classes:
        return pd.to_datetime(values * float(_SECONDS_PER_DAY), unit="s")
    if "POSIXct" in classes or "tzone" in attributes:
        zone = next(iter(_texts(attributes.get("tzone"))), "") or "UTC"
        return pd.to_datetime(values, unit="s", utc=True).tz_convert(zone).tz_localize(None)
    return values[:0] if "data.frame" in classes else values


def _values(node: Node, n_columns: int = 1) -> Any:
    """A vector's values, with NaN or None for NA. Empty for what is no vector of single values."""
    kind = _kind(node)
    if kind == "ALTREP":
        return _expanded(node, n_columns)
    if kind in _NUMBERS:
        if not np.ma.is_masked(node.value):
            values = np.asarray(node.value)
            if kind == "REAL" and "integer64" not in _texts(_attributes(node).get("class")):
                # R's NA is a signalling NaN, of which arithmetic would warn.
                return np.where(np.isnan(values), np.nan, values)
            return values.astype(np.int64) if kind == "INT" else values
        values = np.asarray(node.value.data, dtype=object if kind == "LGL" else float)
        return np.where(node.value.mask, np.nan, values)
    if kind == "STR":
        return np.array([_text(item) for item in node.value], dtype=object)
    if kind == "VEC":  # as sapply() and rbind() make of lists
        items = [_column(item, n_columns * len(node.value)) for item in node.value]
        if all(len(item) == 1 for item in items):
            return np.array([item[0] for item in items], dtype=object)
    return np.empty(0, dtype=object)


def _expanded(node: Node, n_columns: int) -> Any:
    """A vector that R stores as a recipe. A few bytes may stand for billions of numbers."""
    about, state, _ = node.value
    recipe = _symbol(about.value[0])
    if recipe in ("compact_intseq", "compact_realseq"):
        length, start, step = (int(number) for number in state.value)
        check_cells(length, n_columns)
        return start + step * np.arange(length)
    if recipe.startswith("wrap_"):
        return _values(state.value[0], n_columns)
    if recipe == "deferred_string":
        numbers = _values(state.value[0], n_columns)
        return np.array([None if np.isnan(x) else f"{x:.15g}" for x in numbers], dtype=object)
    raise ValueError(recipe)


def _kind(node: Node) -> str:
    return str(node.info.type.name)


def _attributes(node: Node) -> dict[str, Node]:
    return dict(_pairs(node.value[2] if _kind(node) == "ALTREP" else node.attributes))


def _pairs(node: Node | None) -> Iterator[tuple[str, Node]]:
    """The names and values of a linked list."""
    while node is not None and _kind(node) == "LIST":
        yield _symbol(node.tag), node.value[0]
        node = node.value[1]


def _symbol(node: Node) -> str:
    return _text((node.referenced_object or node).value) or ""


def _texts(node: Node | None) -> list[Any]:
    return [] if node is None else list(_values(node))


def _text(node: Node) -> str | None:
    """R on Windows long wrote the system's code page."""
    if node.value is None:
        return None
    try:
        return str(node.value, "utf-8")
    except UnicodeDecodeError:
        return str(node.value, "cp1252", "replace")
