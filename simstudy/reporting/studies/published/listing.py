"""Rows about cells and methods, such as the published values beside ours, for a reader."""

import math

import pandas as pd

from simstudy.render.table import MINUS, two_digits
from simstudy.reporting.studies.incidents import THE_MODEL
from simstudy.reporting.studies.summary import StudySummary


def compared_values(summary: StudySummary, comparison: pd.DataFrame) -> pd.DataFrame:
    measures = [own for kind in summary.measures.values() for own in kind if own.is_performance]
    terms = {own.name: own.term for own in measures}
    published = [
        f"{value:.{max(0, round(-math.log10(2 * rounding)))}f}".replace("-", MINUS)
        for value, rounding in zip(comparison["published"], comparison["rounding"], strict=True)
    ]
    is_performance = comparison["measure"].isin(terms)
    table = comparison[["cell", "method"]].assign(
        term=[terms.get(name, "") for name in comparison["measure"]],
        metric=comparison["measure"].mask(is_performance, comparison["metric"]),
        published=published,
        ours=comparison["value"],
        mcse=comparison["mcse"].map(two_digits),
        tolerance=comparison["tolerance"],
        verdict=comparison["agrees"].map({True: "agrees", False: "differs"}),
    )
    return described(summary, table)


def described(summary: StudySummary, table: pd.DataFrame) -> pd.DataFrame:
    """The table with the parameters that tell its cells and methods apart."""
    manifest, labels = summary.manifest, summary.labels
    cells = [manifest.cells[number] for number in table["cell"]]
    columns = {
        "setting": [labels.setting(cell.setting) for cell in cells],
        "distribution": [cell.distribution for cell in cells],
    }
    for side in ("p", "n") if manifest.has_sizes else ():
        columns[side] = [cell.model[side] for cell in cells]
    names = {at: own.full_label for at, own in enumerate(manifest.methods)}
    names[THE_MODEL] = "(the model)"
    columns["method"] = [names[number] for number in table["method"]]
    whole = pd.DataFrame(columns, table.index).join(table.drop(columns=["cell", "method"]))
    return whole.loc[:, (whole != "").any()]
