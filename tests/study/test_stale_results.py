"""No edit leaves old numbers in a table."""

import functools
import importlib.util
import sys
from pathlib import Path

import pytest

import simstudy
from simstudy.plugins.lookup import Catalogue
from simstudy.study.checking import uses
from tests.support import SMALL, assert_same, numbers

# The watch does not see a variable that is taken from a copy of the environment.
READS_OUTSIDE = """
import os, numpy as np, simstudy

def number(name):
    return float(dict(os.environ).get(name, 1))

def model(rng, n, p, n_factors):
    return simstudy.paper_model(rng, n, p, n_factors, theta=number("THETA"))

def fit(panel, n_factors):
    return simstudy.pca(panel * number("BY"), n_factors)

def steady(panel, n_factors):
    return simstudy.pca(panel, n_factors)

def size(fit, truth):
    return number("SIZE") * np.abs(fit.common_component).mean()
"""
STUDY = (
    "model.function=outside.py:model",
    "estimators=[outside.py:fit,outside.py:steady]",
    "metrics=[cc_error,outside.py:size]",
    "recheck=true",
)


def key_of(entry):
    return Catalogue().one("estimator", entry).key


@pytest.fixture
def stored(run_small, write):
    write("outside.py", READS_OUTSIDE)
    run_small(*STUDY)
    return numbers("runs/s")


def test_a_change_that_is_not_watched_is_noticed(stored, run_small, monkeypatch, cli):
    monkeypatch.setenv("BY", "1.000000000001")  # no more than another processor could do
    assert "nothing to compute" in run_small(*STUDY).err
    monkeypatch.setenv("BY", "1.0001")
    assert "nothing to compute" in run_small(*STUDY, "recheck=false").err
    assert cli("report", "runs/s").status == 0
    assert_same(numbers("runs/s"), stored)

    news = run_small(*STUDY).err
    (line,) = [line for line in news.splitlines() if "again" in line]
    assert "Computing again: fit (stored results no longer" in line
    assert "6 fits to compute" in news
    run_small(*STUDY, "name=fresh")
    assert_same(numbers("runs/s"), numbers("runs/fresh"))
    assert_same(numbers("runs/s", study=0), stored)
    assert "nothing to compute" in run_small(*STUDY).err


@pytest.mark.parametrize(("variable", "blamed"), [("THETA", "model"), ("SIZE", "size")])
def test_a_changed_variable_is_noticed(stored, run_small, monkeypatch, variable, blamed):
    monkeypatch.setenv(variable, "3")
    assert f"Computing again: {blamed} (" in run_small(*STUDY).err
    run_small(*STUDY, "name=fresh")
    assert_same(numbers("runs/s"), numbers("runs/fresh"))
    assert (numbers("runs/s")["size"] != stored["size"]).all()


def test_a_change_to_one_of_many_cells_is_noticed(run_small, write, monkeypatch):
    monkeypatch.setattr(uses, "_QUICK_SECONDS", 60)
    write(
        "rows.py",
        "import os\nf = lambda x: x\n"
        "def model(rng, row):\n    return {'x': int(dict(os.environ)['ROWS'][row])}",
    )
    keys = (
        "sizes=null",
        "model.function=rows.py:model",
        "model.row=range(0,6)",
        "estimators=rows.py:f",
    )
    for rows in ("123456", "123956"):
        monkeypatch.setenv("ROWS", rows)
        run_small(*keys, "metrics={output:value}", "replications=1", "recheck=true")
        assert list(simstudy.load_results("runs/s")["value"]) == [int(digit) for digit in rows]


def shrunk(panel, n_factors, *, share=0.0):
    return simstudy.pca((1 - share) * panel, n_factors)


def test_a_partial_under_its_functions_name():
    def named(share):
        return functools.update_wrapper(functools.partial(shrunk, share=share), shrunk)

    assert key_of(named(0.01)) == key_of(named(0.01)) != key_of(named(0.4))


