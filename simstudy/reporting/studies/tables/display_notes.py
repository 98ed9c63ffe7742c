"""Where the `report.*` keys make a table show something else than its reader may expect."""

import math
from collections.abc import Iterator

from simstudy.base.text import counted, some_of
from simstudy.config.schema import NAMES_KEY, ReportConfig
from simstudy.render.maths import as_typed, unparsed
from simstudy.reporting.studies.counting import NON_FINITE, exclusions
from simstudy.reporting.studies.measures import by_heading
from simstudy.reporting.studies.summary import StudySummary
from simstudy.reporting.studies.tables.dimensions import WHOLE_DIMENSIONS
from simstudy.reporting.studies.tables.numbers import MOST_DIGITS
from simstudy.reporting.studies.view import View


def about_values(view: View) -> Iterator[str]:
    options, table = view.options, view.table
    for family in by_heading(view.measures):
        first = family[0]
        name = first.stem if first.term else first.names[0]
        rows = table[table["measure"].isin([own.name for own in family]) & ~table["is_by_error"]]
        largest = rows["value"].abs().max()
        if len(rows) and 10.0**-MOST_DIGITS < largest < 0.5 * 10.0 ** -rows["digits"].max():
            digits = min(MOST_DIGITS, 1 - math.floor(math.log10(largest)))
            yield f"Every value of {name} is printed as 0. Try report.digits={digits}."
        is_low_by_default = first.best == "low" and "best" not in first.metric.options
        if options.bold and is_low_by_default and rows["value"].min() < 0:
            yield (
                f"{name} has negative values, and the lowest is bold. If it should be "
                "near 0, as a bias should, give the metric best: 0."
            )
    if table["is_unpaired"].any():
        yield "To take ratios and the values beside them on the same draws, set report.common=true."
    if table["doubtful"].any():
        yield "To leave out the fits that ‡ counts, set report.exclude=[not_converged,non_finite]."
    n_unexamined = table.drop_duplicates(["cell", "method"])["unexamined"].sum()
    if n_unexamined and NON_FINITE in exclusions(options):
        yield (
            f"Warning: report.exclude={NON_FINITE} cannot examine {counted(n_unexamined, 'fit')}: "
            "an earlier release stored them, and did not record what the metrics read. They are "
            "all kept. To examine them, run the study again under another name."
        )


def about_names(summary: StudySummary, options: ReportConfig) -> Iterator[str]:
    known = {dimension.name for dimension in WHOLE_DIMENSIONS}
    for measures in (*summary.measures.values(), summary.series):
        for own in measures:
            known |= {*own.names, own.summary, own.term, f"term={own.term}"}
    if unknown := summary.labels.unknown(known):
        yield f"{NAMES_KEY} has {some_of(unknown)}, and nothing in this study is called so."
    texts = [options.caption or "", *map(as_typed, summary.labels.display_names())]
    if formulas := [formula for text in texts for formula in unparsed(text)]:
        yield (
            f"{some_of(formulas)} is printed as text, since matplotlib's mathtext does not know "
            r"all of it. Write \leq for \le, \geq for \ge, \| for \lVert, \boldsymbol for \bm."
        )
