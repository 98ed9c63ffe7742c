"""The overview of a study with many cells: where each method ties for best, and its worst cell."""

import numpy as np
import pandas as pd

from simstudy.measures.measure import Measure, by_heading
from simstudy.render.table import DASH, Entry, Label, Row, Table, rounded
from simstudy.reporting.view import View

_CAPTION = "In how many cells each method ties for best, and where it is furthest behind."
_NOTES = (
    "A method ties for best if no other is better by more than Monte Carlo error allows, at the 5% "
    "level. It is furthest behind where its ratio to the lowest value is largest, or else its "
    "difference from the best, among the cells in which it does not tie."
)
_HEADINGS = [Label(text) for text in ("Measure", "Method", "Ties", "Furthest behind at")]


def overview(view: View) -> list[Table]:
    """One table, or none if there is nothing to compare."""
    judged = view.table[view.table["ties_among_shown"].notna()]
    rows = []
    for group, family in enumerate(by_heading(view.measures) if len(view.methods) > 1 else []):
        terms = {measure.name: measure.term_title for measure in family}
        table = _with_gaps(judged[judged["measure"].isin(terms)], family[0])
        for method in view.methods:
            if len(of_method := table[table["method"] == method]):
                stub, entries = _standing(view, of_method, terms)
                names = [Label(family[0].heading), view.labels.methods()[method]]
                rows.append(Row([*names, *stub], group, [entries]))
    notes = _NOTES + " Each term counts as a cell." * any(measure.term for measure in view.measures)
    columns = [Label("Value"), Label("Best")]
    return [Table(_CAPTION, notes, _HEADINGS, [Label("")], columns, rows)] if rows else []


def _with_gaps(table: pd.DataFrame, measure: Measure) -> pd.DataFrame:
    """With the `best` value of each row's cell and term, and its `gap` from that."""
    values, settings = table["value"], [table["cell"], table["measure"]]
    if isinstance(measure.best, str):
        loss = values if measure.best == "low" else -values
    else:
        loss = (values - measure.best).abs()
    least = loss.where(table["is_eligible"]).groupby(settings).transform("min")
    best = values.where(loss == least).groupby(settings).transform("first")
    is_ratio = measure.best == "low" and bool((least > 0).all())
    return table.assign(best=best, gap=loss / least if is_ratio else loss - least)


def _standing(
    view: View, rows: pd.DataFrame, terms: dict[str, str]
) -> tuple[list[Label], list[Entry]]:
    behind = rows[rows["ties_among_shown"] == 0]
    ties = Label(f"{len(rows) - len(behind):,} of {len(rows):,}")
    if behind.empty:
        return [ties, Label(DASH)], [Entry(DASH)] * 2
    worst = behind.iloc[int(np.argmax(behind["gap"].fillna(-np.inf)))]
    place = ", ".join(filter(None, (view.cell_title(worst["cell"]), terms[worst["measure"]])))
    entries = [Entry(rounded(worst[name], int(worst["digits"]))) for name in ("value", "best")]
    return [ties, Label(place or "the only cell")], entries
