"""`simstudy fit`."""

import sys
from argparse import Namespace
from collections.abc import Iterator

import pandas as pd

from simstudy.analysis.fitting import (
    AUTOMATIC_RULE,
    check_size,
    chosen_count,
    dominant_series,
    factor_counts,
    fit_with,
    standardised,
)
from simstudy.cli.arguments import required_path, split_path
from simstudy.cli.reading import output_folder, read_and_tell, tell_counts
from simstudy.config.compose import compose_single, to_yaml
from simstudy.config.folders import ConfigFolders
from simstudy.config.schema import FitConfig, as_list
from simstudy.data.transforms import looks_like_levels
from simstudy.errors import InputError
from simstudy.estimators.factor_count import RULES
from simstudy.plugins.lookup import Catalogue
from simstudy.reporting.analyses.fit import counts_parts, write_fit_report
from simstudy.reporting.page import Part
from simstudy.reporting.terminal import print_files
from simstudy.text import counted, some_of


def command(options: Namespace) -> int:
    folders = ConfigFolders(options.config_dir)
    if options.cfg:
        settings = split_path(options.arguments)[1]
        print(to_yaml(compose_single("fit", FitConfig, settings, folders)), end="")
        return 0
    path, settings = required_path(options.arguments, "fit prices.csv transform=log-returns")
    config = compose_single("fit", FitConfig, settings, folders)
    estimator, *others = Catalogue(folders).find(
        "estimator", as_list("estimator", config.estimator)
    )
    if others:
        raise InputError("estimator has several entries; `simstudy fit` takes one.")
    chosen_count(config.n_factors, dict.fromkeys(RULES, 1))  # a mistyped one, before any work
    folder = output_folder(config.out, f"fit-{path.stem}", path, ("loadings.csv", "scores.csv"))

    panel, about_file = read_and_tell(path, config, str(path))
    check_size(panel)
    for warning in _warnings(panel, config):
        print(warning, file=sys.stderr)
        about_file.append(warning)
    prepared = standardised(panel, config.center, config.scale)
    counts = factor_counts(prepared, config.max_factors, needs_rank=config.n_factors == "rank")
    tell_counts(counts)
    n_factors = chosen_count(config.n_factors, counts.by_rule)
    if doubt := counts.doubts.get(
        AUTOMATIC_RULE if config.n_factors == "auto" else config.n_factors
    ):
        print(f"Warning: {doubt}", file=sys.stderr)
        about_file.append(f"Warning: {doubt}")
    fit = fit_with(estimator, prepared.to_numpy(), n_factors, seed=config.seed)

    by_rule = f", as {AUTOMATIC_RULE} counts" if config.n_factors == "auto" else ""
    about_fit = (
        f"Fitted {estimator.label} with {counted(n_factors, 'factor')}{by_rule} "
        f"(center={config.center}, scale={config.scale})."
    )
    if fit.iterations is not None:
        ending = "Converged" if fit.converged else "Warning: it did not converge"
        about_fit += f" {ending} in {counted(fit.iterations, 'iteration')}."
    print(f"\n{about_fit}")
    sections: dict[str, list[Part]] = {
        "The file": [*about_file],
        "The fit": [*counts_parts(counts), about_fit],
    }
    title = f"Factors of {path.name}"
    write_fit_report(fit.labelled_like(prepared), counts, title, sections, folder)
    print(f"Loadings and scores: {folder / 'loadings.csv'}, {folder / 'scores.csv'}")
    print_files(folder)
    return 0


def _warnings(panel: pd.DataFrame, config: FitConfig) -> Iterator[str]:
    if config.transform == "none" and looks_like_levels(panel):
        yield (
            "Warning: these series look like price levels, whose factors are mostly trends. For "
            "returns, set transform=log-returns."
        )
    if config.scale == "none" and (dominant := dominant_series(panel)):
        yield (
            f"Warning: {some_of(dominant)} will dominate the factors, varying over 20 times as "
            "much as the typical series. If the units differ, set scale=mad."
        )
