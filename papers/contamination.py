"""The panels and the measures of `scenario=contamination`, as ordinary plugins."""

import numpy as np
from numpy.typing import NDArray
from scipy.linalg import subspace_angles

import simstudy
from simstudy.errors import check_choice
from simstudy.metrics.truth import Truth

Matrix = NDArray[np.float64]

LAWS = ("normal", "multivariate t1", "t3 errors", "cauchy errors", "counts")
# With these, about two thirds of the counts of a panel with three factors are 0.
_LOG_RATE = -1.0
_LOG_RATE_PER_FACTOR = 0.5
# A fit has lost a factor if the sine of its largest angle to the truth exceeds this.
_LOST_FROM = 0.7


def contaminated(
    rng: np.random.Generator,
    n: int,
    p: int,
    n_factors: int,
    law: str = "normal",
    wild_cells: float = 0.0,
    cell_size: float = 10.0,
    one_sided: bool = False,
    shifted_rows: float = 0.0,
    shift: float = 10.0,
    along: float = 0.0,
    clusters: int = 1,
    missing: float = 0.0,
) -> tuple[Matrix, Matrix, Matrix]:
    """A panel with standard normal loadings, of which some rows and cells are then spoilt.

    The share `shifted_rows` of the rows moves by `shift`·√p, in one of `clusters` directions.
    The share `along` of a direction's square lies along the loadings, and the rest across them.
    The share `wild_cells` of the cells becomes ±`cell_size` standard deviations of its series,
    or always + if `one_sided`. The share `missing` becomes gaps.
    """
    loadings = rng.standard_normal((p, n_factors))
    panel, factors = _clean_panel(rng, n, loadings, check_choice("law", law, LAWS))
    deviations = panel.std(axis=0)
    rows = rng.permutation(n)[: round(shifted_rows * n)]
    for cluster in np.array_split(rows, clusters):
        panel[cluster] += shift * np.sqrt(p) * _direction(rng, loadings, along)
    signs = np.ones((n, p)) if one_sided else rng.choice([-1.0, 1.0], (n, p))
    panel = np.where(rng.random((n, p)) < wild_cells, cell_size * deviations * signs, panel)
    panel[rng.random((n, p)) < missing] = np.nan
    return panel, loadings, factors


def largest_angle(fit: simstudy.FactorFit, truth: Truth) -> float:
    """The sine of the largest angle between the estimated and the true loadings."""
    return float(np.sin(subspace_angles(np.nan_to_num(fit.loadings), truth.loadings).max()))


def lost_a_factor(fit: simstudy.FactorFit, truth: Truth) -> bool:
    """Whether some true direction is nearer to lying outside the fit's loadings than within."""
    return largest_angle(fit, truth) > _LOST_FROM


def _clean_panel(
    rng: np.random.Generator, n: int, loadings: Matrix, law: str
) -> tuple[Matrix, Matrix]:
    p, n_factors = loadings.shape
    factors = rng.standard_normal((n, n_factors))
    common = factors @ loadings.T
    if law == "counts":
        counts = rng.poisson(np.exp(_LOG_RATE + _LOG_RATE_PER_FACTOR * common))
        return np.asarray(counts, dtype=float), factors
    if law == "t3 errors":
        return common + rng.standard_t(3, (n, p)), factors
    if law == "cauchy errors":
        return common + rng.standard_cauchy((n, p)), factors
    panel = common + rng.standard_normal((n, p))
    if law == "multivariate t1":
        divisors = np.abs(rng.standard_normal((n, 1)))
        return panel / divisors, factors / divisors
    return panel, factors


def _direction(rng: np.random.Generator, loadings: Matrix, along: float) -> Matrix:
    """A random unit vector, with that share of its square in the span of the loadings."""
    basis, vector = np.linalg.qr(loadings).Q, rng.standard_normal(len(loadings))
    inside = basis @ (basis.T @ vector)
    outside = vector - inside
    direction: Matrix = np.sqrt(1 - along) * outside / np.linalg.norm(outside)
    if along:
        direction += np.sqrt(along) * inside / np.linalg.norm(inside)
    return direction
