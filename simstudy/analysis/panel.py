"""`simstudy.analyse`: the steps from a panel to all that `simstudy fit` finds in it."""

import warnings
from collections.abc import Callable
from functools import partial
from typing import Any

import pandas as pd

from simstudy.analysis import describing, doubts
from simstudy.analysis.choosing import ChosenCount, choose_count
from simstudy.analysis.counting import FactorCounts, check_size, factor_counts
from simstudy.analysis.hidden_entries import hidden_errors
from simstudy.analysis.plugin_calls import fit_with
from simstudy.analysis.preparing import as_frame, is_outlying, standardised, without_thin
from simstudy.analysis.result import Analysis
from simstudy.analysis.settings import BY_HIDDEN_ENTRIES, Settings, checked_settings
from simstudy.errors import InputError
from simstudy.estimators.fitting.factor_fit import FactorFit
from simstudy.estimators.inference.standard_errors import StandardErrors, standard_errors
from simstudy.plugins.lookup import Catalogue
from simstudy.text import counted, some_of

Progress = Callable[[str], object]

_USUAL_RANGES = 10.0
_QUICK_ESTIMATORS = ("rts", "pca", "rts_refined")
# Unless they choose the count, hidden entries are predicted only in a panel up to this size, in
# at most so many of its rows, and by a quick estimator.
_HIDDEN_ENTRIES_UP_TO = 2 * 10**6
_HIDDEN_ROWS = 1500


def analyse(
    panel: Any,
    n_factors: Any = "auto",
    estimator: Any = "rts",
    *,
    center: str = "median",
    scale: str = "none",
    outliers: float | None = None,
    rotate: str = "none",
    max_factors: int | None = None,
    block_size: int | None = None,
    seed: int = 0,
    progress: Progress | None = None,
) -> Analysis:
    """Prepare an n × p panel, count its factors, fit them and describe the fit.

    The parameters are the keys of `simstudy fit`. `progress` is told of each step as it begins.
    """
    settings = checked_settings(
        Catalogue(),
        n_factors=n_factors,
        estimator=estimator,
        center=center,
        scale=scale,
        outliers=outliers,
        rotate=rotate,
        max_factors=max_factors,
        block_size=block_size,
        seed=seed,
    )
    return analyse_with(as_frame(panel), settings, progress or say_nothing)


def say_nothing(step: str) -> None:
    """Stands in for `progress` where the caller gave none."""


def analyse_with(given: pd.DataFrame, settings: Settings, progress: Progress) -> Analysis:
    notes: list[str] = []
    whole = _usable_part(given, settings, notes)
    is_far = is_outlying(whole, settings.outliers or _USUAL_RANGES)
    kept = _without_outliers(whole, is_far, settings, notes)
    values = standardised(kept, settings.center, settings.scale).values

    progress("counting the factors")
    counts = _count_by_every_rule(values, settings)
    progress("predicting hidden entries")
    hidden = _predict_hidden_entries(values, settings, counts.limit)
    count = choose_count(values, settings, counts, hidden)

    progress("fitting")
    if count.value <= min(kept.shape):
        kept = without_thin(kept, count.value, notes)
    prepared = standardised(kept, settings.center, settings.scale)
    values = prepared.values
    with warnings.catch_warnings(record=True, action="always") as caught:
        fit = _fit(values, count.value, settings)
        progress("computing standard errors")
        errors = _standard_errors(values, fit, notes)
    _note_constants_and_gaps(kept, notes)

    found = _doubts(given, kept, values, fit, count, hidden, settings)
    found += dict.fromkeys(str(warning.message) for warning in caught)
    if not fit.converged and not any("converge" in text for text in found):
        label = settings.estimator.label
        found.append(f"{label} did not converge. Try fewer n_factors, or a larger max_iter.")
    fitted = fit.common_component * prepared.scale + prepared.center
    return Analysis(
        panel=kept,
        standardised=prepared,
        fit=fit,
        errors=errors,
        counts=counts,
        hidden_errors=hidden,
        explained=describing.explained(values, fit),
        explained_by_series=describing.explained_by_series(values, fit),
        series=_series_table(values, fit, whole.isna(), is_far),
        filled=kept.where(kept.notna(), fitted),
        outlying_rows=describing.outlying_rows(values, fit),
        outlying_entries=describing.outlying_entries(kept, fitted),
        method=_method(fit, count, settings),
        notes=notes,
        warnings=found,
    )


