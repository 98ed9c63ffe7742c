"""The covariance matrix of a factor model, as in the paper's Section 5."""

import warnings
from typing import Any

import numpy as np

from simstudy.base.arrays import Flags, Floats, Labelled
from simstudy.base.frames import frame, is_frame
from simstudy.base.text import some_of
from simstudy.errors import InputError, check_positive
from simstudy.estimators.fitting.factor_fit import FactorFit
from simstudy.estimators.inference.aligned_panel import AlignedPanel
from simstudy.estimators.numerics.regressions import RegressionDesign
from simstudy.estimators.numerics.scales import residual_scales
from simstudy.estimators.robust.scoring import PosteriorScores

# The least residual variance, as a share of the series' own, that keeps the matrix invertible.
_FLOOR = 1e-8
_LENT_ENTRIES = 5
# A panel is not centred if the typical series' squared mean is this share of its mean square.
_UNCENTRED_FROM = 0.25
# A row counts in full if it tells at least this share of what the fullest row tells of its scores.
_ENOUGH_INFORMATION = 0.25
# Around gaps, a variance of so many times that of the series' own entries is suspect.
_SUSPECT_FROM = 4.0


def factor_covariance(panel: Any, fit: FactorFit, *, clip: float | None = None) -> Labelled:
    """Estimate the covariance matrix of the series from a fit of their factors.

    Parameters
    ----------
    panel : array or DataFrame of shape (n, p)
        The panel that was fitted, which may have gaps. It must have been centred before the fit,
        unless that is by `robust_factors`.
    fit : FactorFit
        Its fit, by any estimator.
    clip : float, optional
        First cut the residuals back to so many robust scales of their series. For daily returns, 4
        works well.

    Returns
    -------
    array or DataFrame of shape (p, p)
        A positive definite matrix.

    Notes
    -----
    The estimate is L (FᵀF / n) Lᵀ + D, where the diagonal D holds the mean squared residuals. Rows
    whose few entries hardly determine their scores count for less in FᵀF. The scores of
    `robust_factors` are shrunk, so their mean posterior covariance is added to FᵀF / n.

    References
    ----------
    He, Kong, Yu and Zhang (2022), "Large-Dimensional Factor Analysis Without Moment
    Constraints", Journal of Business & Economic Statistics 40, Section 5.

    Examples
    --------
    >>> import numpy as np
    >>> import simstudy
    >>> rng = np.random.default_rng(0)
    >>> panel, loadings, _ = simstudy.paper_model(rng, 200, 50, 2, "gaussian")
    >>> covariance = simstudy.factor_covariance(panel, simstudy.robust_factors(panel, 2))
    >>> true = loadings @ loadings.T + np.eye(50)
    >>> bool(np.linalg.norm(covariance - true) < 0.25 * np.linalg.norm(true))
    True
    """
    aligned = AlignedPanel(panel, fit)
    if not aligned.series.all():
        raise InputError(
            f"the fit has no loadings for {some_of(aligned.names[~aligned.series])}, which have "
            "too few entries. Leave them out of the panel."
        )
    aligned.check_is_in_its_units()
    exposures, variances = covariance_parts(aligned, clip)
    squares = np.nanmean(aligned.y**2, axis=0)
    if not isinstance(aligned.score_rule, PosteriorScores):
        _warn_if_not_centred(aligned, squares)
        _warn_of_wild_variances(aligned, (exposures**2).sum(axis=1), squares)
    floors = _FLOOR * np.where(squares > 0, squares, squares.mean())
    if (is_low := variances < floors).any():
        warnings.warn(
            f"{some_of(aligned.names[is_low])} has no variance beyond the factors, and gets a tiny "
            "one. A minimum-variance portfolio would lean on it.",
            stacklevel=2,
        )
    covariance = exposures @ exposures.T + np.diag(np.maximum(variances, floors))
    if is_frame(fit.loadings):
        return frame(covariance, fit.loadings.index, fit.loadings.index)
    return covariance


