"""Simulation studies from plain functions, and robust factor analysis of heavy-tailed panels."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

__version__ = "0.4.0"

if TYPE_CHECKING:
    from simstudy.analysis.exploring import explore as explore
    from simstudy.analysis.panel import analyse as analyse
    from simstudy.analysis.report.fit import write_analysis as write_analysis
    from simstudy.building_blocks import get_distribution as get_distribution
    from simstudy.building_blocks import paper_model as paper_model
    from simstudy.data.reader import read_panel as read_panel
    from simstudy.errors import DoesNotApply as DoesNotApply
    from simstudy.errors import InputError as InputError
    from simstudy.errors import RunStoppedError as RunStoppedError
    from simstudy.estimators.counts.selecting import select_n_factors as select_n_factors
    from simstudy.estimators.fitting.factor_fit import FactorFit as FactorFit
    from simstudy.estimators.fitting.filling import with_gaps as with_gaps
    from simstudy.estimators.huber_pca import huber_pca as huber_pca
    from simstudy.estimators.huber_regression import huber_regression as huber_regression
    from simstudy.estimators.inference.covariance import factor_covariance as factor_covariance
    from simstudy.estimators.inference.standard_errors import standard_errors as standard_errors
    from simstudy.estimators.numerics.kendall import spatial_kendall as spatial_kendall
    from simstudy.estimators.pca import pca as pca
    from simstudy.estimators.quantile_regression import quantile_regression as quantile_regression
    from simstudy.estimators.robust_factors import robust_factors as robust_factors
    from simstudy.estimators.rts import rts as rts
    from simstudy.estimators.rts_refined import rts_refined as rts_refined
    from simstudy.measures.performance import performance as performance
    from simstudy.metrics.distance import subspace_distance as subspace_distance
    from simstudy.running import run as run
    from simstudy.store.results import load_results as load_results
    from simstudy.stored_run import load_run as load_run

# Each name is imported on first use, so `--help` and workers pay only for what they need.
_HOMES = {
    "DoesNotApply": "errors",
    "FactorFit": "estimators.fitting.factor_fit",
    "InputError": "errors",
    "RunStoppedError": "errors",
    "huber_pca": "estimators.huber_pca",
    "huber_regression": "estimators.huber_regression",
    "load_results": "store.results",
    "load_run": "stored_run",
    "paper_model": "building_blocks",
    "get_distribution": "building_blocks",
    "factor_covariance": "estimators.inference.covariance",
    "standard_errors": "estimators.inference.standard_errors",
    "with_gaps": "estimators.fitting.filling",
    "analyse": "analysis.panel",
    "explore": "analysis.exploring",
    "write_analysis": "analysis.report.fit",
    "pca": "estimators.pca",
    "performance": "measures.performance",
    "quantile_regression": "estimators.quantile_regression",
    "read_panel": "data.reader",
    "robust_factors": "estimators.robust_factors",
    "rts": "estimators.rts",
    "rts_refined": "estimators.rts_refined",
    "run": "running",
    "select_n_factors": "estimators.counts.selecting",
    "spatial_kendall": "estimators.numerics.kendall",
    "subspace_distance": "metrics.distance",
}
__all__ = list(_HOMES)


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'simstudy' has no attribute {name!r}")
    value = globals()[name] = getattr(import_module(f"simstudy.{_HOMES[name]}"), name)
    return value


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
