"""The check in a fresh process: on reuse, on request, and when a library has changed."""

import json
import shutil
import sys
from pathlib import Path

import pytest

import simstudy
from simstudy.study.checking import uses
from tests.support import DATA, assert_same

STUDY = """
import time, acme_clip
def sample(rng, n):
    return {"x": rng.standard_t(3, n), "mu": 0.0}
def clipped(x):
    start = time.perf_counter()
    return {"estimate": acme_clip.clip(x).mean(), "seconds": time.perf_counter() - start}
def mean(x):
    return {"estimate": x.mean()}
def size(fit, truth):
    return abs(fit.estimate)
"""
KEYS = "model.function=study.py:sample", "model.n=[5,9]", "replications=100", "n_jobs=1", "name=s"
KEYS += "estimators=[study.py:clipped,study.py:mean]", "performance={estimate:estimate,truth:mu}"
KEYS += ("report.figures=[]",)


@pytest.fixture
def install(write, monkeypatch):
    """Installs a library that is called otherwise than its module."""
    monkeypatch.syspath_prepend(Path("site-packages").resolve())

    def install_version(version, limit):
        shutil.rmtree("site-packages", ignore_errors=True)
        sys.modules.pop("acme_clip", None)
        write("site-packages/acme_clip.py", f"def clip(x): return x.clip(-{limit}, {limit})")
        write(f"site-packages/acme-{version}.dist-info/METADATA", f"Name: acme\nVersion: {version}")
        write(f"site-packages/acme-{version}.dist-info/RECORD", "acme_clip.py,,")

    install_version("1.0", 1000)
    yield install_version
    sys.modules.pop("acme_clip", None)


@pytest.fixture
def run(cli, write, install):
    write("study.py", STUDY)
    return lambda *keys: cli("run", *KEYS, *keys)


def estimates(name):
    return simstudy.load_run(f"runs/{name}").estimates.drop(columns="seconds")


def files():
    return {path: path.read_bytes() for path in Path("runs").rglob("*") if path.is_file()}


@pytest.mark.whole_report
def test_an_upgrade_that_changes_a_few_fits_is_named_and_noticed(run, install, monkeypatch):
    first = run()
    assert "compared 12 of 400 computed fits" in first.err
    assert ("Warning" in first.out, "its seconds can differ" in first.out) == (False, True)
    requirements = Path("reports/s/requirements.txt").read_text().splitlines()
    assert requirements[0].startswith("# Python 3.") and "acme==1.0" in requirements
    assert "acme 1.0" in Path("reports/s/index.html").read_text("utf-8")
    before = estimates("s")

    install("2.0", 9)
    monkeypatch.setattr(uses, "_LEAST_SECONDS", 0.02)  # the few that differ must come first
    upgraded = run("metrics=study.py:size")
    assert "acme has gone from 1.0 to 2.0" in upgraded.err
    assert "Computing again: clipped (stored results no longer" in upgraded.err
    assert 0 < (estimates("s")["estimate"] != before["estimate"]).mean() < 0.05
    run("name=fresh", "recheck=false")
    assert_same(estimates("s"), estimates("fresh"))


def test_the_long_check_is_made_once_after_each_change_of_the_code(run, write):
    run("recheck=false")
    write("study.py", f"# A comment.\n{STUDY}")
    assert "compared 12 of 400 stored fits" in run().err
    write("study.py", f"{STUDY}\nUNUSED = 1")
    run("recheck=false")
    assert "compared 400 of 400 stored fits" in run().err
    again = run().err
    assert "compared 12 of 400 stored fits" in again and "nothing to compute" in again


def test_shards_of_two_versions_are_warned_of(run, install, cli):
    run("shard=1/2", "recheck=false")
    install("2.0", 1000)
    run("shard=2/2", "recheck=false")
    warning = "Warning: these results were computed with different versions: acme 1.0 and 2.0."
    assert warning in cli("merge", "runs/s-shard-*", "out=runs/s").out
    assert warning in cli("report", "runs/s").out
    assert (
        "acme==2.0  # some results are from 1.0" in Path("reports/s/requirements.txt").read_text()
    )
    assert "different versions" not in run().out  # all of them have been compared


