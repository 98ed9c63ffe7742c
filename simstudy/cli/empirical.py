"""`simstudy empirical`."""

import sys
import tempfile
from argparse import Namespace
from pathlib import Path

import pandas as pd

from simstudy.analysis.empirical import example
from simstudy.analysis.empirical.analysis import analyse, make_plan, simple_returns
from simstudy.analysis.empirical.diagnostics import diagnose, sum_up
from simstudy.analysis.fitting import factor_counts
from simstudy.cli.arguments import split_path
from simstudy.cli.reading import output_folder, read_and_tell, tell_counts
from simstudy.config.compose import compose_single, to_yaml
from simstudy.config.folders import ConfigFolders
from simstudy.config.schema import EmpiricalConfig, as_list
from simstudy.plugins.lookup import Catalogue
from simstudy.reporting.analyses.empirical import PERFORMANCE_NOTE, write_empirical_report
from simstudy.reporting.analyses.fit import counts_parts
from simstudy.reporting.page import Listing, Part
from simstudy.reporting.terminal import frame_text, print_files
from simstudy.study.worker import one_blas_thread
from simstudy.text import counted

_WRITTEN = ("diagnostics.csv", "portfolio.csv", "performance.csv", "sensitivity.csv")


def command(options: Namespace) -> int:
    path, settings = split_path(options.arguments)
    folders = ConfigFolders(options.config_dir)
    settings = settings if path else [*example.KEYS, *settings]
    config = compose_single("empirical", EmpiricalConfig, settings, folders)
    if options.cfg:
        print(to_yaml(config), end="")
        return 0
    estimators = Catalogue(folders).find("estimator", as_list("estimators", config.estimators))
    plan = make_plan(config, estimators)
    source = path or Path("example")
    folder = output_folder(config.out, f"empirical-{source.stem}", source, _WRITTEN)

    returns, about_file = read_and_tell(path, config, str(path)) if path else _read_example(config)
    earned = simple_returns(returns, config.transform, plan)
    diagnostics = diagnose(returns)
    print("", *sum_up(diagnostics), sep="\n")
    counts = factor_counts(returns - returns.mean(), config.max_factors)
    tell_counts(counts)
    print(f"\nComputing {counted(plan.n_fits(len(returns)), 'fit')}…", file=sys.stderr, flush=True)
    with one_blas_thread():  # thousands of small fits, which more threads only slow down
        analysis = analyse(returns, earned, plan)
    print(f"\n{PERFORMANCE_NOTE}\n{frame_text(analysis.performance, 6)}")
    print(
        f"\nChange of the loading space when entries are doubled:\n{_wide(analysis.sensitivity)}\n"
    )

    sections: dict[str, list[Part]] = {
        "The file": [*about_file],
        "Diagnostics": [*sum_up(diagnostics), Listing(diagnostics, summary="By series")],
        "Number of factors": counts_parts(counts),
    }
    title = f"Portfolios and sensitivity: {path.name if path else 'example prices'}"
    write_empirical_report(analysis, diagnostics, title, sections, folder)
    print_files(folder)
    return 0


def _read_example(config: EmpiricalConfig) -> tuple[pd.DataFrame, list[str]]:
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "example.csv")
        example.write_example_prices(path)
        print(example.NOTE)
        returns, lines = read_and_tell(path, config, "the example prices")
    return returns, [example.NOTE, *lines]


def _wide(sensitivity: pd.DataFrame) -> str:
    columns = {"doubled": [f"{100 * share:g}%" for share in sensitivity["contamination"].unique()]}
    for (count, label), rows in sensitivity.groupby(["n_factors", "estimator"], sort=False):
        pairs = zip(rows["distance"], rows["mcse"], strict=True)
        columns[f"{label}, m={count}"] = [f"{mean:.3f} ({mcse:.3f})" for mean, mcse in pairs]
    return frame_text(pd.DataFrame(columns), 3)
