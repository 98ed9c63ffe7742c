"""`simstudy new`."""

import os
import re
import sys
from argparse import Namespace
from importlib.metadata import packages_distributions

from simstudy.base.files import OWN_FOLDER, check_writable_folder, user_path
from simstudy.base.text import command_line, say
from simstudy.errors import InputError

_TEMPLATES = OWN_FOLDER / "new"
_SUFFIXES = ".py", ".yaml"
_NAME = re.compile(r"[^\W\d][\w-]{0,59}")
_EXAMPLE = "as in: simstudy new my_study"


def command(options: Namespace) -> int:
    if len(options.arguments) != 1:
        raise InputError(f"give one name for the study, {_EXAMPLE}")
    path = user_path(options.arguments[0])
    name = path.stem if path.suffix in _SUFFIXES else path.name
    _check_name(name, options.arguments[0])
    code, scenario = files = [path.with_name(name + suffix) for suffix in _SUFFIXES]
    for file in (*files, path.with_name(f"{name}.yml")):
        if os.path.lexists(file):
            raise InputError(f"{file} exists, and nothing was written. Choose another name.")
    check_writable_folder("path", path.parent)
    path.parent.mkdir(parents=True, exist_ok=True)
    for file in files:
        template = (_TEMPLATES / f"study{file.suffix}").read_text("utf-8")
        with file.open("x", encoding="utf-8") as stream:
            stream.write(template.replace("study.py:", f"{code.name}:"))
    say(
        f"Wrote {code}, with a model and two methods, and {scenario}, with the design.",
        "Run the study as it is, and then make it your own:",
        f"  {command_line(['simstudy', 'run', str(scenario)])}",
    )
    return 0


def _check_name(name: str, given: str) -> None:
    if not _NAME.fullmatch(name):
        raise InputError(
            f"'{given}' cannot name a study: give up to 60 letters, digits, _ and -, starting "
            f"with a letter, {_EXAMPLE}"
        )
    way_out = f"Choose another name, such as {name}_study."
    if (OWN_FOLDER / f"{name}.yaml").exists():
        raise InputError(f"{name}.yaml would replace the defaults of that name. {way_out}")
    if name in sys.stdlib_module_names or name in packages_distributions():
        raise InputError(f"{name}.py would hide Python's module of that name. {way_out}")
