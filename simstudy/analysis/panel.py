"""`simstudy.analyse`: the steps from a panel to all that `simstudy fit` finds in it."""

import warnings
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from simstudy.analysis import describing, doubts
from simstudy.analysis.counting import (
    ChosenCount,
    FactorCounts,
    choose_count,
    errors_by_count,
    factor_counts,
)
from simstudy.analysis.describing import rotated, rotation_matrix
from simstudy.analysis.fitting import QUICK_BLOCK_SIZE, fills_in_blocks, fit_factors
from simstudy.analysis.intake import InputPanel
from simstudy.analysis.preparing import (
    Standardised,
    as_frame,
    check_size,
    combinations,
    fittable_part,
    is_outlying,
    standardised,
)
from simstudy.analysis.result import Analysis
from simstudy.analysis.settings import BY_HIDDEN_ENTRIES, AnalysisSettings, checked_settings
from simstudy.base.text import counted, label_text, some_of
from simstudy.errors import InputError
from simstudy.estimators.fitting.factor_fit import FactorFit
from simstudy.estimators.inference.standard_errors import StandardErrors, standard_errors
from simstudy.plugins.lookup import Catalogue

Progress = Callable[[str], object]

# Without the key `outliers`, values beyond so many interquartile ranges are counted but kept.
_USUAL_RANGES = 10.0


@dataclass(frozen=True)
class Counted:
    """A panel whose factors the rules have counted.

    `whole` is its usable part, with `is_far` for its outliers. `panel` is that without them, if
    the key `outliers` is set, and `values` is `panel` centred and scaled.
    """

    given: InputPanel
    whole: pd.DataFrame
    is_far: pd.DataFrame
    panel: pd.DataFrame
    values: pd.DataFrame
    counts: FactorCounts
    notes: list[str]


