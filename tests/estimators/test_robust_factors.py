"""`robust_factors`, against the truth and against ordinary factor analysis."""

import pickle

import numpy as np
import pandas as pd
import pytest
import yaml
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.linalg import subspace_angles

import simstudy
from benchmarks import hidden
from papers.contamination import contaminated
from tests.estimators.fitting.test_gaps import with_holes
from tests.support import REAL_FILES, ROOT, factor_panel, needs_real_files, relative_error

CELLS = yaml.safe_load((ROOT / "conf/scenario/contamination.yaml").read_text("utf-8"))["cells"]


def largest_sine(loadings, true):
    return np.sin(subspace_angles(loadings, true).max())


def test_on_normal_data_it_is_maximum_likelihood_factor_analysis():
    decomposition = pytest.importorskip("sklearn.decomposition")
    rng = np.random.default_rng(0)
    common = rng.standard_normal((1000, 2)) @ rng.standard_normal((2, 30))
    panel = 7 + common + rng.standard_normal((1000, 30)) * np.geomspace(0.5, 3, 30)
    model = decomposition.FactorAnalysis(2, svd_method="lapack").fit(panel)
    expected = model.transform(panel) @ model.components_
    fit = simstudy.robust_factors(panel, 2)
    assert relative_error(fit.fitted - model.mean_, expected) < 0.1
    assert relative_error(simstudy.pca(panel - model.mean_, 2).fitted, expected) > 0.2
    assert relative_error(simstudy.factor_covariance(panel, fit), model.get_covariance()) < 0.05


@pytest.mark.parametrize("cell", [c for c in CELLS if "law" not in c], ids=lambda c: c["label"])
def test_contamination_costs_little_beside_the_clean_panel(cell):
    design = {key: value for key, value in cell.items() if key not in ("label", "sizes")}
    ((p, n),), m = cell.get("sizes", [[50, 100]]), design.pop("n_factors", 3)
    ratios = []
    for seed in range(5):
        panel, loadings, _ = contaminated(np.random.default_rng(seed), n, p, m, **design)
        clean = contaminated(np.random.default_rng(seed), n, p, m)[0]
        fits = simstudy.robust_factors(panel, m), simstudy.pca(clean, m)
        ratios.append(np.divide(*(largest_sine(fit.loadings, loadings) for fit in fits)))
        assert largest_sine(fits[0].loadings, loadings) < 0.7
    assert np.median(ratios) < 1.7  # leaving out 40% of the entries costs 1.3


@settings(max_examples=15)
@given(st.integers(0, 10**6), st.sampled_from([1e-150, 1.0, 1e150]))
def test_units_levels_and_order_do_not_matter(seed, size):
    rng = np.random.default_rng(seed)
    panel = with_holes(factor_panel(50, 20, 2, seed, df=3), 0.1)
    units = size * np.exp(rng.standard_normal(20))
    levels = 100 * rng.standard_normal(20)
    rows, series = rng.permutation(50), rng.permutation(20)
    moved = simstudy.robust_factors(((panel + levels) * units)[rows][:, series], 2)
    expected = (simstudy.robust_factors(panel, 2).fitted + levels)[rows][:, series]
    np.testing.assert_allclose(moved.fitted / units[series], expected, atol=1e-6)


def test_it_names_what_it_set_aside():
    frame = pd.DataFrame(factor_panel(80, 30), pd.date_range("2020", periods=80)).add_prefix("s")
    frame.loc["2020-01-05", "s3"] = 40
    frame.iloc[20] += 8 * np.random.default_rng(1).standard_normal(30)
    frame.iloc[30, :4] = np.nan
    aside = simstudy.robust_factors(frame, 3).set_aside
    assert list(aside.rows.index[aside.rows]) == [frame.index[20]]
    assert aside.entries.loc["2020-01-05", "s3"]
    assert aside.entries[~aside.rows].sum().sum() < 5


def test_the_fit_is_normalised_and_transform_gives_its_scores():
    frame = pd.DataFrame(5 + with_holes(factor_panel(60, 20, df=3))).add_prefix("s")
    frame["flat"] = 2.0
    fit = pickle.loads(pickle.dumps(simstudy.robust_factors(frame, 3)))
    np.testing.assert_allclose(fit.loadings.T @ fit.loadings / 21, np.eye(3), atol=1e-10)
    np.testing.assert_allclose(fit.transform(frame.iloc[7:9, ::-1]), fit.scores[7:9], atol=1e-9)
    np.testing.assert_allclose(fit.fitted["flat"], 2)
    uncentred = simstudy.robust_factors(frame, 3, center_scores=False)
    np.testing.assert_allclose(uncentred.fitted, fit.fitted, atol=1e-9)
    np.testing.assert_allclose(uncentred.levels @ uncentred.loadings, 0, atol=1e-9)
    with pytest.warns(UserWarning, match="flat has no variance"):
        np.testing.assert_allclose(
            *(simstudy.factor_covariance(frame, either_fit) for either_fit in (fit, uncentred)),
            atol=1e-6,
        )


