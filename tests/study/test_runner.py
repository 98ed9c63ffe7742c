import errno
import json
import shutil
from pathlib import Path

import numpy as np
import pyarrow.parquet as pq
import pytest

import simstudy
from simstudy.factor_study import convention
from simstudy.store import parts as store
from simstudy.study.execution import runner, schedule, worker
from tests.support import assert_same, numbers


def result_files(run="runs/s"):
    return sorted(Path(run, "results").glob("*.parquet"))


def n_stored(run="runs/s"):
    return sum(pq.read_metadata(path).num_rows for path in result_files(run))


@pytest.fixture
def a_file_per_replication(monkeypatch):
    monkeypatch.setattr(runner, "_UNSAVED_SECONDS", 0)
    monkeypatch.setattr(schedule, "_BATCH_SECONDS", 0)


def test_results_do_not_depend_on_workers_order_or_company(run_small):
    study = "scenario=B", "sizes=[[250,100],[40,30]]", "distributions=[stable,skew_t3]"
    run_small(*study)
    run_small(*study, "name=two", "n_jobs=2")
    assert_same(numbers("runs/two"), numbers("runs/s"))
    run_small(
        "scenario=B",
        "name=part",
        "sizes=[[9,9],[250,100]]",
        "distributions=[t2,skew_t3]",
        "estimators=pca",
    )
    where = "p == 250 and distribution == 'skew_t3' and estimator == 'pca'"
    assert_same(
        *(numbers(run).query(where).reset_index(drop=True) for run in ("runs/part", "runs/s"))
    )


def test_only_what_is_missing_is_computed(run_small):
    steps = [
        ([], 24),
        ([], 0),
        (["replications=8"], 8),
        (["replications=8", "estimators=[rts,pca,huber_pca]"], 16),
        (["distributions=[t1,t2]"], 12),
        (["replications=2"], 0),
        (["seed=1"], 24),
        (["model.theta=2"], 24),
        (["estimators={function:huber_pca,tol:0.1}"], 12),
        (["estimators={function:rts,label:renamed}"], 0),
    ]
    for arguments, n_new in steps:
        before = n_stored()
        assert run_small(*arguments).status == 0
        assert n_stored() - before == n_new, arguments
    for name in ("s", "fresh"):
        run_small(f"name={name}", "replications=7", "estimators=[huber_pca,rts]")
    assert_same(numbers("runs/s"), numbers("runs/fresh"))


def test_a_changed_stream_is_not_mixed_with_old_results(run_small, monkeypatch):
    run_small()
    monkeypatch.setattr(convention, "stream_version", lambda: "another NumPy")
    run_small()
    assert n_stored() == 48


@pytest.mark.parametrize("damage", ["truncated", "emptied", "bit flipped", "footer"])
def test_a_damaged_file_is_named_and_computed_again(run_small, cli, damage):
    run_small()
    before = numbers("runs/s")
    (path,) = result_files()
    content = path.read_bytes()
    flipped = content.replace(before["cc_error"].to_numpy()[0].tobytes(), b"\1" * 8, 1)
    damaged = {"truncated": content[:-100], "emptied": b"", "bit flipped": flipped}
    path.write_bytes(damaged.get(damage, content.replace(b"cc_error", b"cc_errnr")))
    with pytest.warns(UserWarning, match=path.name):
        simstudy.load_results("runs/s")
    assert path.name in cli("report", "runs/s", "report.figures=boxplots").out
    assert path.name in run_small().err
    assert_same(numbers("runs/s"), before)


def test_one_flipped_bit_in_a_value_is_noticed(run_small):
    run_small()
    (path,) = result_files()
    page = pq.read_metadata(path).row_group(0).column(pq.read_schema(path).names.index("cc_error"))
    content = bytearray(path.read_bytes())
    content[page.data_page_offset - 3] ^= 1  # in the last value of the column's dictionary
    path.unlink()
    path = path.with_stem("1-old")  # as earlier formats named it, with no digest
    path.write_bytes(content)
    assert pq.read_table(path)["cc_error"].null_count == 0  # it reads, unless it is checked
    with pytest.warns(UserWarning, match="damaged"):
        assert simstudy.load_results("runs/s").empty


@pytest.mark.usefixtures("a_file_per_replication")
def test_a_full_disk_loses_nothing_stored(run_small, monkeypatch):
    write_table = pq.write_table

    def write_until_full(table, stream, **options):
        if n_stored() >= 10:
            stream.write(b"PAR1")
            raise OSError(errno.ENOSPC, "No space left on device")
        write_table(table, stream, **options)

    with monkeypatch.context() as patch:
        patch.setattr(pq, "write_table", write_until_full)
        stopped = run_small()
    assert stopped.status == 3
    assert "No space left" in stopped.err
    assert len(list(Path("runs/s/results").iterdir())) == 5
    assert "14 fits to compute" in run_small().err
    run_small("name=fresh")
    assert_same(numbers("runs/s"), numbers("runs/fresh"))


@pytest.mark.usefixtures("a_file_per_replication")
def test_small_files_are_merged_and_repeats_ignored(run_small, monkeypatch):
    monkeypatch.setattr(store, "_FILES_PER_MERGE", 5)
    run_small()
    assert len(result_files()) == 4
    shutil.copy(result_files()[0], "runs/s/results/left-by-a-crash.parquet")
    assert len(simstudy.load_results("runs/s")) == 24


def test_a_newer_format_is_refused_untouched(run_small, cli):
    run_small()
    manifest = Path("runs/s/manifest.json")
    manifest.write_text('{"format_version": 99}')
    run_small().assert_refused("version 99")
    cli("report", "runs/s").assert_refused("version 99")
    assert manifest.read_text() == '{"format_version": 99}'


def test_a_damaged_manifest_costs_no_results(run_small):
    run_small()
    Path("runs/s/manifest.json").write_text("{")
    run_small().assert_refused("Delete it")
    Path("runs/s/manifest.json").unlink()
    assert "nothing to compute" in run_small().err


def test_the_run_describes_itself(run_small):
    run_small("seed=5")
    manifest = json.loads(Path("runs/s/manifest.json").read_text())
    assert (manifest["format_version"], manifest["seed"]) == (5, 5)
    assert manifest["history"][0]["numpy"] == np.__version__
    assert manifest["history"][0]["bit_generator"] == "PCG64"
    assert "seed: 5" in Path("runs/s/config.yaml").read_text()


def test_batches_that_are_cut_short_are_finished(run_small, monkeypatch):
    run_small("name=whole")
    monkeypatch.setattr(worker, "MAX_BATCH_SECONDS", 0)
    monkeypatch.setattr(runner, "_UNSAVED_SECONDS", 0)
    run_small()
    assert len(result_files()) == 12
    assert_same(numbers("runs/s"), numbers("runs/whole"))


def test_a_worker_with_other_code_is_refused(run_small, monkeypatch):
    monkeypatch.setattr(schedule, "own_versions", lambda convention: (convention.probe(), "other"))
    stopped = run_small()
    assert (stopped.status, n_stored()) == (3, 0)
    assert "same versions" in stopped.err
