"""The rules `bic` and `horn`, against other programs and their definitions."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.signal import lfilter

import simstudy
from simstudy.estimators.counts import likelihood
from tests.support import factor_panel

pytestmark = pytest.mark.filterwarnings("ignore:.*its cap")


@pytest.mark.parametrize("n_factors", [1, 2])
def test_the_deviance_is_that_of_scikit_learns_fit(n_factors):
    decomposition = pytest.importorskip("sklearn.decomposition")
    y = factor_panel(300, 8, m=3)
    y = (y - y.mean(axis=0)) / y.std(axis=0)
    fit = decomposition.FactorAnalysis(n_factors, tol=1e-6, svd_method="lapack").fit(y)
    ratio = np.linalg.solve(fit.get_covariance(), np.corrcoef(y.T))
    expected = 300 * (np.trace(ratio) - np.linalg.slogdet(ratio).logabsdet - 8)
    assert likelihood._deviance(np.corrcoef(y.T), n_factors, 300) == pytest.approx(
        expected, abs=0.5
    )


def test_the_correlations_are_right_despite_late_starts_and_loud_rows():
    rng = np.random.default_rng(0)
    truth = 0.8 ** np.abs(np.subtract.outer(range(4), range(4)))
    y = rng.multivariate_normal(np.zeros(4), truth, 4000)
    y /= np.sqrt(rng.chisquare(4, (4000, 1)) / 4)
    y[:2000, 0] = y[3000:, 3] = np.nan
    np.testing.assert_allclose(likelihood._robust_correlations(y), truth, atol=0.04)


def test_the_most_factors_are_ledermanns_bound():
    for p in range(3, 30):
        bound = max(m for m in range(p) if (p - m) ** 2 >= p + m)
        assert likelihood.most_identified(p) == bound


@pytest.mark.parametrize("n_factors", [0, 1, 2, 3])
def test_bic_counts_in_a_narrow_panel_with_wild_entries(n_factors):
    y = factor_panel(1000, 8, n_factors)
    y[np.random.default_rng(1).random(y.shape) < 0.05] = 30
    assert simstudy.select_n_factors(y, "bic") == n_factors


def test_persistent_noise_is_no_factor_and_sorted_answers_lose_none():
    rng = np.random.default_rng(0)
    assert (
        simstudy.select_n_factors(lfilter([1], [1, -0.95], rng.normal(size=(8, 900))).T, "bic") == 0
    )
    answers = 1.0 * (0.7 * rng.normal(size=(1000, 1)) + rng.normal(size=(1000, 5)) > 0)
    assert simstudy.select_n_factors(answers[np.lexsort(answers.T)], "bic") == 1


def test_fishers_iris_has_a_factor():
    iris = pytest.importorskip("sklearn.datasets").load_iris().data
    assert simstudy.select_n_factors(iris, "bic") == simstudy.select_n_factors(iris, "horn") == 1


def test_horn_is_parallel_analysis():
    rng = np.random.default_rng(0)
    common = rng.normal(size=(200, 5)) * [1, 0.7, 0.5, 0.1, 0.05] @ rng.normal(size=(5, 16))
    y = common + rng.normal(size=(200, 16))

    def eigenvalues(panel):
        return np.linalg.eigvalsh(np.corrcoef(panel.T))[::-1]

    by_chance = np.quantile([eigenvalues(rng.permuted(y, axis=0)) for _ in range(300)], 0.95, 0)
    assert simstudy.select_n_factors(y, "horn") == np.argmin(eigenvalues(y) > by_chance) > 1


def test_horn_finds_a_factor_in_about_one_of_twenty_panels_of_noise():
    noise = np.random.default_rng(0).exponential(size=(100, 30, 4))
    noise[:, :10, 0] = np.nan
    assert 1 <= sum(simstudy.select_n_factors(y, "horn") > 0 for y in noise) <= 11


@settings(max_examples=8)
@given(seed=st.integers(0, 10**6), rule=st.sampled_from(["bic", "horn"]))
def test_levels_units_and_a_constant_series_change_no_count(seed, rule):
    y, rng = factor_panel(60, 6, 2, seed), np.random.default_rng(seed)
    moved = np.c_[y * np.exp(3 * rng.normal(size=6)) + rng.normal(size=6), np.ones(60)]
    assert simstudy.select_n_factors(moved, rule) == simstudy.select_n_factors(y, rule)


def test_what_they_refuse():
    with pytest.raises(simstudy.InputError, match="more rows than series"):
        simstudy.select_n_factors(factor_panel(20, 20), "bic")
    with pytest.raises(simstudy.InputError, match="2 series that vary"):
        simstudy.select_n_factors(np.c_[np.arange(9), np.ones(9)], "horn")
    with pytest.raises(simstudy.InputError, match="demean=both"):
        simstudy.select_n_factors(factor_panel(20, 8), "horn", demean="both")
