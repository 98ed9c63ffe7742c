"""The definitions of the measures: the summaries of a metric, and the performance measures.

To first order, a measure errs as the mean of one *term* for each replication does. Its Monte Carlo
error is that mean's. Unlike the textbook formulas, this holds for values of any shape that has four
moments. A measure without terms gets its error from the bootstrap.
"""

import re
from collections.abc import Callable
from dataclasses import dataclass
from typing import Literal, NamedTuple

import numpy as np

from simstudy.base.arrays import Flags, Floats
from simstudy.errors import InputError, suggestion
from simstudy.measures.arrays import Arrays, Computed, bootstrap_deviations, dot
from simstudy.plugins.user_measures import UserMeasure

Z = 1.96
# As `best`: the nominal level of the intervals.
LEVEL = "level"
# As `best`: the level of the tests, in the cells in which the null holds.
ALPHA = "alpha"
# A standard deviation under this share of the estimates' size comes from rounding.
_ROUNDING = 1e-13
_PERCENT = 100
_QUANTILE = re.compile(r"q(\d{1,2}(?:\.\d+)?)")


class Spread(NamedTuple):
    """How much single replications vary, and what a note calls that."""

    words: str
    hint: str
    compute: Callable[[Arrays], Floats]


@dataclass(frozen=True)
class Definition:
    """What a measure is.

    Attributes
    ----------
    heading : str
        What a table calls it. The summary of a metric has words for the notes here.
    summary : str
        What sort of number it is, in the column of that name in the result files.
    reads : tuple of str
        The roles of the arrays that it needs. A method that lacks one has no value.
    compute : callable
        From the arrays to the value and its terms.
    best : "low", "high", "none", `LEVEL`, `ALPHA` or a number to aim at
    spread : Spread or None
        What `summary.parquet` lists as the spread.
    is_typical : bool
        Whether it stands for a typical value, beside which a table shows the spread.
    is_scale : bool
        Whether it measures the size of the values rather than their place.
    is_percentage : bool
        Whether its values are in per cent.
    is_optional : bool
        Whether it is computed only if `performance.measures` names it.
    meaning : str
        What a paper's description of the study says that it is.
    note : str
        A sentence for the notes of a table, in which keys of `performance` stand in braces.
    """

    heading: str
    summary: str
    reads: tuple[str, ...]
    compute: Callable[[Arrays], Computed]
    best: str | float = "none"
    spread: Spread | None = None
    is_typical: bool = False
    is_scale: bool = False
    is_percentage: bool = False
    is_optional: bool = False
    meaning: str = ""
    note: str = ""


def mean(data: Arrays, values: Floats) -> Computed:
    return Computed(data.mean(values), values)


def root_mean_square(data: Arrays, values: Floats) -> Computed:
    squares = values**2
    return _root(data.mean(squares), squares)


def standard_deviation(data: Arrays, values: Floats) -> Computed:
    """Its terms allow for the kurtosis. For normal values the error is sd/√(2(R − 1))."""
    return _root(data.variance(values), data.centred(values) ** 2)


def share(data: Arrays, flags: Flags) -> Computed:
    value = data.mean(flags)
    return Computed(value, flags.astype(float), np.sqrt(value * (1 - value) / data.size))


def quantile(data: Arrays, values: Floats, level: float) -> Computed:
    """Its error is from the width of the distribution-free 95% interval (McKean and Schrader
    1984). That uses the values near the quantile alone, so heavy tails do not disturb it."""
    if data.is_resampled:
        return Computed(_quantile_alone(values, level))
    ordered = data.ordered(values)
    error_of_share = np.sqrt(level * (1 - level) / data.size)
    low, high = np.maximum(0, level - Z * error_of_share), np.minimum(1, level + Z * error_of_share)
    width = data.quantile(ordered, high) - data.quantile(ordered, low)
    return Computed(data.quantile(ordered, level), None, width / (high - low) * error_of_share)


def _quantile_alone(values: Floats, level: float) -> Floats:
    """Of values that all count. It needs no sorting, which a bootstrap has no time for."""
    rank, fraction = divmod(level * (values.shape[-1] - 1), 1)
    parted = np.partition(values, int(rank))
    below, above = parted[..., int(rank)], parted[..., int(rank) + 1 :].min(axis=-1)
    quantile: Floats = below + fraction * (above - below)
    return quantile


def _root(mean_square: Floats, squares: Floats) -> Computed:
    root = np.sqrt(mean_square)
    return Computed(root, squares / np.where(root == 0, 1, 2 * root)[..., None])


# The summaries of a metric's values.


def _share_of_values(data: Arrays) -> Computed:
    """Values that are not all ones and zeros have the error of a mean."""
    values = data["values"]
    value, is_binary = data.mean(values), data.mean((values == 0) | (values == 1)) == 1
    variance = np.where(is_binary, value * (1 - value), data.variance(values))
    return Computed(value, values, np.sqrt(variance / data.size))


def _interquartile_range(data: Arrays) -> Floats:
    ordered = data.ordered(data["values"])
    return data.quantile(ordered, 0.75) - data.quantile(ordered, 0.25)


