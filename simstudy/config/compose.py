"""Composing a command's config with Hydra, and checking it against the schema."""

import copy
import itertools
import math
import tempfile
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import asdict, dataclass, fields, is_dataclass, replace
from functools import lru_cache
from pathlib import Path
from typing import Any, TypeVar, cast

import hydra
import yaml
from hydra.core.global_hydra import GlobalHydra
from hydra.core.utils import JobRuntime
from hydra.errors import HydraException
from hydra.version import VersionBase
from omegaconf import DictConfig, OmegaConf
from omegaconf.errors import OmegaConfBaseException

from simstudy.base.files import OWN_FOLDER
from simstudy.config.folders import ConfigFolders, escaped, holds_prose, package_defaults
from simstudy.config.overrides import KeySetting, check_ranges, parse_setting, plain_value, quoted
from simstudy.config.scenario_file import refuse_name_of_file
from simstudy.config.schema import MAPPING_KEYS, OpenKeys, RunConfig, key_types, unknown_key
from simstudy.errors import InputError, check_choice

Config = TypeVar("Config")

# A scenario's keys land at the top of the config, with or without a `# @package` line.
_RUN_GROUPS = {"scenario": "scenario@_global_", "parallel": "parallel"}
_MAX_JOBS = 1000
# Stands for a keyword whose value may hold callables, which a config cannot.
FROM_PYTHON = object()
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

    `model_keys` are the parameters of the model that the scenario or the command chose.
    `command_keys` are the dotted keys that the command gave, and `file_keys` those in a scenario
    file of the user's own. `given_keys` are the top-level keys that do not come from the defaults.
    """

    config: RunConfig
    scenario: str
    name: str
    arguments: tuple[str, ...]
    model_keys: frozenset[str]
    command_keys: frozenset[str]
    file_keys: frozenset[str]
    given_keys: frozenset[str]


def compose_jobs(
    arguments: Sequence[str], folders: ConfigFolders, keywords: dict[str, Any] | None = None
) -> list[Job]:
    """The configs of `simstudy run`: one, or one for each point of a sweep.

    `keywords` are top-level keys with plain values, which win over the arguments. A value of
    `FROM_PYTHON` only says that the key is given.
    """
    check_ranges(arguments)
    parsed = [(text, parse_setting(text, RunConfig, tuple(_RUN_GROUPS))) for text in arguments]
    latest = {setting.key: (text, setting) for text, setting in parsed}
    sweeps = [setting for _, setting in latest.values() if len(setting.values) > 1]
    if (n_jobs := math.prod(len(setting.values) for setting in sweeps)) > _MAX_JOBS:
        raise InputError(f"the sweep has {n_jobs:,} studies; at most {_MAX_JOBS:,} are allowed.")
    jobs = []
    for point in itertools.product(*(dict.fromkeys(setting.values) for setting in sweeps)):
        swept = {setting.key: value for setting, value in zip(sweeps, point, strict=True)}
        values = {key: setting.values[0] for key, (_, setting) in latest.items()} | swept
        job = _compose_job(values, keywords or {}, folders)
        name = job.config.name = _swept_name(job, swept)
        typed = {key: text for key, (text, _) in latest.items()}
        typed |= {key: f"{key}={value}" for key, value in swept.items()}
        if swept and name != job.scenario:
            typed["name"] = f"name={name}"
        jobs.append(replace(job, name=name, arguments=tuple(typed.values())))
    return jobs


def _compose_job(values: dict[str, str], keywords: dict[str, Any], folders: ConfigFolders) -> Job:
    scenario = _default_scenario(folders)
    overrides = []
    for key, value in values.items():
        if key in _RUN_GROUPS:
            name = str(plain_value(value))
            if key == "scenario" and name.removesuffix(".yaml") not in folders.names(key):
                refuse_name_of_file(f"scenario={name}", name)
            name = name if name in folders.names(key) else name.removesuffix(".yaml")
            choice = check_choice(key, name, folders.names(key))
            scenario = choice if key == "scenario" else scenario
            overrides.append(f"{_RUN_GROUPS[key]}={quoted(choice)}")
        else:
            overrides.append(f"++{key}={escaped(value) if holds_prose(key, value) else value}")
    path = folders.path("scenario", scenario)
    if not (in_file := folders.load("scenario", scenario)):  # also names the line of a YAML fault
        raise InputError(f"{path} sets no key. Is it saved?")
    where = f" in {path}"
    # Hydra would refuse a list in place of a group of keys without naming the key.
    lists = {key: v for key, v in in_file.items() if isinstance(v, list) and key != "defaults"}
    _check_keys(lists, key_types(RunConfig), "", where)
    plain = {key: value for key, value in keywords.items() if value is not FROM_PYTHON}
    composed = _with_keywords(_compose("run", overrides, folders, where), plain)
    config = _typed(RunConfig, composed, where)
    bare: dict[str, Any] = {}
    is_own = "model" in keywords or config.model.get("function") is not None
    if is_own or config.performance.is_on:
        bare = cast(
            dict[str, Any], OmegaConf.to_container(_compose(_BARE, overrides, folders, where))
        )
    is_default = scenario == _default_scenario(ConfigFolders()) and "scenario" not in values
    given_keys = {*bare, *values, *keywords, *(() if is_default else ["scenario"])}
    return Job(
        config,
        scenario,
        name=scenario if config.name is None else config.name,
        arguments=(),
        model_keys=frozenset(bare.get("model", {}) if is_own else ()),
        given_keys=frozenset(given_keys | _changed_defaults(folders)),
        command_keys=frozenset([*values, *_dotted_keys(keywords)]),
        file_keys=frozenset(() if path.is_relative_to(OWN_FOLDER) else _dotted_keys(in_file)),
    )


def _changed_defaults(folders: ConfigFolders) -> set[str]:
    """The keys that a user's own run.yaml sets otherwise than the package's."""
    shipped = package_defaults("run")
    return {
        key for key, value in folders.load("", "run").items() if shipped.get(key, value) != value
    }


def _swept_name(job: Job, swept: dict[str, str]) -> str:
    name = job.name
    for key, value in swept.items():
        if key != "scenario":
            name += f"-{key}={plain_value(value)}"
        elif job.config.name is not None:
            name += f"-{job.scenario}"
    return name


def _dotted_keys(values: dict[str, Any]) -> list[str]:
    """The keys, and those one level below them."""
    groups = {key: value for key, value in values.items() if isinstance(value, dict)}
    return [*values, *(f"{key}.{name}" for key, group in groups.items() for name in group)]


def _with_keywords(composed: DictConfig, keywords: dict[str, Any]) -> DictConfig:
    if not keywords:
        return composed
    values = cast(dict[str, Any], OmegaConf.to_container(composed))
    given = {key: _as_yaml_value(key, value) for key, value in keywords.items()}
    for key in given.keys() - values.keys():
        raise unknown_key(key, [*key_types(RunConfig), *_RUN_GROUPS])
    return OmegaConf.create(_with_defaults(given, values))


def _as_yaml_value(key: str, value: Any) -> Any:
    if isinstance(value, str | Path):
        return str(value).replace("${", r"\${")  # from Python, text is no interpolation
    if isinstance(value, dict):
        return {str(name): _as_yaml_value(key, item) for name, item in value.items()}
    if isinstance(value, list | tuple | range):
        return [_as_yaml_value(key, item) for item in value]
    if hasattr(value, "tolist"):
        return _as_yaml_value(key, value.tolist())
    if not isinstance(value, int | float | None):
        raise InputError(f"{key} cannot hold {value!r:.60}: give numbers, text, lists and dicts.")
    return value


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
        elif key in MAPPING_KEYS:
            value = mapping_under(key, values)
        elif kind is not Any and not isinstance(value, kind):
            raise InputError(f"{key}={value} is not allowed: give {_EXPECTED.get(kind, 'text')}.")
        found[field.name] = value
    return schema(**found)


def mapping_under(key: str, values: dict[str, Any]) -> Any:
    """The key's value, with the entries that are given as KEY.NAME."""
    value, prefix = values.get(key), f"{key}."
    inner = {name.removeprefix(prefix): v for name, v in values.items() if name.startswith(prefix)}
    return (value if isinstance(value, dict) else {}) | inner if inner else value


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


