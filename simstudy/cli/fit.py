"""`simstudy fit`, and the part of it that `simstudy explore` runs once it has chosen."""

from argparse import Namespace
from collections.abc import Iterator
from contextlib import contextmanager, nullcontext
from pathlib import Path

import pandas as pd

from simstudy.analysis.fitting import fills_in_blocks
from simstudy.analysis.intake import InputPanel
from simstudy.analysis.panel import analyse_with
from simstudy.analysis.preparing import as_frame
from simstudy.analysis.report.fit import TABLE_FILES, write_analysis
from simstudy.analysis.result import Analysis, as_lines
from simstudy.analysis.settings import AnalysisSettings, checked_settings
from simstudy.base.text import note, say
from simstudy.cli.arguments import required_path, split_path
from simstudy.cli.reading import output_folder, read_and_tell
from simstudy.config.compose import compose_single, to_yaml
from simstudy.config.folders import ConfigFolders
from simstudy.config.schema import FitConfig, as_list
from simstudy.errors import InputError
from simstudy.plugins.lookup import Catalogue
from simstudy.render.progress import Heartbeat
from simstudy.render.terminal import print_files
from simstudy.study.execution.worker import one_blas_thread

WRITING = "writing the tables and figures"
_PATIENCE_SECONDS = 10
# A rough price of Kendall's matrix on one core. It is summed once to count and once to fit.
_PASSES_OVER_PAIRS = 2
_PASSES_TO_FILL = 10
_OPERATIONS_PER_PAIR = 100
_OPERATIONS_PER_SECOND = 2.5e10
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
        with ready_for(panel, settings):
            analysis = analyse_with(InputPanel.of(as_frame(panel)), settings, heartbeat.begin)
        print_findings(analysis)
        heartbeat.begin(WRITING)
        write_files(analysis, folder, path, config, about_file)
    say("")
    print_files(folder)
    return 0


def print_keys(name: str, arguments: list[str], folders: ConfigFolders) -> None:
    print(to_yaml(compose_single(name, FitConfig, split_path(arguments)[1], folders)), end="")


def settings_of(config: FitConfig, folders: ConfigFolders) -> AnalysisSettings:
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


@contextmanager
def ready_for(panel: pd.DataFrame, settings: AnalysisSettings) -> Iterator[None]:
    """Say so if the analysis will be slow, and give it as many BLAS threads as suit it."""
    _suggest_blocks(panel, settings)
    with one_blas_thread() if panel.size < _SMALL else nullcontext():
        yield


def print_findings(analysis: Analysis) -> None:
    say(*as_lines(analysis))
    for warning in analysis.warnings:
        note(f"Warning: {warning}")


def write_files(
    analysis: Analysis, folder: Path, source: Path, config: FitConfig, about_file: list[str]
) -> None:
    title = f"Factors of {source.name}"
    write_analysis(
        analysis, folder, covariance=config.covariance, title=title, about_file=about_file
    )


def _only_entry(key: str, value: object) -> object:
    entry, *others = as_list(key, value)
    if others:
        raise InputError(f"{key} has several entries; this command takes one.")
    return entry


def _suggest_blocks(panel: pd.DataFrame, settings: AnalysisSettings) -> None:
    if settings.block_size is not None or "block_size" not in settings.estimator.arguments:
        return
    n, p = panel.shape
    n_passes = _PASSES_OVER_PAIRS
    if panel.isna().to_numpy().any() and not fills_in_blocks(n, settings):
        n_passes += _PASSES_TO_FILL
    seconds = n_passes * n**2 * (p + _OPERATIONS_PER_PAIR) / _OPERATIONS_PER_SECOND
    if seconds > _PATIENCE_SECONDS:
        note(
            f"Note: summing over all pairs of {n:,} rows takes roughly {seconds:.0f} s. "
            "block_size=256 is far faster, and about as accurate."
        )
