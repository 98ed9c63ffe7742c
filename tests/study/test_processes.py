"""Real processes, really killed."""

import os
import signal
import socket
import subprocess
import sys
from pathlib import Path

import joblib
import pandas as pd
import psutil
import pytest
from joblib.externals import loky

import simstudy
from tests.support import SMALL, assert_same, is_gone, numbers, start, wait_until

SLOW = """
import os, time
from slow_helper import fit

def slow(panel, n_factors):
    time.sleep(float(os.environ.get("PAUSE", 0)))
    return fit(panel, n_factors)
"""
STUDY = (*SMALL, "replications=60", "estimators=[rts,plugin.py:slow]")


@pytest.fixture
def undisturbed(write, cli, monkeypatch):
    write("plugin.py", SLOW)
    write("slow_helper.py", "from simstudy import pca as fit")
    assert cli("run", *STUDY, "name=undisturbed").status == 0
    monkeypatch.setenv("PAUSE", "0.06")
    return numbers("runs/undisturbed")


@pytest.fixture
def launch():
    """Starts `simstudy run`, and waits until it has stored something."""
    processes = []

    def launch_run(*arguments):
        processes.append(start("run", *STUDY, *arguments))
        wait_until(
            lambda: (
                list(Path("runs/s/results").glob("*.parquet")) or processes[0].poll() is not None
            )
        )
        return processes[0]

    yield launch_run
    for process in processes:
        process.kill()
        process.communicate()


@pytest.mark.skipif(sys.platform == "win32", reason="POSIX signals")
@pytest.mark.parametrize("name", ["SIGINT", "SIGTERM", "SIGKILL"])
def test_a_stopped_run_leaves_no_worker_and_carries_on(undisturbed, launch, cli, monkeypatch, name):
    process = launch("n_jobs=2")
    children = psutil.Process(process.pid).children(recursive=True)
    if name == "SIGINT":
        cli("run", *STUDY).assert_refused("another simstudy process")
    process.send_signal(getattr(signal, name))
    errors = process.communicate()[1]
    if name != "SIGKILL":
        assert process.returncode == 130
        assert "Traceback" not in errors
    assert len(children) >= 2
    wait_until(lambda: all(map(is_gone, children)), seconds=20)
    early = simstudy.load_results("runs/s")
    assert 0 < len(early) < len(undisturbed)
    monkeypatch.delenv("PAUSE")
    assert "are stored already" in cli("run", *STUDY).err
    pd.testing.assert_frame_equal(numbers("runs/s"), undisturbed, check_exact=True)


def test_a_dead_worker_is_replaced(undisturbed, launch):
    process = launch("n_jobs=2")
    children = psutil.Process(process.pid).children()
    next(child for child in children if "LokyProcess" in " ".join(child.cmdline())).kill()
    assert "A worker died" in process.communicate()[1]
    assert process.returncode == 0
    pd.testing.assert_frame_equal(numbers("runs/s"), undisturbed, check_exact=True)


FATAL = """
import os, signal, time, simstudy

def fatal(panel, n_factors, how):
    if panel[0, 0] > 1:
        {"exit": lambda: os._exit(9), "kill": lambda: os.kill(os.getpid(), signal.SIGKILL),
         "hang": lambda: time.sleep(600), "raise": lambda: 1 / 0}[how]()
    return simstudy.pca(panel, n_factors)

def fatal_metric(fit, truth):
    return fatal(truth.panel, 1, "exit").scores[0, 0]
"""


def assert_only_the_fatal_fits_fail(run_small, how, phrase, *arguments):
    study = "estimators=[rts,fatal.py:fatal]", "distributions=gaussian", "replications=8"
    run_small(*study, "estimator.fatal.how=raise", "name=raising")
    finished = run_small(*study, f"estimator.fatal.how={how}", *arguments)
    assert finished.status == 0
    assert "fatal failed in" in finished.out
    assert "simstudy replay runs/s" in finished.out
    results, expected = numbers("runs/s"), numbers("runs/raising")
    assert 0 < results["error"].count() == results["error"].str.contains(phrase).sum() < 8
    assert_same(results.drop(columns="error"), expected.drop(columns="error"))


@pytest.mark.parametrize(
    ("how", "phrase", "arguments"),
    [
        ("exit", "exit status 9", ["n_jobs=2"]),
        ("kill", "Crash", ["n_jobs=1"]),
        ("hang", "timeout=1.5", ["n_jobs=1", "timeout=1.5"]),
    ],
)
def test_a_fit_that_crashes_or_hangs_is_a_failure(run_small, write, how, phrase, arguments):
    write("fatal.py", FATAL)
    assert_only_the_fatal_fits_fail(run_small, how, phrase, *arguments)


def test_a_metric_that_crashes_spoils_only_itself(run_small, write):
    write("fatal.py", FATAL)
    finished = run_small(
        "metrics=[cc_error,fatal.py:fatal_metric]", "estimators=rts", "distributions=gaussian"
    )
    assert "The metric fatal_metric of rts failed" in finished.out
    assert numbers("runs/s")["cc_error"].count() == 6 > numbers("runs/s")["fatal_metric"].count()


def test_the_callers_own_joblib_pool_lives_on():
    with joblib.Parallel(2) as parallel:
        before = set(parallel(joblib.delayed(os.getpid)() for _ in range(8)))
        simstudy.run(*SMALL, "n_jobs=2")
        assert all(psutil.pid_exists(pid) for pid in before)
        assert parallel(joblib.delayed(abs)(-k) for k in (1, 2)) == [1, 2]
    loky.get_reusable_executor().shutdown()


