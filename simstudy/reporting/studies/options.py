"""The `report.*` keys, checked before any work."""

from simstudy.config.schema import ReportConfig, as_list
from simstudy.errors import check_choice, check_integer

_FIGURES = ("boxplots", "figure1", "rates", "cost")


def check_report_options(options: ReportConfig, estimators: list[str]) -> None:
    check_integer("report.digits", options.digits, 0, 10)
    if options.baseline is not None:
        check_choice("report.baseline", options.baseline, estimators)
    chosen_figures(options)


def chosen_figures(options: ReportConfig) -> list[str]:
    names = as_list("report.figures", options.figures, may_be_empty=True)
    return list(dict.fromkeys(check_choice("report.figures", name, _FIGURES) for name in names))
