"""`simstudy explore`: choose the keys of `simstudy fit`, say why, and run it."""

import re
import shlex
from argparse import Namespace
from dataclasses import asdict, replace
from pathlib import Path
from typing import Any

from simstudy.analysis.exploring import (
    AUTO,
    Choice,
    choose_drop,
    choose_fit,
    choose_transform,
    explore_with,
    is_auto,
)
from simstudy.analysis.intake import InputPanel
from simstudy.analysis.preparing import as_frame
from simstudy.analysis.report.fit import TABLE_FILES
from simstudy.base.text import say
from simstudy.cli.arguments import required_path
from simstudy.cli.fit import (
    WRITING,
    print_findings,
    print_keys,
    ready_for,
    settings_of,
    write_files,
)
from simstudy.cli.reading import output_folder, read_quietly, tell
from simstudy.config.compose import compose_single
from simstudy.config.folders import ConfigFolders
from simstudy.config.overrides import quoted
from simstudy.config.schema import FitConfig
from simstudy.render.progress import Heartbeat
from simstudy.render.terminal import print_files

# Text that needs no quotes inside a list: a word that is not read as a number or a constant.
_PLAIN_WORD = re.compile(r"(?!(true|false|null|inf|nan)$)[a-z_][a-z0-9_.-]*", re.IGNORECASE)


def command(options: Namespace) -> int:
    folders = ConfigFolders(options.config_dir)
    if options.cfg:
        print_keys("explore", options.arguments, folders)
        return 0
    path, arguments = required_path(options.arguments, "explore prices.csv")
    config = compose_single("explore", FitConfig, arguments, folders)
    folder = output_folder(config.out, f"explore-{path.stem}", path, TABLE_FILES)
    with Heartbeat("reading the file") as heartbeat:
        given, choices = _read_transformed(path, config)
        about_file = tell(given.frame, str(path))
        if config.drop is None and (dropping := choose_drop(given)):
            choices.append(dropping)
            # Read again, since a series that is left out can change which rows are kept.
            given = _read(path, _with(config, choices))
        choices += choose_fit(given, asdict(config))
        settings = settings_of(_with(config, choices), folders)
        with ready_for(given.frame, settings):
            analysis, choices = explore_with(
                given, settings, choices, is_auto(config.n_factors), heartbeat.begin
            )
        print_findings(analysis)
        heartbeat.begin(WRITING)
        fit_command = _fit_command(path, _with(config, choices), options, folders)
        repeat = f"To repeat or change this: {fit_command}"
        write_files(analysis, folder, path, config, [*about_file, repeat])
    say("", repeat)
    print_files(folder)
    return 0


def _read(path: Path, config: FitConfig) -> InputPanel:
    return InputPanel.of(as_frame(read_quietly(path, config, str(path))))


def _read_transformed(path: Path, config: FitConfig) -> tuple[InputPanel, list[Choice]]:
    """The panel as `fit` would read it, and the choice of its transform if none was given."""
    if config.transform != AUTO:
        return _read(path, _with(config, [])), []
    # What the series are shows best before any rows are taken from them.
    plain = _read(path, replace(_with(config, []), transform="none", resample=None, missing="keep"))
    choice = choose_transform(plain)
    if config.resample is None and config.missing == "keep":
        # The transform's note is printed with those of the reading.
        return replace(plain.transformed(choice.value), notes=()), [choice]
    return _read(path, _with(config, [choice])), [choice]


def _with(config: FitConfig, choices: list[Choice]) -> FitConfig:
    chosen: dict[str, Any] = {"drop": [] if config.drop is None else config.drop}
    chosen.update((choice.key, choice.value) for choice in choices)
    return replace(config, **chosen)


def _fit_command(path: Path, config: FitConfig, options: Namespace, folders: ConfigFolders) -> str:
    """The command with every key in which `config` differs from the defaults of `fit`."""
    defaults = asdict(compose_single("fit", FitConfig, [], folders))
    words = ["simstudy", "fit", str(path)]
    for key, value in asdict(config).items():
        if value != defaults[key]:
            words.append(f"{key}={value if isinstance(value, str) else _as_value(value)}")
    if options.config_dir:
        words += ["--config-dir", options.config_dir]
    return " ".join(map(_for_shell, words))


def _as_value(value: Any) -> str:
    """A value in the syntax of KEY=VALUE."""
    if isinstance(value, list):
        return f"[{','.join(map(_as_value, value))}]"
    if isinstance(value, dict):
        return "{" + ",".join(f"{key}:{_as_value(item)}" for key, item in value.items()) + "}"
    if isinstance(value, str):
        return value if _PLAIN_WORD.fullmatch(value) else quoted(value.replace("${", r"\${"))
    return "null" if value is None else str(value).lower()


def _for_shell(word: str) -> str:
    """Double quotes, where they are safe, spare the reader the escaping of single ones."""
    if "'" in word and not set(word) & set('"$`\\!'):
        return f'"{word}"'
    return shlex.quote(word)
