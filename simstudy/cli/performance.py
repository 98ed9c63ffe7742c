"""`simstudy performance`."""

import csv
import re
import shlex
from argparse import Namespace
from pathlib import Path
from typing import Any

from simstudy.base.files import check_writable_folder, user_path
from simstudy.base.text import command_line, some_of
from simstudy.cli.arguments import required_path, split_path
from simstudy.config.compose import single_values
from simstudy.config.overrides import plain_value, quoted
from simstudy.config.schema import PerformanceCommandConfig, as_list
from simstudy.errors import InputError
from simstudy.measures.advice import fitting_keys
from simstudy.measures.columns import COLUMN_KEYS, ColumnError, named_columns
from simstudy.measures.counting import NOT_CONVERGED, WARNED
from simstudy.measures.file_reading import EstimateFiles
from simstudy.measures.performance import keys_without_prefix
from simstudy.measures.performance_keys import REPORTING_KEYS
from simstudy.measures.table_source import TableSource, source_of
from simstudy.reporting.published.reading import find_published
from simstudy.reporting.report import report_with
from simstudy.reporting.writing import publish

_NAME_KEYS = ("estimate", "se", "variance", "p_value", "converged", "method")
_READING_KEYS = ("sheet", "table", "delimiter", "decimal", "encoding", "na_values")
_WRITTEN = ("summary.parquet", "comparison.parquet", "differences.parquet")


def command(options: Namespace) -> int:
    files, settings = _files_and_settings(options.arguments)
    given = _values(settings)
    target = user_path(given.get("out") or Path("reports", files[0].stem))
    _check_before_reading(files, target, given)
    try:
        source = _read(files, given)
    except ColumnError as error:
        raise InputError(f"{error}{_advice(files, given, settings)}") from None
    source = source.with_study(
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


def _files_and_settings(arguments: list[str]) -> tuple[list[Path], list[str]]:
    first, settings = required_path(arguments, "performance estimates.csv estimate=b")
    paths = [first]
    while (found := split_path(settings))[0] is not None:
        paths.append(found[0])
        settings = found[1]
    files = []
    for path in paths:  # the shells of Windows leave a star to the program
        is_pattern = "*" in path.name and not path.exists()
        files += (sorted(path.parent.glob(path.name)) if is_pattern else []) or [path]
    if len({file.resolve() for file in files}) < len(files):
        raise InputError(f"a file stands twice among {some_of(files)}. Give it once.")
    return files, settings


def _values(settings: list[str]) -> dict[str, Any]:
    """Names of columns and terms are taken as typed, since Hydra's grammar lacks many of them."""
    # Without quotes, a shell turns truth={a:1,b:2} into truth=a:1 truth=b:2.
    of_terms = [text for text in settings if re.fullmatch(r"truth=\{?.+:\s*[-+.\deE]+\s*\}?", text)]
    others = [text for text in settings if text not in of_terms]
    given = single_values(PerformanceCommandConfig, others)
    for key, _, text in (setting.partition("=") for setting in others):
        if key in ("truth", "df") and isinstance(given[key], bool):  # a column called true
            given[key] = text
        elif key in _NAME_KEYS and text.startswith("[") and text.endswith("]"):
            names = next(csv.reader([text[1:-1]], quotechar="'", skipinitialspace=True))
            given[key] = [name.strip(' "') for name in names]
    if of_terms:
        entries = ",".join(text.removeprefix("truth=").strip("{}") for text in of_terms).split(",")
        pairs = (entry.rpartition(":") for entry in entries)
        given["truth"] = {term.strip(" '\""): plain_value(value) for term, _, value in pairs}
    return given


def _check_before_reading(files: list[Path], target: Path, given: dict[str, Any]) -> None:
    check_writable_folder("out", target)
    for file in files:
        if file.name in _WRITTEN and file.resolve().parent == target.resolve():
            raise InputError(f"out={target}: the report would replace {file}. Give another folder.")
    if "cost" in as_list("report.figures", given.get("report.figures"), may_be_empty=True):
        raise InputError("report.figures=cost needs a run, which times each fit. Leave it out.")
    exclude = as_list("report.exclude", given.get("report.exclude", []), may_be_empty=True)
    if NOT_CONVERGED in exclude and given.get("converged") is None:
        raise InputError(
            f"report.exclude={NOT_CONVERGED} needs the key converged. Name the column that says "
            "which fits converged."
        )
    if WARNED in exclude:
        raise InputError(
            f"report.exclude={WARNED} needs a run, which records what befell each fit. In a "
            "file, leave the estimates of those fits empty."
        )


def _reader(files: list[Path], given: dict[str, Any]) -> EstimateFiles:
    return EstimateFiles(files, **{key: given[key] for key in _READING_KEYS if key in given})


def _read(files: list[Path], given: dict[str, Any]) -> TableSource:
    keys = {key: given.get(key) for key in COLUMN_KEYS}
    keys["by"] = [str(name) for name in as_list("by", keys["by"] or [], may_be_empty=True)]
    keys["estimate"] = given.get("estimate", "estimate")
    reader = _reader(files, given)
    try:
        rows = reader.read(named_columns(**keys))
    except ColumnError as error:
        is_default_lacking = "estimate" not in given and "estimate=estimate:" in str(error)
        needs_none = keys["p_value"] or (keys["interval"] and not (keys["se"] or keys["variance"]))
        if not (is_default_lacking and needs_none):
            raise
        reader = _reader(files, given)
        rows = reader.read(named_columns(**keys | {"estimate": None}))
    try:
        source = source_of(rows, {"reference": given.get("reference")}, files[0].name)
    except InputError as error:
        raise type(error)(f"{some_of(files, 3)}: {error}") from None
    return source.with_study(cautions=[*reader.cautions, *source.study.cautions])


def _advice(files: list[Path], given: dict[str, Any], settings: list[str]) -> str:
    """A whole command that fits the columns, if one is found that reads the files."""
    others = [text for text in settings if text.lstrip("+").partition("=")[0] not in COLUMN_KEYS]
    try:
        keys = fitting_keys(_reader(files, given).read_every_column(), given) or {}
        words = [*(f"{key}={_typed(value)}" for key, value in keys.items()), *others]
        _read(files, _values(words))
    except InputError:
        return ""
    line = command_line(["simstudy", "performance", *map(str, files), *words])
    lacks_truth = "truth" not in keys and keys.keys() & {"estimate", "interval"}
    request = ", and add truth= with the true value" if lacks_truth else ""
    return f"\nThis command fits the columns. Check that it is what you mean{request}:\n  {line}"


def _typed(value: Any, is_inner: bool = False) -> str:
    if isinstance(value, dict):
        return "{" + ",".join(f"{term}:{number}" for term, number in value.items()) + "}"
    if isinstance(value, list):
        return "[" + ",".join(_typed(item, is_inner=True) for item in value) + "]"
    return quoted(value) if is_inner and re.search(r"[^\w*.]", str(value)) else str(value)
