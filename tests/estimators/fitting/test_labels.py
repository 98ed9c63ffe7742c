"""Labels are matched by name, in whichever library's frame."""

import copy
import pickle

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest
import scipy.sparse

import simstudy
from tests.support import factor_panel

FRAME = pd.DataFrame(
    factor_panel(40, 12, df=3), pd.date_range("2020", periods=40), list("abcdefghijkl")
)
SHUFFLED = FRAME[list("lkabjcidhefg")]


def as_polars(frame):
    return pytest.importorskip("polars").from_pandas(frame)


def as_arrow(frame):
    return pa.Table.from_pandas(frame, preserve_index=False)


def as_xarray(frame):
    return pytest.importorskip("xarray").DataArray(frame, dims=["time", "series"])


class LikeXarray:
    """As much of a DataArray as simstudy uses, so that it is tested without that library too."""

    def __init__(self, frame):
        self.dims, self.ndim, self._frame = ("time", "series"), 2, frame
        self.indexes = {"time": frame.index, "series": frame.columns}

    def to_pandas(self):
        return self._frame


LIBRARIES = [pd.DataFrame, as_polars, as_arrow]
each_library = pytest.mark.parametrize("convert", LIBRARIES)


@pytest.mark.parametrize("convert", [*LIBRARIES, pa.Table.from_pandas, as_xarray, LikeXarray])
def test_the_order_of_the_columns_does_not_matter(convert):
    frame, shuffled = convert(FRAME), convert(SHUFFLED)
    fit, other = simstudy.rts(frame, 3), simstudy.rts(shuffled, 3)
    assert simstudy.subspace_distance(fit.loadings, other.loadings) < 1e-8
    np.testing.assert_allclose(fit.transform(shuffled), fit.scores)
    steps = [simstudy.huber_regression(frame, 3, start=start, max_iter=1) for start in (fit, other)]
    np.testing.assert_allclose(steps[0].loadings, steps[1].loadings, atol=1e-7)


@each_library
def test_other_labels_and_dates_are_refused(convert):
    fit = simstudy.rts(convert(FRAME), 2)
    with pytest.raises(ValueError, match="only one of them has z, a"):
        fit.transform(convert(FRAME.rename(columns={"a": "z"})))
    with pytest.raises(ValueError, match="column 'date' is of type"):
        simstudy.rts(convert(FRAME.reset_index(names="date")), 2)


def test_a_polars_panel_still_gives_arrays():
    fit = simstudy.rts(as_polars(FRAME), 2)
    assert type(fit.common_component) is type(fit.loadings * 2) is np.ndarray
    assert type(fit.loadings.sum()) is np.float64


def test_scores_are_matched_by_date_and_plain_numbering_by_position():
    fit = simstudy.rts(FRAME, 2)
    assert simstudy.subspace_distance(fit.scores, fit.scores[::-1]) < 1e-12
    assert simstudy.subspace_distance(fit.scores["factor_1"], fit.scores["factor_1"][::-1]) < 1e-12
    assert simstudy.subspace_distance(fit.loadings, fit.loadings.reset_index(drop=True)) < 1e-12


def test_one_row_repeated_labels_and_sparse_matrices():
    fit = simstudy.rts(FRAME, 2)
    pd.testing.assert_series_equal(fit.transform(SHUFFLED.iloc[3]), fit.scores.iloc[3])
    np.testing.assert_allclose(fit.transform(FRAME.to_numpy()[3]), fit.scores.iloc[3])
    twice = FRAME.rename(columns={"b": "a"})
    with pytest.raises(ValueError, match="the label a is repeated"):
        simstudy.rts(twice, 2).transform(twice.iloc[:, ::-1])
    with pytest.raises(ValueError, match="toarray"):
        simstudy.rts(scipy.sparse.csr_array(FRAME.to_numpy()), 2)


@pytest.mark.parametrize("copied", [lambda fit: pickle.loads(pickle.dumps(fit)), copy.deepcopy])
def test_a_copy_of_a_polars_fit_knows_its_series(copied):
    fit = simstudy.rts(as_polars(FRAME), 2)
    np.testing.assert_allclose(copied(fit).transform(as_polars(SHUFFLED)), fit.scores)


def test_frames_with_no_label_in_common_are_matched_by_position():
    fit, renamed = simstudy.rts(FRAME, 2), FRAME.add_prefix("new ")
    other = simstudy.rts(renamed, 2)
    assert simstudy.subspace_distance(fit.loadings, other.loadings) < 1e-8
    steps = [simstudy.huber_pca(renamed, 2, start=start, max_iter=1) for start in (fit, other)]
    pd.testing.assert_frame_equal(steps[0].loadings, steps[1].loadings)
    with pytest.raises(ValueError, match="only one of them has"):
        simstudy.subspace_distance(fit.loadings, fit.loadings.rename({"a": "z"}))


@pytest.mark.parametrize("estimator", [simstudy.pca, simstudy.rts, simstudy.huber_pca])
def test_a_tie_between_loadings_leaves_the_sign_to_the_first(estimator):
    rng = np.random.default_rng(0)
    panel = factor_panel(40, 6, m=1)
    panel = np.c_[5 * panel[:, 0], -5 * panel[:, 0], panel]
    assert all(estimator(rng.permutation(panel), 1).loadings[0, 0] > 0 for _ in range(10))
