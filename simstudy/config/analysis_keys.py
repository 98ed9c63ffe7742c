"""The keys of the commands that read a panel from a file. The defaults are in conf/."""

from dataclasses import dataclass, fields
from typing import Any

from simstudy.config.schema import OneOrMany


@dataclass
class ReadingConfig:
    transform: str
    missing: str
    start: str | None
    end: str | None
    resample: str | None
    sheet: str | None
    table: int | None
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
