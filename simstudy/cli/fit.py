"""`simstudy fit`, and the part of it that `simstudy explore` runs once it has chosen."""

from argparse import Namespace
from collections.abc import Sequence
from contextlib import nullcontext
from dataclasses import dataclass, replace
from pathlib import Path

import pandas as pd

from simstudy.analysis import findings
from simstudy.analysis.panel import analyse_with
from simstudy.analysis.preparing import as_frame
from simstudy.analysis.settings import Settings, checked_settings
from simstudy.cli.arguments import required_path, split_path
from simstudy.cli.reading import output_folder, read_and_tell
from simstudy.config.analysis_keys import FitConfig
from simstudy.config.compose import compose_single, to_yaml
from simstudy.config.folders import ConfigFolders
from simstudy.config.schema import as_list
from simstudy.console import note, say
from simstudy.errors import InputError
from simstudy.plugins.lookup import Catalogue
from simstudy.reporting.analyses.fit import TABLE_FILES, write_analysis
from simstudy.reporting.progress import Heartbeat
from simstudy.reporting.terminal import print_files
from simstudy.study.worker import one_blas_thread

_PATIENCE_SECONDS = 10
# On fewer entries, more threads only get in each other's way.
_SMALL = 10**6


def command(options: Namespace) -> int:
    folders = ConfigFolders(options.config_dir)
    if options.cfg:
        print_keys("fit", options.arguments, folders)
        return 0
    path, arguments = required_path(options.arguments, "fit prices.csv transform=log-returns")
    config = compose_single("fit", FitConfig, arguments, folders)
    settings = settings_of(config, folders)
    folder = output_folder(config.out, f"fit-{path.stem}", path, TABLE_FILES)
    with Heartbeat("reading the file") as heartbeat:
        panel, about_file = read_and_tell(path, config, str(path))
        report = Report(path, folder, config.covariance, about_file)
        analyse_and_report(panel, settings, report, heartbeat)
    say("")
    print_files(folder)
    return 0


def print_keys(name: str, arguments: list[str], folders: ConfigFolders) -> None:
    print(to_yaml(compose_single(name, FitConfig, split_path(arguments)[1], folders)), end="")


def settings_of(config: FitConfig, folders: ConfigFolders) -> Settings:
    return checked_settings(
        Catalogue(folders),
        n_factors=_only_entry("n_factors", config.n_factors),
        estimator=_only_entry("estimator", config.estimator),
        center=config.center,
        scale=config.scale,
        outliers=config.outliers,
        rotate=config.rotate,
        max_factors=config.max_factors,
        block_size=config.block_size,
        seed=config.seed,
    )


@dataclass(frozen=True)
class Report:
    """Where an analysis of the file `source` is written, and what is said with it."""

    source: Path
    folder: Path
    with_covariance: bool
    about_file: Sequence[str]
    choices: Sequence[str] = ()


def analyse_and_report(
    panel: pd.DataFrame, settings: Settings, report: Report, heartbeat: Heartbeat
) -> None:
    _suggest_blocks(panel, settings)
    with one_blas_thread() if panel.size < _SMALL else nullcontext():
        analysis = analyse_with(as_frame(panel), settings, heartbeat.begin)
    say(*findings.as_lines(analysis))
    for warning in analysis.warnings:
        note(f"Warning: {warning}")
    heartbeat.begin("writing the tables and figures")
    write_analysis(
        replace(analysis, choices=list(report.choices)),
        report.folder,
        covariance=report.with_covariance,
        title=f"Factors of {report.source.name}",
        about_file=report.about_file,
    )


def _only_entry(key: str, value: object) -> object:
    entry, *others = as_list(key, value)
    if others:
        raise InputError(f"{key} has several entries; this command takes one.")
    return entry


def _suggest_blocks(panel: pd.DataFrame, settings: Settings) -> None:
    if settings.block_size is not None or "block_size" not in settings.estimator.arguments:
        return
    # On one core: once to count, once to fit, and about ten times more to fill gaps.
    n, p = panel.shape
    n_sums = 12 if panel.isna().to_numpy().any() else 2
    seconds = n_sums * n**2 * (p + 100) / 2.5e10
    if seconds > _PATIENCE_SECONDS:
        note(
            f"Note: summing over all pairs of {n:,} rows takes roughly {seconds:.0f} s. "
            "block_size=256 is far faster, and about as accurate."
        )