def test_verify_in_a_copy_of_the_project(run, install, cli, monkeypatch):
    run("recheck=false")
    shutil.copytree(".", "elsewhere/copy", ignore=shutil.ignore_patterns("elsewhere"))
    Path("study.py").unlink()
    monkeypatch.chdir("elsewhere")
    verified = cli("verify", "copy/runs/s")
    assert (verified.status, "Compared 400 of 400 stored fits. They agree" in verified.out) == (
        0,
        True,
    )
    assert "the seconds of clipped" in verified.out
    monkeypatch.chdir("..")
    install("2.0", 2)
    monkeypatch.chdir("elsewhere/copy")
    before, verified = files(), cli("verify", "runs/s", "all=true")
    assert (verified.status, files()) == (1, before)
    assert "acme has gone from 1.0 to 2.0" in verified.out
    assert ["clipped", "clipped", "estimate"] in [
        line.split()[2:5] for line in verified.out.splitlines()
    ]
    cli("verify", "runs/s", "seconds=0").assert_refused("seconds=0")


def test_verify_from_python_needs_the_callables_and_sees_their_edits():
    def sample(rng):
        return {"x": rng.normal(size=3)}

    def methods(by):
        return {"sample": sample, "method": lambda x: by * x.mean()}

    keys = {"replications": 4, "n_jobs": 1, "recheck": False, "metrics": [{"output": "value"}]}
    entry = {"function": methods(1)["method"], "label": "method"}
    simstudy.run(name="s", model=sample, estimators=[entry], **keys)
    run = simstudy.load_run("runs/s")
    with pytest.raises(simstudy.InputError, match="verify"):
        run.verify()
    assert run.verify(functions=methods(1)).agrees
    found = run.verify(functions=methods(-1), all=True)
    assert (found.agrees, found.n_compared, len(found.differences)) == (False, 4, 4)
    assert (found.differences["stored"] == -found.differences["now"]).all()
    assert "The code of method is not as it was" in repr(found)


@pytest.mark.parametrize("name", ["format_2", "format_3-released", "format_4", "format_5"])
def test_the_runs_of_earlier_releases_verify(cli, name):
    shutil.copytree(DATA / "runs", ".", dirs_exist_ok=True)
    verified = cli("verify", name)
    assert (verified.status, "is not as it was" in verified.out) == (0, False), verified.out


def test_a_stored_answer_to_another_draw_is_not_scored(cli, write, monkeypatch):
    code = "import os\nmean = lambda x: x.mean()\n"
    code += "error = lambda fit, truth: fit.value - truth.x.mean()\n"
    write(
        "own.py", code + "sample = lambda rng: {'x': rng.random(9) + len(dict(os.environ)['BY'])}"
    )
    keys = "model.function=own.py:sample", "estimators=own.py:mean", "recheck=false", "n_jobs=1"
    for by, metric in (("a", "{output:value}"), ("ab", "own.py:error")):
        monkeypatch.setenv("BY", by)
        said = cli("run", *keys, "replications=3", f"metrics={metric}").err
    assert "the model does not draw exactly what it answered" in said
    assert simstudy.load_results("runs/sample")["metric.error"].tolist() == [0, 0, 0]


def test_a_method_that_is_too_slow_is_left_out_by_name(run, monkeypatch):
    run("recheck=false")
    monkeypatch.setattr(uses, "_MOST_SECONDS", 0)
    assert "compared 0 of 400 stored fits with a fresh process. That left out clipped" in run().err


READS = """
import subprocess
sample = lambda rng: {"x": 0}
from_file = lambda x: float(open("k.txt").read())
from_script = lambda x: float(subprocess.check_output(["sh", "k.sh"]))
"""
READING = "model.function=own.py:sample", "metrics={output:value}", "recheck=false", "n_jobs=1"
READING += "replications=2", "name=s"


