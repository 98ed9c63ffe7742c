"""The keys, first draws and summaries of every scenario and example, as released.

Stored runs rest on them. `python -m tests.test_frozen NAME` records those of a new study.
"""

import hashlib
import json
import sys
import tempfile
from contextlib import chdir
from pathlib import Path
from unittest import mock

import numpy as np
import pytest

import simstudy
from simstudy import running
from simstudy.cli.main import main
from simstudy.config.folders import ConfigFolders
from tests.support import DATA, ROOT

FROZEN_FILE = DATA / "frozen.json"
EXAMPLES = ROOT / "examples"
# A shard has the keys of all the cells, and computes only a few of them.
SHARDS = {
    "A": 6, "B": 6, "C": 3, "figure1": 4, "rates": 30, "league": 12, "coverage": 8,
    "factor_counts": 12, "contamination": 12, "bai_ng": 60, "caner_han": 30, "bai_ng_2006": 12,
    "breitung_eickmeier": 16, "morris": 1, "brown_forsythe": 6, "power": 3,
    "location": 1, "mine": 1, "own_study": 3,
}  # fmt: skip
NOTEBOOK = """
import numpy as np

def as_tuple(rng, n, p, n_factors, distribution, scale=1.0):
    factors, errors = distribution(rng, n, p, n_factors)
    loadings = np.random.normal(size=(p, n_factors))
    return factors @ loadings.T + scale * errors, loadings, factors, {"scale": scale}

def as_dict(rng, n, p, n_factors):
    loadings, factors = rng.normal(size=(p, n_factors)), rng.normal(size=(n, n_factors))
    panel = factors @ loadings.T + rng.normal(size=(n, p))
    return {"panel": panel, "loadings": loadings, "factors": factors}

def sample(rng, size):
    return {"x": rng.exponential(size=size), "mu": 1.0}

def jittered(y, m, rng):
    loadings = np.linalg.svd(y + 0.1 * rng.normal(size=y.shape))[2][:m].T
    return loadings, y @ loadings

def by_name(panel, n_factors):
    loadings = np.linalg.svd(panel)[2][:n_factors].T
    return {"loadings": loadings, "scores": panel @ loadings}

def resampled(x, rng, mu):
    return {"estimate": rng.choice(x, 20).mean(), "other": np.random.choice(x) - mu}

def noisy_error(fit, truth, rng):
    return {"error": fit.estimate - truth.mu, "noise": rng.normal() + fit.other}
"""


def with_callables():
    own = {"__name__": "__main__"}
    exec(NOTEBOOK, own)
    small = {"sizes": [12, 15], "distributions": ["t3"]}
    return {
        "a tuple model": small
        | {
            "model": {"function": own["as_tuple"], "scale": [1, 2]},
            "estimators": [own["jittered"], {"function": "rts", "n_factors": "er"}],
            "factor_rules": ["ic2"],
        },
        "a dict model with sizes": {
            "sizes": [12, 15],
            "model": own["as_dict"],
            "estimators": [own["by_name"], "pca"],
        },
        "a dict model": {
            "sizes": None,
            "model": {"function": own["sample"], "size": [5, 9]},
            "estimators": [own["resampled"]],
            "metrics": [own["noisy_error"], {"output": "other", "summary": "sd"}],
        },
    }


def released_keys(study):
    """Those of the first releases. A user's code has had finer keys since."""

    def key(plugin):
        return plugin.earlier_keys[-1] if plugin.runs_users_code else plugin.key

    parts = {
        "cells": [cell.key_with(list(map(key, cell.keyed))) for cell in study.cells],
        "methods": map(key, study.methods),
        "metrics": map(key, study.metrics),
    }
    return {
        name: hashlib.sha256(" ".join(keys).encode()).hexdigest()[:20]
        for name, keys in parts.items()
    }


def first_draw(run, manifest):
    """A few entries of each value in the first replication of the first cell."""
    cell = manifest["cells"][0]
    law = {"distribution": cell["distribution"]} if cell["distribution"] else {}
    keys = [f"{name}={value}" for name, value in (law | cell["setting"] | cell["model"]).items()]
    method = manifest["methods"][0]
    main(["replay", str(run), *keys, f"{method['kind']}={method['label']}", "save=draw.npz"])
    with np.load("draw.npz") as saved:
        numeric = (saved[name] for name in sorted(saved) if saved[name].dtype.kind in "fi")
        return [float(entry) for values in numeric for entry in values.ravel()[:2]]


def observed(name):
    keys = {"name": "s", "replications": 2, "n_jobs": 1, "report": {"figures": [], "x": []}}
    if name in SHARDS:
        keys |= {"scenario": name, "config_dir": EXAMPLES, "shard": f"1/{SHARDS[name]}"}
    else:
        keys |= with_callables()[name] | {"shard": "1/1"}
    with mock.patch("simstudy.running.run_all", wraps=running.run_all) as run_all:
        summary = simstudy.run(**keys, recheck=False)
    (planned,) = run_all.call_args.args
    (run,) = Path("runs").iterdir()
    manifest = json.loads((run / "manifest.json").read_text())
    values = summary["value" if "value" in summary else "mean"].dropna()
    return {
        "keys": released_keys(planned[0].study),
        "draw": first_draw(run, manifest) if name in SHARDS else [],
        "values": values.tolist(),
    }


def test_every_scenario_is_frozen():
    assert set(ConfigFolders(EXAMPLES).names("scenario")) == set(SHARDS)


@pytest.mark.parametrize("name", [*SHARDS, *with_callables()])
def test_a_study_is_as_released(name):
    found, frozen = observed(name), json.loads(FROZEN_FILE.read_text())[name]
    assert found["draw"] == pytest.approx(frozen["draw"], rel=1e-9, nan_ok=True)
    assert found["values"] == pytest.approx(frozen["values"], rel=1e-6, abs=1e-9)
    if name in SHARDS or sys.version_info[:2] == (3, 11):  # a callable's key covers its byte code
        assert found["keys"] == frozen["keys"]


def record(names):
    frozen = json.loads(FROZEN_FILE.read_text()) if FROZEN_FILE.exists() else {}
    for name in names:
        with tempfile.TemporaryDirectory() as folder, chdir(folder):
            frozen[name] = observed(name)
    lines = [f"{json.dumps(name)}: {json.dumps(values)}" for name, values in frozen.items()]
    FROZEN_FILE.write_text("{\n" + ",\n".join(lines) + "\n}\n")


if __name__ == "__main__":
    record(sys.argv[1:])
