"""Panels with gaps."""

import warnings
from functools import partial

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from statsmodels.multivariate.pca import PCA

import simstudy
from simstudy.estimators.numerics.interior_point import quantile_coefficients, refined_coefficients
from simstudy.estimators.numerics.kendall import kendall_eigenvalues, row_blocks
from tests import oracles
from tests.support import REAL_FILES, factor_panel, needs_real_files, numbers, relative_error

NAMES = ["rts", "pca", "huber_pca", "huber_regression", "quantile_regression", "rts_refined"]
WITH_SCALES = partial(simstudy.rts_refined, series_scales=True)
ESTIMATORS = {name: getattr(simstudy, name) for name in NAMES} | {"series_scales": WITH_SCALES}
each_estimator = pytest.mark.parametrize("estimator", ESTIMATORS.values(), ids=ESTIMATORS)


def with_holes(panel, share=0.2, seed=1):
    return np.where(np.random.default_rng(seed).random(panel.shape) < share, np.nan, panel)


def with_blocks(panel):
    """Late starts, delistings and a ragged end."""
    panel = panel.copy()
    panel[:25, :8] = panel[-20:, 8:14] = panel[-1, ::2] = np.nan
    return panel


@each_estimator
@pytest.mark.parametrize("damage", [with_holes, with_blocks])
def test_the_common_component_fills_the_gaps(estimator, damage):
    rng = np.random.default_rng(0)
    common = rng.standard_normal((70, 2)) @ rng.standard_normal((2, 40))
    panel = damage(common + 0.05 * rng.standard_normal(common.shape))
    fit, is_gap = estimator(panel, 2), np.isnan(panel)
    assert fit.converged
    assert relative_error(fit.common_component[is_gap], common[is_gap]) < 0.03
    assert relative_error(fit.transform(panel), fit.scores) < 0.02
    np.testing.assert_allclose(fit.loadings.T @ fit.loadings / 40, np.eye(2), atol=1e-9)
    np.testing.assert_array_equal(np.isnan(panel), is_gap)


def test_every_kind_of_gap_is_one():
    panel = with_holes(factor_panel(30, 12))
    expected = simstudy.rts(panel, 2).scores
    masked = np.ma.masked_array(np.nan_to_num(panel, nan=1e9), np.isnan(panel))
    for form in (
        masked,
        pd.DataFrame(panel).astype("Float64"),
        pd.DataFrame(panel).astype("Float64").astype(object),
    ):
        np.testing.assert_array_equal(simstudy.rts(form, 2).scores, expected)
    panel[3, 4] = np.inf
    with pytest.raises(ValueError, match="infinity at row 3, column 4"):
        simstudy.rts(panel, 2)


def test_scores_are_regressions_on_the_observed_entries():
    panel = with_holes(factor_panel(40, 30))
    plain, huber = simstudy.rts(panel, 3), simstudy.huber_regression(panel, 3)
    for row, scores, robust in zip(panel, plain.scores, huber.transform(panel), strict=True):
        seen = ~np.isnan(row)
        np.testing.assert_allclose(
            scores, np.linalg.lstsq(plain.loadings[seen], row[seen])[0], atol=1e-9
        )
        np.testing.assert_allclose(
            robust, oracles.huber_fit(row[seen], huber.loadings[seen], 1.345), atol=1e-4
        )


def test_quantile_regressions_pass_over_gaps():
    rng = np.random.default_rng(0)
    design, responses = rng.standard_normal((90, 2)), with_holes(rng.standard_cauchy((6, 90)))
    whole = quantile_coefficients(responses, design, 0.3)
    refined = refined_coefficients(
        responses,
        design,
        whole + rng.normal(size=(6, 2)) * np.geomspace(0.01, 1, 6)[:, None],
        0.3,
        1e-9,
    )
    for response, *ours in zip(responses, whole, refined, strict=True):
        seen = ~np.isnan(response)
        alone = quantile_coefficients(response[None, seen], design[seen], 0.3)[0]
        losses = [
            oracles.check_loss(response[seen] - design[seen] @ c, 0.3) for c in (alone, *ours)
        ]
        assert losses[1:] == pytest.approx([losses[0]] * 2, rel=1e-7)


@pytest.mark.parametrize("damage", [with_holes, with_blocks])
def test_pca_agrees_with_statsmodels(damage):
    panel = damage(factor_panel(70, 30))
    theirs = PCA(
        panel, 3, standardize=False, demean=False, missing="fill-em", tol_em=1e-10, max_em_iter=2000
    )
    assert relative_error(simstudy.pca(panel, 3).common_component, theirs.projection) < 1e-4


