"""The `report.*` keys, checked before any work."""

from simstudy.config.schema import ReportConfig, as_list
from simstudy.errors import check_choice, check_integer
from simstudy.reporting.studies.curves import chosen_axes
from simstudy.reporting.studies.dimensions import Dimensions
from simstudy.reporting.studies.summary import RULE_MEASURES, Measure
from simstudy.store.manifest import Manifest
from simstudy.store.outcome import PART

_FIGURES = ("boxplots", "figure1", "rates", "cost")


def check_report_options(options: ReportConfig, manifest: Manifest) -> None:
    check_integer("report.digits", options.digits, 0, 10)
    baseline_of(options, manifest)
    chosen_figures(options)
    chosen_axes(options, manifest)
    Dimensions(manifest, options)
    known = [measure.title for measure in RULE_MEASURES] * bool(manifest.numbers("rule"))
    for metric in manifest.metrics:
        known += [metric.label, metric.full_label, str(metric.options.get("title"))]
    for name in as_list("report.columns", options.columns, may_be_empty=True):
        if not any(str(name).startswith(label + PART) for label in known):
            check_choice("report.columns", name, dict.fromkeys(known))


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


def chosen_figures(options: ReportConfig) -> list[str]:
    names = as_list("report.figures", options.figures, may_be_empty=True)
    return list(dict.fromkeys(check_choice("report.figures", name, _FIGURES) for name in names))


def chosen_measures(measures: list[Measure], options: ReportConfig) -> list[Measure]:
    """Those that `report.columns` names, in its order; all if it names none of these."""

    def names(measure: Measure) -> list[str]:
        metric = measure.metric
        return [
            measure.title,
            measure.column,
            *([metric.label, metric.full_label] if metric else []),
        ]

    wanted = as_list("report.columns", options.columns, may_be_empty=True)
    chosen = {m.title: m for name in wanted for m in measures if name in names(m)}
    return list(chosen.values()) or measures
