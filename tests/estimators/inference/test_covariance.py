"""The covariance's clip, and the covariance around gaps."""

import numpy as np
import pytest
from scipy.stats import norm

import simstudy
from simstudy.estimators.inference.aligned_panel import AlignedPanel
from simstudy.estimators.inference.covariance import covariance_parts
from tests.support import factor_panel


def market_panel(seed, n=250, p=40):
    """Returns with a market and two weak factors, and their true variances."""
    rng = np.random.default_rng(seed)
    loadings = np.c_[rng.normal(1, 0.3, p), rng.normal(0, 0.4, (p, 2))]
    panel = rng.standard_normal((n, 3)) @ loadings.T + rng.standard_normal((n, p))
    return panel, (loadings**2).sum(axis=1) + 1


def test_the_clip_is_in_standard_deviations_of_normal_residuals():
    scores, residuals = np.resize([1.0, -1.0], (4000, 1)), norm.ppf((np.arange(4000) + 0.5) / 4000)
    loadings = np.ones((2, 1))
    panel = scores @ loadings.T + np.outer(residuals, [1, -1])
    found = simstudy.factor_covariance(panel, simstudy.FactorFit(loadings, scores), clip=1)
    assert found[0, 0] - 1 == pytest.approx(norm.expect(lambda x: min(x**2, 1)), rel=1e-3)


@pytest.mark.filterwarnings("ignore:some gaps")
@pytest.mark.parametrize("estimator", [simstudy.rts_refined, simstudy.robust_factors])
def test_holidays_on_which_few_series_trade(estimator):
    for seed in range(4):
        panel, variances = market_panel(seed)
        panel[::50, 8:] = np.nan
        ratios = np.diag(simstudy.factor_covariance(panel, estimator(panel, 5))) / variances
        assert 0.6 < ratios.min() < ratios.max() < 1.5


def test_a_variance_that_comes_from_the_fills_is_named():
    panel = factor_panel(100, 12, m=0) / 10 + np.resize([1, -1], (100, 1))
    panel[:90, 0], panel[90:] = np.nan, panel[90:] / 10
    with pytest.warns(UserWarning, match="gives 0 up to .* times the variance"):
        simstudy.factor_covariance(panel, simstudy.pca(panel, 1))


def test_shrunk_scores_do_not_shrink_the_covariance():
    rng = np.random.default_rng(0)
    panel = rng.standard_normal((4000, 1)) + rng.standard_normal((4000, 6))
    panel[rng.random(panel.shape) < 0.5 * (np.arange(6) > 0)] = np.nan
    found = simstudy.factor_covariance(panel, simstudy.robust_factors(panel, 1))
    np.testing.assert_allclose(found, 1 + np.eye(6), atol=0.2)


def test_a_panel_without_factors_is_still_known_as_its_fits():
    noise = factor_panel(60, 20, m=0)
    found = simstudy.factor_covariance(noise, simstudy.robust_factors(noise, 3))
    np.testing.assert_allclose(np.diag(found), noise.var(axis=0), rtol=0.25)


def test_a_short_series_is_not_credited_with_the_degrees_of_freedom_of_its_fit():
    """With k entries and m factors, least squares leaves k − m of the noise's k parts."""
    rng = np.random.default_rng(0)
    n, p, m, n_entries = 400, 600, 6, 12
    scores = rng.standard_normal((n, m))
    panel = scores @ rng.standard_normal((m, p)) + rng.standard_normal((n, p))
    is_short = np.arange(p) < p // 3
    panel[n_entries:, is_short] = np.nan
    loadings = np.linalg.lstsq(scores, np.nan_to_num(panel))[0].T
    loadings[is_short] = np.linalg.lstsq(scores[:n_entries], panel[:n_entries, is_short])[0].T
    variances = covariance_parts(AlignedPanel(panel, simstudy.FactorFit(loadings, scores)))[1]
    assert variances[is_short].mean() == pytest.approx(1, abs=0.15)
