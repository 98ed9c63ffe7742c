import warnings

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import simstudy
from simstudy.estimators.counts.rules import RULES
from tests import oracles
from tests.support import DATA, factor_panel, reference

pytestmark = pytest.mark.filterwarnings("ignore:.*its cap")
BY_FORMULA = ["er", "gr", "ic1", "ic2", "ic3", "pc1", "pc2", "pc3", "mker", "mktcr"]


@pytest.mark.parametrize("name", ["tall", "wide", "cauchy"])
@pytest.mark.parametrize("method", ["er", "mker"])
def test_the_authors_package_agrees(name, method):
    panel, expected = reference(name)
    assert simstudy.select_n_factors(panel, method, 8) == expected["n_factors"][method]


@given(
    st.integers(0, 10**6), st.integers(12, 40), st.integers(12, 40), st.sampled_from([None, 1, 3])
)
def test_every_rule_is_its_formula(seed, n, p, df):
    panel = factor_panel(n, p, seed=seed, df=df)
    for method in BY_FORMULA:
        assert simstudy.select_n_factors(panel, method, 8) == oracles.factor_count(panel, method, 8)
    for method in ("mker", "mktcr"):
        expected = oracles.factor_count(panel, method, 8, ridge=0.5)
        assert simstudy.select_n_factors(panel, method, 8, ridge=0.5) == expected


@pytest.mark.parametrize("method", ["er", "gr", "mker", "mktcr", "rank"])
@pytest.mark.parametrize("max_factors", [12, 13, 500])
def test_no_zero_eigenvalue_wins(method, max_factors):
    wide = factor_panel(13, 200, m=2)
    # With 13 rows, the rank rule asks the second factor for 43% of the first one's strength.
    expected = 1 if method == "rank" else 2
    assert simstudy.select_n_factors(wide - wide.mean(axis=0), method, max_factors) == expected
    repeated = np.tile(factor_panel(200, 12, m=1), 3)
    assert simstudy.select_n_factors(repeated, method, max_factors) == 1


@pytest.mark.parametrize("method", RULES)
def test_a_noise_free_panel_gives_its_rank(method):
    rng = np.random.default_rng(0)
    assert (
        simstudy.select_n_factors(rng.normal(size=(40, 3)) @ rng.normal(size=(3, 30)), method) == 3
    )


@pytest.mark.parametrize("estimator", [simstudy.huber_regression, simstudy.quantile_regression])
def test_the_rank_rule(estimator):
    assert simstudy.select_n_factors(factor_panel(80, 80), "rank", 6, estimator=estimator) == 3


def test_bad_input_is_named():
    with pytest.raises(ValueError, match="Did you mean 'mker'"):
        simstudy.select_n_factors(np.eye(4), "mkre")
    with pytest.raises(ValueError, match="does not vary"):
        simstudy.select_n_factors(np.ones((4, 4)))


def test_a_study_scores_the_rules(run_small):
    finished = run_small("scenario=factor_counts", "replications=20", "cells=[]")
    assert finished.status == 0
    assert "mktcr" in finished.out
    counts = simstudy.load_results("runs/s", factor_counts=True)
    table = pd.read_parquet("reports/s/factor_counts.parquet").set_index(["distribution", "rule"])
    found = counts.query("distribution == 't1' and rule == 'er'")["factor_count"]
    expected = [found.mean(), (found == 3).mean(), (found < 3).mean(), (found > 3).mean()]
    assert list(table.loc[("t1", "er"), ["mean", "exact", "under", "over"]]) == pytest.approx(
        expected
    )
    assert table.loc[("t1", "mker"), "exact"] > table.loc[("t1", "er"), "exact"]


@pytest.mark.parametrize("method", ["er", "mker"])
def test_narrow_and_square_panels(method):
    rng = np.random.default_rng(0)
    directions = np.linalg.qr(rng.normal(size=(8, 5)))[0]
    narrow = rng.normal(size=(500, 5)) @ directions.T + 0.01 * rng.normal(size=(500, 8))
    with pytest.warns(UserWarning, match="set max_factors=5"):
        assert simstudy.select_n_factors(narrow, method) <= 4
    assert simstudy.select_n_factors(narrow, method, 5) == 5
    counts = [
        simstudy.select_n_factors(factor_panel(20, 20, seed=s), method, 20) for s in range(20)
    ]
    assert max(counts) == 3


@given(st.integers(0, 10**6), st.integers(0, 2), st.sampled_from(["none", "series", "both"]))
def test_demeaning_and_zero_as_an_answer(seed, m, demean):
    panel = factor_panel(25, 20, m, seed)
    for method in BY_FORMULA:
        found = simstudy.select_n_factors(panel, method, 8, demean=demean, min_factors=0)
        assert found == oracles.factor_count(panel, method, 8, demean=demean, min_factors=0)


@pytest.mark.parametrize("max_factors", [None, 8])
def test_a_last_tiny_eigenvalue_does_not_win(max_factors):
    rng = np.random.default_rng(0)
    seven = rng.normal(size=(300, 1)) + 0.5 * rng.normal(size=(300, 7))
    with_average = np.column_stack([seven, seven.mean(axis=1).round(3)])
    quiet = simstudy.read_panel(DATA / "cases" / "one_quiet_series.csv")
    with warnings.catch_warnings(action="error"):
        for panel in (with_average, quiet - quiet.median()):
            assert simstudy.select_n_factors(panel, max_factors=max_factors) == 1


def test_a_yield_curve_keeps_its_three_factors_and_a_cap_is_told():
    rng = np.random.default_rng(0)
    decay = np.array([0.25, 1, 2, 3, 5, 7, 10, 30]) * 0.6
    slope = (1 - np.exp(-decay)) / decay
    shapes = np.array([np.ones(8), slope, slope - np.exp(-decay)])
    yields = rng.normal(size=(400, 3)) @ shapes + 0.003 * rng.normal(size=(400, 8))
    assert simstudy.select_n_factors(yields) == 3
    with pytest.warns(UserWarning, match="counts 2 factors, which is its cap"):
        simstudy.select_n_factors(factor_panel(90, 60, m=5), "ic2", 2)
