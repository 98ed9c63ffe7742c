import shlex
import subprocess
import sys
import threading
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import simstudy
from simstudy.plugins.source.callables import digest_of_value
from tests.support import ROOT, SMALL, numbers

PLUGINS = """
import os, sys, warnings
import numpy as np
import simstudy

def plain(panel, n_factors):
    return simstudy.pca(panel, n_factors)

def shrunk(panel, n_factors, by=1.0):
    fit = simstudy.pca(panel, n_factors)
    return fit.loadings, by * fit.scores

def guess(panel, n_factors, rng):
    return rng.normal(size=(panel.shape[1], n_factors)), rng.normal(size=(len(panel), n_factors))

def global_guess(panel, n_factors):
    return guess(panel, n_factors, np.random)

def vandal(panel, n_factors):
    panel[:] = np.arange(panel.size).reshape(panel.shape)
    np.random.seed(1)
    os.chdir("..")
    np.seterr(all="raise")
    warnings.simplefilter("error")
    return panel.T[:, :n_factors], panel[:, :n_factors]

class Gap(UserWarning):
    def __init__(self, first, second):
        super().__init__(f"{first} {second}")

class Robust:
    fit = staticmethod(simstudy.rts)

class Classic:
    fit = staticmethod(simstudy.pca)

def noisy(panel, n_factors):
    warnings.warn(Gap("mind the", "gap"))
    np.log(np.zeros(1))
    return plain(panel, n_factors)

def flaky(panel, n_factors):
    if panel[0, 0] > 0:
        raise ArithmeticError("too positive")
    return plain(panel, n_factors)

def swapped(panel, n_factors):
    return shrunk(panel, n_factors)[::-1]

def not_finite(panel, n_factors):
    return shrunk(panel, n_factors, np.nan)

def nothing(panel, n_factors):
    pass

def three(panel, n_factors):
    return *shrunk(panel, n_factors), 1

def leaves(panel, n_factors):
    sys.exit(4)

def one_argument(y):
    pass

def needs_more(panel, n_factors, bandwidth):
    pass

def uniform(rng, n, p, n_factors, width=1):
    return rng.normal(size=(n, n_factors)), rng.uniform(-width, width, (n, p))

def short_draw(rng, n, p, n_factors):
    return uniform(rng, n - 1, p, n_factors)

constant = 3
"""


@pytest.fixture(autouse=True)
def plugin_file(write):
    return write("mine.py", PLUGINS)


def errors_by_estimator(run="runs/s"):
    return numbers(run).groupby("estimator")["cc_error"].agg(list).to_dict()


def test_every_way_of_naming_a_plugin(run_small, write, monkeypatch):
    write("kit/__init__.py", "")
    write("kit/inner.py", "from .core import plain as in_package")
    write("kit/core.py", PLUGINS)
    write("site-packages/acme_fits.py", PLUGINS)
    write("site-packages/acme-1.dist-info/METADATA", "Name: acme\nVersion: 1")
    write(
        "site-packages/acme-1.dist-info/entry_points.txt",
        "[simstudy.estimators]\nacme = acme_fits:plain",
    )
    write("conf/estimator/in_yaml.yaml", "function: mine.py:shrunk\nby: 1")
    monkeypatch.syspath_prepend(Path("site-packages").resolve())
    entries = "estimators=[pca,mine.py:plain,kit.inner:in_package,acme,in_yaml]"
    assert run_small(entries, "--config-dir=conf", "n_jobs=2").status == 0
    errors = errors_by_estimator()
    assert errors == dict.fromkeys(["pca", "plain", "in_package", "acme", "in_yaml"], errors["pca"])


def test_one_function_under_two_labels(run_small):
    run_small(
        "estimators=[mine.py:shrunk,{function:mine.py:shrunk,label:off,by:0}]",
        "estimator.shrunk.by=0.5",
    )
    errors = errors_by_estimator()
    assert errors["off"] == pytest.approx([1] * 12)
    assert 0.2 < errors["shrunk"][0] < 0.5


