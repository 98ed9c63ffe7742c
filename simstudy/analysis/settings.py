"""The keys of an analysis, checked before any work is done."""

from collections.abc import Mapping
from dataclasses import dataclass
from numbers import Number
from typing import Any

from simstudy.analysis.preparing import CENTRES, SCALES
from simstudy.errors import check_choice, check_integer, check_positive
from simstudy.estimators.counts.rules import RULES
from simstudy.estimators.counts.selecting import USUAL_MAX_FACTORS
from simstudy.plugins.lookup import Catalogue
from simstudy.plugins.plugin import Plugin

AUTOMATIC_RULE = "mker"
BY_HIDDEN_ENTRIES = "cv"
ROTATIONS = ("none", "varimax", "promax")


@dataclass(frozen=True)
class PluginRule:
    """A rule from a YAML file or the user's code. Its cap is known only once the panel is."""

    catalogue: Catalogue
    entry: Any

    def up_to(self, max_factors: int) -> Plugin:
        return self.catalogue.one("rule", {"max_factors": max_factors} | _as_mapping(self.entry))


@dataclass(frozen=True)
class AnalysisSettings:
    """The checked keys of an analysis.

    A text in `n_factors` is "cv" or the name of one of `RULES`.
    """

    n_factors: int | str | PluginRule
    estimator: Plugin
    center: str
    scale: str
    outliers: float | None
    rotate: str
    max_factors: int | None
    block_size: int | None
    seed: int

    @property
    def is_robust_factors(self) -> bool:
        """That estimator fits levels and scales of its own, and has scores for any row."""
        return self.estimator.built_in == "robust_factors"

    @property
    def is_rts(self) -> bool:
        return self.estimator.built_in == "rts"

    @property
    def is_centred(self) -> bool:
        return self.center != "none" or self.is_robust_factors


def checked_settings(
    catalogue: Catalogue,
    *,
    n_factors: Any,
    estimator: Any,
    center: str,
    scale: str,
    outliers: float | None,
    rotate: str,
    max_factors: int | None,
    block_size: int | None,
    seed: int,
) -> AnalysisSettings:
    if outliers is not None:
        check_positive("outliers", outliers)
    if max_factors is not None:
        check_integer("max_factors", max_factors, 1)
    if block_size is not None:
        check_integer("block_size", block_size, 8)
    return AnalysisSettings(
        n_factors=_checked_count(catalogue, n_factors),
        estimator=_find_estimator(catalogue, estimator, block_size),
        center=check_choice("center", center, CENTRES),
        scale=check_choice("scale", scale, SCALES),
        outliers=outliers,
        rotate=check_choice("rotate", rotate, ROTATIONS),
        max_factors=max_factors,
        block_size=block_size,
        seed=check_integer("seed", seed, 0),
    )


def _checked_count(catalogue: Catalogue, n_factors: Any) -> int | str | PluginRule:
    is_rule = isinstance(n_factors, str | Mapping) or callable(n_factors)
    if isinstance(n_factors, Number) or not is_rule:
        return check_integer("n_factors", n_factors, 1)
    if isinstance(n_factors, str) and ":" not in n_factors and not n_factors.endswith(".py"):
        built_in_names = ["auto", BY_HIDDEN_ENTRIES, *RULES]
        check_choice(
            "n_factors", n_factors, built_in_names + catalogue.folders.names("factor_rule")
        )
        if n_factors in built_in_names:
            return AUTOMATIC_RULE if n_factors == "auto" else n_factors
    rule = PluginRule(catalogue, n_factors)
    rule.up_to(USUAL_MAX_FACTORS)  # a rule that cannot be found is refused before a file is read
    return rule


def _find_estimator(catalogue: Catalogue, entry: Any, block_size: int | None) -> Plugin:
    """The estimator, which is given `block_size` if it has a parameter of that name."""
    if isinstance(entry, Plugin):
        return entry
    plugin = catalogue.one("estimator", entry)
    if block_size is None or "block_size" not in plugin.arguments:
        return plugin
    return catalogue.one("estimator", {"block_size": block_size} | _as_mapping(entry))


def _as_mapping(entry: Any) -> dict[str, Any]:
    return dict(entry) if isinstance(entry, Mapping) else {"function": entry}
