"""The keys of each command and their types. The defaults are in conf/."""

from dataclasses import dataclass, fields, is_dataclass
from typing import Any, TypeAlias

from simstudy.config.folders import package_defaults
from simstudy.errors import InputError, suggestion

# One value or a list of them; the code that uses the key checks the values.
OneOrMany: TypeAlias = Any
# The model's parameters, or plugins' parameters by label: only their functions know the names.
OpenKeys: TypeAlias = dict[str, Any]

NAMES_KEY = "report.names"
# Keys that may hold a mapping, with the type of an entry that is given as KEY.NAME=VALUE.
MAPPING_KEYS: dict[str, Any] = {
    NAMES_KEY: str,
    "report.digits": int,
    "report.where": OneOrMany,
    "performance.null_cell": OneOrMany,
    "null_cell": OneOrMany,
    "precision": OneOrMany,
}


@dataclass
class ParallelConfig:
    backend: str
    address: str | None
    timeout: float


@dataclass
class ReportConfig:
    digits: OneOrMany
    percent: OneOrMany
    bold: bool | int | str
    standard_errors: bool
    baseline: str | None
    figures: OneOrMany
    x: OneOrMany
    down: OneOrMany
    across: OneOrMany
    columns: OneOrMany
    split: OneOrMany
    where: OneOrMany
    caption: str | None
    label: str | None
    notes: bool
    parentheses: bool
    width: str | None
    aim: str | None
    names: OneOrMany
    exclude: OneOrMany
    common: bool


@dataclass
class PerformanceConfig:
    estimate: str | None
    se: str | None
    variance: str | None
    p_value: str | None
    df: OneOrMany
    interval: OneOrMany
    truth: OneOrMany
    level: float
    null_value: float
    alpha: OneOrMany
    null_cell: OneOrMany
    reference: str | None
    measures: OneOrMany

    @property
    def is_on(self) -> bool:
        return self.estimate is not None or self.p_value is not None


@dataclass
class ReportKeys:
    reports_dir: str
    performance: PerformanceConfig
    report: ReportConfig
    published: str | None


@dataclass
class ReportCommandConfig(ReportKeys):
    study: int | None


@dataclass
class PerformanceCommandConfig(PerformanceConfig):
    method: str | None
    by: OneOrMany
    term: str | None
    replication: str | None
    converged: str | None
    out: str | None
    sheet: str | None
    table: OneOrMany
    delimiter: str | None
    decimal: str | None
    encoding: str | None
    na_values: OneOrMany
    published: str | None
    report: ReportConfig


@dataclass
class VerifyConfig:
    seconds: float
    all: bool
    study: int | None


@dataclass
class MergeConfig:
    out: str | None


@dataclass
class RunConfig(ReportKeys):
    name: str | None
    replications: int
    precision: OneOrMany
    seed: int
    n_jobs: int
    retry_failures: bool
    recheck: bool
    unwatched: OneOrMany
    dry_run: bool
    store_outputs: int
    timeout: float | None
    shard: str | None
    runs_dir: str
    distributions: OneOrMany
    sizes: OneOrMany
    estimators: OneOrMany
    factor_rules: OneOrMany
    max_factors: OneOrMany
    metrics: OneOrMany
    model: OpenKeys
    cells: OneOrMany
    distribution: OpenKeys
    estimator: OpenKeys
    factor_rule: OpenKeys
    metric: OpenKeys
    parallel: ParallelConfig


def key_types(schema: Any) -> dict[str, Any]:
    """Every dotted key of a schema with its type."""
    types: dict[str, Any] = {}
    for field in fields(schema):
        types[field.name] = field.type
        if is_dataclass(field.type):
            types |= {f"{field.name}.{key}": kind for key, kind in key_types(field.type).items()}
    return types


def unknown_key(key: str, known: list[str], where: str = "") -> InputError:
    if "model" in known:
        known = known + [f"model.{name}" for name in package_defaults("run")["model"]]
    nested = [name for name in known if name.lower().endswith("." + key.lower())]
    hint = f"Did you mean '{nested[0]}'?" if nested else suggestion(key, known)
    return InputError(f"unknown key '{key}'{where}. {hint}")


def as_list(key: str, value: Any, *, may_be_empty: bool = False) -> list[Any]:
    values = list(value) if isinstance(value, list | tuple) else [value]
    if not values and not may_be_empty:
        raise InputError(f"{key}=[] is empty: give at least one value.")
    return values


@dataclass
class ReadingConfig:
    transform: str
    missing: str
    start: str | None
    end: str | None
    resample: str | None
    sheet: str | None
    table: OneOrMany
    field: str | None
    header: OneOrMany
    transpose: bool | None
    date_column: str | None
    series_column: str | None
    drop: OneOrMany
    columns: OneOrMany
    date_order: str | None
    decimal: str | None
    percent: bool
    delimiter: str | None
    encoding: str | None
    na_values: OneOrMany
    duplicates: str

    def reading_keys(self) -> dict[str, Any]:
        return {field.name: getattr(self, field.name) for field in fields(ReadingConfig)}


@dataclass
class FitConfig(ReadingConfig):
    estimator: OneOrMany
    n_factors: OneOrMany
    max_factors: int | None
    center: str
    scale: str
    outliers: float | None
    rotate: str
    block_size: int | None
    covariance: bool
    seed: int
    out: str | None


@dataclass
class EmpiricalConfig(ReadingConfig):
    estimators: OneOrMany
    n_factors: OneOrMany
    max_factors: int | None
    window: int
    contamination: OneOrMany
    replications: int
    seed: int
    out: str | None
