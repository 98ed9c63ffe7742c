"""The table of built-ins: all that the core is told about the statistics that come with it."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any, Literal

Kind = Literal["distribution", "estimator", "rule", "model", "metric"]

# The conventions, by which the core finds their classes.
PLAIN = "simstudy.study.cell:Convention"
FACTORS = "simstudy.factor_study.convention:FactorConvention"
# A draw with one of these values needs the convention of factors, whatever its study.
NAMES_OF_FACTORS = frozenset(["loadings", "n_factors"])


@dataclass(frozen=True)
class Traits:
    """What is known of a function without calling it.

    Attributes
    ----------
    is_trusted : bool
        It changes neither its arguments nor its process, and draws from `rng` alone. So it is
        called without guards, and its results are not rechecked.
    corrections : tuple of str
        The reason for its version 2, then for version 3, and so on. A version above 1 enters the
        key of the built-in and of every plugin whose code names it, so that just those are
        computed again. `tests/fixtures/pinned.json` has what each version returns.
    title : str or None
        Its name in tables and figures.
    memory : int
        Its peak memory in copies of the draw, rounded up from measurements.
    convention : str
        The convention that a study with this function needs.
    takes_any_answer : bool
        False for a metric that needs a factor fit.
    keeps_infinity : bool
        True for a metric whose infinite values are stored as they are, and are no failure.
    """

    is_trusted: bool = True
    corrections: tuple[str, ...] = ()
    title: str | None = None
    memory: int = 8
    convention: str = FACTORS
    takes_any_answer: bool = False
    keeps_infinity: bool = False

    @property
    def version(self) -> int:
        return 1 + len(self.corrections)


OF_USERS_CODE = Traits(is_trusted=False, convention=PLAIN, takes_any_answer=True)

_BOTH_STARTS = "from PCA alone the fit could stop in a local minimum"
_OF_A_COUNT = Traits(takes_any_answer=True)
# By function. One that is not listed has the defaults.
TRAITS = {
    "rts": Traits(title="RTS"),
    "pca": Traits(title="PCA"),
    "huber_pca": Traits(title="Huber PCA", corrections=(_BOTH_STARTS,)),
    "huber_regression": Traits(title="Huber regression", corrections=(_BOTH_STARTS,), memory=12),
    "quantile_regression": Traits(
        title="Quantile regression", corrections=(_BOTH_STARTS,), memory=30
    ),
    "rts_refined": Traits(title="RTS refined", memory=12),
    "robust_factors": Traits(
        title="Robust factors",
        corrections=("the rarer value of a series with two values was taken for an outlier",),
    ),
    "select_n_factors": Traits(
        corrections=("on a narrow panel the count followed a last tiny eigenvalue",)
    ),
    "edge": Traits(corrections=("clipped outliers drowned the weaker factors",)),
    **dict.fromkeys(("counted", "miscount", "is_exact", "is_under", "is_over"), _OF_A_COUNT),
    "output": Traits(convention=PLAIN, takes_any_answer=True),
    "estimates": Traits(convention=PLAIN, takes_any_answer=True, keeps_infinity=True),
}
# The built-ins that a rule calls, beside its own function.
CALLED_BY_RULES = {"rank": ("huber_regression",)}
# Rules with versions of their own. Such a word means the rule only beside its function's name.
_VERSIONED_RULES = {"edge"}

# Every function whose reference starts so is a built-in.
HOMES = (
    "simstudy.estimators.",
    "simstudy.generator.",
    "simstudy.metrics.",
    "simstudy.plugins.outputs",
)
# These are versioned by what they draw.
HOME_OF_DRAWS = "simstudy.generator."
PAPERS_MODEL = "simstudy.generator.plugin:paper"
OUTPUT = "simstudy.plugins.outputs:output"
ESTIMATES = "simstudy.plugins.outputs:estimates"
# Calls a built-in of factor studies once, so that it checks its parameters before any work.
TRIAL = "simstudy.factor_study.convention:try_built_in"
# Stands for every built-in at version 1. It is the digest that the estimators' source had in the
# first release, whose keys therefore still hold.
FIRST_RELEASE = "33a8990792e16d32c0f76b8fd73dd6dccabbf5e2052cf848a2e5927c5a5b5357"

# What the key `sizes` gives to a cell, and with it what a model with sizes takes first.
SIDES = ("p", "n")
SIZE = (*SIDES, "n_factors")
# The arguments that go by position where a model returns a tuple.
LEADING: dict[Kind, tuple[str, ...]] = {
    "model": ("rng", "n", "p", "n_factors"),
    "distribution": ("rng", "n", "p", "n_factors"),
    "estimator": ("panel", "n_factors"),
    "rule": ("panel", "max_factors"),
    "metric": ("fit", "truth"),
}
# A whole number that an entry may set in place of the model's, and the kind that computes one.
INPUTS: dict[Kind, dict[str, Kind]] = {"estimator": {"n_factors": "rule"}}
USUAL_PARAMETERS: dict[Kind, dict[str, Any]] = {"rule": {"max_factors": 8}}


def _count_metric(function: str, label: str, summary: str, best: str, **words: str) -> Any:
    options = {"title": label, "summary": summary, "best": best, "of": "rule"} | words
    return {"function": f"simstudy.metrics.counts:{function}", "label": label, "options": options}


# The metrics of every rule: entries as in `metrics`, with the options that tables need.
COUNT_METRICS: list[dict[str, Any]] = [
    _count_metric("counted", "mean", "mean", "none", heading="Mean",
                  caption="the mean number of factors chosen"),
    _count_metric("is_exact", "exact", "share", "high", heading="Exact",
                  caption="the share of replications in which it is exact"),
    _count_metric("is_under", "under", "share", "none", heading="Under",
                  caption="the share in which it is too low"),
    _count_metric("is_over", "over", "share", "none", heading="Over",
                  caption="the share in which it is too high"),
    _count_metric("miscount", "rmse", "rms", "low", heading="RMSE",
                  caption="the root mean square error of the number"),
]  # fmt: skip


def traits_of(built_in: str | None) -> Traits:
    """By a built-in's function. None stands for a user's."""
    return OF_USERS_CODE if built_in is None else TRAITS.get(built_in, Traits())


def raised_versions(words: Iterable[str]) -> dict[str, int]:
    """The versions above 1 of the built-ins among these words."""
    named = TRAITS.keys() & set(words)
    if "select_n_factors" not in named:
        named -= _VERSIONED_RULES
    return {name: TRAITS[name].version for name in sorted(named) if TRAITS[name].corrections}
