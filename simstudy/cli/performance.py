"""`simstudy performance`."""

import shlex
from argparse import Namespace
from pathlib import Path
from typing import Any

from simstudy.base.files import check_writable_folder, user_path
from simstudy.cli.arguments import required_path
from simstudy.config.compose import single_values
from simstudy.config.schema import PerformanceCommandConfig, as_list
from simstudy.errors import InputError
from simstudy.measures.columns import named_columns
from simstudy.measures.counting import NON_FINITE
from simstudy.measures.file_reading import read_estimates
from simstudy.measures.performance import keys_without_prefix
from simstudy.measures.performance_keys import REPORTING_KEYS
from simstudy.measures.table_source import TableSource, table_source
from simstudy.reporting.published.reading import find_published
from simstudy.reporting.report import report_with
from simstudy.reporting.writing import publish

_COLUMN_KEYS = (
    "se",
    "truth",
    "df",
    "interval",
    "method",
    "by",
    "term",
    "replication",
    "p_value",
    "variance",
)
_READING_KEYS = ("sheet", "delimiter", "decimal", "encoding", "na_values")
_WRITTEN = ("summary.parquet", "comparison.parquet", "differences.parquet")


def command(options: Namespace) -> int:
    file, settings = required_path(options.arguments, "performance estimates.csv estimate=b")
    given = single_values(PerformanceCommandConfig, settings)
    for key, _, text in (setting.partition("=") for setting in settings):
        if key in ("truth", "df") and isinstance(given[key], bool):  # a column called true
            given[key] = text
    target = user_path(given.get("out") or Path("reports", file.stem))
    _check_before_reading(file, target, given)
    source = _read(file, given).with_study(
        command=shlex.join(["simstudy", "performance", *options.arguments]),
        published=find_published(given.get("published"), [Path()]),
    )
    with keys_without_prefix():
        of_measures = (key for key in given if key.partition(".")[0] in REPORTING_KEYS)
        report = report_with(
            source, given | {f"performance.{key}": given[key] for key in of_measures}
        )
    publish(report, target)
    return int(report.summary.incidents.always_failed)


def _check_before_reading(file: Path, target: Path, given: dict[str, Any]) -> None:
    check_writable_folder("out", target)
    if file.name in _WRITTEN and file.resolve().parent == target.resolve():
        raise InputError(f"out={target}: the report would replace {file}. Give another folder.")
    if "cost" in as_list("report.figures", given.get("report.figures"), may_be_empty=True):
        raise InputError("report.figures=cost needs a run, which times each fit. Leave it out.")
    for name in as_list("report.exclude", given.get("report.exclude", []), may_be_empty=True):
        if name != NON_FINITE:
            raise InputError(
                f"report.exclude={name} needs a run, which records what befell each fit. In a "
                "file, leave the estimates of those fits empty."
            )


def _read(file: Path, given: dict[str, Any]) -> TableSource:
    keys = {key: given.get(key) for key in _COLUMN_KEYS}
    keys["by"] = [str(name) for name in as_list("by", keys["by"] or [], may_be_empty=True)]
    columns = named_columns(
        given.get("estimate", None if given.get("p_value") else "estimate"), **keys
    )
    reading = {key: given[key] for key in _READING_KEYS if key in given}
    try:
        frame, notes = read_estimates(file, columns, **reading)
        source = table_source(frame, columns, {"reference": given.get("reference")}, file.name)
    except InputError as error:
        raise InputError(f"{file}: {error}") from None
    return source.with_study(cautions=[*notes, *source.study.cautions])
