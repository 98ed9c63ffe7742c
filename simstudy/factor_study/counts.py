"""The metrics of the rules for the number of factors, and what to say about any method's counts."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from simstudy.base.arrays import Flags, Floats
from simstudy.estimators.counts.rules import RULES
from simstudy.estimators.counts.selecting import search_cap
from simstudy.plugins.spec import Spec


def _metric(function: str, label: str, summary: str, best: str, **words: str) -> dict[str, Any]:
    entry = {"function": f"simstudy.metrics.counts:{function}", "label": label}
    return entry | {
        "options": {"title": label, "summary": summary, "best": best, "of": "rule"} | words
    }


# Entries as in `metrics`, with the options that tables need.
COUNT_METRICS = [
    _metric("counted", "mean", "mean", "none", heading="Mean",
            caption="the mean number of factors chosen"),
    _metric("is_exact", "exact", "share", "high", heading="Exact",
            caption="the share of replications in which it is exact"),
    _metric("is_under", "under", "share", "none", heading="Under",
            caption="the share in which it is too low"),
    _metric("is_over", "over", "share", "none", heading="Over",
            caption="the share in which it is too high"),
    _metric("miscount", "rmse", "rms", "low", heading="RMSE",
            caption="the root mean square error of the number"),
]  # fmt: skip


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
    if not rule.is_built_in or np.isnan(side + asked):
        return asked
    known = RULES.get(str(rule.params.get("method")))
    spare = known.spare_eigenvalues if known else 1
    return min(search_cap(int(asked), int(side)), float(side) - spare)


def _number(value: Any) -> float:
    return float(value) if isinstance(value, int | float) else np.nan