def test_plugins_cannot_affect_one_another(run_small):
    others = "mine.py:guess,mine.py:global_guess,mine.py:noisy,rts"
    np.random.seed(7)  # noqa: NPY002
    run_small(f"estimators=[mine.py:vandal,{others}]")
    assert np.random.random() == np.random.RandomState(7).random()  # noqa: NPY002
    run_small(f"estimators=[{others}]", "name=calm", "n_jobs=2")
    disturbed = numbers("runs/s").query("estimator != 'vandal'").reset_index(drop=True)
    pd.testing.assert_frame_equal(disturbed, numbers("runs/calm"), check_exact=True)
    assert disturbed["cc_error"].nunique() == len(disturbed)


@pytest.mark.parametrize(
    ("entry", "phrase"),
    [
        ("mien.py:plain", "Did you mean 'mine.py'"),
        ("mine.py", "mine.py:my_function"),
        ("mine.py:plian", "Did you mean 'plain'"),
        ("mine.py:constant", "not a function"),
        ("mine.py:one_argument", "one_argument(panel, n_factors, **params)"),
        ("mine.py:needs_more", "bandwidth"),
        ("{function:mine.py:shrunk,bye:1}", "Did you mean 'by'"),
        ("absent.module:fit", "No module named 'absent'"),
        ("imports.py:fit", "imports.py, line 2"),
        ("syntax.py:fit", "SyntaxError"),
        ("exits.py:fit", "SystemExit"),
        ("fit.R:RTS", "not a Python file"),
        ("{function:mine.py:plain,depends:absent.R}", "depends on absent.R"),
    ],
)
def test_a_broken_plugin_is_reported_before_the_run(run_small, write, entry, phrase):
    write("imports.py", "\nimport not_installed")
    write("syntax.py", "def fit(:")
    write("exits.py", "raise SystemExit")
    run_small(f"estimators=[rts,{entry}]").assert_refused(phrase)
    assert not Path("runs").exists()


@pytest.mark.parametrize(
    ("name", "phrase"),
    [
        ("swapped", "expected loadings of shape (40, m) and scores of shape (30, m); got (30, 3)"),
        ("not_finite", "expected finite"),
        ("nothing", "got NoneType"),
        ("leaves", "SystemExit: 4"),
        ("three", "got 3 items"),
    ],
)
@pytest.mark.usefixtures("unrendered_figures")
def test_a_wrong_result_is_a_failure(run_small, name, phrase):
    finished = run_small(f"estimators=[rts,mine.py:{name}]", "report.figures=[boxplots,cost,rates]")
    assert finished.status == 1
    assert phrase in finished.out
    assert simstudy.load_results("runs/s").query("estimator == 'rts'")["error"].isna().all()


@pytest.mark.whole_report
def test_figures_are_drawn_though_a_method_always_fails(run_small):
    finished = run_small("estimators=[rts,mine.py:nothing]", "report.figures=[boxplots,cost,rates]")
    assert finished.status == 1
    assert Path("reports/s/boxplot_cc_error.png").stat().st_size > 0


def test_failures_are_marked_and_can_be_replayed(run_small, cli):
    study = (
        "estimators=[rts,{function:mine.py:flaky,label:'it & co'}]",
        "replications=12",
        "model.theta=[1,2]",
    )
    assert run_small(*study).status == 0
    again = run_small(*study)
    assert "nothing to compute" in again.err
    row = pd.read_parquet("reports/s/summary.parquet").query("failures > 0").iloc[0]
    assert row["replications"] + row["failures"] == 12
    assert f"†{row['replications']}" in again.out
    assert rf"\dagger {row['replications']}" in Path("reports/s/table.tex").read_text()

    (command,) = [line for line in again.out.splitlines() if "simstudy replay" in line]
    replayed = cli(*shlex.split(command)[1:], "save=out/panel.csv")
    assert replayed.status == 1
    assert 'raise ArithmeticError("too positive")' in replayed.err
    assert simstudy.read_panel("out/panel.csv").iloc[0, 0] > 0


