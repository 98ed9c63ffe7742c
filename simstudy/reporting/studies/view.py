"""The part of a study's summary that tables and figures show, in the units in which they do."""

from functools import cached_property

import pandas as pd

from simstudy.config.schema import ReportConfig
from simstudy.errors import InputError
from simstudy.plugins.spec import Kind
from simstudy.render.maths import as_typed
from simstudy.reporting.studies.measures import Measure
from simstudy.reporting.studies.summary import StudySummary, in_order
from simstudy.reporting.studies.tables.numbers import Numbers


class View:
    """For one kind of method: the `measures` that are shown, and their rows in `table`.

    `chosen` are the same measures in their stored units. `cells` and `methods` are numbers in the
    manifest.
    """

    def __init__(self, summary: StudySummary, options: ReportConfig, kind: Kind) -> None:
        self.summary, self.options, self.kind = summary, options, kind
        self.manifest, self.labels = summary.manifest, summary.labels
        selection = summary.selection
        self.cells = selection.cells
        self.methods = [at for at in self.manifest.numbers(kind) if at in selection.methods]
        self._numbers = Numbers(options)
        self.chosen = selection.measures(summary.measures[kind], self._usual())
        self.measures = [self._numbers.as_shown(own) for own in self.chosen]
        check_headings_differ(self.measures)
        self.table = self.rows_of(summary.tables[kind])

    def rows_of(self, table: pd.DataFrame) -> pd.DataFrame:
        """Those that are shown, in their order and their units."""
        table = table[table["cell"].isin(self.cells) & table["method"].isin(self.methods)]
        return self._numbers.scaled(in_order(table, self.chosen), self.chosen)

    @property
    def legend(self) -> list[str]:
        titles = self.labels.methods()
        return [titles[at].text for at in self.methods]

    def all_rows(self, measure: Measure) -> pd.DataFrame:
        """In the stored units, and even of a measure that is not shown."""
        table = self.summary.tables[self.kind]
        return table[table["measure"] == measure.name]

    def rows(self, measure: Measure) -> pd.DataFrame:
        return self.table.iloc[self._positions.get(measure.name, [])]

    @cached_property
    def _positions(self) -> dict[object, list[int]]:
        return {name: list(own) for name, own in self.table.groupby("measure").indices.items()}

    def _usual(self) -> list[Measure]:
        measures, performance = self.summary.measures[self.kind], self.summary.performance
        names = performance.shown if performance else []
        first = [
            own for name in names for own in measures if own.is_performance and own.title == name
        ]
        return first + [own for own in measures if not own.is_performance]


def check_headings_differ(measures: list[Measure]) -> None:
    by_heading: dict[tuple[str, str], Measure] = {}
    for measure in measures:
        if (
            other := by_heading.setdefault((measure.heading, measure.term), measure)
        ) is not measure:
            raise InputError(
                f"{other.names[0]} and {measure.names[0]} would both be shown as "
                f"'{as_typed(measure.heading)}'. Give one another label or name."
            )
