import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import simstudy
from simstudy.metrics.errors import cc_error, loading_error, score_error
from simstudy.metrics.trace_r2 import trace_r2
from simstudy.metrics.truth import Truth
from tests import oracles


@given(st.integers(0, 1000), st.integers(1, 4), st.integers(1, 4))
def test_distance_is_the_papers_formula(seed, first, second):
    rng = np.random.default_rng(seed)
    a, b = rng.standard_normal((12, first)), rng.standard_normal((12, second))
    assert simstudy.subspace_distance(a, b) == pytest.approx(oracles.distance(a, b))
    assert simstudy.subspace_distance(a, a @ rng.standard_normal((first, first))) < 1e-10


def test_distance_at_its_edges():
    axes = np.eye(4)
    assert simstudy.subspace_distance(axes[:, :2], axes[:, 2:]) == 1
    assert simstudy.subspace_distance(axes[0], 1e-200 * axes[0]) == 0
    assert simstudy.subspace_distance(axes[:, :2], axes[:, :2] * [1e200, 1e-200]) == 0
    # A repeated or zero column adds no direction.
    assert simstudy.subspace_distance(axes[:, :2], axes[:, [0, 0]]) == pytest.approx(0.5**0.5)
    assert simstudy.subspace_distance(axes[:, :2], np.zeros((4, 2))) == 1
    with pytest.raises(ValueError, match="rows"):
        simstudy.subspace_distance(axes, axes[:3])


@given(st.integers(0, 1000), st.integers(0, 5))
def test_the_metrics_with_any_number_of_factors(seed, m):
    rng = np.random.default_rng(seed)
    L, L_hat, F, F_hat = (rng.standard_normal(s) for s in ((20, 3), (20, m), (15, 3), (15, m)))
    fit, truth = simstudy.FactorFit(L_hat, F_hat), Truth(F @ L.T, L, F)
    expected = np.sum((F_hat @ L_hat.T - F @ L.T) ** 2) / np.sum((F @ L.T) ** 2)
    assert cc_error(fit, truth) == pytest.approx(expected)
    assert loading_error(fit, truth) == pytest.approx(oracles.distance(L, L_hat))
    assert score_error(fit, truth) == pytest.approx(oracles.distance(F, F_hat))
    explained = F.T @ F_hat @ np.linalg.inv(F_hat.T @ F_hat) @ F_hat.T @ F
    assert trace_r2(fit, truth) == pytest.approx(np.trace(explained) / np.trace(F.T @ F))
