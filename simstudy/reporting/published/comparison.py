"""Our values beside published ones."""

import math
from collections.abc import Collection
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from simstudy.base.text import some_of
from simstudy.measures.measure import Measure
from simstudy.measures.run_incidents import THE_MODEL
from simstudy.measures.summary import Summary
from simstudy.render.table import MINUS, two_digits
from simstudy.reporting.labels import Labels
from simstudy.reporting.published.matching import Match, match_published
from simstudy.reporting.published.reading import Published, as_number, is_written_as, read_published
from simstudy.store.description import StudyDescription

# Below this the allowance for noise is over 1.7 times as wide as at 1,000 replications.
_FEW_REPLICATIONS = 200
_PERCENT = 100
RULE = (
    "A value agrees if |ours − published| ≤ r + 3·√(se² + se′²), where r is half a unit of the "
    "last digit published, se is our Monte Carlo standard error, and se′ is that error at the "
    "paper's number of replications."
)
_OURS = ["cell", "method", "measure", "value", "spread", "mcse", "replications"]


class _Theirs(NamedTuple):
    cell: int
    method: int
    measure: str
    metric: str
    summary: str
    published: float
    published_spread: float
    published_row: int
    rounding: float
    group: str
    note: str
    their_replications: float
    min_spread: float


def compare(summary: Summary, in_percent: Collection[str]) -> pd.DataFrame:
    """A row for each of our values that has a published one. The file may have the measures
    `in_percent` so too, and their values are then brought to ours."""
    theirs, by_line = _published_rows(summary)
    ours = pd.concat(table[_OURS] for table in summary.tables.values())
    ours = ours.sort_values(["cell", "method"], kind="stable")
    table = ours.merge(theirs)
    is_percent = table["measure"].isin(in_percent) & (_ratio_of_sizes(table) > math.sqrt(_PERCENT))
    table.loc[is_percent, ["published", "published_spread", "rounding", "min_spread"]] /= _PERCENT
    for place, name in enumerate(["metric", "summary"], start=2):
        table.insert(place, name, table.pop(name))
    least = np.maximum(table.pop("min_spread"), _pooled_spread(table))
    mcse = np.maximum(table["mcse"], least / np.sqrt(table["replications"].clip(1)))
    papers_mcse = mcse * np.sqrt(table["replications"] / table.pop("their_replications"))
    table["tolerance"] = table["rounding"] + 3 * np.hypot(mcse, papers_mcse)
    agrees = (table["value"] - table["published"]).abs() <= table["tolerance"] * (1 + 1e-12)
    table["agrees"] = agrees.astype("boolean").mask(table["tolerance"].isna())
    for name in dict.fromkeys(name for value in by_line.values() for name in value.data):
        texts = [by_line[line].data.get(name) for line in table["published_row"]]
        table[f"data.{name}" if name in table else name] = _typed(texts)
    return table


def _ratio_of_sizes(table: pd.DataFrame) -> "pd.Series[float]":
    """For each row's metric, how many times as large as ours the published values are."""
    sizes = table[["published", "value"]].abs().where(np.isfinite(table["value"]))
    means = sizes.groupby([table["metric"], table["summary"]]).transform("mean")
    return means["published"] / means["value"]


def _about_percent(comparison: pd.DataFrame) -> list[str]:
    is_hundredfold = _ratio_of_sizes(comparison).between(_PERCENT / 2, 2 * _PERCENT)
    metrics = comparison.loc[
        is_hundredfold & comparison["agrees"].eq(False).fillna(False), "metric"
    ]
    if metrics.empty:
        return []
    names = list(dict.fromkeys(name.partition("(")[0] for name in metrics))
    return [
        f"The published values of {some_of(names)} are about 100 times ours. If they are in "
        f"percent, set report.percent=[{','.join(names)}]."
    ]


def _published_rows(summary: Summary) -> tuple[pd.DataFrame, dict[int, Published]]:
    """The published values with our names for them, and the file's rows by their lines."""
    rows, by_line = [], {}
    named = {kind: _by_name(measures) for kind, measures in summary.measures.items()}
    for match in match_published(summary.study):
        value, kind = match.published, summary.study.methods[match.method].kind
        if measure := _measure_of(match, named[kind].get(match.metric, [])):
            by_line[value.line] = value
            rows.append(
                _Theirs(
                    match.cell, match.method, measure.name, measure.title, measure.summary,
                    value.value, value.spread, value.line, value.rounding, value.group,
                    value.note, value.replications, value.min_spread,
                )
            )  # fmt: skip
    return pd.DataFrame(rows, columns=_Theirs._fields).astype(_Theirs.__annotations__), by_line


def _by_name(measures: list[Measure]) -> dict[str, list[Measure]]:
    named: dict[str, list[Measure]] = {}
    for measure in measures:
        column = measure.series.name if measure.series else measure.stem
        stems = [name.partition("(")[0] for name in (measure.title, column) if measure.setting]
        for name in {measure.name, measure.title, column, *stems}:
            named.setdefault(name, []).append(measure)
    return named


