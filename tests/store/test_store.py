"""A run's folder: its studies, later releases' additions, other people's runs, file systems."""

import contextlib
import errno
import io
import json
import os
from pathlib import Path

import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

import simstudy
from simstudy.store import blocks, lock, parts
from simstudy.store.manifest import checked_command
from simstudy.study.execution import dispatch, schedule
from simstudy.study.planning import design
from tests.support import SMALL, assert_same, numbers


@contextlib.contextmanager
def edited_manifest():
    path = Path("runs/s/manifest.json")
    content = json.loads(path.read_text())
    yield content
    path.write_text(json.dumps(content))


def interrupt_after(monkeypatch, n_batches):
    left, original = iter(range(n_batches)), dispatch.run_batch

    def run_batch(batch):
        if next(left, None) is None:
            raise KeyboardInterrupt
        return original(batch)

    monkeypatch.setattr(dispatch, "run_batch", run_batch)


@pytest.mark.whole_report
def test_every_study_is_kept(run_small, cli, monkeypatch):
    run_small()
    run_small("report.digits=3")
    first = numbers("runs/s")
    interrupt_after(monkeypatch, 1)
    assert run_small("seed=1").status == 130
    with pytest.warns(UserWarning, match="only 2 of its 24 results.*study=0"):
        simstudy.load_results("runs/s")
    assert_same(numbers("runs/s", study=0), first)
    listing = cli("list", "runs/s").out
    assert "study=0  24 of 24" in listing
    assert "study=1  2 of 24" in listing
    assert "†" not in cli("report", "runs/s", "study=0").out
    assert "seed: 0" in Path("reports/s/index.html").read_text("utf-8")
    cli("report", "runs/s", "study=2").assert_refused("from 0 to 1")


def test_the_cells_advance_together(run_small, monkeypatch):
    monkeypatch.setattr(schedule, "_BATCH_SECONDS", 0)
    interrupt_after(monkeypatch, 17)
    run_small("model.theta=[1,2,3,4]")
    assert set(numbers("runs/s").groupby(["theta", "distribution"])["replication"].nunique()) == {
        2,
        3,
    }


def test_reading_in_blocks_changes_nothing(run_small, cli, monkeypatch):
    run_small("model.theta=[1,2]", "factor_rules=er")
    whole = numbers("runs/s"), pd.read_parquet("reports/s/summary.parquet")
    monkeypatch.setattr(blocks, "_RESULTS_PER_BLOCK", 1)
    cli("report", "runs/s")
    assert_same(numbers("runs/s"), whole[0])
    assert_same(pd.read_parquet("reports/s/summary.parquet"), whole[1])


@pytest.mark.usefixtures("unrendered_figures")
def test_keys_and_columns_may_come_and_go(run_small, cli):
    run_small()
    before = numbers("runs/s")
    with edited_manifest() as manifest:
        manifest["report"] = {"digits": 3, "from_the_future": 1}
        manifest["later"] = manifest["methods"][0]["later"] = manifest["cells"][0]["later"] = 1
    for path in parts.part_files(Path("runs/s")):
        table = pq.read_table(path).drop_columns(["warning", "iterations"])
        pq.write_table(table.append_column("later", pa.array([[1]] * len(table))), path)
    assert_same(numbers("runs/s"), before)
    assert cli("report", "runs/s").status == 0
    assert "nothing to compute" in run_small().err


@pytest.mark.whole_report
def test_stored_values_are_data(run_small, cli, monkeypatch, write):
    run_small()
    monkeypatch.setenv("SECRET", "hunter2")
    for text in ("${oc.env:SECRET}", r"\${oc.env:SECRET}", r"\\${oc.env:SECRET}"):
        with edited_manifest() as manifest:
            manifest["report"]["baseline"] = text
        refused = cli("report", "runs/s")
        refused.assert_refused("oc.env")
        assert "hunter2" not in refused.err

    with edited_manifest() as manifest:
        manifest["report"]["baseline"] = None
        manifest["methods"][0]["label"] = manifest["name"] = "\x1b]0;title\x07\x9b2J"
        manifest["replications"] = 7
        manifest["command"] = "simstudy run name=s; touch harm"
    Path("runs/s/config.yaml").unlink()
    Path("runs/s/config.yaml").symlink_to(write("private.txt", "hunter2").resolve())
    shown = (
        cli("report", "runs/s").out
        + cli("list", "runs/s").out
        + Path("reports/s/index.html").read_text("utf-8")
    )
    assert r"\x1b]0;title" in shown
    assert not any(text in shown for text in ("\x1b", "\x07", "\x9b", "hunter2", "touch harm"))


@pytest.mark.parametrize(
    ("stored", "offered"),
    [
        ("simstudy run a=$(id) b=1;id", "simstudy run 'a=$(id)' 'b=1;id'"),
        (
            "simstudy run scenario=A --config-dir 'my conf'",
            "simstudy run scenario=A --config-dir 'my conf'",
        ),
        (
            "simstudy.run('seed=1', estimators=[f, ...])",
            "simstudy.run('seed=1', estimators=[f, ...])",
        ),
        ("simstudy.run(print(1))", None),
        ("simstudy.run(); print(1)", None),
        ("simstudy run a=1 && id", None),
        ("echo 'unclosed", None),
    ],
)
def test_only_a_plain_command_is_offered(stored, offered):
    assert checked_command(stored) == offered


