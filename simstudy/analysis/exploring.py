"""`simstudy.explore`: the keys of `analyse`, chosen from the panel, each with its reason."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import pandas as pd

from simstudy.analysis.counting import FOR_NARROW_PANELS, FactorCounts
from simstudy.analysis.intake import InputPanel
from simstudy.analysis.panel import Progress, counted_panel, fitted_analysis, say_nothing
from simstudy.analysis.preparing import as_frame, combinations
from simstudy.analysis.result import Analysis
from simstudy.analysis.settings import AnalysisSettings, checked_settings
from simstudy.analysis.trends import TRANSFORM_FOR, SeriesKind, kind_of, lie_on_a_curve
from simstudy.base.text import label_text
from simstudy.plugins.lookup import Catalogue

# The value that `explore` gives to each key of `fit`, and the reason.

AUTO = "auto"
USUAL_RULE = "edge"
# A rating scale has at most so many answers, and a questionnaire mostly such series.
_MOST_ANSWERS = 11
_MOSTLY = 0.75
# Changes are taken to be in one unit if their spreads are within this ratio.
_ONE_UNIT = 5
# A curve has level, slope and curvature, and little else if they hold this share of its variance.
_FACTORS_OF_A_CURVE = 3
_NEARLY_ALL = 0.95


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


def is_auto(value: object) -> bool:
    return isinstance(value, str) and value == AUTO


def choose_transform(given: InputPanel) -> Choice:
    if given.transform != "none":
        reason = f"the panel was read with transform={given.transform} already"
        return Choice("transform", "none", reason)
    if given.has_fred_codes:
        return Choice("transform", "fred", "the file has a FRED code for each series")
    if not given.has_time:
        reason = "nothing shows that the rows follow one another in time"
        return Choice("transform", "none", ". ".join([reason, *given.about_order()]))
    kind = kind_of(given.values)
    if kind in TRANSFORM_FOR:
        return Choice("transform", TRANSFORM_FOR[kind], f"the series look like {kind.value}")
    if kind is SeriesKind.TRENDS:
        return Choice("transform", "none", "the series trend, but are not clearly prices or rates")
    return Choice("transform", "none", "the series do not wander as prices or rates do")


def choose_drop(given: InputPanel) -> Choice | None:
    if names := combinations(given.values):
        return Choice("drop", names, "a combination of other series would pass for a factor")
    return None


def choose_fit(given: InputPanel, keys: Mapping[str, Any]) -> list[Choice]:
    """The choices for those of the estimator, the scale and the rotation that are at "auto"."""
    reason = "it allows for gaps and outliers, and fits intercepts"
    choices = [
        Choice("estimator", "robust_factors", reason),
        _choose_scale(given),
        _choose_rotation(given),
    ]
    return [choice for choice in choices if is_auto(keys[choice.key])]


def choose_n_factors(values: pd.DataFrame, counts: FactorCounts, has_time: bool) -> Choice:
    """A rule, or a number where that rule is known to go wrong."""
    rule = FOR_NARROW_PANELS if FOR_NARROW_PANELS in counts.by_rule else USUAL_RULE
    count = counts.by_rule[rule]
    has_little_else = counts.covariance[:_FACTORS_OF_A_CURVE].sum() >= _NEARLY_ALL
    if has_time and count > _FACTORS_OF_A_CURVE and has_little_else and lie_on_a_curve(values):
        reason = (
            "the series lie on a smooth curve, and its level, slope and curvature hold nearly all "
            f"of the variance. The rule {rule} counts {count}, for want of noise"
        )
        return Choice("n_factors", _FACTORS_OF_A_CURVE, reason)
    if rule == FOR_NARROW_PANELS:
        return Choice("n_factors", rule, "with under ten series, that rule counts best")
    if counts.if_fading:
        reason = (
            f"the rule {rule} counts {count}, but the factors fade out gradually, and so few would "
            "miss most of what the series have in common"
        )
        if counts.if_fading == counts.limit:
            reason += ". A larger max_factors may find more"
        return Choice("n_factors", counts.if_fading, reason)
    return Choice("n_factors", rule, "that rule sees past a dominant factor, and can find none")


def _choose_scale(given: InputPanel) -> Choice:
    """The fit is the same either way, but a late start or one wild value would bend a loading."""
    if given.holds_changes:
        values = given.values
        spreads = (values - values.median()).abs().mean()
        spreads = spreads[spreads > 0]
        if spreads.max() < _ONE_UNIT * spreads.min():
            reason = "the changes are of like size, so the loadings can keep their unit"
            return Choice("scale", "none", reason)
    return Choice("scale", "sd", "each series then counts alike, whatever its units")


def _choose_rotation(given: InputPanel) -> Choice:
    if not given.has_time and _are_ratings(given.values):
        reason = "the series look like a questionnaire's items, which then fall into groups"
        return Choice("rotate", "varimax", reason)
    return Choice("rotate", "none", "the strongest factor then comes first")


def _are_ratings(panel: pd.DataFrame) -> bool:
    is_rating = (panel.fillna(0) % 1 == 0).all() & (panel.max() - panel.min() < _MOST_ANSWERS)
    return bool(is_rating.mean() >= _MOSTLY)


def explore(
    panel: Any,
    n_factors: Any = AUTO,
    estimator: Any = AUTO,
    *,
    transform: str = AUTO,
    drop: Any = None,
    columns: Any = (),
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
    and counts by `edge`, or with under ten series by `bic`, so it may find no common factor. The
    choices may improve between releases. To fix an answer, give them as arguments.

    Parameters
    ----------
    panel : DataFrame or array of shape (n, p)
        A row for each date or case and a column for each series. It may have gaps. A row of
        totals among cases is left out.
    transform : str
        What is done to each series first, as in `read_panel`. "auto" applies FRED's codes if
        `read_panel` found them. If the rows follow one another in time, it takes returns or
        differences of what clearly are prices, rates or running totals. It leaves anything else.
    drop : list, optional
        The names of series to leave out. By default, those that are combinations of others.
    columns : list of str
        Keep only the series whose names match one of these shell-style patterns, such as "pss_*".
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
    frame = as_frame(panel)
    given = InputPanel.of(frame).with_series(columns, drop).without_total()
    given, choices = _prepared(given, transform, may_drop=drop is None)
    keys = {"estimator": estimator, "scale": scale, "rotate": rotate}
    for choice in choose_fit(given, keys):
        choices.append(choice)
        keys[choice.key] = choice.value
    settings = checked_settings(
        Catalogue(),
        **keys,
        n_factors=n_factors,
        center=center,
        outliers=outliers,
        max_factors=max_factors,
        block_size=block_size,
        seed=seed,
    )
    analysis, _ = explore_with(
        given, settings, choices, is_auto(n_factors), progress or say_nothing
    )
    return replace(analysis, _given_series=frame.columns)


def explore_with(
    given: InputPanel,
    settings: AnalysisSettings,
    choices: list[Choice],
    chooses_count: bool,
    progress: Progress,
) -> tuple[Analysis, list[Choice]]:
    """The analysis, and all its choices. That of the count has to wait for the rules' answers."""
    if chooses_count:
        settings = replace(settings, n_factors=USUAL_RULE)
    counted = counted_panel(given, settings, progress, is_quick=True)
    if chooses_count:
        choice = choose_n_factors(counted.values, counted.counts, given.has_time)
        choices, settings = [*choices, choice], replace(settings, n_factors=choice.value)
    analysis = fitted_analysis(counted, settings, progress)
    return replace(analysis, choices=list(map(str, choices))), choices


def _prepared(given: InputPanel, transform: str, may_drop: bool) -> tuple[InputPanel, list[Choice]]:
    """The panel transformed and without combinations, and the choices that this took."""
    choices = []
    if transform == AUTO:
        choices.append(choose_transform(given))
        transform = choices[0].value
    given = given.transformed(transform)
    if may_drop and (dropping := choose_drop(given)):
        choices.append(dropping)
        given = given.with_series((), dropping.value)
    return given, choices
