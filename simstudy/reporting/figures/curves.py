"""Curves of each measure against a parameter or a size, with Monte Carlo bands."""

from collections import defaultdict
from collections.abc import Sequence
from numbers import Real
from typing import Any, Literal, NamedTuple

import numpy as np
import pandas as pd

from simstudy.config.schema import ReportConfig, as_list
from simstudy.measures.definitions import Z
from simstudy.measures.measure import Measure, by_heading
from simstudy.render.chart_files import file_stem
from simstudy.render.charts import Chart, Line, Panel
from simstudy.reporting.figures.panels import (
    MOST_PANELS,
    RINGS,
    about_the_rest,
    is_flagged,
    joined,
    of_term,
)
from simstudy.reporting.labels import Labels
from simstudy.reporting.published.reading import as_number
from simstudy.reporting.tables.dimensions import TERM, Dimension, find_dimension
from simstudy.reporting.view import View
from simstudy.store.description import StudyDescription

_MAX_PANELS = 24
_MAX_TICKS = 10
_NOT_OF_CELLS = ("method", TERM.name)
# Errors that span this ratio are drawn on a log scale.
_WIDE_RANGE = 20


class _Point(NamedTuple):
    x: float
    y: float
    reach: float
    is_flagged: bool


class Axis:
    """A parameter's value for each cell, or else for each method or term; None where it has
    none."""

    def __init__(
        self, key: str, study: StudyDescription, labels: Labels, terms: Sequence[str] = ()
    ) -> None:
        self._labels = labels
        laws = {law.full_label: law.params for law in study.distributions}
        sources = {
            "model": [study.parameters(cell) for cell in study.cells],
            "distribution": [laws.get(cell.distribution, {}) for cell in study.cells],
            "method": [method.values() for method in study.methods],
        }
        varying = [
            Dimension(source, name)
            for source, rows in sources.items()
            for name in {name: None for row in rows for name in row}
            if len({repr(row[name]) for row in rows if row.get(name) is not None}) > 1
        ]
        is_parameter = any(dimension.name == key for dimension in varying)
        self.values: list[Any]
        if study.column_names.get(key, key) == TERM.name and not is_parameter:
            self.source, self.name = TERM.name, key
            numbers = [as_number(term) for term in terms]
            self.values = (
                [*terms] if None in numbers else [float(number or 0) for number in numbers]
            )
        else:
            self.source, self.name = find_dimension("report.x", key, varying)
            self.values = [row.get(self.name) for row in sources[self.source]]
        distinct = list({repr(v): v for v in self.values if v is not None}.values())
        self.is_numeric = all(isinstance(v, Real) and not isinstance(v, bool) for v in distinct)
        self.levels = sorted(distinct) if self.is_numeric else distinct

    def place(self, value: Any) -> float:
        return float(value if self.is_numeric else self.levels.index(value))

    def is_logarithmic(self) -> bool:
        """Whether the values lie more evenly so."""
        if not self.is_numeric or len(self.levels) < 3 or self.levels[0] <= 0:
            return False
        steps = (np.diff(places) for places in (np.log(self.levels), self.levels))
        logarithmic, linear = (step.std() / step.mean() for step in steps)
        return bool(logarithmic < linear)

    def ticks(self) -> list[tuple[float, str]] | None:
        if self.is_numeric and len(self.levels) > _MAX_TICKS:
            return None
        return [(self.place(value), self._labels.value(self.name, value)) for value in self.levels]


def chosen_axes(options: ReportConfig, study: StudyDescription, labels: Labels) -> list[Axis]:
    keys = [] if options.x is None else as_list("report.x", options.x, may_be_empty=True)
    return [Axis(key, study, labels) for key in dict.fromkeys(map(str, keys))]


def curve_charts(axis: Axis, view: View, measures: list[Measure]) -> list[Chart]:
    """A figure for each measure, with a panel for each term and each value of what else varies."""
    facets = _facets(axis, view.study, view.labels)
    titles = view.labels.methods([axis.name] if axis.source == "method" else [])
    legend = list(dict.fromkeys(titles[at].text for at in view.methods))
    styles = {method: legend.index(titles[method].text) for method in view.methods}
    charts = []
    for family in by_heading(measures):
        if axis.source == TERM.name:
            charts += _along_terms(axis, view, family, facets, styles, legend)
            continue
        by_term = [
            _lines(axis, _rows(view, measure, facets), facets, styles)
            for measure in family[:MOST_PANELS]
        ]
        by_title = {
            joined(title, of_term(measure.term_title)): lines[title]
            for title in dict.fromkeys(facets.values())
            for measure, lines in zip(family, by_term, strict=False)
            if title in lines
        }
        if by_title:
            n_panels = len({title for lines in by_term for title in lines}) * len(family)
            charts.append(_chart(axis, view, family, by_title, n_panels, legend))
    return charts


def _along_terms(
    axis: Axis,
    view: View,
    family: list[Measure],
    facets: dict[int, str],
    styles: dict[int, int],
    legend: list[str],
) -> list[Chart]:
    """One figure, or none for a measure without terms."""
    if not family[0].term:
        return []
    axis = Axis(axis.name, view.study, view.labels, [measure.term for measure in family])
    rows = pd.concat(_rows(view, m, facets).assign(term=at) for at, m in enumerate(family))
    lines = _lines(axis, rows, facets, styles)
    return [_chart(axis, view, family[:1], lines, len(lines), legend)] if lines else []