@pytest.mark.parametrize("n_errors", [1, 99])
def test_a_read_error_is_no_damage(run_small, monkeypatch, n_errors):
    run_small()
    errors, original = iter(range(n_errors)), Path.open

    def stale(path, *arguments, **options):
        if path.suffix == ".parquet" and next(errors, None) is not None:
            raise OSError(errno.ESTALE, "Stale file handle")
        return original(path, *arguments, **options)

    monkeypatch.setattr(Path, "open", stale)
    assert ("nothing to compute" if n_errors == 1 else "Stale file handle") in run_small().err
    assert not list(Path("runs/s/results").glob("*.damaged"))


def test_the_side_files_of_macos_are_passed_over(run_small, cli, write):
    run_small()
    for name in (
        "runs/s/results/._1.parquet",
        "runs/s/studies/._0.json",
        "conf/scenario/._mine.yaml",
    ):
        write(name, b"\0\5\26\7\xff")
    assert "damaged" not in run_small().err + cli("report", "runs/s").out
    assert "._" not in cli("list", "--config-dir=conf").out


@pytest.mark.parametrize("code", [errno.ENOSYS, 524])
def test_without_flock_a_killed_runs_lock_lapses(run_small, monkeypatch, code):
    fcntl = pytest.importorskip("fcntl")

    def flock(*_):
        raise OSError(code, os.strerror(code))

    monkeypatch.setattr(fcntl, "flock", flock)
    monkeypatch.setattr(lock, "_LEASE_SECONDS", 1.5)
    with lock.locked(Path("runs/s")):
        left_behind = Path("runs/s/.lease").read_bytes()
        run_small().assert_refused("runs/s/.lease")
    Path("runs/s/.lease").write_bytes(
        left_behind.replace(os.uname().nodename.encode(), b"elsewhere")
    )
    assert run_small().status == 0


@pytest.mark.parametrize(
    ("line", "file"),
    [
        ("0::/slurm/job/step", "slurm/job/memory.max"),
        ("4:memory:/slurm/job", "memory/slurm/job/memory.limit_in_bytes"),
    ],
)
def test_a_jobs_memory_limit_is_found(write, monkeypatch, line, file):
    monkeypatch.setattr(design, "_OWN_CGROUPS", write("own", line))
    monkeypatch.setattr(design, "_CGROUPS", Path("cgroup"))
    write("cgroup/slurm/job/step/memory.max", "max")
    write(f"cgroup/{file}", "1000000\n")
    assert design.available_memory() == 10**6


def test_a_console_without_greek_or_subscripts():
    console = io.TextIOWrapper(io.BytesIO(), "cp1252")
    with contextlib.redirect_stdout(console):
        simstudy.run(*SMALL, "distributions=[t1,t2,stable]", "model.theta=[1,2]")
    text = console.buffer.getvalue().decode("cp1252")
    assert all(word in text for word in ("t1  ", "t2  ", "alpha-stable", "theta"))
    assert "?" not in text


STUDY = (*SMALL, "replications=5", "model.theta=[1,2]", "factor_rules=er")


def test_even_shards_equal_the_whole(cli):
    for shard in ("shard=1/3", "shard=2/3", "shard=3/3", "shard=null"):
        cli("run", *STUDY, shard)
    shards = [f"runs/s-shard-{k}-of-3" for k in (1, 2, 3)]
    assert sorted(len(numbers(shard)) for shard in shards) == [12, 14, 14]
    assert "60 of 60 results" in cli("merge", *shards, "out=joined").out
    for options in ({}, {"factor_counts": True}):
        assert_same(numbers("joined", **options), numbers("runs/s", **options))


def test_a_merge_says_what_is_missing_and_spares_its_inputs(cli):
    for keys in (["shard=1/3"], ["shard=3/3"], ["shard=2/3", "seed=1"]):
        cli("run", *STUDY, *keys)
    first, other, third = (f"runs/s-shard-{k}-of-3" for k in (1, 2, 3))
    content = {path: path.read_bytes() for path in Path("runs").rglob("*") if path.is_file()}
    cli("merge", first, other, "out=all").assert_refused("seeds differ")
    cli("merge", first, third, f"out={first}").assert_refused("would write into")
    cli("merge", first).assert_refused("out=")
    assert not Path("all").exists()
    for _ in range(2):
        assert (
            "Still missing: 21 results, of shard 2 of 3"
            in cli("merge", first, third, "out=all").out
        )
    assert len(parts.part_files(Path("all"))) == 2
    assert content == {
        path: path.read_bytes() for path in Path("runs").rglob("*") if path.is_file()
    }
    assert "21 fits to compute" in cli("run", *STUDY, "runs_dir=.", "name=all").err
