"""A compressed file, or a zip archive of one, as the file inside."""

import bz2
import gzip
import lzma
import tempfile
import zipfile
import zlib
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import IO, Any

from simstudy.base.text import some_of
from simstudy.data.limits import check_bytes
from simstudy.errors import InputError

_OPENERS: dict[bytes, Any] = {b"\x1f\x8b\x08": gzip.open, b"BZh": bz2.open, b"\xfd7z": lzma.open}
_IN_WORKBOOKS = {"[Content_Types].xml", "mimetype"}
_DAMAGE = (OSError, EOFError, RuntimeError, zipfile.BadZipFile, zlib.error, lzma.LZMAError)
_BLOCK_BYTES = 2**24
_LONGEST_SUFFIX = 9
# Text that packs very well has short cells, and so has passed the limit on cells by this size.
_BYTES_BEFORE_CHECK = 2**28


@contextmanager
def unpacked(path: Path, mark: bytes, check_start: Callable[[Path], None]) -> Iterator[Path]:
    """The file itself or, if its first bytes say that it is packed, a temporary unpacked copy.

    `check_start` gets the start of a large copy, and may refuse it before the rest is unpacked.
    """
    with ExitStack() as stack:
        try:
            if packed := _open_packed(path, mark, stack):
                source, name = packed
                folder = stack.enter_context(tempfile.TemporaryDirectory())
                path = Path(folder, f"inner{Path(name).suffix[:_LONGEST_SUFFIX]}")
                _copy(source, path, check_start)
        except _DAMAGE as error:
            raise InputError(
                f"it cannot be unpacked ({error}). Fetch it again, or unpack it."
            ) from None
        yield path


def _copy(source: IO[bytes], path: Path, check_start: Callable[[Path], None]) -> None:
    is_checked = False
    with path.open("wb") as target:
        while target.write(source.read(_BLOCK_BYTES)):
            check_bytes(target.tell(), "unpacked, the file")
            if not is_checked and target.tell() >= _BYTES_BEFORE_CHECK:
                target.flush()
                check_start(path)
                is_checked = True


def _open_packed(path: Path, mark: bytes, stack: ExitStack) -> tuple[IO[bytes], str] | None:
    """The content and the name of the file inside, or None if this is no archive."""
    if opener := _OPENERS.get(mark[:3]):
        # prices.csv.gz holds prices.csv, but R packs prices.rds under that same name.
        name = path.stem if len(path.suffixes) > 1 else path.name
        return stack.enter_context(opener(path)), name
    if not (mark.startswith(b"PK") and zipfile.is_zipfile(path)):
        return None
    archive = stack.enter_context(zipfile.ZipFile(path))
    files = [name for name in archive.namelist() if not name.endswith("/")]
    names = [name for name in files if not Path(name).name.startswith(".")]
    if _IN_WORKBOOKS.intersection(names):
        return None
    if len(names) != 1:
        raise InputError(f"it holds {len(names)} files: {some_of(names)}. Unpack it, and give one.")
    return stack.enter_context(archive.open(names[0])), names[0]