def covariance_parts(aligned: AlignedPanel, clip: float | None = None) -> tuple[Floats, Floats]:
    """B (p × m) and d (p), such that the covariance is B·Bᵀ + diag(d)."""
    y, loadings, scores, rule = aligned.y, aligned.loadings, aligned.scores, aligned.score_rule
    sizes = np.abs(y - scores @ loadings.T)
    if clip is not None:
        sizes = np.minimum(sizes, check_positive("clip", clip) * residual_scales(sizes.T))
    if not isinstance(rule, PosteriorScores):
        weights = _row_weights(~np.isnan(y), loadings)
        root = np.linalg.qr(scores * np.sqrt(weights)[:, None]).R.T / np.sqrt(weights.sum())
        return loadings @ root, _residual_variances(y, sizes, loadings.shape[1])

    # Posterior means vary less than the factors do, by the posterior's own covariance. The
    # residuals vary less than the errors do, by what the scores have taken of them.
    rule = rule.of_fitted_series()
    scores = scores - rule.centre @ rule.to_rotation_of(loadings)
    values, vectors = np.linalg.eigh(rule.mean_covariance(y, loadings))
    stacked = np.vstack([scores / np.sqrt(len(scores)), (vectors * np.sqrt(np.abs(values))).T])
    variances = _residual_variances(y - np.nanmedian(y, axis=0), sizes, loadings.shape[1])
    return loadings @ np.linalg.qr(stacked).R.T, variances / rule.residual_shares(y)


def _row_weights(is_seen: Flags, loadings: Floats) -> Floats:
    """1 for most rows, and less for one whose few entries leave its scores mostly noise.

    That noise has a variance of one over the row's information. With the squared information as
    its weight, the wildest row adds the least.
    """
    if is_seen.all() or loadings.shape[1] == 0:
        return np.ones(len(is_seen))
    grams = RegressionDesign(np.linalg.qr(loadings).Q).weighted_grams(is_seen.astype(float))
    information = np.linalg.eigvalsh(grams)[:, 0]
    return np.asarray(np.minimum(information / (_ENOUGH_INFORMATION * information.max()), 1) ** 2)


def _residual_variances(y: Floats, sizes: Floats, n_factors: int) -> Floats:
    """A short series fits its few entries too well, and would seem to have no risk.

    So in proportion to its share of gaps, it loses the factors' degrees of freedom and is lent a
    few entries whose residuals are as large, for its variance, as those of the typical series.
    """
    sums, counts = np.nansum(sizes**2, axis=0), (~np.isnan(sizes)).sum(axis=0)
    absent = 1 - counts / len(sizes)
    mean_squares = np.nanmean(y**2, axis=0)
    typical = (
        np.median(sums / counts / np.where(mean_squares > 0, mean_squares, np.inf)) * mean_squares
    )
    lent = _LENT_ENTRIES * absent
    return np.asarray((sums + lent * typical) / (counts - absent * n_factors + lent))


def _warn_if_not_centred(aligned: AlignedPanel, squares: Floats) -> None:
    if np.median(np.nanmean(aligned.y, axis=0) ** 2 - _UNCENTRED_FROM * squares) > 0:
        warnings.warn(
            "the panel is not centred, so this is a matrix of second moments. Subtract each "
            "series' mean or median before fitting.",
            stacklevel=3,
        )


def _warn_of_wild_variances(aligned: AlignedPanel, common: Floats, squares: Floats) -> None:
    is_suspect = np.isnan(aligned.y).any(axis=0) & (squares > 0)
    is_suspect &= common > _SUSPECT_FROM * squares
    if is_suspect.any():
        most = (common[is_suspect] / squares[is_suspect]).max()
        warnings.warn(
            f"the fit gives {some_of(aligned.names[is_suspect])} up to {most:.3g} times the "
            "variance of the observed entries, since it fills their gaps with large values. "
            "Fit the panel with robust_factors, which is steadier around gaps.",
            stacklevel=3,
        )
