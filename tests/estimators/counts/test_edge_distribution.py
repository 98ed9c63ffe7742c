import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import simstudy
from tests.support import factor_panel

pytestmark = pytest.mark.filterwarnings("ignore:.*its cap")


def onatski(panel, most):
    """The steps of the paper, counting from 1."""
    mu = [None, *np.linalg.svd(panel, compute_uv=False) ** 2]
    j = most + 1
    for _ in range(10):
        slope = np.polyfit([(j - 1 + i) ** (2 / 3) for i in range(5)], mu[j : j + 5], 1)[0]
        count = max([0] + [k for k in range(1, most + 1) if mu[k] - mu[k + 1] > 2 * abs(slope)])
        j = count + 1
    return count


@given(st.integers(0, 10**6), st.integers(15, 40), st.integers(15, 40), st.integers(0, 4))
def test_the_rule_is_its_definition(seed, n, p, m):
    panel = factor_panel(n, p, m, seed, df=5)
    assert simstudy.select_n_factors(panel, "ed", 8) == onatski(panel, 8)


def test_noise_has_no_factor_and_a_dominant_one_hides_none():
    rng = np.random.default_rng(0)
    noise = rng.standard_normal((150, 70))
    assert simstudy.select_n_factors(noise, "ed") == 0
    panel = noise + rng.standard_normal((150, 3)) * [10, 1, 0.5] @ rng.standard_normal((3, 70))
    assert [simstudy.select_n_factors(panel, rule) for rule in ("ed", "er")] == [3, 1]


def test_a_narrow_panel_keeps_five_eigenvalues_beyond_the_cap():
    panel = factor_panel(200, 7, m=1)
    assert simstudy.select_n_factors(panel, "ed") == onatski(panel, 2)
    with pytest.raises(simstudy.InputError, match="at least 6 eigenvalues"):
        simstudy.select_n_factors(panel[:, :5], "ed")
