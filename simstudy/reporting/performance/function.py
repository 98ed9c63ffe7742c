"""`simstudy.performance`."""

import warnings
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from simstudy.errors import InputError, check_number
from simstudy.reporting.performance.columns import named_columns, with_index_as_columns
from simstudy.reporting.performance.computing import Lot, summarised
from simstudy.reporting.performance.definitions import check_level
from simstudy.reporting.performance.grouping import grouped


def performance(
    frame: Any,
    estimate: str = "estimate",
    se: str | None = None,
    truth: str | float | None = None,
    *,
    method: str | None = None,
    by: str | Sequence[str] | None = None,
    term: str | None = None,
    replication: str | None = None,
    df: str | float | None = None,
    interval: Sequence[str] | None = None,
    level: float = 0.95,
    null_value: float = 0.0,
    reference: object = None,
) -> pd.DataFrame:
    """Give the performance measures of a simulation's estimates, with their Monte Carlo errors.

    The measures are bias, relative_bias, empirical_se, model_se, se_error, mse, rmse, coverage,
    bias_eliminated_coverage, power, precision_gain, interval_width and failed, less those that
    the given columns cannot make. A replication counts if its estimate is finite, and so are its
    standard error and limits where the method gives any.

    Parameters
    ----------
    frame : pandas.DataFrame
        A row for each replication, method and term. A polars or Arrow table will do too.
    estimate : str, default "estimate"
        The column of estimates.
    se : str, optional
        The column of their standard errors.
    truth : str or float, optional
        The true value, or its column.
    method : str, optional
        The column that names the method.
    by : str or list of str, optional
        The columns that tell the cells of the design apart.
    term : str, optional
        The column that names the coefficient, where each fit has several.
    replication : str, optional
        The column that numbers the replications. It pairs the methods for the error of
        precision_gain, and lets duplicates be found. Without it, the rows of each method are
        paired in their order.
    df : str or float, optional
        The degrees of freedom of t intervals, or their column. By default intervals are normal.
    interval : pair of str, optional
        The columns of the lower and the upper limit, for methods that give their own.
    level : float, default 0.95
        The level of the intervals that are made from standard errors.
    null_value : float, default 0
        The value whose rejection counts as power.
    reference : optional
        The method with which precision_gain compares. By default it is the first.

    Returns
    -------
    pandas.DataFrame
        The frame's own `by`, `method` and `term` columns, and then `metric`, `value`, `mcse` (the
        Monte Carlo standard error), `replications` (those behind the value) and `failures` (those
        that do not count).

    Raises
    ------
    InputError
        If a column is missing or has text among its numbers, or a replication stands twice.

    Warns
    -----
    UserWarning
        If a column that looks like a factor of the design is not named.

    References
    ----------
    Morris, White and Crowther (2019), "Using simulation studies to evaluate statistical methods",
    Statistics in Medicine 38.

    Examples
    --------
    >>> import pandas as pd, simstudy
    >>> frame = pd.DataFrame({"b": [0.4, 0.7, 0.5, 1.0], "se": [0.2, 0.2, 0.1, 0.2]})
    >>> found = simstudy.performance(frame, estimate="b", se="se", truth=0.5)
    >>> found.set_index("metric").loc[["bias", "coverage"], ["value", "mcse"]].round(2)
              value  mcse
    metric
    bias       0.15  0.13
    coverage   0.75  0.22
    """
    level, null_value = check_level("level", level), check_number("null_value", null_value)
    columns = named_columns(estimate, se, truth, df, interval, method, by, term, replication)
    table = grouped(_as_pandas(frame), columns)
    for text in table.cautions:
        warnings.warn(text[0].upper() + text[1:], stacklevel=2)
    answers = table.answers.with_intervals(level)
    is_usable = answers.is_usable()
    lot = Lot(answers, is_usable, is_usable, table.is_paired)
    found = summarised(lot, null_value, table.method_number(reference))
    found["failures"] = answers.tally(~is_usable)[found["group"]]
    found = found[np.isin(found["group"], answers.group)].reset_index(drop=True)
    setting, methods = np.divmod(found.pop("group").to_numpy(), answers.n_methods)
    cells, terms = table.cell_of_setting[setting], table.term_of_setting[setting]
    order = np.lexsort((terms, methods, cells))
    labelled = pd.concat([table.labels(cells, methods, terms), found], axis=1)
    return labelled.iloc[order].reset_index(drop=True)


def _as_pandas(frame: Any) -> pd.DataFrame:
    if not isinstance(frame, pd.DataFrame) and hasattr(frame, "to_pandas"):
        frame = frame.to_pandas()
    if not isinstance(frame, pd.DataFrame):
        raise InputError(
            f"frame is a {type(frame).__name__}: give a data frame. For a file, read it first, or "
            "use the command `simstudy performance FILE`."
        )
    return with_index_as_columns(frame)
