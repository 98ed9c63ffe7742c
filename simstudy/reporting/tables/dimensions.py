"""The dimensions of a study's tables, and which of them go down and across."""

from typing import Any, NamedTuple

from simstudy.config.schema import ReportConfig, as_list
from simstudy.errors import InputError, suggestion
from simstudy.plugins.built_ins import INPUTS
from simstudy.render.table import Label
from simstudy.reporting.labels import Labels
from simstudy.store.description import StudyDescription

_HEADINGS = {"distribution": "Type", "method": "Method", "metric": "Measure", "term": "Term"}
_OTHER_NAMES = dict.fromkeys(
    ("estimator", "estimators", "rule", "factor_rule", "factor_rules"), "method"
)
_OTHER_NAMES |= {f"{name}s": name for name in ("size", "metric", "distribution", "term")}


class Dimension(NamedTuple):
    """A parameter of the "model", a "distribution" or a "method"; or with no owner, one of
    size, distribution, term, method and metric."""

    owner: str
    name: str


class Place(NamedTuple):
    """What a table's entry is about. `measure` is a heading, and `term` is as it is shown."""

    cell: int
    method: int
    measure: str
    term: str = ""


SIZE = Dimension("", "size")
DISTRIBUTION = Dimension("", "distribution")
METHOD = Dimension("", "method")
METRIC = Dimension("", "metric")
TERM = Dimension("", "term")
WHOLE_DIMENSIONS = (DISTRIBUTION, SIZE, TERM, METHOD, METRIC)
_SIDES = [Dimension("model", "p"), Dimension("model", "n")]


def find_dimension(key: str, text: object, known: list[Dimension]) -> Dimension:
    """The one that theta, model.theta or estimator.LABEL.share names."""
    *path, name = str(text).split(".")
    owner = _OTHER_NAMES.get(path[0], path[0]) if path else None
    if owner is None and (whole := Dimension("", _OTHER_NAMES.get(name, name))) in known:
        return whole
    found = [
        dimension
        for dimension in dict.fromkeys(known)
        if dimension.name == name and owner in (None, dimension.owner)
    ]
    if not found:
        hint = (
            suggestion(name, [dimension.name for dimension in known])
            if known
            else "Give it a grid."
        )
        raise InputError(f"{key}={text} takes no two values in this study. {hint}")
    if len(found) > 1:
        forms = (f"{dimension.owner.replace('method', 'estimator')}.{name}" for dimension in found)
        raise InputError(f"{key}={text} could be {' or '.join(forms)}. Say which.")
    return found[0]


def named_dimension(
    key: str, text: object, known: list[Dimension], study: StudyDescription
) -> Dimension:
    """As `find_dimension`, where the columns of a file of estimates may have any name."""
    if study.column_names:
        if (column := Dimension("model", str(text))) in known:
            return column
        text = study.column_names.get(str(text), text)
    return find_dimension(key, text, known)


def parameters_of(owner: str, study: StudyDescription, cell: int, method: int) -> dict[str, Any]:
    own_cell, own_method = study.cells[cell], study.methods[method]
    if owner == "distribution":
        laws = study.distributions
        return next(law.params for law in laws if law.full_label == own_cell.distribution)
    if owner == "method":  # an input that the method does not set is the model's
        names = [name for name in INPUTS.get(own_method.kind, {}) if name in own_cell.model]
        return {name: own_cell.model[name] for name in names} | own_method.values()
    return own_cell.model | own_cell.setting


