"""Tests, medians, users' measures and ties, against plain loops and against repeated studies.

Each value of `study` in a frame is a study of its own.
"""

import math

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import special, stats

import simstudy
from simstudy.errors import InputError


def frame_of(axes, **columns):
    """Each array has the axes, in their order."""
    index = pd.MultiIndex.from_product(axes.values(), names=list(axes))
    return pd.DataFrame({name: np.ravel(values) for name, values in columns.items()}, index)


def rows(found, metric):
    return found[found["metric"] == metric]


def adjusted_in_a_loop(null, alternative, alpha):
    critical = sorted(null)[math.ceil(round(alpha * len(null), 9)) - 1]
    chance = (alpha * len(null) - sum(p < critical for p in null)) / null.count(critical)
    return sum(1 if p < critical else chance * (p == critical) for p in alternative) / len(
        alternative
    )


P_VALUES = st.lists(
    st.sampled_from([0.0, 0.01, 0.05, 0.07, 0.2, 0.5, 1.0]), min_size=2, max_size=100
)


@given(P_VALUES, P_VALUES, st.sampled_from([0.01, 0.05, 0.07, 0.5]))
def test_rejection_and_adjusted_power_are_their_definitions(null, alternative, alpha):
    frame = pd.DataFrame(
        {"delta": [1] * len(alternative) + [0] * len(null), "p": alternative + null}
    )
    found = simstudy.performance(
        frame, p_value="p", by="delta", alpha=alpha, null_cell={"delta": 0}
    )
    expected = [np.mean(np.array(values) <= alpha) for values in (alternative, null)]
    assert rows(found, "rejection")["value"].tolist() == pytest.approx(expected)
    expected = [adjusted_in_a_loop(null, alternative, alpha), np.nan]
    assert rows(found, "adjusted_power")["value"].tolist() == pytest.approx(expected, nan_ok=True)


@pytest.mark.parametrize("kind", ["continuous", "discrete"])
def test_the_error_of_adjusted_power_is_the_scatter_of_many_studies(kind):
    rng, shape = np.random.default_rng(0), (300, 2, 1, 500)
    delta = np.array([0, 1])[:, None, None]
    if kind == "continuous":
        z = rng.standard_normal(shape) + 2.2 * delta
        p = special.ndtr(-abs(np.concatenate([1.2 * z, z + 0.5 * rng.standard_normal(shape)], 2)))
    else:
        first = rng.binomial(15, 0.5 + 0.2 * delta, shape)
        both = first + rng.binomial(10, 0.5 + 0.2 * delta, shape)
        tails = (stats.binom.sf(np.arange(-1, n), n, 0.5) for n in (15, 25))
        p = np.concatenate([tail[k] for tail, k in zip(tails, (first, both), strict=True)], 2)
    axes = {"study": range(300), "delta": [0, 1], "test": ["a", "b"], "r": range(500)}
    found = simstudy.performance(
        frame_of(axes, p=p), p_value="p", by=["study", "delta"], method="test", replication="r",
        null_cell={"delta": 0}, baseline="a",
    ).query("delta == 1 and test == 'b'")  # fmt: skip
    for name in ("rejection", "adjusted_power"):
        of_measure = rows(found, name)
        for value, error in (("value", "mcse"), ("difference", "difference_mcse")):
            assert of_measure[error].mean() == pytest.approx(of_measure[value].std(), rel=0.15)


def within_half(estimate, truth):
    return np.count_nonzero(abs(estimate - truth) < 0.5) / len(estimate)


def test_the_errors_of_medians_and_of_a_users_measure_are_the_scatter_of_many_studies():
    rng, shape = np.random.default_rng(0), (300, 2, 400)
    estimates = 1 + rng.standard_t(3, (300, 1, 400)) + 0.5 * rng.standard_normal(shape)
    frame = frame_of({"study": range(300), "m": ["a", "b"], "r": range(400)}, estimate=estimates)
    found = simstudy.performance(
        frame, truth=0.8, by="study", method="m", replication="r", baseline="a",
        measures=["median_bias", "median_abs_error", within_half],
    ).query("m == 'b'")  # fmt: skip
    errors = estimates[:, 1] - 0.8
    expected = {
        "median_bias": np.median(errors, axis=1),
        "median_abs_error": np.median(abs(errors), axis=1),
        "within_half": np.mean(abs(errors) < 0.5, axis=1),
    }
    for name, values in expected.items():
        of_measure = rows(found, name)
        np.testing.assert_allclose(of_measure["value"], values)
        for value, error in (("value", "mcse"), ("difference", "difference_mcse")):
            assert of_measure[error].mean() == pytest.approx(of_measure[value].std(), rel=0.15)


