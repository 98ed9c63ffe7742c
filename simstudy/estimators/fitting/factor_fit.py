"""What an estimator returns, and how it is shown as text and in a notebook."""

import html
from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Any, Generic

import numpy as np

from simstudy.base.arrays import ArrayOrFrame, Flags, Floats, Labelled
from simstudy.base.frames import (
    column_labels,
    frame,
    is_frame,
    is_series,
    matching_order,
    row_labels,
    series,
    with_row_names,
)
from simstudy.base.text import ShownAsIs, counted, label_text
from simstudy.errors import InputError
from simstudy.estimators.numerics.panels import as_matrix, has_gaps, owned_matrix
from simstudy.estimators.numerics.regressions import (
    RegressionDesign,
    least_squares,
    orthonormalised,
)

ScoreRule = Callable[[Floats, Floats], Floats]

# A row of a design is rounding if it is below this share of the typical row.
_ROUNDING = 1e-12
# A regression is undetermined if in some direction it has less than this share of the design.
_LEAST_INFORMATION = 1e-11


class ShrinkingRule(ABC):
    """A score rule with a prior, which therefore has scores even for a row with one entry."""

    @abstractmethod
    def __call__(self, rows: Floats, loadings: Floats) -> Floats:
        """The scores of rows from which the levels have been taken."""


def least_squares_scores(panel: Floats, loadings: Floats) -> Floats:
    """Each row's observed entries regressed on the loadings, n × m."""
    if not has_gaps(panel):
        return panel @ np.linalg.pinv(loadings).T
    basis, back = orthonormalised(loadings)
    return least_squares(panel, basis) @ back


def determined_rows(is_seen: Flags, design: Floats) -> Flags:
    """The rows whose observed entries determine all the coefficients of a regression."""
    if design.shape[1] == 0:
        return np.ones(len(is_seen), dtype=bool)
    # At length 1, so that one huge row of the design does not make the others look like nothing.
    sizes = np.abs(design).max(axis=1, keepdims=True)
    is_nothing = sizes <= _ROUNDING * np.median(sizes)
    directions = np.where(is_nothing, 0, design / np.where(is_nothing, 1, sizes))
    grams = RegressionDesign(np.linalg.qr(directions)[0]).weighted_grams(is_seen.astype(float))
    is_determined: Flags = np.linalg.eigvalsh(grams)[:, 0] > _LEAST_INFORMATION
    return is_determined


@dataclass(frozen=True, eq=False)
class SetAside:
    """What `robust_factors` gave little or no weight, as true and false.

    Attributes
    ----------
    entries : array or DataFrame of shape (n, p)
        The entries that lie more than 4 of their scales from the fit. They count for less than
        half, and beyond 7 scales for nothing.
    rows : array or Series of shape (n,)
        The rows whose residuals are typically more than 2.5 times as large as those of the usual
        row. They count for little in the loadings, and for nothing if several of them deviate in
        one direction. They still get scores.
    """

    entries: Labelled
    rows: Labelled


