"""A study's report as data, for the files, the page and the terminal to show."""

from collections.abc import Collection
from dataclasses import replace
from functools import cached_property
from pathlib import Path
from typing import Any, NamedTuple

import pandas as pd

from simstudy.config.compose import from_plain, mapping_under
from simstudy.config.folders import package_defaults
from simstudy.config.schema import ReportConfig, ReportKeys, key_types, unknown_key
from simstudy.errors import InputError
from simstudy.measures.counting import Counting
from simstudy.measures.measure import Measure
from simstudy.measures.performance_keys import REPORTING_KEYS
from simstudy.measures.samples import Sampling
from simstudy.measures.summariser import Request, summarise
from simstudy.measures.summary import Source, Summary
from simstudy.measures.user_values import UserValues
from simstudy.plugins.spec import Kind
from simstudy.plugins.user_measures import MEASURES, UserMeasures
from simstudy.render.charts import Chart
from simstudy.render.table import Table
from simstudy.reporting.figures.catalogue import FigureTable
from simstudy.reporting.figures.curves import chosen_axes, curve_charts
from simstudy.reporting.figures.panels import THE_REST
from simstudy.reporting.labels import Labels
from simstudy.reporting.line import figure_width
from simstudy.reporting.options import baseline_of, check_report_options, chosen_figures
from simstudy.reporting.published.comparison import compare, study_verdict
from simstudy.reporting.repeatability import about_mixed_versions, about_unrepeatable
from simstudy.reporting.tables.dimensions import TERM
from simstudy.reporting.tables.layout import Layout
from simstudy.reporting.tables.notes import about_names, about_values, exclusions
from simstudy.reporting.tables.numbers import Numbers
from simstudy.reporting.tables.overview import overview
from simstudy.reporting.view import View, named_among, where_of
from simstudy.store.manifest import Unrepeatable

# Of a rule's many measures, curves show the mean and the share that is exact.
_CURVES_OF_RULES = 2
# Of each kind, unless `report.columns` says which.
_MOST_FIGURES = 12
# In a larger study, the differences and the replications needed are only in the parquet files.
_MOST_VALUES_WITH_EXTRAS = 5000


class FigureNumbers(NamedTuple):
    """The numbers behind a figure."""

    about: FigureTable
    frame: pd.DataFrame

    def shown(self) -> pd.DataFrame:
        """Without the columns that hold no text at all."""
        return self.frame.loc[:, (self.frame != "").any()]


class Report:
    """What a report shows of a summary. `views` and `tables` are by the kind of method."""

    def __init__(self, summary: Summary, options: ReportConfig) -> None:
        self.summary, self.options, self.study = summary, options, summary.study
        self.run, self.labels = summary.run, Labels(summary.study, options.names)
        self.figures = chosen_figures(options, self.study)
        measures = [measure for of_kind in summary.measures.values() for measure in of_kind]
        self._check_terms(dict.fromkeys(measure.term for measure in measures))
        views = (View(summary, options, kind) for kind in self.study.kinds)
        self.views = {view.kind: view for view in views if view.methods}
        self.advice = list(about_names(summary, self.labels, options))
        self.about_figures: list[str] = []
        self.figure_numbers = []
        if view := self.views.get("estimator"):
            self.advice += about_values(view)
            tables = (figure.table for figure in self.figures.values() if figure.table)
            self.figure_numbers = [FigureNumbers(table, table.compute(view)) for table in tables]
        numbers = Numbers(options)
        self.comparison = compare(summary, [m.name for m in measures if numbers.scale(m) > 1])
        self.verdict = study_verdict(self.study, self.comparison)
        self._unrepeatable = self.run.manifest.unrepeatable if self.run else []

    @cached_property
    def tables(self) -> dict[Kind, list[Table]]:
        return {kind: Layout(view).results(self._unrepeatable) for kind, view in self.views.items()}

    @property
    def is_small(self) -> bool:
        return all(len(view.table) <= _MOST_VALUES_WITH_EXTRAS for view in self.views.values())

    @cached_property
    def differences(self) -> list[Table]:
        view = self.views.get("estimator")
        return Layout(view).differences() if view and self.is_small else []

    @cached_property
    def overview(self) -> list[Table]:
        return overview(self.views["estimator"]) if "estimator" in self.views else []

    def add_unrepeatable(self, found: list[Unrepeatable]) -> None:
        """Take in what the check has found since the tables were first made."""
        if found != self._unrepeatable:
            self._unrepeatable = found
            vars(self).pop("tables", None)

    def remarks(self) -> list[str]:
        """Whatever should make a reader doubt a value, and advice on the keys."""
        lines = list(about_unrepeatable(self.study, self._unrepeatable))
        lines += about_mixed_versions(self.run.manifest) if self.run else []
        return [*lines, *self.summary.incidents.lines, *self.advice]

    def charts(self) -> list[Chart]:
        """`about_figures` then says what they leave out."""
        kinds = []
        for axis in chosen_axes(self.options, self.study, self.labels):
            for view in self.views.values():
                is_cut = view.kind == "rule" and not self.options.columns
                shown = view.measures[:_CURVES_OF_RULES] if is_cut else view.measures
                kinds.append(curve_charts(axis, view, shown))
        if "estimator" in self.views:
            kinds += [figure.charts(self.views["estimator"]) for figure in self.figures.values()]
        charts = [
            chart.at_width(figure_width(self.options))
            for kind in kinds
            for chart in kind[: None if self.options.columns else _MOST_FIGURES]
        ]
        if (n_all := sum(map(len, kinds))) > len(charts):
            self.about_figures.append(
                f"{len(charts)} of {n_all:,} figures are drawn. To get others, name their metrics "
                "in report.columns."
            )
        if any(THE_REST in chart.caption for chart in charts):
            self.about_figures.append(
                "Some figures show only the first cells or terms. To get others, name them in "
                "report.where."
            )
        return charts

    def _check_terms(self, terms: Collection[str]) -> None:
        """What the keys say of terms can be checked only once the results are known."""
        where_of(self.study, self.options).check_terms(terms)
        axes = chosen_axes(self.options, self.study, self.labels)
        if any(axis.source == TERM.name for axis in axes) and not any(terms):
            raise InputError(
                "report.x=term needs estimates or metrics that are vectors, and this study has "
                "none. Name a parameter."
            )


