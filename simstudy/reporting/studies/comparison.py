"""Our values beside published ones, matched by what was computed and not by what it is called."""

import math
from collections.abc import Iterator
from functools import cache
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from simstudy.errors import InputError, suggestion
from simstudy.generator.parameters import DEFAULTS
from simstudy.plugins.lookup import Catalogue
from simstudy.plugins.plugin import Kind
from simstudy.reporting.studies.published import Published, as_number, read_published
from simstudy.reporting.studies.summary import Summary
from simstudy.store.manifest import Manifest, StoredPlugin
from simstudy.text import some_of

# Below this the allowance for noise is over 1.7 times as wide as at 1,000 replications.
_FEW_REPLICATIONS = 200
RULE = (
    "A value agrees if |ours − published| ≤ r + 3·√(se² + se′²), where r is half a unit "
    "of the last "
    "digit published, se is our Monte Carlo standard error, and se′ is that error at the paper's "
    "number of replications."
)

Match = tuple[int, int, str, Published]


def match_published(manifest: Manifest) -> list[Match]:
    """Each published value with the cell, the method and the measure that it is a value of."""
    matcher = _Matcher(manifest)
    return [
        match for value in read_published(manifest.published) for match in matcher.matches(value)
    ]


def compare(summary: Summary) -> pd.DataFrame:
    titles = {m.column: m.title for m in summary.measures} | {
        m.title: m.title for m in summary.measures
    }
    rows = [
        (
            cell,
            method,
            titles.get(name, name),
            v.value,
            v.spread,
            v.line,
            v.rounding,
            v.group,
            v.note,
            v.replications,
            v.min_spread,
        )
        for cell, method, name, v in match_published(summary.manifest)
    ]
    types = {
        "cell": int,
        "method": int,
        "metric": str,
        "published": float,
        "published_spread": float,
    }
    types |= {"published_row": int, "rounding": float, "group": str, "note": str}
    types |= {"theirs": float, "min_spread": float}
    theirs = pd.DataFrame(rows, columns=list(types)).astype(types)
    ours = pd.concat([summary.fits, summary.counts]).sort_values(["cell", "method"], kind="stable")
    table = ours[["cell", "method", "metric", "value", "spread", "mcse", "replications"]].merge(
        theirs
    )
    mcse = np.maximum(
        table["mcse"], table.pop("min_spread") / np.sqrt(table["replications"].clip(1))
    )
    papers_mcse = mcse * np.sqrt(table["replications"] / table.pop("theirs"))
    table["tolerance"] = table["rounding"] + 3 * np.hypot(mcse, papers_mcse)
    agrees = (table["value"] - table["published"]).abs() <= table["tolerance"] * (1 + 1e-12)
    table["agrees"] = agrees.astype("boolean").mask(table["tolerance"].isna())
    return table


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
    if (fewest := comparison["replications"].min()) < _FEW_REPLICATIONS:
        lines.append(
            f"Too few replications ({fewest}) for a verdict to mean much: the allowance for noise "
            "is wide. Use 1,000."
        )
    return lines


def study_verdict(manifest: Manifest, comparison: pd.DataFrame) -> list[str]:
    stored = manifest.published
    if len(comparison):
        lines = verdict(comparison)
        if stored is not None and "text" in stored:  # a mistyped name must not go unnoticed
            others = {value.line for value in read_published(stored)} - {
                *comparison["published_row"]
            }
            rest = (
                f"No value of this study answers to line {some_of(sorted(others))} of "
                f"{stored['name']}."
            )
            lines += [rest] * bool(others)
        return lines
    if stored is not None and "text" in stored:
        return [
            f"No row of {stored['name']} has this study's parameters, so there is no verdict. A "
            "built-in's name there means its defaults; give a changed one a label."
        ]
    is_papers = stored and manifest.model is None and manifest.numbers("estimator")
    return ["No value of this study has the paper's parameters, so there is no verdict."] * bool(
        is_papers
    )


