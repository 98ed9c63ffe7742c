"""`simstudy fit`."""

from argparse import Namespace
from contextlib import nullcontext

import pandas as pd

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
from simstudy.reporting.analyses.fit import TABLES, write_analysis
from simstudy.reporting.analyses.fit_findings import print_analysis
from simstudy.reporting.progress import Heartbeat
from simstudy.reporting.terminal import print_files
from simstudy.study.worker import one_blas_thread

_PATIENCE_SECONDS = 10
# On fewer entries, more threads only get in each other's way.
_SMALL = 10**6


def command(options: Namespace) -> int:
    folders = ConfigFolders(options.config_dir)
    if options.cfg:
        settings = split_path(options.arguments)[1]
        print(to_yaml(compose_single("fit", FitConfig, settings, folders)), end="")
        return 0
    path, settings = required_path(options.arguments, "fit prices.csv transform=log-returns")
    config = compose_single("fit", FitConfig, settings, folders)
    checked = _checked(config, folders)
    folder = output_folder(
        config.out, f"fit-{path.stem}", path, tuple(f"{name}.csv" for name in TABLES)
    )

    with Heartbeat("reading the file") as heartbeat:
        panel, about_file = read_and_tell(path, config, str(path))
        if (
            config.block_size is None
            and (seconds := _seconds_for_all_pairs(panel)) > _PATIENCE_SECONDS
        ):
            note(
                f"Note: summing over all pairs of {len(panel):,} rows takes roughly "
                f"{seconds:.0f} s. block_size=256 is far faster, and about as accurate."
            )
        with one_blas_thread() if panel.size < _SMALL else nullcontext():
            analysis = analyse_with(as_frame(panel), checked, heartbeat.begin)
        print_analysis(analysis)
        for warning in analysis.warnings:
            note(f"Warning: {warning}")
        heartbeat.begin("writing the tables and figures")
        write_analysis(
            analysis,
            folder,
            covariance=config.covariance,
            title=f"Factors of {path.name}",
            about_file=about_file,
        )
    say("")
    print_files(folder)
    return 0


def _checked(config: FitConfig, folders: ConfigFolders) -> Settings:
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


def _only_entry(key: str, value: object) -> object:
    entry, *others = as_list(key, value)
    if others:
        raise InputError(f"{key} has several entries; this command takes one.")
    return entry


def _seconds_for_all_pairs(panel: pd.DataFrame) -> float:
    """On one core: once to count, once to fit, and about ten times more to fill gaps."""
    n, p = panel.shape
    n_sums = 12 if panel.isna().to_numpy().any() else 2
    return n_sums * n**2 * (p + 100) / 2.5e10