@pytest.mark.parametrize("law", ["gaussian", "t1"])
def test_rts_loses_little_more_than_it_must(law):
    rng = np.random.default_rng(0)
    errors = []
    for seed in range(30):
        panel, loadings, _ = simstudy.paper_model(rng, 100, 150, 3, law)
        fits = (simstudy.rts(version, 3) for version in (panel, with_holes(panel, 0.3, seed)))
        errors.append([simstudy.subspace_distance(fit.loadings, loadings) for fit in fits])
    complete, gappy = np.mean(errors, axis=0)
    assert 1.15 < gappy / complete < 1.3


def test_rts_ignores_levels_with_gaps_too():
    panel = with_blocks(factor_panel(70, 30, df=3))
    with pytest.warns(UserWarning, match="not centred"):
        shifted = simstudy.rts(panel + 1e3 * np.arange(30), 3)
    assert simstudy.subspace_distance(shifted.loadings, simstudy.rts(panel, 3).loadings) < 1e-6


@each_estimator
@settings(max_examples=5)
@given(st.integers(0, 1000), st.sampled_from([1e-120, 3.0, 1e120]))
def test_order_units_and_an_empty_row_change_what_they_should(estimator, seed, unit):
    panel = with_holes(factor_panel(40, 24, 2, seed), 0.1, seed)
    common = estimator(panel, 2).common_component
    order = np.random.default_rng(seed).permutation(24)
    assert (
        relative_error(
            estimator(unit * panel[:, order], 2).common_component / unit, common[:, order]
        )
        < 1e-5
    )
    with pytest.warns(UserWarning, match="row 7 "):
        longer = estimator(np.insert(panel, 7, np.nan, axis=0), 2).common_component
    np.testing.assert_array_equal(longer, np.insert(common, 7, np.nan, axis=0))


@each_estimator
def test_thin_series_and_rows_are_named_and_nan(estimator):
    frame = pd.DataFrame(factor_panel(30, 12), pd.date_range("2020", periods=30)).add_prefix("s")
    frame.iloc[3:, 5] = frame.iloc[9, 2:] = np.nan
    with pytest.warns(UserWarning, match="series s5 and in row 2020-01-10"):
        fit = estimator(frame, 2)
    assert list(fit.loadings.dropna().index) == list(frame.columns.drop("s5"))
    for scores in (fit.scores, fit.transform(frame)):
        assert list(scores.dropna().index) == list(frame.index.delete(9))


def test_entries_that_tell_nothing_give_no_loading():
    panel = factor_panel(40, 12)
    panel[:6], panel[6:, 0] = 0, np.nan
    with pytest.warns(UserWarning, match="series 0 "):
        assert np.isnan(simstudy.pca(panel, 2).loadings[0]).all()


@each_estimator
@pytest.mark.parametrize("overlap", [0, 2])
def test_groups_that_overlap_too_little_are_refused(estimator, overlap):
    frame = pd.DataFrame(factor_panel(40, 16)).add_prefix("s")
    frame.iloc[:20, :8] = frame.iloc[20 + overlap :, 8:] = np.nan
    with pytest.raises(ValueError, match="overlap too little") as refusal:
        estimator(frame, 3)
    assert all(name in str(refusal.value) for name in ("s0", "s8"))


def test_any_estimator_can_be_wrapped():
    def by_svd(panel, n_factors, rng):
        directions = np.linalg.svd(panel - panel.mean(axis=0))[2][:n_factors].T
        return directions @ rng.normal(size=(n_factors, n_factors)), panel @ directions

    panel, rng = with_holes(factor_panel(60, 30)), np.random.default_rng(0)
    fit = simstudy.with_gaps(by_svd)(panel, 3, rng=rng)
    assert fit.converged
    assert simstudy.subspace_distance(fit.loadings, simstudy.pca(panel, 3).loadings) < 0.06
    with pytest.warns(UserWarning, match="did not converge in 2 passes"):
        assert not simstudy.with_gaps(by_svd, max_iter=2)(panel, 3, rng=rng).converged


def test_a_wild_fill_is_told():
    panel = factor_panel(60, 20, m=1)
    panel[:, 0] = 1e3 * np.random.default_rng(2).standard_normal(60)
    panel[:10, 0] = np.nan
    with warnings.catch_warnings(record=True, action="always") as caught:
        simstudy.pca(panel, 2)
    assert any("far beyond the data" in str(warning.message) for warning in caught)


