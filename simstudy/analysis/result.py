"""What `analyse` and `explore` return, and its findings in words and small tables."""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property
from html import escape
from typing import Any

import numpy as np
import pandas as pd

from simstudy.analysis.counting import FOR_CASES, FactorCounts
from simstudy.analysis.preparing import Standardised
from simstudy.base.frames import is_frame, through_pandas
from simstudy.base.text import ShownAsIs, counted, label_text, some_of
from simstudy.errors import InputError
from simstudy.estimators.fitting.factor_fit import FactorFit
from simstudy.estimators.inference.covariance import factor_covariance
from simstudy.estimators.inference.standard_errors import StandardErrors
from simstudy.estimators.numerics.panels import as_matrix


@dataclass(frozen=True, eq=False, repr=False)
class Analysis:
    """All that `analyse` or `explore` found in a panel of n rows and p series, with m factors.

    Whatever the estimator, the fitted values in the panel's own units are
    ``standardised.center + standardised.scale * fit.common_component``.

    Attributes
    ----------
    panel : DataFrame of shape (n, p)
        What was fitted, in its own units, without the rows and series that were left out.
    standardised : object with `values`, `center` and `scale`
        `values` is ``(panel - center) / scale``. Any levels that were fitted are in `center`.
    fit : FactorFit
        The fit of ``standardised.values``. It has no columns if there is no common factor.
    errors : StandardErrors or None
        The standard errors of the fit's `loadings`, `scores` and `common_component`. The last
        allow for any fitted levels; times ``standardised.scale``, they are those of the fills.
    counts : object with `by_rule` and `limit`
        The number of factors by each rule that suits the panel, and the most that any could say.
    explained : DataFrame of shape (m, 2)
        Each factor's `share` of a typical row, and its share of the `variance`.
    explained_by_series : DataFrame of shape (p, m)
        The share of each series that each factor explains, with all rows at one length.
    series : DataFrame
        For each series, its `r2` over the entries that were not set aside, the share `missing`,
        its number of `outliers`, and its `center` and `scale`.
    filled : DataFrame of shape (n, p)
        The panel with its gaps filled from the fit.
    outlying_rows, outlying_entries : DataFrame
        The ten largest rows, and the ten entries farthest from the fit.
    rotation : DataFrame of shape (m, m)
        The loadings are the unrotated loadings times this matrix.
    correlations : DataFrame of shape (m, m)
        The ordinary correlations of the factors' scores.
    method : str
        A sentence that says what was fitted.
    notes, warnings, choices : list of str
        What was done to the panel, what to distrust, and what `explore` chose and why.

    Examples
    --------
    >>> import numpy as np
    >>> import simstudy
    >>> rng = np.random.default_rng(0)
    >>> panel = rng.normal(size=(60, 2)) @ rng.normal(size=(2, 15)) + rng.normal(size=(60, 15))
    >>> analysis = simstudy.analyse(panel, 2, max_factors=2)
    >>> analysis.fit.loadings.shape
    (15, 2)
    >>> analysis.transform(panel[:5]).shape
    (5, 2)
    """

    panel: pd.DataFrame
    standardised: Standardised
    fit: FactorFit
    errors: StandardErrors | None
    counts: FactorCounts
    explained: pd.DataFrame
    explained_by_series: pd.DataFrame
    series: pd.DataFrame
    filled: pd.DataFrame
    outlying_rows: pd.DataFrame
    outlying_entries: pd.DataFrame
    rotation: pd.DataFrame
    correlations: pd.DataFrame
    method: str
    notes: list[str]
    warnings: list[str]
    choices: list[str] = field(default_factory=list)
    # The series that were handed in, among them those that were left out.
    _given_series: "pd.Index[Any]" = field(kw_only=True)
    _find_hidden_errors: "Callable[[], pd.Series[float] | None]" = field(kw_only=True)

    @cached_property
    def hidden_errors(self) -> "pd.Series[float] | None":
        """The error on hidden entries for each number of factors; None for a large panel.

        `explore` has no need of it, so there it is computed when it is first asked for.
        """
        found = self.counts.hidden_errors
        return self._find_hidden_errors() if found is None else found

    def transform(self, rows: Any) -> Any:
        """Score new rows, after centring and scaling them as the panel was.

        Parameters
        ----------
        rows : DataFrame, Series or array
            Several rows or a single one, in the units of `panel`: so returns, if `explore` took
            returns. They may have gaps. Series are matched by name, or in an array by position.
            Those that the analysis left out may be there, and are passed over.

        Returns
        -------
        DataFrame, Series or array
            A score for each row and factor, and NaN for a row with too few entries.

        Examples
        --------
        >>> import numpy as np
        >>> import simstudy
        >>> rng = np.random.default_rng(0)
        >>> panel = 10 + 3 * rng.normal(size=(40, 1)) + rng.normal(size=(40, 6))
        >>> analysis = simstudy.analyse(panel, 1, max_factors=1)
        >>> np.allclose(analysis.transform(panel), analysis.fit.scores)
        True
        """
        if isinstance(rows, pd.Series):
            return self.transform(rows.to_frame().T).iloc[0]
        rows = through_pandas(rows)
        if np.ndim(rows) == 1:
            return self.transform(np.asanyarray(rows)[None])[0]
        matrix = as_matrix(self._fitted_series_of(rows), "the rows", gaps=True)
        center, scale = self.standardised.center.to_numpy(), self.standardised.scale.to_numpy()
        factors = self.fit.loadings.columns
        scores = self.fit.transform((matrix - center) / scale) if len(factors) else matrix[:, :0]
        return pd.DataFrame(scores, rows.index, factors) if is_frame(rows) else scores

    def covariance(self, clip: float | None = None) -> pd.DataFrame:
        """The covariance matrix that the factor model implies, in the panel's units.

        Parameters
        ----------
        clip : float, optional
            Cut the residuals back to so many robust scales first, as `factor_covariance` does.

        Returns
        -------
        DataFrame of shape (p, p)
            The common component's second moments, plus the residual variances on the diagonal.

        Examples
        --------
        >>> import numpy as np
        >>> import simstudy
        >>> rng = np.random.default_rng(0)
        >>> panel = 10 + 3 * rng.normal(size=(40, 1)) + rng.normal(size=(40, 6))
        >>> analysis = simstudy.analyse(panel, 1, max_factors=1)
        >>> analysis.covariance().shape
        (6, 6)
        """
        scale = self.standardised.scale.to_numpy()
        matrix: pd.DataFrame = factor_covariance(self.standardised.values, self.fit, clip=clip)
        return matrix * np.outer(scale, scale)

    def summary(self) -> str:
        """The findings and warnings as text, much as the commands print them.

        Returns
        -------
        str
            Several lines, which a notebook or Python's prompt shows as they are.

        Examples
        --------
        >>> import numpy as np
        >>> import simstudy
        >>> rng = np.random.default_rng(0)
        >>> panel = 10 + 3 * rng.normal(size=(40, 1)) + rng.normal(size=(40, 6))
        >>> analysis = simstudy.analyse(panel, 1, max_factors=1)
        >>> analysis.summary().splitlines()[1]
        'Fitted rts with 1 factor (center=median, scale=none).'
        """
        warnings = [f"Warning: {text}" for text in self.warnings]
        lines = [*as_lines(self), *warnings]
        return ShownAsIs("\n".join(lines).strip("\n"))

    def __repr__(self) -> str:
        return f"<Analysis: {headline(self)}>"

    def _repr_html_(self) -> str:
        return as_html(self)

    def _fitted_series_of(self, rows: Any) -> Any:
        fitted, given = self.panel.columns, self._given_series
        if is_frame(rows) and fitted.isin(rows.columns).all():
            return rows[fitted]
        if is_frame(rows) and not isinstance(rows.columns, pd.RangeIndex):
            lacking = some_of(map(label_text, fitted[~fitted.isin(rows.columns)]))
            raise InputError(
                f"the rows lack the series {lacking}. Add them as NaN, or pass an array to match "
                "by position."
            )
        matrix = as_matrix(rows, "the rows", gaps=True)
        if matrix.shape[1] == len(given):
            return matrix[:, given.isin(fitted)]
        if matrix.shape[1] != len(fitted):
            raise InputError(
                f"the rows have {matrix.shape[1]} series, and the analysis has {len(fitted)}. Give "
                "a value or NaN for each."
            )
        return matrix


