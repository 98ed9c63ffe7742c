"""Our values beside those in the paper's Tables 1 to 3."""

from importlib.resources import files
from typing import Any

import numpy as np
import pandas as pd

from simstudy.generator.model import default_neighbours
from simstudy.store.manifest import StoredPlugin
from simstudy.store.results import StoredRun

_PAPER_REPLICATIONS = 1000
_ROUNDING = 0.005
# Below this the allowance for noise is over 1.7 times as wide as at 1,000 replications.
_FEW_REPLICATIONS = 200
_PAPER_DISTRIBUTIONS: dict[str, tuple[str, dict[str, float]]] = {
    "gaussian": ("gaussian", {}),
    "t3": ("student_t", {"df": 3}),
    "t2": ("student_t", {"df": 2}),
    "t1": ("student_t", {"df": 1}),
    "skew_t3": ("skew_t", {"df": 3, "slant": 20}),
    "stable": ("stable", {"alpha": 1.8}),
}
RULE = "|ours − published| ≤ 0.005 + 3·√(se² + se₁₀₀₀²)"


def published_values() -> pd.DataFrame:
    with (files("simstudy.reporting") / "published_tables.csv").open(encoding="utf-8") as stream:
        return pd.read_csv(stream)


def compare(run: StoredRun, summary: pd.DataFrame) -> pd.DataFrame:
    """The summary's rows that the paper has too, judged by their parameters and not by labels."""
    published: dict[Any, Any] = {
        (row.scenario, row.distribution, row.p, row.n, row.snr, row.estimator, row.metric): row
        for row in published_values().fillna({"snr": 1.0}).itertuples()
    }
    laws = {law.label: _paper_distribution(law) for law in run.manifest.distributions}
    cells = [
        (
            _paper_scenario(c.model),
            laws[c.distribution],
            c.model["p"],
            c.model["n"],
            c.model["snr"] or 1,
        )
        for c in run.manifest.cells
    ]
    estimators = {m.label: m.function for m in run.manifest.methods if m.is_built_in}
    matches = [
        published.get((*cells[cell], estimators.get(label), metric))
        for cell, label, metric in summary[["cell", "estimator", "metric"]].to_numpy()
    ]
    found = [match for match in matches if match is not None]
    table = summary.loc[[match is not None for match in matches]]
    table = table[
        ["cell", "estimator", "metric", "value", "spread", "mcse", "replications"]
    ].assign(
        published=np.array([match.value for match in found], dtype=float),
        published_spread=np.array([match.spread for match in found], dtype=float),
        published_row=np.array([match.Index for match in found], dtype=int),
        is_stable=np.array([match.distribution == "stable" for match in found], dtype=bool),
    )
    papers_mcse = table["mcse"] * np.sqrt(table["replications"] / _PAPER_REPLICATIONS)
    table["tolerance"] = _ROUNDING + 3 * np.hypot(table["mcse"], papers_mcse)
    agrees = (table["value"] - table["published"]).abs() <= table["tolerance"]
    table["agrees"] = agrees.astype("boolean").mask(table["tolerance"].isna())
    return table.reset_index(drop=True)


def verdict(comparison: pd.DataFrame) -> list[str]:
    """The comparison in a few sentences. A cell that stands twice counts once."""
    if comparison.empty:
        return ["No value of this study has the paper's parameters, so there is no verdict."]
    judged = comparison[comparison["agrees"].notna()].drop_duplicates(["published_row", "value"])
    if judged.empty:
        return ["Too few replications for a verdict: a standard error needs at least 2."]
    lines = [
        f"{rows['agrees'].sum()} of {len(rows)} published values agree {where} the α-stable rows."
        for where, rows in (
            ("outside", judged[~judged["is_stable"]]),
            ("in", judged[judged["is_stable"]]),
        )
        if len(rows)
    ]
    if not judged.loc[judged["is_stable"], "agrees"].all():
        lines[-1] += " Those rows do not all follow from the paper's text."
    if (fewest := comparison["replications"].min()) < _FEW_REPLICATIONS:
        lines.append(
            f"Too few replications ({fewest}) for a verdict to mean much: the allowance for noise "
            "is wide. Use 1,000."
        )
    return lines


def _paper_scenario(model: dict[str, Any]) -> str | None:
    if (model["n_factors"], model["theta"]) != (3, 1):
        return None
    is_weak = model["snr"] not in (None, 1)
    if model["rho"] == 0 and (model["beta"] == 0 or model["J"] == 0):
        return None if is_weak else "A"
    if (model["rho"], model["beta"], model["J"]) == (0.5, 0.2, default_neighbours(model["p"])):
        return "C" if is_weak else "B"
    return None


def _paper_distribution(law: StoredPlugin) -> str | None:
    names = [
        name for name, known in _PAPER_DISTRIBUTIONS.items() if known == (law.function, law.params)
    ]
    return names[0] if names and law.is_built_in else None
