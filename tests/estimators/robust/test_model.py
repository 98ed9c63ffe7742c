"""The parts of `robust_factors`, against their definitions."""

import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from simstudy.estimators.robust.model import Model, hampel_weights


def test_the_weights_are_hampels():
    sizes = np.linspace(0.1, 9, 90)
    pulls = np.interp(sizes, [0, 2, 4, 7], [0, 2, 2, 0])
    np.testing.assert_allclose(hampel_weights(sizes) * sizes, pulls, atol=1e-12)


@given(st.integers(0, 10**6))
def test_the_posterior_is_the_conditional_normal_law(seed):
    rng = np.random.default_rng(seed)
    loadings, levels, scales = rng.normal(size=(7, 2)), rng.normal(size=7), rng.uniform(0.5, 2, 7)
    row, is_seen = rng.normal(size=7), rng.random(7) < 0.7
    found = Model(loadings, levels, scales).posterior(row[None], is_seen[None] * 1.0)
    seen = loadings[is_seen]
    gain = seen.T @ np.linalg.inv(seen @ seen.T + np.diag(scales[is_seen] ** 2))
    np.testing.assert_allclose(found.scores[0], gain @ (row - levels)[is_seen], atol=1e-10)
    np.testing.assert_allclose(found.covariances[0], np.eye(2) - gain @ seen, atol=1e-10)