def test_a_measure_gets_the_reference_on_its_own_replications_and_the_cells_parameters():
    def nearer(estimate, reference, truth, n, by=1):
        estimate -= truth  # this changes no other measure
        return by * n * np.mean(abs(estimate) < abs(reference - truth))

    def broken(estimate):
        raise ValueError("no luck")

    estimates = [np.nan, 3, 1.1, 2, 1, 2, 5, 0.5]
    frame = frame_of({"n": [30], "m": ["a", "b"], "r": range(4)}, estimate=estimates)
    keys = {"truth": 1, "by": "n", "method": "m", "replication": "r"}
    with pytest.warns(UserWarning, match=r"measure broken failed.*ValueError: no luck"):
        found = simstudy.performance(
            frame, measures=[{"function": nearer, "by": {"grid": [1, 2]}}, broken], **keys
        )
    values = found.query("m == 'b'").set_index("metric")["value"]
    assert values[["nearer(by=1)", "nearer(by=2)", "bias"]].tolist() == [20, 40, 1.125]
    assert math.isnan(values["broken"])
    with pytest.raises(InputError, match=r"asks for 'truht'.*Did you mean 'truth'"):
        simstudy.performance(frame, measures=[lambda estimate, truht: 0], **keys)
    with pytest.raises(InputError, match="needs the key se"):
        simstudy.performance(frame, measures=[lambda se: 0], **keys)


@pytest.mark.parametrize("k", [2, 5, 10])
def test_the_truly_best_method_ties_for_best(k):
    """The hardest case: the first is best by a hair. The last has a clear fault."""
    rng, n_studies = np.random.default_rng(0), 600
    noise = rng.standard_normal((n_studies, 1, 200)) + rng.standard_normal((n_studies, k + 1, 200))
    estimates = noise * 1.001 ** np.arange(k + 1)[:, None]
    estimates += 0.05 * (-1.001) ** np.arange(k + 1)[:, None]
    estimates[:, -1] = 2 * estimates[:, -1] + 2
    frame = frame_of(
        {"study": range(n_studies), "m": range(k + 1), "r": range(200)}, estimate=estimates
    )
    keys = {"truth": 0, "by": "study", "method": "m", "replication": "r"}
    allowance = 3 * math.sqrt(0.95 * 0.05 / n_studies)
    without_last = simstudy.performance(frame.query("m < @k"), **keys)
    with_last = simstudy.performance(frame.query("study < 20"), **keys)
    for name in ("bias", "mse", "empirical_se"):
        assert rows(without_last, name).query("m == 0")["ties_for_best"].mean() > 0.95 - allowance
        assert not rows(with_last, name).query("m == @k")["ties_for_best"].any()


def test_ties_are_those_of_paired_z_tests():
    rng = np.random.default_rng(0)
    estimates = rng.standard_normal((40, 1, 100)) + rng.normal(
        0, [[0.3], [0.4], [0.5]], (40, 3, 100)
    )
    estimates[:20, 1, :3] = np.nan
    frame = frame_of({"study": range(40), "m": range(3), "r": range(100)}, estimate=estimates)
    found = simstudy.performance(frame, truth=0, by="study", method="m", replication="r")

    def beats(j, i):
        gains = (i**2 - j**2)[~np.isnan(i + j)]
        return gains.mean() > stats.norm.ppf(1 - 0.05 / 2) * stats.sem(gains)

    expected = [not any(beats(j, i) for j in study) for study in estimates for i in study]
    assert rows(found, "mse")["ties_for_best"].tolist() == expected
    assert 0 < sum(expected) < len(expected)


def test_methods_that_differ_by_rounding_tie_and_a_constant_has_no_relative_measures():
    x = np.random.default_rng(0).standard_normal(500)
    estimates = [x, x * (1 + 1e-15), np.full(500, 0.1)]
    frame = frame_of({"m": list("abc"), "r": range(500)}, estimate=estimates).assign(se=1)
    found = simstudy.performance(frame, se="se", truth=2, method="m").set_index(["metric", "m"])
    assert found.loc["empirical_se", "ties_for_best"].tolist() == [False, False, True]
    twins = simstudy.performance(frame.query("m != 'c'"), se="se", truth=2, method="m")
    assert twins["ties_for_best"].all()
    for name in ("se_error", "precision_gain"):
        assert found.loc[name, "value"].isna().tolist() == [False, False, True]


def test_a_one_sided_interval_counts_and_a_limit_on_the_wrong_side_does_not():
    frame = pd.DataFrame(
        {"estimate": [1, 2, 6, 50], "low": [0, 3, -np.inf, np.inf], "high": np.inf, "v": 4}
    )
    found = simstudy.performance(frame, truth=1, interval=["low", "high"], variance="v")
    values = found.set_index("metric")["value"]
    names = ["bias", "coverage", "interval_width", "failed", "model_se"]
    assert values[names].tolist() == [2, 2 / 3, np.inf, 0.25, 2]
