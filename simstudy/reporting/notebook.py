"""A stored study's summary, tables and figures as objects. Nothing is written, and no code of the
study is run."""

import warnings
from dataclasses import replace
from functools import cached_property
from typing import TYPE_CHECKING, Any

import pandas as pd

from simstudy.config.schema import ReportConfig, key_types, unknown_key
from simstudy.errors import InputError, suggestion
from simstudy.measures.performance_keys import REPORTING_KEYS
from simstudy.measures.summary import Source
from simstudy.render.maths import as_typed
from simstudy.render.page import tables_html
from simstudy.render.table import MINUS, Label, Table
from simstudy.render.terminal import table_text
from simstudy.reporting.figures.catalogue import FIGURES
from simstudy.reporting.frames import summary_frame
from simstudy.reporting.report import Report, report_with
from simstudy.reporting.writing import latex_of

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_CURVE = "curve"
# The figures whose files are called otherwise than in `report.figures`.
_KINDS = {"boxplot": "boxplots"}


class ResultTable:
    """A study's table, which shows in a notebook and prints as text."""

    def __init__(self, report: Report) -> None:
        self._report = report
        self._tables = [table for tables in report.tables.values() for table in tables]

    def to_latex(self) -> str:
        """The text of `table.tex`, followed by that of `factor_counts.tex` if there are rules."""
        return "\n".join(latex_of(self._report, kind) for kind in self._report.tables)

    def to_frame(self) -> pd.DataFrame:
        """The entries as they are printed, under the table's headings and beside its stubs.

        Several tables, as from `split`, stand one below the other with their captions as
        the index. The numbers themselves are in the run's `summary`.
        """
        if len(self._tables) == 1:
            return _frame_of(self._tables[0])
        flat = [_flat(table) for table in self._tables]
        captions = [as_typed(table.caption) for table in self._tables]
        return pd.concat(flat, keys=captions, names=["Table", None]).droplevel(1).fillna("")

    def __repr__(self) -> str:
        return "\n\n".join(map(table_text, self._shown()))

    def _repr_html_(self) -> str:
        return tables_html(self._shown())

    def _shown(self) -> list[Table]:
        has_notes = self._report.options.notes
        return [table if has_notes else replace(table, notes="") for table in self._tables]


class RunReport:
    """What `simstudy report` would write about a stored study.

    The keywords of `table` and `figure` are the keys under `report`, and `level`, `null_value`,
    `reference` and `measures` of those under `performance`. They replace the run's own.
    """

    def __init__(self, source: Source) -> None:
        self._source = source

    @cached_property
    def summary(self) -> pd.DataFrame:
        """As `summary.parquet`, or as `factor_counts.parquet` for a study of rules alone."""
        return summary_frame(self._report({"figures": []}))

    def table(self, **keys: Any) -> ResultTable:
        """The table of results."""
        return ResultTable(self._report(keys | {"figures": []}))

    def figure(self, name: str, **keys: Any) -> "Figure":
        """The first figure of a kind in `report.figures`, or "curve"; or the one whose file is
        so called, such as "nested_loop_coverage". Its caption is its `get_label()`."""
        from simstudy.render.drawing import figure_of  # matplotlib is slow to import

        kinds = {prefix: prefix for prefix in (*FIGURES, _CURVE)} | _KINDS
        kind = next(
            (kinds[prefix] for prefix in kinds if f"{name}_".startswith(f"{prefix}_")), None
        )
        if kind is None:
            raise InputError(f"there is no figure '{name}'. {suggestion(name, [*FIGURES, _CURVE])}")
        wanted = {"figures": []} if kind == _CURVE else {"figures": [kind], "x": []}
        charts = self._report(keys | wanted).charts()
        named = [chart for chart in charts if chart.name == name or name in kinds]
        if not named:
            way_out = 'Give x="NAME".' if kind == _CURVE else "It has no values to draw."
            hint = suggestion(name, [chart.name for chart in charts]) if charts else way_out
            raise InputError(f"this study has no figure '{name}'. {hint}")
        figure = figure_of(named[0])
        figure.set_label(as_typed(named[0].caption))
        return figure

    def _report(self, keys: dict[str, Any]) -> Report:
        known = [*key_types(ReportConfig), *REPORTING_KEYS]
        given = {}
        for key, value in keys.items():
            if key not in known:
                raise unknown_key(key, known)
            group = "performance" if key in REPORTING_KEYS else "report"
            given[f"{group}.{key}"] = _plain(value)
        report = report_with(self._source, given)
        for line in report.advice:
            if line.startswith("Warning"):
                warnings.warn(line.removeprefix("Warning: "), stacklevel=3)
        return report


def _plain(value: Any) -> Any:
    """With lists for tuples, ranges and arrays, and Python's numbers for NumPy's."""
    if isinstance(value, dict):
        return {name: _plain(item) for name, item in value.items()}
    if isinstance(value, list | tuple | range):
        return [_plain(item) for item in value]
    return value.tolist() if hasattr(value, "tolist") else value


def _text(label: Label) -> str:
    return as_typed(f"{label.text} {label.hint}".strip()).replace(MINUS, "-")


def _frame_of(table: Table) -> pd.DataFrame:
    entries = [[entry.text.replace(MINUS, "-") for entry in row.flat()] for row in table.rows]
    headings, spans = [*map(_text, table.columns)], [*map(_text, table.spans)]
    columns = pd.MultiIndex.from_product([spans, headings]) if table.has_spans else headings
    frame = pd.DataFrame(entries, columns=columns)
    if table.stub_headings:
        stubs = [[*map(_text, row.stub)] for row in table.rows]
        index = pd.MultiIndex.from_tuples(
            map(tuple, stubs), names=[*map(_text, table.stub_headings)]
        )
        frame.index = index if index.nlevels > 1 else index.get_level_values(0)
    return frame


def _flat(table: Table) -> pd.DataFrame:
    """With its stubs as columns, since those of several tables may differ."""
    frame = _frame_of(table)
    if table.has_spans:
        frame.columns = pd.Index([", ".join(pair) for pair in frame.columns])
    return frame.reset_index(drop=not table.stub_headings, allow_duplicates=True)
