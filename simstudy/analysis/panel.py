"""`simstudy.analyse`: all that `simstudy fit` finds in a panel."""

import warnings
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from simstudy.analysis import describing, doubts
from simstudy.analysis.counting import (
    AUTOMATIC_RULE,
    FactorCounts,
    check_size,
    factor_counts,
)
from simstudy.analysis.hidden_entries import hidden_errors
from simstudy.analysis.plugin_calls import fit_with
from simstudy.analysis.preparing import (
    CENTRES,
    SCALES,
    Standardised,
    is_outlying,
    standardised,
    without_thin,
)
from simstudy.errors import InputError, check_choice, check_integer, check_positive
from simstudy.estimators.counts.rules import RULES
from simstudy.estimators.fitting.factor_fit import FactorFit
from simstudy.estimators.inference.covariance import factor_covariance
from simstudy.estimators.inference.standard_errors import StandardErrors, standard_errors
from simstudy.estimators.numerics.panels import as_matrix
from simstudy.frames import is_frame, through_pandas
from simstudy.plugins.lookup import Catalogue
from simstudy.plugins.plugin import Plugin
from simstudy.text import counted, some_of

_USUAL_RANGES = 10.0
_QUICK_ESTIMATORS = ("rts", "pca", "rts_refined")
# Unless they choose the count, hidden entries are predicted only in a panel up to this size, in
# at most so many of its rows, and by a quick estimator.
_HIDDEN_ENTRIES_UP_TO = 2 * 10**6
_HIDDEN_ROWS = 1500


@dataclass(frozen=True, eq=False)
class Analysis:
    """`panel` is what was fitted, in its own units, and `fit` is of `standardised.values`.

    `errors` is None for an estimator without standard errors, and `hidden_errors` for a large
    panel. `notes` say what was done, and `warnings` what to distrust.
    """

    panel: pd.DataFrame
    standardised: Standardised
    fit: FactorFit
    errors: StandardErrors | None
    counts: FactorCounts
    hidden_errors: "pd.Series[float] | None"
    explained: pd.DataFrame
    explained_by_series: pd.DataFrame
    series: pd.DataFrame
    filled: pd.DataFrame
    outlying_rows: pd.DataFrame
    outlying_entries: pd.DataFrame
    method: str
    notes: list[str]
    warnings: list[str]

    def covariance(self, clip: float | None = None) -> pd.DataFrame:
        """`factor_covariance`, in the panel's units."""
        scale = self.standardised.scale.to_numpy()
        matrix: pd.DataFrame = factor_covariance(self.standardised.values, self.fit, clip=clip)
        return matrix * np.outer(scale, scale)


def analyse(
    panel: Any,
    n_factors: int | str = "auto",
    estimator: Any = "rts",
    *,
    center: str = "median",
    scale: str = "none",
    outliers: float | None = None,
    rotate: str = "none",
    max_factors: int | None = None,
    block_size: int | None = None,
    seed: int = 0,
    progress: Callable[[str], object] = str,
) -> Analysis:
    """Prepare an n × p panel, count its factors, fit them and describe the fit.

    The parameters are the keys of `simstudy fit`. `progress` is told of each step as it begins.
    """
    check_keys(n_factors, center, scale, outliers, rotate, block_size)
    plugin = (
        estimator
        if isinstance(estimator, Plugin)
        else find_estimator(Catalogue(), estimator, block_size)
    )
    given = _as_frame(panel)
    check_size(given)
    notes: list[str] = []
    whole = without_thin(
        given, 1 if isinstance(n_factors, str) else min(n_factors, *given.shape), notes
    )
    is_far = is_outlying(whole, outliers or _USUAL_RANGES)
    kept = whole
    if outliers is not None:
        notes.append(
            f"Made gaps of {counted(int(is_far.sum().sum()), 'value')} over {outliers:g} "
            "interquartile ranges from the median."
        )
        kept = without_thin(whole.mask(is_far), 1, notes)
    prepared = standardised(kept, center, scale)
    if len(constant := kept.columns[describing.is_constant(kept)]):
        notes.append(f"Constant, and so with nothing to explain: {some_of(constant)}.")

    progress("counting the factors")
    with warnings.catch_warnings(action="ignore"):  # the fit itself will warn
        counts = factor_counts(prepared.values, max_factors, n_factors, block_size)
    progress("predicting hidden entries")
    hidden = _hidden_errors(prepared.values, plugin, counts.limit, n_factors == "cv", seed)
    count, chosen_by, doubt = _choose(n_factors, counts, hidden)
    if (
        count <= min(kept.shape)
        and (thinner := without_thin(kept, count, notes)).shape != kept.shape
    ):
        kept, prepared = thinner, standardised(thinner, center, scale)

    progress("fitting")
    values = prepared.values
    with warnings.catch_warnings(record=True, action="always") as caught:
        fit = fit_with(plugin, values, count, seed=seed)
    if not fit.loadings.shape[1]:
        raise InputError(
            f"{plugin.label} finds no factor to describe. Give it one, or another estimator."
        )
    fit = describing.varimax(values, fit) if rotate == "varimax" else fit
    progress("computing standard errors")
    errors = None
    with suppress(InputError), warnings.catch_warnings(record=True, action="always") as on_errors:
        errors = standard_errors(values, fit)
    caught += on_errors
    if errors is None:
        notes.append(
            "There are no standard errors, and so no bands: rts, pca and rts_refined have them, "
            "given enough series."
        )
    if n_gaps := int(kept.isna().sum().sum()):
        notes.append(
            f"Fitted around {counted(n_gaps, 'gap')} ({n_gaps / kept.size:.1%} of the entries) "
            f"in {kept.isna().any().sum():,} series."
        )

    method = (
        f"Fitted {plugin.label} with {counted(fit.loadings.shape[1], 'factor')}{chosen_by} "
        f"(center={center}, scale={scale}{f', rotate={rotate}' * (rotate != 'none')})."
    )
    if fit.iterations is not None and fit.converged:
        method += f" Converged in {counted(fit.iterations, 'iteration')}."
    found = [*doubts.about_levels(kept, given.attrs)] + [*doubts.about_scales(values)] * (
        scale == "none"
    )
    found += [
        *doubts.about_lone_series(fit, scale),
        *doubt,
        *doubts.about_prediction(hidden),
        *dict.fromkeys(str(w.message) for w in caught),
    ]
    if not fit.converged and not any("converge" in text for text in found):
        found.append(f"{plugin.label} did not converge. Try fewer n_factors, or a larger max_iter.")
    fitted = fit.common_component * prepared.scale + prepared.center
    here = np.ix_(whole.index.isin(kept.index), whole.columns.isin(kept.columns))
    series = {
        "r2": describing.r_squared(values, fit),
        "missing": whole.isna().to_numpy()[here].mean(axis=0),
        "outliers": is_far.to_numpy()[here].sum(axis=0),
    }
    return Analysis(
        panel=kept,
        standardised=prepared,
        fit=fit,
        errors=errors,
        counts=counts,
        hidden_errors=hidden,
        explained=describing.explained(values, fit),
        explained_by_series=describing.explained_by_series(values, fit),
        series=pd.DataFrame(series).rename_axis("series"),
        filled=kept.where(kept.notna(), fitted),
        outlying_rows=describing.outlying_rows(values, fit),
        outlying_entries=describing.outlying_entries(kept, fitted),
        method=method,
        notes=notes,
        warnings=found,
    )