# What was found in a panel, in words and small tables, for the terminal, a notebook or a page.

SHARES_NOTE = (
    "A factor's share is of a typical row: every row counts once, however wild. Its share of the "
    "variance lets large rows count for more. Both are of the observed entries. After each series "
    "stands the sign of its loading, and the share of it that the factor explains."
)
_BEST_EXPLAINED = 4
_OUTLIERS_NAMED = 3


def headline(analysis: Analysis) -> str:
    count, (n, p) = len(analysis.explained), analysis.panel.shape
    size = f"{n:,} rows × {p:,} series"
    if not count:
        return f"No common factor stands out from the noise in {size}."
    share, variance = analysis.explained.sum()
    subject = "1 factor explains" if count == 1 else f"{count} factors explain"
    return f"{subject} {share:.1%} of a typical row, and {variance:.1%} of the variance, in {size}."


def factors_table(analysis: Analysis) -> pd.DataFrame:
    rows = []
    for number, (factor, shares) in enumerate(analysis.explained.iterrows(), start=1):
        best = analysis.explained_by_series[factor].dropna().nlargest(_BEST_EXPLAINED)
        is_positive = analysis.fit.loadings[factor] >= 0
        names = ", ".join(
            f"{label_text(name)} {'+' if is_positive[name] else '−'}{min(max(share, 0), 1):.0%}"
            for name, share in best.items()
        )
        rows.append((number, f"{shares['share']:z.1%}", f"{shares['variance']:z.1%}", names))
    return pd.DataFrame(rows, columns=["factor", "share", "of variance", "explains best"])


