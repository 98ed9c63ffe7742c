"""The watch on a process that runs a user's code.

Python's audit events tell most of what is read, and the call stack tells on whose behalf.
"""

import ast
import glob
import os
import re
import site
import sys
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import dataclass, replace
from fnmatch import fnmatchcase
from functools import lru_cache
from importlib.util import source_from_cache
from pathlib import Path
from types import CodeType, FrameType
from typing import Any, NamedTuple

from simstudy.base.files import OWN_FOLDER
from simstudy.base.text import some_of
from simstudy.plugins.source.sources import LIBRARY_FOLDERS
from simstudy.plugins.spec import relative
from simstudy.plugins.watching.reads import Read, ReadKind, digest_at, digest_of_variable

_PACKAGE = Path(__file__).parents[2]
# A plugin's frames end where these call it.
_CALLERS = tuple(str(_PACKAGE / "plugins" / name) for name in ("call.py", "source/code.py"))
_OF_THE_SYSTEM = ("/proc", "/sys", "/dev", "/etc", "/usr/share", "/usr/lib", "/run")
# Worked out now, since the audit hook must import nothing.
_FOLDERS_OF_OTHERS = [
    *LIBRARY_FOLDERS,
    _PACKAGE,
    OWN_FOLDER,
    Path(os.__file__).parent,
    *map(Path, site.getsitepackages()),
    *(Path(folder) for folder in _OF_THE_SYSTEM if not Path.cwd().is_relative_to(folder)),
    *(Path(entry) for entry in sys.path if entry.endswith(".zip")),
]
# Modules that only pass a request on, so that it counts as their caller's.
_GO_BETWEENS = ("os", "collections.abc", "_collections_abc", "pathlib", "glob", __package__)

_WRITING = os.O_WRONLY | os.O_CREAT | os.O_TRUNC | os.O_APPEND
# A file's time comes from a clock that moves in steps.
_CLOCK_STEP_NS = 20_000_000
# A plugin may write a file in every replication. So many are recorded as not being inputs.
_MOST_WRITTEN = 200
# In a shell's command, an option such as --file=a.txt, or code such as source("a.R").
_BETWEEN_WORDS = re.compile(r"""[\s=<>|;&,()"']+""")
_DATABASES = (".h5", ".hdf5")


# What a program is given with such an ending is code, and no log.
SCRIPTS = (".r", ".py", ".sh", ".jl", ".m", ".do", ".sas", ".stan", ".jags", ".bug", ".pl", ".js")
# Stands for the caller while the study's files are imported.
IMPORTING = object()


class Frame(NamedTuple):
    """A place in the user's code from which something was read."""

    code: CodeType
    line: int

    @property
    def is_import(self) -> bool:
        return self.code.co_name == "<module>"


def users_frames(frame: FrameType | None) -> tuple[Frame, ...] | None:
    """The user's frames, innermost first. None if a library reads while it is imported."""
    frames: list[Frame] = []
    while frame and frame.f_code.co_filename not in _CALLERS:
        if not is_of_library(frame.f_code.co_filename):
            frames.append(Frame(frame.f_code, frame.f_lineno))
        elif frame.f_code.co_name == "<module>" and not frames:
            return None
        frame = frame.f_back
    return tuple(frames)


def is_asked_by_user(frame: FrameType | None) -> bool:
    """Whether the user's own code asks. Libraries look up much for themselves."""
    while frame and _only_passes_on(frame):
        frame = frame.f_back
    return frame is not None and not is_of_library(frame.f_code.co_filename)


@lru_cache(maxsize=4096)
def is_of_library(path: str) -> bool:
    """Whether a file is Python's, an installed library's or the system's."""
    if path.startswith("<"):
        return path.startswith("<frozen")
    file = Path(path).absolute()
    is_installed = not {"site-packages", "dist-packages"}.isdisjoint(file.parts)
    return is_installed or any(file.is_relative_to(folder) for folder in _FOLDERS_OF_OTHERS)


def _only_passes_on(frame: FrameType) -> bool:
    module = str(frame.f_globals.get("__name__"))
    is_inside = any(module == name or module.startswith(f"{name}.") for name in _GO_BETWEENS)
    return is_inside or frame.f_code.co_name == "expandvars"


class Site(NamedTuple):
    """Where something was read or written: in a call of which function, and from which lines."""

    caller: object
    frames: tuple[Frame, ...]


