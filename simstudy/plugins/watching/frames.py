"""Telling from the call stack on whose behalf something is read."""

import os
import site
import sys
from functools import lru_cache
from pathlib import Path
from types import CodeType, FrameType
from typing import NamedTuple

from simstudy.config.places import OWN_FOLDER
from simstudy.plugins.source.sources import LIBRARY_FOLDERS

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
    is_inside = any(module == own or module.startswith(f"{own}.") for own in _GO_BETWEENS)
    return is_inside or frame.f_code.co_name == "expandvars"
