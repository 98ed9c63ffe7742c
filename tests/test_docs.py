"""The manual's commands and code, run in order on each page, at small sizes."""

import doctest
import importlib
import inspect
import re
import runpy
import shlex
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import simstudy
from simstudy.cli.main import main
from simstudy.config.schema import (
    EmpiricalConfig,
    FitConfig,
    MergeConfig,
    PerformanceCommandConfig,
    ReportCommandConfig,
    RunConfig,
    VerifyConfig,
    key_types,
)
from simstudy.generator.model import DEFAULTS
from tests.support import ROOT, assert_same, factor_panel, needs_program, numbers

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]
each_page = pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
SCHEMAS = {"run": RunConfig, "report": ReportCommandConfig, "merge": MergeConfig}
SCHEMAS |= {"fit": FitConfig, "explore": FitConfig, "empirical": EmpiricalConfig}
SCHEMAS |= {"performance": PerformanceCommandConfig, "verify": VerifyConfig}
PUBLIC = [f"simstudy.{name}" for name in simstudy.__all__]
PUBLIC += ["simstudy.sklearn.RobustFactorModel", "simstudy.sklearn.RobustFactorCovariance"]
SMALLER = {
    "run": ["replications=2", "n_jobs=1", "report.figures=[]", "recheck=false"],
    "empirical": ["replications=2"],
}
# The papers' own tests run these studies, so here their commands are only composed.
FLAGS = {"reproduction.md": ["--cfg"]}


def simstudy_arguments(line):
    """The arguments of a line's simstudy command; None for a make target that runs another."""
    words = shlex.split(line, comments=True)
    if words[0] == "make":
        # The ARGS of `make test` would be handed down, unless they are emptied first.
        dry_run = ["make", "--dry-run", "--no-print-directory", "ARGS=", *words[1:]]
        dry_run.append("SIMSTUDY=simstudy")
        recipe = subprocess.run(dry_run, cwd=ROOT, capture_output=True, text=True, check=True)
        words = shlex.split(recipe.stdout.splitlines()[-1])
        return words[1:] if words[0] == "simstudy" else None
    assert words[0] == "simstudy"
    return words[1:]


@needs_program("make")
@pytest.mark.usefixtures("unrendered_figures")
@each_page
def test_commands_and_code_run(page, cli, write, monkeypatch):
    if "sklearn." in page.read_text("utf-8"):
        pytest.importorskip("sklearn")
    shutil.copytree(ROOT / "examples", "examples")
    returns = pd.DataFrame(factor_panel(60, 12) / 100, pd.date_range("2020", periods=60, freq="W"))
    write("prices.csv", np.exp(returns.cumsum()).add_prefix("share ").to_csv())
    run = simstudy.run
    smaller = {"replications": 2, "n_jobs": 1, "report": {"figures": []}}
    monkeypatch.setattr(simstudy, "run", lambda *keys, **named: run(*keys, **named | smaller))
    scope = {"__name__": "__main__"}
    for language, block in re.findall(
        r"^```(\w+)\n(.*?)^```", page.read_text("utf-8"), re.M | re.S
    ):
        if quoted := re.match(r"# ((?:examples|papers|conf)/\S+)\n", block):
            assert block[quoted.end() :] in (ROOT / quoted[1]).read_text("utf-8")
        elif language == "python":
            exec(block, scope)
        elif language == "sh":
            for arguments in filter(
                None, map(simstudy_arguments, block.replace("\\\n", " ").splitlines())
            ):
                added = *SMALLER.get(arguments[0], []), *FLAGS.get(page.name, [])
                finished = cli(*arguments, *added)
                assert finished.status == 0, (arguments, finished.err)


@each_page
def test_links_lead_somewhere(page):
    for file, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text("utf-8")):
        target = page.parent / file if file else page
        assert target.exists()
        if anchor:
            headings = re.findall(r"^#+ (.*)", target.read_text("utf-8"), re.M)
            assert anchor in [re.sub(r"[^\w -]", "", h).lower().replace(" ", "-") for h in headings]


def test_the_page_of_keys_is_current():
    page_text = runpy.run_path(str(ROOT / "docs/write_keys.py"))["page_text"]
    assert (ROOT / "docs/keys.md").read_text("utf-8") == page_text(), "run: make docs"


@pytest.mark.parametrize(("command", "schema"), SCHEMAS.items())
def test_help_explains_every_key(command, schema, capsys):
    groups = {"report", "performance", "model", "parallel.backend"}
    if command == "report":  # it knows these only to point to `run`
        groups |= {
            f"performance.{key}"
            for key in ("estimate", "se", "df", "interval", "truth", "p_value", "variance")
        }
    names = key_types(schema).keys() - groups
    names |= {f"model.{name}" for name in DEFAULTS} if command == "run" else set()
    with pytest.raises(SystemExit):
        main([command, "--help"])
    explained = re.findall(r"^  ([\w.]+)=.+\n {6}\w", capsys.readouterr().out, re.M)
    assert names - set(explained) == set()


@pytest.mark.parametrize("name", PUBLIC)
@pytest.mark.usefixtures("unrendered_figures")
def test_a_public_name_is_described_with_an_example_that_runs(name):
    module, _, attribute = name.rpartition(".")
    if module.endswith("sklearn"):
        pytest.importorskip("sklearn")
    public = getattr(importlib.import_module(module), attribute)
    assert f":: {name}\n" in (ROOT / "docs/reference.md").read_text("utf-8")
    if inspect.isfunction(inspect.unwrap(public)):
        described = re.findall(r"^(\S.*?)(?: : .*)?$", inspect.getdoc(public), re.M)
        described = {word.strip("*") for line in described for word in line.split(", ")}
        assert {*inspect.signature(public).parameters, "Parameters"} <= described
    runner = doctest.DocTestRunner(optionflags=doctest.ELLIPSIS | doctest.NORMALIZE_WHITESPACE)
    for examples in doctest.DocTestFinder().find(public, name, globs={"__name__": "__main__"}):
        runner.run(examples)
    assert runner.tries > 0 == runner.failures


@needs_program("bash")
def test_the_batch_script_as_a_shell_loop(cli, write):
    (script,) = re.findall(
        r"^```bash\n(.*?)^```", (ROOT / "docs/clusters.md").read_text("utf-8"), re.M | re.S
    )
    keys = "replications=5", "sizes=[20,15]", "n_jobs=1", "report.figures=[]"
    write("job.sh", script.replace("SHARDS=10", "SHARDS=3"))
    write(
        "bin/simstudy", f'#!/bin/sh\nexec "{sys.executable}" -m simstudy "$@" {shlex.join(keys)}'
    ).chmod(0o755)
    loop = (
        "for K in 1 2 3; do SLURM_ARRAY_TASK_ID=$K SLURM_ARRAY_TASK_MAX=$K bash job.sh & done; wait"
    )
    subprocess.run(
        ["bash", "-c", f'PATH="$PWD/bin:$PATH"; {loop}'], capture_output=True, check=True
    )
    assert "60 of 60 results" in cli("merge", *Path("runs").glob("B-shard-*"), "out=runs/B").out
    cli("run", "scenario=B", "name=whole", *keys)
    assert_same(numbers("runs/B"), numbers("runs/whole"))
    assert "nothing to compute" in cli("run", "scenario=B", *keys).err
