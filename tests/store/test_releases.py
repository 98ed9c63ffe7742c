"""Stored results stay valid across releases, and real changes never mix with them."""

import functools
import json
import shlex
import shutil
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import simstudy
from simstudy.config.folders import ConfigFolders
from simstudy.generator import model
from simstudy.generator import stream_version as seeds
from simstudy.metrics.truth import Truth
from simstudy.plugins import built_ins as table
from simstudy.plugins.lookup import Catalogue
from tests.support import DATA, assert_same, factor_panel, numbers

PINNED = json.loads((DATA / "pinned.json").read_text())
CORRECTED = ["huber_pca", "huber_regression", "quantile_regression", "wrapped", "rank"]


def outputs(kind, name):
    """The built-in's function, and numbers that change if its results do."""
    plugin = Catalogue().one(kind, name)
    function = plugin.code.load().function
    panels = [
        factor_panel(n, p, seed=n, df=df) for n, p, df in ((40, 30, 2), (12, 50, None), (60, 7, 3))
    ]
    if name == "bic":  # it needs more rows than series
        del panels[1]
    if kind == "rule":
        return plugin.name, [function(panel, **plugin.params) for panel in panels]
    if kind == "metric":
        panel, loadings, factors = simstudy.paper_model(np.random.default_rng(0), 40, 30, 3, "t3")
        found = function(simstudy.rts(panel, 3), Truth(panel, loadings, factors))
        return plugin.name, [*found.values()] if isinstance(found, dict) else [found]
    gappy = np.where(np.sin(np.arange(1200) ** 2).reshape(40, 30) > 0.9, np.nan, panels[0])
    fits = [function(panel, 3) for panel in (*panels, gappy)]
    return plugin.name, [
        np.cos(np.arange(fit.common_component.size)) @ fit.common_component.ravel() for fit in fits
    ]


def built_ins():
    groups = {"estimator": "estimator", "rule": "factor_rule", "metric": "metric"}
    return [(kind, name) for kind, group in groups.items() for name in ConfigFolders().names(group)]


@pytest.mark.filterwarnings("ignore:.*its cap")
@pytest.mark.parametrize(("kind", "name"), built_ins())
def test_numbers_change_only_with_a_version(kind, name):
    function, found = outputs(kind, name)
    n_own = len(table.traits_of(name).corrections) if kind == "rule" else 0
    entry = f"{name} {table.traits_of(function).version + n_own}"
    advice = f"Add a correction to TRAITS['{function}'], and pin {found} under the new version."
    assert found == pytest.approx(PINNED.get(entry), rel=1e-5), advice


def test_the_streams_are_those_of_the_first_release():
    assert seeds.stream_version() == "0a7bc7e56a0b3abc2a0f"


@pytest.mark.parametrize("branch", ["narrow", "wide"])
def test_a_change_to_either_window_changes_the_keys(monkeypatch, branch):
    original = model._with_neighbours

    def changed(values, reach, *weights):
        is_hit = (reach > model._NARROW_REACH) == (branch == "wide")
        return original(values, reach - is_hit, *weights)

    monkeypatch.setattr(model, "_with_neighbours", changed)
    assert seeds.stream_version.__wrapped__() != seeds.stream_version()


@pytest.fixture
def stored_runs():
    shutil.copytree(DATA / "runs", ".", dirs_exist_ok=True)


def resume(cli, name, *keys):
    command = json.loads(Path(name, "manifest.json").read_text())["command"]
    return cli(*shlex.split(command)[1:], *keys)


