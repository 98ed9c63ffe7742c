"""A stored result is computed again when, and only when, something that made it has changed."""

import json
import shutil
import sqlite3
from contextlib import closing
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import simstudy
from simstudy.study.execution import schedule
from tests.support import assert_same

STUDY = """
import json, os, sys, time
import numpy as np

sys.path.insert(0, os.path.join(os.path.dirname(__file__), "lib"))
from own_shift import shift

with open("critical.json") as f:
    CRITICAL = json.load(f)
LEVEL = float(os.environ.get("OWN_LEVEL", 1))
OFFSET = np.random.normal() + np.random.default_rng().normal()

def sample(rng):
    return {"x": rng.normal(size=9)}

def mean(x):
    return {"estimate": x.mean() + OFFSET, "width": LEVEL}

def shifted(x):
    return {"estimate": x.mean() + shift()}

def rejects(fit, truth):
    return abs(fit.estimate) > CRITICAL
"""
KEYS = ("sizes=null", "model.function=study.py:sample", "n_jobs=1", "report.figures=[]")
KEYS += ("replications=8", "name=s")
BOTH = (
    "estimators=[study.py:mean,study.py:shifted]",
    "metrics=[{output:estimate},study.py:rejects]",
)


@pytest.fixture
def run(cli, write):
    """Without the recheck, so that the watch alone has to notice."""
    write("study.py", STUDY)
    write("critical.json", "0.5")
    write("lib/own_shift.py", "def shift():\n    return 2.5")
    return lambda *keys: cli("run", *KEYS, *BOTH, "recheck=false", *keys)


def results(name):
    return simstudy.load_results(f"runs/{name}").drop(columns="seconds")


def replace_in(name, old, new):
    Path(name).write_text(Path(name).read_text().replace(old, new))


def test_a_changed_input_costs_just_what_was_made_with_it(run, cli, write, monkeypatch):
    run()
    replace_in("lib/own_shift.py", "2.5", "2.5  # as before")
    replace_in(
        "study.py", "def mean", "def median(x):\n    return np.median(x)\n\n# Mean.\ndef mean"
    )
    assert "out of date" not in cli("report", "runs/s").out
    assert "nothing to compute" in run().err

    write("critical.json", "0.1")
    monkeypatch.setenv("OWN_LEVEL", "0.9")
    replace_in("lib/own_shift.py", "2.5", "0.0")
    stale = "critical.json, lib/own_shift.py, the variable OWN_LEVEL changed after"
    assert stale in cli("report", "runs/s").out
    (line,) = [line for line in run().err.splitlines() if "to compute" in line]
    assert (
        "Computing again: mean (the variable OWN_LEVEL has changed); shifted (lib/own_shift.py has "
        "changed); rejects (critical.json has changed)." in line
    )
    run("name=fresh")
    assert_same(results("s"), results("fresh"))
    assert "0.9" not in json.dumps(json.loads(Path("runs/s/manifest.json").read_text())["reads"])

    monkeypatch.delenv("OWN_LEVEL")
    assert "nothing to compute" in run("unwatched=[OWN_*]").err
    assert "s: 8 stored answers to score" in run().err  # those of `mean` from the first time


EDITS = {
    "a comment": lambda: replace_in("study.py", "def sample", "# drawn\ndef sample"),
    "the model": lambda: replace_in("study.py", "size=9", "size=9 + 1"),
    "a method": lambda: replace_in("study.py", "+ OFFSET", "+ OFFSET * 2"),
    "a metric": lambda: replace_in("study.py", "> CRITICAL", "> CRITICAL / 3"),
    "a draw on import": lambda: replace_in("study.py", "LEVEL =", "A = np.random.rand()\nLEVEL ="),
    "the helper": lambda: replace_in("lib/own_shift.py", "return", "return -0.4 *"),
    "the file": lambda: replace_in("critical.json", ".", ".0"),
}


@settings(max_examples=4)
@given(edits=st.lists(st.sets(st.sampled_from(list(EDITS)), min_size=1, max_size=3), max_size=2))
def test_after_any_edits_a_rerun_equals_a_fresh_run(run, edits):
    """The examples build on each other, as a study's edits do."""
    for names in edits:
        for name in sorted(names):
            EDITS[name]()
        run()
    fresh = f"fresh{len(list(Path().glob('runs/*')))}"
    if edits:
        run(f"name={fresh}")
        assert_same(results("s"), results(fresh))


