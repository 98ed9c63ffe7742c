"""The path that some commands take before their KEY=VALUE arguments."""

import re
from pathlib import Path

from simstudy.base.files import user_path
from simstudy.errors import InputError

_SETTING = re.compile(r"\+*[A-Za-z_][\w.]*=")


def split_path(arguments: list[str]) -> tuple[Path | None, list[str]]:
    for position, argument in enumerate(arguments):
        if not _SETTING.match(argument) or (len(argument) < 255 and Path(argument).exists()):
            return user_path(argument), arguments[:position] + arguments[position + 1 :]
    return None, arguments


def required_path(arguments: list[str], example: str) -> tuple[Path, list[str]]:
    path, settings = split_path(arguments)
    if path is None:
        raise InputError(f"a path is missing, as in: simstudy {example}")
    return path, settings