@pytest.mark.usefixtures("stored_runs")
def test_a_run_of_format_1_opens_reports_and_resumes(cli):
    before, counts = numbers("format_1"), numbers("format_1", factor_counts=True)
    assert (len(before), len(counts), before["error"].count()) == (135, 45, 15)
    assert cli("report", "format_1", "report.figures=boxplots").status == 0

    news = resume(cli, "format_1").err
    assert "75 fits to compute on 1 worker; 105 are stored already" in news
    (line,) = [line for line in news.splitlines() if "again" in line]
    assert all(name in line for name in CORRECTED)
    assert "local minimum" in line
    kept = "estimator not in @CORRECTED"
    assert_same(numbers("format_1").query(kept), before.query(kept))
    assert_same(numbers("format_1", study=0), before)
    assert "nothing to compute" in resume(cli, "format_1").err

    shutil.rmtree("format_1/results")
    resume(cli, "format_1")
    pd.testing.assert_frame_equal(numbers("format_1").query(kept), before.query(kept), rtol=1e-6)


@pytest.mark.usefixtures("stored_runs")
def test_a_run_of_format_2_opens_reports_and_resumes(cli):
    assert (len(numbers("format_2", study=0)), len(numbers("format_2"))) == (6, 24)
    assert numbers("format_2")["sizes.largest"].notna().all()
    assert "1 of 1 published values agree" in cli("report", "format_2").out
    assert "nothing to compute" in resume(cli, "format_2").err
    assert "again" not in resume(cli, "format_2", "replications=4").err


@pytest.mark.usefixtures("stored_runs")
def test_the_rules_of_an_earlier_format_get_their_measures(cli):
    cli("report", "format_1")
    counts = numbers("format_1", factor_counts=True)
    exact = (counts["factor_count"] == 3).groupby([counts["distribution"], counts["rule"]]).mean()
    table = pd.read_parquet("reports/format_1/factor_counts.parquet")
    assert table.set_index(["distribution", "rule"])["exact"].to_dict() == exact.to_dict()


@pytest.mark.usefixtures("stored_runs", "unrendered_figures")
def test_a_shard_of_format_2_keeps_its_share(cli):
    assert "Only" not in cli("report", "format_2-shard-1-of-3").out
    assert "nothing to compute" in resume(cli, "format_2-shard-1-of-3").err


@pytest.mark.usefixtures("stored_runs")
def test_a_run_of_format_3_opens_reports_and_resumes(cli):
    assert list(simstudy.load_results("format_3")["se"]) == [0.5] * 3 + [0.25] * 3
    assert "value (sd)" in cli("report", "format_3").out
    assert "nothing to compute" in resume(cli, "format_3").err


@pytest.mark.usefixtures("stored_runs")
def test_a_run_of_the_release_of_format_3_opens_reports_and_resumes(cli):
    before = simstudy.load_results("format_3-released")
    assert (len(before), before["error"].count()) == (20, 2)
    assert "picky failed in 2 of 10 fits" in cli("report", "format_3-released").out
    assert "nothing to compute" in resume(cli, "format_3-released").err
    assert "4 fits to compute" in resume(cli, "format_3-released", "replications=6").err
    after = simstudy.load_results("format_3-released", study=0)
    assert_same(after.drop(columns="scenario"), before.drop(columns="scenario"))
    code = Path("released.py").read_text()
    Path("released.py").write_text(f"# Once adopted, the results outlast a comment.\n{code}")
    assert "nothing to compute" in resume(cli, "format_3-released").err


@pytest.mark.usefixtures("stored_runs")
def test_a_run_of_format_4_opens_reports_and_resumes(cli):
    estimates = simstudy.load_run("format_4").estimates
    assert (len(estimates), estimates["estimate"].count()) == (20, 18)
    assert "Empirical SE" in cli("report", "format_4").out
    assert "nothing to compute" in resume(cli, "format_4").err
    said = resume(cli, "format_4", "metrics=released.py:covers").err
    assert "18 stored answers to score" in said and "again" not in said
    assert cli("verify", "format_4").status == 0  # its rows now have both kinds of checksum


@pytest.mark.usefixtures("stored_runs")
def test_a_run_of_format_5_opens_reports_and_resumes(cli):
    estimates = simstudy.load_run("format_5").estimates
    assert (len(estimates), estimates["estimate"].count()) == (20, 18)
    assert "Empirical SE" in cli("report", "format_5").out
    assert "nothing to compute" in resume(cli, "format_5").err


