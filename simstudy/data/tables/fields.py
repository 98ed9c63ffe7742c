"""The choice among a table's fields: opening and closing prices, or a long table's columns."""

import re

from simstudy.base.text import some_of
from simstudy.data.wording import key_text
from simstudy.errors import InputError, suggestion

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
