from functools import partial

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import linprog

import simstudy
from simstudy.estimators.numerics.interior_point import quantile_coefficients
from simstudy.estimators.numerics.regressions import huber_coefficients
from simstudy.generator import distributions
from simstudy.generator.model import Model, draw_sample
from tests import oracles
from tests.support import factor_panel, reference, relative_error

ITERATIVE = ["huber_pca", "huber_regression", "quantile_regression", "rts_refined"]
each_estimator = pytest.mark.parametrize(
    "estimator", [getattr(simstudy, name) for name in ITERATIVE]
)
each_reference = pytest.mark.parametrize("name", ["tall", "wide", "cauchy"])


def their_common(expected, estimator):
    return np.array(expected[estimator]["scores"]) @ np.array(expected[estimator]["loadings"]).T


@each_reference
@pytest.mark.parametrize("estimator", ["huber_pca", "huber_regression"])
def test_huber_estimators_match_the_authors_package(name, estimator):
    panel, expected = reference(name)
    fit = getattr(simstudy, estimator)(panel, 3, start="pca", tol=1e-7, max_iter=500)
    assert fit.converged
    assert relative_error(fit.common_component, their_common(expected, estimator)) < 1e-3


@each_reference
@pytest.mark.parametrize("tol", [1e-3, 1e-7])
def test_quantile_loss_is_as_low_as_the_authors(name, tol):
    panel, expected = reference(name)
    ours = panel - simstudy.quantile_regression(panel, 3, tol=tol).common_component
    assert (
        np.abs(ours).sum()
        <= 1.005 * np.abs(panel - their_common(expected, "quantile_regression")).sum()
    )


@given(st.integers(0, 1000), st.floats(0.02, 0.98), st.booleans())
def test_batched_quantile_regressions_solve_the_linear_programme(seed, quantile, has_ties):
    rng = np.random.default_rng(seed)
    design, responses = rng.standard_normal((25, 3)), rng.standard_cauchy((3, 25))
    if has_ties:
        design, responses = design.round(), responses.round()
    costs = np.r_[np.zeros(3), np.full(25, quantile), np.full(25, 1 - quantile)]
    constraints = np.hstack([design, np.eye(25), -np.eye(25)])
    for response, ours in zip(
        responses, quantile_coefficients(responses, design, quantile), strict=True
    ):
        best = linprog(
            costs, A_eq=constraints, b_eq=response, bounds=[(None, None)] * 3 + [(0, None)] * 50
        )
        assert oracles.check_loss(response - design @ ours, quantile) == pytest.approx(
            best.fun, rel=1e-6
        )


def test_batched_huber_regressions_are_the_single_ones():
    rng = np.random.default_rng(0)
    design, responses = rng.standard_normal((40, 3)), rng.standard_t(2, (6, 40))
    expected = [oracles.huber_fit(response, design, 1.345) for response in responses]
    np.testing.assert_allclose(huber_coefficients(responses, design, 1.345), expected, atol=1e-6)


def test_a_quantile_leaves_its_share_of_residuals_below():
    panel = 5 + factor_panel(80, 80, m=1)
    residuals = panel - simstudy.quantile_regression(panel, 2, quantile=0.8).common_component
    assert (residuals < 0).mean() == pytest.approx(0.8, abs=0.03)


@each_estimator
def test_normalisation_and_convergence_report(estimator):
    panel = factor_panel(50, 40, df=3)
    before = panel.copy()
    fit = estimator(panel, 3)
    np.testing.assert_allclose(fit.loadings.T @ fit.loadings / 40, np.eye(3), atol=1e-10)
    moments = fit.scores.T @ fit.scores
    np.testing.assert_allclose(moments, np.diag(np.sort(np.diag(moments))[::-1]), atol=1e-7)
    assert fit.converged
    assert fit.iterations > 1
    stopped = estimator(panel, 3, max_iter=1)
    assert (stopped.iterations, stopped.converged) == (1, False)
    np.testing.assert_array_equal(panel, before)


