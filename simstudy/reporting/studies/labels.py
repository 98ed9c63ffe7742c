"""How distributions, estimators and model parameters are named in tables and figures."""

from collections.abc import Collection
from contextlib import suppress
from typing import Any

from simstudy.reporting.table import Label
from simstudy.reporting.titles import estimator_title
from simstudy.store.manifest import Manifest, StoredPlugin
from simstudy.study.grid import DESIGN
from simstudy.text import short_number

_SUBSCRIPTS = str.maketrans("0123456789", "₀₁₂₃₄₅₆₇₈₉")
_PARAMETERS = {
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


def method_labels(manifest: Manifest, leaving_out: Collection[str] = ()) -> list[Label]:
    """Built-ins go by their titles, unless another method has such a label."""
    taken = {method.label for method in manifest.methods}
    labels = []
    for method in manifest.methods:
        title = estimator_title(method.label, method.is_built_in and not method.has_own_label)
        labels.append(_with_setting(method.label if title in taken else title, method, leaving_out))
    return labels


def distribution_labels(manifest: Manifest, leaving_out: Collection[str] = ()) -> dict[str, Label]:
    """By full label."""
    plain = {
        law.full_label: _with_setting(law.label, law, leaving_out) for law in manifest.distributions
    }
    if any(name in leaving_out for law in manifest.distributions for name in law.setting):
        return plain
    with suppress(KeyError, TypeError, ValueError):  # a stored run may claim anything
        labels = {
            law.full_label: _built_in_label(law)
            if law.is_built_in and not law.has_own_label
            else plain[law.full_label]
            for law in manifest.distributions
        }
        if len(set(labels.values())) == len(labels):
            return labels
    return plain


def parameter_label(name: str) -> Label:
    return _PARAMETERS.get(name, Label(name))


def setting_value(name: str, value: object) -> str:
    return ("1" if name == "snr" else "none") if value is None else short_number(value)


def setting_text(setting: dict[str, Any]) -> str:
    return ", ".join(
        f"{parameter_label(name).text} = " * (name != DESIGN) + setting_value(name, value)
        for name, value in setting.items()
    )


def size_label(p: int, n: int) -> Label:
    return Label(f"(p, n) = ({p}, {n})", f"$(p,n)=({int(p)},{int(n)})$")


def _with_setting(title: str, plugin: StoredPlugin, leaving_out: Collection[str]) -> Label:
    own = {name: value for name, value in plugin.setting.items() if name not in leaving_out}
    return Label(", ".join(filter(None, (title, setting_text(own)))))


def _built_in_label(law: StoredPlugin) -> Label:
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
