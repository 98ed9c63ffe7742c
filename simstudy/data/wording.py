"""Keys in messages, written so that they can be pasted into a command."""

import re
from collections.abc import Iterable


def key_text(key: str, value: str) -> str:
    """As in field=Close, or "field='Total return'"."""
    return _for_shell(f"{key}={_quoted(value)}")


def list_key_text(key: str, values: Iterable[str]) -> str:
    """As in na_values=[-200], or "drop=['New York',Ohio]"."""
    return _for_shell(f"{key}=[{','.join(map(_quoted, values))}]")


def _quoted(value: str) -> str:
    is_word = re.fullmatch(r"[A-Za-z_]\w*", value, re.ASCII)
    is_number = re.fullmatch(r"-?(0|[1-9]\d*)(\.\d*[1-9])?", value)
    # Without quotes, these would not stay the text that they are.
    is_reserved = value.lower() in ("true", "false", "null", "nan", "inf")
    if (is_word or is_number) and not is_reserved:
        return value
    escaped = value.replace("'", "\\'")
    return f"'{escaped}'"


def _for_shell(setting: str) -> str:
    if "'" not in setting:
        return setting
    escaped = re.sub(r'(["$`])', r"\\\1", setting)
    return f'"{escaped}"'
