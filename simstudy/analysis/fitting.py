"""A factor model for a user's panel: centre, scale, count the factors, fit."""

from dataclasses import dataclass
from functools import partial

import pandas as pd

from simstudy.arrays import Floats
from simstudy.errors import InputError, check_choice, check_integer, describe_exception
from simstudy.estimators.factor_count import RULES, count_factors
from simstudy.estimators.fit import FactorFit
from simstudy.estimators.regressions import MAD_OF_NORMAL
from simstudy.estimators.spectra import Matrix, Spectra
from simstudy.plugins.calls import LoadedPlugin
from simstudy.plugins.plugin import Plugin
from simstudy.streams import stream
from simstudy.text import counted, some_of

AUTOMATIC_RULE = "mker"
# The rank rule needs a whole Huber fit, which on more entries than this takes minutes.
_RANK_RULE_ENTRIES = 10**6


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


def standardised(panel: pd.DataFrame, center: str, scale: str) -> pd.DataFrame:
    check_choice("center", center, ("median", "mean", "none"))
    check_choice("scale", scale, ("none", "mad", "sd"))
    centred = panel if center == "none" else panel - panel.agg(center)
    if scale == "none":
        return centred
    spreads = (
        panel.std() if scale == "sd" else (panel - panel.median()).abs().median() / MAD_OF_NORMAL
    )
    is_constant = panel.max() == panel.min()
    if is_constant.any():
        raise InputError(
            f"scale={scale} cannot scale a constant series: {some_of(panel.columns[is_constant])}. "
            "Remove it from the file, or set scale=none."
        )
    if not spreads.all():
        raise InputError(
            f"scale={scale} is zero for {some_of(panel.columns[spreads == 0])}, constant in more "
            "than half of the rows. Set scale=sd or scale=none."
        )
    return centred / spreads


def dominant_series(panel: pd.DataFrame) -> list[str]:
    """The series that vary over 20 times as much as the typical one, and so make up the factors."""
    spreads = panel.std().sort_values(ascending=False)
    return list(spreads.index[spreads > 20 * spreads.quantile(0.5, interpolation="lower")])


def factor_counts(
    panel: pd.DataFrame, max_factors: int | None, needs_rank: bool = False
) -> FactorCounts:
    spectra = Spectra(panel)
    rules = [
        rule for rule in RULES if rule != "rank" or needs_rank or panel.size <= _RANK_RULE_ENTRIES
    ]
    counts = {rule: count_factors(spectra, rule, max_factors) for rule in rules}
    kendall, covariance = (
        s / s.sum() for s in (spectra.eigenvalues(Matrix(k)) for k in (True, False))
    )
    return FactorCounts(
        {rule: count.value for rule, count in counts.items()},
        max(count.cap for count in counts.values()),
        kendall,
        covariance,
        {rule: count.doubt for rule, count in counts.items() if count.doubt},
    )


def chosen_count(n_factors: object, counts: dict[str, int]) -> int:
    """`n_factors` as a number: it may be one, `auto`, or the name of a rule."""
    if not isinstance(n_factors, str):
        return check_integer("n_factors", n_factors, 1)
    check_choice("n_factors", n_factors, ["auto", *counts])
    return counts[AUTOMATIC_RULE if n_factors == "auto" else n_factors]


def fit_with(
    plugin: Plugin, panel: Floats, n_factors: int, *stream_path: object, seed: int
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
        return LoadedPlugin(plugin).fit(own_stream, panel, n_factors)
    except InputError as error:
        raise InputError(f"{plugin.label}: {error}") from None
    except (Exception, SystemExit) as error:
        raise InputError(
            f"the estimator {plugin.label} failed: {describe_exception(error)}"
        ) from error
