"""That a warning comes when it is true, and only then."""

import numpy as np
import pandas as pd
import pytest

import simstudy
from simstudy.analysis import doubts
from simstudy.analysis.choices.choosing import ChosenCount, count_with_what_is_missed
from simstudy.analysis.choices.combinations import combinations
from simstudy.analysis.choices.trends import Kind, kind_of
from simstudy.reporting.analyses.fit_figures import limits_with_bands
from simstudy.reporting.analyses.loadings_figure import is_ordered
from tests.support import DATA, factor_panel

NOISY = pd.DataFrame(factor_panel(400, 12, m=1)).add_prefix("s")
_HOURS = np.arange(400)[:, None]


def errors(*values):
    return pd.Series(values, name="rts")


@pytest.mark.parametrize(
    ("panel", "kind"),
    [
        (NOISY, Kind.STEADY),
        (50 * np.exp(NOISY.cumsum() / 100), Kind.PRICES),
        ((3 + NOISY.cumsum() / 50).set_axis([f"{k}Y" for k in range(1, 13)], axis=1), Kind.RATES),
        (NOISY.cumsum(), Kind.WALKS),
        (NOISY.abs().cumsum(), Kind.TOTALS),
        (NOISY + _HOURS / 10, Kind.TRENDS),
    ],
)
def test_kinds_of_series(panel, kind):
    assert kind_of(panel) is kind


def test_a_daily_cycle_is_not_taken_for_prices():
    load = 1000 + 200 * np.sin(2 * np.pi * _HOURS / 24) + NOISY
    assert "price" not in " ".join(doubts.about_levels(load, {}))


def test_positive_levels_of_many_sizes_want_logarithms():
    rates = np.exp(NOISY / 100 - _HOURS / 200 - np.arange(12))
    assert "transform=log." in next(doubts.about_levels(rates, {}))
    assert "na_values=[0]" in next(doubts.about_levels(rates.mask(np.eye(400, 12) > 0, 0), {}))


def test_totals_and_copies_are_found_and_their_parts_kept():
    panel = NOISY.assign(copy=NOISY["s9"])
    panel.insert(0, "New England", NOISY.iloc[:, :4].sum(axis=1).round(1))
    assert combinations(panel) == ["New England", "copy"]
    assert "drop=['New England',copy]" in next(doubts.about_combinations(combinations(panel), {}))
    assert not list(doubts.about_combinations(["a"], {"has_fred_codes": True, "transform": "none"}))


def test_neither_noise_nor_smooth_curves_are_combinations():
    places = np.linspace(0, 1, 12)
    curves = NOISY @ np.exp(-(((places[:, None] - places) / 0.2) ** 2))
    assert combinations(NOISY) == combinations(curves + NOISY.to_numpy()[::-1] / 100) == []


def test_averages_are_named_and_no_larger_cap_is_advised():
    analysis = simstudy.analyse(simstudy.read_panel(DATA / "cases" / "with_averages.csv"))
    (warning,) = analysis.warnings
    assert warning.startswith("ab, cd, ac are combinations")
    assert analysis.fit.loadings.shape[1] == 1


def test_hidden_entries_speak_only_when_they_are_clear():
    def advice(count, hidden):
        return " ".join(doubts.about_count(count, hidden, has_combinations=False))

    assert "set n_factors=3" in advice(ChosenCount(1), errors(1, 0.5, 0.4, 0.3, 0.299))
    assert "set n_factors=1" in advice(ChosenCount(3), errors(1, 0.5, 0.6, 0.7))
    assert not advice(ChosenCount(1), errors(1, 0.5, 0.48, 0.47))
    at_cap = ChosenCount(3, doubt="A larger max_factors would tell.")
    assert "max_factors" in advice(at_cap, errors(1, 0.7, 0.6, 0.5))
    assert "max_factors" not in advice(at_cap, errors(1, 0.5, 0.51, 0.53))


def test_a_count_is_overruled_only_if_it_misses_most():
    assert count_with_what_is_missed(errors(1, 0.97, 0.92, 0.88, 0.875), 1) == 3
    assert count_with_what_is_missed(errors(1, 0.5, 0.3, 0.2), 1) is None
    assert count_with_what_is_missed(errors(1, 0.97, 0.98), 0) is None


def test_a_code_for_gaps_in_a_frame_is_named():
    (warning,) = doubts.about_reading(NOISY.mask(np.eye(400, 12) > 0, -200))
    assert warning.startswith("-200 looks like a code")
    assert doubts.about_reading(NOISY) == []


def test_a_negative_r2_is_named_with_a_key_that_is_not_set_already():
    panel = NOISY.iloc[:60].assign(s3=NOISY["s3"] / 100 + 0.5)
    found = simstudy.analyse(panel, 1, center="none", max_factors=1).warnings
    (warning,) = [text for text in found if text.startswith("R² is negative")]
    assert "for s3" in warning
    assert "center=median" in warning


def test_which_loadings_are_drawn_in_order():
    shuffled = pd.DataFrame(np.random.default_rng(0).normal(size=(12, 2)))
    assert is_ordered(shuffled.set_axis([f"{years}Y" for years in range(1, 13)]))
    assert is_ordered(pd.DataFrame(np.sin(np.arange(12) / 4), index=NOISY.columns))
    assert not is_ordered(shuffled.set_axis(NOISY.columns))
    assert not is_ordered(shuffled / 10 + np.repeat(np.eye(2), 6, axis=0))


def test_a_wide_band_does_not_set_an_axis():
    low, high = limits_with_bands(np.array([-1.0, 0.0, 1.0]), np.array([0.1, 1000.0, 0.1]))
    assert -2 < low < -1.1
    assert 1.1 < high < 2