def report_on(source: Source, options: ReportConfig, user_values: UserValues) -> Report:
    """Summarise a source, keeping what the figures need of its single replications."""
    study = source.study
    where, figures = where_of(study, options), chosen_figures(options, study)

    def shows(measure: Measure | None, term: str) -> bool:
        is_named = measure is None or not options.columns or named_among([measure], options)
        return bool(is_named) and where.has_term(term)

    powers = {name: power for figure in figures.values() for name, power in figure.powers.items()}
    request = Request(
        Counting(exclusions(options), options.common),
        baseline_of(options, study),
        Sampling(where.cells if figures else (), set(where.methods), shows, powers),
        Labels(study, options.names).given,
        user_values,
    )
    return Report(summarise(source, request), options)


def report_with(source: Source, given: dict[str, Any]) -> Report:
    """With these dotted keys, under `report` and `performance`, in place of the study's own."""
    stored = package_defaults("run")["report"] | source.study.report
    values = {f"report.{key}": value for key, value in stored.items()} | given
    values |= _under("report", values.pop("report", {}))
    options = from_plain(ReportConfig, values, "report.")
    keys = given | _under("performance", given.get("performance", {}))
    changes = {key: value for key, value in keys.items() if key.startswith("performance.")}
    users = UserMeasures([Path()])
    if MEASURES in changes:  # these functions are the caller's, and not the run's
        changes[MEASURES] = users.labels(MEASURES, changes[MEASURES] or [])
    known = {user.label: user for user in source.study.user_measures} | users.found
    source = _with_performance(source, changes).with_study(user_measures=list(known.values()))
    check_report_options(options, source.study)
    return report_on(source, options, UserValues(users.functions, source.folder))


def _under(group: str, keys: dict[str, Any]) -> dict[str, Any]:
    dotted = {f"{group}.{name}": value for name, value in keys.items()}
    for key in dotted.keys() - key_types(ReportKeys):
        raise unknown_key(key, list(key_types(ReportKeys)))
    return dotted


def _with_performance(source: Source, changes: dict[str, Any]) -> Source:
    performance = source.study.performance
    for key, value in changes.items():
        name = key.split(".")[1]
        if performance is None or name not in REPORTING_KEYS:
            cause = "decides what is taken from the methods' answers"
            if name in REPORTING_KEYS:
                cause = "needs a study that names performance.estimate"
            raise InputError(
                f"{key}={value} {cause}, which a report cannot change. Add it to the study's "
                "`simstudy run` command, which uses the answers that are stored."
            )
        performance = replace(
            performance,
            keys=performance.keys | {name: mapping_under(f"performance.{name}", changes)},
        )
    return source.with_study(performance=performance)
