"""The series' names from one or more header rows, and the choice among price fields."""

import re
from dataclasses import dataclass

from simstudy.data.table import DATE_NAME, Table
from simstudy.errors import InputError, suggestion

# By row, then by column.
Headers = dict[int, dict[int, str]]

_ADJUSTED = "adjclose adjustedclose adjusted adjustedprice adjprice closeadj closeadjusted".split()
_CLOSE = "close closelast closeprice closingprice last lastprice pxlast price schlusskurs".split()
_OTHER_FIELDS = "open high low volume vol dividends stocksplits capitalgains change".split()
_OTHER_FIELDS += "eröffnung hoch tief volumen".split()
_FIELD_WORD = r"adj[ ._]?close|adjusted|close|open|high|low|volume"
# As in AAPL.Close, Close_AAPL and ('Close', 'AAPL').
_JOINED = [
    re.compile(rf"(?i)\(?'?(?P<field>{_FIELD_WORD})'?[ ._,]+'?(?P<name>.+?)'?\)?"),
    re.compile(rf"(?i)\(?'?(?P<name>.+?)'?[ ._,]+'?(?P<field>{_FIELD_WORD})'?\)?"),
]
_CODE_ROW = re.compile(r"(?i)(transform(ation)?s?|t_?codes?)\W*")


@dataclass(frozen=True)
class Names:
    """By column. `fields` is empty unless the header has a level of price fields."""

    names: dict[int, str]
    fields: dict[int, str]
    codes: dict[int, str]
    name_rows: list[int]
    code_rows: list[int]


def read_names(table: Table) -> Names:
    values = [column for column in table.columns if column != table.date_column]
    corner = table.columns[0] if table.date_column is None else table.date_column
    code_rows = [row for row, cells in table.headers.items() if _CODE_ROW.fullmatch(cells[corner])]
    codes = {column: table.headers[row][column] for row in code_rows for column in values}
    headers = {
        row: {column: cells[column] for column in table.columns}
        for row, cells in table.headers.items()
        if row not in code_rows and any(cells[column] for column in values)
    }
    if levels := _field_and_name_rows(headers, values, corner):
        fields, names = (_carried_on(headers[row], corner) for row in levels)
        return Names(names, fields, codes, sorted(levels), code_rows)
    candidates = [row for row in headers if row in table.spanning]
    if not candidates:
        return Names(dict.fromkeys(table.columns, ""), {}, codes, [], code_rows)
    best = max(candidates, key=lambda row: _merit(headers[row], values, corner))
    names, rows = _made_distinct(headers, best, values, corner)
    return Names(*_split_fields(names, values), codes, rows, code_rows)


def choose_field(fields: list[str], wanted: str | None, notes: list[str]) -> str:
    """The field asked for, else the adjusted close, else the close, else the only one."""
    fields = list(dict.fromkeys(fields))
    by_key = {_key(field): field for field in fields}
    if wanted is not None:
        if _key(wanted) not in by_key:
            raise InputError(f"field={wanted} is not in the file. {suggestion(wanted, fields)}")
        chosen = by_key[_key(wanted)]
    else:
        preferred = [by_key[key] for key in (*_ADJUSTED, *_CLOSE) if key in by_key]
        if not preferred and len(fields) != 1:
            raise InputError(
                f"none of the columns {', '.join(fields[:10])} is a closing price. Say which holds "
                "the values with field=NAME."
            )
        chosen = (preferred or fields)[0]
    if len(fields) > 1:
        others = ", ".join(field for field in fields if field != chosen)
        notes.append(f"Took the field '{chosen}', and left {others}; field=NAME picks another.")
    return chosen


def _filled(cells: dict[int, str], values: list[int]) -> list[str]:
    return [cells[column] for column in values if cells[column]]


def _field_and_name_rows(
    headers: Headers, values: list[int], corner: int
) -> tuple[int, int] | None:
    """The two rows of a header such as Yahoo Finance's, in whichever order they stand."""
    for field_row in (row for row in headers if _are_fields(_filled(headers[row], values))):
        fields = _carried_on(headers[field_row], corner)
        for name_row in sorted(headers.keys() - {field_row}, key=lambda row: abs(row - field_row)):
            names = _carried_on(headers[name_row], corner)
            pairs = {(fields[column], names[column]) for column in values}
            if len(pairs) == len(values) and all(names[column] for column in values[1:]):
                return field_row, name_row
    return None


def _merit(cells: dict[int, str], values: list[int], corner: int) -> tuple[bool, int, bool]:
    """The names' row is the one that heads the dates; else the most varied; else not a sentence."""
    names = _filled(cells, values)
    is_prose = any(name[0].islower() and " " in name for name in names)
    return bool(DATE_NAME.fullmatch(cells[corner])), len(set(names)), not is_prose


def _made_distinct(
    headers: Headers, best: int, values: list[int], corner: int
) -> tuple[dict[int, str], list[int]]:
    """Names that repeat, joined with another header row if that tells them apart."""
    names = _filled(headers[best], values)
    for other in sorted(headers.keys() - {best}) if len(set(names)) < len(names) else []:
        rows = sorted((best, other))
        upper, lower = (_carried_on(headers[row], corner) for row in rows)
        joined = {column: f"{upper[column]} {lower[column]}".strip() for column in values}
        if len(set(joined.values())) == len(values):
            return headers[best] | joined, rows
    return headers[best], [best]


def _key(field: str) -> str:
    return re.sub(r"[\W_]", "", field).lower()


def _are_fields(names: list[str]) -> bool:
    keys = [_key(name) for name in names]
    known = sum(key in (*_ADJUSTED, *_CLOSE, *_OTHER_FIELDS) for key in keys)
    return known > len(keys) / 2


def _carried_on(cells: dict[int, str], except_for: int) -> dict[int, str]:
    """Merged cells hold their text once, on the left."""
    carried, last = {}, ""
    for column, cell in cells.items():
        carried[column] = cell or last
        last = "" if column == except_for else carried[column]
    return carried


def _split_fields(
    names: dict[int, str], values: list[int]
) -> tuple[dict[int, str], dict[int, str]]:
    """Names and fields from one header row: of a single share, or joined as in AAPL.Close."""
    named = [column for column in values if names[column]]
    if len(named) > 1 and _are_fields([names[column] for column in named]):
        return names, names
    for pattern in _JOINED:
        parts = {c: match for c in named if (match := pattern.fullmatch(names[c]))}
        if len(parts) == len(named) and len({_key(part["field"]) for part in parts.values()}) > 1:
            fields = dict.fromkeys(names, "") | {c: part["field"] for c, part in parts.items()}
            return names | {c: part["name"] for c, part in parts.items()}, fields
    return names, {}