READERS = """
import glob, pathlib, pickle, sqlite3, subprocess, sys
import numpy as np, pandas as pd
import pyarrow.csv
from pyarrow.parquet import read_table

def read(x, way):
    with open("log.txt", "a") as log:
        log.write("called")
    if not pathlib.Path("cache.npy").exists():
        np.save("cache.npy", 0.0)
    np.load("cache.npy")
    return WAYS[way]()

WAYS = {
    "npy": lambda: float(np.load("v.npy")),
    "pandas": lambda: pd.read_csv("p.csv")["v"][0],
    "arrow": lambda: pyarrow.csv.read_csv("a.csv")["v"][0].as_py(),
    "parquet": lambda: read_table("v.parquet")["v"][0].as_py(),
    "folder": lambda: read_table("parts")["v"][0].as_py(),
    "sqlite": lambda: sqlite3.connect("v.db").execute("select v from t").fetchone()[0],
    "glob": lambda: len(glob.glob("many/*.txt")),
    "listing": lambda: len(list(pathlib.Path("other").iterdir())),
    "script": lambda: float(subprocess.check_output([sys.executable, "-S", "v.py"])),
}
"""


def save_inputs(value, write):
    frame = pd.DataFrame({"v": [float(value)]})
    np.save("v.npy", value)
    Path("parts").mkdir(exist_ok=True)
    for name in ("p.csv", "a.csv"):
        frame.to_csv(name, index=False)
    for name in ("v.parquet", "parts/0.parquet"):
        frame.to_parquet(name)
    with closing(sqlite3.connect("v.db")) as database:
        frame.to_sql("t", database, if_exists="replace")
    for name in (f"many/{value}.txt", f"other/{value}"):
        write(name, "")
    write("v.py", f"print({value})")


def test_every_usual_reader_is_seen_and_a_log_or_a_cache_is_no_input(run, cli, write):
    write("readers.py", READERS)
    ways = "npy,pandas,arrow,parquet,folder,sqlite,glob,listing,script"
    keys = "estimators=readers.py:read", f"estimator.read.way={ways}", "metrics={output:value}"
    save_inputs(1, write)
    run(*keys, "replications=1")
    assert results("s")["value"].tolist() == [1] * 9
    reads = json.loads(Path("runs/s/manifest.json").read_text())["reads"]
    assert {read["name"] for read in reads if read["kind"] != "written"} - {"cache.npy"} == {
        *("v.npy", "p.csv", "a.csv", "v.parquet", "parts/**/*", "parts/0.parquet", "v.db"),
        *("many/*.txt", "other/*", "v.py"),
        "lib/own_shift.py",  # found through sys.path, so any file of the study may import it
    }
    Path("cache.npy").unlink()
    assert "nothing to compute" in run(*keys, "replications=1").err
    save_inputs(2, write)
    run(*keys, "replications=1")
    assert results("s")["value"].tolist() == [2] * 9


def test_shards_that_saw_different_inputs_do_not_merge(run, cli, write):
    run("shard=1/2")
    write("critical.json", "0.1")
    run("shard=2/2")
    merge = "merge", "runs/s-shard-*", "out=runs/s"  # the pattern as a shell of Windows leaves it
    cli(*merge).assert_refused("another version of critical.json")
    run("shard=1/2")
    assert "16 of 16 results" in cli(*merge).out
    assert "nothing to compute" in run().err
    run("name=fresh")
    assert_same(results("s"), results("fresh"))


def test_a_change_in_mid_run_stops_it_and_is_not_mixed_in(run, write, monkeypatch):
    hand_back = schedule.Schedule.hand_back

    def edit_meanwhile(*arguments):
        write("critical.json", "0.01")
        hand_back(*arguments)

    with monkeypatch.context() as patch:
        patch.setattr(schedule.Schedule, "hand_back", edit_meanwhile)
        stopped = run()
    assert (stopped.status, len(results("s"))) == (3, 2)
    assert "critical.json, which rejects reads, has changed since the start" in stopped.err
    run()
    assert results("s")["rejects"].tolist() == (results("s")["estimate"].abs() > 0.01).tolist()


