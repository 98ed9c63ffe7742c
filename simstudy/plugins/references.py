"""From `file.py:function`, `package.module:function` or a callable to its code."""

import sys
import traceback
from collections.abc import Sequence
from dataclasses import dataclass
from importlib import import_module
from importlib.util import find_spec
from pathlib import Path

from simstudy.errors import InputError, describe_exception, suggestion
from simstudy.plugins.callables import pickled_code
from simstudy.plugins.code import Code, Function, InstalledCode, PickledCode, SourceCode
from simstudy.plugins.plugin import process_state_kept
from simstudy.plugins.sources import (
    collect_sources,
    digest_of_package,
    digest_of_sources,
    is_users_file,
    locate,
)

_FILE_MODULE = "_simstudy_plugin"
_BUILT_IN = ("simstudy.estimators.", "simstudy.generator.")


@dataclass(frozen=True)
class Found:
    name: str
    code: Code
    function: Function
    reference: str | None

    @property
    def version(self) -> str:
        """Tells apart two functions of one name, in two modules or classes of the same files."""
        if isinstance(self.code, PickledCode):
            return self.code.fingerprint
        module = (
            self.code.files[0].module if isinstance(self.code, SourceCode) else self.code.module
        )
        return f"{module}:{self.code.attribute} {self.code.fingerprint}"

    @property
    def is_built_in(self) -> bool:
        return isinstance(self.code, InstalledCode) and self.code.module.startswith(_BUILT_IN)


def find_code(target: str | Function, folders: Sequence[Path]) -> Found:
    """Import the function, so that any fault in it shows before the work starts."""
    if not isinstance(target, str):
        return _find_callable(target)
    place, _, attribute = target.rpartition(":")
    try:
        with process_state_kept():
            code, reference = _code_at(place, attribute, folders)
            function = code.load()
    except InputError:
        raise
    except (Exception, SystemExit) as error:
        raise InputError(_import_failure(target, attribute, error)) from None
    if not callable(function):
        raise InputError(f"{target} is not a function: it is of type {type(function).__name__}.")
    return Found(attribute.rpartition(".")[2], code, function, reference)


def _find_callable(function: Function) -> Found:
    name = getattr(getattr(function, "func", function), "__name__", type(function).__name__)
    module = getattr(function, "__module__", None) or ""
    if module.startswith(_BUILT_IN) and getattr(sys.modules[module], name, None) is function:
        return find_code(f"{module}:{name}", [])
    try:
        return Found(name, pickled_code(function), function, None)
    except Exception as error:
        raise InputError(
            f"{name} cannot be sent to workers ({describe_exception(error)}). Create open files, "
            "locks and connections inside the function, or name it as file.py:function."
        ) from None


def _code_at(place: str, attribute: str, folders: Sequence[Path]) -> tuple[Code, str]:
    if place.lower().endswith(".py") or "/" in place or "\\" in place:
        candidates = [folder / Path(place).expanduser() for folder in folders]
        path = next((file.resolve() for file in candidates if file.is_file()), None)
        if path is None:
            near = [file.name for file in candidates[0].parent.glob("*.py")]
            hint = suggestion(Path(place).name, near) if near else "Give its path from here."
            raise InputError(
                f"there is no file {place} in {candidates[0].parent.resolve()}. {hint}"
            )
        return _source_code(_FILE_MODULE, path, attribute), f"{path}:{attribute}"
    reference = f"{place}:{attribute}"
    file = _module_file(place, folders)
    if file is not None:
        return _source_code(place, file, attribute), reference
    import_module(place)
    # The built-in distributions are versioned by what they draw, not by their source.
    is_distribution = place.startswith("simstudy.generator.")
    fingerprint = "" if is_distribution else digest_of_package(place.split(".")[0])
    return InstalledCode(place, attribute, fingerprint), reference


def _source_code(module: str, path: Path, attribute: str) -> SourceCode:
    files = collect_sources(module, path)
    return SourceCode(files, attribute, digest_of_sources(files))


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
