"""A compressed file, or a zip archive of one, as the file inside."""

import bz2
import gzip
import lzma
import tempfile
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any

from simstudy.data.grid import check_bytes
from simstudy.errors import InputError
from simstudy.text import some_of

_OPENERS: dict[bytes, Any] = {b"\x1f\x8b\x08": gzip.open, b"BZh": bz2.open, b"\xfd7z": lzma.open}
_IN_WORKBOOKS = {"[Content_Types].xml", "mimetype"}


@contextmanager
def unpacked(path: Path, mark: bytes) -> Iterator[Path]:
    with ExitStack() as stack:
        try:
            source, name = None, path.stem
            if mark[:3] in _OPENERS:
                source = stack.enter_context(_OPENERS[mark[:3]](path))
            elif mark.startswith(b"PK") and zipfile.is_zipfile(path):
                archive = stack.enter_context(zipfile.ZipFile(path))
                names = [
                    n
                    for n in archive.namelist()
                    if not n.endswith("/") and not Path(n).name.startswith(".")
                ]
                if not _IN_WORKBOOKS & {*names}:
                    if len(names) != 1:
                        raise InputError(
                            f"it holds {len(names)} files: {some_of(names)}. Unpack it, "
                            "and give one."
                        )
                    source, name = stack.enter_context(archive.open(names[0])), names[0]
            if source is not None:
                path = Path(
                    stack.enter_context(tempfile.TemporaryDirectory()),
                    f"inner{Path(name).suffix[:9]}",
                )
                with path.open("wb") as target:
                    while target.write(source.read(2**24)):
                        check_bytes(target.tell(), "unpacked, the file")
        except (
            OSError,
            EOFError,
            RuntimeError,
            zipfile.BadZipFile,
            zlib.error,
            lzma.LZMAError,
        ) as error:
            raise InputError(
                f"it cannot be unpacked ({error}). Fetch it again, or unpack it."
            ) from None
        yield path