def test_replay_gives_the_stored_numbers(run_small, cli):
    run_small("estimators=[rts,mine.py:guess]")
    replayed = cli("replay", "runs/s", "distribution=t1", "replication=4")
    for stored in numbers("runs/s").query("distribution == 't1' and replication == 4")["cc_error"]:
        assert f"cc_error={stored!r}" in replayed.out
    cli("replay", "runs/s").assert_refused("distribution (gaussian, t1)")
    cli("replay", "runs/s", "p=41").assert_refused("Choose from: 40")
    cli("replay", "runs/s", "distribution=t1", "replication=6").assert_refused("from 0 to 5")


def test_warnings_and_unsettled_fits_are_counted(run_small):
    finished = run_small("estimators=[mine.py:noisy,{function:huber_pca,max_iter:1,tol:0}]")
    assert "noisy gave 24 warnings" in finished.out
    assert (finished.out + finished.err).count("mind the gap") == 1
    assert "huber_pca did not converge in 12 of 12 fits" in finished.out


def test_an_edit_to_a_plugin_or_its_helper_is_noticed(run_small, write):
    write(
        "outer.py",
        "def outer(y, m):\n    import helper, mine\n    return mine.shrunk(y, m, helper.BY)",
    )
    for by, news in (
        (1, "12 fits to compute"),
        (0, "12 fits to compute"),
        (1, "nothing to compute"),
    ):
        write("helper.py", f"BY = {by}")
        assert news in run_small("estimators=outer.py:outer").err
        assert (errors_by_estimator()["outer"][0] == pytest.approx(1)) == (by == 0)


def test_reporting_runs_no_plugin(run_small, cli, write):
    run_small("estimators=mine.py:plain")
    write("mine.py", "open('imported', 'w')")
    assert cli("report", "runs/s").status == 0
    assert not Path("imported").exists()


def test_a_users_distribution(run_small):
    run_small("distributions=[mine.py:uniform,{function:mine.py:uniform,width:0,label:silent}]")
    worst = numbers("runs/s").groupby("distribution")["loading_error"].max()
    assert worst["silent"] < 1e-8 < worst["uniform"]
    finished = run_small("distributions=mine.py:short_draw")
    assert finished.status == 1
    assert "of shapes (30, 3) and (30, 40)" in finished.out


def test_callables_from_main_with_several_workers(write):
    script = f"""
import functools, simstudy
BY = 0.0
class Scaler:
    def __call__(self, panel, n_factors): return fit(panel, n_factors, 1.0)
def fit(panel, n_factors, by=None):
    found = simstudy.pca(panel, n_factors)
    return found.loadings, (BY if by is None else by) * found.scores
partial = {{"function": functools.partial(fit, by=1.0), "label": "partial"}}
given = [simstudy.pca, fit, Scaler(), partial]
print(len(simstudy.run(*{SMALL}, "n_jobs=2", estimators=given)))
"""
    runs = [
        subprocess.run(
            [sys.executable, write("script.py", start + script)], capture_output=True, check=True
        )
        for start in ("", "# Moved down a line.\n")
    ]
    assert runs[0].stdout.split()[-1] == b"24"
    assert b"nothing to compute" in runs[1].stderr
    errors = errors_by_estimator()
    assert errors["fit"] == pytest.approx([1] * 12)
    assert errors["pca"] == errors["Scaler"] == errors["partial"]


