"""A file of estimates, described as a run is, so that one report serves both."""

from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import pandas as pd

from simstudy.base.text import short_number, without_controls
from simstudy.plugins.spec import Kind, Spec, plain
from simstudy.reporting.performance.columns import Columns
from simstudy.reporting.performance.grouping import Grouped
from simstudy.reporting.studies.tables.dimensions import ALIASES
from simstudy.store.blocks import Block, StoredRun
from simstudy.store.description import Performance, StoredCell
from simstudy.store.estimates import NO_TERM
from simstudy.store.manifest import Manifest

_GATHERER = "performance"


@dataclass(frozen=True, kw_only=True)
class EstimatesFile(StoredRun):
    """It has estimates, and no fits."""

    table: Grouped

    @property
    def terms(self) -> list[str]:
        return _names(self.table.terms, NO_TERM)

    def n_expected(self) -> int:
        return 0

    def blocks(self) -> Iterator[Block]:
        return iter(())


def described(
    file: Path, table: Grouped, columns: Columns, keys: dict[str, Any], command: str
) -> EstimatesFile:
    """`keys` are those under `performance` in a run."""
    answers = table.answers
    settings = [_setting(table.cells.iloc[at : at + 1]) for at in range(len(table.cells))]
    aliases = {str(columns.method): "estimator", str(columns.term): "term"}
    manifest = Manifest(
        name=without_controls(file.stem),
        scenario=without_controls(file.stem),
        command=command,
        seed=0,
        replications=int(pd.Series(answers.group).value_counts().max()),
        report={},
        history=[],
        model=_spec("model", without_controls(file.name), {ALIASES: aliases}),
        distributions=[],
        methods=[_spec("estimator", name) for name in _names(table.methods, "all")],
        metrics=[_spec("metric", _GATHERER)],
        cells=[StoredCell(str(at), "", own, own) for at, own in enumerate(settings)],
        has_sizes=False,
        cautions=table.cautions,
        performance=Performance(_GATHERER, answers.roles, keys),
    )
    return EstimatesFile(file.parent, file, manifest, table=table)


def _spec(kind: Kind, label: str, options: dict[str, Any] | None = None) -> Spec:
    """A name, with no code behind it."""
    return Spec(kind, label, label, {}, None, None, label, False, True, options=options or {})


def _names(labels: pd.DataFrame, without_column: str) -> list[str]:
    if labels.shape[1] == 0:
        return [without_column]
    return [without_controls(short_number(own)) for own in labels.iloc[:, 0].tolist()]


def _setting(row: pd.DataFrame) -> dict[str, Any]:
    setting = {}
    for name in row:
        (value,) = row[name].tolist()
        if pd.isna(value):
            value = None
        elif not isinstance(value, int | float):
            value = without_controls(str(value))
        setting[without_controls(str(name))] = value
    return plain(setting)