@dataclass(frozen=True, eq=False)
class FactorFit(Generic[ArrayOrFrame]):
    """What an estimator returns: the model y_ti ≈ levels_i + loadings_i · scores_t.

    The tables are pandas objects with the panel's labels if the panel was a pandas frame, and
    arrays otherwise. A row or a series that had too few entries to be fitted is NaN.

    Parameters
    ----------
    loadings : array or DataFrame of shape (p, m)
        The built-in estimators make LᵀL / p the identity, and each column's largest entry positive.
    scores : array or DataFrame of shape (n, m)
        The factors' values in each row.
    levels : array or Series of shape (p,), optional
        The series' levels. They are zeros unless the estimator fits them.
    set_aside : SetAside, optional
        The `entries` and `rows` to which `robust_factors` gave little or no weight.
    iterations : int, optional
        None for an estimator that does not iterate.
    converged : bool, default True
        Whether the iterations met their tolerance.
    extras : dict, optional
        Anything else that an estimator wants to pass to a metric.
    score_rule : callable, optional
        From rows and loadings to scores, for `transform`. The default is least squares.
    equations : callable, optional
        The equations that a built-in estimator solves, for `standard_errors`.

    Examples
    --------
    >>> import numpy as np
    >>> import simstudy
    >>> loadings, scores = np.array([[1.0], [2.0]]), np.array([[3.0]])
    >>> fit = simstudy.FactorFit(loadings, scores, levels=np.array([10.0, 20.0]))
    >>> fit.fitted
    array([[13., 26.]])
    >>> fit.transform([11.0, 22.0]).round(6)
    array([1.])
    """

    loadings: ArrayOrFrame
    scores: ArrayOrFrame
    levels: Labelled = field(default=None, kw_only=True, repr=False)
    set_aside: SetAside | None = field(default=None, kw_only=True, repr=False)
    iterations: int | None = field(default=None, kw_only=True)
    converged: bool = field(default=True, kw_only=True)
    extras: dict[str, Any] = field(default_factory=dict, kw_only=True, repr=False)
    score_rule: ScoreRule = field(default=least_squares_scores, kw_only=True, repr=False)
    equations: Callable[[Floats, Floats, Floats], Any] | None = field(
        default=None, kw_only=True, repr=False
    )

    def __post_init__(self: "FactorFit") -> None:
        levels = self.levels
        if levels is None and type(self.loadings) is np.ndarray:  # the usual case, made quick
            object.__setattr__(self, "levels", np.zeros(self.loadings.shape[:1]))
            return
        # Zeros are made anew, since `dataclasses.replace` may have changed the number of series.
        if levels is None or not np.asarray(levels).any():
            levels = np.zeros(np.shape(self.loadings)[:1])
        if is_frame(self.loadings) and not is_series(levels):
            levels = series(levels, self.loadings.index)
        object.__setattr__(self, "levels", levels)

    def __setstate__(self, state: dict[str, Any]) -> None:
        """A fit that an earlier release pickled has no levels."""
        vars(self).update(state)
        self.__post_init__()

    @property
    def common_component(self) -> ArrayOrFrame:
        """The scores times the loadings, n × p."""
        loadings: Labelled = self.loadings
        common: ArrayOrFrame = self.scores @ loadings.T
        return common

    @property
    def fitted(self) -> ArrayOrFrame:
        """The levels plus the common component, n × p. At a gap, that is the fit's guess."""
        common: Labelled = self.common_component
        fitted: ArrayOrFrame = common + np.asarray(self.levels)
        return fitted

    def transform(self: "FactorFit", rows: Any) -> Labelled:
        """Compute the scores of new rows, by the estimator's own rule.

        Parameters
        ----------
        rows : array or DataFrame of shape (k, p), or one row of shape (p,)
            In the units of the panel that was fitted. Series that have labels are matched by them.

        Returns
        -------
        array or DataFrame of shape (k, m), or the scores of the one row
            A row with too few entries gets NaN.
        """
        if is_series(rows):
            return self.transform(rows.to_frame().T).iloc[0]
        is_one_row = column_labels(rows) is None and np.ndim(rows) == 1
        labels = row_labels(rows) if is_one_row else column_labels(rows)
        order = matching_order(labels, row_labels(self.loadings), "the rows", "the fit")
        if is_one_row:
            return self.transform(np.asanyarray(rows)[order][None])[0]
        matrix = as_matrix(rows, "the rows", gaps=True)[:, order]
        if matrix.shape[1] != len(self.loadings):
            raise InputError(
                f"the rows have {matrix.shape[1]} series, and the fit has {len(self.loadings)}."
            )
        scores = _scores(
            self.score_rule, matrix - np.asarray(self.levels), np.asarray(self.loadings)
        )
        return frame(scores, rows.index, _factor_names(scores)) if is_frame(rows) else scores

    def summary(self: "FactorFit") -> str:
        """Describe the fit in a few lines. For shares and warnings too, use `analyse`.

        Returns
        -------
        str
            Its size, whether it converged, what it set aside, and each factor's largest loadings.

        Examples
        --------
        >>> import numpy as np
        >>> import simstudy
        >>> simstudy.FactorFit(np.array([[1.0], [-2.0]]), np.array([[3.0], [5.0]])).summary()
        A fit of 1 factor to 2 rows × 2 series.
        Factor 1: scores of sd 1; largest loadings series 1 -2, series 0 +1
        """
        return ShownAsIs(fit_text(self))

    def _repr_html_(self: "FactorFit") -> str:
        return fit_html(self)

    def labelled_like(self: "FactorFit", panel: Any) -> "FactorFit":
        """This fit with the dates and series names of `panel`, if that is a data frame."""
        if type(panel) is np.ndarray:
            return self
        if is_frame(panel):
            names, set_aside = _factor_names(self.scores), self.set_aside
            if set_aside is not None:
                entries = frame(set_aside.entries, panel.index, panel.columns)
                set_aside = SetAside(entries, series(set_aside.rows, panel.index))
            return replace(
                self,
                levels=np.asarray(self.levels),
                set_aside=set_aside,
                loadings=frame(self.loadings, panel.columns, names),
                scores=frame(self.scores, panel.index, names),
            )
        return replace(
            self,
            loadings=with_row_names(self.loadings, column_labels(panel)),
            scores=with_row_names(self.scores, row_labels(panel)),
        )


