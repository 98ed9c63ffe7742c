"""The examples in the docstrings of the statistical functions run as they are shown."""

import doctest

import pytest

import simstudy

NAMES = """FactorFit factor_covariance huber_pca huber_regression pca quantile_regression
robust_factors rts rts_refined select_n_factors spatial_kendall standard_errors subspace_distance
with_gaps""".split()


def assert_example_runs(documented):
    example = doctest.DocTestParser().get_doctest(documented.__doc__, {}, "example", None, 0)
    failed, attempted = doctest.DocTestRunner().run(example)
    assert attempted
    assert not failed


@pytest.mark.parametrize("name", NAMES)
def test_a_public_name(name):
    assert_example_runs(getattr(simstudy, name))


@pytest.mark.parametrize("name", ["RobustFactorModel", "RobustFactorCovariance"])
def test_a_scikit_learn_estimator(name):
    pytest.importorskip("sklearn")
    assert_example_runs(getattr(pytest.importorskip("simstudy.sklearn"), name))