def test_a_report_and_a_dry_run_tell_of_an_edit_and_change_nothing(run, cli):
    run()
    replace_in("study.py", "+ shift()", "- shift()")
    before = {path: path.read_bytes() for path in Path("runs").rglob("*") if path.is_file()}
    lines = run("dry_run=true", "replications=9").out.splitlines()
    assert "New: 1 replication. Computing again: shifted (its code" in lines[0]
    assert lines[1:3] == ["  mean     8 stored, 1 to compute", "  shifted  0 stored, 9 to compute"]
    replace_in("study.py", "import numpy", "open('ran', 'w')\nimport numpy")
    assert "the code of shifted" in cli("report", "runs/s").out
    assert not Path("ran").exists()
    assert before == {path: path.read_bytes() for path in Path("runs").rglob("*") if path.is_file()}


UNSTEADY = """
def timed(x):
    start = time.perf_counter_ns()
    unseen = float(dict(os.environ).get("OWN_UNSEEN", 0))
    return {"estimate": x.mean() + unseen, "time": start % 10**9}

def coin(x):
    return {"estimate": 0, "heads": os.urandom(1)[0] < 64}

def rare(x):
    return {"estimate": np.random.default_rng().random() < 1e-9}
"""


def test_an_output_that_does_not_repeat_is_named_once_and_the_study_resumes(
    run, write, monkeypatch
):
    write("study.py", STUDY + UNSTEADY)
    keys = "estimators=[study.py:timed,study.py:coin,study.py:rare]", "recheck=true"
    keys += ("metrics=[{output:estimate},{output:heads}]", "replications=40")
    first = run(*keys)
    assert first.out.count("timed is not repeatable: its time can differ") == 1
    assert "rare is not repeatable: its results" in first.out
    assert "nothing to compute" in run(*keys).err
    monkeypatch.setenv("OWN_UNSEEN", "1")  # its other outputs are still rechecked
    assert "Computing again: timed (stored results no longer" in run(*keys).err


def test_a_method_that_always_fails_is_told_of_before_the_end(run, write):
    write("study.py", STUDY + "def broken(x):\n    return 1 / 0")
    lines = run("estimators=[study.py:mean,study.py:broken]").err.splitlines()
    assert "every call of the estimator broken has failed so far" in lines[1]
    assert (len(lines), "ZeroDivisionError" in lines[1], "computed" in lines[2]) == (3, True, True)


def test_a_copy_of_a_project_watches_its_own_files(cli, write, monkeypatch):
    code = """
import os, pathlib
sample = lambda rng: {"x": 0}
def read(x):
    os.system("sh ../add.sh")
    beside = pathlib.Path(__file__).with_name("k.txt")
    return float(beside.read_text()) + float(open("../k").read())
"""
    for name, text in {"code/own.py": code, "code/k.txt": "1", "k": "10", "add.sh": ""}.items():
        write(f"first/{name}", text)
    keys = "model.function=../code/own.py:sample", "estimators=../code/own.py:read"

    def run_in(project):
        monkeypatch.chdir(top / project / "work")
        news = cli("run", *KEYS, *keys, "metrics={output:value}", "recheck=false").err
        return news, set(results("s")["value"])

    top = Path.cwd()
    Path("first/work").mkdir()
    assert run_in("first")[1] == {11}
    shutil.copytree(top / "first", top / "copy")
    (top / "first").rename(top / "moved")
    assert "nothing to compute" in run_in("moved")[0]
    (top / "moved").rename(top / "first")
    for name, text in {"code/k.txt": "2", "k": "20", "add.sh": "true"}.items():
        write(top / "copy" / name, text)
    news, values = run_in("copy")
    assert ("../add.sh, ../code/k.txt, ../k have changed" in news, values) == (True, {22})


THREADED = """
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

PARTS = [Path(f"part{number}.txt") for number in range(40)]

def sample(rng):
    return {"x": rng.normal(size=3)}

def total(x):
    with ThreadPoolExecutor(8) as pool:
        return sum(pool.map(lambda path: float(path.read_text()), PARTS))
"""


def test_what_the_threads_of_a_plugin_read_at_the_same_time_is_all_seen(cli, write):
    write("study.py", THREADED)
    for number in range(40):
        write(f"part{number}.txt", "1")
    cli("run", *KEYS, "estimators=[study.py:total]", "metrics=[{output:estimate}]")
    reads = json.loads(Path("runs/s/manifest.json").read_text())["reads"]
    assert all(f"part{number}.txt" in json.dumps(reads) for number in range(40))