@pytest.mark.usefixtures("stored_runs")
def test_an_earlier_key_is_not_taken_over_where_a_number_has_another_type(cli):
    assert (
        "10 fits to compute" in resume(cli, "format_4", "model.size=[4,16.0]", "dry_run=true").out
    )


@pytest.mark.skipif(sys.version_info[:2] != (3, 11), reason="the key covers the byte code")
def test_a_callable_keeps_the_key_of_the_first_release():
    scope = {"__name__": "__main__"}
    exec("import simstudy\ndef f(y, m):\n    return simstudy.pca(2 * y, m)", scope)
    assert Catalogue().one("estimator", scope["f"]).earlier_keys[-1] == "d252970622d14f0ce849"


def test_a_raised_version_recomputes_just_what_calls_it(write, monkeypatch):
    write(
        "site-packages/acme_calls.py", "import simstudy\ndef fit(y, m): return simstudy.pca(y, m)"
    )
    write("uses.py", "from simstudy import pca as fit")
    write("other.py", "import simstudy\ndef fit(y, m): return simstudy.rts(y, m)")
    monkeypatch.syspath_prepend(Path("site-packages").resolve())
    entries = [
        "pca",
        "acme_calls:fit",
        "uses.py:fit",
        lambda y, m: simstudy.pca(y, m),
        "rts",
        "other.py:fit",
    ]
    before = [Catalogue().one("estimator", entry).key for entry in entries]
    monkeypatch.setitem(table.TRAITS, "pca", table.Traits(corrections=("a reason",)))
    after = [Catalogue().one("estimator", entry).key for entry in entries]
    assert [old != new for old, new in zip(before, after, strict=True)] == [True] * 4 + [False] * 2


def test_defaults_spelled_out_are_in_no_key(run_small):
    run_small("estimators=[rts,huber_pca]", "factor_rules=er")
    spelled = (
        "estimator.huber_pca.tol=0.001",
        "factor_rule.er.demean=none",
        "model.missing_pattern=late",
        "model.outliers=0",
    )
    assert (
        "nothing to compute"
        in run_small("estimators=[rts,huber_pca]", "factor_rules=er", *spelled).err
    )


def test_a_file_that_a_plugin_depends_on(run_small, write):
    write(
        "scaled.py",
        "import pathlib, simstudy\nBY = float(pathlib.Path('by.txt').read_text())\ndef fit(y, "
        "m):\n    return simstudy.pca(BY * y, m)",
    )
    errors = []
    for by, news in ((1, "12 fits to"), (2, "Computing again: fit"), (1, "nothing to compute")):
        write("by.txt", str(by))
        assert news in run_small("estimators={function:scaled.py:fit,depends:[by.txt]}").err
        errors.append(numbers("runs/s")["cc_error"][0])
    assert errors[0] == errors[2] < 0.5 < errors[1]


def test_a_dependency_that_changes_meanwhile_stops_the_run(run_small, write):
    write("by.txt", "1")
    write(
        "edits.py",
        "import simstudy\ndef fit(y, m):\n    with open('by.txt', 'a') as f: f.write('0')\n    "
        "return simstudy.pca(y, m)",
    )
    stopped = run_small("estimators={function:edits.py:fit,depends:by.txt}")
    assert (stopped.status, len(numbers("runs/s"))) == (3, 0)
    assert "has changed" in stopped.err


def test_a_wrapper_of_a_built_in_has_a_key_of_its_own():
    def scaled(by):
        return functools.wraps(simstudy.rts)(
            lambda panel, n_factors: simstudy.rts(by * panel, n_factors)
        )

    wrappers = [
        scaled(1),
        scaled(2),
        *(simstudy.with_gaps(simstudy.rts, max_iter=k) for k in (1, 2)),
    ]
    assert len({Catalogue().one("estimator", wrapper).key for wrapper in wrappers}) == 4
