"""Every failure and warning that is stored is true, and is shown."""

import os
import signal
import sys
import time
from dataclasses import replace
from pathlib import Path

import pandas as pd
import psutil
import pytest

import simstudy
from simstudy.store.blocks import open_run
from tests.support import SMALL, is_gone, numbers, start, wait_until

CODE = """
import os, pathlib, re, subprocess, sys, time, warnings, simstudy

def fit(panel, n_factors):
    if pathlib.Path("broken").exists():
        raise OSError("the licence server is down")
    return simstudy.pca(panel, n_factors)

def fragile(_, truth):
    return fit(truth.panel, 1).scores[0, 0]

def first(fit, truth):
    warnings.warn("from the first")
    return 1

def second(fit, truth):
    warnings.warn("from the second")
    return 2

def imports(panel, n_factors):
    __import__("sl" + "ow")
    return simstudy.pca(panel, n_factors)

LEAKED = []
def leaks(panel, n_factors):
    LEAKED.append(1)
    if len(LEAKED) > 6:
        raise MemoryError
    return simstudy.pca(panel, n_factors)

def endless(panel, n_factors):
    fit = simstudy.pca(panel, n_factors)
    return simstudy.FactorFit(fit.loadings, fit.scores, iterations=10**30)

def crashes(panel, n_factors):
    child = subprocess.Popen(["sleep", "600"])
    pathlib.Path(f"started/{child.pid}").touch()
    os._exit(1)

def spins(panel, n_factors):
    pathlib.Path(f"started/{os.getpid()}").touch()
    re.fullmatch("(a+)+b", "a" * 80)  # which never gives up Python's lock

def naps(panel, n_factors):
    pathlib.Path(f"started/{os.getpid()}").touch()
    while not pathlib.Path("awake").exists():
        time.sleep(0.02)
    return simstudy.pca(panel, n_factors)

def scripted(panel, n_factors):
    subprocess.run([sys.executable, "tools/main.py"], check=True)
    return simstudy.pca(panel, n_factors)

def weighted(panel, n_factors, weights=(1, 1)):
    return sum(weights)
"""
ONE_CELL = "distributions=gaussian"
posix_only = pytest.mark.skipif(sys.platform == "win32", reason="POSIX signals")


@pytest.fixture(autouse=True)
def code(write):
    write("own.py", CODE)
    Path("started").mkdir()


def started():
    pids = [int(path.name) for path in Path("started").iterdir()]
    return [psutil.Process(pid) for pid in pids if psutil.pid_exists(pid)]


def test_a_failed_refit_is_a_failure_and_is_tried_again(run_small, write):
    study = "estimators=own.py:fit", "recheck=false", ONE_CELL
    run_small(*study, "metrics=[cc_error]")
    broken = write("broken", "")
    finished = run_small(*study, "metrics=[cc_error,trace_r2]")
    assert finished.status == 1
    assert "failed in 6 of 6 fits. First: OSError: the licence" in finished.out
    assert list(pd.read_parquet("reports/s/summary.parquet")["failures"]) == [0, 6]
    broken.unlink()
    finished = run_small(*study, "metrics=[cc_error,trace_r2]")
    assert (finished.status, "†" in finished.out, "failed" in finished.out) == (0, False, False)


def test_a_metrics_warnings_come_and_go_with_it(run_small):
    study = "estimators=pca", "recheck=false", ONE_CELL
    run_small(*study, "metrics=[own.py:first]")
    both = run_small(*study, "metrics=[own.py:first,own.py:second]").out
    assert "pca gave 12 warnings. First: in first: UserWarning: from the first" in both
    assert "gave 6 warnings. First: in second" in run_small(*study, "metrics=[own.py:second]").out


def test_a_slow_import_is_no_timeout(run_small, write):
    write("slow.py", "import time\ntime.sleep(1.5)")
    run_small("estimators=own.py:imports", "timeout=1", "replications=2", ONE_CELL)
    assert numbers("runs/s")["cc_error"].count() == 2


def test_a_process_that_ran_out_of_memory_is_replaced(run_small):
    run_small("estimators=own.py:leaks", "replications=8", ONE_CELL)
    assert numbers("runs/s")["cc_error"].count() == 8


def test_impossible_iterations_fail_the_fit_alone(run_small):
    finished = run_small("estimators=[pca,own.py:endless]", ONE_CELL)
    assert "endless failed in 6 of 6 fits" in finished.out
    assert numbers("runs/s")["cc_error"].count() == 6


@posix_only
def test_a_limit_on_the_address_space_is_a_limit_on_memory():
    import resource

    def limit():
        resource.setrlimit(resource.RLIMIT_AS, (3 * 10**9, 3 * 10**9))

    process = start("run", *SMALL, "sizes=[15000,15000]", preexec_fn=limit)
    errors = process.communicate()[1]
    assert (process.returncode, "memory" in errors, "Traceback" in errors) == (2, True, False)


@posix_only
def test_a_crash_leaves_nothing_that_the_plugin_started(run_small):
    run_small("estimators=own.py:crashes", "replications=2", ONE_CELL)
    assert len(list(Path("started").iterdir())) == 2
    wait_until(lambda: all(map(is_gone, started())), seconds=10)


@posix_only
@pytest.mark.parametrize(("name", "n_jobs"), [("SIGHUP", 1), ("SIGKILL", 2)])
def test_a_call_that_holds_pythons_lock_ends_with_the_command(name, n_jobs):
    process = start("run", *SMALL, "estimators=own.py:spins", f"n_jobs={n_jobs}", ONE_CELL)
    wait_until(started)
    process.send_signal(getattr(signal, name))
    try:
        wait_until(lambda: all(map(is_gone, started())), seconds=20)
    finally:
        for spinning in started():
            spinning.kill()
        process.communicate()


@posix_only
def test_time_spent_suspended_is_no_timeout(write):
    keys = "estimators=own.py:naps", "timeout=1.5", "replications=1", ONE_CELL
    process = start("run", *SMALL, *keys)
    wait_until(started)
    process.send_signal(signal.SIGSTOP)
    time.sleep(2)
    process.send_signal(signal.SIGCONT)
    time.sleep(0.2)
    write("awake", "")
    process.communicate()
    assert numbers("runs/s")["cc_error"].count() == 1


def test_a_plugins_script_finds_its_sibling_files(run_small, write):
    assert "PYTHONSAFEPATH" not in os.environ
    write("tools/main.py", "import sibling")
    write("tools/sibling.py", "")
    run_small("estimators=own.py:scripted", "n_jobs=2", "replications=1", ONE_CELL)
    assert numbers("runs/s")["cc_error"].count() == 1


def test_commas_give_a_list_where_the_default_is_one(run_small):
    keys = "estimators=own.py:weighted", "metrics={output:value}", ONE_CELL
    run_small(*keys, "estimator.weighted.weights=1,2")
    assert list(simstudy.load_results("runs/s")["value"]) == [3] * 6


def test_a_failure_that_was_mended_leaves_no_trace(run_small, write):
    broken = write("broken", "")
    study = "estimators=[own.py:fit,pca]", "metrics=own.py:fragile", ONE_CELL
    assert "The metric fragile of pca failed" in run_small(*study).out
    broken.unlink()
    assert "fail" not in run_small(*study, "retry_failures=true").out
    # Nor does it pass for a failed refit, in a study whose new metric is not computed yet.
    run = open_run("runs/s")
    new = replace(run.manifest.metrics[0], key="new")
    (block,) = replace(run, manifest=replace(run.manifest, metrics=[new])).blocks()
    assert not block.metric_failures(new).any()
