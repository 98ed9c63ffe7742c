"""Reasons to distrust a fit, each with the key that mends it."""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
import pandas as pd

from simstudy.estimators.fitting.factor_fit import FactorFit
from simstudy.text import some_of

# A series' share of the loading space from which on a factor is little else.
_OWNS_A_FACTOR = 0.5
_SCALE_RATIO = 10


def wandering(panel: pd.DataFrame) -> "pd.Series[bool]":
    """The series that stay near their last value, as levels do. Few rows cannot show as much."""
    closeness = min(1.0, 0.2 + 25 / len(panel))
    return panel.ffill().diff().where(panel.notna()).var() < closeness * panel.var()


def looks_like_prices(panel: pd.DataFrame) -> bool:
    is_positive = ~(panel <= 0).any()
    return bool((is_positive & (panel.diff().var() < panel.var())).mean() > 0.5)


def about_levels(panel: pd.DataFrame, attrs: Mapping[Any, Any]) -> Iterator[str]:
    """`attrs` are those of `read_panel`, whose notes tell what has been done already."""
    notes = " ".join(attrs.get("notes", []))
    if "Transformed " in notes or not (looks_like_prices(panel) or wandering(panel).mean() > 0.5):
        return
    if "transform=fred" in notes:
        way = (
            "levels, whose factors are mostly trends. The file's codes mend that: set "
            "transform=fred."
        )
    elif (panel <= 0).to_numpy().any():
        way = (
            "levels, whose factors are mostly trends. For their changes, set transform=differences."
        )
    else:
        way = (
            "price levels or rates, whose factors are mostly trends. For prices, set "
            "transform=log-returns; for rates and yields, transform=differences."
        )
    yield f"these series look like {way}"


def about_scales(panel: pd.DataFrame) -> Iterator[str]:
    spreads = panel.std().sort_values(ascending=False)
    typical = spreads.quantile(0.5, interpolation="lower")
    large, small = (
        spreads > _SCALE_RATIO * typical,
        spreads.between(0, typical / _SCALE_RATIO, "right"),
    )
    if large.any():
        effect = (
            f"{some_of(spreads.index[large])} will dominate the factors, varying over "
            f"{_SCALE_RATIO} times as much as the typical series"
        )
    elif small.mean() >= 0.2:
        effect = (
            f"{some_of(spreads.index[small])} will hardly count, varying under a tenth as much as "
            "the typical series"
        )
    else:
        return
    yield f"the series are on very different scales: {effect}. If the units differ, set scale=sd."


def about_lone_series(fit: FactorFit, scale: str) -> Iterator[str]:
    loadings = fit.loadings.dropna()
    leverages = pd.Series((np.linalg.qr(loadings)[0] ** 2).sum(axis=1), loadings.index)
    # In a narrow panel every series must weigh much.
    is_lone = leverages > max(_OWNS_A_FACTOR, 1 - (1 - leverages.mean()) ** 4)
    if len(lone := leverages[is_lone].sort_values(ascending=False)):
        way = "Ask for fewer n_factors" if scale == "sd" else "Set scale=sd"
        names = some_of(f"{name} ({share:.0%})" for name, share in lone.items())
        yield f"one series makes up most of a factor: {names}. {way}, or leave it out with drop."


def about_prediction(hidden: "pd.Series[float] | None") -> Iterator[str]:
    if hidden is not None and hidden.iloc[1:].min() >= hidden[0]:
        yield (
            f"with no number of factors does {hidden.name} predict hidden entries better than each "
            "series' median. The series may have nothing in common; if their units differ, set "
            "scale=sd."
        )
