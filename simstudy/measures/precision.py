"""The stopping rule of `precision`: which cells' Monte Carlo errors are still too large."""

import numpy as np
import pandas as pd

from simstudy.errors import InputError, suggestion
from simstudy.measures.counting import Counting
from simstudy.measures.measure import Measure
from simstudy.measures.summariser import Request, summarise
from simstudy.measures.summary import Source
from simstudy.measures.user_values import UserValues


def imprecise_cells(source: Source, counting: Counting, user_values: UserValues) -> set[int]:
    """Those in which a named measure's error is over its target, for any method and term."""
    targets = source.study.precision
    summary = summarise(source, Request(counting, user_values=user_values, only=targets))
    every = [measure for measures in summary.measures.values() for measure in measures]
    known = dict.fromkeys(name for measure in every for name in measure.names)
    for name in targets.keys() - known:
        raise InputError(f"precision.{name} is no measure of this study. {suggestion(name, known)}")
    cells: set[int] = set()
    for kind, table in summary.tables.items():
        by_measure = table.groupby("measure").indices
        for measure in summary.measures[kind]:
            target = next((targets[name] for name in measure.names if name in targets), None)
            if target is None:
                continue
            rows = table.iloc[by_measure.get(measure.name, [])]
            rows = rows[np.isfinite(rows["value"])]
            found = set(rows.loc[~(_cautious_errors(measure, rows) <= target), "cell"].tolist())
            cells |= found
            if "critical" in measure.definition.reads and summary.performance:
                cells |= {summary.performance.null_cells[cell] for cell in found}
    return cells


def _cautious_errors(measure: Measure, rows: pd.DataFrame) -> "pd.Series[float]":
    """A share of x in R is judged as (x + 2)/(R + 4). One near 0 or 1 would else stop too soon."""
    share, count, errors = rows["value"], rows["replications"], rows["mcse"]
    if measure.summary != "share" or measure.relative_to is not None:
        return errors
    is_binomial = np.isclose(errors**2 * count, share * (1 - share))
    cautious = (share * count + 2) / (count + 4)
    return errors.mask(is_binomial, (cautious * (1 - cautious) / count) ** 0.5)
