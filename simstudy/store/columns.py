"""The parameters of cells and methods, as columns of a table."""

from collections.abc import Iterable
from typing import Any

import pandas as pd

from simstudy.store.manifest import Manifest, StoredPlugin
from simstudy.store.parts import COLUMNS

# The tables of results and reports use these themselves.
RESERVED = {
    *COLUMNS,
    *"scenario distribution model estimator rule metric baseline value spread mcse".split(),
    *"replications replications_needed failures not_converged difference".split(),
    *"mean exact under over rmse published published_spread tolerance agrees".split(),
}


class Parameters:
    """`cells` and `methods` have a mapping of columns for each.

    A column has its parameter's name, or KIND.NAME where that name is taken.
    """

    def __init__(self, manifest: Manifest) -> None:
        self._manifest = manifest
        self._taken = RESERVED | {metric.full_label for metric in manifest.metrics}
        self.model_names = self._claim(
            "model", (cell.model | cell.setting for cell in manifest.cells)
        )
        self.law_names = self._claim("distribution", (d.setting for d in manifest.distributions))
        self.method_names = self._claim("estimator", (m.setting for m in manifest.methods))
        laws = {
            law.full_label: {"distribution": law.label} | _renamed(law.setting, self.law_names)
            for law in manifest.distributions
        }
        head = {"scenario": manifest.scenario}
        head |= {"model": manifest.model.label} if manifest.model else {}
        self.cells = [
            head
            | laws.get(cell.distribution, {})
            | _renamed(cell.setting | cell.model, self.model_names)
            for cell in manifest.cells
        ]
        self.methods = [self._of_method(method) for method in manifest.methods]

    def spelled_out(
        self, table: pd.DataFrame, kinds: Iterable[str] = ("estimator",)
    ) -> pd.DataFrame:
        """The table with parameters in place of the numbers in its `cell` and `method`."""
        model = self.model_names.values()
        cells = _frame(
            self.cells,
            [
                *(name for name in self.cells[0] if name not in model),
                *self.law_names.values(),
                *model,
            ],
        )
        if self._manifest.model is None:
            cells = cells.astype({"snr": float})
        of_kinds = (self.methods[at] for kind in kinds for at in self._manifest.numbers(kind))
        methods = _frame(self.methods, [*kinds, *(name for method in of_kinds for name in method)])
        parts = [cells.iloc[table["cell"]], methods.iloc[table["method"]]]
        parts.append(table.drop(columns=["cell", "method"]))
        return pd.concat([part.reset_index(drop=True) for part in parts], axis=1)

    def _of_method(self, method: StoredPlugin) -> dict[str, Any]:
        return {method.kind: method.label} | _renamed(method.setting, self.method_names)

    def _claim(self, kind: str, settings: Iterable[dict[str, Any]]) -> dict[str, str]:
        names = dict.fromkeys(name for setting in settings for name in setting)
        prefix = kind if kind != "estimator" or self._manifest.numbers(kind) else "factor_rule"
        columns = {name: f"{prefix}.{name}" if name in self._taken else name for name in names}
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