_VALUES = ("values",)
_SD = Spread("standard deviations", "(SD)", lambda d: np.sqrt(d.variance(d["values"])))
_IQR = Spread("interquartile ranges", "(IQR)", _interquartile_range)


def _quantile_summary(name: str, words: str, level: float) -> Definition:
    def compute(data: Arrays) -> Computed:
        return quantile(data, data["values"], level)

    return Definition(words, name, _VALUES, compute, "low", _IQR, is_typical=name == "median")


SUMMARIES = {
    "mean": Definition(
        "the mean", "mean", _VALUES, lambda d: mean(d, d["values"]), "low", _SD, is_typical=True
    ),
    "median": _quantile_summary("median", "the median", 0.5),
    "rms": Definition(
        "the root mean square", "rms", _VALUES,
        lambda d: root_mean_square(d, d["values"]), "low", _SD, is_scale=True,
    ),
    "share": Definition("the observed rate", "share", _VALUES, _share_of_values, "none", _SD),
    "sd": Definition(
        "the standard deviation", "sd", _VALUES,
        lambda d: standard_deviation(d, d["values"]), "low", _SD, is_scale=True,
    ),
}  # fmt: skip


def users_definition(measure: UserMeasure) -> Definition:
    def compute(data: Arrays) -> Computed:
        assert data.compute_users is not None
        return data.compute_users(measure, data)

    is_summary = measure.reads == [*_VALUES]
    return Definition(
        f"the summary {measure.label}" if is_summary else measure.label,
        measure.label if is_summary else "function",
        tuple(measure.reads),
        compute,
        measure.options.get("best", "low" if is_summary else "none"),
        _SD if is_summary else None,
        is_optional=True,
    )


def find_summary(name: object, key: str = "summary") -> Definition:
    """The built-in summary of this name. `key` is where the user gave it."""
    if isinstance(name, str) and name in SUMMARIES:
        return SUMMARIES[name]
    match = _QUANTILE.fullmatch(str(name))
    if match and float(match[1]) > 0:
        return _quantile_summary(match[0], f"the {match[1]}% quantile", float(match[1]) / 100)
    hint = suggestion(name, [*SUMMARIES, "q90"])
    raise InputError(
        f"{key}={name} is not known. {hint} A quantile is q and its percentage, and a function of "
        "yours is file.py:function."
    )


# The performance measures. "scatter" is the estimate less the truth, where that is known: if the
# truth differs between replications, its own scatter is not the method's.


def _errors(data: Arrays) -> Floats:
    return data["estimate"] - data["truth"]


def _relative_bias(data: Arrays) -> Computed:
    return mean(data, np.where(data["truth"] == 0, np.nan, _errors(data) / data["truth"]))


def _varies(data: Arrays, variance: Floats, estimates: Floats) -> Flags:
    return variance > _ROUNDING**2 * data.mean(estimates**2)


def _se_error(data: Arrays) -> Computed:
    claimed, squares = data["se"] ** 2, data.centred(data["scatter"]) ** 2
    mean_claimed, variance = data.mean(claimed), data.variance(data["scatter"])
    ratio = np.where(
        _varies(data, variance, data["estimate"]), np.sqrt(mean_claimed / variance), np.nan
    )
    terms = (claimed / mean_claimed[..., None] - squares / variance[..., None]) / 2
    return Computed(_PERCENT * (ratio - 1), _PERCENT * ratio[..., None] * terms)


def _holds(data: Arrays, value: Floats | float) -> Flags:
    return (data["lower"] <= value) & (value <= data["upper"])


def _bias_eliminated_coverage(data: Arrays) -> Computed:
    origin = np.nan_to_num(data.roles.get("truth", 0.0))
    return share(data, _holds(data, origin + data.mean(data["scatter"])[..., None]))


def _precision_gain(data: Arrays) -> Computed:
    """Each variance is from its method's own replications, as the empirical SE beside it is."""

    def shares_of_variance(arrays: Arrays, scatter: Floats) -> tuple[Floats, Floats]:
        """The variance, and what each replication adds to its relative error."""
        variance, squares = arrays.variance(scatter), arrays.centred(scatter) ** 2
        return variance, arrays.kept(arrays.centred(squares) / (variance * arrays.size)[..., None])

    reference = Arrays(~np.isnan(data["reference_scatter"]), {})
    their_variance, theirs = shares_of_variance(reference, data["reference_scatter"])
    variance, ours = shares_of_variance(data, data["scatter"])
    both_vary = _varies(data, variance, data["estimate"])
    both_vary &= _varies(reference, their_variance, data["reference"])
    ratio = np.where(both_vary, their_variance / variance, np.nan)
    # The two methods' terms cancel in the replications that they share, and only there.
    both, n_either = np.nan_to_num(theirs) - ours, (reference.counts | data.counts).sum(axis=-1)
    error = _PERCENT * ratio * np.sqrt(dot(both, both) * n_either / (n_either - 1))
    terms = (_PERCENT * ratio * data.size)[..., None] * both
    return Computed(_PERCENT * (ratio - 1), terms, error)


