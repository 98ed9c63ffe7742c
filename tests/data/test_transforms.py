"""Transforms that are applied after reading, and what a panel's attrs say."""

import doctest
import pickle

import numpy as np
import pandas as pd
import pytest

from simstudy import read_panel
from simstudy.data import reader
from simstudy.data.reader import apply_transform
from simstudy.data.transforms import TRANSFORMS

CODED = """date,A,B
Transform:,5,3
2020-06-30,13,2.5
2020-05-31,11,3.5
2020-04-30,7,1.5
2020-03-31,5,4.5
2020-02-29,3,6.5
2020-01-31,2,
"""


@pytest.mark.parametrize("transform", TRANSFORMS)
@pytest.mark.parametrize(
    "keys",
    [{}, {"start": "2020-04", "end": "2020-05"}, {"missing": "drop-rows"}, {"resample": "monthly"}],
)
def test_a_later_transform_gives_what_reading_with_it_gives(write, transform, keys):
    path = write("f.csv", CODED)
    expected, levels = read_panel(path, transform, **keys), read_panel(path, **keys)
    path.unlink()
    panel = apply_transform(levels, transform)
    pd.testing.assert_frame_equal(panel, expected, check_exact=True)
    assert panel.attrs == expected.attrs
    assert (panel.attrs["transform"], panel.attrs["has_fred_codes"]) == (transform, True)


def test_a_changed_panel_is_transformed_as_it_stands(write):
    levels = read_panel(write("f.csv", CODED))
    assert list(apply_transform(10 * levels, "differences")["A"]) == [10, 20, 20, 40, 20]
    by_code = apply_transform(levels[["A"]], "fred")
    np.testing.assert_allclose(by_code["A"], np.diff(np.log([2, 3, 5, 7, 11, 13])))
    with pytest.raises(ValueError, match="row 2020-01-31, column 'A': -2 is not above zero"):
        apply_transform(-levels, "log")


def test_a_panel_can_be_stored_and_joined(write):
    levels = read_panel(write("f.csv", CODED))
    levels.to_parquet("f.parquet")
    assert pd.read_parquet("f.parquet").attrs["notes"] == levels.attrs["notes"]
    assert b"simstudy" not in pickle.dumps(levels)
    assert pd.concat([levels, read_panel("f.csv")]).shape == (12, 2)


def test_logarithms(write):
    panel = read_panel(write("f.csv", CODED), "log")
    np.testing.assert_allclose(panel["A"], np.log([2, 3, 5, 7, 11, 13]))
    with pytest.raises(ValueError, match=r"row 3 .*'B': 0 is not above zero.*na_values=\[0\]"):
        read_panel(write("f.csv", CODED.replace("2.5", "0")), "log")


def test_the_example_in_the_docstring():
    outcome = doctest.testmod(reader)
    assert outcome.attempted > 0
    assert outcome.failed == 0
