"""Counting a panel's factors by every rule, and fitting it with any plugin."""

import warnings
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from simstudy.arrays import Floats
from simstudy.errors import InputError, describe_exception
from simstudy.estimators.factor_count import RULES, count_factors
from simstudy.estimators.filling import with_gaps
from simstudy.estimators.fit import FactorFit
from simstudy.estimators.observed import fittable
from simstudy.estimators.panels import as_matrix, has_gaps
from simstudy.estimators.spectra import Matrix, Spectra
from simstudy.plugins.calls import LoadedPlugin, process_state_kept
from simstudy.plugins.plugin import Plugin
from simstudy.streams import stream
from simstudy.text import counted

AUTOMATIC_RULE = "mker"
# The rank rule needs a whole Huber fit, which on more entries than this keeps the user waiting.
_RANK_RULE_ENTRIES = 10**5


@dataclass(frozen=True)
class FactorCounts:
    """Each rule's count of at most `limit`, and the two spectra as shares of their traces."""

    by_rule: dict[str, int]
    limit: int
    kendall: Floats
    covariance: Floats
    doubts: dict[str, str]

    def heading(self) -> str:
        skipped = (
            "" if "rank" in self.by_rule else " (but for rank, which is slow on so large a panel)"
        )
        return f"Number of factors by each rule{skipped}, of at most {self.limit}:"


def check_size(panel: pd.DataFrame) -> None:
    n, p = panel.shape
    if n < 3 or p < 2:
        raise InputError(
            f"the panel has {counted(n, 'row')} and {p} series; a factor model needs at least 3 "
            "rows and 2 series. Put several series in one file, a column each."
        )


def factor_counts(
    panel: pd.DataFrame,
    max_factors: int | None,
    wanted: object = None,
    block_size: int | None = None,
) -> FactorCounts:
    """By each rule. Slow ones are left out unless they are `wanted`."""
    spectra = Spectra(panel)
    rules = [
        r for r in RULES if r != "rank" or wanted == "rank" or panel.size <= _RANK_RULE_ENTRIES
    ]
    counts = {r: count_factors(spectra, r, max_factors, block_size=block_size) for r in rules}
    count = counts[AUTOMATIC_RULE].value
    matrices = Matrix(True, block_size=block_size), Matrix(False)
    kendall, covariance = (spectra.eigenvalues(matrix, count) for matrix in matrices)
    return FactorCounts(
        {rule: count.value for rule, count in counts.items()},
        max(count.cap for count in counts.values()),
        kendall / kendall.sum(),
        covariance / covariance.sum(),
        {rule: count.doubt for rule, count in counts.items() if count.doubt},
    )


def fit_with(
    plugin: Plugin, panel: Any, n_factors: int, *stream_path: object, seed: int
) -> FactorFit:
    """One fit, by a built-in or a user's function, whose failure is the user's to mend."""
    if plugin.n_factors is not None:
        raise InputError(f"{plugin.label} has n_factors of its own. Here, set that key itself.")
    if n_factors > min(panel.shape):
        raise InputError(
            f"n_factors={n_factors} is more than {panel.shape[0]} rows × {panel.shape[1]} "
            "series allow."
        )
    own_stream = partial(stream, seed, plugin.identity, *stream_path)
    try:
        if plugin.is_built_in:  # which names the series in its messages
            return LoadedPlugin(plugin).fit(own_stream, panel, n_factors)
        with process_state_kept():
            return _users_fit(partial(LoadedPlugin(plugin).fit, own_stream), panel, n_factors)
    except InputError as error:
        raise InputError(f"{plugin.label}: {error}") from None
    except (Exception, SystemExit) as error:
        raise InputError(
            f"the estimator {plugin.label} failed: {describe_exception(error)}"
        ) from error


def _users_fit(
    estimator: Callable[[Floats, int], FactorFit], panel: Any, n_factors: int
) -> FactorFit:
    """An estimator that cannot take the panel's gaps gets them filled."""
    y = as_matrix(panel, gaps=True)
    if not has_gaps(y):
        return estimator(y, n_factors).labelled_like(panel)
    rows, series = fittable(~np.isnan(y), n_factors)
    with suppress(Exception), warnings.catch_warnings(action="ignore"):
        fit = estimator(y, n_factors)
        if not (has_gaps(fit.scores[rows]) or has_gaps(fit.loadings[series])):
            return fit.labelled_like(panel)
    return with_gaps(estimator)(panel, n_factors)