def test_the_defaults_of_a_helpers_keywords():
    def calling(share):
        scope = {"__name__": "__main__"}
        exec(f"def helper(y, *, by={share}): return by * y\nfit = lambda y, m: helper(y)", scope)
        return scope["fit"]

    assert key_of(calling(0.1)) == key_of(calling(0.1)) != key_of(calling(0.2))


@pytest.fixture
def forget_modules():
    def forget():
        for name in [name for name in sys.modules if name.startswith("own_")]:
            del sys.modules[name]

    yield forget
    forget()


@pytest.mark.parametrize("is_callable", [False, True])
@pytest.mark.parametrize(
    "line",
    [
        "from own_package import sub",
        "import importlib; sub = importlib.import_module('own_package.sub')",
        "from own_editable import sub",
    ],
)
def test_an_edit_to_an_imported_module(write, monkeypatch, forget_modules, line, is_callable):
    class EditableFinder:
        """As `pip install -e` leaves one, for a package that is on no path."""

        @staticmethod
        def find_spec(name, path=None, target=None):
            file = Path("far/away/own_editable/__init__.py").resolve()
            is_own = name == "own_editable"
            return importlib.util.spec_from_file_location(name, file) if is_own else None

    monkeypatch.setattr(sys, "meta_path", [*sys.meta_path, EditableFinder])
    monkeypatch.setattr(sys, "dont_write_bytecode", True)
    monkeypatch.syspath_prepend(Path.cwd())
    source, scope = f"def fit(y, m):\n    {line}\n    return sub.BY", {"__name__": "__main__"}
    write("plugin.py", source)
    exec(source, scope)
    keys = []
    for by in (1, 2, 1):
        for package in ("own_package", "far/away/own_editable"):
            write(f"{package}/__init__.py", "")
            write(f"{package}/sub.py", f"BY = {by}")
        forget_modules()
        importlib.invalidate_caches()
        keys.append(key_of(scope["fit"] if is_callable else "plugin.py:fit"))
    assert keys[0] == keys[2] != keys[1]


def test_a_folder_in_depends(write, run_small):
    write("edits.py", "import pathlib\ndef fit(y, m):\n    pathlib.Path('data/b').write_text('22')")
    entry = {"function": "edits.py:fit", "depends": ["data"]}
    first = write("data/a", "1")
    before = key_of(entry)
    first.rename("data/b")
    assert key_of(entry) != before
    stopped = run_small("estimators={function:edits.py:fit,depends:[data]}")
    assert (stopped.status, len(numbers("runs/s"))) == (3, 0)


def test_a_built_in_has_its_corrections_under_any_name():
    plugin = Catalogue().one("estimator", "simstudy:huber_regression")
    assert (
        plugin.spec.versions == Catalogue().one("estimator", "huber_regression").spec.versions != {}
    )
    assert plugin.earlier_keys[0] == plugin.earlier_keys[1]  # both have the correction


def test_a_correction_of_one_rule_reaches_only_what_calls_that_rule():
    def by_edge(panel, max_factors):
        return simstudy.select_n_factors(panel, "edge", max_factors)

    def of_a_graph(panel, max_factors):
        return len({"edge": panel})

    rules = "edge", by_edge, "ed", of_a_graph
    has_it = ["edge" in Catalogue().one("rule", rule).spec.versions for rule in rules]
    assert has_it == [True, True, False, False]


def test_a_class_with_a_cached_property():
    class Scaled:
        def __init__(self, by):
            self.by = by

        @functools.cached_property
        def square(self):
            return self.by**2

        def __call__(self, panel, n_factors):
            return simstudy.pca(self.square * panel, n_factors)

    summary = simstudy.run(*SMALL, estimators=["pca", Scaled(1)]).groupby("estimator")["value"]
    assert list(summary.get_group("Scaled")) == pytest.approx(list(summary.get_group("pca")))
    assert key_of(Scaled(1)) != key_of(Scaled(2))
