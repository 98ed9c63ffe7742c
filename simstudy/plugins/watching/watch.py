"""The watch on a process that runs a user's code. Python's audit events tell it most."""

import ast
import glob
import os
import re
import sys
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import dataclass, field, replace
from fnmatch import fnmatchcase
from importlib.util import source_from_cache
from pathlib import Path
from typing import Any

from simstudy.base.text import some_of
from simstudy.plugins.source.importer import SourceImporter, running_importer
from simstudy.plugins.spec import relative
from simstudy.plugins.watching.frames import is_asked_by_user, is_needed, is_of_library
from simstudy.plugins.watching.reads import Read, ReadKind, digest_at, digest_of_variable

_WRITING = os.O_WRONLY | os.O_CREAT | os.O_TRUNC | os.O_APPEND
# A file's time comes from a clock that moves in steps.
_CLOCK_STEP_NS = 20_000_000
# A plugin may write a file in every replication. So many are recorded as not being inputs.
_MOST_WRITTEN = 200
# In a shell's command, an option such as --file=a.txt, or code such as source("a.R").
_BETWEEN_WORDS = re.compile(r"""[\s=<>|;&,()"']+""")
_DATABASES = (".h5", ".hdf5")


@dataclass
class _Input:
    """`digests` has a second entry once it has changed. It `may_be_written` by the code if that
    opened it for both reading and writing or named it to a program, or if the file is as new as
    the call. It `was_relative` if it was named from the working folder."""

    path: Path
    stamp: object
    digests: list[str]
    may_be_written: bool = False
    was_relative: bool = True


@dataclass
class Record:
    """What one plugin's code has done since it was imported: it may have kept what it read.

    `rewritten` are files that were taken for inputs until they changed under the code's hands.
    """

    inputs: dict[tuple[ReadKind, str], _Input] = field(default_factory=dict)
    written: dict[str, Path] = field(default_factory=dict)
    rewritten: set[str] = field(default_factory=set)
    draws_unseeded: bool = False
    starts_programs: bool = False

    def forget_most_written(self) -> None:
        """Keeps those that were also read, and the first of those that still exist."""
        written = self.written.copy()
        kept = {name for _, name in list(self.inputs)}
        kept.update([name for name, path in written.items() if path.exists()][:_MOST_WRITTEN])
        for name in written.keys() - kept:
            del self.written[name]

    def remarks(self) -> Iterator[str]:
        """What its author may take for an input, and is not watched."""
        if self.rewritten:
            yield (
                f"may have written to {some_of(sorted(self.rewritten))}, which changed while the "
                "study ran, and is taken for a log or a cache. If it is an input, list it in "
                "`depends`."
            )
        written = list(self.written)  # copied, as a plugin's threads may still add to them
        for kind, pattern in list(self.inputs):
            if kind == "listing" and any(fnmatchcase(name, pattern) for name in written):
                yield (
                    f"lists {pattern} and writes there too, so a file that you add there will not "
                    "be noticed. Let it write elsewhere."
                )


class _Thread(threading.local):
    """`importer` is that of the plugin whose event is being handled in this thread, if one is."""

    importer: SourceImporter | None = None


