"""The series' names, from one or more header rows, and the choice among a table's fields."""

import re
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass

from simstudy.base.text import some_of
from simstudy.data.remarks import key_text
from simstudy.data.tables.table import CODE_ROW, DATE_NAME, TableRegion
from simstudy.errors import InputError, suggestion

# A header row's cells by column.
HeaderCells = dict[int, str]

_FIELD_WORD = r"adj[ ._]?close|adjusted|close|open|high|low|volume"
# As in AAPL.Close, Close_AAPL and ('Close', 'AAPL').
_JOINED = [
    re.compile(rf"(?i)\(?'?(?P<field>{_FIELD_WORD})'?[ ._,]+'?(?P<name>.+?)'?\)?"),
    re.compile(rf"(?i)\(?'?(?P<name>.+?)'?[ ._,]+'?(?P<field>{_FIELD_WORD})'?\)?"),
]
_LETTER = re.compile(r"[^\W\d_]")


@dataclass(frozen=True)
class ColumnNames:
    """Each column's name, price field and FRED code, and the rows that they were taken from.

    `fields` and `codes` are empty unless the header has them.
    """

    names: HeaderCells
    fields: HeaderCells
    codes: HeaderCells
    name_rows: list[int]
    code_rows: list[int]


@dataclass(frozen=True)
class _Header:
    """The rows that may hold names. `corner` is the column of dates, and `values` the others."""

    rows: dict[int, HeaderCells]
    values: list[int]
    corner: int
    is_transposed: bool

    def filled(self, row: int) -> list[str]:
        return [self.rows[row][column] for column in self.values if self.rows[row][column]]

    def is_words(self, row: int) -> bool:
        cells = self.filled(row)
        return sum(bool(_LETTER.search(cell)) for cell in cells) > len(cells) / 2

    def carried_on(self, row: int) -> HeaderCells:
        """The row as if its empty cells were merged with the last text to their left."""
        carried, last = {}, ""
        for column, cell in self.rows[row].items():
            carried[column] = cell or last
            last = "" if column == self.corner else carried[column]
        return carried


def read_names(table: TableRegion, is_transposed: bool) -> ColumnNames:
    """Sort a table's header rows into names, price fields and FRED codes."""
    values = [column for column in table.columns if column != table.date_column]
    corner = table.columns[0] if table.date_column is None else table.date_column
    code_rows = [row for row, cells in table.headers.items() if CODE_ROW.fullmatch(cells[corner])]
    codes = {column: table.headers[row][column] for row in code_rows for column in values}
    rows = {
        row: {column: cells[column] for column in table.columns}
        for row, cells in table.headers.items()
        if row not in code_rows and any(cells[column] for column in values)
    }
    header = _Header(rows, values, corner, is_transposed)
    if levels := _field_and_name_rows(header):
        fields, names = map(header.carried_on, levels)
        return ColumnNames(names, fields, codes, sorted(levels), code_rows)
    candidates = [row for row in rows if row in table.spanning]
    if not candidates:
        return ColumnNames(dict.fromkeys(table.columns, ""), {}, codes, [], code_rows)
    names, name_rows = _made_distinct(header, _best_row(header, candidates))
    return ColumnNames(*_split_fields(names, values), codes, name_rows, code_rows)


def _field_and_name_rows(header: _Header) -> tuple[int, int] | None:
    """The two rows of a header such as Yahoo Finance's, in whichever order they stand."""
    values = header.values
    for field_row in (row for row in header.rows if are_price_fields(header.filled(row))):
        fields = header.carried_on(field_row)
        others = sorted(header.rows.keys() - {field_row}, key=lambda row: abs(row - field_row))
        for name_row in others:
            names = header.carried_on(name_row)
            pairs = {(fields[column], names[column]) for column in values}
            if len(pairs) == len(values) and all(names[column] for column in values[1:]):
                return field_row, name_row
    return None


def _best_row(header: _Header, candidates: list[int]) -> int:
    """The row that best names the series.

    A row that also heads the dates comes first, then a row of words, then the one with the most
    distinct names. Among equals, short names are preferred to descriptions.
    """
    of_words = [row for row in header.rows if header.is_words(row)]
    told_apart = {tuple(header.rows[row][column] for row in of_words) for column in header.values}
    # Words that most series share are units or remarks, and then an identifier is the better name.
    are_words_names = len(told_apart) > max(1, len(header.values) / 2)

    def merit(row: int) -> tuple[bool, bool, int, bool]:
        names = header.filled(row)
        heads_dates = bool(DATE_NAME.fullmatch(header.rows[row][header.corner]))
        is_prose = any(name[0].islower() and " " in name for name in names)
        return heads_dates, are_words_names and row in of_words, len(set(names)), not is_prose

    return max(candidates, key=merit)


