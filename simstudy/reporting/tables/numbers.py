"""How many digits a value gets, and in what unit: `report.digits` and `report.percent`."""

from collections.abc import Mapping
from dataclasses import replace
from typing import TypeAlias

import numpy as np
import pandas as pd

from simstudy.config.schema import ReportConfig, as_list
from simstudy.errors import check_integer
from simstudy.measures.measure import Measure

MOST_DIGITS = 10
_USUAL_DIGITS = 2
_USUAL_DIGITS_OF_PERCENTAGES = 1
_PERCENT = 100
# An error under this share of its value comes from rounding: the value is the same every time.
_ROUNDING_ERROR = 1e-9
_FIGURES_WITHOUT_ERROR = 3

Column: TypeAlias = "pd.Series[float]"


class Numbers:
    """`named` are the names of measures in the two keys, for each key."""

    def __init__(self, options: ReportConfig) -> None:
        self._has_errors_for_all = options.standard_errors
        self._for_all: int | None = None
        self._by_name: dict[str, int] = {}
        if isinstance(options.digits, Mapping):
            for name, digits in options.digits.items():
                key = f"report.digits.{name}"
                self._by_name[str(name)] = check_integer(key, digits, 0, MOST_DIGITS)
        elif options.digits is not None:
            self._for_all = check_integer("report.digits", options.digits, 0, MOST_DIGITS)
        self._percent = as_list("report.percent", options.percent, may_be_empty=True)
        self.named = {"report.digits": list(self._by_name), "report.percent": self._percent}

    def digits(self, measure: Measure) -> int | None:
        """The decimals as printed; None leaves them to the Monte Carlo error."""
        given = next((self._by_name[n] for n in measure.names if n in self._by_name), self._for_all)
        if given is not None or self.shows_error(measure):
            return given
        is_percentage = measure.is_percentage or self.scale(measure) == _PERCENT
        return _USUAL_DIGITS_OF_PERCENTAGES if is_percentage else _USUAL_DIGITS

    def shows_error(self, measure: Measure) -> bool:
        """Whether its Monte Carlo error stands in parentheses. A typical value has the spread
        there, and a rule's many measures stand bare."""
        shows_spread = measure.definition.is_typical and measure.relative_to is None
        return self._has_errors_for_all or not (shows_spread or measure.kind == "rule")

    def scale(self, measure: Measure) -> int:
        is_named = any(name in self._percent for name in measure.names)
        return _PERCENT if is_named and not measure.is_percentage else 1

    def as_shown(self, measure: Measure) -> Measure:
        """With the heading and the aim of its unit."""
        scale = self.scale(measure)
        if scale == 1 and not measure.is_percentage:
            return measure
        best = measure.best if isinstance(measure.best, str) else scale * measure.best
        heading = measure.heading if "%" in measure.heading else f"{measure.heading} (%)"
        return replace(measure, heading=heading, best=best, is_percentage=True)

    def scaled(self, table: pd.DataFrame, measures: list[Measure]) -> pd.DataFrame:
        """The rows in their measures' units, with a column `digits`."""
        scales = table["measure"].map({m.name: self.scale(m) for m in measures}).astype(float)
        names = ("value", "spread", "mcse", "difference", "difference_mcse")
        table = table.assign(**{name: table[name] * scales for name in names})
        given = table["measure"].map({m.name: self.digits(m) for m in measures}).astype(float)
        headings = table["measure"].map({m.name: m.heading for m in measures})
        supported = supported_digits(table["value"], table["mcse"], headings)
        return table.assign(digits=given.fillna(supported).astype(int), is_by_error=given.isna())


def supported_digits(values: Column, errors: Column, headings: "pd.Series[str]") -> Column:
    """A value ends at the first digit of its error. It ends as most of its column does, though,
    if its error then has one or two digits. Digits below 0 round to tens, hundreds and so on."""
    errors = errors.where(errors > _ROUNDING_ERROR * values.abs())
    supported = _first_digit(errors)
    usual = pd.Series(np.ceil(supported.groupby(headings).transform("median")))
    suits_column = (errors * 10.0**usual).round().between(1, 99)
    largest = values.abs().groupby(headings).transform("max")
    without_errors = (_first_digit(largest) + _FIGURES_WITHOUT_ERROR - 1).clip(lower=0)
    digits: Column = supported.mask(suits_column | supported.isna(), usual).fillna(without_errors)
    return digits.fillna(_USUAL_DIGITS)


def _first_digit(numbers: Column) -> Column:
    """Its place after the decimal point."""
    return pd.Series(-np.floor(np.log10(numbers.where((numbers > 0) & np.isfinite(numbers)))))
