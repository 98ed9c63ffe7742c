"""`simstudy list`."""

from argparse import Namespace
from importlib.metadata import entry_points
from pathlib import Path

from simstudy.base.files import user_path
from simstudy.base.text import counted, say, some_of
from simstudy.config.folders import ConfigFolders
from simstudy.plugins.lookup import ENTRY_POINTS
from simstudy.store.blocks import open_run
from simstudy.store.manifest import checked_command
from simstudy.store.studies import study_files

_GROUPS = {
    "scenario": "Scenarios (scenario=NAME)",
    "distribution": "Distributions (distributions=[NAME,...])",
    "estimator": "Estimators (estimators=[NAME,file.py:function,...])",
    "metric": "Metrics (metrics=[NAME,...])",
    "factor_rule": "Rules for the number of factors (factor_rules=[NAME,...])",
    "model": "Models (model.function=NAME)",
}


def command(options: Namespace) -> int:
    for run in options.arguments:
        _list_studies(user_path(run))
    folders = ConfigFolders(options.config_dir)
    for group, heading in {} if options.arguments else _GROUPS.items():
        entries = {name: folders.description(group, name) for name in folders.names(group)}
        if group == "estimator":
            for point in entry_points(group=ENTRY_POINTS):
                entries.setdefault(point.name, f"Installed: {point.value}")
        if entries:
            say(heading, *(f"  {name:<20} {text}".rstrip() for name, text in entries.items()), "")
    return 0


def _list_studies(folder: Path) -> None:
    n_studies = len(study_files(folder))
    say(f"{folder} holds {counted(n_studies, 'study', 'studies')}; the last is read by default.")
    for number in range(n_studies):
        run = open_run(folder, number)
        manifest = run.manifest
        n_stored = sum(int(block.is_stored.sum()) for block in run.blocks())
        methods = some_of(dict.fromkeys(method.label for method in manifest.methods))
        say(
            f"study={number}  {n_stored:,} of {run.n_expected():,} results: "
            f"{counted(len(manifest.cells), 'cell')} × "
            f"{manifest.replications_in_words()}, "
            f"seed {manifest.seed}; {methods}",
            f"  recorded as: {checked_command(manifest.command) or '(no plain command)'}",
        )
