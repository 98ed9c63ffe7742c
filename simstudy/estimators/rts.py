"""The robust two-step estimator of He, Kong, Yu and Zhang, Section 2.2."""

from functools import partial
from typing import TYPE_CHECKING, overload

import numpy as np
from numpy.typing import ArrayLike

from simstudy.base.arrays import Floats
from simstudy.estimators.fitting.factor_fit import FactorFit
from simstudy.estimators.fitting.filling import fit_panel
from simstudy.estimators.inference.equations import Equations, linear_equations, with_ones
from simstudy.estimators.numerics.eigen import loadings_from
from simstudy.estimators.numerics.kendall import kendall_eigenvectors, laplacian_product

if TYPE_CHECKING:
    from pandas import DataFrame


@overload
def rts(
    panel: "DataFrame", n_factors: int, *, block_size: int | None = ...
) -> FactorFit["DataFrame"]: ...
@overload
def rts(panel: ArrayLike, n_factors: int, *, block_size: int | None = ...) -> FactorFit[Floats]: ...
def rts(panel: ArrayLike, n_factors: int, *, block_size: int | None = None) -> FactorFit:
    """Fit factors by the robust two-step estimator, which needs no moments of the data.

    Parameters
    ----------
    panel : array or DataFrame of shape (n, p)
        Rows are time points and columns are series. NaN and masked entries are gaps.
    n_factors : int
        The number of factors, m.
    block_size : int, optional
        Use only the pairs of rows within blocks of so many rows, at least 8. The time is then
        linear in n, where it is otherwise quadratic.

    Returns
    -------
    FactorFit
        Loadings (p × m) and scores (n × m), with the labels of a pandas panel.

    Notes
    -----
    The loadings L are √p times the m leading eigenvectors of `spatial_kendall(panel)`. The scores
    of the row y_t are its least-squares coefficients, f_t = Lᵀy_t / p. The loadings therefore
    ignore the series' levels, but the scores do not, so centre the panel first.

    References
    ----------
    He, Kong, Yu and Zhang (2022), "Large-Dimensional Factor Analysis Without Moment
    Constraints", Journal of Business & Economic Statistics 40, Section 2.2.

    Examples
    --------
    >>> import numpy as np
    >>> import simstudy
    >>> rng = np.random.default_rng(0)
    >>> panel, loadings, _ = simstudy.paper_model(rng, 200, 50, 2, "t1")
    >>> fit = simstudy.rts(panel, 2)
    >>> fit.loadings.shape, fit.scores.shape
    ((50, 2), (200, 2))
    >>> simstudy.subspace_distance(fit.loadings, loadings) < 0.15
    True
    """
    return fit_panel(partial(two_steps, block_size=block_size), panel, n_factors, spare_rows=1)


def two_steps(y: Floats, n_factors: int, block_size: int | None = None) -> FactorFit:
    """RTS of a complete panel."""
    # Step 1: √p times the leading eigenvectors of the spatial Kendall's tau matrix.
    loadings = loadings_from(kendall_eigenvectors(y, n_factors, block_size))
    # Step 2: each row regressed on the loadings, where (LᵀL)⁻¹ = I/p.
    scores = y @ (loadings / y.shape[1])
    return FactorFit(loadings, scores, equations=partial(_equations, block_size))


def _equations(
    block_size: int | None, y: Floats, loadings: Floats, scores: Floats
) -> tuple[Equations, Equations]:
    """To first order a series is regressed on F with the instruments ΛF, for the Laplacian Λ of
    the pairs' weights. Its level drops out of the differences, and so is a further regressor."""
    common = scores @ loadings.T
    residuals = y - common
    is_gap = np.isnan(y)
    levels = np.nanmedian(residuals, axis=0)
    pulled, degrees = laplacian_product(np.where(is_gap, common + levels, y), scores, block_size)
    levels = (degrees @ np.where(is_gap, 0.0, residuals)) / (degrees @ ~is_gap)
    instruments = np.column_stack([pulled, degrees])
    return (
        linear_equations(instruments, with_ones(scores), (residuals - levels).T),
        linear_equations(loadings, loadings, residuals),
    )