def _measure_of(match: Match, named: list[Measure]) -> Measure | None:
    """A row needs a term, or a point of a grid, only where there are several."""
    named = [
        measure
        for measure in named
        if match.summary in (None, measure.summary)
        and match.term in (None, measure.term)
        and all(
            is_written_as(measure.setting[n], text)
            for n, text in match.setting.items()
            if n in measure.setting
        )
    ]
    is_ambiguous = len({(measure.term, repr(measure.setting)) for measure in named}) != 1
    return None if is_ambiguous else named[0]


def _typed(texts: list[str | None]) -> list[Any]:
    """A column of the file as truth values or numbers, if all of it reads so."""
    filled = {text for text in texts if text is not None}
    if {text.lower() for text in filled} <= {"true", "false"}:
        return [None if text is None else text.lower() == "true" for text in texts]
    numbers = {text: as_number(text) for text in filled}
    if None not in numbers.values():
        return [None if text is None else float(numbers[text] or 0) for text in texts]
    return list(texts)


def _pooled_spread(table: pd.DataFrame) -> "pd.Series[float]":
    """Of a share of ones among zeros, from ours and theirs together: 200 ones in 200 have no
    spread of their own, and are no evidence against 0.997. It is 0 for any other value."""
    ours, count, their_count = table["value"], table["replications"], table["their_replications"]
    is_binomial = np.isclose(table["mcse"] ** 2 * count, ours * (1 - ours))
    pooled = (ours * count + table["published"] * their_count) / (count + their_count)
    spread = (pooled * (1 - pooled)).clip(lower=0) ** 0.5
    return spread.where((table["summary"] == "share") & is_binomial, 0)


def verdict(comparison: pd.DataFrame) -> list[str]:
    """The comparison in a few sentences. A cell that stands twice counts once."""
    judged = comparison[comparison["agrees"].notna()].drop_duplicates(["published_row", "value"])
    if judged.empty:
        return ["Too few replications for a verdict: a standard error needs at least 2."]
    lines = []
    for group, rows in judged.sort_values("published_row").groupby("group", sort=False):
        notes = [note for note in rows.loc[~rows["agrees"], "note"].unique() if note]
        sentence = f"{rows['agrees'].sum()} of {len(rows)} published values agree {group}".strip()
        lines.append(" ".join([f"{sentence}.", *notes]))
    if n_unjudged := comparison["agrees"].isna().sum():
        lines.append(f"No verdict on {n_unjudged} more: ours rest on fewer than 2 replications.")
    if (fewest := judged["replications"].min()) < _FEW_REPLICATIONS:
        lines.append(
            f"Too few replications ({fewest}) for a verdict to mean much: the allowance for noise "
            "is wide. Use 1,000."
        )
    return lines


def study_verdict(study: StudyDescription, comparison: pd.DataFrame) -> list[str]:
    stored = study.published
    if stored is None:
        return []
    is_users_file = "text" in stored
    if len(comparison):
        lines = verdict(comparison) + _about_percent(comparison)
        if is_users_file:  # a mistyped name must not go unnoticed
            unmatched = {value.line for value in read_published(stored)}
            if unmatched := unmatched - set(comparison["published_row"]):
                rows = some_of(sorted(unmatched))
                lines.append(f"No value of this study answers to line {rows} of {stored['name']}.")
        return lines
    if is_users_file:
        return [
            f"No row of {stored['name']} has this study's parameters, so there is no verdict. A "
            "built-in's name there means its defaults; give a changed one a label."
        ]
    if study.model.built_in and study.numbers("estimator"):
        return ["No value of this study has the paper's parameters, so there is no verdict."]
    return []


def compared_values(summary: Summary, labels: Labels, comparison: pd.DataFrame) -> pd.DataFrame:
    measures = {measure.name: measure for kind in summary.measures.values() for measure in kind}
    published = [
        f"{value:.{max(0, round(-math.log10(2 * rounding)))}f}".replace("-", MINUS)
        for value, rounding in zip(comparison["published"], comparison["rounding"], strict=True)
    ]
    table = comparison[["cell", "method"]].assign(
        term=[measures[name].stored_term for name in comparison["measure"]],
        metric=[measures[name].label for name in comparison["measure"]],
        published=published,
        ours=comparison["value"],
        mcse=comparison["mcse"].map(two_digits),
        tolerance=comparison["tolerance"],
        verdict=comparison["agrees"].map({True: "agrees", False: "differs"}),
    )
    return described(summary.study, labels, table)


def described(study: StudyDescription, labels: Labels, table: pd.DataFrame) -> pd.DataFrame:
    """The table with the parameters that tell its cells and methods apart."""
    cells = [study.cells[number] for number in table["cell"]]
    columns = {
        "setting": [labels.setting(cell.setting) for cell in cells],
        "distribution": [cell.distribution for cell in cells],
    }
    for side in ("p", "n") if study.has_sizes else ():
        columns[side] = [cell.model[side] for cell in cells]
    names = {at: method.full_label for at, method in enumerate(study.methods)}
    names[THE_MODEL] = "(the model)"
    columns["method"] = [names[number] for number in table["method"]]
    whole = pd.DataFrame(columns, table.index).join(table.drop(columns=["cell", "method"]))
    return whole.loc[:, (whole != "").any()]