class _Matcher:
    def __init__(self, manifest: Manifest) -> None:
        self._manifest = manifest
        self._name = (manifest.published or {}).get("name")
        self._laws = {law.full_label: law for law in manifest.distributions}
        own = {"scenario": manifest.scenario} | ({} if manifest.model else DEFAULTS)
        self._cells = [own | cell.setting | cell.model for cell in manifest.cells]
        if manifest.model is None:
            self._cells = [cell | {"snr": cell["snr"] or 1} for cell in self._cells]
        self._of_laws = {name for law in manifest.distributions for name in law.params}
        self._found: dict[Any, list[int]] = {}

    def matches(self, value: Published) -> Iterator[Match]:
        manifest, keys = self._manifest, dict(value.keys)
        model = keys.pop("model", None)
        if model not in (None, manifest.model.label if manifest.model else "paper"):
            return
        metric = keys.pop("metric", None)
        names = {kind: keys.pop(kind) for kind in ("estimator", "rule") if kind in keys}
        of_cell = {
            key: text
            for key, text in keys.items()
            if _bare(key) in (*self._cells[0], *self._of_laws, "distribution")
            and not key.startswith(("estimator.", "factor_rule."))
        }
        of_method = {_bare(key): text for key, text in keys.items() if key not in of_cell}
        named = [
            number
            for number, method in enumerate(manifest.methods)
            if not names
            or (method.kind in names and _is_called(method, names[method.kind], of_method))
        ]
        if not names and len({method.label for method in manifest.methods}) > 1:
            raise InputError(
                f"{self._name}, line {value.line}, names no method. Add a column "
                "'estimator' or 'rule'."
            )
        known = {name for number in named for name in _parameters(manifest.methods[number])}
        for key in of_method.keys() - known if named else ():
            raise InputError(
                f"{self._name} has a column '{key}', which is no parameter of this study. Name it "
                f"group or note if it is a remark. {suggestion(key, [*self._cells[0], *known])}"
            )
        for number in named:
            method = manifest.methods[number]
            if _all_equal(_parameters(method), of_method):
                measure = self._measure(method, metric, value)
                yield from ((cell, number, measure, value) for cell in self._cells_with(of_cell))

    def _measure(self, method: StoredPlugin, name: str | None, value: Published) -> str:
        if method.kind == "rule":
            return (name or "mean").lower()
        metrics = self._manifest.metrics
        if name is None and len(metrics) > 1:
            raise InputError(
                f"{self._name}, line {value.line}, names no metric. Add a column 'metric'."
            )
        return name or metrics[0].full_label

    def _cells_with(self, keys: dict[str, str]) -> list[int]:
        wanted = {_bare(key): text for key, text in keys.items()}
        law_name = wanted.pop("distribution", None)
        if (frozen := tuple(keys.items())) not in self._found:
            self._found[frozen] = [
                number
                for number, (cell, values) in enumerate(
                    zip(self._manifest.cells, self._cells, strict=True)
                )
                for law in [self._laws.get(cell.distribution)]
                if _all_equal((law.params if law else {}) | values, wanted)
                and (law_name is None or (law and _is_called(law, law_name, wanted)))
            ]
        return self._found[frozen]


def _bare(key: str) -> str:
    return key.rpartition(".")[2]


def _parameters(plugin: StoredPlugin) -> dict[str, Any]:
    count = plugin.n_factors
    return {"n_factors": count.get("label") if isinstance(count, dict) else count} | plugin.params


def _all_equal(values: dict[str, Any], wanted: dict[str, str]) -> bool:
    return all(name in values and _equal(values[name], text) for name, text in wanted.items())


def _equal(value: Any, text: str) -> bool:
    if isinstance(value, Real) and not isinstance(value, bool):
        number = _number(text)
        return number is not None and math.isclose(value, number, rel_tol=1e-9)
    return str(value).lower().replace(" ", "") == text.lower().replace(" ", "")


@cache
def _number(text: str) -> float | None:
    number = as_number(text)
    return None if number is None else float(number)


def _is_called(plugin: StoredPlugin, name: str, columns: dict[str, str]) -> bool:
    """A built-in's name means that function with its usual parameters, under whatever label.
    Parameters that have a column are compared there."""
    usual = _built_in(plugin.kind, name)
    if usual is None:
        return name.lower() in (plugin.label.lower(), plugin.full_label.lower())
    free = {*columns, "max_factors"}
    ours, theirs = (
        {key: value for key, value in params.items() if key not in free and value is not None}
        for params in (_parameters(plugin), usual[1])
    )
    return plugin.is_built_in and plugin.function == usual[0] and ours == theirs


@cache
def _built_in(kind: Kind, name: str) -> tuple[str, dict[str, Any]] | None:
    return Catalogue().built_in(kind, name.lower())
