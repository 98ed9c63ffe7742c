"""`explore`, as a function and as a command."""

import pickle
import shlex
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import simstudy
from simstudy.analysis.report import fit as report
from tests.support import DATA, REAL_FILES, factor_panel, needs_real_files

RETURNS = pd.DataFrame(factor_panel(150, 14, m=2) / 100, pd.date_range("2020", periods=150))
RETURNS = RETURNS.add_prefix("s")
CASES = DATA / "cases"
PRICES = 50 * np.exp(RETURNS.cumsum())


@pytest.fixture
def without_figures(monkeypatch):
    for figure in ("draw_loadings", "draw_scores", "draw_scree", "draw_gaps"):
        monkeypatch.setattr(report, figure, lambda *_: "")


def chosen(analysis):
    return {choice.split(":")[0] for choice in analysis.choices}


def test_prices_are_fitted_as_returns():
    analysis = simstudy.explore(PRICES, max_factors=4)
    assert {"transform=log-returns", "n_factors=edge"} < chosen(analysis)
    returns = RETURNS[1:]
    expected = simstudy.robust_factors(returns, 2).fitted
    fitted = analysis.series["center"] + analysis.series["scale"] * analysis.fit.common_component
    np.testing.assert_allclose(fitted, expected, atol=1e-8)


def test_prices_without_dates_show_time_by_their_walks():
    undated = PRICES.reset_index(drop=True).assign(number=range(150))
    assert "transform=log-returns" in chosen(simstudy.explore(undated, drop=["number"]))


def test_keys_that_are_given_win():
    keys = {"transform": "differences", "drop": ["s0"], "scale": "none", "max_factors": 1}
    analysis = simstudy.explore(PRICES, 1, "pca", **keys)
    assert chosen(analysis) == {"rotate=none"}
    changes = PRICES.drop(columns="s0").diff()[1:]
    expected = simstudy.pca(changes - changes.median(), 1)
    np.testing.assert_allclose(analysis.fit.loadings, expected.loadings)
    with pytest.raises(simstudy.InputError, match="'s99', which is no series"):
        simstudy.explore(PRICES, drop=["s99"])


def test_yields_keep_their_unit():
    yields = (3 + 5 * RETURNS.cumsum()).set_axis([f"{k}Y" for k in range(1, 15)], axis=1)
    analysis = simstudy.explore(yields, max_factors=2)
    assert {"transform=differences", "scale=none"} < chosen(analysis)
    yields["1Y"] *= 0.01
    assert "scale=sd" in chosen(simstudy.explore(yields, max_factors=2))


def test_a_questionnaire_is_rotated():
    answers = (100 * RETURNS).round().clip(-2, 2).reset_index(drop=True) + 3
    assert "rotate=varimax" in chosen(simstudy.explore(answers, max_factors=2))


@pytest.mark.parametrize("transform", ["log-returns", "differences"])
def test_giving_the_transform_changes_no_other_choice(write, transform):
    panel = PRICES if transform == "log-returns" else RETURNS.cumsum()
    expected = chosen(simstudy.explore(panel))
    assert {f"transform={transform}", "scale=none"} < expected
    assert chosen(simstudy.explore(panel, transform=transform)) < expected
    read = simstudy.read_panel(write("f.csv", panel.to_csv()), transform)
    assert "scale=none" in chosen(simstudy.explore(read))


def test_an_interpolated_yield_curve_that_stays_in_a_range():
    rng, years = np.random.default_rng(0), np.arange(1, 41)
    shapes = np.cos(np.outer(range(40), np.linspace(0, np.pi, 40))) * 0.3 ** np.arange(40)[:, None]
    factors = rng.normal(size=(400, 40)) / 20
    for day in range(1, 400):
        factors[day] += 0.9 * factors[day - 1]
    yields = pd.DataFrame(4 + factors @ shapes, pd.date_range("2020", periods=400), years)
    analysis = simstudy.explore(yields)
    assert {"transform=differences", "n_factors=3"} < chosen(analysis)
    assert analysis.panel.shape == (399, 40)


def test_sorted_cases_are_not_taken_for_time():
    regions = simstudy.read_panel(CASES / "sorted_regions.csv")
    for panel in (regions, regions.to_numpy()):
        analysis = simstudy.explore(panel)
        assert len(analysis.panel) == 60
        for summary in (analysis.summary(), simstudy.analyse(panel, 1, max_factors=1).summary()):
            assert "if they are periods, set transform=differences." in summary
            assert "price" not in summary
            assert "trend" not in summary
    assert len(simstudy.explore(regions, transform="differences").panel) == 59


def test_a_frame_loses_its_total_and_correlations_are_refused():
    regions = pd.read_csv(CASES / "total_row.csv", index_col=0)
    analysis = simstudy.explore(regions, columns="party_[a-f]")
    assert analysis.panel.equals(regions.iloc[:-1, :6].astype(float))
    assert "Whole country" in analysis.notes[1]
    with pytest.raises(simstudy.InputError, match="correlation matrix"):
        simstudy.explore(regions.corr())


