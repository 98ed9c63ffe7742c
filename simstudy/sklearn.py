"""A scikit-learn transformer and covariance estimator. They need the `sklearn` extra."""

import warnings
from contextlib import suppress
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike
from scipy.linalg import solve_triangular

try:
    from sklearn.base import BaseEstimator, ClassNamePrefixFeaturesOutMixin, TransformerMixin
    from sklearn.covariance import EmpiricalCovariance
    from sklearn.utils.validation import check_array, check_is_fitted, validate_data
except ImportError as error:
    raise ImportError(
        "simstudy.sklearn needs scikit-learn 1.6 or later. In a clone: pip install '.[sklearn]'"
    ) from error

from simstudy.analysis.plugin_calls import fit_with
from simstudy.base.arrays import Floats
from simstudy.base.frames import (
    column_labels,
    is_frame,
    labelled_like,
    order_if_related,
    row_labels,
    through_pandas,
)
from simstudy.errors import InputError, check_choice, check_integer
from simstudy.estimators.fitting.factor_fit import FactorFit
from simstudy.estimators.inference.covariance import factor_covariance
from simstudy.estimators.numerics.panels import as_matrix, has_gaps
from simstudy.estimators.robust_factors import robust_factors
from simstudy.plugins.call import process_state_kept
from simstudy.plugins.lookup import Catalogue
from simstudy.plugins.plugin import Plugin

_SEED_BYTES = 8
_CENTRES: dict[str, Any] = {"median": np.nanmedian, "mean": np.nanmean}


class RobustFactorModel(ClassNamePrefixFeaturesOutMixin, TransformerMixin, BaseEstimator):  # type: ignore[misc]
    """A transformer whose features are the scores of a factor model.

    NaN and masked entries are gaps.

    Parameters
    ----------
    n_components : int, default 1
        The number of factors.
    estimator : str or callable, default "rts"
        A name such as "robust_factors", "file.py:function", or a plugin function. If some rows or
        features have few entries, use "robust_factors": the others can give them wild scores.
    estimator_params : dict, optional
        The estimator's own parameters, such as {"quantile": 0.9}.
    center : {"none", "median", "mean"}, default "none"
        What is subtracted from each feature first. Gaps are filled by `robust_factors` to find it.
    random_state : int or RandomState, default 0
        The seed for a plugin that takes `rng`.

    Attributes
    ----------
    components_ : ndarray of shape (n_components, n_features)
        The loadings, transposed.
    center_ : ndarray of shape (n_features,)
        What `center` subtracts. Any levels that the estimator fits come on top of it.
    n_iter_ : int
        The number of iterations, or 1 for an estimator that does not iterate.
    converged_ : bool
        Whether the iterations met their tolerance.

    Examples
    --------
    >>> import numpy as np
    >>> import simstudy
    >>> from simstudy.sklearn import RobustFactorModel
    >>> X, _, _ = simstudy.paper_model(np.random.default_rng(0), 100, 20, 2, "t3", missing=0.1)
    >>> RobustFactorModel(2, "robust_factors").fit_transform(X).shape
    (100, 2)
    """

    def __init__(
        self,
        n_components: int = 1,
        estimator: Any = "rts",
        *,
        estimator_params: dict[str, Any] | None = None,
        center: str = "none",
        random_state: int | np.random.RandomState = 0,
    ) -> None:
        self.n_components = n_components
        self.estimator = estimator
        self.estimator_params = estimator_params
        self.center = center
        self.random_state = random_state

    def fit(self, X: ArrayLike, y: object = None) -> Self:
        """Fit the factors of `X` (n_samples × n_features), ignoring `y`, and return the model."""
        count = check_integer("n_components", self.n_components, 1)
        panel = _validated(self, X, ensure_min_samples=2, ensure_min_features=count)
        plugin = _plugin(self.estimator, self.estimator_params or {}, X)
        # Over its own rows alone, a late feature would be centred on another period than the rest.
        filled = panel if self.center == "none" else _filled(panel, count)
        self.center_ = _centre(filled, self.center)
        self._fit = _fit(plugin, panel - self.center_, count, self.random_state)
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
        """The fitted rows for these scores, whose columns are matched by name if they have any."""
        check_is_fitted(self)
        names = list(self.get_feature_names_out())
        order = order_if_related(column_labels(X), names, "X", "the model's scores")
        scores = check_array(_without_masks(X), dtype=np.float64, ensure_all_finite="allow-nan")
        if scores.shape[1] != len(self.components_):
            raise InputError(
                f"X has {scores.shape[1]} columns, not {len(self.components_)} scores."
            )
        rows: Floats = scores[:, order] @ self.components_ + self.center_ + self._fit.levels
        return rows


