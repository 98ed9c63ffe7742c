"""Shards that grow, merges that must be refused, and a lock that is held to the end."""

import re
from pathlib import Path

import pytest

import simstudy
from simstudy import running
from simstudy.store import lock
from tests.support import assert_same, numbers


def test_more_replications_only_add_to_each_shard(run_small, cli):
    def all_shards(replications):
        n_fits = 0
        for shard in (1, 2, 3):
            news = run_small(f"replications={replications}", f"shard={shard}/3").err
            n_fits += int(re.search(r"(\d+) fits to compute", news)[1])
        assert cli("merge", *Path("runs").glob("s-shard-*"), "out=runs/s").status == 0
        return n_fits

    assert (all_shards(10), all_shards(20)) == (40, 40)
    run_small("replications=20", "name=whole")
    assert_same(numbers("runs/s"), numbers("runs/whole"))


@pytest.mark.parametrize(
    ("key", "phrase"),
    [
        ("metrics=[cc_error]", "metrics differ"),
        ("estimators=[rts]", "estimators or rules differ"),
        ("model.theta=2", "cells differ"),
        ("replications=7", "replications differ"),
    ],
)
def test_runs_of_different_studies_are_not_merged(run_small, cli, key, phrase):
    run_small("shard=1/2")
    run_small("shard=2/2", key)
    cli("merge", *Path("runs").glob("s-shard-*"), "out=runs/s").assert_refused(phrase)
    assert not Path("runs/s").exists()


def test_the_lock_is_held_while_the_report_is_written(run_small, monkeypatch):
    refusals = []

    def intrude(*_):
        with pytest.raises(simstudy.InputError) as refusal, lock.locked(Path("runs/s")):
            pass
        refusals.append(str(refusal.value))

    monkeypatch.setattr(running, "write_files", intrude)
    run_small()
    assert "another simstudy process" in refusals[0]


def test_a_lost_lease_stops_the_run(run_small, monkeypatch):
    acquire = lock._acquire

    def losing(folder, held):
        held.mark_lost()
        return acquire(folder, held)

    monkeypatch.setattr(lock, "_acquire", losing)
    stopped = run_small()
    assert (stopped.status, "lease" in stopped.err) == (3, True)
    assert not list(Path("runs/s").glob("results/*"))
