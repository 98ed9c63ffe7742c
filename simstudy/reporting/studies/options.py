"""The `report.*` keys, checked before any work."""

from simstudy.config.schema import ReportConfig, as_list
from simstudy.errors import InputError, check_choice, check_integer
from simstudy.reporting.maths import as_typed
from simstudy.reporting.studies.figures.catalogue import FIGURES, Figure
from simstudy.reporting.studies.figures.curves import chosen_axes
from simstudy.reporting.studies.labels import Labels
from simstudy.reporting.studies.measures import Measure, measures_of
from simstudy.reporting.studies.tables.dimensions import Dimensions
from simstudy.store.manifest import Manifest
from simstudy.store.outcome import PART


def check_report_options(options: ReportConfig, manifest: Manifest) -> None:
    check_integer("report.digits", options.digits, 0, 10)
    if options.caption is not None and not "".join(options.caption.split()).isprintable():
        raise InputError(
            f"report.caption={options.caption!r} holds a control code. In YAML, put text with a "
            "backslash in single quotes."
        )
    labels = Labels(manifest, options.names)
    baseline_of(options, manifest)
    chosen_figures(options, manifest)
    chosen_axes(options, manifest, labels)
    Dimensions(manifest, options, labels)
    known = []
    for kind in manifest.kinds:
        metrics = manifest.metrics_of(kind)
        measures = [own for metric in metrics for own in measures_of(metric, "", manifest, labels)]
        check_headings_differ(measures)
        known += [name for measure in measures for name in measure.names]
    known += [metric.label for metric in manifest.metrics]
    for name in as_list("report.columns", options.columns, may_be_empty=True):
        if not any(str(name).startswith(label + PART) for label in known):
            check_choice("report.columns", name, dict.fromkeys(known))


def check_headings_differ(measures: list[Measure]) -> None:
    by_heading: dict[str, Measure] = {}
    for measure in measures:
        if (other := by_heading.setdefault(measure.heading, measure)) is not measure:
            raise InputError(
                f"{other.name} and {measure.name} would both be shown as "
                f"'{as_typed(measure.heading)}'. Give one another label or name."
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
    figures = {}
    for name in as_list("report.figures", options.figures, may_be_empty=True):
        figures[name] = FIGURES[check_choice("report.figures", name, FIGURES)]
        if figures[name].needs_sizes and not manifest.has_sizes:
            raise InputError(
                f"report.figures={name} is drawn against p and n, and this study has sizes=null. "
                "For curves against a parameter, give report.x=NAME."
            )
    return figures if manifest.numbers("estimator") else {}


def chosen_measures(measures: list[Measure], options: ReportConfig) -> list[Measure]:
    """Those that `report.columns` names, in its order; all if it names none of these."""
    wanted = as_list("report.columns", options.columns, may_be_empty=True)
    chosen = {own.name: own for name in wanted for own in measures if name in own.names}
    return list(chosen.values()) or measures