def checked_fit(returned: Any, n: int, p: int, *, gaps: bool = False) -> FactorFit:
    """A plugin's result, a fit or `(loadings, scores)`, as a fit of finite arrays.

    The fit of a panel with `gaps` may have NaN for some rows and series.
    """
    expected = f"loadings of shape ({p}, m) and scores of shape ({n}, m)"
    if isinstance(returned, tuple | list) and not hasattr(returned, "loadings"):
        if len(returned) != 2:
            raise InputError(
                f"expected (loadings, scores), but got {len(returned)} items. Further results go "
                "in simstudy.FactorFit(loadings, scores, extras={...})."
            )
        returned = FactorFit(*returned)
    if not (hasattr(returned, "loadings") and hasattr(returned, "scores")):
        raise InputError(
            f"expected a fit or (loadings, scores), with {expected}; got {type(returned).__name__}."
        )
    shapes = np.shape(returned.loadings), np.shape(returned.scores)
    m = shapes[0][-1] if shapes[0] else None
    if shapes != ((p, m), (n, m)):
        raise InputError(f"expected {expected}; got {shapes[0]} and {shapes[1]}.")
    try:
        loadings = owned_matrix(returned.loadings, "the loading matrix", gaps=gaps)
        scores = owned_matrix(returned.scores, "the score matrix", gaps=gaps)
    except InputError as error:
        raise InputError(f"expected finite {expected}, but {str(error).split(';')[0]}") from None
    if m and (
        np.isnan(loadings).any(axis=1).mean() > 0.5 or np.isnan(scores).any(axis=1).mean() > 0.5
    ):
        raise InputError(
            "most of the fit is NaN. If the estimator cannot take gaps, wrap it in "
            "simstudy.with_gaps."
        )
    iterations = getattr(returned, "iterations", None)
    return replace(
        returned if isinstance(returned, FactorFit) else FactorFit(loadings, scores),
        loadings=loadings,
        scores=scores,
        levels=_checked_levels(returned, p),
        iterations=int(iterations) if iterations is not None and np.isfinite(iterations) else None,
        converged=bool(np.nan_to_num(getattr(returned, "converged", True))),
        extras=getattr(returned, "extras", {}),
    )


def _checked_levels(returned: Any, p: int) -> Floats | None:
    """A copy of a fit's levels. On any other object, that name may mean something else."""
    if not isinstance(returned, FactorFit) or not np.asarray(returned.levels).any():
        return None
    if np.shape(returned.levels) != (p,):
        raise InputError(f"expected levels of shape ({p},); got {np.shape(returned.levels)}.")
    levels = returned.levels
    column = levels.to_frame() if is_series(levels) else np.asarray(levels)[:, None]
    return owned_matrix(column, "the levels", gaps=True)[:, 0]


