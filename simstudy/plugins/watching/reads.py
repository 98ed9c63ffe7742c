"""What a user's code has read besides its arguments, and whether that is still the same."""

import ast
import glob
import hashlib
import os
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from fnmatch import fnmatchcase
from functools import cache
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

    `name` is a variable's, or a path or a listing's pattern. A path near the working folder is
    relative, and `start` leads to that folder. `digest` stands for the content.

    A whole path may have been written out, or built from the working folder or from `__file__`.
    After the project is copied those differ. So it is also kept as it was, in `whole`, and as it
    leads from the code's folder, in `from_code`.
    """

    key: str
    kind: ReadKind
    name: str
    digest: str = ""
    start: str = "."
    whole: str | None = None
    from_code: str | None = None

    @property
    def subject(self) -> str:
        """As a sentence calls it."""
        words = {"variable": "the variable ", "listing": "the list of "}
        return words.get(self.kind, "") + self.name

    def matches(self, patterns: Sequence[str]) -> bool:
        return any(fnmatchcase(self.name, pattern) for pattern in patterns)

    def places(self, working_folders: Sequence[Path], code_folder: Path | None) -> list[Path]:
        """Where the code may read it now, if run in the first of these folders that has it."""
        named = [folder / self.name for folder in working_folders]
        places = [next((path for path in named if _is_there(self.kind, path)), named[0])]
        if self.whole is not None:
            places.append(Path(self.whole))
        if self.from_code is not None and code_folder is not None:
            places.append(code_folder / self.from_code)
        return places

    def moved(self, source: Path, target: Path) -> Self:
        """With a `start` that leads on from the folder `target`, and no longer from `source`."""
        return replace(self, start=relative(source.resolve() / self.start, target))


# An input, and the folder in which its plugin's code is now, if it has a file.
Located = tuple[Read, Path | None]


def inputs_among(reads: Sequence[Read], unwatched: Sequence[str]) -> list[Read]:
    """Without the files that any plugin writes, and what matches a pattern in `unwatched`."""
    written = {read.name for read in reads if read.kind == "written"}

    def is_input(read: Read) -> bool:
        is_written = read.name in written
        if read.kind == "listing":
            is_written = any(fnmatchcase(name, read.name) for name in written)
        return not is_written and not read.matches(unwatched)

    return list(filter(is_input, reads))


def in_conflict(inputs: Sequence[Read]) -> Read | None:
    """One of which two versions were read, if there is any."""
    digests: dict[tuple[str, ...], str] = {}
    for read in inputs:
        names = [(read.name,), (read.key, read.from_code)] if read.from_code else [(read.name,)]
        if any(digests.setdefault((read.kind, *n), read.digest) != read.digest for n in names):
            return read
    return None


def present_digests(
    reads: Sequence[Located], working_folders: Sequence[Path], variables: Mapping[str, str]
) -> list[str]:
    """Of each input as it is now; where it may be in several places, of one that differs.

    `working_folders` are tried before the one in which it was read. `variables` are those that a
    worker adds to the environment.
    """
    environment = os.environ | dict(variables)
    digest_of = cache(digest_at)
    digests = []
    for read, code_folder in reads:
        if read.kind == "variable":
            digests.append(digest_of_variable(read.name, environment))
            continue
        places = read.places([*working_folders, Path(read.start)], code_folder)
        there = [place for place in places if _is_there(read.kind, place)] or places[:1]
        found = [digest_of(read.kind, Path(os.path.abspath(place))) for place in there]  # noqa: PTH100
        digests.append(next((digest for digest in found if digest != read.digest), read.digest))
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
