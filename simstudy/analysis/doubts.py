"""Reasons to distrust a fit, each with the key that mends it."""

from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np
import pandas as pd

from simstudy.analysis.counting import ABOUT_AS_GOOD, ChosenCount, clearly_better_count
from simstudy.analysis.intake import InputPanel
from simstudy.analysis.settings import AnalysisSettings
from simstudy.analysis.trends import TRANSFORM_FOR, SeriesKind, kind_of
from simstudy.base.text import counted, label_text, some_of
from simstudy.data.gaps import are_counts
from simstudy.data.remarks import list_key_text
from simstudy.estimators.fitting.factor_fit import FactorFit
from simstudy.estimators.inference.standard_errors import StandardErrors

# A series' share of the loading space from which on a factor is little else.
_OWNS_A_FACTOR = 0.5
_SCALE_RATIO = 10
# Positive series whose medians lie so many times apart are better compared in logarithms.
_ORDERS_OF_MAGNITUDE = 100
# So large a share of the series must be quiet for that to be worth a warning.
_MANY_SERIES = 0.2
# A skewed series that the factors do not explain has an R² a little below 0, and that is no fault.
_NEGATIVE_R2 = -0.1
# A fill is out of range if it lies beyond the observed values by this share of their range.
_BEYOND_RANGE = 0.5
# Counts with this skewness are better compared in logarithms, if they reach beyond a rating scale.
_SKEWED = 1
_HIGHEST_RATING = 10
# A fit can be trusted with up to this share of wild entries. Ordinary panels have far fewer.
_MANY_WILD = 0.2
# Under a normal law, so many lower quartiles of the distances from the median are 4 standard
# deviations. The usual scale, from their median, gives way when nearly half of them are wild.
_WILD_IN_QUARTILES = 12.5


def about_transform(panel: pd.DataFrame, given: InputPanel) -> Iterator[str]:
    """The transform that the series call for, if they have had none."""
    if given.transform != "none":
        return
    if given.has_time and (kind := kind_of(panel)) is not SeriesKind.STEADY:
        yield _about_levels(panel, kind, given)
    elif _are_skewed_counts(panel):
        yield (
            "these series look like skewed counts, whose few large values pass for outliers. For "
            "factors of their relative sizes, set transform=log1p."
        )


def _about_levels(panel: pd.DataFrame, kind: SeriesKind, given: InputPanel) -> str:
    if given.has_fred_codes:
        looks, way = "levels", "The file's codes mend that: set transform=fred."
    elif kind is SeriesKind.PRICES:
        looks = "price levels"
        way = "Set transform=log-returns, or transform=differences if they are rates."
    elif kind is SeriesKind.TRENDS and _want_logarithms(panel):
        looks = "positive levels of very different sizes"
        way = "For factors of their relative changes, set transform=log"
        if (panel == 0).to_numpy().any():
            way += "1p" if are_counts(panel.to_numpy()) else ", with na_values=[0] for the zeros"
        way += "."
    else:
        looks = kind.value
        way = f"For their changes, set transform={TRANSFORM_FOR.get(kind, 'differences')}."
    return f"these series look like {looks}, whose factors are mostly trends. {way}"


def _are_skewed_counts(panel: pd.DataFrame) -> bool:
    if not (are_counts(panel.to_numpy()) and (panel == 0).to_numpy().any()):
        return False
    return bool(panel.max().median() > _HIGHEST_RATING and panel.skew().median() > _SKEWED)


def _want_logarithms(panel: pd.DataFrame) -> bool:
    medians = panel.median()
    is_positive = panel.min().min() >= 0 and medians.min() > 0
    return bool(is_positive and medians.max() > _ORDERS_OF_MAGNITUDE * medians.min())


def about_combinations(names: list[Any], given: InputPanel) -> Iterator[str]:
    # FRED's codes transform a total and its parts so that the relation goes, with no need to drop.
    awaits_codes = given.has_fred_codes and given.transform == "none"
    if names and not awaits_codes:
        verb = "is a combination" if len(names) == 1 else "are combinations"
        yield (
            f"{_some_names(names, 10)} {verb} of other series, such as a total or an average. "
            f"That can pass for a factor, so set {list_key_text('drop', map(label_text, names))}."
        )


def about_scales(values: pd.DataFrame, settings: AnalysisSettings) -> Iterator[str]:
    if settings.scale != "none":
        return
    spreads = values.std().sort_values(ascending=False)
    typical = spreads.quantile(0.5, interpolation="lower")
    is_large, is_small = spreads > _SCALE_RATIO * typical, spreads < typical / _SCALE_RATIO
    # robust_factors fits the same values in any units, but its shares are still in those given.
    affected = "the shares and loadings" if settings.is_robust_factors else "the factors"
    if is_large.any():
        effect = (
            f"{_some_names(spreads.index[is_large])} will dominate {affected}, varying over "
            f"{_SCALE_RATIO} times as much as the typical series"
        )
    elif is_small.mean() >= _MANY_SERIES:
        effect = (
            f"{_some_names(spreads.index[is_small])} will hardly count in {affected}, varying "
            "under a tenth as much as the typical series"
        )
    else:
        return
    yield f"the series are on very different scales: {effect}. If the units differ, set scale=sd."


