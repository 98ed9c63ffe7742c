"""How often the 95% intervals of robust_factors hold the truth, on panels with levels."""

import warnings

import numpy as np
from scipy.signal import lfilter
from scipy.special import ndtri

import simstudy
from benchmarks.measuring import show

_N, _P, _M = 150, 60, 3
_PANELS = 60
_SECTOR, _SECTOR_CORRELATION = 5, 0.4
_SHORT_SERIES, _SHORT_LENGTH = 15, 25
_DESIGNS = (
    "levels and units",
    "random-walk factors",
    "stochastic volatility",
    "t3 errors",
    "short series",
    "short series, random walks",
    "30% gaps",
    "5% wild cells",
    "serial correlation 0.5",
    "sectors",
)


def run() -> None:
    for design in _DESIGNS:
        rng = np.random.default_rng(1)
        fitted, scores, short = np.mean([_shares(rng, design) for _ in range(_PANELS)], axis=0)
        detail = f"scores {scores:.1f}"
        if "short" in design:
            detail += f"; fitted values of the short series {short:.1f}"
        show(f"{design}: % of fitted values", fitted, detail, at_least=92)


def draw(rng: np.random.Generator, design: str) -> tuple[np.ndarray, np.ndarray]:
    """A panel, and its levels plus common component."""
    factors, errors = rng.standard_normal((_N, _M)), rng.standard_normal((_N, _P))
    if "random" in design:
        factors = 0.3 * np.cumsum(factors, axis=0)
    if design == "stochastic volatility":
        volatility = np.exp(lfilter([0.2], [1, -0.95], rng.standard_normal((_N, 1)), axis=0))
        factors, errors = factors * volatility, errors * volatility
    if design == "t3 errors":
        errors = rng.standard_t(3, (_N, _P))
    if "serial" in design:
        factors, errors = (lfilter([1], [1, -0.5], shocks, axis=0) for shocks in (factors, errors))
    if design == "sectors":
        shared = np.repeat(rng.standard_normal((_N, _P // _SECTOR)), _SECTOR, axis=1)
        errors = np.sqrt(1 - _SECTOR_CORRELATION) * errors + np.sqrt(_SECTOR_CORRELATION) * shared
    if "wild" in design:
        errors += 20 * (rng.random((_N, _P)) < 0.05)
    loadings = rng.standard_normal((_P, _M))
    if design == "sectors":  # a sector's series are alike in their loadings too
        loadings += np.repeat(rng.standard_normal((_P // _SECTOR, _M)), _SECTOR, axis=0)
    units = np.exp(rng.standard_normal(_P))
    truth = (10 * rng.standard_normal(_P) + factors @ loadings.T) * units
    panel = truth + errors * units
    if "short" in design:
        panel[:-_SHORT_LENGTH, :_SHORT_SERIES] = np.nan
    if "gaps" in design:
        panel[rng.random((_N, _P)) < 0.3] = np.nan
    return panel, truth


def _shares(rng: np.random.Generator, design: str) -> tuple[float, float, float]:
    panel, truth = draw(rng, design)
    with warnings.catch_warnings(action="ignore"):
        fit = simstudy.robust_factors(panel, _M)
        errors = simstudy.standard_errors(panel, fit)
    holds = np.abs(fit.fitted - truth) <= ndtri(0.975) * errors.fitted
    # The true scores in the fit's rotation and centre: those that the rows would get without noise.
    weights = 1 / np.nanstd(panel - truth, axis=0)
    weights[np.isfinite(panel).sum(axis=0) <= _SHORT_LENGTH] = 0
    true_scores = np.linalg.lstsq(
        fit.loadings * weights[:, None], ((truth - fit.levels) * weights).T, rcond=None
    )[0].T
    scores_hold = np.abs(fit.scores - true_scores) <= ndtri(0.975) * errors.scores
    return 100 * holds.mean(), 100 * scores_hold.mean(), 100 * holds[:, :_SHORT_SERIES].mean()
