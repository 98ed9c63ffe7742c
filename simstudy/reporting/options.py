"""The `report.*` keys, checked before any work."""

import re
from collections.abc import Iterator

from simstudy.config.schema import ReportConfig, as_list
from simstudy.errors import InputError, check_choice
from simstudy.measures.measure import Measure, MetricMeasures
from simstudy.measures.performance_keys import PerformanceKeys, performance_keys
from simstudy.plugins.spec import METHOD_KINDS
from simstudy.reporting.figures.catalogue import FIGURES, FITTING, FigureKind
from simstudy.reporting.figures.curves import chosen_axes
from simstudy.reporting.labels import Labels, is_one_line
from simstudy.reporting.line import line_width
from simstudy.reporting.tables.dimensions import Dimensions
from simstudy.reporting.tables.notes import bold_of, exclusions
from simstudy.reporting.tables.numbers import Numbers
from simstudy.reporting.view import check_headings_differ, where_of
from simstudy.store.description import StudyDescription
from simstudy.store.outcome import PART

_LATEX_LABEL = re.compile(r"[A-Za-z0-9:._/+-]+")


def check_report_options(options: ReportConfig, study: StudyDescription) -> None:
    _check_texts(options)
    line_width(options)
    labels = Labels(study, options.names)
    exclusions(options)
    bold_of(options)
    baseline_of(options, study)
    chosen_figures(options, study)
    chosen_axes(options, study, labels)
    Dimensions(study, options, labels, has_terms=True)
    where_of(study, options)
    keys = performance_keys(study, labels.given)
    known = [name for measure in _foreseen(study, labels, keys) for name in measure.names]
    columns = as_list("report.columns", options.columns, may_be_empty=True)
    for key, names in (
        {"report.columns": columns, "precision": list(study.precision)} | Numbers(options).named
    ).items():
        for name in names:
            if keys and name not in known:
                keys.check_possible(key, str(name))
            if not any(str(name).startswith(label + PART) for label in known):
                check_choice(key, name, dict.fromkeys([*known, *_labels_of_metrics(study)]))


def _labels_of_metrics(study: StudyDescription) -> list[str]:
    """Even those of a kind of method that this study lacks."""
    return [metric.label for kind in METHOD_KINDS for metric in study.metrics_of(kind)]


def _foreseen(
    study: StudyDescription, labels: Labels, keys: PerformanceKeys | None
) -> Iterator[Measure]:
    """The measures, as far as they are known before the results are."""
    yield from keys.measures if keys else []
    of_metrics = MetricMeasures(study, labels.given, frozenset(keys.taken_names if keys else ()))
    for kind in study.kinds:
        metrics = study.metrics_of(kind)
        measures = [measure for metric in metrics for measure in of_metrics.of_parts(metric, [""])]
        check_headings_differ(measures)
        yield from measures


def _check_texts(options: ReportConfig) -> None:
    for key, text in (("report.caption", options.caption), ("report.aim", options.aim)):
        if text is not None and not is_one_line("".join(text.split())):
            raise InputError(
                f"{key}={text!r} holds a control code. In YAML, put text with a backslash in "
                "single quotes."
            )
    if options.label is not None and not _LATEX_LABEL.fullmatch(options.label):
        raise InputError(
            f"report.label={options.label!r} is not allowed: give plain letters, digits and any "
            "of :._/+-, as in tab:main."
        )


def baseline_of(options: ReportConfig, study: StudyDescription) -> int | None:
    """The estimator that the others are compared with; of a grid, by default its first point."""
    numbers: dict[str, int] = {}
    for number in study.numbers("estimator"):
        method = study.methods[number]
        numbers.setdefault(method.label, number)
        numbers[method.full_label] = number
    if options.baseline is None:
        keys = performance_keys(study)
        return keys.reference if keys else next(iter(numbers.values()), None)
    return numbers[check_choice("report.baseline", options.baseline, numbers)]


def chosen_figures(options: ReportConfig, study: StudyDescription) -> dict[str, FigureKind]:
    """By name. They show estimators, so a study of rules alone has none."""
    figures = {"": FITTING} if options.figures is None else {}
    for name in [] if figures else as_list("report.figures", options.figures, may_be_empty=True):
        figures[name] = FIGURES[check_choice("report.figures", name, FIGURES)]
        _check_drawable(name, figures[name], study)
    return figures if study.numbers("estimator") else {}


def _check_drawable(name: str, figure: FigureKind, study: StudyDescription) -> None:
    if figure.needs_sizes and not study.has_sizes:
        raise InputError(
            f"report.figures={name} is drawn against p and n, and this study has sizes=null. "
            "For curves against a parameter, give report.x=NAME."
        )
    if figure.needs_measure is None:
        return
    keys = performance_keys(study)
    if keys is None:
        raise InputError(
            f"report.figures={name} shows estimates, and this study names none. Run it with "
            "performance.estimate=NAME."
        )
    if not keys.has(figure.needs_measure):
        raise InputError(
            f"report.figures={name} shows intervals beside the true value. Give the key truth, "
            "and se or interval."
        )