def about_lone_series(fit: FactorFit, settings: AnalysisSettings) -> Iterator[str]:
    if settings.is_robust_factors and settings.scale == "none":
        return  # a series in large units has large loadings, but no more say in the fit
    loadings = fit.loadings.dropna()
    leverages = pd.Series((np.linalg.qr(loadings)[0] ** 2).sum(axis=1), loadings.index)
    # In a narrow panel every series must weigh much.
    is_lone = leverages > max(_OWNS_A_FACTOR, 1 - (1 - leverages.mean()) ** 4)
    lone = leverages[is_lone].sort_values(ascending=False)
    if lone.empty:
        return
    names = some_of(f"{label_text(name)} ({share:.0%})" for name, share in lone.items())
    if settings.scale != "sd":
        way = "Set scale=sd, or leave it out with drop"
    elif loadings.shape[1] > 1:
        way = "Ask for fewer n_factors, or leave it out with drop"
    else:
        way = "Leave it out with drop"
    yield f"one series makes up most of a factor: {names}. {way}."


def about_count(
    count: ChosenCount, hidden: "pd.Series[float] | None", has_combinations: bool
) -> Iterator[str]:
    """The rule's own doubt and what hidden entries say, unless combinations mislead them both."""
    if has_combinations:
        return
    if count.doubt and not _speak_against_more(count, hidden):
        yield count.doubt
    if hidden is None:
        return
    if count.value and hidden.drop(0).min() >= hidden[0]:
        yield (
            f"with no number of factors does {hidden.name} predict hidden entries better than each "
            "series' median. Either the series have little in common, or the fit is poor."
        )
    elif (better := clearly_better_count(hidden, count.value)) is not None:
        yield (
            f"{hidden.name} predicts hidden entries clearly better with "
            f"{counted(better, 'factor')} than with {count.value} (an error of "
            f"{hidden[better]:.3f} against {hidden[count.value]:.3f}). To fill gaps or to predict, "
            f"set n_factors={better}."
        )


def about_wild_entries(panel: pd.DataFrame, fit: FactorFit) -> Iterator[str]:
    """Once the fit has broken down it sets few aside, so the entries are judged without it too."""
    n_entries = panel.count().sum()
    sizes = (panel - panel.median()).abs()
    is_wild = sizes > _WILD_IN_QUARTILES * sizes.where(sizes > 0).quantile(0.25)
    n_set_aside = 0 if fit.set_aside is None else fit.set_aside.entries.sum().sum()
    if (share := max(is_wild.sum().sum(), n_set_aside) / n_entries) > _MANY_WILD:
        yield (
            f"{share:.0%} of the entries lie far from the fit or from the bulk of their series. "
            "With so many, factors can be lost, so distrust their number too. Look for codes of "
            "gaps, mixed units, or a need for logarithms."
        )


def about_bands(panel: pd.DataFrame, errors: StandardErrors | None) -> Iterator[str]:
    """The theory behind the bands needs the root of each side to be small beside the other side."""
    n, p = panel.shape
    if errors is not None and max(n, p) > min(n, p) ** 2:
        what, few = ("loadings", "series") if n > p else ("scores", "rows")
        yield (
            f"with {n:,} rows and {p:,} series, the 95% bands of the {what} may be much too "
            f"narrow. They leave out a bias that only more {few} would remove."
        )


def about_bad_fits(
    r2: "pd.Series[float]", n_factors: int, settings: AnalysisSettings
) -> Iterator[str]:
    worst = r2[r2 < _NEGATIVE_R2].sort_values()
    if worst.empty or not n_factors:
        return
    names = some_of(f"{label_text(name)} ({value:.2f})" for name, value in worst.items())
    if settings.is_robust_factors:
        way = "Distrust the loadings and fills of those series, or leave them out with drop."
    elif settings.center == "none":
        way = "Set center=median, since the series' levels are not fitted otherwise."
    else:
        way = "estimator=robust_factors fits each series' level and scale, and may do better."
    yield f"R² is negative, so the fit is worse than the series' own mean, for {names}. {way}"


def about_fills(panel: pd.DataFrame, filled: pd.DataFrame) -> Iterator[str]:
    low, high = panel.min(), panel.max()
    beyond = np.maximum(low - filled.min(), filled.max() - high) / (high - low)
    farthest = pd.Series(beyond)[beyond > _BEYOND_RANGE].sort_values(ascending=False)
    if farthest.empty:
        return
    name = farthest.index[0]
    yield (
        f"fills lie well outside the observed range of {_some_names(farthest.index)}. "
        f"{label_text(name)} is observed from {low[name]:.4g} to {high[name]:.4g}, and runs from "
        f"{filled[name].min():.4g} to {filled[name].max():.4g} once filled. Such fills are "
        "extrapolations, so check them before using them."
    )


def about_convergence(fit: FactorFit, settings: AnalysisSettings) -> Iterator[str]:
    if fit.converged:
        return
    ways = ["fewer n_factors"]
    if "max_iter" in settings.estimator.arguments:
        ways.append("a larger max_iter among its parameters")
    elif not settings.is_robust_factors:
        ways.append("estimator=robust_factors")
    yield f"{settings.estimator.label} did not converge. Try {', or '.join(ways)}."


def from_estimator(messages: list[str], settings: AnalysisSettings) -> Iterator[str]:
    """What was warned of during the fit, less what the analysis mends or checks for itself."""
    for message in dict.fromkeys(messages):
        if "has gaps and is not centred" in message:
            if settings.center == "none":
                yield (
                    "the panel has gaps and is not centred, so the series' levels disturb the "
                    "scores. Set center=median."
                )
        elif "far beyond the data" not in message and "gaps did not converge" not in message:
            yield message


def _speak_against_more(count: ChosenCount, hidden: "pd.Series[float] | None") -> bool:
    """Whether the errors have begun to rise again before the cap, so that raising it is no use."""
    if hidden is None or "max_factors" not in (count.doubt or ""):
        return False
    return not hidden.iloc[-1] <= (1 + ABOUT_AS_GOOD) * hidden.min()


def _some_names(labels: Iterable[object], limit: int = 5) -> str:
    return some_of(map(label_text, labels), limit)