@dataclass
class _Input:
    """Something that was read.

    Attributes
    ----------
    digests : list of str
        It has a second entry once the input has changed.
    sites : set of Site
        Where it was read.
    may_be_written : bool
        Whether the code opened it for both reading and writing, or it is as new as the call.
    may_be_an_output : bool
        Whether it was named to a program, and has not yet been seen to outlast a call unchanged.
    was_relative : bool
        Whether it was named from the working folder.
    """

    path: Path
    stamp: object
    digests: list[str]
    sites: set[Site]
    may_be_written: bool = False
    may_be_an_output: bool = False
    was_relative: bool = True


# Tells if what was read at a site bears on a plugin. The flag says that it is a module.
Bearing = Callable[[Site, bool], bool]


class _Written(NamedTuple):
    """A file that the code wrote. If it `is_guessed`, it only changed under the code's hands."""

    path: Path
    sites: set[Site]
    is_guessed: bool = False


class _Thread(threading.local):
    """What the watch keeps for each thread.

    `caller` is the one whose event is being handled in this thread, if one is.
    """

    caller: object = None


class Watch:
    """All that the user's code has read and written in this process, since it may keep that.

    `caller` stands for the function that is being called. `n_moves` counts the changes of the
    working directory, and `unseeded` are the callers that have made a generator without a seed.
    `files_in_keys` are the study's own Python files, which need no watching.
    """

    def __init__(self) -> None:
        self.is_on = False
        self.n_moves = 0
        self.caller: object = None
        self.unseeded: set[object] = set()
        self.files_in_keys: set[Path] = set()
        self._outer_callers: list[object] = []
        self._call_began = 0
        self._inputs: dict[tuple[ReadKind, str], _Input] = {}
        self._written: dict[str, _Written] = {}
        self._starting_programs: set[object] = set()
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
        self.is_on = True
        ast.unparse(ast.Pass())  # it imports on first use, which the hook must not
        sys.addaudithook(self._hear)

    def begin_call(self, caller: object) -> int:
        """Say whose code runs from now on, and return the time in nanoseconds."""
        self._outer_callers.append(self.caller)  # a model calls its distribution
        self.caller, self._call_began = caller, time.time_ns()
        return self._call_began

    def end_call(self) -> None:
        self.caller = self._outer_callers.pop()

    def look_for_changes(self) -> None:
        """Call this between calls, before `reads`."""
        for (kind, name), read in list(self._inputs.items()):  # a plugin's threads may add to them
            if kind != "variable" and (stamp := _stamp(kind, read.path)) != read.stamp:
                read.stamp = stamp
                read.digests = list(dict.fromkeys([*read.digests, digest_at(kind, read.path)]))
            is_ours = read.may_be_written or read.may_be_an_output
            if len(read.digests) > 1 and is_ours and name not in self._written:
                self._written[name] = _Written(read.path, read.sites, read.path.exists())
                if not read.path.exists():  # a scratch file
                    del self._inputs[kind, name]
            read.may_be_an_output = False
        self._forget_most_written()

    def reads(self, key: str, bears: Bearing, root: Path | None) -> Iterator[Read]:
        """What is recorded of the plugin with this result key, whose code is in the folder `root`.

        An input that has changed comes with both digests.
        """
        for (kind, name), found in list(self._inputs.items()):
            if any(bears(site, kind == "module") for site in list(found.sites)):
                read = Read(key, kind, name)
                if not found.was_relative:
                    from_code = relative(found.path, root) if root else None
                    read = replace(read, whole=found.path.as_posix(), from_code=from_code)
                yield from (replace(read, digest=digest) for digest in found.digests)
        yield from (Read(key, "written", name) for name in self._written_by(bears))

    def remarks(self, bears: Bearing) -> Iterator[str]:
        """What a plugin's author may take for an input, and is not watched."""
        written = self._written_by(bears)
        if guessed := [name for name, file in written.items() if file.is_guessed]:
            yield (
                f"may have written to {some_of(sorted(guessed))}, which changed while the study "
                "ran, and is taken for a log or a cache. If it is an input, list it in `depends`."
            )
        for kind, pattern in list(self._inputs):
            if kind == "listing" and any(fnmatchcase(name, pattern) for name in written):
                yield (
                    f"lists {pattern} and writes there too, so a file that you add there will not "
                    "be noticed. Let it write elsewhere."
                )

    def _written_by(self, bears: Bearing) -> dict[str, _Written]:
        files = list(self._written.items())
        return {name: f for name, f in files if any(bears(site, False) for site in list(f.sites))}

    def _forget_most_written(self) -> None:
        """Keep those that were also read, and the first of those that still exist."""
        written = self._written.copy()
        kept = {name for _, name in list(self._inputs)}
        kept.update([name for name, file in written.items() if file.path.exists()][:_MOST_WRITTEN])
        for name in written.keys() - kept:
            del self._written[name]

    def _hear(self, event: str, arguments: tuple[Any, ...]) -> None:
        """Python may hold its import lock, so this imports nothing and takes no lock."""
        if event == "os.chdir":
            self.n_moves += 1
        # The watch opens files itself, and must not hear that.
        elif event in self._handlers and self._thread.caller is None:
            self._thread.caller = self.caller
            try:
                with suppress(OSError, TypeError, ValueError):  # the call will fail in its own way
                    if self._thread.caller is not None:
                        self._handlers[event](*arguments)
            finally:
                self._thread.caller = None

    def _site(self) -> Site | None:
        """None if a library reads for itself."""
        frames = users_frames(sys._getframe())
        return None if frames is None else Site(self._thread.caller, frames)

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
        self._starting_programs.add(self._thread.caller)
        given = [arguments] if isinstance(arguments, str | bytes | os.PathLike) else arguments
        texts = list(map(os.fsdecode, given))
        for word in {*texts, *(word for text in texts for word in _BETWEEN_WORDS.split(text))}:
            if os.path.isfile(path := Path(folder or "", word)) and word != sys.executable:  # noqa: PTH113
                self._read(path, may_be_an_output=path.suffix.lower() not in SCRIPTS)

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
        if is_asked_by_user(sys._getframe(2)) and (site := self._site()):
            if ("variable", name) not in self._inputs:
                digest = digest_of_variable(name, self._environment)
                self._inputs["variable", name] = _Input(Path(), None, [digest], set())
            self._inputs["variable", name].sites.add(site)

    def _wrote(self, given: Any) -> None:
        if not isinstance(given, int) and not is_of_library(str(path := _absolute(given))):
            site = self._site() or Site(self._thread.caller, ())
            self._written.setdefault(self._name(path), _Written(path, set())).sites.add(site)

    def _read(self, given: Any, **doubts: bool) -> None:
        if isinstance(given, int):
            return
        path = Path(os.fsdecode(given))
        if path.suffix == ".pyc" and path.parent.name == "__pycache__":
            path = Path(source_from_cache(str(path)))
        if _absolute(path) not in self.files_in_keys and not path.is_dir():
            self._add("module" if path.suffix == ".py" else "file", path, **doubts)

    def _read_dataset(self, path: Path) -> None:
        """A file, a pattern of files, or a folder with all that is in it."""
        pattern = Path(glob.escape(str(path)), "**", "*") if path.is_dir() else path
        if path.is_file() or "*" not in str(pattern):
            self._read(path, may_be_written=path.suffix in _DATABASES)
            return
        self._add("listing", pattern)
        for name in glob.glob(str(pattern), recursive=True):  # noqa: PTH207
            self._read(name)

    def _add(
        self,
        kind: ReadKind,
        given: Path,
        may_be_written: bool = False,
        may_be_an_output: bool = False,
    ) -> None:
        path = _absolute(given)
        if is_of_library(str(path)) or (name := self._name(path)) in self._written:
            return
        if (site := self._site()) is None:
            return
        if (kind, name) not in self._inputs:
            is_data = kind == "file" and path.suffix.lower() not in SCRIPTS
            is_new = is_data and self._is_from_this_call(path)
            if is_new and self._thread.caller in self._starting_programs:  # a program's answer
                self._wrote(path)
                return
            stamp, digests = _stamp(kind, path), [digest_at(kind, path)]
            was_relative = not given.is_absolute() and Path.cwd() == self._folder
            found = _Input(path, stamp, digests, set(), is_new, may_be_an_output, was_relative)
            self._inputs.setdefault((kind, name), found)
        self._inputs[kind, name].sites.add(site)
        self._inputs[kind, name].may_be_written |= may_be_written

    def _is_from_this_call(self, path: Path) -> bool:
        with suppress(OSError):
            written = path.stat().st_mtime_ns
            return self._call_began - _CLOCK_STEP_NS <= written <= time.time_ns() + _CLOCK_STEP_NS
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
