"""Composing a command's config with Hydra, and checking it against the schema."""

import itertools
import math
import tempfile
import warnings
from collections.abc import Sequence
from dataclasses import asdict, dataclass, fields, is_dataclass
from pathlib import Path
from typing import Any, TypeVar, cast

import hydra
import yaml
from hydra.core.global_hydra import GlobalHydra
from hydra.errors import HydraException
from omegaconf import DictConfig, OmegaConf
from omegaconf.errors import OmegaConfBaseException

from simstudy.config.folders import ConfigFolders, package_defaults
from simstudy.config.overrides import Setting, parse_setting, plain_value, quoted
from simstudy.config.schema import OpenKeys, RunConfig, key_types, unknown_key
from simstudy.errors import InputError, check_choice

Config = TypeVar("Config")

# A scenario's keys land at the top of the config, with or without a `# @package` line.
_RUN_GROUPS = {"scenario": "scenario@_global_", "parallel": "parallel"}
_MAX_JOBS = 1000
# A config without defaults: what it has, the scenario or the arguments gave it.
_BARE = "_bare"
_BARE_TEXT = "defaults: [_self_, parallel: null, scenario@_global_: null]"
_EXPECTED = {
    int: "a whole number",
    int | None: "a whole number",
    float: "a number",
    float | None: "a number",
    bool: "true or false",
    bool | None: "true or false",
}


@dataclass(frozen=True)
class Job:
    """One composed config of a sweep, with the arguments that give just this one.

    `model_keys` are those that the user chose, rather than the defaults of the paper's model.
    """

    config: RunConfig
    scenario: str
    name: str
    arguments: tuple[str, ...]
    model_keys: frozenset[str]


def compose_jobs(
    arguments: Sequence[str], folders: ConfigFolders, has_own_model: bool = False
) -> list[Job]:
    """The configs of `simstudy run`: one, or one for each point of a sweep."""
    parsed = [(text, parse_setting(text, RunConfig, tuple(_RUN_GROUPS))) for text in arguments]
    latest = {setting.key: (text, setting) for text, setting in parsed}
    sweeps = [setting for _, setting in latest.values() if len(setting.values) > 1]
    if (n_jobs := math.prod(len(setting.values) for setting in sweeps)) > _MAX_JOBS:
        raise InputError(f"the sweep has {n_jobs:,} studies; at most {_MAX_JOBS:,} are allowed.")
    jobs = []
    for point in itertools.product(*(dict.fromkeys(setting.values) for setting in sweeps)):
        swept = {setting.key: value for setting, value in zip(sweeps, point, strict=True)}
        values = {key: setting.values[0] for key, (_, setting) in latest.items()} | swept
        scenario = _default_scenario(folders)
        overrides = []
        for key, value in values.items():
            if key in _RUN_GROUPS:
                choice = check_choice(key, str(plain_value(value)), folders.names(key))
                scenario = choice if key == "scenario" else scenario
                overrides.append(f"{_RUN_GROUPS[key]}={quoted(choice)}")
            else:
                overrides.append(f"++{key}={value}")
        if not folders.load("scenario", scenario):  # also names the line of a YAML fault
            raise InputError(f"{folders.path('scenario', scenario)} sets no key. Is it saved?")
        where = f" in {folders.path('scenario', scenario)}"
        config = _typed(RunConfig, _compose("run", overrides, folders, where), where)
        is_own = has_own_model or config.model.get("function") is not None
        chosen = _compose(_BARE, overrides, folders, where).get("model", {}) if is_own else {}

        name = scenario if config.name is None else config.name
        for key, value in swept.items():
            if key != "scenario":
                name += f"-{key}={plain_value(value)}"
            elif config.name is not None:
                name += f"-{scenario}"
        typed = {key: text for key, (text, _) in latest.items()}
        typed |= {key: f"{key}={value}" for key, value in swept.items()}
        if swept and name != scenario:
            typed["name"] = f"name={name}"
        config.name = name
        jobs.append(Job(config, scenario, name, tuple(typed.values()), frozenset(chosen)))
    return jobs


def compose_single(
    command: str, schema: type[Config], arguments: Sequence[str], folders: ConfigFolders
) -> Config:
    """The config of a command that does not sweep."""
    overrides = [f"++{item.key}={item.values[0]}" for item in _single_settings(arguments, schema)]
    return _typed(schema, _compose(command, overrides, folders, ""), "")


def single_values(schema: Any, arguments: Sequence[str]) -> dict[str, Any]:
    """The arguments of a command without a config file, by their dotted keys."""
    return {item.key: plain_value(item.values[0]) for item in _single_settings(arguments, schema)}