class Dimensions:
    """Whatever is not placed goes down, with the methods last; the measures go across, last.

    Each value of the dimensions in `split` has a table of its own. A parameter of a method or
    a distribution is part of that label unless it is placed.
    """

    def __init__(
        self,
        study: StudyDescription,
        options: ReportConfig,
        labels: Labels,
        has_terms: bool = False,
    ) -> None:
        self._study, self._labels, self._has_terms = study, labels, has_terms
        self._known_labels: dict[tuple[Dimension, int, int, bool], Label] = {}
        known = known_dimensions(study)

        def chosen(key: str, names: Any) -> list[Dimension]:
            listed = as_list(key, names, may_be_empty=True)
            found = [named_dimension(key, name, known, study) for name in listed]
            return [dimension for dimension in found if dimension != TERM or has_terms]

        self.split = chosen("report.split", options.split)
        self.down = chosen("report.down", options.down)
        self.across = chosen("report.across", options.across)
        placed = self.split + self.down + self.across
        if len(set(placed)) < len(placed):
            raise InputError(
                "report.down, report.across and report.split name a dimension twice. Give each "
                "once."
            )
        self._place_the_rest(placed)

        def placed_of(owner: str) -> list[str]:
            return [dimension.name for dimension in placed if dimension.owner == owner]

        self._law_labels = labels.distributions(placed_of("distribution"))
        self._method_labels = labels.methods(placed_of("method"))

    def heading(self, dimension: Dimension) -> Label:
        if dimension.owner or self._labels.given(dimension.name):
            return self._labels.parameter(dimension.name)
        return self._labels.sides() if dimension == SIZE else Label(_HEADINGS[dimension.name])

    def label(self, dimension: Dimension, place: Place, stands_alone: bool) -> Label:
        """A label that stands alone says what its value is of. In a stub, the heading does."""
        if dimension == METRIC:
            return Label(place.measure)
        if dimension == TERM:
            return Label(place.term)
        key = dimension, place.cell, place.method, stands_alone
        if key not in self._known_labels:
            self._known_labels[key] = self._label(dimension, place, stands_alone)
        return self._known_labels[key]

    def _label(self, dimension: Dimension, place: Place, stands_alone: bool) -> Label:
        cell = self._study.cells[place.cell]
        if dimension == METHOD:
            return self._method_labels[place.method]
        if dimension == DISTRIBUTION:
            return self._law_labels.get(cell.distribution, Label(""))
        if dimension == SIZE:
            p, n = cell.model["p"], cell.model["n"]
            return self._labels.size(p, n) if stands_alone else Label(f"({p}, {n})")
        name = dimension.name
        values = parameters_of(dimension.owner, self._study, place.cell, place.method)
        if name not in values:
            return Label("–")
        if stands_alone:
            return Label(self._labels.setting({name: values[name]}))
        return Label(self._labels.value(name, values[name]))

    def _place_the_rest(self, placed: list[Dimension]) -> None:
        study = self._study
        usual = [Dimension("model", name) for name in study.cells[0].setting]
        if study.distributions:
            usual.append(DISTRIBUTION)
        if study.has_sizes and any(side in placed for side in _SIDES):
            usual += _SIDES
        elif study.has_sizes and not self.across and SIZE not in placed:
            self.across.append(SIZE)
        elif study.has_sizes:
            usual.append(SIZE)
        if self._has_terms:
            usual.append(TERM)
        if METRIC not in placed:
            self.across.append(METRIC)
        self.down += [dimension for dimension in (*usual, METHOD) if dimension not in placed]
        if not self.across and METRIC in self.down:  # something has to head the columns
            self.down.remove(METRIC)
        self.across = self.across or [METRIC]


def known_dimensions(study: StudyDescription) -> list[Dimension]:
    first = study.cells[0]
    known = [Dimension("model", name) for name in first.setting]
    # A parameter may have the name of a dimension that its study lacks.
    is_lacking = {
        SIZE: not study.has_sizes,
        DISTRIBUTION: not study.distributions and DISTRIBUTION.name in first.model,
        TERM: TERM.name in first.model,
    }
    known += [dimension for dimension in WHOLE_DIMENSIONS if not is_lacking.get(dimension)]
    if study.has_sizes:
        known += _SIDES
    for owner, specs in (("distribution", study.distributions), ("method", study.methods)):
        known += [Dimension(owner, name) for spec in specs for name in spec.setting]
    # So that a scenario's layout still holds when a grid is cut to one value.
    varying = {dimension.name for dimension in known}
    return known + [Dimension("model", name) for name in first.model if name not in varying]
