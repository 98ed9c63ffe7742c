"""The name of a run's folder, from the keys `name` and `shard`."""

import os
import re
from collections.abc import Iterator
from pathlib import PurePath

from simstudy.errors import InputError

_LONGEST_NAME = 200
_NOT_ON_WINDOWS = re.compile(r'(?i)(con|prn|aux|nul|(com|lpt)\d) *(\..*)?|.*[<>:"|?*].*|.*[. ]')
_SUITS_WINDOWS = 'is no device (CON, NUL, COM1), has none of <>:"|?* and ends in no dot or space'


def checked_shard(text: str | None) -> list[int] | None:
    if text is None:
        return None
    match = re.fullmatch(r"(\d{1,9})/(\d{1,9})", text)
    if not match or not 1 <= int(match[1]) <= int(match[2]):
        raise InputError(
            f"shard={text} is not allowed: give K/N with K from 1 to N, as in shard=3/10."
        )
    return [int(match[1]), int(match[2])]


def run_name(name: str, shard: list[int] | None) -> str:
    return f"{name}-shard-{shard[0]}-of-{shard[1]}" if shard else name


def about_name(name: str) -> Iterator[str]:
    """Refuse a name that is no folder's here, and warn of one that is none on Windows."""
    is_plain = PurePath(name).name == name and "\\" not in name and name.isprintable()
    if not is_plain or not name.strip(". ") or len(name.encode()) > _LONGEST_NAME:
        raise InputError(
            f"name={name} is not allowed: it names one folder, so give up to {_LONGEST_NAME} "
            "characters without slashes. To store the run elsewhere, set runs_dir."
        )
    if not _NOT_ON_WINDOWS.fullmatch(name):
        return
    if os.name == "nt":
        raise InputError(f"name={name} is not allowed: give a name that {_SUITS_WINDOWS}.")
    yield f"Windows could not open a folder named {name}. It needs a name that {_SUITS_WINDOWS}."
