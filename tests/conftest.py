import gc
import os
import signal
from dataclasses import dataclass
from pathlib import Path

import joblib
import pytest
from hypothesis import HealthCheck, settings
from matplotlib.figure import Figure

from simstudy.cli.main import main
from simstudy.reporting import writing
from simstudy.study.execution.worker import one_blas_thread
from tests.support import SMALL

settings.register_profile(
    "seeded",
    derandomize=True,
    database=None,
    deadline=None,
    max_examples=int(os.environ.get("EXAMPLES", "60")),
    suppress_health_check=[HealthCheck.function_scoped_fixture, HealthCheck.too_slow],
)
settings.load_profile("seeded")
ENGINE = ("config", "plugins", "store", "study")


@pytest.hookimpl(optionalhook=True)
def pytest_xdist_auto_num_workers():
    """Many tests wait for other processes, so one more worker than cores keeps the machine busy."""
    return joblib.cpu_count() + 1


@dataclass
class Finished:
    status: int
    out: str
    err: str

    def assert_refused(self, *phrases):
        assert self.status == 2, self
        assert "Traceback" not in self.err
        assert self.err.count("simstudy: error:") == 1
        for phrase in phrases:
            assert phrase in self.err


@pytest.fixture(autouse=True, scope="session")
def on_one_thread():
    """The tests run side by side, where further BLAS threads only get in each other's way."""
    with one_blas_thread():
        yield


@pytest.fixture(autouse=True, scope="session")
def with_signals_heard():
    """`nohup` and `&` ignore these, and the commands that tests start would inherit that."""
    if hasattr(signal, "SIGHUP"):
        for number, handler in (
            (signal.SIGHUP, lambda *_: None),
            (signal.SIGINT, signal.default_int_handler),
        ):
            if signal.getsignal(number) == signal.SIG_IGN:
                signal.signal(number, handler)


@pytest.fixture(autouse=True, scope="session")
def with_libraries_frozen():
    """Keeps the garbage collector from searching the imported libraries again and again."""
    gc.freeze()


@pytest.fixture
def unrendered_figures(monkeypatch):
    """Figures are built, but their files stay empty. Rendering takes most of a report's time."""
    monkeypatch.setattr(Figure, "get_layout_engine", lambda figure: None)
    monkeypatch.setattr(Figure, "savefig", lambda figure, stream, **options: None)


@pytest.fixture(autouse=True)
def only_the_report_that_is_looked_at(request, monkeypatch):
    """The tests of the engine get no page and no pictures, unless they are marked as wanting
    them."""
    if request.path.parent.name in ENGINE and not request.node.get_closest_marker("whole_report"):
        monkeypatch.setattr(writing, "write_study_page", lambda *_: None)
        monkeypatch.setattr(writing, "draw_charts", lambda *_: [])


@pytest.fixture(autouse=True)
def in_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture
def cli(capsys):
    def call(*arguments):
        capsys.readouterr()
        status = main([str(argument) for argument in arguments])
        return Finished(status, *capsys.readouterr())

    return call


@pytest.fixture
def run_small(cli):
    """`simstudy run` on two tiny cells, in this process; later keys win."""
    return lambda *arguments: cli("run", *SMALL, *arguments)


@pytest.fixture
def write():
    def write_file(name, content):
        path = Path(name)
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return path

    return write_file
