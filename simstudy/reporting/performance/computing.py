"""The performance measures and their Monte Carlo errors, for all groups at once.

Each measure errs, to first order, as the mean of one term for each replication does. Its Monte
Carlo error is that mean's. Unlike the textbook formulas, this holds for estimates of any shape
that has four moments.
"""

from typing import NamedTuple

import numpy as np
import pandas as pd

from simstudy.base.arrays import Flags, Floats, Indices
from simstudy.reporting.performance.answers import Answers
from simstudy.reporting.performance.definitions import DEFINITIONS

_PERCENT = 100


class Lot(NamedTuple):
    """Answers with their intervals, and which of them to summarise.

    `is_sound` are those that count on their own merits, and the others make up `failed`. `counts`
    may be fewer, if other methods failed. `is_paired` says whether the draws are known.
    """

    answers: Answers
    is_sound: Flags
    counts: Flags
    is_paired: bool = True


class Measured(NamedTuple):
    """For each group: the measure, its Monte Carlo error, and the replications behind it."""

    value: Floats
    mcse: Floats
    replications: Indices


class _Groups:
    """Sums over the rows of each group."""

    def __init__(self, answers: Answers) -> None:
        self.of_row = answers.group
        self.size = np.bincount(answers.group, minlength=answers.n_groups)

    def sum(self, terms: Floats | Flags) -> Floats:
        return np.bincount(self.of_row, terms, minlength=len(self.size)).astype(float)

    def mean(self, terms: Floats | Flags) -> Floats:
        return self.sum(terms) / self.size

    def centred(self, terms: Floats) -> Floats:
        centred: Floats = terms - self.mean(terms)[self.of_row]
        return centred

    def variance(self, terms: Floats) -> Floats:
        return np.where(self.size > 1, self.sum(self.centred(terms) ** 2) / (self.size - 1), np.nan)

    def error(self, terms: Floats) -> Floats:
        """The standard error of their mean."""
        return np.sqrt(self.variance(terms) / self.size)

    def measured(self, value: Floats, mcse: Floats) -> Measured:
        return Measured(value, np.where(self.size > 1, mcse, np.nan), self.size)

    def of_mean(self, terms: Floats) -> Measured:
        return self.measured(self.mean(terms), self.error(terms))

    def of_root(self, mean_square: Floats, squares: Floats) -> Measured:
        root = np.sqrt(mean_square)
        return self.measured(root, np.where(root == 0, 0, self.error(squares) / (2 * root)))

    def of_share(self, flags: Flags, is_unknown: Flags | None = None) -> Measured:
        share = self.mean(flags)
        if is_unknown is not None:
            share[self.sum(is_unknown) > 0] = np.nan
        return self.measured(share, np.sqrt(share * (1 - share) / self.size))


def summarised(lot: Lot, null_value: float, reference: int) -> pd.DataFrame:
    """A row for each group and each measure that these answers can make.

    The columns are `group`, `metric`, `value`, `mcse` and `replications`. In a group that lacks
    what a measure needs, its value is NaN and rests on no replications.
    """
    answers = lot.answers
    counting = answers if lot.counts.all() else answers.only(lot.counts)
    # An empty group divides by zero, and a wild estimate may overflow.
    with np.errstate(all="ignore"):
        found = _measures(counting, null_value, reference)
        found["failed"] = _Groups(answers).of_share(~lot.is_sound)
    if not lot.is_paired and "precision_gain" in found:
        found["precision_gain"].mcse[:] = np.nan
    names = [name for name in DEFINITIONS if name in found]
    value, mcse, replications = (
        np.column_stack(own).ravel() for own in zip(*(found[name] for name in names), strict=True)
    )
    columns = {
        "group": np.repeat(np.arange(answers.n_groups), len(names)),
        "metric": np.tile(names, answers.n_groups),
        "value": value,
        "mcse": mcse,
        "replications": np.where(np.isnan(value), 0, replications),
    }
    return pd.DataFrame(columns)