def _single_settings(arguments: Sequence[str], schema: Any) -> list[KeySetting]:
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
    """Hydra composes the files, and the keys are then set as its `++KEY=VALUE` sets them."""
    choices = tuple(override for override in overrides if not override.startswith("++"))
    try:
        composed = OmegaConf.create(_composed_files(primary, choices, folders.merged_tree()))
        for override in overrides:
            if override.startswith("++"):
                key, _, value = override.removeprefix("++").partition("=")
                OmegaConf.update(composed, key, plain_value(value), merge=True, force_add=True)
        if primary == _BARE:
            return composed
        values = cast(dict[str, Any], OmegaConf.to_container(composed))
        return OmegaConf.create(_with_defaults(values, package_defaults(primary)))
    except (HydraException, OmegaConfBaseException, yaml.YAMLError, ValueError) as error:
        cause = " ".join(str(error).split("\n\n")[0].split())
        raise InputError(f"the config{where} cannot be composed: {cause}") from None


@lru_cache(maxsize=64)
def _composed_files(
    primary: str, choices: tuple[str, ...], tree: tuple[tuple[str, str], ...]
) -> dict[str, Any]:
    """This takes Hydra a tenth of a second, and the studies of a sweep share it."""
    with _callers_hydra_kept(), tempfile.TemporaryDirectory() as merged, warnings.catch_warnings():
        warnings.simplefilter("ignore")  # Hydra's advice on `_self_` and on its own upgrades
        for name, text in (*tree, (f"{_BARE}.yaml", _BARE_TEXT)):
            Path(merged, name).parent.mkdir(exist_ok=True)
            Path(merged, name).write_text(text, "utf-8")
        with hydra.initialize_config_dir(config_dir=merged, version_base=None):
            return cast(
                dict[str, Any], OmegaConf.to_container(hydra.compose(primary, list(choices)))
            )


@contextmanager
def _callers_hydra_kept() -> Iterator[None]:
    """The caller may be a Hydra application itself, and Hydra keeps its settings globally."""
    outer, version, job = GlobalHydra.instance().hydra, VersionBase.instance(), JobRuntime()
    job_conf, job.conf = job.conf, job.conf.copy()
    GlobalHydra.instance().clear()
    VersionBase.set_instance(copy.copy(version))
    try:
        yield
    finally:
        GlobalHydra.instance().hydra, job.conf = outer, job_conf
        VersionBase.set_instance(version)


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
