"""KEY=VALUE arguments in Hydra's syntax: checked, quoted where its grammar needs it, and swept."""

import math
import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, is_dataclass
from decimal import Decimal
from functools import lru_cache
from typing import Any

from hydra.core.override_parser.overrides_parser import OverridesParser
from hydra.core.override_parser.types import Glob, Override, Quote, QuotedString, RangeSweep, Sweep
from hydra.errors import HydraException

from simstudy.config.schema import MAPPING_KEYS, OneOrMany, OpenKeys, key_types, unknown_key
from simstudy.errors import InputError

GRID = "grid"
# Marks values that were typed with commas. Only the plugin can tell if they are a grid.
COMMAS = "_commas"
MAX_CELLS = 100_000
_MAX_SWEEP = 10_000
_RANGE = re.compile(r"range\([^()]*\)")
_TOKEN = re.compile(r"""'[^']*'|"[^"]*"|(?<![\w./-])range\s*\([^()]*\)|[\[\]{}()]""")
_PIECE = re.compile(r"""\s*'[^']*'\s*|\s*"[^"]*"\s*|[\[\]{},]|(?:\$\{[^}]*\}|[^\[\]{},])+""")
_PLAIN = re.compile(r"""\s*(?:[A-Za-z0-9_.+-]*|'.*'|".*")\s*""")


@dataclass(frozen=True)
class KeySetting:
    """A key with its value in Hydra's syntax; with several values, it sweeps."""

    key: str
    values: tuple[str, ...]


def parse_setting(argument: str, schema: Any, groups: tuple[str, ...] = ()) -> KeySetting:
    key, equals, value = argument.partition("=")
    key = key.strip().lstrip("+")
    if not equals or not key:
        raise InputError(
            f"'{argument}' is not of the form KEY=VALUE. The command takes at most one file; "
            "put quotes around a value with spaces, and a list in brackets."
        )
    types = key_types(schema) | dict.fromkeys(groups, "group")
    group = key.split(".")[0]
    is_open = types.get(group) == OpenKeys
    kind = OneOrMany if is_open else types.get(key)
    for mapping, kind_of_entry in MAPPING_KEYS.items():
        if key.startswith(f"{mapping}.") and mapping in types:
            kind = kind_of_entry
    if kind is None:
        raise unknown_key(key, list(types))
    if not value.strip() and key != "delimiter":
        raise InputError(f"{key}= has no value. Give one, or leave the key out.")
    if is_dataclass(kind) and not value.startswith("{"):
        inner = [name for name in types if name.startswith(key + ".")]
        raise InputError(f"{argument}: '{key}' is a group of keys. Set one of {', '.join(inner)}.")
    if kind in (str, str | None):
        is_null = value == "null" and kind is not str
        return KeySetting(key, (value if is_null or _is_quoted(value) else quoted(value),))
    value = _with_ranges_listed(argument, value)
    override = _parse(value) or _parse(_with_words_quoted(value))
    if override is None:
        raise InputError(
            f"{argument} cannot be read. Check its brackets and quotes: a list is [a,b], sizes are "
            "[[150,100],[250,100]], and a value with spaces needs quotes in the shell."
        )
    if not override.is_sweep_override():
        if _holds_sweep(override.value()):
            raise InputError(f"{argument}: inside brackets, list the values or use range(...).")
        value = override.get_value_element_as_str()
        # Hydra would merge a lone mapping into the list that it is meant to replace.
        takes_list = types.get(key) is OneOrMany and key not in MAPPING_KEYS
        is_lone_mapping = takes_list and value.startswith("{")
        return KeySetting(key, (f"[{value}]" if is_lone_mapping else value,))
    values = _sweep_values(argument, override)
    if kind is not OneOrMany or key in MAPPING_KEYS:
        return KeySetting(key, values)
    listed = f"[{','.join(values)}]"
    return KeySetting(key, (f"{{{COMMAS}:{listed}}}" if is_open and group != "model" else listed,))


def check_number_of_cells(n_cells: int) -> None:
    if n_cells > MAX_CELLS:
        raise InputError(
            f"the grid has {n_cells:,} cells, and at most {MAX_CELLS:,} are allowed. Shorten the "
            "lists: every list multiplies the number of cells."
        )


