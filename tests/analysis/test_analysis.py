"""What `simstudy fit` and `simstudy.analyse` find in a panel."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import simstudy
from simstudy.cli import fit as fit_command
from simstudy.render import progress
from tests.support import DATA, REAL_FILES, factor_panel, needs_real_files, wait_until

PANEL = pd.DataFrame(factor_panel(90, 24, m=2), pd.date_range("2020", periods=90)).add_prefix("s")


def test_gaps_are_fitted_and_the_files_are_in_the_panels_units(cli, write):
    panel = 100 + PANEL * np.geomspace(1, 5, 24)
    panel.iloc[:20, 1] = panel.iloc[4:, 2] = panel.iloc[50, 1:] = np.nan
    panel.iloc[7, 3] = 1e6
    keys = "scale=sd", "outliers=10", "covariance=true", "max_factors=3", "out=o"
    finished = cli("fit", write("f.csv", panel.to_csv()), *keys)
    for phrase in (
        "too few entries: s2",
        "too few entries: 2020-02-20",
        "around 21 gaps",
        "2 factors explain",
    ):
        assert phrase in finished.out
    kept = panel.drop(columns="s2", index="2020-02-20").replace(1e6, np.nan)
    tables = {
        name: pd.read_csv(f"o/{name}.csv", index_col=0)
        for name in ("scores", "loadings", "filled", "series", "covariance")
    }
    np.testing.assert_allclose(tables["series"]["scale"], kept.std())
    common = tables["scores"].to_numpy() @ tables["loadings"].to_numpy().T
    fitted = common * kept.std().to_numpy() + tables["series"]["center"].to_numpy()
    np.testing.assert_allclose(tables["filled"], np.where(kept.isna(), fitted, kept))
    r2 = 1 - ((kept - fitted) ** 2).sum() / ((kept - kept.mean()) ** 2).sum()
    np.testing.assert_allclose(tables["series"]["r2"], r2)
    assert (tables["series"]["missing"]["s1"], tables["series"]["outliers"]["s3"]) == (
        pytest.approx(20 / 89),
        1,
    )
    np.testing.assert_allclose(np.diag(tables["covariance"]), kept.var(), rtol=0.2)
    assert Path("o/gaps.png").exists()
    cli("fit", write("f.csv", PANEL.to_csv()), "estimator=huber_pca", "max_factors=2", "out=o")
    assert not any(
        Path("o", name).exists() for name in ("gaps.png", "covariance.csv", "scores_se.csv")
    )


def test_a_few_wild_rows_do_not_decide_the_shares():
    wild = PANEL.copy()
    wild.iloc[[3, 40]] = 300 * np.random.default_rng(1).standard_normal((2, 24))
    calm, found = simstudy.analyse(PANEL, 2, center="none"), simstudy.analyse(wild, 2)
    along = PANEL.to_numpy() @ np.linalg.qr(calm.fit.loadings)[0]
    np.testing.assert_allclose(
        calm.explained["share"], (along.T**2 / (PANEL**2).sum(axis=1).to_numpy()).mean(axis=1)
    )
    np.testing.assert_allclose(found.explained["share"], calm.explained["share"], atol=0.03)
    assert found.explained["variance"].sum() < 0.3 * calm.explained["variance"].sum()
    assert (
        set(found.outlying_rows.index[:2])
        == set(found.outlying_entries["row"])
        == set(PANEL.index[[3, 40]])
    )


def test_varimax_finds_simple_structure_and_keeps_the_fit():
    rng = np.random.default_rng(0)
    groups = np.kron(np.eye(3), np.ones((8, 1)))
    panel = rng.standard_normal((300, 3)) @ groups.T + 0.2 * rng.standard_normal((300, 24))
    plain, rotated = (
        simstudy.analyse(panel, 3, rotate=rotate, max_factors=1) for rotate in ("none", "varimax")
    )
    np.testing.assert_allclose(rotated.fit.common_component, plain.fit.common_component, atol=1e-10)
    np.testing.assert_allclose(
        np.sort(rotated.fit.loadings, axis=1), [[0, 0, 3**0.5]] * 24, atol=0.1
    )
    np.testing.assert_allclose(
        rotated.errors.common_component, plain.errors.common_component, rtol=0.05
    )
    assert rotated.explained["share"].is_monotonic_decreasing


@pytest.mark.usefixtures("unrendered_figures")
def test_any_rule_chooses_the_count(cli, write):
    def one_below_the_cap(panel, max_factors):
        return max_factors - 1

    for rule, count in ((one_below_the_cap, 3), ("er_ah", 2)):
        assert simstudy.analyse(PANEL, rule, max_factors=4).fit.loadings.shape[1] == count
    write("mine.py", "def three(panel, max_factors):\n    return 3\n")
    path = write("f.csv", PANEL.to_csv())
    assert (
        "3 factors, as three counts"
        in cli("fit", path, "n_factors=mine.py:three", "max_factors=3").out
    )
    cli("fit", path, "n_factors=mine.py:four").assert_refused("four")


@pytest.mark.parametrize("m", [1, 4])
def test_hidden_entries_choose_the_count(m):
    found = simstudy.analyse(factor_panel(80, 50, m), "cv")
    assert found.fit.loadings.shape[1] == m == found.hidden_errors.idxmin()
    assert found.hidden_errors[0] == pytest.approx(1, abs=0.05)


@pytest.mark.parametrize(
    ("panel", "keys", "phrase"),
    [
        (np.exp(PANEL.cumsum() / 100), {}, "transform=log-returns"),
        (
            simstudy.read_panel(DATA / "cases" / "yields_with_zero.csv"),
            {},
            "changes, set transform=differences",
        ),
        (PANEL * np.geomspace(1e-2, 1e2, 24), {}, "scale=sd"),
        (
            PANEL.assign(s3=9 * np.random.default_rng(3).normal(size=90)),
            {"n_factors": 3},
            "most of a factor: s3",
        ),
        (PANEL, {"max_factors": 2}, "which is its cap"),
        (
            PANEL,
            {"estimator": {"function": "huber_pca", "max_iter": 1, "tol": 0}},
            "did not converge",
        ),
        (PANEL, {}, None),
    ],
)
def test_what_to_distrust(panel, keys, phrase):
    found = " ".join(simstudy.analyse(panel, **keys).warnings)
    assert phrase in found if phrase else not found


def test_a_plugin_without_gaps_gets_them_filled():
    def by_svd(panel, n_factors):
        directions = np.linalg.svd(panel)[2][:n_factors].T
        return directions, panel @ directions

    gappy = PANEL.mask(np.eye(90, 24, dtype=bool))
    fits = [
        simstudy.analyse(gappy, 2, estimator, max_factors=1).fit.loadings
        for estimator in (by_svd, "pca")
    ]
    assert simstudy.subspace_distance(*fits) < 0.01


def test_names_that_the_font_lacks_get_a_key():
    panel = simstudy.read_panel(DATA / "cases" / "chinese_names.csv", "log-returns")
    simstudy.write_analysis(simstudy.analyse(panel), "o")
    assert "#2 is 乙指数." in Path("o/index.html").read_text("utf-8")


@pytest.mark.usefixtures("unrendered_figures")
def test_blocks_are_suggested_and_used(cli, write, monkeypatch):
    monkeypatch.setattr(fit_command, "_PATIENCE_SECONDS", 0)
    path = write("f.csv", PANEL.to_csv())
    assert "block_size=256" in cli("fit", path, "max_factors=2").err
    assert (
        "block_size"
        not in cli("fit", path, "block_size=30", "center=none", "max_factors=2", "out=o").err
    )
    expected = simstudy.rts(PANEL, 2, block_size=30).loadings
    np.testing.assert_allclose(pd.read_csv("o/loadings.csv", index_col=0), expected, atol=1e-8)


def test_a_long_step_shows_progress(monkeypatch):
    lines = []
    monkeypatch.setattr(progress, "note", lines.append)
    monkeypatch.setattr(progress, "_FIRST_LINE_SECONDS", 0.01)
    with progress.Heartbeat("reading") as heartbeat:
        heartbeat.begin("fitting", 40)
        heartbeat.advance()
        wait_until(lambda: any("fitting, 1 of 40" in line for line in lines))


@needs_real_files
def test_mccracken_and_ngs_factors(cli):
    keys = "transform=fred outliers=10 estimator=pca center=mean scale=sd n_factors=8 out=o"
    assert cli("fit", REAL_FILES / "fred_md_2019_09.csv", *keys.split()).status == 0
    theirs = np.loadtxt(REAL_FILES / "fred_md_2019_09_factors.csv", delimiter=",")
    assert simstudy.subspace_distance(pd.read_csv("o/scores.csv", index_col=0), theirs) < 0.04


@needs_real_files
def test_libya_is_named():
    panel = simstudy.read_panel(
        REAL_FILES / "worldbank_gdp_growth.csv", start=1961, missing="drop-series"
    )
    assert "most of a factor: Libya" in " ".join(simstudy.analyse(panel).warnings)


def test_a_count_that_cannot_be_fitted_is_not_chosen():
    def up_to_one(panel, n_factors):
        if n_factors > 1:
            raise ValueError("too many")
        return simstudy.pca(panel, n_factors)

    noise = np.random.default_rng(0).normal(size=(40, 20))
    analysis = simstudy.analyse(noise, "cv", up_to_one, max_factors=3)
    assert analysis.hidden_errors.isna().tolist() == [False, False, True, True]
    assert analysis.fit.loadings.shape[1] == 1
    assert "better than each series' median" in " ".join(analysis.warnings)
