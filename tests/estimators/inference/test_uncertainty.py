"""Standard errors and the covariance."""

from functools import partial

import numpy as np
import pandas as pd
import pytest
from scipy.signal import lfilter

import simstudy
from simstudy.metrics.coverage import coverage
from simstudy.metrics.truth import Truth
from tests.estimators.fitting.test_gaps import WITH_SCALES, with_blocks, with_holes
from tests.support import factor_panel

WITH_ERRORS = [simstudy.rts, simstudy.pca, simstudy.rts_refined, WITH_SCALES]


@pytest.mark.parametrize("estimator", [simstudy.rts, simstudy.pca])
def test_the_formula_in_plain_loops(estimator):
    y = factor_panel(30, 14, m=2, df=4)
    fit = estimator(y, 2)
    F, L, (n, p) = fit.scores, fit.loadings, y.shape
    e, X, Z = y - F @ L.T, F, F
    e_net = e
    if estimator is simstudy.rts:
        W = np.array(
            [[s != t and 1 / np.sum((y[s] - y[t]) ** 2) for s in range(n)] for t in range(n)]
        )
        d = W.sum(axis=1)
        X, Z = np.c_[F, np.ones(n)], np.c_[(np.diag(d) - W) @ F, d]
        e_net = e - d @ e / d.sum()
    A = Z @ np.linalg.inv(X.T @ Z)
    shrinkage = np.sqrt(np.outer(1 - (A * X).sum(axis=1), 1 - (L**2).sum(axis=1) / p))
    pairs = [(s, t) for s in range(n) for t in range(n) if abs(s - t) <= 2]
    u, v = e_net / shrinkage, e / shrinkage
    V = [
        sum(
            (1 - abs(s - t) / 3) * np.outer(A[s, :2], A[t, :2]) * u[s, i] * u[t, i]
            for s, t in pairs
        )
        for i in range(p)
    ]
    U = [sum(np.outer(L[i], L[i]) * v[t, i] ** 2 for i in range(p)) / p**2 for t in range(n)]
    common = [[F[t] @ V[i] @ F[t] + L[i] @ U[t] @ L[i] for i in range(p)] for t in range(n)]
    errors = simstudy.standard_errors(y, fit, lags=2)
    np.testing.assert_allclose(errors.loadings**2, [np.diag(covariance) for covariance in V])
    np.testing.assert_allclose(errors.scores**2, [np.diag(covariance) for covariance in U])
    np.testing.assert_allclose(errors.common_component**2, common)


@pytest.mark.parametrize("estimator", WITH_ERRORS)
def test_a_bootstrap_agrees(estimator):
    rng = np.random.default_rng(0)
    panel = with_holes(factor_panel(200, 60, m=2, df=None if estimator is simstudy.pca else 2), 0.1)
    fit = estimator(panel, 2)
    draws = []
    for _ in range(60):
        loadings = estimator(panel[rng.integers(200, size=200)], 2).loadings
        draws.append(loadings @ np.linalg.lstsq(loadings, fit.loadings)[0])
    ratios = simstudy.standard_errors(panel, fit).loadings / np.std(draws, axis=0, ddof=1)
    assert np.median(ratios) == pytest.approx(1, abs=0.1)


@pytest.mark.parametrize("estimator", [*WITH_ERRORS, partial(simstudy.rts, block_size=50)])
def test_intervals_cover_with_gaps_and_unequal_variances(estimator):
    rng = np.random.default_rng(0)
    shares = []
    for _ in range(10):
        panel, loadings, factors = simstudy.paper_model(
            rng, 150, 120, 2, "gaussian" if estimator is simstudy.pca else "t2"
        )
        common = factors @ loadings.T
        panel = with_blocks(common + (panel - common) * np.geomspace(0.5, 2, 120))
        shares.append([*coverage(estimator(panel, 2), Truth(panel, loadings, factors)).values()])
    assert all(0.92 < share < 0.97 for share in np.mean(shares, axis=0))


