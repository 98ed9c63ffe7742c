"""Principal components, the paper's benchmark."""

from typing import TYPE_CHECKING, overload

import numpy as np
import scipy.linalg
from numpy.typing import ArrayLike, NDArray

from simstudy.base.arrays import Floats
from simstudy.estimators.fitting.factor_fit import FactorFit
from simstudy.estimators.fitting.filling import fit_panel
from simstudy.estimators.inference.equations import Equations, linear_equations
from simstudy.estimators.numerics.eigen import leading_eigenvectors, loadings_from
from simstudy.estimators.numerics.panels import rank_error, safely_scaled

if TYPE_CHECKING:
    from pandas import DataFrame


@overload
def pca(panel: "DataFrame", n_factors: int) -> FactorFit["DataFrame"]: ...
@overload
def pca(panel: ArrayLike, n_factors: int) -> FactorFit[Floats]: ...
def pca(panel: ArrayLike, n_factors: int) -> FactorFit:
    """Fit factors by principal components of the panel as it is, without centring it.

    Parameters
    ----------
    panel : array or DataFrame of shape (n, p)
        Rows are time points and columns are series. NaN and masked entries are gaps.
    n_factors : int
        The number of factors, m.

    Returns
    -------
    FactorFit
        Loadings (p × m) and scores (n × m), with the labels of a pandas panel.

    Notes
    -----
    The loadings L are √p times the m leading eigenvectors of YᵀY, and the scores are F = YL / p.
    They minimise the sum of the squared residuals, which with gaps runs over the observed entries.

    References
    ----------
    Bai (2003), "Inferential Theory for Factor Models of Large Dimensions", Econometrica 71.

    Examples
    --------
    >>> import numpy as np
    >>> import simstudy
    >>> rng = np.random.default_rng(0)
    >>> panel, loadings, _ = simstudy.paper_model(rng, 200, 50, 2, "gaussian")
    >>> fit = simstudy.pca(panel, 2)
    >>> fit.loadings.shape, fit.scores.shape
    ((50, 2), (200, 2))
    >>> simstudy.subspace_distance(fit.loadings, loadings) < 0.15
    True
    """
    return fit_panel(components, panel, n_factors, has_levels=False, tol=1e-6)


def components(y: Floats, n_factors: int) -> FactorFit:
    """PCA of a complete panel."""
    loadings = loadings_from(principal_directions(y, n_factors))
    return FactorFit(loadings, y @ (loadings / y.shape[1]), equations=_equations)


def _equations(y: Floats, loadings: Floats, scores: Floats) -> tuple[Equations, Equations]:
    """Least squares both ways (Bai 2003)."""
    residuals = y - scores @ loadings.T
    return linear_equations(scores, scores, residuals.T), linear_equations(
        loadings, loadings, residuals
    )


def principal_directions(panel: Floats, count: int) -> Floats:
    """The leading eigenvectors of YᵀY, p × count."""
    y = safely_scaled(panel)[0]
    (n, p), columns = y.shape, y.T
    if n < p or p > 16 * (count + 1):  # or else LAPACK is faster
        vectors = leading_eigenvectors(lambda block: block.dot(columns).dot(y), p, count)
        if vectors is not None:
            return vectors
    if n >= p:
        values, directions = scipy.linalg.eigh(columns @ y, driver="evd", check_finite=False)
        if values[-count] > 1e-4 * values[-1]:
            return np.asarray(directions[:, : -count - 1 : -1], dtype=float)
    # Under Cauchy tails the eigenvalues lie too far apart for YᵀY. An SVD keeps the small ones,
    # and keeps them best with the largest rows first.
    largest_first = np.argsort(-np.abs(y).max(axis=1), kind="stable")
    _, singular_values, directions = np.linalg.svd(y[largest_first], full_matrices=False)
    rank = _rank(y, singular_values, count)
    if rank < count:
        raise rank_error(rank, count)
    if singular_values[count - 1] < 1e-7 * singular_values[0]:
        # The default driver rounds small singular values away; this slower one does not.
        directions = scipy.linalg.svd(y[largest_first], False, lapack_driver="gesvd")[2]
    return directions[:count].T


def covariance_eigenvalues(panel: Floats, most: int) -> Floats:
    """The positive eigenvalues of YᵀY, descending, up to a common factor; at most so many."""
    y = safely_scaled(panel)[0]
    gram = y @ y.T if len(y) < y.shape[1] else y.T @ y
    values: Floats = np.linalg.eigvalsh(gram)[::-1][:most].astype(float)
    if not most or values[-1] > 1e-8 * values[0]:
        return values
    # The small ones have drowned in the rounding of the squares.
    singular_values = np.linalg.svd(y, compute_uv=False)
    values = singular_values[: min(most, _rank(y, singular_values, most))].astype(float) ** 2
    return np.asarray(values[values > 0])


def _rank(panel: Floats, singular_values: NDArray[np.floating], enough: int) -> int:
    rounding = max(panel.shape) * np.finfo(float).eps * singular_values[0]
    rank = int((singular_values > rounding).sum())
    if rank >= enough:
        return rank
    # One huge row must not make the others look like rounding.
    sizes = np.abs(panel).max(axis=1, keepdims=True)
    return int(np.linalg.matrix_rank(panel / np.where(sizes > 0, sizes, 1)))