@each_estimator
def test_starting_values_are_used(estimator):
    panel = factor_panel(50, 40, df=3)
    settled = estimator(panel, 3, tol=1e-6)

    def gap(start):
        fit = estimator(panel, 3, start=start, max_iter=1)
        return simstudy.subspace_distance(fit.loadings, settled.loadings)

    assert gap(settled) == gap(settled.loadings) < gap(np.eye(40, 3)) / 5
    with pytest.raises(ValueError, match=r"shape \(40, 3\)"):
        estimator(panel, 3, start=np.eye(4))


@each_estimator
@pytest.mark.parametrize("scale", [1e-200, 1e200])
def test_any_scale(estimator, scale):
    panel = factor_panel(30, 20)
    fit, scaled = estimator(panel, 2), estimator(panel * scale, 2)
    assert relative_error(scaled.scores / scale, fit.scores) < 1e-6
    assert relative_error(scaled.transform(panel * scale) / scale, fit.transform(panel)) < 1e-6


@each_estimator
@pytest.mark.parametrize("is_noisy", [False, True])
@pytest.mark.parametrize(
    "where", [np.s_[:0], np.s_[:3], np.s_[:22], np.s_[:, :3], np.s_[:, :16]], ids=str
)
@pytest.mark.parametrize("value", [0, 2.5])
def test_zero_residual_scales_give_a_finite_fit(estimator, is_noisy, where, value):
    rng = np.random.default_rng(0)
    panel = rng.standard_normal((40, 2)) @ rng.standard_normal((2, 30))
    panel += is_noisy * rng.standard_normal(panel.shape)
    panel[where] = value
    fit = estimator(panel, 2)
    assert np.isfinite(fit.common_component).all()
    assert np.isfinite(fit.transform(panel)).all()
    if not is_noisy and value == 0:
        assert relative_error(fit.common_component, panel) < 1e-6


@pytest.mark.parametrize(
    "law", [partial(distributions.student_t, df=1), partial(distributions.stable, alpha=1.8)]
)
def test_refined_beats_rts_under_both_kinds_of_tails(law):
    rng = np.random.default_rng(3)
    samples = [draw_sample(Model(150, 100), law, rng) for _ in range(15)]
    refined, plain = (
        np.mean([simstudy.subspace_distance(fit(s.panel, 3).loadings, s.loadings) for s in samples])
        for fit in (simstudy.rts_refined, simstudy.rts)
    )
    assert refined < 0.9 * plain


def persistent_panel(rng, n=100, p=100):
    """AR(1) factors under independent t₂ errors, where PCA often spends a factor on one entry."""
    factors = rng.standard_normal((n, 3))
    for t in range(1, n):
        factors[t] += [0.8, 0.5, 0.2] * factors[t - 1]
    loadings = rng.standard_normal((p, 3))
    return factors @ loadings.T + rng.standard_t(2, (n, p)), loadings


@pytest.mark.parametrize("name", ["huber_pca", "huber_regression", "quantile_regression"])
def test_two_starts_escape_the_local_minimum_of_one(name):
    rng, estimator = np.random.default_rng(0), getattr(simstudy, name)
    errors = []
    for panel, loadings in (persistent_panel(rng) for _ in range(12)):
        fits = [estimator(panel, 3, start=start) for start in (None, "pca", "rts")]
        assert any(np.array_equal(fits[0].loadings, fit.loadings) for fit in fits[1:])
        losses = [np.abs(panel - fit.common_component).sum() for fit in fits]
        assert name != "quantile_regression" or losses[0] == pytest.approx(min(losses))
        errors.append([simstudy.subspace_distance(fit.loadings, loadings) for fit in fits])
    both, from_pca, _ = np.mean(errors, axis=0)
    # huber_pca weighs whole rows, and so cannot shed single entries from either start.
    assert both < (0.9 if name == "huber_pca" else 0.6) * from_pca


def test_a_start_is_a_key(run_small):
    run_small("estimators=huber_regression", "estimator.huber_regression.start=pca,rts")
    assert set(simstudy.load_results("runs/s")["start"]) == {"pca", "rts"}
    run_small("estimators={function:huber_pca,start:rst}").assert_refused("Did you mean 'rts'")
