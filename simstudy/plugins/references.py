"""From `file.py:function`, `package.module:function` or a callable to its code."""

import sys
import traceback
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from importlib import import_module
from importlib.util import find_spec
from pathlib import Path

from simstudy.base.files import find_file, user_path, visible_files
from simstudy.errors import InputError, describe_exception, suggestion
from simstudy.plugins.built_ins import HOME_OF_DRAWS, HOMES
from simstudy.plugins.call import process_state_kept
from simstudy.plugins.earlier_releases import first_home, present_home
from simstudy.plugins.plugin import Signature
from simstudy.plugins.source.callables import DescribedCallable, described
from simstudy.plugins.source.code import Function, PluginCode
from simstudy.plugins.source.fingerprints import reach_of
from simstudy.plugins.source.sources import (
    Fingerprint,
    SourceFile,
    collect_sources,
    fingerprint_of_package,
    fingerprint_of_sources,
    is_users_file,
    locate,
)

# In result keys, a file goes by this name, so that it can be renamed.
_FILE_MODULE = "_simstudy_plugin"


@dataclass(frozen=True)
class Found:
    """A function, with its code and fingerprint.

    `earlier` are the fingerprints that format 4 and formats 1 to 3 gave it. Keys do not hold the
    name of a file, so `files_in_keys` has its files with the first one under a fixed name.
    """

    name: str
    code: PluginCode
    function: Function
    reference: str | None
    fingerprint: Fingerprint
    earlier: tuple[Fingerprint, Fingerprint]
    files_in_keys: tuple[SourceFile, ...] = ()
    _described: dict[frozenset[str], DescribedCallable] = field(default_factory=dict)

    def mentioning(self, words: frozenset[str]) -> "Found":
        """With all that it reaches if its parameters hold these words."""
        if not words:
            return self
        if self.code.given:
            if words not in self._described:  # many cells have the same words
                self._described[words] = described(self.code.given.function, words)
            code, fingerprint, _ = self._described[words]
            return replace(self, code=code, fingerprint=fingerprint)
        if not self.files_in_keys:
            return self
        reach = reach_of(self.files_in_keys, self.code.entry.rpartition(":")[2], words)
        return replace(
            self,
            code=replace(self.code, unreached=reach.unreached),
            fingerprint=reach.fingerprint._replace(name=self.fingerprint.name),
        )

    @cached_property
    def signature(self) -> Signature:
        return Signature.of(self.function)

    @property
    def is_built_in(self) -> bool:
        return (self.reference or "").startswith(HOMES)


def find_code(target: str | Function, folders: Sequence[Path]) -> Found:
    """Import the function, so that any fault in it shows before the work starts."""
    if not isinstance(target, str):
        return _find_callable(target)
    place, _, attribute = target.rpartition(":")
    place = present_home(place)
    try:
        with process_state_kept():
            found = _found_at(place, attribute, folders)
    except InputError:
        raise
    except (Exception, SystemExit) as error:
        raise InputError(_import_failure(target, attribute, error)) from None
    if not callable(found.function):
        kind = type(found.function).__name__
        raise InputError(f"{target} is not a function: it is of type {kind}.")
    return found


def callable_name(function: Function) -> str:
    """A partial goes by its function's name, and an object by its class's."""
    return str(getattr(getattr(function, "func", function), "__name__", type(function).__name__))


def _find_callable(function: Function) -> Found:
    name = callable_name(function)
    module = getattr(function, "__module__", None) or ""
    if module.startswith(HOMES) and getattr(sys.modules[module], name, None) is function:
        return find_code(f"{module}:{name}", [])
    try:
        code, fingerprint, earlier = described(function)
    except Exception as error:
        raise InputError(
            f"{name} cannot be sent to workers ({describe_exception(error)}). Create open files, "
            "locks and connections inside the function, or name it as file.py:function."
        ) from None
    return Found(name, code, function, None, fingerprint, earlier)


