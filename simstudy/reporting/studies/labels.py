"""How distributions, estimators and model parameters are named in tables and figures."""

from typing import Any

from simstudy.reporting.table import Label
from simstudy.reporting.titles import estimator_title
from simstudy.store.manifest import Manifest, StoredPlugin
from simstudy.text import short_number

_SUBSCRIPTS = str.maketrans("0123456789", "₀₁₂₃₄₅₆₇₈₉")
_PARAMETERS = {
    "n_factors": Label("m", "$m$"),
    "theta": Label("θ", r"$\theta$"),
    "rho": Label("ρ", r"$\rho$"),
    "beta": Label("β", r"$\beta$"),
    "J": Label("J", "$J$"),
    "snr": Label("SNR"),
}


def method_labels(manifest: Manifest, kind: str = "estimator") -> dict[str, Label]:
    return {
        m.label: Label(estimator_title(m.label, m.is_built_in and not m.has_own_label))
        for m in manifest.methods
        if m.kind == kind
    }


def distribution_labels(manifest: Manifest) -> dict[str, Label]:
    labels = {law.label: _distribution_label(law) for law in manifest.distributions}
    if len(set(labels.values())) < len(labels):
        return {label: Label(label) for label in labels}
    return labels


def parameter_label(name: str) -> Label:
    return _PARAMETERS.get(name, Label(name))


def setting_value(value: object) -> str:
    return "1" if value is None else short_number(value)


def setting_text(setting: dict[str, Any]) -> str:
    return ", ".join(f"{parameter_label(k).text} = {setting_value(v)}" for k, v in setting.items())


def size_label(p: int, n: int) -> Label:
    return Label(f"(p, n) = ({p}, {n})", f"$(p,n)=({int(p)},{int(n)})$")


def _distribution_label(law: StoredPlugin) -> Label:
    if law.has_own_label or not law.is_built_in:
        return Label(law.label)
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
