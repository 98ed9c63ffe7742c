"""The thirteen performance measures: their names, what they need, and how they are judged."""

from collections.abc import Collection
from dataclasses import dataclass
from typing import Literal

from simstudy.errors import check_number

Need = Literal["truth", "se", "intervals", "rival"]
# As `best`: the nominal level of the intervals.
LEVEL = "level"
USUAL_MEASURES = ("bias", "empirical_se", "model_se", "rmse", "coverage")


@dataclass(frozen=True)
class Definition:
    """`summary` says what sort of number it is, in the column of that name in the result files.

    `best` is "low", "high", "none", `LEVEL` or a number to aim at.
    """

    heading: str
    summary: str
    best: str | float
    needs: tuple[Need, ...] = ()
    is_percentage: bool = False


DEFINITIONS = {
    "bias": Definition("Bias", "mean", 0.0, ("truth",)),
    "relative_bias": Definition("Relative bias", "mean", 0.0, ("truth",)),
    "empirical_se": Definition("Empirical SE", "sd", "low"),
    "model_se": Definition("Model SE", "rms", "none", ("se",)),
    "se_error": Definition("Error of model SE", "ratio", 0.0, ("se",), is_percentage=True),
    "mse": Definition("MSE", "mean", "low", ("truth",)),
    "rmse": Definition("RMSE", "rms", "low", ("truth",)),
    "coverage": Definition("Coverage", "share", LEVEL, ("truth", "intervals")),
    "bias_eliminated_coverage": Definition(
        "Bias-eliminated coverage", "share", LEVEL, ("intervals",)
    ),
    # High power is a virtue only where the null value is false and the test keeps its level.
    "power": Definition("Power", "share", "none", ("intervals",)),
    "precision_gain": Definition("Precision gain", "ratio", "high", ("rival",), is_percentage=True),
    "interval_width": Definition("Interval width", "mean", "low", ("intervals",)),
    "failed": Definition("Failed", "share", "low"),
}


def possible_measures(roles: Collection[str], n_methods: int) -> list[str]:
    """Those that can be made from these of estimate, truth, se, df, lower and upper."""
    is_met = {
        "truth": "truth" in roles,
        "se": "se" in roles,
        "intervals": "se" in roles or "lower" in roles,
        "rival": n_methods > 1,
    }
    return [name for name, own in DEFINITIONS.items() if all(is_met[need] for need in own.needs)]


def check_level(key: str, level: object) -> float:
    return check_number(key, level, lambda own: 0 < own < 1, "between 0 and 1, such as 0.95")
