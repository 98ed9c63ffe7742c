"""From the keys under `performance` to the metric that gathers what the measures are made of."""

from dataclasses import asdict
from typing import Any

from simstudy.config.folders import package_defaults
from simstudy.config.schema import PerformanceConfig
from simstudy.errors import InputError, check_number, check_positive
from simstudy.plugins.built_ins import ESTIMATES
from simstudy.plugins.lookup import Catalogue
from simstudy.plugins.plugin import Plugin

_LABEL = "performance"


def gathering_metric(config: PerformanceConfig, has_estimators: bool) -> Plugin | None:
    """None for a study that asks for no performance measures."""
    if not config.is_on:
        _refuse_other_keys(config)
        return None
    if not has_estimators:
        raise InputError("performance measures estimators, and this study has none. List some.")
    if config.se is not None and config.variance is not None:
        raise InputError(
            "performance.variance stands in place of performance.se. Give one of them."
        )
    roles: dict[str, str | float] = {} if config.estimate is None else {"estimate": config.estimate}
    if config.p_value is not None:
        roles["p_value"] = config.p_value
    if config.truth is not None:
        roles["truth"] = _name_or_number("performance.truth", config.truth, check_number)
    if config.se is not None:
        roles["se"] = config.se
    if config.variance is not None:
        roles["variance"] = config.variance
    if config.df is not None:
        if config.se is None and config.variance is None:
            raise InputError("performance.df is for intervals from standard errors. Give se too.")
        roles["df"] = _name_or_number("performance.df", config.df, check_positive)
    if config.interval is not None:
        roles["lower"], roles["upper"] = _limits(config.interval)
    return Catalogue().one("metric", {"function": ESTIMATES, "label": _LABEL, "roles": roles})


def _refuse_other_keys(config: PerformanceConfig) -> None:
    defaults = package_defaults("run")["performance"]
    for name, value in asdict(config).items():
        if value != defaults[name]:
            raise InputError(
                f"performance.{name}={value} needs performance.estimate too: the name of the "
                "estimate in a method's answer, or `value` if the answer is one number. For a "
                "test, give performance.p_value."
            )


def _name_or_number(key: str, value: Any, check: Any) -> str | float:
    if isinstance(value, list | dict):
        raise InputError(
            f"{key}={value} is not allowed: give a number or a name. For a value that differs "
            "between terms, let the function return it under a name."
        )
    return value if isinstance(value, str) else float(check(key, value))


def _limits(interval: Any) -> list[str]:
    if not (isinstance(interval, list) and [type(name) for name in interval] == [str, str]):
        raise InputError(
            f"performance.interval={interval} is not allowed: give the names of the two limits in "
            "a method's answer, as in [lower,upper]."
        )
    return interval
