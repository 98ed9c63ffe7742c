"""`simstudy.analyse`: the steps from a panel to all that `simstudy fit` finds in it."""

import warnings
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from simstudy.analysis import describing, doubts, notes_on_fit
from simstudy.analysis.choices.choosing import ChosenCount, choose_count
from simstudy.analysis.choices.combinations import combinations
from simstudy.analysis.choices.counting import FactorCounts, factor_counts
from simstudy.analysis.choices.hidden_entries import errors_by_count
from simstudy.analysis.fitting import fit_factors
from simstudy.analysis.preparing import (
    Standardised,
    as_frame,
    check_size,
    fittable_part,
    is_outlying,
    standardised,
    without_attrs,
)
from simstudy.analysis.result import Analysis
from simstudy.analysis.rotation import rotated, rotation_matrix
from simstudy.analysis.settings import Settings, checked_settings
from simstudy.base.text import counted
from simstudy.errors import InputError
from simstudy.estimators.fitting.factor_fit import FactorFit
from simstudy.estimators.inference.standard_errors import StandardErrors, standard_errors
from simstudy.plugins.lookup import Catalogue

Progress = Callable[[str], object]

# Without the key `outliers`, values beyond so many interquartile ranges are counted but kept.
_USUAL_RANGES = 10.0


@dataclass(frozen=True)
class _Model:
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
    return analyse_with(as_frame(panel), settings, progress or say_nothing)


def say_nothing(step: str) -> None:
    """Stands in for `progress` where the caller gave none."""


def analyse_with(given: pd.DataFrame, settings: Settings, progress: Progress) -> Analysis:
    notes: list[str] = []
    whole = _usable_part(given, notes)
    is_far = is_outlying(whole, settings.outliers or _USUAL_RANGES)
    panel = _without_outliers(whole, is_far, settings, notes)
    counts, hidden, count = _count(panel, settings, progress)
    panel = _part_for_count(panel, count.value, settings, notes)
    model = _fitted_model(panel, count.value, settings, progress, notes)

    prepared, fit = model.prepared, model.fit
    fitted = prepared.center + prepared.scale * fit.common_component
    filled = panel.where(panel.notna(), fitted)
    series = _series_table(prepared, fit, whole.isna(), is_far)
    shares = describing.Shares(prepared.values, fit, settings)
    combined = combinations(panel)
    found = [
        *doubts.about_reading(given),
        *doubts.about_levels(panel, given.attrs),
        *doubts.about_combinations(combined, given.attrs),
        *doubts.about_scales(prepared.values, settings),
        *doubts.about_lone_series(fit, settings),
        *doubts.about_count(count, hidden, has_combinations=bool(combined)),
        *doubts.about_bad_fits(series["r2"], count.value, settings),
        *doubts.about_fills(panel, filled),
        *doubts.about_convergence(fit, settings),
        *doubts.from_estimator(model.warnings, settings),
    ]
    return Analysis(
        panel=panel,
        standardised=prepared,
        fit=fit,
        errors=model.errors,
        counts=counts,
        hidden_errors=hidden,
        explained=shares.by_factor(),
        explained_by_series=shares.by_series(),
        series=series,
        filled=filled,
        outlying_rows=shares.largest_rows(),
        outlying_entries=describing.outlying_entries(panel, fitted),
        rotation=model.rotation,
        correlations=fit.scores.corr(),
        method=notes_on_fit.method(fit, count, settings),
        notes=notes,
        warnings=found,
        _given_series=given.columns,
    )


def _usable_part(given: pd.DataFrame, notes: list[str]) -> pd.DataFrame:
    check_size(given)
    return fittable_part(without_attrs(given), 1, notes)


def _without_outliers(
    panel: pd.DataFrame, is_far: pd.DataFrame, settings: Settings, notes: list[str]
) -> pd.DataFrame:
    if settings.outliers is None:
        return panel
    notes.append(
        f"Made gaps of {counted(int(is_far.sum().sum()), 'value')} over {settings.outliers:g} "
        "interquartile ranges from the median."
    )
    return fittable_part(panel.mask(is_far), 1, notes)


def _count(
    panel: pd.DataFrame, settings: Settings, progress: Progress
) -> tuple[FactorCounts, "pd.Series[float] | None", ChosenCount]:
    """Every rule's count, the errors on hidden entries, and the count that is to be fitted."""
    values = standardised(panel, settings.center, settings.scale).values
    progress("counting the factors")
    with warnings.catch_warnings(action="ignore"):  # the fit itself will warn
        counts = factor_counts(
            values, settings.max_factors, settings.n_factors, settings.block_size
        )
    progress("predicting hidden entries")
    hidden = errors_by_count(values, settings, counts.limit)
    return counts, hidden, choose_count(values, settings, counts, hidden)


def _part_for_count(
    panel: pd.DataFrame, n_factors: int, settings: Settings, notes: list[str]
) -> pd.DataFrame:
    """Each further factor needs a further entry in every row, except for `robust_factors`."""
    if settings.is_robust_factors or not 1 < n_factors <= min(panel.shape):
        return panel
    return fittable_part(panel, n_factors, notes)


def _fitted_model(
    panel: pd.DataFrame, n_factors: int, settings: Settings, progress: Progress, notes: list[str]
) -> _Model:
    prepared = standardised(panel, settings.center, settings.scale)
    with warnings.catch_warnings(record=True, action="always") as caught:
        progress("fitting")
        fit, rotation = _rotated_fit(prepared.values, n_factors, settings)
        progress("computing standard errors")
        errors = _standard_errors(prepared.values, fit, notes)
    notes += notes_on_fit.about_gaps(panel, fit, settings)
    notes += notes_on_fit.about_set_aside(panel, fit)
    prepared, fit, errors = _with_levels_in_centres(prepared, fit, errors)
    return _Model(prepared, fit, errors, rotation, [str(each.message) for each in caught])


def _rotated_fit(
    values: pd.DataFrame, n_factors: int, settings: Settings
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
