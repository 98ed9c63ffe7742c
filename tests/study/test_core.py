"""The core knows nothing of factors, and its guards hold from one quick call to the next."""

import re
import subprocess
import sys
from dataclasses import dataclass, fields

import numpy as np
import pytest

import simstudy
from simstudy.factor_study import models
from simstudy.generator import model
from simstudy.reporting.published.matching import match_published
from simstudy.running import plan
from simstudy.study.planning.describe import describe_study
from tests.support import ROOT

STATISTICS = ("factor_study", "estimators", "generator", "metrics")
PLAIN_STUDY = f"""
import sys, simstudy

def loaded():
    return [name for name in {STATISTICS} if "simstudy." + name in sys.modules]

def sample(rng):
    return {{"x": rng.normal(size=5)}}

def mean(x):
    return {{"mean": x.mean(), "loaded": len(loaded())}}

simstudy.run(name="s", model=sample, sizes=None, estimators=[mean], replications=3, n_jobs=1,
             metrics=[{{"output": "mean"}}, {{"output": "loaded"}}], report={{"figures": []}})
in_worker = simstudy.load_results("runs/s")["loaded"].sum()
simstudy.load_results({str(ROOT / "tests/fixtures/runs/format_1")!r})
print("loaded:", loaded(), in_worker)
"""


def test_a_plain_study_and_load_results_load_no_statistics():
    done = subprocess.run([sys.executable, "-c", PLAIN_STUDY], capture_output=True, text=True)
    assert done.stdout.splitlines()[-1:] == ["loaded: [] 0.0"], done.stderr


def test_the_core_has_no_word_of_factor_models():
    words = re.compile(r"(?i)\b(loadings?|panels?|theta|rho|beta|snr)\b")
    files = [
        f for part in ("plugins", "store", "study") for f in ROOT.glob(f"simstudy/{part}/**/*.py")
    ]
    found = {file.name for file in files if words.search(file.read_text("utf-8"))}
    assert found == {"built_ins.py", "earlier_releases.py"}


def test_a_new_parameter_of_the_papers_model_gets_no_verdict_away_from_its_default(monkeypatch):
    @dataclass(frozen=True)
    class WithDrift(model.Model):
        drift: float = model._parameter(0.0, lambda key, value: float(value))

    for module in ("generator.model", "factor_study.models", "factor_study.convention"):
        monkeypatch.setattr(f"simstudy.{module}.Model", WithDrift)
    monkeypatch.setitem(model._FIELDS, "drift", fields(WithDrift)[-1])
    monkeypatch.setitem(models.DEFAULTS, "drift", 0.0)
    ((study, origin),) = plan(
        ["model.drift=[0,1]", "distributions=t3", "sizes=[150,100]"], None, {}
    )
    manifest = describe_study(study, origin)
    assert {manifest.cells[own.cell].model["drift"] for own in match_published(manifest)} == {0}


def quick_study(sample, method):
    keys = {"name": "s", "sizes": None, "replications": 300, "n_jobs": 1, "report": {"figures": []}}
    simstudy.run(model=sample, estimators=[method], metrics=[{"output": "value"}], **keys)
    return simstudy.load_results("runs/s")


@pytest.mark.parametrize("channel", ["an array", "a file"])
def test_a_method_sees_its_own_draw_though_the_model_reuses_its_storage(channel):
    buffer = np.zeros(3)

    def sample(rng):
        buffer[:] = number = rng.random()
        if channel == "a file":
            np.save("drawn.npy", buffer)
        return {"x": buffer if channel == "an array" else "drawn.npy", "number": number}

    def difference(x, number):
        return (np.load(x) if isinstance(x, str) else x)[0] - number

    assert quick_study(sample, difference)["value"].tolist() == [0] * 300


def test_what_a_call_does_to_its_process_is_undone_before_the_next():
    def sample(rng):
        return {"x": rng.random()}

    def meddle(x):
        import os
        import warnings

        is_as_usual = np.geterr()["divide"] == "warn" and os.path.isdir("runs")  # noqa: PTH112
        warnings.warn("heard", stacklevel=1)
        warnings.simplefilter("ignore")
        np.seterr(divide="raise")
        os.chdir("runs")
        return is_as_usual

    results = quick_study(sample, meddle)
    assert (results["value"].sum(), results["warnings"].sum()) == (300, 300)
