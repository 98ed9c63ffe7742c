"""That a warning comes when it is true, and only then."""

import numpy as np
import pandas as pd
import pytest

import simstudy
from papers.contamination import contaminated
from simstudy.analysis import doubts
from simstudy.analysis.counting import ChosenCount, clearly_better_count
from simstudy.analysis.intake import InputPanel
from simstudy.analysis.preparing import combinations
from simstudy.analysis.report.figures import is_ordered, limits_with_bands
from simstudy.analysis.trends import SeriesKind, kind_of, move_as_in_time
from tests.support import DATA, factor_panel

NOISY = pd.DataFrame(factor_panel(400, 12, m=1)).add_prefix("s")
_HOURS = np.arange(400)[:, None]


def about_transform(panel, has_time=True):
    return " ".join(doubts.about_transform(panel, InputPanel(panel, has_time)))


def errors(*values):
    return pd.Series(values, name="rts")


@pytest.mark.parametrize(
    ("panel", "kind"),
    [
        (NOISY, SeriesKind.STEADY),
        (50 * np.exp(NOISY.cumsum() / 100), SeriesKind.PRICES),
        (
            (3 + NOISY.cumsum() / 50).set_axis([f"{k}Y" for k in range(1, 13)], axis=1),
            SeriesKind.RATES,
        ),
        (NOISY.cumsum(), SeriesKind.WALKS),
        (NOISY.abs().cumsum(), SeriesKind.TOTALS),
        (NOISY + _HOURS / 10, SeriesKind.TRENDS),
    ],
)
def test_kinds_of_series(panel, kind):
    assert kind_of(panel) is kind


def test_a_daily_cycle_is_not_taken_for_prices():
    load = 1000 + 200 * np.sin(2 * np.pi * _HOURS / 24) + NOISY
    assert "price" not in about_transform(load)


def test_positive_levels_of_many_sizes_want_logarithms():
    rates = np.exp(NOISY / 100 - _HOURS / 200 - np.arange(12))
    assert "transform=log." in about_transform(rates)
    assert "na_values=[0]" in about_transform(rates.mask(np.eye(400, 12) > 0, 0))


def test_skewed_counts_want_log1p_and_ratings_nothing():
    counts = np.exp(NOISY + 1).round()
    assert "transform=log1p." in about_transform(counts, has_time=False)
    assert not about_transform(counts.clip(upper=5), has_time=False)


@pytest.mark.parametrize("n", [30, 200])
def test_walks_are_told_from_sorted_cases(n):
    rng = np.random.default_rng(0)
    n_walks = n_sorted = 0
    for seed in range(10):
        steps = pd.DataFrame(factor_panel(n, 8, 1, seed))
        n_walks += move_as_in_time(steps.cumsum())
        # The size itself is not in the table.
        sizes = np.sort(rng.lognormal(8, 1, (n, 1)), axis=0)
        n_sorted += move_as_in_time(sizes * np.exp(steps / 20))
    assert n_walks >= 8
    assert n_sorted == 0


def test_totals_and_copies_are_found_and_their_parts_kept():
    panel = NOISY.assign(copy=NOISY["s9"])
    panel.insert(0, "New England", NOISY.iloc[:, :4].sum(axis=1).round(1))
    assert combinations(panel) == ["New England", "copy"]
    (advice,) = doubts.about_combinations(combinations(panel), InputPanel(panel, False))
    assert "drop=['New England',copy]" in advice
    panel.attrs["has_fred_codes"] = True
    assert not list(doubts.about_combinations(["a"], InputPanel(panel, True)))


def test_neither_noise_nor_smooth_curves_are_combinations():
    places = np.linspace(0, 1, 12)
    curves = NOISY @ np.exp(-(((places[:, None] - places) / 0.2) ** 2))
    assert combinations(NOISY) == combinations(curves + NOISY.to_numpy()[::-1] / 100) == []


def test_averages_are_named_and_no_larger_cap_is_advised():
    analysis = simstudy.analyse(simstudy.read_panel(DATA / "cases" / "with_averages.csv"))
    warning, about_bands = analysis.warnings
    assert "95% bands" in about_bands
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


def test_a_small_gain_speaks_only_if_the_count_misses_most():
    assert clearly_better_count(errors(1, 0.97, 0.92, 0.88, 0.875), 1) == 3
    assert clearly_better_count(errors(1, 0.9, 0.86, 0.83), 1) is None
    assert clearly_better_count(errors(1, 0.97, 0.98), 0) is None


def test_very_many_wild_entries_are_told_of_and_heavy_tails_are_not():
    def is_warned(panel):
        return any("distrust their number" in text for text in simstudy.explore(panel).warnings)

    assert is_warned(contaminated(np.random.default_rng(0), 100, 30, 3, wild_cells=0.45)[0])
    assert not is_warned(factor_panel(100, 30, df=1))


def test_entries_that_were_set_aside_are_named_by_row_and_spoil_no_r2():
    panel = NOISY[:100].copy()
    panel.iloc[::10, 3] += 100
    panel.iloc[50, :3] += 100
    analysis = simstudy.explore(panel, 1)
    is_kept = ~analysis.fit.set_aside.entries["s3"]
    kept, fitted = analysis.standardised.values["s3"][is_kept], analysis.fit.fitted["s3"][is_kept]
    expected = 1 - ((kept - fitted) ** 2).mean() / kept.var(ddof=0)
    assert analysis.series.loc["s3", "r2"] == pytest.approx(expected)
    assert not any("R²" in text for text in analysis.warnings)
    assert any("the most such entries: 50 (4), " in note for note in analysis.notes)


@pytest.mark.parametrize(("n", "p", "bands"), [(150, 12, "loadings"), (12, 150, "scores")])
def test_bands_are_doubted_where_one_side_is_very_short(n, p, bands):
    def doubted(panel):
        return [text for text in simstudy.explore(panel, 1).warnings if "95% bands" in text]

    assert f"bands of the {bands}" in doubted(factor_panel(n, p, 1))[0]
    assert not doubted(factor_panel(n, p, 1)[:144, :144])


def test_a_code_for_gaps_in_a_frame_is_named():
    (warning,) = InputPanel.of(NOISY.mask(np.eye(400, 12) > 0, -200)).warnings()
    assert warning.startswith("-200 looks like a code")
    assert InputPanel.of(NOISY).warnings() == []
    assert "set_index('id')" in InputPanel.of(NOISY.assign(id=range(400))).warnings()[0]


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