def _made_distinct(header: _Header, best: int) -> tuple[HeaderCells, list[int]]:
    """The best row's names, joined with another row's where only that tells the series apart."""
    names = header.filled(best)
    n_needed = len(header.values) if header.is_transposed else len(names)
    if len(set(names)) == n_needed:
        return header.rows[best], [best]
    words_first = sorted(header.rows.keys() - {best}, key=lambda r: (not header.is_words(r), r))
    for other in words_first:
        for joined in _joined_names(header, best, other):
            if len(set(joined.values())) == len(header.values):
                return header.rows[best] | joined, sorted((best, other))
    return header.rows[best], [best]


def _joined_names(header: _Header, best: int, other: int) -> Iterator[HeaderCells]:
    """The ways to join two rows into names, the likeliest first."""

    def join(first: HeaderCells, second: HeaderCells) -> HeaderCells:
        return {column: f"{first[column]} {second[column]}".strip() for column in header.values}

    names = header.rows[best]
    if header.is_transposed and header.is_words(best) and not header.is_words(other):
        # An identifier or a latitude is added only to the names that need it.
        counts = Counter(names.values())
        is_unique = {column: name and counts[name] == 1 for column, name in names.items()}
        yield join(
            names, {c: "" if is_unique[c] else cell for c, cell in header.rows[other].items()}
        )
    upper, lower = sorted((best, other))
    if header.is_transposed:  # down a column, an empty cell mostly means that nothing applies
        yield join(header.rows[upper], header.rows[lower])
    yield join(header.carried_on(upper), header.rows[lower])
    yield join(header.carried_on(upper), header.carried_on(lower))


def _split_fields(names: HeaderCells, values: list[int]) -> tuple[HeaderCells, HeaderCells]:
    """Names and fields from one header row: of a single share, or joined as in AAPL.Close."""
    named = [column for column in values if names[column]]
    if len(named) > 1 and are_price_fields([names[column] for column in named]):
        return names, names
    for pattern in _JOINED:
        parts = {c: match for c in named if (match := pattern.fullmatch(names[c]))}
        n_fields = len({plain_name(part["field"]) for part in parts.values()})
        if len(parts) == len(named) and n_fields > 1:
            fields = dict.fromkeys(names, "") | {c: part["field"] for c, part in parts.items()}
            return names | {c: part["name"] for c, part in parts.items()}, fields
    return names, {}


# The choice among a table's fields: opening and closing prices, or a long table's columns.

_ADJUSTED = "adjclose adjustedclose adjusted adjustedprice adjprice closeadj closeadjusted".split()
_CLOSE = "close closelast closeprice closingprice last lastprice pxlast price schlusskurs".split()
_OTHERS = "open high low volume vol dividends stocksplits capitalgains change".split()
_OTHERS += "eröffnung hoch tief volumen".split()
_PRICE_FIELDS = {*_ADJUSTED, *_CLOSE, *_OTHERS}
_FIELDS_SHOWN = 30


def choose_field(fields: list[str], wanted: str | None, notes: list[str]) -> str:
    """The field asked for, else the adjusted close, else the close, else the only one."""
    fields = list(dict.fromkeys(fields))
    chosen = _usual_field(fields) if wanted is None else _given_field(fields, wanted)
    if others := [field for field in fields if field != chosen]:
        notes.append(
            f"Took the field '{chosen}', and left {some_of(others)}; field=NAME picks another."
        )
    return chosen


def left_by_guess(fields: dict[int, str], chosen: str, wanted: str | None) -> dict[int, str]:
    """The fields, by column, that are left out though neither a key nor their names say so."""
    if wanted is not None:
        return {}
    return {
        column: field
        for column, field in fields.items()
        if field != chosen and plain_name(field) not in _PRICE_FIELDS
    }


def are_price_fields(names: list[str]) -> bool:
    """Whether most of the names are such as Open, Close and Volume."""
    return sum(plain_name(name) in _PRICE_FIELDS for name in names) > len(names) / 2


def plain_name(field: str) -> str:
    """The name in lower case, with only its letters and digits."""
    return re.sub(r"[\W_]", "", field).lower()


def _usual_field(fields: list[str]) -> str:
    by_plain_name = {plain_name(field): field for field in fields}
    for name in (*_ADJUSTED, *_CLOSE):
        if name in by_plain_name:
            return by_plain_name[name]
    if len(fields) == 1:
        return fields[0]
    names = some_of((f"'{field}'" for field in fields), _FIELDS_SHOWN)
    raise InputError(
        f"the table has {len(fields)} fields, and a panel is made of one: {names}. Choose it with "
        f"field=NAME, as in {key_text('field', fields[0])}."
    )


def _given_field(fields: list[str], wanted: str) -> str:
    if wanted in fields:
        return wanted
    alike = [field for field in fields if plain_name(field) == plain_name(wanted)]
    if len(alike) == 1:
        return alike[0]
    if alike:
        raise InputError(f"field={wanted} could be {' or '.join(alike)}. Write it as in the file.")
    raise InputError(f"field={wanted} is not in the file. {suggestion(wanted, fields)}")