def _rows(view: View, measure: Measure, facets: dict[int, str]) -> pd.DataFrame:
    rows = view.rows(measure)
    applies = (rows["replications"] > 0) | (rows["inapplicable"] + rows["skipped"] == 0)
    return rows.assign(is_flagged=is_flagged(view, rows))[applies & rows["cell"].isin(facets)]


def _chart(
    axis: Axis,
    view: View,
    family: list[Measure],
    by_title: dict[str, list[Line]],
    n_panels: int,
    legend: list[str],
) -> Chart:
    measure, has_terms = family[0], len(family) > 1
    x_label = view.labels.parameter(axis.name).text
    shown = list(by_title.items())[: MOST_PANELS if has_terms else _MAX_PANELS]
    lines = [line for _, of_panel in shown for line in of_panel]
    values = pd.Series([value for line in lines for value in line.y], dtype=float)
    is_wide = measure.best == "low" and 0 < _WIDE_RANGE * values.min() < values.max()
    panels = [
        Panel(
            title, x_label, measure.heading, of_panel + _aim(axis, measure),
            ticks=axis.ticks(), log_x=axis.is_logarithmic(), log_y=bool(is_wide),
        )
        for title, of_panel in shown
    ]  # fmt: skip
    caption = f"{measure.heading} against {x_label}, with 95% Monte Carlo bands."
    for line in _aim(axis, measure):
        caption += f" The dotted line is the {'level' if measure.alpha else 'aim'}, {line.y[0]:g}."
    caption += about_the_rest(len(shown), n_panels, "panels")
    columns, height = (2, 2.6) if len(panels) in (1, 2, 4) else (3, 2.0)
    return Chart(
        file_stem("curve", axis.name, *measure.file_name), caption, panels, columns, height, legend,
        shares_y=not has_terms, shares_x=True,
        footnote=RINGS if any(line.flagged for line in lines) else "",
    )  # fmt: skip


def _lines(
    axis: Axis, rows: pd.DataFrame, facets: dict[int, str], styles: dict[int, int]
) -> dict[str, list[Line]]:
    """The methods' lines, by the title of their panel."""
    points: dict[tuple[str, int], list[_Point]] = defaultdict(list)
    level = set()
    row: Any
    for row in rows.itertuples():
        x = axis.values[getattr(row, axis.source) if axis.source in _NOT_OF_CELLS else row.cell]
        key = facets[row.cell], styles[row.method]
        if x is None:  # a method without the parameter runs level
            level.add(key)
        for end in (axis.levels[0], axis.levels[-1]) if x is None else [x]:
            points[key].append(_Point(axis.place(end), row.value, Z * row.mcse, row.is_flagged))
    lines: dict[str, list[Line]] = defaultdict(list)
    for (title, style), of_line in points.items():
        lines[title].append(_line(of_line, style, (title, style) in level))
    return lines


def _aim(axis: Axis, measure: Measure) -> list[Line]:
    aim = measure.best
    if measure.alpha:
        aim = measure.alpha * (100 if measure.is_percentage else 1)
    if isinstance(aim, str):
        return []
    ends = [axis.place(axis.levels[0]), axis.place(axis.levels[-1])]
    return [Line(ends, [aim, aim], None)]


def _line(points: list[_Point], style: int, is_level: bool) -> Line:
    x, y, reach, flags = np.array(sorted(points)).T
    flagged = np.flatnonzero(flags).tolist()
    form: Literal["line", "both"] = "line" if is_level else "both"
    return Line(x.tolist(), y.tolist(), style, reach.tolist(), form, flagged=flagged)


def _facets(axis: Axis, study: StudyDescription, labels: Labels) -> dict[int, str]:
    """Each cell's panel. What moves in step with the axis, as n may with p, divides none."""
    law_labels = labels.distributions()
    laws = {law.full_label: law for law in study.distributions}
    parts: dict[int, dict[str, str]] = {}
    for number, cell in enumerate(study.cells):
        if axis.source not in _NOT_OF_CELLS and axis.values[number] is None:
            continue
        title = {name: labels.setting({name: value}) for name, value in cell.setting.items()}
        if law := laws.get(cell.distribution):
            title["distribution"] = law_labels[cell.distribution].text
            if axis.source == "distribution":
                others = {k: v for k, v in law.params.items() if k != axis.name}
                title["distribution"] = ", ".join(
                    filter(None, (law.function, labels.setting(others)))
                )
        sides = ("p", "n") if study.has_sizes else ()
        parts[number] = title | {side: labels.setting({side: cell.model[side]}) for side in sides}
    xs = {
        number: repr(axis.values[number]) if axis.source not in _NOT_OF_CELLS else ""
        for number in parts
    }
    names = list(next(iter(parts.values())))
    for name in names[:] if axis.source not in _NOT_OF_CELLS else []:
        pairs = {(xs[number], title[name]) for number, title in parts.items()}
        if len(pairs) == len({x for x, _ in pairs}) == len({text for _, text in pairs}):
            names.remove(name)
    return {number: ", ".join(title[name] for name in names) for number, title in parts.items()}
