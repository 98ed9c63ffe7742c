"""How methods, distributions, parameters and their values are named in tables and figures."""

import unicodedata
from collections.abc import Collection, Iterator, Mapping
from contextlib import suppress
from typing import Any

from simstudy.base.text import short_number
from simstudy.config.schema import NAMES_KEY
from simstudy.errors import InputError
from simstudy.plugins.spec import Spec
from simstudy.render.maths import marked
from simstudy.render.table import MINUS, Label
from simstudy.store.description import DESIGN, StudyDescription

_SUBSCRIPTS = str.maketrans("0123456789", "₀₁₂₃₄₅₆₇₈₉")
_USUAL = {
    "n_factors": Label("m", "$m$"),
    "theta": Label("θ", r"$\theta$"),
    "rho": Label("ρ", r"$\rho$"),
    "beta": Label("β", r"$\beta$"),
    "J": Label("J", "$J$"),
    "snr": Label("SNR"),
    "p": Label("p", "$p$"),
    "n": Label("n", "$n$"),
    DESIGN: Label("Design"),
}


class Labels:
    """The names in `report.names`, and otherwise the usual ones."""

    def __init__(self, study: StudyDescription, names: Any) -> None:
        self._study = study
        self._names = dict(_flattened(names or {}))
        self._unset = study.model.options.get("unset", {})

    def given(self, *keys: str) -> str | None:
        """The display name of the first key that has one."""
        return next((self._names[key] for key in keys if key in self._names), None)

    def display_names(self) -> list[str]:
        return list(self._names.values())

    def unknown(self, others: Collection[str]) -> list[str]:
        """The keys of `report.names` that name neither a part of the study nor one of `others`."""
        study = self._study
        settings = [cell.setting | cell.model for cell in study.cells]
        settings += [spec.values() for spec in study.specs]
        known = {*others, *(name for s in study.specs for name in (s.label, s.full_label))}
        for name, value in (item for setting in settings for item in setting.items()):
            known |= {name, *_value_keys(name, value)}
        return [key for key in self._names if key not in known]

    def methods(self, leaving_out: Collection[str] = ()) -> list[Label]:
        """Built-ins go by their titles, unless another method has such a label."""
        taken = {method.label for method in self._study.methods}
        labels = []
        for method in self._study.methods:
            title = method.label if method.has_own_label else _usual_title(method)
            labels.append(self._of(method, method.label if title in taken else title, leaving_out))
        return labels

    def distributions(self, leaving_out: Collection[str] = ()) -> dict[str, Label]:
        """By full label."""
        laws = self._study.distributions
        plain = {law.full_label: self._of(law, law.label, leaving_out) for law in laws}
        if any(name in leaving_out for law in laws for name in law.setting):
            return plain
        labels = dict(plain)
        with suppress(KeyError, TypeError, ValueError):  # a stored run may claim anything
            for law in laws:
                is_named = law.has_own_label or self.given(law.full_label, law.label)
                if law.built_in and not is_named:
                    labels[law.full_label] = _built_in_label(law)
            if len(set(labels.values())) == len(labels):
                return labels
        return plain

    def parameter(self, name: str) -> Label:
        given = self.given(name)
        return Label(given) if given else _USUAL.get(name, Label(name))

    def value(self, name: str, value: object) -> str:
        if given := self.given(*_value_keys(name, value)):
            return given
        value = self._unset.get(name) if value is None else value
        if isinstance(value, int | float):
            return short_number(value).replace("-", MINUS)
        return "none" if value is None else str(value)

    def term(self, term: str) -> str:
        return self.given(f"term={term}", term) or term

    def setting(self, setting: Mapping[str, Any]) -> str:
        """As "θ = 2, ρ = 0.5". A design's label and a value's display name stand alone."""
        parts = []
        for name, value in setting.items():
            text = self.value(name, value)
            stands_alone = name == DESIGN or self.given(*_value_keys(name, value))
            parts.append(text if stands_alone else f"{self.parameter(name).text} = {text}")
        return ", ".join(parts)

    def sides(self) -> Label:
        if self.given("p", "n"):
            return Label(f"({self.parameter('p').text}, {self.parameter('n').text})")
        return Label("(p, n)", "$(p,n)$")

    def size(self, p: int, n: int) -> Label:
        sides = self.sides()
        return Label(f"{sides.text} = ({p}, {n})", sides.latex and f"$(p,n)=({int(p)},{int(n)})$")

    def _of(self, spec: Spec, title: str, leaving_out: Collection[str]) -> Label:
        if spec.setting and (whole := self.given(spec.full_label)):
            return Label(whole)
        setting = {name: value for name, value in spec.setting.items() if name not in leaving_out}
        return Label(
            ", ".join(filter(None, (self.given(spec.label) or title, self.setting(setting))))
        )


def _usual_title(method: Spec) -> str:
    """A built-in under a name of the user's keeps that name."""
    return (method.label == method.built_in and method.traits.title) or method.label


def is_one_line(text: str) -> bool:
    """Whether it holds no control code. A no-break space, or any other kind, is text."""
    return all(
        character.isprintable() or unicodedata.category(character) == "Zs" for character in text
    )


def _value_keys(name: str, value: object) -> list[str]:
    """The keys of `report.names` that can name a parameter's value. Text needs no `name=`."""
    text = str(value).lower() if isinstance(value, bool) else short_number(value)
    keys = [f"{name}={text}", f"{name}={value}"]
    return [*keys, value] if isinstance(value, str) else keys


def _flattened(names: Any) -> Iterator[tuple[str, str]]:
    """`dgp: {1: First}` is another way to write `dgp=1: First`."""
    if not isinstance(names, Mapping):
        raise InputError(
            f"{NAMES_KEY}={names} is not allowed: give a mapping, as in {NAMES_KEY}.rts=Robust."
        )
    for key, entry in names.items():
        by_key = {str(key): entry}
        if isinstance(entry, Mapping):
            by_key = {f"{key}={short_number(value)}": name for value, name in entry.items()}
        for full_key, name in by_key.items():
            if not isinstance(name, str | int | float) or not is_one_line(str(name)):
                raise InputError(
                    f"{NAMES_KEY}.{full_key}={name!r} is not allowed: give one line of text. In "
                    "YAML, put a name with a backslash in single quotes."
                )
            yield full_key, marked(str(name))


def _built_in_label(law: Spec) -> Label:
    # Through float, so that nothing but a number from a stored run gets into the LaTeX.
    numbers = {name: short_number(float(value)) for name, value in law.params.items()}
    if law.function == "gaussian":
        return Label("Gaussian")
    if law.function == "stable":
        name = "α" if numbers["alpha"] == "1.8" else numbers["alpha"]
        return Label(f"{name}-stable")
    df = numbers["df"]
    text = "t" + df.translate(_SUBSCRIPTS) if df.isdecimal() else f"t({df})"
    if law.function == "student_t":
        return Label(text, f"$t_{{{df}}}$")
    slant = "" if numbers["slant"] == "20" else f", slant {numbers['slant']}"
    return Label(f"Skewed {text}{slant}", f"Skewed $t_{{{df}}}${slant}")
