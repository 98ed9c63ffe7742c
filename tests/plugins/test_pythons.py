"""What differs between the versions of Python that we claim."""

import re
import subprocess
import sys
import tomllib

import pytest

import simstudy
from simstudy.render import progress
from simstudy.study.isolation import supervisor
from tests.support import ROOT

KEYS = "sizes=null", "n_jobs=1", "replications=2", "report.figures=[]", "recheck=false"
MEAN = "model.function=own.py:sample", "estimators=own.py:mean", "metrics={output:value}"
READS_ALL_KINDS = """
import glob, os, pathlib, sqlite3, subprocess, sys, threading

IMPORTS = []
def hear(event, arguments):
    frame = sys._getframe() if event == "import" else None
    while frame:
        if frame.f_code.co_qualname in ("Watch._hear", "SourceImporter.find_spec"):
            IMPORTS.append(arguments[0])
        frame = frame.f_back
if "simstudy.cli.main" not in sys.modules:  # only in the worker, as a hook stays for good
    sys.addaudithook(hear)
sys.path.append("lib")
import own_late, pandas, scipy.optimize

sample = lambda rng: {"x": 1.0}
def mean(x):
    open("data.txt").read(), open("log.txt", "w").close(), os.environ.get("OWN")
    glob.glob("*.txt"), list(pathlib.Path("lib").rglob("*")), os.listdir("lib")
    sqlite3.connect("a.db").close(), subprocess.run([sys.executable, "-S", "lib/own_late.py"])
    ours = [thread for thread in threading.enumerate() if "_exit_after" in thread.name]
    assert not IMPORTS and not ours, (IMPORTS, ours)
    return x
"""
ANNOTATED = """
import dataclasses, enum, typing, simstudy

@dataclasses.dataclass
class Answer:
    value: float
    def doubled(self, by: "Pair") -> float: return by.first * self.value
class Pair(typing.NamedTuple):
    first: float = 2.0
class Plain:
    scale: float = 1.0
    def of(self, other: Pair) -> Answer: return Answer(self.scale * other.first)
class Keys(typing.TypedDict):
    x: float
class Side(enum.Enum):
    LEFT = 1

def sample(rng) -> Keys: return Keys(x=3.0)
def method(x: float) -> Answer:
    return Answer(x * Plain().of(Pair()).doubled(Pair()) * Side.LEFT.value)
for _ in range(2):
    table = simstudy.run(*%r, model=sample, estimators=[method], metrics=[{"output": "value"}])
print(table["value"].item())
"""


def test_the_finder_and_the_hook_import_nothing(cli, write):
    for name, text in {"own.py": READS_ALL_KINDS, "data.txt": "", "lib/own_late.py": ""}.items():
        write(name, text)
    assert cli("run", *KEYS, *MEAN, "name=s").status == 0
    assert simstudy.load_results("runs/s")["error"].dropna().tolist() == []


def test_a_script_may_use_annotated_classes(write):
    script = write("script.py", ANNOTATED % (KEYS,))
    done = subprocess.run([sys.executable, script], capture_output=True, text=True)
    assert done.stdout.splitlines()[-1:] == ["12.0"], done.stderr
    assert "nothing to compute" in done.stderr


@pytest.mark.skipif(sys.platform == "win32", reason="POSIX signals")
def test_a_worker_that_stands_still_is_told_of_and_ended(cli, write, monkeypatch):
    monkeypatch.setattr(supervisor, "_LONGEST_STANDSTILL_SECONDS", 1.5)
    monkeypatch.setattr(progress, "_FIRST_WAIT_SECONDS", 0.5)
    in_worker = "import sys, time\nif 'simstudy.cli.main' not in sys.modules: time.sleep(600)"
    write("own.py", f"{in_worker}\nsample = lambda rng: {{'x': 1}}\nmean = lambda x: x")
    stopped = cli("run", *KEYS, *MEAN)
    assert (stopped.status, "no result for" in stopped.err) == (3, True)
    assert "could not load the study's code: it has stood still" in stopped.err


def test_the_classifiers_and_the_readme_name_the_versions_that_are_tested():
    project = tomllib.loads((ROOT / "pyproject.toml").read_text("utf-8"))["project"]
    claimed = re.findall(r"Python :: (3\.\d+)", " ".join(project["classifiers"]))
    minors = [int(version.split(".")[1]) for version in claimed]
    assert minors == list(range(minors[0], minors[-1] + 1))
    assert project["requires-python"] == f">={claimed[0]}"
    assert f"Python {claimed[0]} to {claimed[-1]}" in (ROOT / "README.md").read_text("utf-8")