def test_lags_are_chosen_for_serial_correlation():
    rng = np.random.default_rng(0)
    shares = []
    for _ in range(10):
        factors, errors = (
            lfilter([1], [1, -0.7], rng.standard_normal((400, k)), axis=0) for k in (2, 80)
        )
        loadings = rng.standard_normal((80, 2))
        truth = Truth(factors @ loadings.T + errors, loadings, factors)
        fit = simstudy.rts(truth.panel, 2)
        shares.append([coverage(fit, truth, lags=lags)["loadings"] for lags in (None, 0)])
    chosen, none = np.mean(shares, axis=0)
    assert none < 0.8 < 0.9 < chosen


def test_errors_are_shaped_labelled_and_scaled_as_the_fit():
    frame = pd.DataFrame(factor_panel(40, 12), pd.date_range("2020", periods=40)).add_prefix("s")
    frame.iloc[5] = np.nan
    with pytest.warns(UserWarning, match="2020-01-06"):
        fit, tiny = (simstudy.rts_refined(version, 2) for version in (frame, 1e-170 * frame))
    errors = simstudy.standard_errors(frame.iloc[::-1, ::-1], fit)
    for name in ("loadings", "scores", "common_component"):
        pd.testing.assert_frame_equal(getattr(errors, name).isna(), getattr(fit, name).isna())
    np.testing.assert_allclose(
        1e170 * simstudy.standard_errors(1e-170 * frame, tiny).common_component,
        errors.common_component,
        rtol=1e-5,
    )


def test_errors_are_refused_where_they_would_be_wrong():
    panel = factor_panel(40, 12)
    fit = simstudy.rts(panel, 2)
    for other in (
        simstudy.huber_regression(panel, 2),
        simstudy.FactorFit(fit.loadings, fit.scores),
    ):
        with pytest.raises(ValueError, match="rts, pca and rts_refined only"):
            simstudy.standard_errors(panel, other)
    for another, phrase in (
        (panel + 1, "not this panel's"),
        (panel[:, ::-1], "not this panel's"),
        (panel[1:], "39 × 12"),
    ):
        with pytest.raises(ValueError, match=phrase):
            simstudy.standard_errors(another, fit)


def test_the_covariance_is_section_5s():
    frame = pd.DataFrame(factor_panel(20, 40)).add_prefix("s")
    frame -= frame.mean()
    fit = simstudy.rts(frame, 3)
    common = fit.common_component
    expected = common.T @ common / 20 + np.diag(((frame - common) ** 2).mean())
    pd.testing.assert_frame_equal(simstudy.factor_covariance(frame.iloc[:, ::-1], fit), expected)
    with pytest.warns(UserWarning, match="not centred"):
        simstudy.factor_covariance(frame + 9, simstudy.rts(frame + 9, 3))


def test_the_covariance_with_gaps_a_split_and_cash():
    rng = np.random.default_rng(0)
    loadings = rng.standard_normal((30, 2))
    panel = with_holes(
        rng.standard_normal((3000, 2)) @ loadings.T + rng.standard_normal((3000, 30))
    )
    panel[7, 0], true = 300, loadings @ loadings.T + np.eye(30)
    fit = simstudy.rts_refined(panel, 2, block_size=256)
    assert simstudy.factor_covariance(panel, fit)[0, 0] > 10 * true[0, 0]
    assert np.abs(simstudy.factor_covariance(panel, fit, clip=4) - true).max() < 0.1 * true.max()
    panel = np.c_[panel[:200], np.zeros(200)]
    with pytest.warns(UserWarning, match="30 has no variance"):
        np.linalg.cholesky(simstudy.factor_covariance(panel, simstudy.rts(panel, 2)))


def test_short_series_are_not_taken_for_safe():
    panel = factor_panel(150, 60)
    panel[:-6, :15] = np.nan
    fit = simstudy.rts(panel, 3)
    with pytest.warns(UserWarning, match="series 0, 1, 2, 3, 4 and 10 more: with fewer than 20"):
        simstudy.standard_errors(panel, fit)
    residual = np.diag(simstudy.factor_covariance(panel, fit)) - (fit.common_component**2).mean(
        axis=0
    )
    assert 0.5 < np.median(residual[:15]) < 1.5
    assert residual[:15].min() > 0.05


def test_the_covariance_refuses_a_panel_in_other_units():
    returns = 0.02 * factor_panel(60, 20)
    with pytest.raises(ValueError, match="not this panel's"):
        simstudy.factor_covariance(returns, simstudy.huber_pca(returns / returns.std(axis=0), 3))
