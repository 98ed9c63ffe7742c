"""`simstudy.performance`."""

import warnings
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any

import pandas as pd

from simstudy.config.schema import as_list
from simstudy.errors import InputError, check_choice
from simstudy.measures.advice import fitting_keys
from simstudy.measures.columns import (
    COLUMN_KEYS,
    RESULT_COLUMNS,
    ColumnError,
    named_columns,
    with_index_as_columns,
)
from simstudy.measures.counting import NOT_CONVERGED, Counting
from simstudy.measures.measure import method_number
from simstudy.measures.summariser import Request, summarise
from simstudy.measures.summary import Summary
from simstudy.measures.table_source import TableSource, table_source
from simstudy.measures.user_values import UserValues
from simstudy.plugins.user_measures import UserMeasures


def performance(
    frame: Any,
    estimate: str | Sequence[str] | None = "estimate",
    se: str | Sequence[str] | None = None,
    truth: str | float | Mapping[str, float] | None = None,
    *,
    method: str | Sequence[str] | None = None,
    by: str | Sequence[str] | None = None,
    term: str | None = None,
    replication: str | None = None,
    df: str | float | None = None,
    interval: Sequence[str] | None = None,
    level: float = 0.95,
    null_value: float = 0.0,
    reference: object = None,
    variance: str | Sequence[str] | None = None,
    p_value: str | Sequence[str] | None = None,
    alpha: float | Sequence[float] = 0.05,
    null_cell: Mapping[str, Any] | None = None,
    measures: Any = (),
    baseline: object = None,
    converged: str | Sequence[str] | None = None,
    exclude: Sequence[str] = (),
) -> pd.DataFrame:
    """Give the performance measures of a simulation's estimates, with their Monte Carlo errors.

    The measures are bias, relative_bias, empirical_se, model_se, se_error, mse, rmse, coverage,
    bias_eliminated_coverage, power, precision_gain, interval_width, rejection, adjusted_power and
    failed, less those that the given columns cannot make. A replication counts if it has all that
    its method ever gives, and all of that is finite. An interval may be unbounded.

    Parameters
    ----------
    frame : pandas.DataFrame
        A row for each replication, method and term. A polars or Arrow table will do too.
    estimate : str, default "estimate"
        The column of estimates. In wide form a star stands for the method and a second one for
        the term, as in "b_*", or a list has a column for each method. The other columns of
        numbers may be named so too.
    se : str, optional
        The column of their standard errors.
    truth : str or float or dict, optional
        The true value, its column, or a value for each term.
    method : str or list of str, optional
        The column that names the method, or several that do so together.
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
    variance : str, optional
        The column of variances, in place of `se`.
    p_value : str, optional
        The column of p-values. With it, the frame needs no estimates.
    alpha : float or list of float, default 0.05
        The level at which a p-value rejects.
    null_cell : dict, optional
        The values of `by` under which the null holds. It turns on adjusted_power.
    measures : list, optional
        Further measures: "median_bias", "median_abs_error", or functions of any of the arrays
        `estimate`, `se`, `lower`, `upper`, `p_value`, `truth` and `reference`, and of the columns
        in `by`.
    baseline : optional
        A method. Each one's paired `difference` from it is added, with its `difference_mcse`.
    converged : str, optional
        The column that says whether each fit converged.
    exclude : list of str, optional
        With "not_converged", the fits that did not converge are left out.

    Returns
    -------
    pandas.DataFrame
        The frame's own `by`, `method` and `term` columns, and then `metric`, `value`, `mcse` (the
        Monte Carlo standard error), `replications` (those behind the value), `failures` (those
        that do not count) and `ties_for_best`.

    Raises
    ------
    InputError
        If a column is missing or has text among its numbers, or a replication stands twice.

    Warns
    -----
    UserWarning
        If a column that looks like a factor of the design is not named, or a measure fails.
        Also for fits that did not converge, and for standard errors that look wrong.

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
    frame = _as_pandas(frame)
    needs_none = p_value is not None or (interval is not None and se is None and variance is None)
    if needs_none and estimate == "estimate" and estimate not in frame:
        estimate = None
    named = estimate, se, variance, df, interval, p_value, converged, truth
    given = dict(zip(COLUMN_KEYS, (*named, method, term, by, replication), strict=True))
    users = UserMeasures([Path()])
    keys = {"level": level, "null_value": null_value, "reference": reference, "alpha": alpha}
    keys |= {"null_cell": dict(null_cell or {}), "measures": users.labels("measures", measures)}
    source = _source(frame, given, keys).with_study(user_measures=list(users.found.values()))
    left_out = _exclusions(exclude, converged)
    names: Sequence[str] = RESULT_COLUMNS[1:]
    request = Request(Counting(left_out), user_values=UserValues(users.functions))
    if baseline is not None:
        number = method_number("baseline", baseline, source.study, "estimator")
        names, request = (
            (*names, "difference", "difference_mcse"),
            replace(request, baseline=number),
        )
    with keys_without_prefix():
        summary = summarise(source, request)
    for line in summary.incidents.lines:
        if (text := line.removeprefix("Warning: ")) != line:
            warnings.warn(text[0].upper() + text[1:], stacklevel=2)
    if not left_out and summary.tables["estimator"]["not_converged"].any():
        text = 'Fits that did not converge still count. exclude=["not_converged"] leaves them out.'
        warnings.warn(text, stacklevel=2)
    return in_own_columns(summary, names)


def _exclusions(exclude: Sequence[str], converged: object) -> list[str]:
    left_out = as_list("exclude", exclude, may_be_empty=True)
    for name in left_out:
        check_choice("exclude", name, [NOT_CONVERGED])
        if converged is None:
            raise InputError(f"exclude={name} needs converged. Name the column that says so.")
    return left_out


def _source(frame: pd.DataFrame, given: dict[str, Any], keys: dict[str, Any]) -> TableSource:
    try:
        return table_source(frame, named_columns(**given), keys)
    except ColumnError as error:
        fitting = fitting_keys(frame, given) or {}
        call = ", ".join(f"{key}={value!r}" for key, value in fitting.items())
        advice = f"\nThis call fits the columns: simstudy.performance(frame, {call})"
        raise InputError(f"{error}{advice if fitting else ''}") from None


@contextmanager
def keys_without_prefix() -> Iterator[None]:
    """For a file or a frame, the keys under `performance` stand at the top."""
    try:
        yield
    except InputError as error:
        raise InputError(str(error).removeprefix("performance.")) from None


def in_own_columns(summary: Summary, names: Sequence[str] = RESULT_COLUMNS[1:]) -> pd.DataFrame:
    """These columns of a table's summary, after the table's own columns and `metric`."""
    assert summary.own_columns is not None
    table, measures = summary.tables["estimator"], summary.measures["estimator"]
    titles = table["measure"].map({measure.name: measure.title for measure in measures})
    terms = table["measure"].map({measure.name: measure.term for measure in measures}).tolist()
    labels = summary.own_columns(table["cell"].to_numpy(), table["method"].to_numpy(), terms)
    return pd.concat(
        [labels, titles.rename("metric").astype(str), table[list(names)]], axis=1
    ).astype({name: "boolean" for name in names if name == "ties_for_best"})


def _as_pandas(frame: Any) -> pd.DataFrame:
    if not isinstance(frame, pd.DataFrame) and hasattr(frame, "to_pandas"):
        frame = frame.to_pandas()
    if not isinstance(frame, pd.DataFrame):
        raise InputError(
            f"frame is a {type(frame).__name__}: give a data frame. For a file, read it first, or "
            "use the command `simstudy performance FILE`."
        )
    return with_index_as_columns(frame)
