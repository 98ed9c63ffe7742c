import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays

import simstudy
from simstudy.estimators.numerics import kendall
from simstudy.estimators.numerics.eigen import leading_eigenvectors
from tests import oracles
from tests.support import factor_panel, reference, relative_error


def changed(panel, rows, values):
    panel = panel.copy()
    panel[rows] = values
    return panel


def noise(like):
    return np.random.default_rng(9).standard_normal(like.shape)


HARD = {
    "ordinary": lambda y: y,
    "offset": lambda y: y + 1e8,
    "offset and a huge first row": lambda y: changed(y + 1e8, 0, 1e20 * y[0]),
    "tied rows": lambda y: changed(y, slice(3, 12), y[0]),
    "forward filled": lambda y: np.repeat(y[::2], 2, axis=0),
    "rows of zeros": lambda y: changed(y, slice(0, None, 2), 0),
    "rows 1e-9 apart": lambda y: changed(y, slice(5, 10), y[:5] + 1e-9 * noise(y[:5])),
    "two tight clusters": lambda y: 1e-7 * y + 1e3 * noise(y)[np.arange(len(y)) % 2],
    "nested clusters": lambda y: (
        noise(y)[np.arange(len(y)) % 2] + y * 1e-4 ** (np.arange(len(y)) % 3)[:, None]
    ),
    "one row 1e12 times": lambda y: changed(y, 4, 1e12 * y[4]),
    "one row 1e250 times": lambda y: changed(y, 4, 1e250 * y[4]),
    "scaled up": lambda y: y * 1e200,
    "scaled down": lambda y: y * 1e-200,
    "constant columns": lambda y: changed(y, np.s_[:, :4], [0, 7, -1e9, 1e200]),
    "row demeaned": lambda y: y - y.mean(axis=1, keepdims=True),
    "random walks": lambda y: 100 + y.cumsum(axis=0),
    "integers": lambda y: (10 * y).astype(np.int16),
    "float32": lambda y: y.astype(np.float32),
    "column major": np.asfortranarray,
}


@pytest.mark.parametrize("shape", [(40, 120), (120, 40), (30, 12)])
@pytest.mark.parametrize("case", HARD)
def test_hard_panels_match_the_pairwise_definition(case, shape):
    panel = HARD[case](factor_panel(*shape))
    before = panel.copy()
    expected = oracles.kendall(panel)
    assert relative_error(simstudy.spatial_kendall(panel), expected) < 1e-10
    vectors = np.linalg.eigh(expected)[1][:, -3:]
    assert simstudy.subspace_distance(simstudy.rts(panel, 3).loadings, vectors) < 1e-8
    np.testing.assert_array_equal(panel, before)


@pytest.mark.parametrize("case", HARD)
def test_tiles_give_the_same_matrix(case, monkeypatch):
    monkeypatch.setattr(kendall, "_TILE", 16)
    monkeypatch.setattr(kendall, "_CACHED_ENTRIES", 100)
    panel = HARD[case](factor_panel(50, 9))
    assert relative_error(simstudy.spatial_kendall(panel), oracles.kendall(panel)) < 1e-10


def test_a_long_panel():
    panel = factor_panel(1500, 40, df=1)
    vectors = np.linalg.eigh(oracles.kendall(panel))[1][:, -3:]
    assert simstudy.subspace_distance(simstudy.rts(panel, 3).loadings, vectors) < 1e-8


@given(
    arrays(
        float,
        st.tuples(st.integers(2, 12), st.integers(1, 5)),
        elements=st.floats(-1e300, 1e300)
        | st.floats(-2, 2)
        | st.sampled_from([0.0, 1.0, 1 + 1e-12]),
    )
)
def test_any_finite_panel_matches_the_definition(panel):
    np.testing.assert_allclose(simstudy.spatial_kendall(panel), oracles.kendall(panel), atol=1e-10)


@pytest.mark.parametrize("name", ["tall", "wide", "cauchy"])
@pytest.mark.parametrize("estimator", ["rts", "pca"])
def test_the_authors_package_agrees(name, estimator):
    panel, expected = reference(name)
    fit = getattr(simstudy, estimator)(panel, 3)
    common = np.array(expected[estimator]["scores"]) @ np.array(expected[estimator]["loadings"]).T
    assert relative_error(fit.common_component, common) < 1e-8
    np.testing.assert_allclose(
        fit.loadings.T @ fit.loadings / panel.shape[1], np.eye(3), atol=1e-12
    )
    eigenvalues = np.linalg.eigvalsh(simstudy.spatial_kendall(panel))[::-1][:9]
    np.testing.assert_allclose(eigenvalues, expected["kendall_eigenvalues"], rtol=1e-8)


