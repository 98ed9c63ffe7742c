"""A scikit-learn transformer and covariance estimator. They need the `sklearn` extra."""

import warnings
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

try:
    from sklearn.base import BaseEstimator, ClassNamePrefixFeaturesOutMixin, TransformerMixin
    from sklearn.covariance import EmpiricalCovariance
    from sklearn.utils.validation import check_array, check_is_fitted, validate_data
except ImportError as error:
    raise ImportError(
        "simstudy.sklearn needs scikit-learn 1.6 or later. In a clone: pip install '.[sklearn]'"
    ) from error

from simstudy.analysis.plugin_calls import fit_with
from simstudy.arrays import Floats
from simstudy.errors import InputError, check_choice, check_integer
from simstudy.estimators.fitting.factor_fit import FactorFit
from simstudy.estimators.inference.covariance import factor_covariance
from simstudy.estimators.numerics.panels import as_matrix
from simstudy.frames import (
    column_labels,
    is_frame,
    labelled_like,
    matching_order,
    row_labels,
    through_pandas,
)
from simstudy.plugins.calls import process_state_kept
from simstudy.plugins.lookup import Catalogue

_CENTRES: dict[str, Any] = {"median": np.nanmedian, "mean": np.nanmean}


class RobustFactorModel(ClassNamePrefixFeaturesOutMixin, TransformerMixin, BaseEstimator):  # type: ignore[misc]
    """Factor scores as features. NaN and masked entries are gaps.

    Parameters
    ----------
    n_components : int
        The number of factors.
    estimator : str or callable
        A name such as "rts" or "huber_regression", "file.py:function", or a plugin function.
    estimator_params : dict, optional
        The estimator's own parameters, such as {"quantile": 0.9}.
    center : {"none", "median", "mean"}
        What is taken off each feature first. With "none" the fit is the function's own.
    random_state : int
        The seed for a plugin that takes `rng`.

    Attributes
    ----------
    components_ : ndarray of shape (n_components, n_features)
        The loadings, transposed.
    center_ : ndarray of shape (n_features,)
    n_iter_ : int
        1 for an estimator that does not iterate.
    converged_ : bool
    """

    def __init__(
        self,
        n_components: int = 1,
        estimator: Any = "rts",
        *,
        estimator_params: dict[str, Any] | None = None,
        center: str = "none",
        random_state: int = 0,
    ) -> None:
        self.n_components = n_components
        self.estimator = estimator
        self.estimator_params = estimator_params
        self.center = center
        self.random_state = random_state

    def fit(self, X: ArrayLike, y: object = None) -> Self:
        self.center_, _, self._fit = _fitted(self, X, self.estimator_params)
        self.components_ = self._fit.loadings.T
        self.n_iter_ = self._fit.iterations or 1
        self.converged_ = self._fit.converged
        self._n_features_out = len(self.components_)
        return self

    def transform(self, X: ArrayLike) -> Floats:
        """The rows' scores, by the estimator's own rule."""
        check_is_fitted(self)
        scores: Floats = self._fit.transform(_validated(self, X, reset=False) - self.center_)
        return scores

    def __sklearn_tags__(self) -> Any:
        return _allowing_gaps(super().__sklearn_tags__())

    def inverse_transform(self, X: ArrayLike) -> Floats:
        """The common component of rows with these scores."""
        check_is_fitted(self)
        scores = check_array(X, dtype=np.float64, ensure_all_finite="allow-nan")
        if scores.shape[1] != len(self.components_):
            raise InputError(
                f"X has {scores.shape[1]} columns, not {len(self.components_)} scores."
            )
        rows: Floats = scores @ self.components_ + self.center_
        return rows


class RobustFactorCovariance(EmpiricalCovariance):  # type: ignore[misc]
    """The covariance of a robust factor model, from `simstudy.factor_covariance`.

    Parameters
    ----------
    n_components, estimator, estimator_params, center, random_state
        As for `RobustFactorModel`. There are at most half as many factors as the shorter side of
        X. For "rts_refined", `estimator_params` is {"series_scales": True} unless it is given.
    clip : float or None
        Residuals are cut back to so many robust scales of their feature.

    Attributes
    ----------
    covariance_, precision_ : ndarray of shape (n_features, n_features)
    location_ : ndarray of shape (n_features,)
    """

    def __init__(
        self,
        n_components: int = 5,
        estimator: Any = "rts_refined",
        *,
        estimator_params: dict[str, Any] | None = None,
        center: str = "median",
        clip: float | None = 4.0,
        random_state: int = 0,
    ) -> None:
        self.n_components = n_components
        self.estimator = estimator
        self.estimator_params = estimator_params
        self.center = center
        self.clip = clip
        self.random_state = random_state

    def fit(self, X: ArrayLike, y: object = None) -> Self:
        is_usual = self.estimator_params is None and self.estimator == "rts_refined"
        params = {"series_scales": True} if is_usual else self.estimator_params
        self.location_, centred, fit = _fitted(self, X, params, at_most_half=True)
        self.covariance_ = factor_covariance(centred, fit, clip=self.clip)
        self.precision_ = np.linalg.inv(self.covariance_)
        return self

    def get_precision(self) -> Floats:
        check_is_fitted(self)
        return self.precision_

    def __sklearn_tags__(self) -> Any:
        return _allowing_gaps(super().__sklearn_tags__())


def _allowing_gaps(tags: Any) -> Any:
    tags.input_tags.allow_nan = True
    return tags


def _validated(model: Any, X: Any, **checks: Any) -> Floats:
    """scikit-learn alone would read the values under a mask, and polars' dates as numbers."""
    X = through_pandas(X)
    if is_frame(X) or np.ma.isMaskedArray(X):
        X = labelled_like(as_matrix(X, "X", gaps=True), X)
    rows: Floats = validate_data(
        model, X, dtype=np.float64, ensure_all_finite="allow-nan", **checks
    )
    return rows


def _fitted(
    model: Any, X: Any, params: dict[str, Any] | None, at_most_half: bool = False
) -> tuple[Floats, Floats, FactorFit]:
    """The centre, the centred panel and its fit."""
    count = check_integer("n_components", model.n_components, 1)
    check_choice("center", model.center, ["none", *_CENTRES])
    panel = _validated(
        model, X, ensure_min_samples=2, ensure_min_features=2 if at_most_half else count
    )
    count = min(count, min(panel.shape) // 2) if at_most_half else count
    with warnings.catch_warnings(
        action="ignore", category=RuntimeWarning
    ):  # the fit names an empty feature
        centre = (
            _CENTRES[model.center](panel, axis=0)
            if model.center in _CENTRES
            else np.zeros(panel.shape[1])
        )
    entry = {"function": model.estimator, **(params or {})}
    start = getattr(entry.get("start"), "loadings", entry.get("start"))
    if row_labels(start) is not None:
        order = matching_order(row_labels(start), column_labels(X), "start", "X")
        entry["start"] = np.asarray(start)[order]
    with process_state_kept():
        plugin = Catalogue().one("estimator", entry)
        return (
            centre,
            panel - centre,
            fit_with(plugin, panel - centre, count, seed=model.random_state),
        )
