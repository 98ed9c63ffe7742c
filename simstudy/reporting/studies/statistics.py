"""Summaries over replications, with their Monte Carlo standard errors."""

import numpy as np

from simstudy.arrays import Floats
from simstudy.estimators.numerics.regressions import row_medians

Z = 1.96
_RESAMPLES = 200


def present(values: Floats) -> Floats:
    kept: Floats = values[~np.isnan(values)]
    return kept


def summarise(summary: str, values: Floats) -> tuple[float, float, float]:
    """The value, its spread and its Monte Carlo standard error."""
    if len(values) < 2:
        only = values[0] if len(values) else np.nan
        return (abs(only) if summary == "rms" else only), np.nan, np.nan
    if summary == "median":
        low, median, high = np.quantile(values, [0.25, 0.5, 0.75])
        return median, high - low, median_mcse(values)
    value, terms = _as_mean(summary, values)
    # For a share of ones among zeros, that is the binomial √(p(1 − p)/R).
    is_binomial = summary == "share" and np.isin(values, (0, 1)).all()
    return value, values.std(ddof=1), terms.std(ddof=int(not is_binomial)) / np.sqrt(len(values))


def median_mcse(values: Floats) -> float:
    """The width of the distribution-free 95% interval over 2·1.96 (McKean and Schrader 1984).

    It uses the middle of the sample alone, so heavy tails do not disturb it.
    """
    if len(values) < 2:
        return np.nan
    reach = min(0.5, Z / (2 * np.sqrt(len(values))))
    low, high = np.quantile(values, [0.5 - reach, 0.5 + reach])
    return float((high - low) / (4 * reach * np.sqrt(len(values))))


def paired_difference(summary: str, own: Floats, base: Floats) -> tuple[float, float]:
    if len(own) < 2:
        return summarise(summary, own)[0] - summarise(summary, base)[0], np.nan
    if summary != "median":
        (first, own), (second, base) = _as_mean(summary, own), _as_mean(summary, base)
        return first - second, (own - base).std(ddof=1) / np.sqrt(len(own))
    # Medians have no formula that holds for nearly equal estimators, so resample the panels.
    rng = np.random.default_rng(0)
    at_once = max(1, min(_RESAMPLES, 10**6 // len(own)))
    picks = (
        rng.integers(len(own), size=(at_once, len(own))) for _ in range(0, _RESAMPLES, at_once)
    )
    differences = np.vstack([row_medians(own[pick]) - row_medians(base[pick]) for pick in picks])
    return float(np.median(own) - np.median(base)), float(differences.std(ddof=1))


def _as_mean(summary: str, values: Floats) -> tuple[float, Floats]:
    """The value, and terms whose mean errs as it does: for a root mean square, to first order."""
    if summary != "rms":
        return values.mean(), values
    root = np.sqrt(np.mean(values**2))
    return root, values**2 / (2 * root or 1)
