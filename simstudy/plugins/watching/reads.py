"""What a user's code has read besides its arguments, and whether that is still the same."""

import ast
import glob
import hashlib
import os
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from fnmatch import fnmatchcase
from pathlib import Path
from typing import Literal, Self

from simstudy.base.files import digest_of_files
from simstudy.plugins.source.statements import without_docstrings
from simstudy.plugins.spec import relative

ReadKind = Literal["file", "module", "listing", "variable", "written"]
ABSENT = "absent"
_DIGEST_LENGTH = 20


@dataclass(frozen=True)
class Read:
    """An input of the plugin with this `key`, or a file that it has `written`, which is none.

    `name` is a variable's, or a path or a listing's pattern. A path in the working folder is
    relative, and `start` then leads to that folder. `digest` stands for the content.
    """

    key: str
    kind: ReadKind
    name: str
    digest: str = ""
    start: str = "."

    @property
    def subject(self) -> str:
        """As a sentence calls it."""
        words = {"variable": "the variable ", "listing": "the list of "}
        return words.get(self.kind, "") + self.name

    def matches(self, patterns: Sequence[str]) -> bool:
        return any(fnmatchcase(self.name, pattern) for pattern in patterns)

    def moved(self, source: Path, target: Path) -> Self:
        """With a `start` that leads on from the folder `target`, and no longer from `source`."""
        return replace(self, start=relative(source.resolve() / self.start, target))


def inputs_among(reads: Sequence[Read], unwatched: Sequence[str]) -> list[Read]:
    """Without the files that any plugin writes, and what matches a pattern in `unwatched`."""
    written = {read.name for read in reads if read.kind == "written"}

    def is_input(read: Read) -> bool:
        is_own = read.name in written
        if read.kind == "listing":
            is_own = any(fnmatchcase(name, read.name) for name in written)
        return not is_own and not read.matches(unwatched)

    return list(filter(is_input, reads))


def in_conflict(inputs: Sequence[Read]) -> Read | None:
    """One of which two versions were read, if there is any."""
    digests: dict[tuple[ReadKind, str], str] = {}
    for read in inputs:
        if digests.setdefault((read.kind, read.name), read.digest) != read.digest:
            return read
    return None


def present_digests(
    reads: Sequence[Read], folders: Sequence[Sequence[Path]], variables: Mapping[str, str]
) -> list[str]:
    """Of each input as it is now, in the first of its folders that has it. `variables` are those
    that a worker adds to the environment."""
    environment = os.environ | dict(variables)
    known: dict[tuple[str, Path], str] = {}
    digests = []
    for read, own in zip(reads, folders, strict=True):
        if read.kind == "variable":
            digests.append(digest_of_variable(read.name, environment))
            continue
        paths = [folder / read.name for folder in own]
        path = next((path for path in paths if _is_there(read.kind, path)), paths[0])
        if (read.kind, path) not in known:
            known[read.kind, path] = digest_at(read.kind, path)
        digests.append(known[read.kind, path])
    return digests


def digest_of_variable(name: str, environment: Mapping[str, str]) -> str:
    return _digest(f"{name}={environment[name]}") if name in environment else ABSENT


def digest_at(kind: ReadKind, path: Path) -> str:
    """Of a file's bytes, of a module's code without comments, or of the names in a listing."""
    with suppress(OSError, ValueError):
        if kind == "listing":
            return _digest(*(Path(name).name for name in _matches(path)))
        if not path.is_file():
            return ABSENT
        if kind == "module":
            with suppress(SyntaxError, ValueError, RecursionError):
                return _digest(ast.unparse(without_docstrings(ast.parse(path.read_bytes()))))
        return digest_of_files(path)[:_DIGEST_LENGTH]
    return ABSENT


def _is_there(kind: ReadKind, path: Path) -> bool:
    return bool(_matches(path)) if kind == "listing" else os.path.exists(path)  # noqa: PTH110


def _matches(pattern: Path) -> list[str]:
    found = glob.glob(str(pattern), recursive=True)  # noqa: PTH207
    return sorted(name for name in found if "__pycache__" not in name)


def _digest(*texts: str) -> str:
    joined = "\0".join(texts).encode(errors="backslashreplace")
    return hashlib.sha256(joined).hexdigest()[:_DIGEST_LENGTH]
