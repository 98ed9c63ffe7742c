"""Checking the parameters of the paper's model, which `Model` lists."""

from dataclasses import fields
from typing import Any

from simstudy.errors import InputError, suggestion
from simstudy.generator.damage import MOST_LATE
from simstudy.generator.model import Model

_FIELDS = {field.name: field for field in fields(Model) if "check" in field.metadata}
DEFAULTS: dict[str, Any] = {name: field.default for name, field in _FIELDS.items()}
# These are in every key and stream. Any other is there only away from its default.
FIRST_PARAMETERS = ("p", "n", "n_factors", "theta", "rho", "beta", "J", "snr")


def checked(name: str, value: Any) -> Any:
    if name not in _FIELDS:
        hint = suggestion(f"model.{name}", [f"model.{key}" for key in (*_FIELDS, "function")])
        raise InputError(f"unknown key 'model.{name}'. {hint}")
    return _FIELDS[name].metadata["check"](f"model.{name}", value)


def paper_parameters(p: int, n: int, values: dict[str, Any]) -> Model:
    """The model with these checked values. J is max(10, ⌊p/20⌋) unless it is given."""
    if values.get("missing_pattern") == "late" and values.get("missing", 0) > MOST_LATE:
        raise InputError(
            f"model.missing={values['missing']} is more than late starts can leave out: give at "
            f"most {MOST_LATE}, or model.missing_pattern=random."
        )
    neighbours = values.get("J", "auto")
    values = values | {"J": max(10, p // 20) if neighbours == "auto" else neighbours}
    return Model(p, n, **values)


def idle_parameters(model: Model) -> dict[str, str]:
    """The parameters that have no effect, each with the one whose value of 0 is the reason."""
    partners = {name: field.metadata["acts_with"] for name, field in _FIELDS.items()}
    return {
        name: partner
        for name, partner in partners.items()
        if partner is not None and not getattr(model, partner)
    }


def later_parameters(model: Model) -> dict[str, Any]:
    """The parameters beyond the paper's own that have an effect."""
    idle = idle_parameters(model)
    return {
        name: getattr(model, name)
        for name, default in DEFAULTS.items()
        if name not in FIRST_PARAMETERS and name not in idle and getattr(model, name) != default
    }