def test_a_late_series_on_a_trend_is_filled_at_its_own_level():
    rng = np.random.default_rng(0)
    truth = 50 + np.linspace(-10, 10, 80)[:, None] * rng.uniform(0.5, 1.5, 12)
    panel = truth + 0.2 * rng.standard_normal(truth.shape)
    panel[:50, :3] = np.nan
    assert np.abs(simstudy.robust_factors(panel, 1).fitted - truth)[:50, :3].mean() < 0.4


def test_a_row_with_one_entry_stays_near_the_levels():
    panel = factor_panel(100, 30)
    panel[0, 1:] = np.nan
    lengths = np.linalg.norm(simstudy.robust_factors(panel, 3).scores, axis=1)
    assert 0 < lengths[0] < np.quantile(lengths, 0.9)


def test_days_on_which_nothing_moved_change_nothing():
    panel = factor_panel(60, 20)
    with_holidays = simstudy.robust_factors(np.vstack([panel, np.zeros((120, 20))]), 3)
    assert largest_sine(with_holidays.loadings, simstudy.robust_factors(panel, 3).loadings) < 0.05


def test_the_same_units_help_where_few_series_have_correlated_errors():
    rng = np.random.default_rng(0)
    sines = []
    for _ in range(5):
        panel, loadings, _ = simstudy.paper_model(rng, 250, 60, 3, rho=0.5, beta=0.2)
        fits = (simstudy.robust_factors(panel, 3, same_units=same) for same in (True, False))
        sines.append([largest_sine(fit.loadings, loadings) for fit in fits])
    assert np.less(*np.mean(sines, axis=0))


def test_a_start_with_fewer_factors_and_too_few_iterations():
    panel = factor_panel(80, 30)
    started = simstudy.robust_factors(panel, 3, start=simstudy.robust_factors(panel, 2))
    assert started.converged
    assert largest_sine(started.loadings, simstudy.pca(panel, 3).loadings) < 0.1
    assert not simstudy.robust_factors(panel, 3, max_iter=1).converged


@pytest.mark.parametrize(
    ("panel", "keys", "phrase"),
    [
        (np.ones((9, 4)), {}, "the 0 series that vary"),
        (np.outer(np.arange(20), np.arange(1, 9)), {}, "rank 1, below n_factors=2"),
        (factor_panel(20, 8), {"start": "rts"}, "start must be a fit"),
        (factor_panel(20, 8), {"same_units": "yes"}, "give true or false"),
    ],
)
def test_refusals(panel, keys, phrase):
    with pytest.raises(simstudy.InputError, match=phrase):
        simstudy.robust_factors(panel, 2, **keys)


def test_the_scenario_runs(cli):
    keys = "replications=1", "estimators=[robust_factors]", "n_jobs=1", "report.figures=[]"
    finished = cli("run", "scenario=contamination", *keys)
    assert finished.status == 0
    assert simstudy.load_results("runs/contamination")["largest angle"].median() < 0.3


@needs_real_files
def test_late_series_of_a_real_panel_are_predicted_better_than_by_their_medians():
    y = simstudy.read_panel(REAL_FILES / "sp100_weekly_prices.csv", "log-returns").to_numpy()
    is_hidden = hidden.late(~np.isnan(y), np.random.default_rng(0))
    shown = np.where(is_hidden, np.nan, y)
    guesses = simstudy.robust_factors(shown, 3).fitted, np.nanmedian(shown, axis=0)
    ours, medians = (np.abs(y - guess)[is_hidden].mean() for guess in guesses)
    assert ours < 0.85 * medians


def test_the_rarer_answer_of_a_binary_item_is_no_outlier():
    rng = np.random.default_rng(0)
    loadings, cuts = np.kron(np.eye(2), np.full((10, 1), 0.7)), np.linspace(-1.6, 1.6, 20)
    leanings = rng.normal(size=(800, 2)) @ loadings.T + np.sqrt(0.51) * rng.normal(size=(800, 20))
    answers = (leanings > cuts).astype(float)
    fit = simstudy.robust_factors(answers, 2)
    # By Stein's lemma, an answer's slope on a factor is its loading times the density at its cut.
    slopes = loadings * np.exp(-(cuts[:, None] ** 2) / 2)
    assert simstudy.subspace_distance(fit.loadings, slopes) < 0.2
    assert not fit.set_aside.entries.any()
    np.testing.assert_allclose(fit.transform(answers[:5]), fit.scores[:5], atol=1e-8)
