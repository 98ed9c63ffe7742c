"""Finding and decoding files, and writing them so that a crash never leaves half of one."""

import codecs
import hashlib
import os
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import BinaryIO

from simstudy.errors import InputError

_PACKAGE = Path(__file__).parents[1]
# Inside the package in a wheel, beside it in a clone.
OWN_FOLDER = _PACKAGE / "conf" if (_PACKAGE / "conf").is_dir() else _PACKAGE.parent / "conf"
PAPERS_FOLDER = OWN_FOLDER.with_name("papers")

UNFINISHED_SUFFIX = ".unfinished"
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8",
}


@contextmanager
def replacing(path: Path) -> Iterator[BinaryIO]:
    """A stream whose content appears at `path` whole, or not at all."""
    unfinished = path.with_name(f".{path.name}.{os.getpid()}{UNFINISHED_SUFFIX}")
    try:
        with unfinished.open("wb") as stream:
            yield stream
            stream.flush()
            os.fsync(stream.fileno())
        unfinished.replace(path)
    finally:
        unfinished.unlink(missing_ok=True)


def write_text(path: Path, text: str) -> None:
    with replacing(path) as stream:
        stream.write(text.encode(errors="backslashreplace"))


def check_writable_folder(key: str, folder: Path) -> None:
    """Refuse, without creating it, a folder that could not be written."""
    nearest = next(path for path in (folder, *folder.absolute().parents) if path.exists())
    if not nearest.is_dir():
        raise InputError(f"{key}: {nearest} is a file, not a folder. Give another {key}.")
    if not os.access(nearest, os.W_OK):
        raise InputError(f"{key}: {nearest} cannot be written to. Give another {key}.")


def user_path(text: str | Path) -> Path:
    """A path with ~ expanded. `Path.expanduser` raises on a name such as ~p.csv."""
    return Path(os.path.expanduser(text))  # noqa: PTH111


def visible_files(folder: Path, pattern: str) -> list[Path]:
    """Sorted, and without hidden files, such as the ._NAME that macOS leaves beside each."""
    return sorted(p for p in folder.glob(pattern) if not p.name.startswith(".") and p.is_file())


def find_file(name: str, folders: Sequence[Path]) -> Path | None:
    candidates = (folder / user_path(name) for folder in folders)
    return next((path.resolve() for path in candidates if path.exists()), None)


def decode(raw: bytes) -> str:
    """A small text file as editors save it: marked Unicode, UTF-8, or else Windows-1252."""
    encoding = marked_encoding(raw)
    try:
        text = raw.decode(encoding or "utf-8")
    except UnicodeError:
        text = raw.decode(encoding or "cp1252", errors="replace")
    return text.removeprefix("\ufeff").replace("\r\n", "\n").replace("\r", "\n").rstrip("\x1a")


def marked_encoding(head: bytes) -> str | None:
    for mark, name in _MARKS.items():
        if head.startswith(mark):
            return name
    if head.count(0) > len(head) / 4:  # UTF-16 without its mark
        return "utf-16-le" if head[1::2].count(0) > head[::2].count(0) else "utf-16-be"
    return None


def files_at(path: Path) -> list[Path]:
    """The file itself, or all the files in a folder but for Python's caches."""
    if not path.is_dir():
        return [path]
    return [file for file in visible_files(path, "**/*") if file.parent.name != "__pycache__"]


def digest_of_files(path: Path) -> str:
    """Of a file's content, or of the names and contents of the files in a folder."""
    digest = hashlib.sha256()
    for file in files_at(path):
        if file != path:
            digest.update(os.fsencode(file.relative_to(path).as_posix()) + b"\0")
        with file.open("rb") as stream:
            digest.update(hashlib.file_digest(stream, "sha256").digest())
    return digest.hexdigest()