def test_no_worker_outlives_a_call_from_python():
    simstudy.run(*SMALL, "n_jobs=2")
    workers = [
        c
        for c in psutil.Process().children()
        if not is_gone(c) and "LokyProcess" in " ".join(c.cmdline())
    ]
    assert not workers


def free_port():
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        return probe.getsockname()[1]


@pytest.fixture
def cluster(undisturbed, tmp_path_factory):
    """A scheduler and two workers, in a folder where the plugin's files are not."""
    distributed = pytest.importorskip("distributed")
    elsewhere = tmp_path_factory.mktemp("cluster")
    address = f"tcp://127.0.0.1:{free_port()}"
    local = "--dashboard-address", "127.0.0.1:0", "--no-dashboard"
    scheduler = "scheduler", "--host", address, *local
    worker = "worker", address, "--host", "127.0.0.1", "--nthreads", "1", "--no-nanny", *local
    quiet = {"stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL, "cwd": elsewhere}
    processes = [
        subprocess.Popen([sys.executable, "-m", "dask", *role], **quiet)
        for role in (scheduler, worker, worker)
    ]
    try:
        with distributed.Client(address, timeout=90, set_as_default=False) as client:
            client.wait_for_workers(2, timeout=90)
        yield ("parallel=dask", f"parallel.address={address}", "parallel.timeout=30"), processes
    finally:
        for process in processes:
            process.kill()
            process.wait()


def test_dask_gives_the_local_numbers_though_a_worker_dies(
    undisturbed, cluster, launch, cli, write, run_small
):
    on_cluster, (_, first_worker, last_worker) = cluster
    process = launch(*on_cluster)
    # Gone from disk, so the workers can only have had the code from the client.
    Path("plugin.py").unlink()
    Path("slow_helper.py").unlink()
    first_worker.kill()
    assert len(simstudy.load_results("runs/s")) < len(undisturbed)
    errors = process.communicate(timeout=120)[1]
    assert process.returncode == 0, errors
    pd.testing.assert_frame_equal(numbers("runs/s"), undisturbed, check_exact=True)

    write("where.py", "import os\ndef where(panel, n_factors):\n    raise ValueError(os.getppid())")
    cli("run", *SMALL, *on_cluster, "estimators=where.py:where")
    assert set(simstudy.load_results("runs/s")["error"]) == {f"ValueError: {last_worker.pid}"}

    write("fatal.py", FATAL)
    for how, phrase in (("exit", "exit status 9"), ("hang", "timeout=1.5")):
        assert_only_the_fatal_fits_fail(run_small, how, phrase, *on_cluster, "timeout=1.5")
    assert last_worker.poll() is None


def test_dask_uses_workers_that_join_later(cluster, launch, write):
    on_cluster, processes = cluster
    processes[2].kill()
    write(
        "mark.py",
        "import os, time, warnings, simstudy\n\ndef mark(y, m):\n    time.sleep(0.1)\n    "
        "warnings.warn(str(os.getppid()))\n    return simstudy.pca(y, m)",
    )
    launch(*on_cluster, "estimators=mark.py:mark", "replications=100000")
    processes.append(
        subprocess.Popen(processes[1].args, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL)
    )
    wait_until(
        lambda: (
            f"UserWarning: {processes[3].pid}" in set(simstudy.load_results("runs/s")["warning"])
        )
    )


@pytest.mark.skipif(sys.platform == "win32", reason="POSIX signals")
def test_ctrl_c_frees_the_dask_workers_of_a_hung_call(cluster, write):
    mark = f"open('{Path.cwd().as_posix()}/%d.pid' % os.getpid(), 'w')"
    write("hangs.py", f"import os, time\ndef fit(y, m):\n    {mark}\n    time.sleep(600)")
    process = start("run", *SMALL, *cluster[0], "estimators=hangs.py:fit")
    wait_until(lambda: list(Path().glob("*.pid")))
    hung = [psutil.Process(int(path.stem)) for path in Path().glob("*.pid")]
    process.send_signal(signal.SIGINT)
    process.communicate(timeout=60)
    wait_until(lambda: all(map(is_gone, hung)), seconds=20)


def test_a_lost_scheduler_stops_the_run(cluster, launch):
    on_cluster, (scheduler, *_) = cluster
    process = launch(*on_cluster, "replications=1000", "parallel.timeout=3")
    scheduler.kill()
    errors = process.communicate(timeout=120)[1]
    assert process.returncode == 3
    assert "Traceback" not in errors


def test_nothing_answers_at_the_address(run_small):
    pytest.importorskip("distributed")
    address = f"tcp://127.0.0.1:{free_port()}"
    run_small("parallel=dask", f"parallel.address={address}", "parallel.timeout=1").assert_refused(
        address
    )
    assert not Path("runs").exists()


def test_an_adaptive_cluster_starts_counts_its_threads_and_is_left_clean(run_small, write):
    distributed = pytest.importorskip("distributed")
    write("own.py", "sample = lambda rng: {'x': rng.random()}\nsame = lambda x: x")
    study = "sizes=null", "model.function=own.py:sample", "estimators=own.py:same"
    local = {"host": "127.0.0.1", "protocol": "tcp", "dashboard_address": "127.0.0.1:0"}
    with distributed.LocalCluster(n_workers=0, threads_per_worker=3, **local) as cluster:
        cluster.adapt(minimum=0, maximum=1, interval="100ms", wait_count=600)
        study += "parallel=dask", f"parallel.address={cluster.scheduler_address}"
        assert "on 3 workers" in run_small(*study, "metrics={output:value}").err
        assert not [name for name in cluster.scheduler.worker_plugins if "simstudy" in name]
        assert "6 stored answers" in run_small(*study, "performance.estimate=value").err
