"""The ways to summarise a metric over replications, each with its Monte Carlo standard error."""

import math
import re
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np

from simstudy.base.arrays import Floats
from simstudy.errors import InputError, suggestion

Z = 1.96
_RESAMPLES = 200
_RESAMPLED_AT_ONCE = 10**6
_QUANTILE = re.compile(r"q(\d{1,2}(?:\.\d+)?)")


@dataclass(frozen=True)
class Spread:
    """How much the replications vary. Tables show it in parentheses."""

    words: str
    of: Callable[[Floats], float]


@dataclass(frozen=True)
class Summary:
    """One number from the values of many replications.

    Attributes
    ----------
    words : str
        What a caption calls it.
    value : callable
        The summary along the last axis.
    error : callable
        Its Monte Carlo standard error, from at least two values.
    terms : callable or None
        A term for each value, whose mean errs as the summary does. Without them, the error of a
        comparison comes from resampling.
    spread : Spread
        What `summary.parquet` lists as the spread.
    is_typical : bool
        Whether it stands for a typical value, beside which a table shows the spread.
    is_scale : bool
        Whether it measures the size of the values rather than their place.
    """

    name: str
    words: str
    value: Callable[[Floats], Floats]
    error: Callable[[Floats], float]
    terms: Callable[[Floats], Floats] | None
    spread: Spread
    is_typical: bool = False
    is_scale: bool = False

    def of(self, values: Floats) -> tuple[float, float]:
        """The summary and its error; NaN where there are too few values."""
        if len(values) == 0:
            return math.nan, math.nan
        return float(self.value(values)), self.error(values) if len(values) > 1 else math.nan

    def difference(self, own: Floats, base: Floats) -> tuple[float, float]:
        """Of two methods' summaries on the same replications, with its error."""
        difference = self.of(own)[0] - self.of(base)[0]
        if len(own) < 2:
            return difference, math.nan
        if self.terms is not None:
            return difference, _error_of_mean(self.terms(own) - self.terms(base))
        ours, theirs = self._resampled(own, base)
        return difference, float((ours - theirs).std(ddof=1))

    def ratio(self, own: Floats, base: Floats) -> tuple[float, float]:
        """Of two methods' summaries on the same replications, with its error."""
        denominator = self.of(base)[0]
        ratio = self.of(own)[0] / denominator if denominator else math.nan
        if len(own) < 2 or math.isnan(ratio):
            return ratio, math.nan
        # To first order, the ratio errs as (own − ratio · base) / denominator does.
        if self.terms is not None:
            error = _error_of_mean(self.terms(own) - ratio * self.terms(base))
        else:
            ours, theirs = self._resampled(own, base)
            error = float((ours - ratio * theirs).std(ddof=1))
        return ratio, error / abs(denominator)

    def _resampled(self, own: Floats, base: Floats) -> tuple[Floats, Floats]:
        """Both summaries in bootstrap samples of the replications."""
        rng = np.random.default_rng(0)
        at_once = max(1, min(_RESAMPLES, _RESAMPLED_AT_ONCE // len(own)))
        ours, theirs = [], []
        for _ in range(0, _RESAMPLES, at_once):
            picks = rng.integers(len(own), size=(at_once, len(own)))
            ours.append(self.value(own[picks]))
            theirs.append(self.value(base[picks]))
        return np.concatenate(ours), np.concatenate(theirs)


def find_summary(name: object, key: str = "summary") -> Summary:
    """The summary of this name. `key` is where the user gave it."""
    if isinstance(name, str) and name in SUMMARIES:
        return SUMMARIES[name]
    match = _QUANTILE.fullmatch(str(name))
    if match and float(match[1]) > 0:
        return _quantile_summary(match[0], f"the {match[1]}% quantile", float(match[1]) / 100)
    hint = suggestion(name, [*SUMMARIES, "q90"])
    raise InputError(f"{key}={name} is not known. {hint} A quantile is q and its percentage.")


def _mean(values: Floats) -> Floats:
    return np.asarray(values.mean(axis=-1))


def _error_of_mean(terms: Floats) -> float:
    return float(terms.std(ddof=1) / math.sqrt(len(terms)))


def _error_of_share(values: Floats) -> float:
    """For ones among zeros, the binomial √(p(1 − p)/R)."""
    if np.isin(values, (0, 1)).all():
        return float(values.std() / math.sqrt(len(values)))
    return _error_of_mean(values)


def _root_mean_square(values: Floats) -> Floats:
    return np.sqrt(_mean(values**2))


def _terms_of_rms(values: Floats) -> Floats:
    return values**2 / (2 * float(_root_mean_square(values)) or 1)


def _standard_deviation(values: Floats) -> Floats:
    if values.shape[-1] < 2:
        return np.full(values.shape[:-1], np.nan)
    return np.asarray(values.std(axis=-1, ddof=1))


def _terms_of_sd(values: Floats) -> Floats:
    """They allow for the kurtosis. For normal values the error is sd/√(2(R − 1))."""
    return _terms_of_rms(values - values.mean())


def _quantile(share: float, values: Floats) -> Floats:
    """As `np.quantile`, by a sort, which is several times as fast for many rows."""
    ordered = np.sort(values, axis=-1)
    place = share * (values.shape[-1] - 1)
    below, above = ordered[..., math.floor(place)], ordered[..., math.ceil(place)]
    return np.asarray(below + (place % 1) * (above - below))


def _error_of_quantile(share: float, values: Floats) -> float:
    """From the width of the distribution-free 95% interval (McKean and Schrader 1984).

    It uses the values near the quantile alone, so heavy tails do not disturb it.
    """
    error_of_share = math.sqrt(share * (1 - share) / len(values))
    low, high = max(0, share - Z * error_of_share), min(1, share + Z * error_of_share)
    lowest, highest = np.quantile(values, [low, high])
    return float((highest - lowest) / (high - low) * error_of_share)


def _interquartile_range(values: Floats) -> float:
    low, high = np.quantile(values, [0.25, 0.75])
    return float(high - low)


_SD = Spread("standard deviations", lambda values: float(_standard_deviation(values)))
_IQR = Spread("interquartile ranges", _interquartile_range)


def _quantile_summary(name: str, words: str, share: float) -> Summary:
    value, error = partial(_quantile, share), partial(_error_of_quantile, share)
    return Summary(name, words, value, error, None, _IQR, is_typical=name == "median")


def _scale_summary(
    name: str, words: str, value: Callable[[Floats], Floats], terms: Callable[[Floats], Floats]
) -> Summary:
    def error(values: Floats) -> float:
        return _error_of_mean(terms(values))

    return Summary(name, words, value, error, terms, _SD, is_scale=True)


SUMMARIES = {
    summary.name: summary
    for summary in (
        Summary("mean", "the mean", _mean, _error_of_mean, np.asarray, _SD, is_typical=True),
        _quantile_summary("median", "the median", 0.5),
        _scale_summary("rms", "the root mean square", _root_mean_square, _terms_of_rms),
        Summary("share", "the share", _mean, _error_of_share, np.asarray, _SD),
        _scale_summary("sd", "the standard deviation", _standard_deviation, _terms_of_sd),
    )
}