def _usable_part(given: pd.DataFrame, settings: Settings, notes: list[str]) -> pd.DataFrame:
    check_size(given)
    n_factors = settings.n_factors if isinstance(settings.n_factors, int) else 1
    return without_thin(given, min(n_factors, *given.shape), notes)


def _without_outliers(
    panel: pd.DataFrame, is_far: pd.DataFrame, settings: Settings, notes: list[str]
) -> pd.DataFrame:
    if settings.outliers is None:
        return panel
    notes.append(
        f"Made gaps of {counted(int(is_far.sum().sum()), 'value')} over {settings.outliers:g} "
        "interquartile ranges from the median."
    )
    return without_thin(panel.mask(is_far), 1, notes)


def _count_by_every_rule(values: pd.DataFrame, settings: Settings) -> FactorCounts:
    with warnings.catch_warnings(action="ignore"):  # the fit itself will warn
        return factor_counts(values, settings.max_factors, settings.n_factors, settings.block_size)


def _predict_hidden_entries(
    values: pd.DataFrame, settings: Settings, limit: int
) -> "pd.Series[float] | None":
    plugin = settings.estimator
    if settings.n_factors != BY_HIDDEN_ENTRIES:
        if values.size > _HIDDEN_ENTRIES_UP_TO:
            return None
        values = values.iloc[:: -(-len(values) // _HIDDEN_ROWS)]
        values = values.loc[:, values.count() > 0]
        if not (plugin.is_built_in and plugin.name in _QUICK_ESTIMATORS):
            plugin = Catalogue().one("estimator", "rts")
    fit = partial(fit_with, plugin, seed=settings.seed)
    return hidden_errors(values, fit, range(limit + 1), settings.seed).rename(plugin.label)


def _fit(values: pd.DataFrame, n_factors: int, settings: Settings) -> FactorFit:
    fit = fit_with(settings.estimator, values, n_factors, seed=settings.seed)
    if not fit.loadings.shape[1]:
        raise InputError(
            f"{settings.estimator.label} finds no factor to describe. Give it one, or another "
            "estimator."
        )
    return describing.varimax(values, fit) if settings.rotate == "varimax" else fit


def _standard_errors(
    values: pd.DataFrame, fit: FactorFit, notes: list[str]
) -> StandardErrors | None:
    try:
        return standard_errors(values, fit)
    except InputError:
        notes.append(
            "There are no standard errors, and so no bands: rts, pca and rts_refined have them, "
            "given enough series."
        )
        return None


def _note_constants_and_gaps(panel: pd.DataFrame, notes: list[str]) -> None:
    if len(constant := panel.columns[describing.is_constant(panel)]):
        notes.append(f"Constant, and so with nothing to explain: {some_of(constant)}.")
    if n_gaps := int(panel.isna().sum().sum()):
        notes.append(
            f"Fitted around {counted(n_gaps, 'gap')} ({n_gaps / panel.size:.1%} of the entries) "
            f"in {panel.isna().any().sum():,} series."
        )


def _doubts(
    given: pd.DataFrame,
    kept: pd.DataFrame,
    values: pd.DataFrame,
    fit: FactorFit,
    count: ChosenCount,
    hidden: "pd.Series[float] | None",
    settings: Settings,
) -> list[str]:
    found = list(doubts.about_levels(kept, given.attrs))
    if settings.scale == "none":
        found += doubts.about_scales(values)
    found += doubts.about_lone_series(fit, settings.scale)
    if count.doubt:
        found.append(count.doubt)
    return [*found, *doubts.about_prediction(hidden)]


def _series_table(
    values: pd.DataFrame, fit: FactorFit, is_gap: pd.DataFrame, is_far: pd.DataFrame
) -> pd.DataFrame:
    table = {
        "r2": describing.r_squared(values, fit),
        "missing": is_gap.reindex_like(values).mean(),
        "outliers": is_far.reindex_like(values).sum(),
    }
    return pd.DataFrame(table).rename_axis("series")


def _method(fit: FactorFit, count: ChosenCount, settings: Settings) -> str:
    text = f"Fitted {settings.estimator.label} with {counted(fit.loadings.shape[1], 'factor')}"
    if count.chosen_by:
        text += f", {count.chosen_by}"
    keys = f"center={settings.center}, scale={settings.scale}"
    if settings.rotate != "none":
        keys += f", rotate={settings.rotate}"
    text += f" ({keys})."
    if fit.iterations is not None and fit.converged:
        text += f" Converged in {counted(fit.iterations, 'iteration')}."
    return text
