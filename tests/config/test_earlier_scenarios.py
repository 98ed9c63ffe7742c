"""Commands of version 0.1.0 on scenarios that have grown since."""

import pytest

import simstudy

OWN_MODEL = """
def model(rng, n, p, n_factors):
    loadings, factors = rng.normal(size=(p, n_factors)), rng.normal(size=(n, n_factors))
    return factors @ loadings.T + rng.normal(size=(n, p)), loadings, factors
"""


@pytest.mark.parametrize(
    "key",
    [
        "model.n_factors=2",
        "model.theta=[1,2]",
        "model.snr=0.5",
        "model.function=own.py:model",
        "estimators=[rts]",
    ],
)
def test_factor_counts_takes_a_model_or_an_estimator(run_small, write, key):
    write("own.py", OWN_MODEL)
    keys = "replications=2", "factor_rules=[mker]", key
    assert run_small("scenario=factor_counts", *keys).status == 0
    assert "design" not in simstudy.load_results("runs/s", factor_counts=True)
    assert "nothing to compute" in run_small("scenario=A", "estimators=[]", *keys).err


def test_a_users_scenario_builds_on_factor_counts(run_small, write):
    write("own/mine.yaml", "defaults: [factor_counts, _self_]\nmodel: {n_factors: 1}\n")
    assert run_small("--config-dir", "own", "scenario=mine", "factor_rules=[mker]").status == 0
    counts = simstudy.load_results("runs/s", factor_counts=True)
    assert counts["factor_count"].tolist() == [1] * 12


@pytest.mark.parametrize("size", ["[6,5]", "[4,30]"])
def test_every_rule_of_factor_counts_takes_a_tiny_panel(run_small, size):
    assert run_small("scenario=factor_counts", "replications=2", f"sizes={size}").status == 0
