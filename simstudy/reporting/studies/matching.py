"""Which of our values a published one is: by what was computed, not by what it is called."""

import math
from collections.abc import Iterator
from functools import cache
from numbers import Real
from typing import Any

from simstudy.errors import InputError, suggestion
from simstudy.generator.parameters import DEFAULTS
from simstudy.plugins.lookup import Catalogue
from simstudy.plugins.plugin import Kind
from simstudy.reporting.studies.published import Published, as_number, read_published
from simstudy.store.manifest import Manifest, StoredPlugin

Match = tuple[int, int, str, Published]


def match_published(manifest: Manifest) -> list[Match]:
    """Each published value with the cell, the method and the measure that it is a value of."""
    matcher = _Matcher(manifest)
    return [
        match for value in read_published(manifest.published) for match in matcher.matches(value)
    ]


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
        known = {
            name for number in named for name in ("n_factors", *manifest.methods[number].values())
        }
        for key in of_method.keys() - known if named else ():
            raise InputError(
                f"{self._name} has a column '{key}', which is no parameter of this study. Name it "
                f"group or note if it is a remark. {suggestion(key, [*self._cells[0], *known])}"
            )
        for number in named:
            method = manifest.methods[number]
            if _all_equal(method.values(), of_method):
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
        for params in (plugin.values(), usual[1])
    )
    return plugin.is_built_in and plugin.function == usual[0] and ours == theirs


@cache
def _built_in(kind: Kind, name: str) -> tuple[str, dict[str, Any]] | None:
    return Catalogue().built_in(kind, name.lower())
