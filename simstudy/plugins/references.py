"""From `file.py:function`, `package.module:function` or a callable to its code."""

import sys
import traceback
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from importlib import import_module
from importlib.util import find_spec
from pathlib import Path

from simstudy.base.files import find_file, user_path, visible_files
from simstudy.errors import InputError, describe_exception, suggestion
from simstudy.plugins.built_ins import HOME_OF_DRAWS, HOMES, first_home, present_home
from simstudy.plugins.call import process_state_kept
from simstudy.plugins.signature import Signature
from simstudy.plugins.source.callables import pickled_code
from simstudy.plugins.source.code import Code, Function
from simstudy.plugins.source.fingerprints import fingerprint_by_reach
from simstudy.plugins.source.sources import (
    Fingerprint,
    collect_sources,
    fingerprint_of_package,
    fingerprint_of_sources,
    is_users_file,
    locate,
)

# In keys, a file goes by this name, so that it can be renamed.
_FILE_MODULE = "_simstudy_plugin"


@dataclass(frozen=True)
class Found:
    """`former` is the fingerprint that earlier releases gave it, which covered whole files."""

    name: str
    code: Code
    function: Function
    reference: str | None
    fingerprint: Fingerprint
    former: Fingerprint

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
            code, reference, fingerprint, former = _code_at(place, attribute, folders)
            function = code.load().function
    except InputError:
        raise
    except (Exception, SystemExit) as error:
        raise InputError(_import_failure(target, attribute, error)) from None
    if not callable(function):
        raise InputError(f"{target} is not a function: it is of type {type(function).__name__}.")
    return Found(attribute.rpartition(".")[2], code, function, reference, fingerprint, former)


def callable_name(function: Function) -> str:
    """A partial goes by its function's name, and an object by its class's."""
    return str(getattr(getattr(function, "func", function), "__name__", type(function).__name__))


def _find_callable(function: Function) -> Found:
    name = callable_name(function)
    module = getattr(function, "__module__", None) or ""
    if module.startswith(HOMES) and getattr(sys.modules[module], name, None) is function:
        return find_code(f"{module}:{name}", [])
    try:
        code, fingerprint, former = pickled_code(function)
    except Exception as error:
        raise InputError(
            f"{name} cannot be sent to workers ({describe_exception(error)}). Create open files, "
            "locks and connections inside the function, or name it as file.py:function."
        ) from None
    return Found(name, code, function, None, fingerprint, former)


def _code_at(
    place: str, attribute: str, folders: Sequence[Path]
) -> tuple[Code, str, Fingerprint, Fingerprint]:
    """The code, the reference that finds it again, its fingerprint and its former one."""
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
        module, reference = _FILE_MODULE, f"{path}:{attribute}"
    else:
        module, reference, path = place, f"{place}:{attribute}", _module_file(place, folders)

    if path is None:
        import_module(place)
        digest, words, _ = fingerprint_of_package(place.split(".")[0])
        code = Code(reference, installed=digest)
        if place.split(".")[0] == "simstudy":  # under any of its names, a built-in has its version
            words = frozenset([attribute])
        if place.startswith(HOME_OF_DRAWS):
            digest = ""
        fingerprint = former = Fingerprint(digest, words)
    else:
        files = collect_sources(module, path)
        former = fingerprint_of_sources(files)
        fingerprint, (main, *others) = fingerprint_by_reach(files, attribute)
        # Under its own name, the processes that it starts can import it.
        if module == _FILE_MODULE and _is_free(path, [file.module for file in others]):
            main = replace(main, module=path.stem)
        code = Code(f"{main.module}:{attribute}", (main, *others))
    name = f"{first_home(module)}:{attribute}"
    return code, reference, fingerprint._replace(name=name), former._replace(name=name)


def users_file(place: str, folders: Sequence[Path]) -> tuple[str, Path] | None:
    """The module's name in keys and the file behind a reference, found without any import."""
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
