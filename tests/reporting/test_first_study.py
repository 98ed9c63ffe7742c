"""From `simstudy new` to a table, a power curve and the description of the study."""

import platform
import re
from pathlib import Path

import pandas as pd
import pytest

from simstudy.cli.main import main
from tests.reporting.test_journals import typeset
from tests.support import needs_latex

QUICK = "replications=40", "n_jobs=1", "recheck=false"
STUDY = '''
def draw(rng, n, skew, effect=2):
    """Draws with 100% of \\\\input{x} & `more`.

    Not for the paper.
    """
    return {"x": effect + rng.standard_normal(n)}

def fragile(x, least=0):
    if len(x) == 5:
        raise ValueError("too few")
    return {"b": x.mean()}

def median(x):
    """The middle value"""
    return {"b": sorted(x)[len(x) // 2]}
'''
SCENARIO = """
model: {function: "s.py:draw"}
cells: [{n: [5, 9], skew: 0}, {n: 9, skew: 1}]
estimators: [{function: "s.py:fragile", least: 3}, "s.py:median"]
performance: {estimate: b, truth: effect}
report: {figures: [], names: {median: Sample median}}
seed: 7
"""


@pytest.mark.usefixtures("unrendered_figures")
def test_a_new_study_runs_as_it_is(cli):
    command = cli("new", "work/my-study").out.splitlines()[-1].split()
    assert cli(*command[1:], *QUICK).status == 0
    summary = pd.read_parquet("reports/my-study/summary.parquet")
    power = summary.query("metric == 'power'").groupby("centre")["value"].mean()
    assert power.is_monotonic_increasing
    assert power.iloc[0] < 0.15 < 0.7 < power.iloc[-1]
    assert Path("reports/my-study/curve_centre_power.pdf").exists()
    again = cli("run", "--config-dir", "work", "scenario=my-study", *QUICK)
    assert "nothing to compute" in again.err


@pytest.mark.parametrize(
    ("arguments", "phrase"),
    [
        (["new"], "give one name"),
        (["new", "bf"], "bf.yaml exists"),
        (["new", "a b"], "cannot name a study"),
        (["new", "random"], "would hide Python's module"),
        (["new", "numpy"], "would hide Python's module"),
        (["new", "fit"], "would replace the defaults"),
        (["run", "scenario=bf"], "simstudy run bf.yaml"),
        (["run", "scenario=bf.yaml"], "simstudy run bf.yaml"),
        (["run", "bf.py"], "simstudy run bf.yaml"),
        (["bf.yaml"], "simstudy run bf.yaml"),
        (["run", "absent.yaml"], "there is no file absent.yaml"),
        (["run", "fit.yaml"], "Give it another name"),
        (["run", "bf.yaml", "scenario=A"], "Give only one"),
        (["run", "bf.yaml", "fit.yaml"], "Give only one"),
        (["run", "bf.yaml", "--config-dir", "elsewhere"], "Give only one"),
    ],
)
def test_a_wrong_start_is_refused_and_writes_nothing(cli, write, arguments, phrase):
    files = {write("bf.yaml", "seed: 1"), write("fit.yaml", "seed: 1")}
    cli(*arguments).assert_refused(phrase)
    assert set(Path().iterdir()) == files
    assert Path("bf.yaml").read_text() == "seed: 1"


@pytest.mark.parametrize("file", ["my study, 2.yml", "conf/scenario/1.0.yaml", "a/null.yaml"])
def test_a_scenario_file_may_have_any_name_and_place(cli, write, file):
    write(file, "seed: 41\nname: s")
    assert "seed: 41" in cli("run", file, "--cfg").out


def test_help_puts_a_first_study_before_factors(cli, capsys):
    overview = cli("--help").out
    assert overview.index("new NAME") < overview.index("scenario=A") < overview.index("factor")
    known = cli("zzz").err.partition("Choose from: ")[2].strip(".\n").split(", ")
    assert set(re.findall(r"^  (\w+)", overview, re.M)) == set(known)
    with pytest.raises(SystemExit):
        main(["run", "--help"])
    sections = capsys.readouterr().out.split("\n\n")
    first, *_, last = filter(None, (re.findall(r"^  ([\w.]+)=", s, re.M) for s in sections))
    assert (first[0], len(first)) == ("model.function", 12)
    assert {"factor_rules", "model.theta", "sizes"} < set(last)


@pytest.fixture
def design(cli, write):
    write("s.py", STUDY)
    cli("run", write("s.yaml", SCENARIO), *QUICK)
    return Path("reports/s/design.tex")


def test_the_description_states_what_the_run_knows(design, cli):
    text = design.read_text("utf-8")
    for phrase in (
        r"Draws with 100\% of \textbackslash{}input\{x\} \& more.",
        r"3 cells, which are some of the combinations of n $\in$ \{5, 9\} and skew",
        "The estimand is effect.\nIts true value is 2.",
        r"the function fragile, with least = 3. \textbf{[To add: what this method does.]}",
        "\\emph{Sample median.} The middle value. It is computed by the function median.\n",
        "40 replications, and the random numbers came from the seed 7.",
        "The method fragile failed in 40 of its 120 replications.",
        f"Python {platform.python_version()}",
        "To add: the aim",
    ):
        assert phrase in text
    assert not re.search("Not for the paper|Coverage|No method failed", text)
    cli("report", "runs/s", r"report.aim=To see, at 5%, if $\beta$ holds")
    text = design.read_text("utf-8")
    assert r"To see, at 5\%, if $\beta$ holds." in text
    assert "To add: the aim" not in text


@needs_latex("hyperref")
def test_the_description_compiles(design):
    typeset(design.read_text("utf-8"), options="twocolumn")
