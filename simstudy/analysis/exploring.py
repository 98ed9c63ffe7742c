"""`simstudy.explore`: the keys of `analyse`, chosen from the panel, each with its reason."""

from dataclasses import replace
from typing import Any

from simstudy.analysis.choices.keys import (
    AUTO,
    USUAL_RULE,
    Choice,
    choose_drop,
    choose_fit,
    choose_n_factors,
    choose_transform,
    is_auto,
)
from simstudy.analysis.intake import Given
from simstudy.analysis.panel import Progress, counted_panel, fitted_analysis, say_nothing
from simstudy.analysis.preparing import as_frame
from simstudy.analysis.result import Analysis
from simstudy.analysis.settings import Settings, checked_settings
from simstudy.plugins.lookup import Catalogue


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
    given = Given.of(frame).with_series(columns, drop).without_total()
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
    given: Given, settings: Settings, choices: list[Choice], chooses_count: bool, progress: Progress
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


def _prepared(given: Given, transform: str, may_drop: bool) -> tuple[Given, list[Choice]]:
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
