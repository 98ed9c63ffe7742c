"""What a worker finds out about the plugins, beside their results."""

import sys
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from functools import lru_cache, partial
from platform import python_version

from simstudy.plugins.call import Call
from simstudy.plugins.watching.reads import Read
from simstudy.plugins.watching.watch import WATCH, is_of_library

# Stands for the model's result key, which differs from cell to cell.
MODEL = "model"
PYTHON = "Python"
_BUILT_INS_NEED = frozenset(["numpy", "scipy"])
# What the process had imported before any of the user's code, if it runs such code.
_OF_THE_ENGINE: set[str] = set()


@dataclass
class WorkerDiagnostics:
    """What a worker has noticed. Plugins go by their result keys, and the model by `MODEL`.

    Attributes
    ----------
    remarks : set of (tuple of str, str)
        The plugins that a remark is about, and its text.
    unseeded : set of str
        The plugins that have made a generator without a seed.
    reads : set of Read
        What the plugins have read and written.
    libraries : set of str
        What the code has imported, each as NAME==VERSION.
    notes : set of str
        Sentences to say once, now.
    """

    remarks: set[tuple[tuple[str, ...], str]] = field(default_factory=set)
    unseeded: set[str] = field(default_factory=set)
    reads: set[Read] = field(default_factory=set)
    libraries: set[str] = field(default_factory=set)
    notes: set[str] = field(default_factory=set)

    def __or__(self, other: "WorkerDiagnostics") -> "WorkerDiagnostics":
        return WorkerDiagnostics(
            self.remarks | other.remarks,
            self.unseeded | other.unseeded,
            self.reads | other.reads,
            self.libraries | other.libraries,
            self.notes | other.notes,
        )

    def add_call(self, call: Call, key: str) -> None:
        """Add what is known of a user's function, under this result key."""
        code = call.plugin.code
        bears = partial(code.is_affected, call.loaded)
        self.reads.update(WATCH.reads(key, bears, code.root))
        self.remarks.update(((key,), text) for text in (*call.remarks, *WATCH.remarks(bears)))
        if call.loaded in WATCH.unseeded:
            self.unseeded.add(key)


def mark_engines_imports() -> None:
    """From now on, whatever is imported counts as the study's."""
    _OF_THE_ENGINE.update(name.partition(".")[0] for name in sys.modules)


def imported_libraries() -> frozenset[str]:
    """Python and the libraries behind the results of this process, each as NAME==VERSION."""
    if not _OF_THE_ENGINE:
        return _pins(_BUILT_INS_NEED)
    names = {name for name in list(sys.modules) if "." not in name}
    return _pins(frozenset(names - _OF_THE_ENGINE - sys.stdlib_module_names | {"numpy"}))


def installed_versions(names: Iterable[str]) -> dict[str, str]:
    """The versions that these libraries have now. One that is not installed is left out."""
    from importlib.metadata import distributions  # slow to import

    found = {name: next(iter(distributions(name=name)), None) for name in names if name}
    versions = {name: library.version for name, library in found.items() if library}
    return versions | {PYTHON: python_version()}


@lru_cache(maxsize=4)
def _pins(modules: frozenset[str]) -> frozenset[str]:
    files = {name: getattr(sys.modules.get(name), "__file__", None) for name in modules}
    installed = {name for name, file in files.items() if file and is_of_library(file)}
    installed |= modules & _BUILT_INS_NEED
    versions = installed_versions(installed)
    versions |= installed_versions(_libraries_with(installed - versions.keys()))
    return frozenset(f"{name}=={version}" for name, version in versions.items())


def _libraries_with(modules: set[str]) -> Iterator[str]:
    """Those that are called otherwise than their modules, as scikit-learn is.

    `importlib.metadata.packages_distributions` tells the same, but takes up to a second.
    """
    from importlib.metadata import distributions

    for library in distributions() if modules else ():
        listed = f"\n{library.read_text('RECORD') or ''}"
        tops = (library.read_text("top_level.txt") or "").split()
        if any(
            name in tops or f"\n{name}/" in listed or f"\n{name}." in listed for name in modules
        ):
            yield library.name