def test_a_callables_fingerprint_covers_what_it_reaches():
    def defined(source):
        scope = {"__name__": "__main__"}
        exec(source, scope)
        return digest_of_value(scope["f"])

    sources = [
        "import numpy\nK = numpy.ones(2)\ndef g(): return K\ndef f(a=1): return g()",
        "import numpy\nK = numpy.zeros(2)\ndef g(): return K\ndef f(a=1): return g()",
        "import numpy\nK = numpy.ones(2)\ndef g(): return -K\ndef f(a=1): return g()",
        "import numpy\nK = numpy.ones(2)\ndef g(): return K\ndef f(a=2): return g()",
        "from numpy import mean as g\ndef f(): return g()",
        "from numpy import median as g\ndef f(): return g()",
        *(
            source.replace("#", number)
            for number in "12"
            for source in (
                "def f(): return f.k\nf.k = #",
                "import functools\nf = functools.partial(lambda k: #)",
                "import operator\nf = operator.methodcaller('apply', lambda: #)",
                "import types\nm = types.ModuleType('m')\nm.k = #\ndef f(): return m.k",
                "import typing\nclass C(typing.NamedTuple):\n def __call__(s): return #\nf = C()",
                "import statistics, dataclasses\nf = dataclasses.dataclass(order=# == 1)",
            )
        ),
        "f = (lambda k: lambda: k)(1)",
        "f = (lambda k: lambda: k)(2)",
        "class C:\n k = 1\n def __call__(self): return f()\nf = C()",
        "class C:\n k = 2\n def __call__(self): return f()\nf = C()",
        "class C:\n k = 2\n def __call__(self): return f()\nf = C()\nf.k = 3",
    ]
    assert len(set(map(defined, sources))) == len(sources)
    assert [defined("\n\n" + source) for source in sources] == list(map(defined, sources))


def test_a_callable_that_cannot_travel():
    stuck = partial(lambda panel, n_factors, lock: None, lock=threading.Lock())
    with pytest.raises(ValueError, match="cannot be sent to workers"):
        simstudy.run(*SMALL, estimators=[stuck])


def test_the_example(cli):
    example = "--config-dir", ROOT / "examples", "scenario=mine"
    assert cli("run", *example, "replications=5", "n_jobs=1").status == 0
    errors = errors_by_estimator("runs/mine")
    assert np.isfinite(list(errors.values())).all()
    assert errors["clipped 5%"] != errors["clipped 20%"]


def test_functions_of_one_name_are_kept_apart(run_small):
    entries = "{function:mine.py:Robust.fit,label:a},{function:mine.py:Classic.fit,label:b}"
    run_small(f"estimators=[rts,pca,{entries}]")
    errors = errors_by_estimator()
    assert (errors["a"], errors["b"]) == (errors["rts"], errors["pca"])


def test_a_helper_in_the_working_directory_is_part_of_the_key(run_small, write):
    write("far/plugin.py", "from helper import fit")
    for name in ("rts", "pca"):
        write("helper.py", f"from simstudy import {name} as fit")
        run_small(f"estimators=[{name},far/plugin.py:fit]")
        assert errors_by_estimator()["fit"] == errors_by_estimator()[name]


def test_a_callables_inner_import_is_part_of_its_fingerprint(write, monkeypatch):
    def late():
        import imported_late

        return imported_late

    monkeypatch.syspath_prepend(Path.cwd())
    digests = {write("imported_late.py", f"K = {k}") and digest_of_value(late) for k in (1, 2)}
    assert len(digests) == 2


def test_an_array_as_a_parameter():
    entry = {"function": "mine.py:shrunk", "by": np.zeros(3)}
    summary = simstudy.run(*SMALL, estimators=[entry])
    assert list(summary.query("metric == 'MEE-CC'")["value"]) == pytest.approx([1, 1])


def test_replay_finds_a_module_of_the_config_folder(run_small, cli, write):
    write("conf/tucked_away.py", "def fit(panel, n_factors):\n    raise KeyError('here')")
    run_small("--config-dir=conf", "estimators=tucked_away:fit")
    assert "KeyError: 'here'" in cli("replay", "runs/s", "distribution=t1").err


def test_failures_can_be_retried(run_small, write):
    write(
        "needy.py",
        "import os, simstudy\ndef fit(y, m):\n    os.stat('key')\n    return simstudy.pca(y, m)",
    )
    study = "estimators=[rts,needy.py:fit]"
    assert "retry_failures=true" in run_small(study).out
    write("key", "")
    assert run_small(study).status == 1
    assert "12 fits to compute" in run_small(study, "retry_failures=true").err
    assert run_small(study).status == 0
