import warnings

import numpy as np
import pytest

import simstudy
from benchmarks.counts import DESIGNS
from papers.contamination import contaminated
from tests.support import REAL_FILES, factor_panel, needs_real_files

pytestmark = pytest.mark.filterwarnings("ignore:edge counts")


def edge(panel, **keys):
    return simstudy.select_n_factors(panel, "edge", **keys)


@pytest.mark.parametrize("design", DESIGNS)
def test_it_is_mostly_right_where_counting_is_hard(design):
    (draw, n_factors), rng = DESIGNS[design], np.random.default_rng(0)
    counts = [edge(draw(rng)) for _ in range(9)]
    assert np.median(counts) == n_factors


def test_noise_of_any_tails_and_sizes_has_no_factor():
    rng = np.random.default_rng(0)
    panels = (contaminated(rng, 150, 70, 0, "cauchy errors")[0] for _ in range(20))
    assert sum(edge(noise * np.geomspace(1e-6, 1e6, 70) + 100) > 0 for noise in panels) <= 1


def test_many_wild_entries_drown_no_factor():
    rng = np.random.default_rng(0)
    counts = [edge(contaminated(rng, 200, 30, 3, wild_cells=0.12)[0]) for _ in range(10)]
    assert counts.count(3) >= 9


def test_constant_series_no_noise_and_two_series():
    rng = np.random.default_rng(0)
    assert edge(np.c_[factor_panel(100, 30), np.ones(100)]) == 3
    assert edge(5 + rng.uniform(size=(50, 2)) @ rng.standard_normal((2, 20))) == 2
    assert edge(rng.standard_normal((100, 1)) + 0.3 * rng.standard_normal((100, 2))) == 1
    with pytest.raises(simstudy.InputError, match="does not vary"):
        edge(np.ones((20, 8)))
    with pytest.raises(simstudy.InputError, match="demean=both"):
        edge(factor_panel(20, 8), demean="both")


def test_it_warns_where_the_factors_fade_into_the_noise_and_not_where_they_end():
    rng = np.random.default_rng(0)
    fading = [factor_panel(150, 60, 0, seed) for seed in range(10)]
    for panel in fading:
        sizes = 0.7 ** np.arange(12)
        panel += rng.standard_normal((150, 12)) * sizes @ rng.standard_normal((12, 60))
    with pytest.warns(UserWarning, match="but not firmly: with a threshold a quarter higher"):
        for panel in fading:
            edge(panel)
    with warnings.catch_warnings(action="error"):
        assert edge(factor_panel(150, 60)) == 3


def test_the_scenario_has_a_dominant_factor_and_pure_noise(run_small):
    keys = "sizes=[[60,80]]", "replications=3", "factor_rules=[mker,edge]"
    assert run_small("scenario=factor_counts", *keys).status == 0
    counts = simstudy.load_results("runs/s", factor_counts=True)
    medians = counts.groupby(["rule", "design"])["factor_count"].median()
    assert medians["edge"].to_dict() == {
        "equal factors": 3,
        "a dominant factor": 3,
        "pure noise": 0,
    }
    assert medians["mker", "a dominant factor"] == 1


@needs_real_files
def test_the_five_traits_of_a_questionnaire():
    assert edge(simstudy.read_panel(REAL_FILES / "bfi.csv").iloc[:, :25]) == 5
