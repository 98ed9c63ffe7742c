"""Where the `report.*` keys make a table show something else than its reader may expect."""

import math
from collections.abc import Iterator

from simstudy.base.text import some_of
from simstudy.config.schema import NAMES_KEY, ReportConfig
from simstudy.plugins.spec import Kind
from simstudy.reporting.maths import as_typed, unparsed
from simstudy.reporting.studies.measures import Measure
from simstudy.reporting.studies.summary import StudySummary
from simstudy.reporting.studies.tables.dimensions import WHOLE_DIMENSIONS

_MOST_DIGITS = 10


def about_display(
    summary: StudySummary, options: ReportConfig, shown: dict[Kind, list[Measure]]
) -> Iterator[str]:
    yield from _about_names(summary, options)
    table = summary.tables["estimator"]
    for measure in shown.get("estimator", []):
        values = table.loc[table["measure"] == measure.name, "value"]
        largest = values.abs().max()
        if 10.0**-_MOST_DIGITS < largest < 0.5 * 10.0**-options.digits:
            digits = min(_MOST_DIGITS, 1 - math.floor(math.log10(largest)))
            yield f"Every value of {measure.name} is printed as 0. Try report.digits={digits}."
        is_low_by_default = measure.best == "low" and "best" not in measure.metric.options
        if options.bold and is_low_by_default and values.min() < 0:
            yield (
                f"{measure.name} has negative values, and the lowest is bold. If it should be "
                "near 0, as a bias should, give the metric best: 0."
            )


def _about_names(summary: StudySummary, options: ReportConfig) -> Iterator[str]:
    known = [dimension.name for dimension in WHOLE_DIMENSIONS]
    for measures in summary.measures.values():
        known += [name for own in measures for name in (*own.names, own.summary.name)]
    if unknown := summary.labels.unknown(known):
        yield f"{NAMES_KEY} has {some_of(unknown)}, and nothing in this study is called so."
    texts = [options.caption or "", *map(as_typed, summary.labels.display_names())]
    if formulas := [formula for text in texts for formula in unparsed(text)]:
        yield (
            f"{some_of(formulas)} is printed as text, since matplotlib's mathtext does not know "
            r"all of it. Write \leq for \le, \geq for \ge, \| for \lVert, \boldsymbol for \bm."
        )
