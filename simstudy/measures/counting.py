"""Which replications count, and the batches in which a source hands them to the summariser."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from statistics import NormalDist
from typing import Any, NamedTuple

import numpy as np

from simstudy.base.arrays import Flags, Floats, Indices
from simstudy.measures.arrays import Arrays
from simstudy.measures.measure import Measure
from simstudy.measures.performance_keys import PerformanceKeys
from simstudy.plugins.outputs import LEADING_ROLES

# The answers that `report.exclude` can leave out.
NON_FINITE, NOT_CONVERGED, WARNED = "non_finite", "not_converged", "warned"
EXCLUSIONS = (NON_FINITE, NOT_CONVERGED, WARNED)


# An interval may be unbounded on either side. NaN is never possible.
_IS_POSSIBLE: dict[str, Callable[[Floats], Flags]] = {
    "estimate": np.isfinite,
    "truth": np.isfinite,
    "se": lambda se: np.isfinite(se) & (se >= 0),
    "df": lambda df: df > 0,
    "lower": lambda lower: lower < np.inf,
    "upper": lambda upper: upper > -np.inf,
    "p_value": lambda p_value: (p_value >= 0) & (p_value <= 1),
}


class Counting(NamedTuple):
    """The keys `report.exclude` and `report.common`."""

    exclude: Sequence[str] = ()
    is_common: bool = False


class Places(NamedTuple):
    """What a batch is about: the cell and the term of each setting, and the methods' numbers."""

    cells: Indices
    terms: list[str]
    methods: list[int]

    def settings(self) -> list[tuple[int, str]]:
        return list(zip(self.cells.tolist(), self.terms, strict=True))


@dataclass(frozen=True)
class Batch:
    """Some settings' replications, and the measures to take of them.

    Attributes
    ----------
    measures : list of Measure
        Without their terms, which are those of the settings.
    is_doubtful : ndarray of bool
        The replications whose fit should not be trusted, whether or not they count.
    tallies : mapping
        For each setting and method, what became of the replications. They are columns of the
        summary, which lists them in `TALLIES`.
    is_tried : ndarray of bool or None
        The replications among which the share of failures is taken.
    is_listed : ndarray of bool or None
        The settings and methods that get rows, if not all do.
    """

    places: Places
    measures: list[Measure]
    data: Arrays
    is_doubtful: Flags
    tallies: Mapping[str, Any] = field(default_factory=dict)
    is_tried: Flags | None = None
    is_listed: Flags | None = None


class Fits(NamedTuple):
    """What befell the fit behind each estimate. A fit that `has_failed` gave no answer at all."""

    is_tried: Flags
    has_failed: Flags
    is_unconverged: Flags
    is_excluded: Flags


def tally(flags: Flags) -> Indices:
    """The number of flagged replications, for each setting and method."""
    counts: Indices = np.count_nonzero(flags, axis=-1)
    return counts


def in_common(counts: Flags, takes_part: Flags) -> Flags:
    """The replications that count for every method that takes part in their setting."""
    is_common: Flags = counts & np.all(counts | ~takes_part[:, :, None], axis=1, keepdims=True)
    return is_common


def batch_of_estimates(
    places: Places,
    given: dict[str, Floats],
    fits: Fits,
    keys: PerformanceKeys,
    is_common: bool,
    **others: Any,
) -> Batch:
    """Settle which answers count. `given` has an array for each role that the study names, with
    NaN where a method gave nothing. `others` are the batch's `is_listed` and further `tallies`."""
    roles = _with_intervals(given, keys.level)
    is_usable = _is_usable(roles) & fits.is_tried & ~fits.has_failed
    counts = is_sound = is_usable & ~fits.is_excluded
    if is_common:
        counts = in_common(is_sound, np.asarray(fits.is_tried.any(axis=2)))
    roles["has_failed"] = (~is_sound).view(np.uint8)
    if "estimate" in roles:
        roles |= _from_estimates(roles, counts, places.methods.index(keys.reference))
    has_no_number = tally(fits.is_tried & ~is_usable & ~fits.has_failed)
    tallies = others.pop("tallies", {}) | {
        "failures": tally(fits.is_tried & ~is_usable),
        "raised": tally(fits.is_tried & fits.has_failed),
        "non_finite": has_no_number,
        "no_number": has_no_number,
        "excluded": tally(is_usable & ~counts),
        "discarded": tally(is_usable & ~is_sound),
    }
    if "lower" in given:
        tallies["unbounded"] = tally(counts & (np.isinf(roles["lower"]) | np.isinf(roles["upper"])))
    data = Arrays(counts, roles, null_value=keys.null_value)
    return Batch(places, keys.measures, data, fits.is_unconverged, tallies, fits.is_tried, **others)


def _from_estimates(roles: dict[str, Floats], counts: Flags, reference: int) -> dict[str, Floats]:
    scatter = roles["estimate"]
    if "truth" in roles:
        with np.errstate(all="ignore"):
            scatter = scatter - np.nan_to_num(roles["truth"])
    return {
        "scatter": scatter,
        "reference": np.where(counts[:, [reference]], roles["estimate"][:, [reference]], np.nan),
        "reference_scatter": np.where(counts[:, [reference]], scatter[:, [reference]], np.nan),
    }


def is_given(values: Floats) -> Flags:
    """Whether a method ever has such a value in a setting. It may give no standard error at all,
    and a term may have no true value; neither is a failure."""
    return np.asarray(~np.isnan(values).all(axis=-1, keepdims=True))


def _with_intervals(given: dict[str, Floats], level: float) -> dict[str, Floats]:
    """With limits from the standard errors, for the methods that give none of their own."""
    given = dict(given)
    if "variance" in given:  # a negative one stays as impossible as it is
        variance = given.pop("variance")
        given["se"] = np.sign(variance) * np.sqrt(np.abs(variance))
    if "se" not in given or "estimate" not in given:
        return given
    with np.errstate(all="ignore"):
        reach = _critical_values(given.get("df"), level) * given["se"]
        lower, upper = given["estimate"] - reach, given["estimate"] + reach
    if "lower" in given:
        is_own = is_given(given["lower"]) | is_given(given["upper"])
        lower, upper = (
            np.where(is_own, given["lower"], lower),
            np.where(is_own, given["upper"], upper),
        )
    return given | {"lower": lower, "upper": upper}


def _is_usable(roles: dict[str, Floats]) -> Flags:
    """Whether a replication has all that its method ever gives in the setting, and it makes
    sense."""
    leading = [~np.isnan(roles[role]) for role in LEADING_ROLES if role in roles]
    is_usable: Flags = np.logical_or.reduce(leading)
    for role, values in roles.items():
        is_usable &= _IS_POSSIBLE[role](values) | ~is_given(values)
    if "lower" in roles:
        is_usable &= ~(roles["lower"] > roles["upper"])
    return is_usable


def _critical_values(df: Floats | None, level: float) -> Floats | float:
    share = 1 - (1 - level) / 2
    normal = NormalDist().inv_cdf(share)
    if df is None:
        return normal
    from scipy.special import stdtrit  # slow to import, and most studies have no df

    # A quantile of t is slow too, and most studies have only a few different df.
    distinct, places = np.unique(df, return_inverse=True)
    return np.where(np.isfinite(distinct), stdtrit(distinct, share), normal)[places].reshape(
        df.shape
    )