def check_ranges(arguments: Iterable[str]) -> None:
    """Refuse too large a grid at once. Hydra takes a millisecond for each of its values."""
    ranges = {}
    for argument in arguments:
        key, _, value = argument.lstrip("+").partition("=")
        is_range = key.startswith("model.") and _RANGE.fullmatch(value)
        ranges[key] = len(_range_values(argument, value)) if is_range else 1
    check_number_of_cells(math.prod(ranges.values()))


def plain_value(value: str) -> Any:
    """The Python value of one value in Hydra's syntax."""
    override = _parse(value)
    return value if override is None else override.value()


def quoted(text: str) -> str:
    return QuotedString(text=text, quote=Quote.single).with_quotes()


def _is_quoted(value: str) -> bool:
    return value[:1] in "'\"" and _parse(value) is not None


@lru_cache(maxsize=1024)
def _parse(value: str) -> Override | None:
    try:
        return OverridesParser.create().parse_overrides([f"key={value}"])[0]
    except HydraException:
        return None


def _sweep_values(argument: str, override: Override) -> tuple[str, ...]:
    if isinstance(override.value(), Glob):
        raise InputError(f"{argument}: glob(...) is not supported. List the names, as in a,b,c.")
    try:
        values = zip(range(_MAX_SWEEP + 1), override.sweep_string_iterator(), strict=False)
        found = tuple(value for _, value in values)
    except HydraException:
        found = ()
    if not 0 < len(found) <= _MAX_SWEEP:
        raise InputError(f"{argument}: a sweep needs from 1 to {_MAX_SWEEP:,} listed values.")
    return found


def _holds_sweep(value: Any) -> bool:
    items = value.values() if isinstance(value, dict) else value if isinstance(value, list) else []
    return isinstance(value, Sweep | Glob) or any(map(_holds_sweep, items))


def _with_ranges_listed(argument: str, value: str) -> str:
    """Each range(...) as its values. Hydra's own overshoots by rounding, and sorts wrongly."""
    brackets: list[str] = []

    def listed(token: re.Match[str]) -> str:
        text = token[0]
        if text in "[{(":
            brackets.append(text)
        elif text in "]})":
            del brackets[-1:]
        elif text.startswith("range"):
            forms = {"[": "{}", "{": f"{{{{{GRID}:[{{}}]}}}}", "(": "choice({})"}
            is_grid = value[: token.start()].replace(" ", "").endswith(f"{{{GRID}:")
            form = "[{}]" if is_grid else forms[brackets[-1] if brackets else "("]
            return form.format(",".join(_range_values(argument, text)))
        return text

    return _TOKEN.sub(listed, value)


def _range_values(argument: str, text: str) -> list[str]:
    sweep = plain_value(text)
    if isinstance(sweep, RangeSweep):
        bounds = sweep.start, sweep.stop, sweep.step
        start, stop, step = (Decimal(repr(bound)) for bound in bounds)
        is_finite = all(bound.is_finite() for bound in (start, stop, step))
        count = math.ceil((stop - start) / step) if is_finite and step else 0
        kind = int if all(isinstance(bound, int) for bound in bounds) else float
        if 0 < count <= _MAX_SWEEP:
            return [repr(kind(start + number * step)) for number in range(count)]
    raise InputError(
        f"{argument}: range(START,STOP,STEP) must give from 1 to {_MAX_SWEEP:,} values, so its "
        "step must lead from the start towards the stop, which is left out."
    )


def _with_words_quoted(value: str) -> str:
    """Quote the words inside lists and mappings: Hydra's grammar has no accents, & or <."""
    pieces: list[str] = []
    open_brackets: list[str] = []
    for piece in _PIECE.findall(value):
        if piece in ("[", "{"):
            open_brackets.append(piece)
        elif piece in ("]", "}"):
            del open_brackets[-1:]
        elif piece != ",":
            name = ""
            if open_brackets[-1:] == ["{"] and ":" in piece:
                name, piece = piece.split(":", 1)
                name += ":"
            piece = name + (piece if _PLAIN.fullmatch(piece) else quoted(piece.strip()))
        pieces.append(piece)
    return "".join(pieces)


def grid_values(key: str, value: Any) -> list[Any] | None:
    """The values of {grid: [...]}, and None for anything else."""
    if not (isinstance(value, Mapping) and list(value) == [GRID]):
        return None
    points = value[GRID].tolist() if hasattr(value[GRID], "tolist") else value[GRID]
    if not isinstance(points, list | tuple | range) or not points:
        raise InputError(f"{key}: a grid is a list of values, as in {{grid: [1, 2]}}; got {value}.")
    return list(points)
