"""What to say about the numbers of factors that a method found."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from simstudy.base.arrays import Flags, Floats
from simstudy.estimators.counts.rules import RULES, Rule
from simstudy.estimators.counts.selecting import search_cap
from simstudy.plugins.spec import Spec


def as_at_first(method: Spec, sizes: list[dict[str, int]]) -> bool:
    """Whether the first release's results hold for a method. Its rules counted otherwise where
    the search reached a panel's last eigenvalues."""
    if method.kind != "rule" or method.built_in is None:
        return True
    return all(
        size and method.params["max_factors"] < min(size["p"], size["n"]) - 1 for size in sizes
    )


def notable_counts(
    method: Spec, cells: list[dict[str, Any]], counts: Floats
) -> Iterator[tuple[str, Flags]]:
    """Phrases about a method, each with the results of which it is true.

    `counts` is cells × replications, with NaN where the method fitted or counted no factors.
    """
    if method.kind == "estimator":
        true = np.array([[_number(cell.get("n_factors"))] for cell in cells])
        yield "fitted another number of factors than the model has", abs(counts - true) > 0
        return
    asked = _number(method.params.get("max_factors"))
    caps = np.array([[_cap(method, asked, cell)] for cell in cells])
    yield (
        "searched only to half the shorter side, or less, as max_factors needs more eigenvalues,",
        ~np.isnan(counts) & (caps < asked),
    )
    yield "sat at its cap, max_factors,", counts == caps


def _cap(rule: Spec, asked: float, cell: dict[str, Any]) -> float:
    side = np.min([_number(cell.get("p")), _number(cell.get("n"))])
    if rule.built_in is None or np.isnan(side + asked):
        return asked
    known = RULES.get(str(rule.params.get("method")))
    spare = known.spare_eigenvalues if isinstance(known, Rule) else 1
    return min(search_cap(int(asked), int(side)), float(side) - spare)


def _number(value: Any) -> float:
    return float(value) if isinstance(value, int | float) else np.nan