def from_plain(schema: type[Config], values: dict[str, Any], prefix: str = "") -> Config:
    """A config from dotted keys. Stored values pass here, so OmegaConf must never see them."""
    found: dict[str, Any] = {}
    for field in fields(cast(Any, schema)):
        key, kind = prefix + field.name, cast(Any, field.type)
        value = values.get(key)
        if is_dataclass(kind):
            inner = {f"{key}.{name}": item for name, item in (value or {}).items()}
            value = from_plain(cast(Any, kind), values | inner, f"{key}.")
        elif kind is not Any and not isinstance(value, kind):
            raise InputError(f"{key}={value} is not allowed: give {_EXPECTED.get(kind, 'text')}.")
        found[field.name] = value
    return schema(**found)


def to_yaml(config: Any) -> str:
    return yaml.safe_dump(
        asdict(config), sort_keys=False, default_flow_style=None, allow_unicode=True
    )


def _default_scenario(folders: ConfigFolders) -> str:
    entries = [entry for entry in folders.load("", "run").get("defaults", []) if entry != "_self_"]
    chosen = [entry.get(_RUN_GROUPS["scenario"]) for entry in entries if isinstance(entry, dict)]
    if not any(chosen):
        raise InputError(
            f"{folders.path('', 'run')} replaces the package's run.yaml but names no scenario. "
            "If it is a scenario, give it another name."
        )
    return str(next(filter(None, chosen)))


def _single_settings(arguments: Sequence[str], schema: Any) -> list[Setting]:
    settings = [parse_setting(argument, schema) for argument in arguments]
    for argument, setting in zip(arguments, settings, strict=True):
        if len(setting.values) > 1:
            raise InputError(f"{argument}: this command takes one value for {setting.key}.")
    return settings


def _with_defaults(values: dict[str, Any], defaults: dict[str, Any]) -> dict[str, Any]:
    for key, default in defaults.items():
        if isinstance(values.setdefault(key, default), dict) and isinstance(default, dict):
            _with_defaults(values[key], default)
    return values


def _compose(primary: str, overrides: list[str], folders: ConfigFolders, where: str) -> DictConfig:
    outer = GlobalHydra.instance().hydra  # the caller may be a Hydra application itself
    GlobalHydra.instance().clear()
    try:
        with tempfile.TemporaryDirectory() as merged, warnings.catch_warnings():
            warnings.simplefilter("ignore")  # Hydra's advice on `_self_` and on its own upgrades
            folders.copy_into(Path(merged))
            Path(merged, f"{_BARE}.yaml").write_text(_BARE_TEXT)
            with hydra.initialize_config_dir(config_dir=merged, version_base=None):
                composed = hydra.compose(primary, overrides)
        if primary == _BARE:
            return composed
        values = cast(dict[str, Any], OmegaConf.to_container(composed))
        return OmegaConf.create(_with_defaults(values, package_defaults(primary)))
    except (HydraException, OmegaConfBaseException, yaml.YAMLError, ValueError) as error:
        cause = " ".join(str(error).split("\n\n")[0].split())
        raise InputError(f"the config{where} cannot be composed: {cause}") from None
    finally:
        GlobalHydra.instance().hydra = outer


def _typed(schema: type[Config], composed: DictConfig, where: str) -> Config:
    types = key_types(schema)
    _check_keys(cast(dict[str, Any], OmegaConf.to_container(composed)), types, "", where)
    try:
        return cast(Config, OmegaConf.to_object(OmegaConf.merge(schema, composed)))
    except (OmegaConfBaseException, TypeError) as error:
        key = getattr(error, "full_key", None) or "a value"
        cause = str(error).splitlines()[0]
        if types.get(key) in _EXPECTED and "nterpolation" not in cause:
            value = OmegaConf.select(composed, key)
            cause = f"{key}={value} is not allowed: give {_EXPECTED[types[key]]}"
            raise InputError(f"{cause}.") from None
        raise InputError(f"{key} cannot be used: {cause}.") from None


def _check_keys(values: dict[str, Any], types: dict[str, Any], prefix: str, where: str) -> None:
    for name, value in values.items():
        key = f"{prefix}{name}"
        if key not in types:
            raise unknown_key(key, list(types), where)
        if key == "model" or is_dataclass(types[key]):
            if not isinstance(value, dict):
                example = ", such as model.theta and model.function," if key == "model" else ","
                raise InputError(
                    f"'{key}'{where} is a group of keys{example} and cannot be {value!r}."
                )
            if key != "model":
                _check_keys(value, types, f"{key}.", where)
        elif types[key] == OpenKeys:
            by_label = isinstance(value, dict) and all(isinstance(v, dict) for v in value.values())
            if not by_label:
                raise InputError(
                    f"{key}={value} is not allowed. Choose with {key}s=[NAME], or set a "
                    f"parameter with {key}.LABEL.PARAMETER=VALUE."
                )