@pytest.mark.parametrize("lost", [["manifest.json"], ["manifest.json", "studies/latest.json"]])
def test_without_the_manifest_no_result_is_reused_with_unknown_inputs(cli, write, lost):
    write("own.py", READS)
    for number in (1, 2):
        write("k.txt", str(number))
        cli("run", *READING, "estimators=own.py:from_file")
        assert simstudy.load_results("runs/s")["value"].tolist() == [number] * 2
        for name in lost:
            Path("runs/s", name).unlink()


@pytest.mark.skipif(sys.platform == "win32", reason="it needs sh")
def test_a_script_that_is_saved_during_a_run_stays_an_input(cli, write):
    write("own.py", READS)
    write("k.sh", "echo 1; echo 'echo 2' > next; mv next k.sh")
    stopped = cli("run", *READING, "estimators=own.py:from_script")
    assert (stopped.status, "k.sh, which from_script reads, has changed" in stopped.err) == (
        3,
        True,
    )
    for number in (2, 3):
        write("k.sh", f"echo {number}")
        cli("run", *READING, "estimators=own.py:from_script")
        assert simstudy.load_results("runs/s")["value"].tolist() == [number] * 2


@pytest.mark.parametrize(
    ("library", "save", "read"),
    [
        ("polars", "to_json('k', orient='records')", "__import__('polars').read_json('k')"),
        ("tables", "to_hdf('k', key='k')", "pandas.read_hdf('k')"),
    ],
)
def test_compiled_readers_are_watched(cli, write, library, save, read):
    pytest.importorskip(library)
    exec(f"import pandas; pandas.DataFrame({{'k': [1.0]}}).{save}")
    write("own.py", f"import pandas\n{READS}\ncompiled = lambda x: float({read}['k'][0])")
    cli("run", *READING, "estimators=own.py:compiled")
    reads = json.loads(Path("runs/s/manifest.json").read_text())["reads"]
    assert [(read["kind"], read["name"]) for read in reads] == [("file", "k")]


def test_a_file_that_a_shared_helper_caches_is_an_input_of_all_who_use_it(cli, write):
    helper = "import functools\nload = functools.cache(lambda: float(open('k.txt').read()))\n"
    write(
        "own.py",
        f"{READS}{helper}first = lambda x: load()\nsecond = lambda x: load()\nthird = lambda x: x",
    )
    keys = *READING, "estimators=[own.py:first,own.py:second,own.py:third]"
    write("k.txt", "1")
    cli("run", *keys)
    write("k.txt", "2")
    assert "Computing again: first and second (k.txt has changed)" in cli("run", *keys).err


def test_the_table_is_printed_before_any_figure_is_drawn(run_small, monkeypatch, capsys):
    printed = []
    draw = lambda *_: printed.append(capsys.readouterr().out) or []  # noqa: E731
    monkeypatch.setattr("simstudy.reporting.writing.draw_charts", draw)
    run_small("report.figures=boxplots")
    assert "MEE-CC" in printed[0]


def test_a_check_of_one_method_does_not_vouch_for_another(run, write):
    run("recheck=false")
    write("study.py", f"{STUDY}\nUNUSED = 1")
    assert "compared 200 of 200 stored fits" in run("estimators=study.py:mean").err
    assert "compared 400 of 400 stored fits" in run().err


def test_an_edition_is_not_taken_up_again_if_it_missed_a_later_input(cli, write, monkeypatch):
    code = "\nimport os\nunseen = lambda x: from_file(x) if 'ON' in dict(os.environ) else 0.0"
    write("own.py", READS + code)
    for number in (0, 1, 2):
        write("k.txt", str(number))
        cli("run", *READING, "estimators=own.py:unseen", f"recheck={number == 1}")
        assert simstudy.load_results("runs/s")["value"].tolist() == [number] * 2
        monkeypatch.setenv("ON", "")