def _adjusted_power(data: Arrays) -> Computed:
    """A test rejects below the null cell's "critical" p-value, and at it by "chance". Both are
    followed by their values in that cell's bootstrap, which give their share of the error."""
    critical, chance, ordered = data["critical"], data["chance"], data.ordered(data["p_value"])
    powers = np.empty(critical.shape)
    for at in np.ndindex(data.size.shape):
        below, up_to = (ordered[at].searchsorted(critical[at], side) for side in _SIDES)
        powers[at] = (below + chance[at] * (up_to - below)) / data.size[at]
    p_values, limit = data["p_value"], critical[..., :1]
    terms = (p_values < limit) + chance[..., :1] * (p_values == limit)
    return Computed(powers[..., 0], terms, deviations=bootstrap_deviations(powers[..., 1:]))


_SIDES: tuple[Literal["left"], Literal["right"]] = ("left", "right")
_ERRORS, _LIMITS = ("estimate", "truth"), ("lower", "upper")

PERFORMANCE = {
    "bias": Definition(
        "Bias", "mean", _ERRORS, lambda d: mean(d, _errors(d)), 0.0,
        meaning="the mean of the estimate less the true value",
    ),
    "relative_bias": Definition(
        "Relative bias", "mean", _ERRORS, _relative_bias, 0.0,
        meaning="the mean of the estimate's error divided by the true value",
    ),
    "empirical_se": Definition(
        "Empirical SE", "sd", ("scatter",), lambda d: standard_deviation(d, d["scatter"]), "low",
        meaning="the standard deviation of the estimates",
    ),
    "model_se": Definition(
        "Model SE", "rms", ("se",), lambda d: root_mean_square(d, d["se"]),
        meaning="the root mean square of the estimated standard errors",
    ),
    "se_error": Definition(
        "Error of model SE", "ratio", ("scatter", "se"), _se_error, 0.0,
        meaning="the percentage by which the model SE exceeds the empirical SE",
        is_percentage=True,
    ),
    "mse": Definition(
        "MSE", "mean", _ERRORS, lambda d: mean(d, _errors(d) ** 2), "low",
        meaning="the mean squared error of the estimates",
    ),
    "rmse": Definition(
        "RMSE", "rms", _ERRORS, lambda d: root_mean_square(d, _errors(d)), "low",
        meaning="the root mean squared error of the estimates",
    ),
    "coverage": Definition(
        "Coverage", "share", ("truth", *_LIMITS), lambda d: share(d, _holds(d, d["truth"])), LEVEL,
        meaning="the proportion of intervals that contain the true value",
    ),
    "bias_eliminated_coverage": Definition(
        "Bias-eliminated coverage", "share", ("scatter", *_LIMITS), _bias_eliminated_coverage,
        LEVEL,
        meaning="the proportion of intervals that contain the mean estimate",
    ),
    # High power is a virtue only where the null value is false and the test keeps its level.
    "power": Definition(
        "Power", "share", _LIMITS, lambda d: share(d, ~_holds(d, d.null_value)),
        meaning="the proportion of intervals that exclude the null value",
        note="Power is the share of them that leave out {null_value}.",
    ),
    "precision_gain": Definition(
        "Precision gain", "ratio", ("scatter", "reference_scatter"), _precision_gain, "high",
        meaning="the percentage by which the inverse variance exceeds the reference's",
        is_percentage=True,
        note="The gain in precision is over {reference}.",
    ),
    "interval_width": Definition(
        "Interval width", "mean", _LIMITS, lambda d: mean(d, d["upper"] - d["lower"]), "low",
        meaning="the mean width of the intervals",
    ),
    "median_bias": Definition(
        "Median bias", "median", _ERRORS, lambda d: quantile(d, _errors(d), 0.5), 0.0,
        meaning="the median of the estimate less the true value",
        is_optional=True,
    ),
    "median_abs_error": Definition(
        "Median absolute error", "median", _ERRORS, lambda d: quantile(d, abs(_errors(d)), 0.5),
        "low",
        meaning="the median distance between the estimate and the true value",
        is_optional=True,
    ),
    "rejection": Definition(
        "Rejection rate", "share", ("p_value",), lambda d: share(d, d["p_value"] <= d.alpha), ALPHA,
        meaning="the proportion of replications in which the test rejects",
        note="A test rejects if its p-value is at most {alpha}.",
    ),
    "adjusted_power": Definition(
        "Adjusted power", "share", ("p_value", "critical", "chance"), _adjusted_power, "high",
        meaning="the rate of rejection at a critical value that is simulated under the null",
        note="For the adjusted power, each test has the critical value that gives it a size of "
        "exactly {alpha} where {null_cell}.",
    ),
    "failed": Definition(
        "Failed", "share", ("has_failed",), lambda d: share(d, d["has_failed"] == 1), "low",
        meaning="the proportion of replications in which the method failed",
    ),
}  # fmt: skip
USUAL_MEASURES = (
    "bias",
    "empirical_se",
    "model_se",
    "rmse",
    "coverage",
    "rejection",
    "adjusted_power",
)
