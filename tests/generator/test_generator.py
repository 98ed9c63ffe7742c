from functools import partial

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from simstudy.generator import distributions
from simstudy.generator.model import Model, draw_sample, idiosyncratic_errors, paper_parameters
from tests import oracles

LEVEL = 1e-3


@pytest.fixture
def rng():
    return np.random.default_rng(1)


def test_gaussian_entries_are_standard_normal(rng):
    for part in distributions.gaussian(rng, 2000, 4, 2):
        assert stats.kstest(part.ravel(), "norm").pvalue > LEVEL


@pytest.mark.parametrize("df", [1, 3, 4.5])
def test_t_is_multivariate_over_factors_and_errors(rng, df):
    rows = np.hstack(distributions.student_t(rng, 8000, 5, 3, df))
    assert stats.kstest(rows[:, 0], stats.t(df).cdf).pvalue > LEVEL
    assert stats.kstest((rows**2).mean(axis=1), stats.f(8, df).cdf).pvalue > LEVEL


@pytest.mark.parametrize("slant", [20, -0.5])
def test_skew_t_has_azzalinis_margins(rng, slant):
    rows = np.hstack(distributions.skew_t(rng, 20_000, 2, 1, 3, slant))
    marginal_slant = slant / np.sqrt(1 + 2 * slant**2)
    expected = stats.skewnorm(marginal_slant).rvs(20_000, random_state=rng)
    expected /= np.sqrt(rng.chisquare(3, 20_000) / 3)
    for column in (0, 2):
        assert stats.ks_2samp(rows[:, column], expected).pvalue > LEVEL
    assert stats.kstest(rows[:, 0], stats.t(3).cdf).pvalue < 1e-9


@pytest.mark.parametrize("alpha", [0.6, 1, 1.5, 1.8, 2])
def test_stable_has_the_stable_characteristic_function(rng, alpha):
    factors, draws = distributions.stable(rng, 2000, 100, 1, alpha)
    for t in (0.3, 1, 2):
        assert np.cos(t * draws).mean() == pytest.approx(np.exp(-(t**alpha)), abs=0.007)
    assert abs(np.sin(draws).mean()) < 0.007
    assert stats.kstest(factors.ravel(), "norm").pvalue > LEVEL


@given(st.floats(0.2, 2))
def test_stable_in_tangents_is_the_textbook_formula(alpha):
    rng = np.random.default_rng(0)
    angle, exponential = np.pi * (rng.random(500) - 0.5), rng.standard_exponential(500)
    ours = distributions.chambers_mallows_stuck(angle, exponential, alpha)
    np.testing.assert_allclose(ours, oracles.stable(angle, exponential, alpha), rtol=1e-9)


@given(
    p=st.integers(1, 80),
    n=st.integers(1, 20),
    theta=st.floats(0, 4),
    rho=st.sampled_from([0, 0.5, -0.3]),
    beta=st.sampled_from([0, 0.2, -1.5]),
    J=st.sampled_from([0, 1, 10, 40, 200]),
)
def test_errors_follow_the_papers_recursion(p, n, theta, rho, beta, J):
    model = Model(p, n, 1, theta, rho, beta, J)
    v = np.random.default_rng(0).standard_normal((model.burn_in + n, p))
    expected = oracles.errors(v, theta, rho, beta, J)[-n:]
    np.testing.assert_allclose(idiosyncratic_errors(v, model), expected, atol=1e-12)


@pytest.mark.parametrize("J", [3, 40, 130])
def test_one_huge_innovation_stays_inside_its_window(rng, J):
    v = rng.standard_normal((2, 200))
    v[0, 0] = 1e40
    expected = oracles.errors(v, 1, 0, 0.2, J)
    np.testing.assert_allclose(idiosyncratic_errors(v, Model(200, 2, beta=0.2, J=J)), expected)


def test_errors_have_variance_theta_from_the_first_row(rng):
    model = Model(p=40_000, n=2, theta=2, rho=0.9, beta=0.2, J=10)
    sample = draw_sample(model, distributions.gaussian, rng)
    errors = sample.panel - sample.factors @ sample.loadings.T
    assert errors[0].var() == pytest.approx(2, rel=0.08)
    assert np.corrcoef(errors)[0, 1] == pytest.approx(0.9, abs=0.02)


def test_snr_is_the_variance_of_the_last_factor(rng):
    sample = draw_sample(Model(3, 50_000, snr=0.4), partial(distributions.stable, alpha=2), rng)
    np.testing.assert_allclose(sample.factors.var(axis=0), [1, 1, 0.4], rtol=0.03)


def test_the_papers_j():
    assert [paper_parameters(p, 9, {}).J for p in (150, 250, 1000)] == [10, 12, 50]
