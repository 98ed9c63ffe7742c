"""The estimators as a scikit-learn transformer. It needs the `sklearn` extra."""

from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

try:
    from sklearn.base import BaseEstimator, ClassNamePrefixFeaturesOutMixin, TransformerMixin
    from sklearn.utils.validation import check_array, check_is_fitted, validate_data
except ImportError as error:
    raise ImportError(
        "simstudy.sklearn needs scikit-learn 1.6 or later. In a clone: pip install '.[sklearn]'"
    ) from error

from simstudy.analysis.fitting import fit_with
from simstudy.arrays import Floats
from simstudy.errors import InputError, check_choice, check_integer
from simstudy.plugins.calls import process_state_kept
from simstudy.plugins.lookup import Catalogue

_CENTRES: dict[str, Any] = {"median": np.median, "mean": np.mean}


class RobustFactorModel(ClassNamePrefixFeaturesOutMixin, TransformerMixin, BaseEstimator):  # type: ignore[misc]
    """Factor scores as features.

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
        check_integer("n_components", self.n_components, 1)
        check_choice("center", self.center, ["none", *_CENTRES])
        panel = validate_data(
            self, X, dtype=np.float64, ensure_min_samples=2, ensure_min_features=self.n_components
        )
        centre = _CENTRES.get(self.center)
        self.center_ = np.zeros(panel.shape[1]) if centre is None else centre(panel, axis=0)
        entry = {"function": self.estimator, **(self.estimator_params or {})}
        with process_state_kept():
            plugin = Catalogue().one("estimator", entry)
            self._fit = fit_with(
                plugin, panel - self.center_, self.n_components, seed=self.random_state
            )
        self.components_ = self._fit.loadings.T
        self.n_iter_ = self._fit.iterations or 1
        self.converged_ = self._fit.converged
        self._n_features_out = self.n_components
        return self

    def transform(self, X: ArrayLike) -> Floats:
        """The rows' scores, by the estimator's own rule."""
        check_is_fitted(self)
        rows = validate_data(self, X, dtype=np.float64, reset=False)
        scores: Floats = self._fit.transform(rows - self.center_)
        return scores

    def inverse_transform(self, X: ArrayLike) -> Floats:
        """The common component of rows with these scores."""
        check_is_fitted(self)
        scores = check_array(X, dtype=np.float64)
        if scores.shape[1] != len(self.components_):
            raise InputError(
                f"X has {scores.shape[1]} columns, not {len(self.components_)} scores."
            )
        rows: Floats = scores @ self.components_ + self.center_
        return rows
