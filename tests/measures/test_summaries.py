"""Each summary and its Monte Carlo error, against definitions and against repeated studies."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from simstudy.errors import InputError
from simstudy.measures.arrays import Arrays
from simstudy.measures.definitions import SUMMARIES, find_summary
from simstudy.measures.evaluating import Comparison, Evaluation
from simstudy.measures.measure import Measure
from simstudy.render.table import two_digits

NAMES = [*SUMMARIES, "q90", "q2.5"]
DEFINITIONS = {
    "mean": np.mean,
    "share": np.mean,
    "median": np.median,
    "rms": lambda x: np.sqrt(sum(v * v for v in x) / len(x)),
    "sd": lambda x: np.std(x, ddof=1),
    "q90": lambda x: np.quantile(x, 0.9),
    "q2.5": lambda x: np.quantile(x, 0.025),
}


def evaluated(name, *methods, relative_to=None):
    """Each argument has a method's values, in one study or as a row for each of many."""
    values = np.stack([np.atleast_2d(method) for method in methods], axis=1).astype(float)
    data = Arrays(~np.isnan(values), {"values": values, "base_values": values[:, -1:]})
    measure = Measure(
        find_summary(name), *[name] * 2, (), *[name] * 3, "low", relative_to=relative_to
    )
    with np.errstate(all="ignore"):
        return measure, data, Evaluation(measure, data)


def summary(name, values):
    found = evaluated(name, values)[2]
    with np.errstate(all="ignore"):
        return found.value.squeeze(), found.error.squeeze()


def ratio(name, first, second):
    found = evaluated(name, first, second, relative_to=1)[2]
    return found.value[:, 0].squeeze(), found.error[:, 0].squeeze()


def difference(name, first, second):
    pair = Comparison(*evaluated(name, first, second), 1).beside(1)
    return (pair.value - pair.other_value)[:, 0], pair.error_of_difference[:, 0]


def studies(name, n_studies, replications=400):
    """Two methods' skewed and correlated values, in many studies."""
    rng = np.random.default_rng(0)
    shared, own, base = rng.standard_normal((3, n_studies, replications))
    pair = np.exp(0.3 * shared + 0.2 * own + 0.2), np.exp(0.3 * shared + 0.2 * base)
    return [(values > 1.3) * 1.0 for values in pair] if name == "share" else pair


@pytest.mark.parametrize("name", NAMES)
@given(values=st.lists(st.floats(-1e3, 1e3), min_size=2, max_size=30))
def test_a_summary_is_its_definition(name, values):
    value, _ = summary(name, values)
    assert value == pytest.approx(DEFINITIONS[name](values), abs=1e-9)


@pytest.mark.parametrize("name", NAMES)
def test_its_error_is_the_scatter_over_many_studies(name):
    values, errors = summary(name, studies(name, 1500)[0])
    assert errors.mean() == pytest.approx(values.std(), rel=0.1)


@pytest.mark.parametrize("compare", [difference, ratio])
@pytest.mark.parametrize("name", [*SUMMARIES, "q90"])
def test_a_paired_error_is_the_scatter_over_many_studies(name, compare):
    values, errors = compare(name, *studies(name, 400))
    assert errors.mean() == pytest.approx(values.std(), rel=0.15)


@pytest.mark.parametrize("noise", [0.003, 0.3])
def test_paired_intervals_for_medians_cover(noise):
    rng = np.random.default_rng(0)
    shared = rng.standard_normal((400, 100))
    own, base = (np.exp(shared + noise * rng.standard_normal(shared.shape)) for _ in range(2))
    differences, errors = difference("median", own, base)
    assert (np.abs(differences) < 1.96 * errors).mean() > 0.92
    assert errors.mean() < 1.5 * differences.std()


def test_the_formulas_of_morris_white_and_crowther():
    """Their Table 6. The errors of a standard deviation and of a ratio assume normal values."""
    rng, n = np.random.default_rng(0), 200_000
    a = 0.2 + rng.standard_normal(n)
    b = 1.5 * (0.6 * a + 0.8 * rng.standard_normal(n))
    sd, covered = a.std(ddof=1), (np.abs(a) < 1.96) * 1.0
    assert summary("mean", a)[1] == pytest.approx(sd / np.sqrt(n))
    share = covered.mean()
    assert summary("share", covered)[1] == pytest.approx(np.sqrt(share * (1 - share) / n), 1e-9)
    assert summary("sd", a)[1] == pytest.approx(sd / np.sqrt(2 * (n - 1)), rel=0.01)
    rms, error = summary("rms", a)
    error_of_mse = np.sqrt(((a**2 - rms**2) ** 2).sum() / (n * (n - 1)))
    assert 2 * rms * error == pytest.approx(error_of_mse)
    of_sds, error = ratio("sd", a, b)
    error_of_precision = 2 * of_sds**2 * np.sqrt((1 - np.corrcoef(a, b)[0, 1] ** 2) / (n - 1))
    assert 2 * of_sds * error == pytest.approx(error_of_precision, rel=0.02)


@pytest.mark.parametrize("name", ["variance", "q0", "q100", "q", 3])
def test_an_unknown_summary_is_refused(name):
    with pytest.raises(InputError, match="is not known"):
        find_summary(name)


def test_an_error_is_printed_to_two_significant_digits():
    errors = [0.000123, 0.0996, 0.5, 12.3, 456.0, 0.0, 3e-9, np.nan]
    printed = ["0.00012", "0.10", "0.50", "12", "460", "0", "3.0e-09", "–"]
    assert [two_digits(error) for error in errors] == printed
