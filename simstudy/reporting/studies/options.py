"""The `report.*` keys, checked before any work."""

import re
from collections.abc import Iterator

from simstudy.config.schema import ReportConfig, as_list
from simstudy.errors import InputError, check_choice
from simstudy.plugins.spec import METHOD_KINDS
from simstudy.reporting.studies.counting import exclusions
from simstudy.reporting.studies.figures.catalogue import FIGURES, FITTING, Figure
from simstudy.reporting.studies.figures.curves import chosen_axes
from simstudy.reporting.studies.labels import Labels, is_one_line
from simstudy.reporting.studies.measures import Measure, measures_of
from simstudy.reporting.studies.performance.keys import check_possible, performance_keys
from simstudy.reporting.studies.selection import Selection
from simstudy.reporting.studies.tables.dimensions import Dimensions
from simstudy.reporting.studies.tables.numbers import Numbers
from simstudy.reporting.studies.view import check_headings_differ
from simstudy.store.estimates import NO_TERM
from simstudy.store.manifest import Manifest
from simstudy.store.outcome import PART

_LATEX_LABEL = re.compile(r"[A-Za-z0-9:._/+-]+")


def check_report_options(options: ReportConfig, manifest: Manifest) -> None:
    _check_texts(options)
    labels = Labels(manifest, options.names)
    exclusions(options)
    baseline_of(options, manifest)
    chosen_figures(options, manifest)
    chosen_axes(options, manifest, labels)
    Dimensions(manifest, options, labels, has_terms=True)
    Selection(manifest, options)
    keys = performance_keys(manifest)
    known = [name for measure in _foreseen(manifest, labels) for name in measure.names]
    columns = as_list("report.columns", options.columns, may_be_empty=True)
    for key, names in ({"report.columns": columns} | Numbers(options).named).items():
        for name in names:
            if keys and name not in known:
                check_possible(key, str(name), keys.possible)
            if not any(str(name).startswith(label + PART) for label in known):
                check_choice(key, name, dict.fromkeys([*known, *_labels_of_metrics(manifest)]))


def _labels_of_metrics(manifest: Manifest) -> list[str]:
    """Even those of a kind of method that this study lacks."""
    return [own.label for kind in METHOD_KINDS for own in manifest.metrics_of(kind)]


def _foreseen(manifest: Manifest, labels: Labels) -> Iterator[Measure]:
    """The measures, as far as they are known before the results are."""
    if keys := performance_keys(manifest):
        yield from keys.measures([NO_TERM], labels)
    for kind in manifest.kinds:
        metrics = manifest.metrics_of(kind)
        measures = [
            own for metric in metrics for own in measures_of(metric, [""], manifest, labels)
        ]
        check_headings_differ(measures)
        yield from measures


def _check_texts(options: ReportConfig) -> None:
    if options.caption is not None and not is_one_line("".join(options.caption.split())):
        raise InputError(
            f"report.caption={options.caption!r} holds a control code. In YAML, put text with a "
            "backslash in single quotes."
        )
    if options.label is not None and not _LATEX_LABEL.fullmatch(options.label):
        raise InputError(
            f"report.label={options.label!r} is not allowed: give plain letters, digits and any "
            "of :._/+-, as in tab:main."
        )


def baseline_of(options: ReportConfig, manifest: Manifest) -> int | None:
    """The estimator that the others are compared with; of a grid, by default its first point."""
    numbers: dict[str, int] = {}
    for number in manifest.numbers("estimator"):
        method = manifest.methods[number]
        numbers.setdefault(method.label, number)
        numbers[method.full_label] = number
    if options.baseline is None:
        return next(iter(numbers.values()), None)
    return numbers[check_choice("report.baseline", options.baseline, numbers)]


def chosen_figures(options: ReportConfig, manifest: Manifest) -> dict[str, Figure]:
    """By name. They show estimators, so a study of rules alone has none."""
    figures = {"": FITTING} if options.figures is None else {}
    for name in [] if figures else as_list("report.figures", options.figures, may_be_empty=True):
        figures[name] = FIGURES[check_choice("report.figures", name, FIGURES)]
        _check_drawable(name, figures[name], manifest)
    return figures if manifest.numbers("estimator") else {}


def _check_drawable(name: str, figure: Figure, manifest: Manifest) -> None:
    if figure.needs_sizes and not manifest.has_sizes:
        raise InputError(
            f"report.figures={name} is drawn against p and n, and this study has sizes=null. "
            "For curves against a parameter, give report.x=NAME."
        )
    if figure.needs_measure is None:
        return
    keys = performance_keys(manifest)
    if keys is None:
        raise InputError(
            f"report.figures={name} shows estimates, and this study names none. Run it with "
            "performance.estimate=NAME."
        )
    if figure.needs_measure not in keys.possible:
        raise InputError(
            f"report.figures={name} shows intervals beside the true value. Give the key truth, "
            "and se or interval."
        )