def test_a_narrow_panel_is_counted_by_bic():
    analysis = simstudy.explore(factor_panel(1000, 8))
    assert "n_factors=bic" in chosen(analysis)
    assert len(analysis.explained) == 3


def test_more_factors_than_the_cap_are_not_taken_for_none():
    analysis = simstudy.explore(factor_panel(300, 60, m=16))
    assert (analysis.counts.by_rule["edge"], len(analysis.explained)) == (0, 8)
    assert "max_factors" in analysis.choices[-1]


def test_hidden_entries_wait_until_they_are_asked_for():
    analysis = simstudy.explore(RETURNS, max_factors=3)
    assert "hidden" not in analysis.summary()
    assert pickle.loads(pickle.dumps(analysis)).hidden_errors.idxmin() == 2
    assert len(simstudy.explore(RETURNS, "cv", max_factors=3).explained) == 2
    assert "rank" in simstudy.explore(RETURNS[:30], "rank", max_factors=2).counts.by_rule


@pytest.mark.usefixtures("without_figures")
def test_the_files_carry_the_ids_the_variance_and_a_second_count(cli):
    path = CASES / "numeric_ids.csv"
    finished = cli("explore", path, "n_factors=1", "out=o")
    advice = "Parallel analysis counts 2 factors, where this fit has 1. For that number, set "
    assert advice + "n_factors=horn." in finished.out
    assert advice in Path("o/index.html").read_text("utf-8")
    assert "Parallel" not in cli("explore", path, "n_factors=horn", "out=o").out

    table = pd.read_csv(path, index_col="respondent_id")
    for name in ("scores", "scores_se", "filled"):
        assert pd.read_csv(f"o/{name}.csv", index_col=0).index.identical(table.index)
    scores, loadings = (
        pd.read_csv(f"o/{name}.csv", index_col=0) for name in ("scores", "loadings")
    )
    assert scores.corrwith(table.filter(like="mood").sum(axis=1)).abs().max() > 0.95
    series = pd.read_csv("o/series.csv", index_col=0)
    z = (table - series["center"]) / series["scale"]
    explained = 1 - ((z - scores @ loadings.T) ** 2).sum().sum() / (z**2).sum().sum()
    assert pd.read_csv("o/variance.csv")["cumulative"].iloc[-1] == pytest.approx(explained)


def test_noise_has_no_common_factor(cli, write):
    noise = pd.DataFrame(np.random.default_rng(0).standard_t(3, (80, 12))).add_prefix("s")
    path = write("noise.csv", noise.to_csv(index=False))
    finished = cli("explore", path, "max_factors=2", "covariance=true", "out=o")
    assert finished.status == 0
    assert "No common factor" in finished.out
    assert "No common factor" in Path("o/index.html").read_text("utf-8")
    covariance = pd.read_csv("o/covariance.csv", index_col=0)
    np.testing.assert_allclose(covariance, np.diag(((noise - noise.median()) ** 2).mean()))


@pytest.mark.usefixtures("without_figures")
def test_the_printed_command_repeats_the_answer(cli, write):
    prices = PRICES.assign(**{"it's $2, a copy": 2 * PRICES["s1"]})
    prices.iloc[:10, 3] = np.nan
    finished = cli("explore", write("my prices.csv", prices.to_csv()), "max_factors=3")
    assert "drop=[it's $2, a copy]: a combination" in finished.out
    (line,) = [line for line in finished.out.splitlines() if line.startswith("To repeat")]
    program, command, *arguments = shlex.split(line.split(": ", 1)[1])
    assert (program, command) == ("simstudy", "fit")
    assert cli(command, *arguments).status == 0
    for name in ("loadings.csv", "scores.csv", "filled.csv"):
        ours, repeated = (Path(f"reports/{c}-my prices", name) for c in ("explore", "fit"))
        assert ours.read_text("utf-8") == repeated.read_text("utf-8")


def test_bad_keys_are_refused(cli, write):
    path = write("f.csv", PRICES.to_csv())
    cli("explore", path, "rotate=oblimin").assert_refused("rotate", "promax")
    cli("explore", path, "transform=logs").assert_refused("transform", "log")
    cli("explore").assert_refused("explore prices.csv")


@needs_real_files
@pytest.mark.parametrize(
    ("name", "counts"),
    [
        ("bfi.csv", {5, 6}),
        ("jgb.csv", {3}),
        ("boe_glc.xlsx", {3}),
        ("fred_md.csv", {4, 5, 6, 7, 8}),
    ],
)
def test_real_files(name, counts):
    analysis = simstudy.explore(simstudy.read_panel(REAL_FILES / name))
    assert analysis.fit.loadings.shape[1] in counts
