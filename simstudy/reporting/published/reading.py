"""A CSV file of published values: a row for each, with the parameters that it belongs to."""

import csv
import io
import math
import re
import unicodedata
from dataclasses import dataclass, replace
from decimal import Decimal
from functools import cache
from numbers import Real
from pathlib import Path
from typing import Any

from simstudy.base.files import OWN_FOLDER, decode, find_file
from simstudy.errors import InputError

_SHIPPED = OWN_FOLDER / "published"
_USUAL_REPLICATIONS = 1000
_OWN_COLUMNS = ("value", "spread", "replications", "min_spread", "group", "note")
_NAMING_COLUMNS = ("model", "distribution", "estimator", "rule", "metric", "summary", "term")
# Such a column is carried into comparison.parquet, under the rest of its name.
_DATA = "data."
_NO_VALUE = ("", "-", "–", "NA", "n/a", "N/A", "NaN")
_NUMBER = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)([eE][+-]?\d{1,2})?")
_MAX_BYTES = 20 * 10**6


@dataclass(frozen=True)
class Published:
    """`keys` are the filled columns that say whose value it is. `rounding` is half a unit of its
    last digit. `min_spread` is the least standard deviation to assume for our own values.
    `data` are the columns that are only carried along."""

    line: int
    keys: dict[str, str]
    value: float
    rounding: float
    spread: float
    replications: float
    min_spread: float
    group: str
    note: str
    data: dict[str, str]


def find_published(name: str | None, folders: list[Path]) -> dict[str, Any] | None:
    """A file as a run stores it. The package's own need only be named."""
    if name is None:
        return None
    path = find_file(name, [*folders, *(folder / "published" for folder in folders), _SHIPPED])
    if path is None or not path.is_file():
        raise InputError(
            f"published={name}: no such file, here or in --config-dir. Check the path."
        )
    if path.parent == _SHIPPED.resolve():
        return {"name": path.name}
    if path.stat().st_size > _MAX_BYTES:
        raise InputError(f"published={name} has over 20 MB. Give the table of published values.")
    # Stored text holds no control codes, and so no tabs.
    text = decode(path.read_bytes())
    stream = io.StringIO()
    csv.writer(stream, delimiter=";", lineterminator="\n").writerows(_rows(text, name))
    return {"name": path.name, "text": stream.getvalue()}


def read_published(stored: dict[str, Any] | None) -> list[Published]:
    if stored is None:
        return []
    name = Path(str(stored.get("name"))).name
    if "text" not in stored and not (_SHIPPED / name).is_file():
        return []
    text = str(stored["text"]) if "text" in stored else decode((_SHIPPED / name).read_bytes())
    rows = list(enumerate(_rows(text, name), start=1))
    start = next((line for line, row in rows if "value" in map(str.lower, row)), None)
    if start is None:
        raise InputError(
            f"{name} has no column 'value'. Give a row for each published value, with columns such "
            "as p, n, estimator, metric and value."
        )
    known = (*_OWN_COLUMNS, *_NAMING_COLUMNS)
    header = [text.lower() if text.lower() in known else text for text in rows[start - 1][1]]
    if repeated := [text for text in header if text and header.count(text) > 1]:
        raise InputError(f"{name} has two columns '{repeated[0]}'. Remove one.")
    values = []
    for line, row in rows[start:]:
        if any(row[len(header) :]):
            raise InputError(
                f"{name}, line {line}, has more fields than the header. Check its commas."
            )
        cells = {key: text for key, text in zip(header, row, strict=False) if key and text}
        if cells.get("value", "") not in _NO_VALUE:
            values.append(_published(cells, line, name))
    if not values:
        raise InputError(f"{name} has no rows of values below its header.")
    return _with_lost_zeros(values)


@cache
def as_number(text: str) -> Decimal | None:
    plain = unicodedata.normalize("NFKC", text).replace("−", "-").replace(",", ".").strip("()")
    return Decimal(plain) if _NUMBER.fullmatch(plain) else None


def is_written_as(value: Any, text: str) -> bool:
    """Whether a user's text stands for this value of a parameter."""
    if isinstance(value, Real) and not isinstance(value, bool):
        number = as_number(text)
        return number is not None and math.isclose(value, float(number), rel_tol=1e-9)
    return str(value).lower().replace(" ", "") == text.lower().replace(" ", "")


def _rows(text: str, name: str) -> list[list[str]]:
    header = next((line for line in text.split("\n") if "value" in line.lower()), "")
    try:
        rows = csv.reader(
            io.StringIO(text), delimiter=max(",;\t|", key=header.count), skipinitialspace=True
        )
        return [[cell.strip() for cell in row] for row in rows]
    except csv.Error as error:
        raise InputError(f"{name} cannot be read as CSV ({error}). Save it as CSV.") from None


def _published(cells: dict[str, str], line: int, name: str) -> Published:
    def number(column: str, default: float) -> Decimal:
        text = cells.get(column, "")
        if column == "replications":
            text = re.sub(r"[,. ](?=\d{3}\b)", "", text)
        found = Decimal(default) if text in _NO_VALUE else as_number(text)
        if found is None or (column == "replications" and found < 1):
            raise InputError(
                f"{name}, line {line}: {column} '{text}' is not a number that it can be. Mend it."
            )
        return found

    value = number("value", 0)
    data = {key: text for key, text in cells.items() if key.startswith(_DATA)}
    return Published(
        line=line,
        keys={key: text for key, text in cells.items() if key not in (*_OWN_COLUMNS, *data)},
        value=float(value),
        rounding=0.5 * 10.0 ** int(value.as_tuple().exponent),
        spread=float(number("spread", float("nan"))),
        replications=float(number("replications", _USUAL_REPLICATIONS)),
        min_spread=float(number("min_spread", 0)),
        group=cells.get("group", ""),
        note=cells.get("note", ""),
        data={key.removeprefix(_DATA): text for key, text in data.items()},
    )


def _with_lost_zeros(values: list[Published]) -> list[Published]:
    """A spreadsheet saves 1.00 as 1, which would allow ±0.5. So in a long file where no decimal
    ends in 0, a value has as many decimals as any of its metric."""
    ends_in_zero = (
        v.rounding < 0.5 and round(v.value / (2 * v.rounding)) % 10 == 0 for v in values
    )
    if len(values) < 10 or any(ends_in_zero):
        return values
    usual = {
        metric: min(v.rounding for v in values if v.keys.get("metric") == metric)
        for metric in {v.keys.get("metric") for v in values}
    }
    return [replace(v, rounding=usual[v.keys.get("metric")]) for v in values]