class Watch:
    """`n_moves` counts the changes of the working directory. `call_began` is in nanoseconds."""

    def __init__(self) -> None:
        self.is_on = False
        self.n_moves = 0
        self.call_began = 0
        self.has_seen_writing = False
        self._records: dict[SourceImporter, Record] = {}
        self._thread = _Thread()
        self._handlers: dict[str, Callable[..., None]] = {
            "open": self._opened,
            "sqlite3.connect": self._connected,
            "subprocess.Popen": self._started,
            "os.system": lambda command: self._started(None, command, None, None),
            "os.rename": self._renamed,
            "os.listdir": self._listed,
            "os.scandir": self._listed,
            "glob.glob/2": self._globbed,
            "pathlib.Path.glob": lambda folder, pattern: self._listed(folder, pattern),
            "pathlib.Path.rglob": lambda folder, pattern: self._listed(folder, f"**/{pattern}"),
            # Raised by `unaudited`, for what Python itself does not report.
            "simstudy.dataset": self._read_dataset,
            "simstudy.variable": self._looked_up,
        }

    def start(self) -> None:
        """For the rest of the process, so only in one that is the study's own."""
        self._folder, self._environment = Path.cwd(), dict(os.environ)
        self.is_on, self.call_began = True, time.time_ns()
        ast.unparse(ast.Pass())  # it imports on first use, which the hook must not
        sys.addaudithook(self._hear)

    def record(self, importer: SourceImporter) -> Record:
        return self._records.setdefault(importer, Record())

    def reads(self, importer: SourceImporter, key: str) -> Iterator[Read]:
        """All that is recorded of a plugin. An input that has changed comes with both digests."""
        record = self.record(importer)
        for (kind, name), own in list(record.inputs.items()):
            if kind != "variable" and (stamp := _stamp(kind, own.path)) != own.stamp:
                own.stamp = stamp
                own.digests = list(dict.fromkeys([*own.digests, digest_at(kind, own.path)]))
            if len(own.digests) > 1 and own.may_be_written and name not in record.written:
                record.written[name] = own.path
                if not own.path.exists():  # a scratch file
                    del record.inputs[kind, name]
                    continue
                record.rewritten.add(name)
            read = Read(key, kind, name)
            if not own.was_relative:
                from_code = relative(own.path, Path(importer.roots[0])) if importer.roots else None
                read = replace(read, whole=own.path.as_posix(), from_code=from_code)
            yield from (replace(read, digest=digest) for digest in own.digests)
        record.forget_most_written()
        yield from (Read(key, "written", name) for name in list(record.written))

    def _hear(self, event: str, arguments: tuple[Any, ...]) -> None:
        if event == "os.chdir":
            self.n_moves += 1
        # The watch opens files itself, and must not hear that.
        elif event in self._handlers and self._thread.importer is None:
            self._thread.importer = running_importer()
            try:
                with suppress(OSError, TypeError, ValueError):  # the call will fail in its own way
                    if self._thread.importer:
                        self._handlers[event](*arguments)
            finally:
                self._thread.importer = None

    @property
    def _importer(self) -> SourceImporter:
        assert self._thread.importer
        return self._thread.importer

    def _opened(self, path: Any, mode: object, flags: int) -> None:
        if flags & _WRITING:
            self._wrote(path)
        else:
            self._read(path, may_be_written=bool(flags & os.O_RDWR))

    def _connected(self, database: Any) -> None:
        name = os.fsdecode(database).removeprefix("file:").partition("?")[0]
        if name not in ("", ":memory:"):
            self._read(name, may_be_written=True)

    def _started(self, program: Any, arguments: Any, folder: Any, environment: Any) -> None:
        """The files that a program is given, such as a script."""
        self.has_seen_writing = self.record(self._importer).starts_programs = True
        given = [arguments] if isinstance(arguments, str | bytes | os.PathLike) else arguments
        texts = list(map(os.fsdecode, given))
        for word in {*texts, *(own for text in texts for own in _BETWEEN_WORDS.split(text))}:
            if os.path.isfile(path := Path(folder or "", word)) and word != sys.executable:  # noqa: PTH113
                self._read(path, may_be_written=True)

    def _renamed(self, source: Any, target: Any, *_: object) -> None:
        self._wrote(target)

    def _listed(self, folder: Any, pattern: object = "*") -> None:
        caller = sys._getframe(2)
        is_part_of_a_glob = pattern == "*" and _is_inside_glob(caller)
        if is_asked_by_user(caller) and not is_part_of_a_glob and not isinstance(folder, int):
            self._add("listing", Path(glob.escape(os.fsdecode(folder or ".")), str(pattern)))

    def _globbed(self, pattern: Any, is_recursive: bool, folder: Any, descriptor: Any) -> None:
        if is_asked_by_user(sys._getframe(2)):
            self._add("listing", Path(folder or "", os.fsdecode(pattern)))

    def _looked_up(self, name: str) -> None:
        inputs, caller = self.record(self._importer).inputs, sys._getframe(2)
        if (
            ("variable", name) not in inputs
            and is_asked_by_user(caller)
            and is_needed(caller, self._importer)
        ):
            digest = digest_of_variable(name, self._environment)
            inputs["variable", name] = _Input(Path(), None, [digest])

    def _wrote(self, given: Any) -> None:
        if not isinstance(given, int) and not is_of_library(str(path := _absolute(given))):
            self.has_seen_writing = True
            self.record(self._importer).written[self._name(path)] = path

    def _read(self, given: Any, may_be_written: bool = False) -> None:
        if isinstance(given, int):
            return
        path = Path(os.fsdecode(given))
        if path.suffix == ".pyc" and path.parent.name == "__pycache__":
            path = Path(source_from_cache(str(path)))
        is_in_the_key = any(_absolute(path) == Path(file.path) for file in self._importer.files)
        if not is_in_the_key and not path.is_dir():
            self._add("module" if path.suffix == ".py" else "file", path, may_be_written)

    def _read_dataset(self, path: Path) -> None:
        """A file, a pattern of files, or a folder with all that is in it."""
        pattern = Path(glob.escape(str(path)), "**", "*") if path.is_dir() else path
        if path.is_file() or "*" not in str(pattern):
            self._read(path, may_be_written=path.suffix in _DATABASES)
            return
        self._add("listing", pattern)
        for name in glob.glob(str(pattern), recursive=True):  # noqa: PTH207
            self._read(name)

    def _add(self, kind: ReadKind, given: Path, may_be_written: bool = False) -> None:
        path, record = _absolute(given), self.record(self._importer)
        if is_of_library(str(path)) or (name := self._name(path)) in record.written:
            return
        if (kind, name) in record.inputs:
            record.inputs[kind, name].may_be_written |= may_be_written
            return
        is_new = kind == "file" and self._is_from_this_call(path)
        if is_new and record.starts_programs:  # it is a program's answer
            self._wrote(path)
        elif is_needed(sys._getframe(), self._importer):
            was_relative = not given.is_absolute() and Path.cwd() == self._folder
            stamp, digests = _stamp(kind, path), [digest_at(kind, path)]
            record.inputs[kind, name] = _Input(
                path, stamp, digests, may_be_written or is_new, was_relative
            )
            self.has_seen_writing |= is_new

    def _is_from_this_call(self, path: Path) -> bool:
        with suppress(OSError):
            written = path.stat().st_mtime_ns
            return self.call_began - _CLOCK_STEP_NS <= written <= time.time_ns() + _CLOCK_STEP_NS
        return False

    def _name(self, path: Path) -> str:
        """From the working folder, unless the two have only the file system's root in common."""
        near = [self._folder, *self._folder.parents[:-1]]
        if any(path.is_relative_to(folder) for folder in near):
            return Path(os.path.relpath(path, self._folder)).as_posix()
        return path.as_posix()


def _absolute(path: Any) -> Path:
    return Path(os.path.abspath(os.fsdecode(path)))  # noqa: PTH100


def _stamp(kind: ReadKind, path: Path) -> object:
    """What changes with the content, and is quicker to get than a digest."""
    if kind == "listing":
        return digest_at(kind, path)
    with suppress(OSError):
        status = path.stat()
        return status.st_mtime_ns, status.st_ctime_ns, status.st_size
    return None


def _is_inside_glob(frame: Any) -> bool:
    return frame.f_globals.get("__name__") == "glob" or "Selector" in frame.f_code.co_qualname


WATCH = Watch()