def _measures(answers: Answers, null_value: float, reference: int) -> dict[str, Measured]:
    groups = _Groups(answers)
    # Where the truth differs between replications, its own scatter is not the method's.
    origin = 0.0 if answers.truth is None else np.nan_to_num(answers.truth)
    errors = answers.estimate - origin
    squares = groups.centred(errors) ** 2
    variance = groups.variance(errors)
    found = {"empirical_se": groups.of_root(variance, squares)}
    if answers.truth is not None:
        found |= _of_errors(groups, answers.estimate - answers.truth, answers.truth)
    if answers.se is not None:
        found |= _of_standard_errors(groups, answers.se**2, squares, variance)
    centre = origin + groups.mean(errors)[answers.group]
    found |= _of_intervals(groups, answers, centre, null_value)
    if answers.n_methods > 1:
        found["precision_gain"] = _precision_gain(groups, answers, squares, variance, reference)
    return found


def _of_errors(groups: _Groups, errors: Floats, truth: Floats) -> dict[str, Measured]:
    squares = errors**2
    return {
        "bias": groups.of_mean(errors),
        "relative_bias": groups.of_mean(np.where(truth == 0, np.nan, errors / truth)),
        "mse": groups.of_mean(squares),
        "rmse": groups.of_root(groups.mean(squares), squares),
    }


def _of_standard_errors(
    groups: _Groups, claimed: Floats, squares: Floats, variance: Floats
) -> dict[str, Measured]:
    """`claimed` are the squared standard errors, and `squares` the squared deviations."""
    mean_claimed = groups.mean(claimed)
    ratio = np.where(variance > 0, np.sqrt(mean_claimed / variance), np.nan)
    terms = (claimed / mean_claimed[groups.of_row] - squares / variance[groups.of_row]) / 2
    return {
        "model_se": groups.of_root(mean_claimed, claimed),
        "se_error": groups.measured(_PERCENT * (ratio - 1), _PERCENT * ratio * groups.error(terms)),
    }


def _of_intervals(
    groups: _Groups, answers: Answers, centre: Floats, null_value: float
) -> dict[str, Measured]:
    lower, upper, truth = answers.lower, answers.upper, answers.truth
    if lower is None or upper is None:
        return {}
    has_none = np.isnan(lower)
    holds_centre = (lower <= centre) & (centre <= upper)
    found = {
        "bias_eliminated_coverage": groups.of_share(holds_centre, has_none),
        "power": groups.of_share((null_value < lower) | (upper < null_value), has_none),
        "interval_width": groups.of_mean(upper - lower),
    }
    if truth is not None:
        holds_truth = (lower <= truth) & (truth <= upper)
        found["coverage"] = groups.of_share(holds_truth, has_none | np.isnan(truth))
    return found


def _precision_gain(
    groups: _Groups, answers: Answers, squares: Floats, variance: Floats, reference: int
) -> Measured:
    """Each variance is from its method's own replications, as the empirical SE beside it is."""
    numbers = np.arange(answers.n_groups)
    of_reference = numbers - numbers % answers.n_methods + reference
    ratio = np.where(variance > 0, variance[of_reference] / variance, np.nan)

    # What each replication adds to the relative error of its method's variance.
    own = groups.centred(squares) / (variance * groups.size)[answers.group]
    is_reference = answers.group % answers.n_methods == reference
    by_draw = np.full(answers.n_draws, np.nan)
    by_draw[answers.draw[is_reference]] = own[is_reference]
    theirs = by_draw[answers.draw]
    n_theirs_alone = groups.size[of_reference] - groups.sum(~np.isnan(theirs))
    theirs = np.nan_to_num(theirs)

    # The two methods' terms cancel in the replications that they share, and only there.
    theirs_alone = groups.sum(own**2)[of_reference] - groups.sum(theirs**2)
    total = groups.sum((theirs - own) ** 2) + np.where(n_theirs_alone > 0, theirs_alone, 0)
    n_either = groups.size + n_theirs_alone
    error = np.sqrt(total * n_either / (n_either - 1))
    return groups.measured(_PERCENT * (ratio - 1), _PERCENT * ratio * error)