def variance_table(analysis: Analysis) -> pd.DataFrame:
    """Each factor's share of the variance, and that of the factors up to it."""
    shares = analysis.explained["variance"]
    return pd.DataFrame({"variance": shares, "cumulative": shares.cumsum()})


def second_opinion(analysis: Analysis) -> list[str]:
    """A sentence on what parallel analysis counts, if that is not the number fitted."""
    n_fitted = len(analysis.explained)
    count = analysis.counts.by_rule.get(FOR_CASES, n_fitted)
    if count == n_fitted:
        return []
    return [
        f"Parallel analysis counts {counted(count, 'factor')}, where this fit has {n_fitted}. For "
        f"that number, set n_factors={FOR_CASES}."
    ]


def hidden_heading(hidden: "pd.Series[float]") -> str:
    return (
        f"Error of {hidden.name} on hidden entries, by the number of factors (lowest at "
        f"{hidden.idxmin()}):"
    )


def count_lines(counts: FactorCounts) -> list[str]:
    answers = "  ".join(f"{rule} {count}" for rule, count in counts.by_rule.items())
    return [counts.heading(), f"  {answers}"]


def as_lines(analysis: Analysis) -> list[str]:
    """All but the warnings, which the commands print on standard error."""
    lines = [f"  {note}" for note in analysis.notes]
    if analysis.choices:
        lines += ["", "Choices:", *(f"  {choice}" for choice in analysis.choices)]
    lines += ["", headline(analysis), analysis.method, *second_opinion(analysis), ""]
    if not (table := factors_table(analysis)).empty:
        rows = (table.columns, *table.to_numpy())
        lines += [*("{:>6}  {:>6}  {:>11}  {}".format(*row) for row in rows), ""]
    lines += [*_outlier_lines(analysis), "", *count_lines(analysis.counts)]
    if (hidden := analysis.counts.hidden_errors) is not None:
        errors = "  ".join(f"{count}: {error:.3f}" for count, error in hidden.items())
        lines += [hidden_heading(hidden), "  " + errors.replace("nan", "–")]
    return lines


def as_html(analysis: Analysis) -> str:
    parts = [f"<p><b>{escape(headline(analysis))}</b><br>{escape(analysis.method)}</p>"]
    parts += [f"<p>{escape(text)}</p>" for text in second_opinion(analysis)]
    if not (table := factors_table(analysis)).empty:
        with pd.option_context("display.max_colwidth", None):
            parts.append(table.to_html(index=False, escape=True))
    parts += [f"<p><b>Warning:</b> {escape(text)}</p>" for text in analysis.warnings]
    if done := [*analysis.choices, *analysis.notes]:
        parts += ["<ul>", *(f"<li>{escape(text)}</li>" for text in done), "</ul>"]
    # The classes keep a notebook from setting what stands between two dollar signs as mathematics.
    return '<div class="tex2jax_ignore mathjax_ignore">\n' + "\n".join(parts) + "\n</div>"


def _outlier_lines(analysis: Analysis) -> list[str]:
    sizes = analysis.outlying_rows["size"].head(_OUTLIERS_NAMED)
    rows = ", ".join(f"{label_text(label)} ({size:.1f}×)" for label, size in sizes.items())
    farthest = analysis.outlying_entries[["row", "series", "distance"]].head(_OUTLIERS_NAMED)
    entries = ", ".join(
        f"{label_text(series)} at {label_text(row)} ({distance:+.0f})"
        for row, series, distance in farthest.itertuples(index=False)
    )
    return [
        f"Largest rows, beside the median row: {rows}",
        f"Entries farthest from the fit, in robust scales: {entries}",
    ]
