"""A scenario that is given by its file, as in `simstudy run study.yaml`."""

import re
from collections.abc import Sequence
from pathlib import Path

from simstudy.base.files import OWN_FOLDER, user_path
from simstudy.base.text import command_line
from simstudy.config.folders import YAML_SUFFIXES
from simstudy.config.overrides import plain_value, quoted
from simstudy.errors import InputError

_SETTING = re.compile(r"\s*\+*[A-Za-z_][\w.]*\s*=")


def with_scenario_file(
    arguments: Sequence[str], config_dir: str | Path | None
) -> tuple[list[str], str | Path | None]:
    """The arguments and the config folder, with scenario=NAME and its folder in place of a file."""
    words = [word for word in arguments if not _SETTING.match(word)]
    files = [word for word in words if word.lower().endswith(YAML_SUFFIXES)]
    if not files:
        for word in words:
            refuse_name_of_file(word, word.removesuffix(".py"))
        return list(arguments), config_dir
    others = [word for word in arguments if word != files[0]]
    path = user_path(files[0])
    # A config folder may keep its scenarios in a folder of their own.
    folder = path.parent.parent if path.parent.name == "scenario" else path.parent
    rivals = [word for word in others if word in files or word.lstrip("+").startswith("scenario=")]
    if config_dir is not None and user_path(config_dir).resolve() != folder.resolve():
        rivals.append(f"--config-dir {config_dir}")
    if rivals:
        raise InputError(f"{path} and {rivals[0]} both say which study to run. Give only one.")
    if not path.is_file():
        raise InputError(
            f"there is no file {path}. Check its name, or write one: simstudy new NAME"
        )
    if path.name.startswith(".") or (folder == path.parent and _is_reserved(path.stem)):
        raise InputError(
            f"{path} cannot be a scenario, as a file of that name is hidden or replaces a "
            "command's defaults. Give it another name."
        )
    is_plain = re.fullmatch(r"\w+", path.stem) and plain_value(path.stem) == path.stem
    name = path.stem if is_plain else quoted(path.stem)
    return [f"scenario={name}", *others], folder


def refuse_name_of_file(given: str, name: str) -> None:
    """Say how to run the YAML file of this name, if there is one. `given` is what was typed."""
    for file in (name, *(name + suffix for suffix in YAML_SUFFIXES)):
        if file.lower().endswith(YAML_SUFFIXES) and Path(file).is_file():
            raise InputError(
                f"{given} is no scenario that is built in or in --config-dir. To run the file "
                f"{file}, give it alone: {command_line(['simstudy', 'run', file])}"
            )


def _is_reserved(name: str) -> bool:
    return (OWN_FOLDER / f"{name}.yaml").exists()