def _scores(rule: ScoreRule, rows: Floats, loadings: Floats) -> Floats:
    if not (has_gaps(rows) or has_gaps(loadings)):
        return rule(rows, loadings)
    is_fitted = ~np.isnan(loadings[:, 0])
    rows, loadings = np.where(is_fitted, rows, np.nan), np.nan_to_num(loadings)
    is_seen = ~np.isnan(rows)
    if isinstance(rule, ShrinkingRule):
        is_known = np.asarray(is_seen.any(axis=1))
    else:
        is_known = is_seen.sum(axis=1) >= min(loadings.shape[1] + 1, is_fitted.sum())
        is_known &= determined_rows(is_seen, loadings)
    scores = np.full((len(rows), loadings.shape[1]), np.nan)
    if is_known.any():
        scores[is_known] = rule(rows[is_known], loadings)
    return scores


def _factor_names(scores: Floats) -> list[str]:
    return [f"factor_{number}" for number in range(1, scores.shape[1] + 1)]


# A fit in a few lines of text, and as a notebook shows it.

_LOADINGS_SHOWN = 4


def fit_text(fit: FactorFit) -> str:
    lines = _sentences(fit)
    for number, (spread, loadings) in enumerate(_factors(fit), start=1):
        lines.append(f"Factor {number}: scores of sd {spread}; largest loadings {loadings}")
    return "\n".join(lines)


def fit_html(fit: FactorFit) -> str:
    rows = ["<tr><th>factor</th><th>sd of the scores</th><th>largest loadings</th></tr>"]
    for number, (spread, loadings) in enumerate(_factors(fit), start=1):
        rows.append(f"<tr><th>{number}</th><td>{spread}</td><td>{html.escape(loadings)}</td></tr>")
    return f"<p>{' '.join(_sentences(fit))}</p><table>{''.join(rows)}</table>"


def _sentences(fit: FactorFit) -> list[str]:
    (p, m), n = np.shape(fit.loadings), len(fit.scores)
    lines = [f"A fit of {counted(m, 'factor')} to {n:,} rows × {p:,} series."]
    if fit.iterations is not None:
        ending = "converged" if fit.converged else "did not converge"
        lines.append(f"It {ending} in {counted(fit.iterations, 'iteration')}.")
    if fit.set_aside is not None:
        entries = counted(int(np.asarray(fit.set_aside.entries).sum()), "entry", "entries")
        rows = counted(int(np.asarray(fit.set_aside.rows).sum()), "row")
        lines.append(f"It set aside {entries} and {rows}.")
    n_rows, n_series = (_n_unfitted(part) for part in (fit.scores, fit.loadings))
    if n_rows or n_series:
        lines.append(f"Too thin to be fitted: {counted(n_rows, 'row')} and {n_series:,} series.")
    return lines


def _factors(fit: FactorFit) -> list[tuple[str, str]]:
    """For each factor, the standard deviation of its scores and its largest loadings."""
    loadings, scores = np.asarray(fit.loadings, dtype=float), np.asarray(fit.scores, dtype=float)
    labels = row_labels(fit.loadings)
    names = [f"series {i}" for i in range(len(loadings))] if labels is None else list(labels)
    factors = []
    for column, values in zip(loadings.T, scores.T, strict=True):
        largest = np.argsort(-np.abs(column), kind="stable")[:_LOADINGS_SHOWN]
        texts = [f"{label_text(names[i])} {column[i]:+.3g}" for i in largest]
        factors.append((f"{np.nanstd(values):.3g}", ", ".join(texts)))
    return factors


def _n_unfitted(part: object) -> int:
    return int(np.isnan(np.asarray(part, dtype=float)).any(axis=1).sum())
