"""The robust two-step estimator of He, Kong, Yu and Zhang, Section 2.2."""

from functools import partial

import numpy as np
from numpy.typing import ArrayLike

from simstudy.arrays import Floats
from simstudy.estimators.fitting.equations import Equations, linear_equations, with_ones
from simstudy.estimators.fitting.factor_fit import FactorFit
from simstudy.estimators.fitting.filling import fit_panel
from simstudy.estimators.numerics.eigen import loadings_from
from simstudy.estimators.numerics.kendall import kendall_eigenvectors, laplacian_product


def rts(panel: ArrayLike, n_factors: int, *, block_size: int | None = None) -> FactorFit:
    """Robust two-step estimator: eigenvectors of the spatial Kendall's tau, then least squares.

    Takes an n × p panel, rows being time, and returns loadings (p × m) with LᵀL/p = I and
    scores (n × m). The loadings ignore a shift of the panel; the scores are not centred. With
    `block_size`, only the pairs within random blocks of so many rows count, in time linear in n.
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