def _found_at(place: str, attribute: str, folders: Sequence[Path]) -> Found:
    module, reference, path = _located(place, attribute, folders)
    files = () if path is None else collect_sources(module, path)
    if files:
        fingerprint, unreached = reach_of(files, attribute)
        of_format_4 = reach_of(files, attribute, as_in_format_4=True).fingerprint
        fingerprints = [fingerprint, of_format_4, fingerprint_of_sources(files)]
        main, *others = files
        # Under its own name, the processes that it starts can import it.
        if module == _FILE_MODULE and _is_free(Path(main.path), [file.module for file in others]):
            main = replace(main, module=Path(main.path).stem)
        code = PluginCode(f"{main.module}:{attribute}", (main, *others), unreached)
    else:
        import_module(place)
        digest, words, _ = fingerprint_of_package(place.split(".")[0])
        code = PluginCode(reference, installed=digest)
        if place.split(".")[0] == "simstudy":  # under any of its names, a built-in has its version
            words = frozenset([attribute])
        fingerprints = [Fingerprint("" if place.startswith(HOME_OF_DRAWS) else digest, words)] * 3
    in_keys = f"{first_home(module)}:{attribute}"
    present, earlier, earliest = (
        fingerprint._replace(name=in_keys) for fingerprint in fingerprints
    )
    name, function = attribute.rpartition(".")[2], code.load().function
    return Found(name, code, function, reference, present, (earlier, earliest), files)


def _located(place: str, attribute: str, folders: Sequence[Path]) -> tuple[str, str, Path | None]:
    """The module's name in result keys, the reference that finds it, and any file of the user's."""
    is_python = place.lower().endswith(".py")
    path = find_file(place, folders)
    if not is_python and (place.endswith(".R") or (path and path.suffix and path.is_file())):
        raise InputError(
            f"{place} is not a Python file. A plugin is a Python function, which may call another "
            "language: see 'An estimator in R' in docs/extending.md."
        )
    if is_python or "/" in place or "\\" in place:
        if path is None or not path.is_file():
            folder = (folders[0] / user_path(place)).parent
            near = [file.name for file in visible_files(folder, "*.py")]
            hint = suggestion(Path(place).name, near) if near else "Give its path from here."
            raise InputError(f"there is no file {place} in {folder.resolve()}. {hint}")
        return _FILE_MODULE, f"{path}:{attribute}", path
    return place, f"{place}:{attribute}", _module_file(place, folders)


def users_file(place: str, folders: Sequence[Path]) -> tuple[str, Path] | None:
    """The module's name in result keys and the file behind a reference, found with no import."""
    if place.lower().endswith(".py"):
        path = find_file(place, folders)
        return (_FILE_MODULE, path) if path and path.is_file() else None
    return next(reversed(locate(place, folders)), None)


def _is_free(path: Path, taken: list[str]) -> bool:
    """Whether importing the file's stem would find no other module."""
    if not path.stem.isidentifier() or path.stem.startswith("__") or path.stem in taken:
        return False
    spec = find_spec(path.stem)
    return spec is None or spec.origin == str(path)


def _module_file(module: str, folders: Sequence[Path]) -> Path | None:
    """The module's file if it is the user's own, and None if it is an installed library's."""
    if module.split(".")[0] == "simstudy":
        return None
    if files := locate(module, folders):
        return files[-1][1]
    spec = find_spec(module)
    return Path(spec.origin) if spec and spec.origin and is_users_file(spec.origin) else None


def _import_failure(target: str, attribute: str, error: BaseException) -> str:
    frames = [f for f in traceback.extract_tb(error.__traceback__) if is_users_file(f.filename)]
    if isinstance(error, AttributeError) and error.name == attribute and not frames:
        names = [name for name, item in vars(error.obj).items() if callable(item)]
        return f"{target}: there is no function '{attribute}' there. {suggestion(attribute, names)}"
    place = f" ({frames[-1].filename}, line {frames[-1].lineno})" if frames else ""
    return (
        f"{target} cannot be imported{place}: {describe_exception(error)}. Mend it and run again."
    )
