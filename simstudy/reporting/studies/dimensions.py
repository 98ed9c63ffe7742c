"""The dimensions of a study's tables, and which of them go down and across."""

from simstudy.config.schema import ReportConfig, as_list
from simstudy.errors import InputError, check_choice
from simstudy.reporting.studies.labels import (
    distribution_labels,
    method_label,
    setting_text,
    setting_value,
    size_label,
)
from simstudy.reporting.table import Label
from simstudy.store.manifest import Manifest

_OTHER_NAMES = dict.fromkeys(("estimator", "estimators", "rule", "factor_rules"), "method") | {
    f"{name}s": name for name in ("size", "metric", "distribution")
}


def parameter_name(key: object) -> str:
    """theta for model.theta, and share for estimator.LABEL.share."""
    name = str(key).rpartition(".")[2]
    return _OTHER_NAMES.get(name, name)


class Dimensions:
    """Whatever is not placed goes down, with the methods last; the measures go across, last.

    A parameter of a method or a distribution is part of that label unless it is placed.
    """

    def __init__(self, manifest: Manifest, options: ReportConfig) -> None:
        self._manifest = manifest
        of_cells = list(manifest.cells[0].setting)
        of_plugins = [n for p in (*manifest.distributions, *manifest.methods) for n in p.setting]
        known = [
            *of_cells,
            *manifest.cells[0].model,
            "distribution",
            "size",
            "method",
            "metric",
            *of_plugins,
        ]
        down, across = (
            [
                check_choice(key, parameter_name(name), known)
                for name in as_list(key, names, may_be_empty=True)
            ]
            for key, names in (("report.down", options.down), ("report.across", options.across))
        )
        if len({*down, *across}) < len(down + across):
            raise InputError(
                f"report.down={down} and report.across={across} name a dimension twice."
            )
        sides = {"p", "n"} & {*down, *across}
        if not across and not sides and "size" not in down:
            across = ["size"]
        if "metric" not in down + across:
            across.append("metric")
        self._placed = {*down, *across} - {*of_cells}
        usual = [
            *of_cells,
            *["distribution"] * bool(manifest.distributions),
            *(["p", "n"] if sides else ["size"]),
            "method",
        ]
        rest = [name for name in usual if name not in down + across]
        self.down, self.across = [*down, *rest], across
        if not across:  # something has to head the columns
            self.across = [self.down.pop(self.down.index("metric"))]
        self._laws = {law.full_label: law for law in manifest.distributions}
        self._law_labels = distribution_labels(manifest, self._placed)

    def label(self, name: str, cell: int, method: int, metric: str, is_across: bool) -> Label:
        """A heading says what its value is of; in a stub, the column's heading does."""
        stored, plugin = self._manifest.cells[cell], self._manifest.methods[method]
        if name == "metric":
            return Label(metric)
        if name == "method":
            return method_label(plugin, self._placed)
        if name == "distribution":
            return self._law_labels.get(stored.distribution, Label(""))
        if name == "size":
            p, n = stored.model["p"], stored.model["n"]
            return size_label(p, n) if is_across else Label(f"({p}, {n})")
        law = self._laws.get(stored.distribution)
        sources = stored.setting, plugin.setting, law.setting if law else {}, stored.model
        for values in (values for values in sources if name in values):
            value = values[name]
            return Label(setting_text({name: value}) if is_across else setting_value(name, value))
        return Label("–")
