"""Levels, scores and shares where a panel has gaps."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import simstudy
from simstudy.analysis import fitting
from simstudy.analysis.fitting import fit_factors
from simstudy.analysis.settings import AnalysisSettings
from simstudy.plugins.lookup import Catalogue
from tests.support import DATA, factor_panel

CASES = DATA / "cases"


def by_svd(panel, n_factors):
    directions = np.linalg.svd(panel)[2][:n_factors].T
    return directions, panel @ directions


def settings_for(estimator, block_size=None):
    plugin = Catalogue().one("estimator", estimator)
    return AnalysisSettings(1, plugin, "median", "none", None, "none", None, block_size, 0)


def late_panel(seed):
    """A panel with levels and a wandering factor, whose first six series start late."""
    rng = np.random.default_rng(seed)
    factors = rng.normal(size=(150, 2))
    factors[:, 0] = factors[:, 0].cumsum() / 2
    truth = factors @ rng.normal(size=(2, 30)) + 5 * rng.normal(size=30)
    panel = pd.DataFrame(truth + rng.normal(size=truth.shape))
    panel.iloc[:100, :6] = np.nan
    return panel, truth


@pytest.mark.parametrize(
    "estimator",
    ["rts", "pca", "huber_pca", "huber_regression", "rts_refined", "robust_factors", by_svd],
)
def test_a_late_series_is_filled_as_its_regression_on_the_true_factor_would(estimator):
    panel = simstudy.read_panel(CASES / "late_start.csv")
    factor = simstudy.read_panel(CASES / "late_start_truth.csv").mean(axis=1)
    is_seen = panel["s7"].notna()
    line, covariance = np.polyfit(factor[is_seen], panel["s7"][is_seen], 1, cov=True)
    first = np.array([factor.iloc[0], 1])

    fit = fit_factors(panel - panel.median(), 1, settings_for(estimator))
    fill = fit.fitted["s7"].iloc[0] + panel["s7"].median()
    assert abs(fill - first @ line) < 2 * np.sqrt(first @ covariance @ first)


def test_the_centres_hold_the_levels():
    panel = simstudy.read_panel(CASES / "late_start.csv")
    analysis = simstudy.analyse(panel, 1, scale="sd", max_factors=1)
    assert analysis.series["r2"].min() > 0.99
    prepared = analysis.standardised
    fitted = prepared.center + prepared.scale * analysis.fit.common_component
    pd.testing.assert_frame_equal(analysis.filled, panel.fillna(fitted))
    assert "outside the observed range of s7" in " ".join(analysis.warnings)


@pytest.mark.parametrize("estimator", ["rts", "rts_refined"])
def test_the_fills_intervals_cover(estimator):
    covered = []
    for seed in range(12):
        panel, truth = late_panel(seed)
        values = panel - panel.median()
        fit = fit_factors(values, 2, settings_for(estimator))
        z = (fit.fitted + panel.median() - truth) / simstudy.standard_errors(values, fit).fitted
        covered.append((z.iloc[:100, :6].abs() < 1.96).to_numpy().mean())
    # A series' fills err together, so there are only 72 independent trials.
    assert np.mean(covered) > 0.95 - 3 * np.sqrt(0.95 * 0.05 / 72)


def test_the_share_of_the_variance_is_that_of_the_observed_entries():
    panel = simstudy.read_panel(CASES / "share_counts_fills.csv")
    analysis = simstudy.analyse(panel, 1, max_factors=1)
    residuals = panel - analysis.standardised.center - analysis.fit.common_component
    observed = 1 - (residuals**2).sum().sum() / ((panel - panel.mean()) ** 2).sum().sum()
    assert analysis.explained["variance"].sum() == pytest.approx(observed, abs=0.02)
    assert analysis.filled.abs().max().max() == panel.abs().max().max()


def test_rows_with_few_entries_do_not_inflate_the_covariance():
    whole = pd.DataFrame(factor_panel(200, 40, m=5))
    panel = whole.copy()
    panel.iloc[::20, 6:] = np.nan
    fit = fit_factors(panel, 5, settings_for("rts"))
    ratios = np.diag(simstudy.factor_covariance(panel, fit)) / whole.var()
    np.testing.assert_allclose(ratios, 1, atol=0.15)
    np.testing.assert_allclose(fit.transform(panel), fit.scores, atol=1e-8)


def test_filling_a_long_panel_in_blocks_moves_the_fit_less_than_its_error(monkeypatch):
    monkeypatch.setattr(fitting, "LONG_PANEL", 100)
    monkeypatch.setattr(fitting, "QUICK_BLOCK_SIZE", 30)
    panel, truth = late_panel(0)
    values, truth = panel - panel.median(), truth - panel.median().to_numpy()
    quick = fit_factors(values, 2, settings_for("rts")).fitted
    exact = fit_factors(values, 2, settings_for("rts", block_size=150)).fitted
    assert 0 < np.linalg.norm(quick - exact) < np.linalg.norm(exact - truth) / 2


def test_pca_with_levels_nears_the_least_squares_that_em_finds():
    panel, _ = late_panel(0)
    y = (panel - panel.mean()).to_numpy()
    filled = np.nan_to_num(y)
    for _ in range(500):
        centred = filled - filled.mean(axis=0)
        directions = np.linalg.eigh(centred.T @ centred)[1][:, -2:]
        fitted = filled.mean(axis=0) + centred @ directions @ directions.T
        filled = np.where(np.isnan(y), fitted, y)
    ours = fit_factors(pd.DataFrame(y), 2, replace(settings_for("pca"), center="mean")).fitted
    assert np.nansum((y - ours) ** 2) == pytest.approx(np.nansum((y - fitted) ** 2), rel=0.01)
