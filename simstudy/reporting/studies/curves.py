"""Curves of each measure against a parameter or a size, with Monte Carlo bands."""

from collections import defaultdict
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from simstudy.config.schema import ReportConfig, as_list
from simstudy.reporting.charts import Chart, Line, Panel, file_stem
from simstudy.reporting.studies.dimensions import Dimension, find_dimension
from simstudy.reporting.studies.labels import (
    distribution_labels,
    method_labels,
    parameter_label,
    setting_text,
    setting_value,
)
from simstudy.reporting.studies.statistics import Z
from simstudy.reporting.studies.summary import Measure
from simstudy.store.manifest import Manifest

_MAX_PANELS = 24
_MAX_TICKS = 10


class Axis:
    """A parameter's value for each cell, or else for each method; None where it has none."""

    def __init__(self, key: str, manifest: Manifest) -> None:
        laws = {law.full_label: law.params for law in manifest.distributions}
        of_model = [
            {"snr": 1} | {k: v for k, v in (c.setting | c.model).items() if v is not None}
            for c in manifest.cells
        ]
        sources = {
            "model": of_model,
            "distribution": [laws.get(cell.distribution, {}) for cell in manifest.cells],
            "method": [method.values() for method in manifest.methods],
        }
        varying = [
            Dimension(source, name)
            for source, rows in sources.items()
            for name in {name: None for row in rows for name in row}
            if len({repr(row[name]) for row in rows if row.get(name) is not None}) > 1
        ]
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
        logarithmic, linear = (own.std() / own.mean() for own in steps)
        return bool(logarithmic < linear)

    def ticks(self) -> list[tuple[float, str]] | None:
        if self.is_numeric and len(self.levels) > _MAX_TICKS:
            return None
        return [(self.place(value), setting_value(self.name, value)) for value in self.levels]


def chosen_axes(options: ReportConfig, manifest: Manifest) -> list[Axis]:
    keys = [] if options.x is None else as_list("report.x", options.x, may_be_empty=True)
    return [Axis(key, manifest) for key in dict.fromkeys(map(str, keys))]


def curve_charts(
    axis: Axis, manifest: Manifest, table: pd.DataFrame, measures: list[Measure]
) -> list[Chart]:
    """A figure for each measure, with a panel for each value of whatever else varies."""
    facets = _facets(axis, manifest)
    titles = method_labels(manifest, [axis.name] if axis.source == "method" else [])
    names = {at: titles[at].text for at in table["method"].unique()}
    legend = list(dict.fromkeys(names.values()))
    shown = list(dict.fromkeys(facets.values()))
    charts = []
    for measure in measures:
        points: dict[tuple[str, int], list[tuple[float, float, float]]] = defaultdict(list)
        level = set()
        rows = table[(table["metric"] == measure.title) & table["cell"].isin(facets)]
        for cell, method, value, mcse in rows[["cell", "method", "value", "mcse"]].itertuples(
            index=False
        ):
            x = axis.values[method if axis.source == "method" else cell]
            key = facets[cell], legend.index(names[method])
            if x is None:  # a method without the parameter runs level
                level.add(key)
            for end in (axis.levels[0], axis.levels[-1]) if x is None else [x]:
                points[key].append((axis.place(end), value, Z * mcse))
        values = rows["value"].dropna()
        is_logarithmic = (
            measure.best == "low" and len(values) > 0 and 0 < 20 * values.min() < values.max()
        )
        panels = [
            Panel(
                title,
                parameter_label(axis.name).text,
                measure.title,
                [_line(points[key], key[1], key in level) for key in points if key[0] == title],
                ticks=axis.ticks(),
                log_x=axis.is_logarithmic(),
                log_y=bool(is_logarithmic),
            )
            for title in shown[:_MAX_PANELS]
        ]
        caption = (
            f"{measure.title} against {parameter_label(axis.name).text}, with 95% Monte "
            "Carlo bands."
        )
        if len(shown) > _MAX_PANELS:
            caption += f" Only the first {_MAX_PANELS} of {len(shown):,} panels are drawn."
        if (rows["replications"] < manifest.replications).any():
            caption += " Some points rest on fewer replications: see † in the table."
        name = file_stem("curve", axis.name, measure.column or measure.title)
        columns, height = (2, 2.6) if len(panels) in (1, 2, 4) else (3, 2.0)
        charts.append(
            Chart(name, caption, panels, columns, height, legend, shares_y=True, shares_x=True)
        )
    return charts


def _line(points: list[tuple[float, float, float]], style: int, is_level: bool) -> Line:
    x, y, reach = np.array(sorted(points)).T.tolist()
    return Line(x, y, style, reach, "line" if is_level else "both")


def _facets(axis: Axis, manifest: Manifest) -> dict[int, str]:
    """Each cell's panel. What moves in step with the axis, as n may with p, divides none."""
    labels = distribution_labels(manifest)
    laws = {law.full_label: law for law in manifest.distributions}
    parts: dict[int, dict[str, str]] = {}
    for number, cell in enumerate(manifest.cells):
        if axis.source != "method" and axis.values[number] is None:
            continue
        own = {name: setting_text({name: value}) for name, value in cell.setting.items()}
        if law := laws.get(cell.distribution):
            own["distribution"] = labels[cell.distribution].text
            if axis.source == "distribution":
                others = {k: v for k, v in law.params.items() if k != axis.name}
                own["distribution"] = ", ".join(filter(None, (law.function, setting_text(others))))
        parts[number] = own | {side: f"{side} = {cell.model[side]}" for side in ("p", "n")}
    xs = {number: repr(axis.values[number]) if axis.source != "method" else "" for number in parts}
    names = list(next(iter(parts.values())))
    for name in names[:] if axis.source != "method" else []:
        pairs = {(xs[number], own[name]) for number, own in parts.items()}
        if len(pairs) == len({x for x, _ in pairs}) == len({text for _, text in pairs}):
            names.remove(name)
    return {number: ", ".join(own[name] for name in names) for number, own in parts.items()}