@pytest.mark.parametrize("method", ["mker", "mktcr", "er", "gr", "ic2", "pc2", "rank"])
@pytest.mark.parametrize("pattern", ["random", "late"])
def test_factors_are_counted_through_gaps(method, pattern):
    panel = simstudy.paper_model(
        np.random.default_rng(0), 100, 100, 3, missing=0.25, missing_pattern=pattern
    )[0]
    assert simstudy.select_n_factors(panel, method) == 3


def test_a_study_with_gaps(run_small, write):
    write(
        "plain.py",
        "import numpy as np, simstudy\ndef plain(y, m):\n    return np.linalg.svd(y)[2][:m].T, "
        "y[:, :m]\nwrapped = simstudy.with_gaps(plain)",
    )
    run_small(
        "model.missing=[0,0.2]",
        "distributions=gaussian",
        "estimators=[rts,plain.py:plain,plain.py:wrapped]",
    )
    errors = numbers("runs/s").groupby(["estimator", "missing"])["loading_error"].mean()
    assert errors["rts", 0] < errors["rts", 0.2] < 0.3
    assert np.isnan(errors["plain", 0.2])
    assert errors["wrapped", 0.2] < 0.3


def test_series_scales_mend_unequal_variances_and_cost_nothing_else():
    rng = np.random.default_rng(0)
    for deviations, most in ((np.geomspace(1 / 3, 3, 100), 0.7), (np.ones(100), 1.02)):
        errors = []
        for _ in range(8):
            factors = rng.standard_normal((100, 3))
            panel = factors @ rng.standard_normal((3, 100)) + deviations * rng.standard_normal(
                (100, 100)
            )
            fits = WITH_SCALES(panel, 3), simstudy.rts_refined(panel, 3)
            errors.append([simstudy.subspace_distance(fit.scores, factors) for fit in fits])
        assert np.divide(*np.mean(errors, axis=0)) < most


def test_with_series_scales_no_series_takes_the_fit_over():
    rng = np.random.default_rng(0)
    factors = rng.standard_normal((200, 2))
    panel = factors @ rng.standard_normal((2, 40)) + rng.standard_normal((200, 40))
    panel[:, 1] = panel[:, 2] = panel[:, 0]
    panel[:, 3] = np.where(rng.random(200) < 0.1, 50, 0.01) * rng.standard_normal(200)
    units = np.geomspace(1e-3, 1e3, 40)
    errors = [
        simstudy.subspace_distance(WITH_SCALES(version, 2).scores, factors)
        for version in (panel, panel * units)
    ]
    assert errors[0] == pytest.approx(errors[1], rel=0.1)
    assert errors[0] < 0.25


@needs_real_files
@pytest.mark.parametrize(
    ("name", "transform", "m"),
    [("fred_md_2019_09.csv", "fred", 8), ("sp500_daily_prices.csv", "log-returns", 5)],
)
def test_series_scales_predict_real_entries_better_than_pca(name, transform, m):
    panel = simstudy.read_panel(REAL_FILES / name, transform)
    whole = ((panel - panel.median()) / panel.std()).to_numpy()
    shown = with_holes(whole)
    ours, theirs = (
        np.nanmean(np.abs(e(shown, m).common_component - whole)[np.isnan(shown)])
        for e in (WITH_SCALES, simstudy.pca)
    )
    assert ours < theirs


def test_blocks_of_rows_are_the_sum_over_their_pairs():
    panel = factor_panel(100, 9, df=1)
    blocks = row_blocks(100, 25)
    assert sorted(np.concatenate(blocks)) == list(range(100))
    values, vectors = np.linalg.eigh(
        np.mean([oracles.kendall(panel[rows]) for rows in blocks], axis=0)
    )
    assert (
        simstudy.subspace_distance(simstudy.rts(panel, 3, block_size=25).loadings, vectors[:, -3:])
        < 1e-8
    )
    np.testing.assert_allclose(kendall_eigenvalues(panel, 25), values[::-1])
    np.testing.assert_array_equal(
        simstudy.rts(panel, 3, block_size=100).loadings, simstudy.rts(panel, 3).loadings
    )
    assert simstudy.select_n_factors(factor_panel(2000, 40, df=1), block_size=64) == 3


@pytest.mark.parametrize("seed", [10, 71, 176])
def test_series_scales_keep_a_factor_that_a_start_in_units_of_spread_loses(seed):
    rng = np.random.default_rng(seed)
    y, loadings, _ = simstudy.paper_model(rng, 100, 150, 3, "t1", rho=0.5, beta=0.2, J="auto")
    # A lost factor of three is a distance of about √(1/3).
    assert simstudy.subspace_distance(WITH_SCALES(y, 3).loadings, loadings) < 0.4
