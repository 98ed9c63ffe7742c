"""The dimensions of a study's tables, and which of them go down and across."""

from typing import Any, NamedTuple

from simstudy.config.schema import ReportConfig, as_list
from simstudy.errors import InputError, suggestion
from simstudy.reporting.studies.labels import (
    distribution_labels,
    method_labels,
    parameter_label,
    setting_text,
    setting_value,
    size_label,
)
from simstudy.reporting.table import Label
from simstudy.store.manifest import Manifest

_HEADINGS = {
    "size": Label("(p, n)", "$(p,n)$"),
    "distribution": Label("Type"),
    "method": Label("Method"),
    "metric": Label("Measure"),
}
_OTHER_NAMES = dict.fromkeys(
    ("estimator", "estimators", "rule", "factor_rule", "factor_rules"), "method"
)
_OTHER_NAMES |= {f"{name}s": name for name in ("size", "metric", "distribution")}


class Dimension(NamedTuple):
    """A parameter of the "model", a "distribution" or a "method"; or with no owner, one of
    size, distribution, method and metric."""

    owner: str
    name: str

    @property
    def heading(self) -> Label:
        return parameter_label(self.name) if self.owner else _HEADINGS[self.name]


SIZE, DISTRIBUTION, METHOD, METRIC = (Dimension("", name) for name in _HEADINGS)
_SIDES = [Dimension("model", "p"), Dimension("model", "n")]


def find_dimension(key: str, text: object, known: list[Dimension]) -> Dimension:
    """The one that theta, model.theta or estimator.LABEL.share names."""
    *path, name = str(text).split(".")
    owner = _OTHER_NAMES.get(path[0], path[0]) if path else None
    if owner is None and (whole := Dimension("", _OTHER_NAMES.get(name, name))) in known:
        return whole
    found = [own for own in dict.fromkeys(known) if own.name == name and owner in (None, own.owner)]
    if not found:
        hint = suggestion(name, [own.name for own in known]) if known else "Give it a grid."
        raise InputError(f"{key}={text} takes no two values in this study. {hint}")
    if len(found) > 1:
        forms = (f"{own.owner.replace('method', 'estimator')}.{name}" for own in found)
        raise InputError(f"{key}={text} could be {' or '.join(forms)}. Say which.")
    return found[0]


class Dimensions:
    """Whatever is not placed goes down, with the methods last; the measures go across, last.

    A parameter of a method or a distribution is part of that label unless it is placed.
    """

    def __init__(self, manifest: Manifest, options: ReportConfig) -> None:
        self._manifest = manifest
        of_cells = [Dimension("model", name) for name in manifest.cells[0].setting]
        known = [*of_cells, *_SIDES, DISTRIBUTION, SIZE, METHOD, METRIC]
        for owner, plugins in (
            ("distribution", manifest.distributions),
            ("method", manifest.methods),
        ):
            known += [Dimension(owner, name) for plugin in plugins for name in plugin.setting]
        # So that a scenario's layout still holds when a grid is cut to one value.
        varying = {dimension.name for dimension in known}
        known += [
            Dimension("model", name) for name in manifest.cells[0].model if name not in varying
        ]
        down, across = (
            [find_dimension(key, name, known) for name in as_list(key, names, may_be_empty=True)]
            for key, names in (("report.down", options.down), ("report.across", options.across))
        )
        if len({*down, *across}) < len(down + across):
            raise InputError(
                "report.down and report.across name a dimension twice. Give each once."
            )
        has_sides = any(side in down + across for side in _SIDES)
        if not across and not has_sides and SIZE not in down:
            across = [SIZE]
        if METRIC not in down + across:
            across.append(METRIC)
        usual = [
            *of_cells,
            *[DISTRIBUTION] * bool(manifest.distributions),
            *(_SIDES if has_sides else [SIZE]),
            METHOD,
        ]
        self.down, self.across = (
            [*down, *(own for own in usual if own not in down + across)],
            across,
        )
        if not across:  # something has to head the columns
            self.across = [self.down.pop(self.down.index(METRIC))]

        def placed(owner: str) -> list[str]:
            return [own.name for own in down + across if own.owner == owner]

        self._laws = {law.full_label: law for law in manifest.distributions}
        self._law_labels = distribution_labels(manifest, placed("distribution"))
        self._method_labels = method_labels(manifest, placed("method"))

    def label(
        self, dimension: Dimension, cell: int, method: int, metric: str, is_across: bool
    ) -> Label:
        """A heading says what its value is of; in a stub, the column's heading does."""
        stored = self._manifest.cells[cell]
        if dimension == METRIC:
            return Label(metric)
        if dimension == METHOD:
            return self._method_labels[method]
        if dimension == DISTRIBUTION:
            return self._law_labels.get(stored.distribution, Label(""))
        if dimension == SIZE:
            p, n = stored.model["p"], stored.model["n"]
            return size_label(p, n) if is_across else Label(f"({p}, {n})")
        values: dict[str, Any] = stored.model | stored.setting
        if dimension.owner == "distribution":
            values = self._laws[stored.distribution].params
        elif dimension.owner == "method":
            values = self._manifest.methods[method].values()
            if (
                values.get("n_factors") is None
                and self._manifest.methods[method].kind == "estimator"
            ):
                values = values | {"n_factors": stored.model["n_factors"]}
        if (name := dimension.name) not in values:
            return Label("–")
        return Label(
            setting_text({name: values[name]}) if is_across else setting_value(name, values[name])
        )
