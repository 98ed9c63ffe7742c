"""`simstudy.explore`: the keys of `analyse`, chosen from the panel, each with its reason."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import pandas as pd

from simstudy.analysis.choices.choosing import count_with_what_is_missed
from simstudy.analysis.choices.combinations import combinations
from simstudy.analysis.choices.trends import TRANSFORM_FOR, Kind, kind_of
from simstudy.analysis.panel import Progress, analyse_with, say_nothing
from simstudy.analysis.preparing import as_frame
from simstudy.analysis.result import Analysis
from simstudy.analysis.settings import Settings, checked_settings
from simstudy.base.text import label_text
from simstudy.config.schema import as_list
from simstudy.data.reader import apply_transform
from simstudy.errors import InputError, suggestion
from simstudy.plugins.lookup import Catalogue

AUTO = "auto"
# A rating scale has at most so many answers, and a questionnaire mostly such series.
_MOST_ANSWERS = 11
_MOSTLY = 0.75
# Returns or changes of rates are taken to be in one unit if their spreads are within this ratio.
_ONE_UNIT = 5


@dataclass(frozen=True)
class Choice:
    """A key of `simstudy fit`, the value that `explore` gives it, and why."""

    key: str
    value: Any
    reason: str

    def __str__(self) -> str:
        value = self.value
        if isinstance(value, list):
            value = f"[{','.join(map(label_text, value))}]"
        return f"{self.key}={value}: {self.reason}."


_BY_RULE = Choice("n_factors", "edge", "that rule sees past a dominant factor, and can find none")


def explore(
    panel: Any,
    n_factors: Any = AUTO,
    estimator: Any = AUTO,
    *,
    transform: str = AUTO,
    drop: Any = None,
    center: str = "median",
    scale: str = AUTO,
    outliers: float | None = None,
    rotate: str = AUTO,
    max_factors: int | None = None,
    block_size: int | None = None,
    seed: int = 0,
    progress: Progress | None = None,
) -> Analysis:
    """Analyse a panel with the choices made for you, and say what they were.

    This is `analyse`, after choosing every key that is left at "auto". It fits `robust_factors`
    and counts by `edge`, so it may find no common factor. If that count
    misses most of what predicts hidden entries, it takes a larger one. The choices may improve
    between releases. To fix an answer, give them as arguments.

    Parameters
    ----------
    panel : DataFrame or array of shape (n, p)
        A row for each date or case and a column for each series. It may have gaps.
    transform : {"auto", "none", "log", "log-returns", "simple-returns", "differences", "fred"}
        What is done to each series first. "auto" applies FRED's codes if `read_panel` found
        them, takes returns or differences of what clearly are prices, rates or running totals,
        and leaves anything else as it is.
    drop : list, optional
        The names of series to leave out. By default, those that are combinations of others.
    n_factors, estimator, center, scale, outliers, rotate, max_factors, block_size, seed, progress
        As in `analyse`. A value that is given wins over the choice.

    Returns
    -------
    Analysis
        Its `choices` has a sentence for each choice, with the reason.

    Examples
    --------
    >>> import numpy as np
    >>> import simstudy
    >>> rng = np.random.default_rng(0)
    >>> common = rng.normal(size=(120, 2)) @ rng.normal(size=(2, 20))
    >>> prices = 50 * np.exp((common + rng.normal(size=(120, 20))).cumsum(axis=0) / 100)
    >>> analysis = simstudy.explore(prices)
    >>> analysis.choices[0]
    'transform=log-returns: the series look like prices.'
    >>> analysis.fit.loadings.shape
    (20, 2)
    """
    given = as_frame(panel)
    frame, choices = _prepared(given, transform, drop)
    keys = {"n_factors": n_factors, "estimator": estimator, "scale": scale, "rotate": rotate}
    for choice in choose_fit(frame, keys, choices):
        choices.append(choice)
        keys[choice.key] = choice.value
    settings = checked_settings(
        Catalogue(),
        **keys,
        center=center,
        outliers=outliers,
        max_factors=max_factors,
        block_size=block_size,
        seed=seed,
    )
    analysis, _ = analyse_as_chosen(frame, settings, choices, progress or say_nothing)
    told = given.attrs.get("notes", [])
    notes = [note for note in frame.attrs.get("notes", []) if note not in told]
    return replace(analysis, notes=notes + analysis.notes, _given_series=given.columns)


def analyse_as_chosen(
    panel: pd.DataFrame, settings: Settings, choices: list[Choice], progress: Progress
) -> tuple[Analysis, list[Choice]]:
    """The analysis, and the choices as they stand once hidden entries have checked the count."""
    is_count_chosen = _BY_RULE in choices
    analysis = analyse_with(panel, replace(settings, may_overrule_count=is_count_chosen), progress)
    if is_count_chosen:
        choices = [_checked_count(analysis) if c == _BY_RULE else c for c in choices]
    return replace(analysis, choices=list(map(str, choices))), choices


def _prepared(given: pd.DataFrame, transform: str, drop: Any) -> tuple[pd.DataFrame, list[Choice]]:
    """The panel after `drop` and `transform`, and the choices of those that were not given."""
    panel = given if drop is None else _without(given, as_list("drop", drop, may_be_empty=True))
    choices = []
    if transform == AUTO:
        choices.append(choose_transform(panel))
        transform = choices[0].value
    if transform != "none":
        panel = apply_transform(panel, transform)
    if drop is None and (dropping := choose_drop(panel)):
        choices.append(dropping)
        panel = _without(panel, dropping.value)
    return panel, choices


def choose_transform(panel: pd.DataFrame) -> Choice:
    if (done := panel.attrs.get("transform", "none")) != "none":
        return Choice("transform", "none", f"the panel was read with transform={done} already")
    if panel.attrs.get("has_fred_codes"):
        return Choice("transform", "fred", "the file has a FRED code for each series")
    kind = kind_of(panel)
    if kind in TRANSFORM_FOR:
        return _transform_for(kind)
    if kind is Kind.TRENDS:
        return Choice("transform", "none", "the series trend, but are not clearly prices or rates")
    return Choice("transform", "none", "the series do not wander as prices or rates do")


def choose_drop(panel: pd.DataFrame) -> Choice | None:
    if names := combinations(panel):
        return Choice("drop", names, "a combination of other series would pass for a factor")
    return None


def choose_fit(panel: pd.DataFrame, keys: Mapping[str, Any], earlier: list[Choice]) -> list[Choice]:
    """The choices for those of the `keys` that are left at "auto"."""
    choices = [
        Choice(
            "estimator", "robust_factors", "it allows for gaps and outliers, and fits intercepts"
        ),
        _BY_RULE,
        _choose_scale(panel, earlier),
        _choose_rotation(panel),
    ]
    return [c for c in choices if isinstance(keys[c.key], str) and keys[c.key] == AUTO]


def _transform_for(kind: Kind) -> Choice:
    return Choice("transform", TRANSFORM_FOR[kind], f"the series look like {kind.value}")


def _choose_scale(panel: pd.DataFrame, earlier: list[Choice]) -> Choice:
    """The fit is the same either way, but a late start or one wild value would bend a loading."""
    spreads = (panel - panel.median()).abs().mean()
    spreads = spreads[spreads > 0]
    is_financial = any(_transform_for(kind) in earlier for kind in (Kind.PRICES, Kind.RATES))
    if is_financial and spreads.max() < _ONE_UNIT * spreads.min():
        return Choice("scale", "none", "the changes are in one unit, which the loadings then keep")
    return Choice("scale", "sd", "each series then counts alike, whatever its units")


def _checked_count(analysis: Analysis) -> Choice:
    """Where factors fade out gradually, the rule can take the weaker ones for noise."""
    count = analysis.counts.by_rule[_BY_RULE.value]
    if larger := count_with_what_is_missed(analysis.hidden_errors, count):
        reason = (
            f"the rule edge counts {count}, but hidden entries show that this misses most of what "
            "the series have in common"
        )
        return Choice("n_factors", larger, reason)
    return _BY_RULE


def _choose_rotation(panel: pd.DataFrame) -> Choice:
    is_rating = (panel.fillna(0) % 1 == 0).all() & (panel.max() - panel.min() < _MOST_ANSWERS)
    if is_rating.mean() >= _MOSTLY and not isinstance(panel.index, pd.DatetimeIndex):
        reason = "the series look like a questionnaire's items, which then fall into groups"
        return Choice("rotate", "varimax", reason)
    return Choice("rotate", "none", "the strongest factor then comes first")


def _without(panel: pd.DataFrame, names: list[Any]) -> pd.DataFrame:
    for name in names:
        if name not in panel.columns:
            hint = suggestion(name, map(label_text, panel.columns))
            raise InputError(f"drop has {name!r}, which is no series of the panel. {hint}")
    return panel.drop(columns=names) if names else panel