def check_keys(
    n_factors: object,
    center: str,
    scale: str,
    outliers: float | None,
    rotate: str,
    block_size: int | None,
) -> None:
    if isinstance(n_factors, str):
        check_choice("n_factors", n_factors, ["auto", "cv", *RULES])
    else:
        check_integer("n_factors", n_factors, 1)
    check_choice("center", center, CENTRES)
    check_choice("scale", scale, SCALES)
    check_choice("rotate", rotate, ("none", "varimax"))
    if outliers is not None:
        check_positive("outliers", outliers)
    if block_size is not None:
        check_integer("block_size", block_size, 8)


def find_estimator(catalogue: Catalogue, entry: Any, block_size: int | None) -> Plugin:
    """With `block_size` among its parameters, if it has one of that name."""
    plugin = catalogue.one("estimator", entry)
    if block_size is None or "block_size" not in plugin.arguments:
        return plugin
    mapping = entry if isinstance(entry, dict) else {"function": entry}
    return catalogue.one("estimator", {"block_size": block_size} | mapping)


def _as_frame(panel: Any) -> pd.DataFrame:
    panel = through_pandas(panel)
    values = as_matrix(panel, gaps=True)
    if not is_frame(panel):
        return pd.DataFrame(
            values, columns=[f"series_{number + 1}" for number in range(values.shape[1])]
        )
    for kind, labels in (("series", panel.columns), ("row", panel.index)):
        if labels.has_duplicates:
            raise InputError(
                f"the {kind} {some_of(labels[labels.duplicated()].unique())} is repeated. Give "
                "each its own label."
            )
    frame = pd.DataFrame(values, panel.index, panel.columns)
    frame.attrs = panel.attrs
    return frame


def _hidden_errors(
    values: pd.DataFrame, plugin: Plugin, limit: int, is_wanted: bool, seed: int
) -> "pd.Series[float] | None":
    if not is_wanted and values.size > _HIDDEN_ENTRIES_UP_TO:
        return None
    if not is_wanted:
        values = values.iloc[:: -(-len(values) // _HIDDEN_ROWS)]
        values = values.loc[:, values.count() > 0]
        if not (plugin.is_built_in and plugin.name in _QUICK_ESTIMATORS):
            plugin = Catalogue().one("estimator", "rts")
    return hidden_errors(
        values, partial(fit_with, plugin, seed=seed), range(limit + 1), seed
    ).rename(plugin.label)


def _choose(
    n_factors: int | str, counts: FactorCounts, hidden: "pd.Series[float] | None"
) -> tuple[int, str, list[str]]:
    """The number, words for who chose it, and any doubt about it."""
    if not isinstance(n_factors, str):
        return n_factors, "", []
    if n_factors == "cv":
        assert hidden is not None
        if hidden.iloc[1:].isna().all():
            raise InputError(
                "n_factors=cv finds too few entries to fit once a fifth is hidden. Give a number."
            )
        count = 1 + int(hidden.iloc[1:].argmin())
        at_cap = (
            f"hidden entries are predicted best by {counted(count, 'factor')}, which is the cap; "
            "there may be more."
        )
        return count, ", as hidden entries choose", [at_cap] * (count == counts.limit)
    rule = AUTOMATIC_RULE if n_factors == "auto" else n_factors
    return (
        counts.by_rule[rule],
        f", as {rule} counts",
        [counts.doubts[rule]] if rule in counts.doubts else [],
    )
