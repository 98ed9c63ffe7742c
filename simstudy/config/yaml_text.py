"""Where OmegaConf would read a user's text otherwise than it was meant."""

import json
import re
from collections.abc import Iterator
from functools import cache, lru_cache
from typing import Any

import yaml

from simstudy.config.places import OWN_FOLDER

# It takes these for text.
_NUMBER_WITHOUT_ZERO = re.compile(r"([-+]?)(\.\d+(?:[eE][-+]?\d+)?)")
# The values of these keys are shown to a reader, and may hold LaTeX such as ${\beta}_1$.
_PROSE = ("caption", "names", "label", "title")
_PROSE_IN_BRACKETS = re.compile(rf"\b({'|'.join(_PROSE)})\s*:")
_OPENING = re.compile(r"(\\*)\$\{(?=(\.+\w+|oc\.\w+:|now:|\w+(?=[.\[}])|))")


@lru_cache(maxsize=256)
def as_meant(text: str) -> str:
    """The YAML, with its scalars mended and its lines where they were. Faults are left in it."""
    try:
        document = yaml.compose(text)
    except (yaml.YAMLError, RecursionError):
        return text
    edits = {node.start_mark.index: (node, new) for node, new in _edits(document, False, set())}
    for start in sorted(edits, reverse=True):
        node, new = edits[start]
        old = text[start : node.end_mark.index]
        anchor = re.match(r"&\S+\s+", old)
        lines = "\n" * old.count("\n")
        text = (
            f"{text[:start]}{anchor[0] if anchor else ''}{new}{lines}{text[node.end_mark.index :]}"
        )
    return text


def holds_prose(key: str, value: str) -> bool:
    """Of an argument KEY=VALUE."""
    return not set(key.split(".")).isdisjoint(_PROSE) or bool(_PROSE_IN_BRACKETS.search(value))


def escaped(text: str) -> str:
    """With each `${` that does not refer to a key marked as text."""

    def marked(opening: re.Match[str]) -> str:
        slashes, start = opening[1], opening[2]
        is_reference = start in _top_keys() or start.startswith(".") or start.endswith(":")
        return opening[0] if is_reference or slashes else r"\${"

    return _OPENING.sub(marked, text)


def without_escapes(value: Any) -> Any:
    """A copy of values that OmegaConf has read but is not going to resolve."""
    if isinstance(value, dict):
        return {key: without_escapes(item) for key, item in value.items()}
    if isinstance(value, list):
        return list(map(without_escapes, value))
    return value.replace(r"\${", "${") if isinstance(value, str) else value


def _edits(node: Any, is_prose: bool, seen: set[int]) -> Iterator[tuple[Any, str]]:
    if id(node) in seen:
        return
    seen.add(id(node))
    if isinstance(node, yaml.MappingNode):
        for key, value in node.value:
            yield from _edits(value, is_prose or key.value in _PROSE, seen)
    elif isinstance(node, yaml.SequenceNode):
        for item in node.value:
            yield from _edits(item, is_prose, seen)
    elif isinstance(node, yaml.ScalarNode) and is_prose:
        if escaped(node.value) != node.value:
            yield node, json.dumps(escaped(node.value), ensure_ascii=False)
    elif node and not node.style and (number := _NUMBER_WITHOUT_ZERO.fullmatch(node.value)):
        yield node, f"{number[1]}0{number[2]}"


@cache
def _top_keys() -> set[str]:
    return {"parallel", *yaml.safe_load((OWN_FOLDER / "run.yaml").read_bytes())}
