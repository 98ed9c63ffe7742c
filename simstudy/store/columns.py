"""The parameters of cells and methods, as columns of a table."""

from collections.abc import Iterable
from typing import Any

import pandas as pd

from simstudy.plugins.spec import Kind, Spec, config_key
from simstudy.store.description import StudyDescription
from simstudy.store.parts import COLUMNS

# The table of results has these columns of its own, and the reports' tables have the others too.
_OF_RESULTS = {
    *COLUMNS.keys() - {"skipped", "has_answer"},
    "scenario",
    "distribution",
    "model",
    "estimator",
    "rule",
}
_OF_REPORTS = {
    *"metric summary baseline value spread mcse replications replications_needed".split(),
    *"failures not_converged difference mean exact under over rmse".split(),
    *"published published_spread tolerance agrees".split(),
}


def metric_column(metric: Spec, study: StudyDescription) -> str:
    """A metric's column in the results: its label, or metric.LABEL where that name is taken."""
    cell = study.cells[0]
    is_taken = metric.full_label in {*_OF_RESULTS, *cell.model, *cell.setting}
    return f"metric.{metric.full_label}" if is_taken else metric.full_label


class Parameters:
    """The parameters of a study's cells and methods, as columns of a table.

    `cells` and `methods` have a mapping of columns for each.

    A column has its parameter's name, or KIND.NAME where that name is taken.
    """

    def __init__(self, study: StudyDescription) -> None:
        self._study = study
        self._taken = _OF_RESULTS | _OF_REPORTS
        if not study.distributions:
            self._taken.remove("distribution")
        if study.performance:
            self._taken.add("term")
        self._taken |= {metric_column(metric, study) for metric in study.metrics}
        self._model_names = self._claim("model", (c.model | c.setting for c in study.cells))
        self._law_names = self._claim("distribution", (d.setting for d in study.distributions))
        method_names = self._claim(study.kinds[0], (m.setting for m in study.methods))
        laws = {
            law.full_label: {"distribution": law.label} | _renamed(law.setting, self._law_names)
            for law in study.distributions
        }
        head = {"scenario": study.scenario}
        if study.model.built_in is None:
            head["model"] = study.model.label
        self.cells = [
            head
            | laws.get(cell.distribution, {})
            | _renamed(cell.setting | cell.model, self._model_names)
            for cell in study.cells
        ]
        self.methods = [
            {method.kind: method.label} | _renamed(method.setting, method_names)
            for method in study.methods
        ]

    def spelled_out(self, table: pd.DataFrame, kinds: Iterable[Kind]) -> pd.DataFrame:
        """The table with parameters in place of the numbers in its `cell` and `method`."""
        of_model = list(self._model_names.values())
        first = [name for name in self.cells[0] if name not in of_model]
        cells = _frame(self.cells, [*first, *self._law_names.values(), *of_model])
        for name in self._study.model.options.get("unset", {}):
            if name in cells and cells[name].isna().all():  # a number that is null in every cell
                cells[name] = cells[name].astype(float)
        of_kinds = (self.methods[at] for kind in kinds for at in self._study.numbers(kind))
        methods = _frame(self.methods, [*kinds, *(name for method in of_kinds for name in method)])
        parts = [cells.iloc[table["cell"]], methods.iloc[table["method"]]]
        parts.append(table.drop(columns=["cell", "method"]))
        return pd.concat([part.reset_index(drop=True) for part in parts], axis=1)

    def _claim(self, kind: Kind, settings: Iterable[dict[str, Any]]) -> dict[str, str]:
        names = dict.fromkeys(name for setting in settings for name in setting)
        columns = {n: f"{config_key(kind)}.{n}" if n in self._taken else n for n in names}
        self._taken |= set(columns.values())
        return columns


def _renamed(values: dict[str, Any], names: dict[str, str]) -> dict[str, Any]:
    return {names[name]: value for name, value in values.items()}


def _frame(rows: list[dict[str, Any]], names: list[str]) -> pd.DataFrame:
    """A column of mixed kinds or of lists becomes text, which parquet can hold."""
    columns = {}
    for name in names:
        values = [row.get(name) for row in rows]
        kinds = {type(value) for value in values} - {type(None)}
        is_plain = kinds <= {int, float} or kinds in ({str}, {bool})
        columns[name] = values if is_plain else [v if v is None else str(v) for v in values]
    return pd.DataFrame(columns, index=range(len(rows)))