class RobustFactorCovariance(EmpiricalCovariance):  # type: ignore[misc]
    """The covariance matrix of a robust factor model, by `simstudy.factor_covariance`.

    NaN and masked entries are gaps.

    Parameters
    ----------
    n_components : int, default 5
        The number of factors. It is cut to half the shorter side of X.
    estimator : str or callable, default "rts_refined"
        As for `RobustFactorModel`. "rts_refined" has series scales unless `estimator_params` turns
        them off. If X has gaps, `robust_factors` stands in for this default. It fills the gaps for
        any other estimator, and for "rts_refined" with `estimator_params`.
    estimator_params : dict, optional
        The estimator's own parameters.
    center : {"median", "mean", "none"}, default "median"
        What is subtracted from each feature first.
    clip : float or None, default 4.0
        Residuals are cut back to so many robust scales of their feature.
    random_state : int or RandomState, default 0
        The seed for a plugin that takes `rng`.

    Attributes
    ----------
    covariance_ : ndarray of shape (n_features, n_features)
    precision_ : ndarray of shape (n_features, n_features)
        The inverse of the covariance.
    location_ : ndarray of shape (n_features,)
        The centre, including any levels that the estimator fits.

    Examples
    --------
    >>> import numpy as np
    >>> import simstudy
    >>> from simstudy.sklearn import RobustFactorCovariance
    >>> X, _, _ = simstudy.paper_model(np.random.default_rng(0), 200, 20, 2, missing=0.1)
    >>> one, two = (RobustFactorCovariance(m).fit(X[:150]).score(X[150:]) for m in (1, 2))
    >>> two > one
    True
    """

    def __init__(
        self,
        n_components: int = 5,
        estimator: Any = "rts_refined",
        *,
        estimator_params: dict[str, Any] | None = None,
        center: str = "median",
        clip: float | None = 4.0,
        random_state: int | np.random.RandomState = 0,
    ) -> None:
        self.n_components = n_components
        self.estimator = estimator
        self.estimator_params = estimator_params
        self.center = center
        self.clip = clip
        self.random_state = random_state

    def fit(self, X: ArrayLike, y: object = None) -> Self:
        """Estimate the covariance of `X` (n_samples × n_features), ignoring `y`."""
        count = check_integer("n_components", self.n_components, 1)
        panel = _validated(self, X, ensure_min_samples=2, ensure_min_features=2)
        count = min(count, min(panel.shape) // 2)
        estimator, params = self.estimator, self.estimator_params or {}
        if estimator == "rts_refined" and not params and has_gaps(panel):
            estimator = "robust_factors"
        elif estimator == "rts_refined":
            params = {"series_scales": True} | params
        # Around gaps, the others give wild loadings to short series and wild scores to thin rows.
        shown = panel if estimator in ("robust_factors", robust_factors) else _filled(panel, count)
        centre = _centre(shown, self.center)
        fit = _fit(_plugin(estimator, params, X), shown - centre, count, self.random_state)
        self.location_ = centre + fit.levels
        self.covariance_ = factor_covariance(panel - centre, fit, clip=self.clip)
        self.precision_ = np.linalg.inv(self.covariance_)
        return self

    def mahalanobis(self, X: ArrayLike) -> Floats:
        """Each row's squared Mahalanobis distance, over the entries that it has.

        For a normal row with k entries it is χ² with k degrees of freedom. An empty row gets NaN.
        """
        return self._normal_terms(X)[0]

    def score(self, X_test: ArrayLike, y: object = None) -> float:
        """The mean normal log-likelihood of the rows, each over the entries that it has."""
        distances, constants = self._normal_terms(X_test)
        return float(-0.5 * np.nanmean(distances + constants))

    def _normal_terms(self, X: ArrayLike) -> tuple[Floats, Floats]:
        """Of each row: its squared distance, and ln det(2πΣ) for the series that it has."""
        check_is_fitted(self)
        deviations = _validated(self, X, reset=False) - self.location_
        distances, constants = np.full((2, len(deviations)), np.nan)
        patterns, which = np.unique(~np.isnan(deviations), axis=0, return_inverse=True)
        for number, is_seen in enumerate(patterns):
            if not is_seen.any():
                continue
            rows = which.ravel() == number
            root = np.linalg.cholesky(self.covariance_[np.ix_(is_seen, is_seen)])
            standard = solve_triangular(root, deviations[np.ix_(rows, is_seen)].T, lower=True)
            distances[rows] = (standard**2).sum(axis=0)
            constants[rows] = np.log(2 * np.pi * root.diagonal() ** 2).sum()
        return distances, constants

    def get_precision(self) -> Floats:
        """The inverse of the covariance."""
        check_is_fitted(self)
        return self.precision_

    def __sklearn_tags__(self) -> Any:
        return _allowing_gaps(super().__sklearn_tags__())


def _allowing_gaps(tags: Any) -> Any:
    tags.input_tags.allow_nan = True
    return tags


def _without_masks(X: Any) -> Any:
    """scikit-learn alone would read the values under a mask, and polars' dates as numbers."""
    X = through_pandas(X)
    if is_frame(X) or np.ma.isMaskedArray(X):
        return labelled_like(as_matrix(X, "X", gaps=True), X)
    return X


def _validated(model: Any, X: Any, **checks: Any) -> Floats:
    rows: Floats = validate_data(
        model, _without_masks(X), dtype=np.float64, ensure_all_finite="allow-nan", **checks
    )
    return rows


def _plugin(estimator: Any, params: dict[str, Any], X: Any) -> Plugin:
    """The estimator with its parameters. A labelled start is put in the order of X's columns."""
    entry = {"function": estimator, **params}
    start = getattr(entry.get("start"), "loadings", entry.get("start"))
    if row_labels(start) is not None:
        order = order_if_related(row_labels(start), column_labels(X), "start", "X")
        entry["start"] = np.asarray(start)[order]
    with process_state_kept():
        return Catalogue().one("estimator", entry)


def _fit(plugin: Plugin, panel: Floats, count: int, seed: Any) -> FactorFit:
    if isinstance(seed, np.random.RandomState | np.random.Generator):
        seed = int.from_bytes(seed.bytes(_SEED_BYTES))
    with process_state_kept():
        return fit_with(plugin, panel, count, seed=seed)


def _filled(panel: Floats, count: int) -> Floats:
    """The panel with its gaps filled by `robust_factors`, as far as that can be done."""
    if not has_gaps(panel):
        return panel
    # Whatever is wrong with the panel, the fit that follows will say so.
    with warnings.catch_warnings(action="ignore"), suppress(InputError):
        return np.where(np.isnan(panel), robust_factors(panel, count).fitted, panel)
    return panel


def _centre(panel: Floats, center: str) -> Floats:
    if check_choice("center", center, ["none", *_CENTRES]) == "none":
        return np.zeros(panel.shape[1])
    with warnings.catch_warnings(action="ignore", category=RuntimeWarning):  # an empty feature
        return np.asarray(_CENTRES[center](panel, axis=0))