@dataclass(frozen=True)
class _FittedPanel:
    """A fit, with the panel that it is of and what was warned of on the way."""

    prepared: Standardised
    fit: FactorFit
    errors: StandardErrors | None
    rotation: pd.DataFrame
    warnings: list[str]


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
    """Prepare a panel, count its factors, fit them, and say what to distrust.

    This is what `simstudy fit` does, and it does as it is told. `explore` makes the choices.

    Parameters
    ----------
    panel : DataFrame or array of shape (n, p)
        A row for each date or case and a column for each series. It may have gaps.
    n_factors : int, str, dict or callable
        A number, "cv" for the number that predicts hidden entries best, or a rule. A rule is a
        name such as "edge", "file.py:function", a function ``(panel, max_factors)``, or a dict
        with one of those under "function" and its parameters. "auto" is the rule "mker".
    estimator : str, dict or callable
        An estimator, in any of the forms that a rule can have.
    center : {"median", "mean", "none"}
        What is taken from each series. Around gaps, that is only the start of a fitted level.
    scale : {"none", "sd", "mad"}
        What each series is divided by. Series in different units need it.
    outliers : float, optional
        Make gaps of the values over so many interquartile ranges from their series' median.
    rotate : {"none", "varimax", "promax"}
        A rotation towards a few large loadings for each factor.
    max_factors : int, optional
        The most that a rule or "cv" may choose. The default is the smaller of 8 and min(n, p)/2.
    block_size : int, optional
        For a long panel, compare rows only within random blocks of this size.
    seed : int
        Seeds the choice of hidden entries, and any function that takes `rng`.
    progress : callable, optional
        Is called with a few words as each step begins.

    Returns
    -------
    Analysis
        The fit, what it explains, the filled panel, and the `warnings`.

    Examples
    --------
    >>> import numpy as np
    >>> import simstudy
    >>> rng = np.random.default_rng(0)
    >>> panel = rng.normal(size=(60, 2)) @ rng.normal(size=(2, 15)) + rng.normal(size=(60, 15))
    >>> analysis = simstudy.analyse(panel, scale="sd", max_factors=3)
    >>> analysis.method
    'Fitted rts with 2 factors, as mker counts (center=median, scale=sd).'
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
    return analyse_with(InputPanel.of(as_frame(panel)), settings, progress or say_nothing)


def say_nothing(step: str) -> None:
    """Stands in for `progress` where the caller gave none."""


def analyse_with(given: InputPanel, settings: AnalysisSettings, progress: Progress) -> Analysis:
    counted = counted_panel(given, settings, progress)
    counted.notes.extend(f"{sentence}." for sentence in given.about_order())
    return fitted_analysis(counted, settings, progress)


def counted_panel(
    given: InputPanel, settings: AnalysisSettings, progress: Progress, is_quick: bool = False
) -> Counted:
    """The first half of an analysis. If it `is_quick`, it leaves out slow second opinions."""
    notes = list(given.notes)
    check_size(given.frame)
    whole = fittable_part(given.values, 1, notes)
    is_far = is_outlying(whole, settings.outliers or _USUAL_RANGES)
    panel = _without_outliers(whole, is_far, settings, notes)
    values = standardised(panel, settings.center, settings.scale).values
    counts = _counts(values, given.has_time, settings, progress, is_quick)
    return Counted(given, whole, is_far, panel, values, counts, notes)


def fitted_analysis(counted: Counted, settings: AnalysisSettings, progress: Progress) -> Analysis:
    """The second half: settle on a count, fit, describe the fit, and say what to distrust."""
    given, counts, notes = counted.given, counted.counts, list(counted.notes)
    count = choose_count(counted.values, settings, counts)
    panel = _part_for_count(counted.panel, count.value, settings, notes)
    model = _fitted_model(panel, count.value, settings, progress, notes)

    prepared, fit = model.prepared, model.fit
    fitted = prepared.center + prepared.scale * fit.common_component
    filled = panel.where(panel.notna(), fitted)
    series = _series_table(prepared, fit, counted.whole.isna(), counted.is_far)
    shares = describing.Shares(prepared.values, fit, settings)
    combined = combinations(panel)
    found = [
        *given.warnings(),
        *doubts.about_transform(panel, given),
        *doubts.about_combinations(combined, given),
        *doubts.about_scales(prepared.values, settings),
        *doubts.about_lone_series(fit, settings),
        *doubts.about_count(count, counts.hidden_errors, has_combinations=bool(combined)),
        *doubts.about_wild_entries(panel, fit),
        *doubts.about_bad_fits(series["r2"], count.value, settings),
        *doubts.about_fills(panel, filled),
        *doubts.about_bands(panel, model.errors),
        *doubts.about_convergence(fit, settings),
        *doubts.from_estimator(model.warnings, settings),
    ]
    return Analysis(
        panel=panel,
        standardised=prepared,
        fit=fit,
        errors=model.errors,
        counts=counts,
        explained=shares.by_factor(),
        explained_by_series=shares.by_series(),
        series=series,
        filled=filled,
        outlying_rows=shares.largest_rows(),
        outlying_entries=describing.outlying_entries(panel, fitted),
        rotation=model.rotation,
        correlations=fit.scores.corr(),
        method=_method_sentence(fit, count, settings),
        notes=notes,
        warnings=found,
        _given_series=given.frame.columns,
        _find_hidden_errors=partial(errors_by_count, counted.values, settings, counts.limit),
    )


def _without_outliers(
    panel: pd.DataFrame, is_far: pd.DataFrame, settings: AnalysisSettings, notes: list[str]
) -> pd.DataFrame:
    if settings.outliers is None:
        return panel
    notes.append(
        f"Made gaps of {counted(int(is_far.sum().sum()), 'value')} over {settings.outliers:g} "
        "interquartile ranges from the median."
    )
    return fittable_part(panel.mask(is_far), 1, notes)


def _counts(
    values: pd.DataFrame,
    has_time: bool,
    settings: AnalysisSettings,
    progress: Progress,
    is_quick: bool,
) -> FactorCounts:
    progress("counting the factors")
    with warnings.catch_warnings(action="ignore"):  # the fit itself will warn
        counts = factor_counts(
            values,
            settings.max_factors,
            settings.n_factors,
            settings.block_size,
            has_time=has_time,
            is_quick=is_quick,
        )
    if is_quick and settings.n_factors != BY_HIDDEN_ENTRIES:
        return counts
    progress("predicting hidden entries")
    return replace(counts, hidden_errors=errors_by_count(values, settings, counts.limit))


def _part_for_count(
    panel: pd.DataFrame, n_factors: int, settings: AnalysisSettings, notes: list[str]
) -> pd.DataFrame:
    """Each further factor needs a further entry in every row, except for `robust_factors`."""
    if settings.is_robust_factors or not 1 < n_factors <= min(panel.shape):
        return panel
    return fittable_part(panel, n_factors, notes)


def _fitted_model(
    panel: pd.DataFrame,
    n_factors: int,
    settings: AnalysisSettings,
    progress: Progress,
    notes: list[str],
) -> _FittedPanel:
    prepared = standardised(panel, settings.center, settings.scale)
    with warnings.catch_warnings(record=True, action="always") as caught:
        progress("fitting")
        fit, rotation = _rotated_fit(prepared.values, n_factors, settings)
        progress("computing standard errors")
        errors = _standard_errors(prepared.values, fit, notes)
    notes += _notes_about_gaps(panel, fit, settings)
    notes += _notes_about_set_aside(panel, fit)
    prepared, fit, errors = _with_levels_in_centres(prepared, fit, errors)
    return _FittedPanel(prepared, fit, errors, rotation, [str(each.message) for each in caught])


def _rotated_fit(
    values: pd.DataFrame, n_factors: int, settings: AnalysisSettings
) -> tuple[FactorFit, pd.DataFrame]:
    fit = fit_factors(values, n_factors, settings)
    rotation = rotation_matrix(values - fit.levels, fit, settings)
    factors = fit.loadings.columns
    if settings.rotate != "none":
        fit = rotated(fit, rotation)
    return fit, pd.DataFrame(rotation, factors, factors)


def _standard_errors(
    values: pd.DataFrame, fit: FactorFit, notes: list[str]
) -> StandardErrors | None:
    if not fit.loadings.shape[1]:
        return None
    try:
        return standard_errors(values, fit)
    except InputError:
        notes.append(
            "There are no standard errors, and so no bands: robust_factors, rts, pca and "
            "rts_refined have them, given enough series."
        )
        return None


def _with_levels_in_centres(
    prepared: Standardised, fit: FactorFit, errors: StandardErrors | None
) -> tuple[Standardised, FactorFit, StandardErrors | None]:
    """So that centre + scale × common component is the fitted value, whatever the estimator."""
    if errors is not None:
        errors = replace(errors, common_component=errors.fitted)
    return prepared.less(fit.levels.fillna(0)), replace(fit, levels=None), errors


def _series_table(
    prepared: Standardised, fit: FactorFit, is_gap: pd.DataFrame, is_far: pd.DataFrame
) -> pd.DataFrame:
    values = prepared.values
    kept = np.ix_(is_gap.index.isin(values.index), is_gap.columns.isin(values.columns))
    table = pd.DataFrame(
        {
            "r2": describing.r_squared(values, fit),
            "missing": is_gap.to_numpy()[kept].mean(axis=0),
            "outliers": is_far.to_numpy()[kept].sum(axis=0),
            "center": prepared.center,
            "scale": prepared.scale,
        }
    )
    return table.rename_axis("series") if table.index.nlevels == 1 else table


# Sentences that say how a panel was fitted.

_ROWS_NAMED = 5


def _method_sentence(fit: FactorFit, count: ChosenCount, settings: AnalysisSettings) -> str:
    keys = f"center={settings.center}, scale={settings.scale}"
    if not count.value:
        return f"Fitted no factor, {count.chosen_by} ({keys})."
    if settings.rotate != "none":
        keys += f", rotate={settings.rotate}"
    text = f"Fitted {settings.estimator.label} with {counted(fit.loadings.shape[1], 'factor')}"
    if count.chosen_by:
        text += f", {count.chosen_by}"
    text += f" ({keys})."
    if fit.iterations is not None and fit.converged:
        text += f" Converged in {counted(fit.iterations, 'iteration')}."
    return text


def _notes_about_gaps(panel: pd.DataFrame, fit: FactorFit, settings: AnalysisSettings) -> list[str]:
    is_gap = panel.isna().to_numpy()
    if not is_gap.any():
        return []
    text = (
        f"Fitted around {counted(int(is_gap.sum()), 'gap')} ({is_gap.mean():.1%} of the entries) "
        f"in {is_gap.any(axis=0).sum():,} series"
    )
    notes = [f"{text}, with a level for each series." if fit.levels.any() else f"{text}."]
    if fit.loadings.shape[1] and fills_in_blocks(len(panel), settings):
        notes.append(
            f"To save time, the gaps were filled within blocks of {QUICK_BLOCK_SIZE} rows; "
            f"block_size={len(panel)} fills them from all pairs of rows."
        )
    return notes


def _notes_about_set_aside(panel: pd.DataFrame, fit: FactorFit) -> list[str]:
    if fit.set_aside is None:
        return []
    notes = []
    by_series = fit.set_aside.entries.sum()
    if n_entries := int(by_series.sum()):
        share = n_entries / panel.count().sum()
        notes.append(
            f"Gave little or no weight to {counted(n_entries, 'entry', 'entries')} far from the "
            f"fit ({share:.1%}), most often in {label_text(by_series.idxmax())}."
        )
        most = fit.set_aside.entries.sum(axis=1).nlargest(_ROWS_NAMED)
        counts = (f"{label_text(row)} ({count:,})" for row, count in most[most > 0].items())
        notes.append(f"The rows with the most such entries: {', '.join(counts)}.")
    if len(rows := panel.index[fit.set_aside.rows]):
        notes.append(
            f"Gave little weight to {counted(len(rows), 'unusually noisy row')}: "
            f"{some_of(map(label_text, rows), 3)}."
        )
    return notes
