"""The checked parameters of the paper's model."""

from collections.abc import Callable
from dataclasses import fields
from functools import partial
from typing import Any

from simstudy.errors import (
    InputError,
    check_choice,
    check_integer,
    check_non_negative,
    check_number,
    check_positive,
    suggestion,
)
from simstudy.generator.damage import MOST_LATE, PATTERNS
from simstudy.generator.model import Model

_share = partial(
    check_number, holds=lambda x: 0 <= x < 1, allowed="from 0 to below 1, as 0.05 for 5%"
)
_CHECKS: dict[str, Callable[[str, Any], Any]] = {
    "n_factors": partial(check_integer, minimum=0),
    "theta": check_non_negative,
    "rho": partial(check_number, holds=lambda x: abs(x) < 1, allowed="with |rho| < 1"),
    "beta": partial(check_number, holds=lambda x: abs(x) <= 1e6, allowed="up to 1e6 in size"),
    "J": lambda key, value: value if value == "auto" else check_integer(key, value, 0, 10**9),
    "snr": lambda key, value: None if value is None else check_positive(key, value),
    "missing": _share,
    "missing_pattern": partial(check_choice, options=PATTERNS),
    "outliers": _share,
    "outlier_size": check_positive,
}
DEFAULTS: dict[str, Any] = {f.name: f.default for f in fields(Model) if f.name in _CHECKS}
# These are in every key and stream. Any other is there only away from its default.
FIRST_PARAMETERS = ("p", "n", "n_factors", "theta", "rho", "beta", "J", "snr")


def checked(name: str, value: Any) -> Any:
    if name not in _CHECKS:
        hint = suggestion(f"model.{name}", [f"model.{key}" for key in (*_CHECKS, "function")])
        raise InputError(f"unknown key 'model.{name}'. {hint}")
    return _CHECKS[name](f"model.{name}", value)


def paper_parameters(p: int, n: int, values: dict[str, Any]) -> Model:
    """From checked values. J is max(10, ⌊p/20⌋) unless it is given."""
    if values.get("missing_pattern") == "late" and values.get("missing", 0) > MOST_LATE:
        raise InputError(
            f"model.missing={values['missing']} is more than late starts can leave out: give at "
            f"most {MOST_LATE}, or model.missing_pattern=random."
        )
    neighbours = values.get("J", "auto")
    values = values | {"J": max(10, p // 20) if neighbours == "auto" else neighbours}
    return Model(p, n, **values)


def later_parameters(model: Model) -> dict[str, Any]:
    """Those beyond the paper's that have an effect."""
    idle = {"missing_pattern": not model.missing, "outlier_size": not model.outliers}
    return {
        name: getattr(model, name)
        for name, default in DEFAULTS.items()
        if name not in FIRST_PARAMETERS and getattr(model, name) != default and not idle.get(name)
    }
