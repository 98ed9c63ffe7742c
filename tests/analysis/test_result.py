"""What an analysis offers once it is made."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import simstudy
from tests.support import factor_panel

NAMES = ["<b>$x$", *(f"s{number}" for number in range(1, 10))]
PANEL = pd.DataFrame(100 + factor_panel(50, 10, m=2) * np.geomspace(1, 50, 10), columns=NAMES)
PANEL.insert(3, "peg", 7.8)


@pytest.fixture(scope="module")
def analysis():
    return simstudy.analyse(PANEL, 2, scale="sd", max_factors=1)


@pytest.mark.parametrize("scale", ["none", "sd", "mad"])
def test_a_constant_series_is_left_out_by_name(scale):
    found = simstudy.analyse(PANEL, 1, scale=scale, max_factors=1)
    assert "1 constant series, with nothing to explain: peg" in " ".join(found.notes)
    assert list(found.fit.loadings.index) == NAMES


def test_transform_centres_and_scales_raw_rows(analysis):
    raw = PANEL[NAMES]
    z = (raw - raw.median()) / raw.std()
    expected = np.linalg.lstsq(analysis.fit.loadings, z.T, rcond=None)[0].T
    np.testing.assert_allclose(analysis.transform(PANEL.iloc[:, ::-1]), expected)
    np.testing.assert_allclose(analysis.transform(PANEL.to_numpy()), expected)
    np.testing.assert_allclose(analysis.transform(raw.to_numpy()[4]), expected[4])
    np.testing.assert_allclose(analysis.transform(PANEL.iloc[4]), expected[4])


def test_transform_refuses_other_series(analysis):
    with pytest.raises(simstudy.InputError, match="lack the series s2"):
        analysis.transform(PANEL.drop(columns="s2"))
    with pytest.raises(simstudy.InputError, match="have 3 series"):
        analysis.transform(np.ones((2, 3)))


def test_it_shows_itself(analysis):
    headline = f"2 factors explain {analysis.explained['share'].sum():.1%} of a typical row"
    for text in (repr(analysis), repr(analysis.summary()), analysis._repr_html_()):
        assert headline in text
    assert "\n" in repr(analysis.summary())
    assert "<b>$x$" in analysis.summary()
    assert "&lt;b&gt;$x$" in analysis._repr_html_()


def test_two_levels_of_names_and_rows_without_dates():
    columns = pd.MultiIndex.from_product([["north", "south"], list("abcde")])
    panel = PANEL[NAMES].set_axis(columns, axis=1).mask(np.eye(50, 10, dtype=bool))
    found = simstudy.analyse(panel, 2, scale="sd", rotate="promax", max_factors=1)
    assert found.fit.loadings.index.equals(columns)
    assert found.filled.columns.equals(columns)
    np.testing.assert_allclose(found.transform(panel), found.fit.scores, atol=1e-8)
    simstudy.write_analysis(found, "o", covariance=True)
    assert pd.read_csv("o/loadings.csv")["series"][0] == "north a"
    np.testing.assert_allclose(pd.read_csv("o/rotation.csv", index_col=0), found.rotation)
    page = Path("o/index.html").read_text("utf-8")
    assert "Scores by row, with 95% bands that take this rotation as given" in page
    assert "correlations of the rotated factors" in page
