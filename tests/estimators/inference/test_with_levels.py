"""The standard errors of `robust_factors`."""

import numpy as np
import pytest
from scipy.signal import lfilter

import simstudy
from benchmarks import intervals
from simstudy.metrics.coverage import coverage
from simstudy.metrics.truth import Truth


@pytest.mark.parametrize(
    "design", ["levels and units", "random-walk factors", "stochastic volatility", "short series"]
)
def test_intervals_for_the_fitted_values_hold_the_truth(design):
    rng = np.random.default_rng(0)
    holds = []
    for _ in range(8):
        panel, truth = intervals.draw(rng, design)
        fit = simstudy.robust_factors(panel, 3)
        errors = simstudy.standard_errors(panel, fit).fitted
        holds.append(np.abs(fit.fitted - truth) < 1.96 * errors)
    assert 0.92 < np.mean(holds) < 0.98
    assert np.mean(np.array(holds)[:, :, :15]) > 0.92  # the short series, where there are any


def test_the_scores_errors_allow_for_sectors():
    rng = np.random.default_rng(0)
    shares = []
    for _ in range(4):
        factors = rng.standard_normal((300, 2))
        loadings = np.repeat(rng.standard_normal((30, 2)), 4, axis=0)
        errors = rng.standard_normal((300, 120)) + np.repeat(rng.standard_normal((300, 30)), 4, 1)
        truth = Truth(factors @ loadings.T + errors, loadings, factors)
        fits = (
            estimator(truth.panel, 2)
            for estimator in (simstudy.robust_factors, simstudy.rts_refined)
        )
        shares.append([coverage(fit, truth)["scores"] for fit in fits])
    allowing, ignoring = np.mean(shares, axis=0)
    assert ignoring < 0.85 < 0.9 < allowing


def test_a_level_allows_for_serial_errors_under_factors_without_memory():
    rng = np.random.default_rng(0)
    truth = 5 + rng.standard_normal((300, 1)) @ rng.standard_normal((1, 300))
    panel = truth + lfilter([1], [1, -0.6], rng.standard_normal(truth.shape), axis=0)
    fit = simstudy.robust_factors(panel, 1)
    chosen, none = (
        np.mean(np.abs(fit.fitted - truth) < 1.96 * errors.fitted)
        for errors in (simstudy.standard_errors(panel, fit, lags=lags) for lags in (None, 0))
    )
    assert none < 0.9 < chosen