@pytest.mark.parametrize("df", [None, 3, 1])
@pytest.mark.parametrize("n_factors", [1, 2, 3])
def test_the_iterative_solver_is_the_one_that_runs(monkeypatch, df, n_factors):
    monkeypatch.delattr(kendall, "_dense_eigenvectors")
    panel = factor_panel(100, 250, df=df)
    vectors = np.linalg.eigh(oracles.kendall(panel))[1][:, -n_factors:]
    assert simstudy.subspace_distance(simstudy.rts(panel, n_factors).loadings, vectors) < 1e-8


@given(st.integers(0, 10**6), st.sampled_from([0.4, 1, 3]), st.integers(1, 6))
def test_pca_matches_an_svd_under_heavy_tails(seed, df, n_factors):
    panel = factor_panel(60, 90, seed=seed, df=df)
    panel = panel[np.argsort(-np.linalg.norm(panel, axis=1))]
    expected = np.linalg.svd(panel)[2][:n_factors].T
    assert (
        simstudy.subspace_distance(simstudy.pca(panel[::-1], n_factors).loadings, expected) < 1e-7
    )


@pytest.mark.parametrize("size", [1e12, 1e30])
def test_pca_beside_one_huge_row(size):
    panel = factor_panel(50, 60)
    direction = panel[7] / np.linalg.norm(panel[7])
    rest = np.delete(panel, 7, axis=0)
    expected = [direction, *np.linalg.svd(rest - np.outer(rest @ direction, direction))[2][:2]]
    fit = simstudy.pca(changed(panel, 7, size * panel[7]), 3)
    assert simstudy.subspace_distance(fit.loadings, np.transpose(expected)) < 1e-8


@pytest.mark.parametrize("rest", [0.0, 1.0, 4.0])
def test_repeated_eigenvalues_are_all_found(rest):
    basis = np.linalg.qr(noise(np.empty((200, 200))))[0]
    matrix = basis * np.r_[5, 5, 5, np.linspace(rest, 0, 197)] @ basis.T
    vectors = leading_eigenvectors(lambda block: block @ matrix, 200, 3)
    assert simstudy.subspace_distance(vectors, basis[:, :3]) < 1e-8


def test_the_solver_gives_up_without_a_gap():
    assert leading_eigenvectors(lambda block: block * np.linspace(1, 0.999, 500), 500, 3) is None


@pytest.mark.parametrize("estimator", [simstudy.rts, simstudy.pca])
class TestInput:
    def test_fits_repeat_and_have_fixed_signs(self, estimator):
        panel = factor_panel(50, 80)
        loadings = estimator(panel, 3).loadings
        np.testing.assert_array_equal(estimator(panel, 3).loadings, loadings)
        np.testing.assert_allclose(estimator(-panel[::-1], 3).loadings, loadings, atol=1e-7)

    def test_labels_are_kept(self, estimator):
        frame = pd.DataFrame(factor_panel(9, 4), pd.date_range("2020", periods=9), list("abcd"))
        fit = estimator(frame, 2)
        assert list(fit.loadings.index) == list("abcd")
        assert fit.scores.index.equals(frame.index)
        pd.testing.assert_frame_equal(fit.transform(frame[list("dcba")]), fit.scores)

    @pytest.mark.parametrize(
        ("panel", "n_factors", "message"),
        [
            (changed(np.eye(5), (4, 0), -np.inf), 1, "infinity at row 4, column 0"),
            (np.ones((2, 9)), 3, "too few rows"),
            (np.ones((9, 2)), 3, "2 series"),
            (np.outer(np.arange(50), np.arange(60)), 2, "rank 1"),
            (np.zeros((50, 60)), 1, "rank 0"),
            (np.arange(5), 1, "shape"),
            (np.eye(3) * 1j, 1, "real numbers"),
            ([["a", "b"]], 1, "real numbers"),
            (np.eye(5), 0, "n_factors=0"),
            (np.eye(5), 1.5, "n_factors=1.5"),
        ],
    )
    def test_bad_input_is_named(self, estimator, panel, n_factors, message):
        with pytest.raises(ValueError, match=message):
            estimator(panel, n_factors)
