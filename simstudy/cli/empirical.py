"""`simstudy empirical`."""

import tempfile
import warnings
from argparse import Namespace
from pathlib import Path

import pandas as pd

from simstudy.analysis.counting import FactorCounts, factor_counts
from simstudy.analysis.diagnostics import diagnose, sum_up
from simstudy.analysis.empirical import Section5, make_plan, section_5, simple_returns
from simstudy.analysis.preparing import check_size, without_attrs, without_thin
from simstudy.analysis.report.empirical import PERFORMANCE_NOTE, write_empirical_report
from simstudy.analysis.report.fit import counts_parts
from simstudy.analysis.result import count_lines
from simstudy.base.text import counted, note, say
from simstudy.cli.arguments import split_path
from simstudy.cli.reading import output_folder, read_and_tell
from simstudy.config.compose import compose_single, to_yaml
from simstudy.config.folders import ConfigFolders
from simstudy.config.schema import EmpiricalConfig, as_list
from simstudy.errors import InputError
from simstudy.plugins.lookup import Catalogue
from simstudy.render.page import Caution, Listing, Part
from simstudy.render.progress import Heartbeat
from simstudy.render.terminal import frame_text, print_files
from simstudy.study.execution.worker import one_blas_thread

_WRITTEN = ("diagnostics.csv", "portfolio.csv", "performance.csv", "sensitivity.csv")


def command(options: Namespace) -> int:
    path, settings = split_path(options.arguments)
    folders = ConfigFolders(options.config_dir)
    settings = settings if path else [*_EXAMPLE_KEYS, *settings]
    config = compose_single("empirical", EmpiricalConfig, settings, folders)
    if options.cfg:
        print(to_yaml(config), end="")
        return 0
    estimators = Catalogue(folders).find("estimator", as_list("estimators", config.estimators))
    plan = make_plan(config, estimators)
    source = path or Path("example")
    folder = output_folder(config.out, f"empirical-{source.stem}", source, _WRITTEN)

    with Heartbeat("reading the file") as heartbeat:
        returns, about_file = (
            read_and_tell(path, config, str(path)) if path else _read_example(config)
        )
        cautions = _warn(returns.attrs["warnings"])
        returns, notes = _investable_part(returns)
        earned = simple_returns(returns, config.transform, plan)
        heartbeat.begin("testing each series")
        diagnostics = diagnose(returns)
        say("", *sum_up(diagnostics))
        # Thousands of small fits, which more BLAS threads only slow down.
        with one_blas_thread():
            heartbeat.begin("counting the factors")
            counts = _count(returns, config.max_factors)
            heartbeat.begin("fitting", plan.n_fits(len(returns)))
            with warnings.catch_warnings(record=True, action="always") as caught:
                analysis = section_5(returns, earned, plan, heartbeat.advance)
    if caught:
        first = caught[0].message
        cautions += _warn([f"the fits gave {counted(len(caught), 'warning')}. First: {first}"])
    _print_tables(analysis)

    sections: dict[str, list[Part]] = {
        "The file": [*cautions, *about_file, *notes],
        "Diagnostics": [*sum_up(diagnostics), Listing(diagnostics, summary="By series")],
        "Number of factors": counts_parts(counts),
    }
    title = f"Portfolios and sensitivity: {path.name if path else 'example prices'}"
    write_empirical_report(analysis, diagnostics, title, sections, folder)
    print_files(folder)
    return 0


def _warn(texts: list[str]) -> list[Caution]:
    """Print the warnings, and return them for the page."""
    cautions = [Caution(f"Warning: {text}") for text in texts]
    for caution in cautions:
        note(caution.text)
    return cautions


def _investable_part(returns: pd.DataFrame) -> tuple[pd.DataFrame, list[str]]:
    """The returns without thin rows and series, and the notes that were printed about them."""
    check_size(returns)
    notes: list[str] = []
    returns = without_thin(without_attrs(returns), 1, notes)
    if n_gaps := int(returns.isna().sum().sum()):
        notes.append(
            f"The returns have {counted(n_gaps, 'gap')}. A share is held only if it has a return "
            "in the last period and in half of the window. If it then has none, it earns nothing."
        )
    for line in notes:
        say(f"  {line}")
    return returns, notes


def _count(returns: pd.DataFrame, max_factors: int | None) -> FactorCounts:
    with warnings.catch_warnings(action="ignore"):  # the fits themselves will warn
        counts = factor_counts(returns - returns.mean(), max_factors)
    say("", *count_lines(counts))
    return counts


def _print_tables(analysis: Section5) -> None:
    say("", PERFORMANCE_NOTE, frame_text(analysis.performance, 6), "")
    say("Change of the loading space when entries are doubled:", _wide(analysis.sensitivity), "")


def _read_example(config: EmpiricalConfig) -> tuple[pd.DataFrame, list[str]]:
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "example.csv")
        _write_example_prices(path)
        print(_EXAMPLE_NOTE)
        returns, lines = read_and_tell(path, config, "the example prices")
    return returns, [_EXAMPLE_NOTE, *lines]


def _wide(sensitivity: pd.DataFrame) -> str:
    columns = {"doubled": [f"{100 * share:g}%" for share in sensitivity["contamination"].unique()]}
    for (count, label), rows in sensitivity.groupby(["n_factors", "estimator"], sort=False):
        pairs = zip(rows["distance"], rows["mcse"], strict=True)
        columns[f"{label}, m={count}"] = [f"{mean:.3f} ({mcse:.3f})" for mean, mcse in pairs]
    return frame_text(pd.DataFrame(columns), 3)


# Real prices for those who bring none.

_EXAMPLE_KEYS = ("resample=weekly", "start=2018", "end=2019")
_EXAMPLE_NOTE = (
    "This is not the paper's panel: these are the 20 S&P 500 shares whose daily prices come with "
    "the skfolio package. Give a file of prices to use your own."
)


def _write_example_prices(path: Path) -> None:
    try:
        from skfolio.datasets import load_sp500_dataset
    except ImportError:
        raise InputError(
            "give a file of prices, as in: simstudy empirical prices.csv. To run on example "
            "prices instead, install the example-data extra. In a clone: pip install "
            "'.[example-data]'"
        ) from None
    load_sp500_dataset().to_csv(path)
