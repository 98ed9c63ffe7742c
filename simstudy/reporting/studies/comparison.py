"""Our values beside published ones."""

import numpy as np
import pandas as pd

from simstudy.reporting.studies.matching import match_published
from simstudy.reporting.studies.published import read_published
from simstudy.reporting.studies.summary import RULE_MEASURES, Summary
from simstudy.store.manifest import Manifest
from simstudy.text import some_of

# Below this the allowance for noise is over 1.7 times as wide as at 1,000 replications.
_FEW_REPLICATIONS = 200
RULE = (
    "A value agrees if |ours − published| ≤ r + 3·√(se² + se′²), where r is half a unit "
    "of the last "
    "digit published, se is our Monte Carlo standard error, and se′ is that error at the paper's "
    "number of replications."
)


def compare(summary: Summary) -> pd.DataFrame:
    titles = {m.column: m.title for m in summary.measures} | {
        m.title: m.title for m in summary.measures
    }
    rows = [
        (
            cell,
            method,
            titles.get(name, name),
            v.value,
            v.spread,
            v.line,
            v.rounding,
            v.group,
            v.note,
            v.replications,
            v.min_spread,
        )
        for cell, method, name, v in match_published(summary.manifest)
    ]
    types = {
        "cell": int,
        "method": int,
        "metric": str,
        "published": float,
        "published_spread": float,
    }
    types |= {"published_row": int, "rounding": float, "group": str, "note": str}
    types |= {"theirs": float, "min_spread": float}
    theirs = pd.DataFrame(rows, columns=list(types)).astype(types)
    ours = pd.concat([summary.fits, summary.counts]).sort_values(["cell", "method"], kind="stable")
    table = ours[["cell", "method", "metric", "value", "spread", "mcse", "replications"]].merge(
        theirs
    )
    least = np.maximum(table.pop("min_spread"), _pooled_spread(summary, table))
    mcse = np.maximum(table["mcse"], least / np.sqrt(table["replications"].clip(1)))
    papers_mcse = mcse * np.sqrt(table["replications"] / table.pop("theirs"))
    table["tolerance"] = table["rounding"] + 3 * np.hypot(mcse, papers_mcse)
    agrees = (table["value"] - table["published"]).abs() <= table["tolerance"] * (1 + 1e-12)
    table["agrees"] = agrees.astype("boolean").mask(table["tolerance"].isna())
    return table


def _pooled_spread(summary: Summary, table: pd.DataFrame) -> "pd.Series[float]":
    """Of a share of ones among zeros, from ours and theirs together: 200 ones in 200 have no
    spread of their own, and are no evidence against 0.997. It is 0 for any other value."""
    shares = [m.title for m in (*summary.measures, *RULE_MEASURES) if m.summary == "share"]
    ours, count = table["value"], table["replications"]
    is_binomial = np.isclose(table["mcse"] ** 2 * count, ours * (1 - ours))
    pooled = (ours * count + table["published"] * table["theirs"]) / (count + table["theirs"])
    spread = (pooled * (1 - pooled)).clip(lower=0) ** 0.5
    return spread.where(table["metric"].isin(shares) & is_binomial, 0)


def verdict(comparison: pd.DataFrame) -> list[str]:
    """The comparison in a few sentences. A cell that stands twice counts once."""
    judged = comparison[comparison["agrees"].notna()].drop_duplicates(["published_row", "value"])
    if judged.empty:
        return ["Too few replications for a verdict: a standard error needs at least 2."]
    lines = []
    for group, rows in judged.sort_values("published_row").groupby("group", sort=False):
        notes = [note for note in rows.loc[~rows["agrees"], "note"].unique() if note]
        sentence = f"{rows['agrees'].sum()} of {len(rows)} published values agree {group}".strip()
        lines.append(" ".join([f"{sentence}.", *notes]))
    if n_unjudged := comparison["agrees"].isna().sum():
        lines.append(f"No verdict on {n_unjudged} more: ours rest on fewer than 2 replications.")
    if (fewest := judged["replications"].min()) < _FEW_REPLICATIONS:
        lines.append(
            f"Too few replications ({fewest}) for a verdict to mean much: the allowance for noise "
            "is wide. Use 1,000."
        )
    return lines


def study_verdict(manifest: Manifest, comparison: pd.DataFrame) -> list[str]:
    stored = manifest.published
    if len(comparison):
        lines = verdict(comparison)
        if stored is not None and "text" in stored:  # a mistyped name must not go unnoticed
            others = {value.line for value in read_published(stored)} - {
                *comparison["published_row"]
            }
            rest = (
                f"No value of this study answers to line {some_of(sorted(others))} of "
                f"{stored['name']}."
            )
            lines += [rest] * bool(others)
        return lines
    if stored is not None and "text" in stored:
        return [
            f"No row of {stored['name']} has this study's parameters, so there is no verdict. A "
            "built-in's name there means its defaults; give a changed one a label."
        ]
    is_papers = stored and manifest.model is None and manifest.numbers("estimator")
    return ["No value of this study has the paper's parameters, so there is no verdict."] * bool(
        is_papers
    )
