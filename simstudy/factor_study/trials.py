"""The signatures of factor studies, whose first arguments go by position."""

import warnings
from typing import Any

import numpy as np

from simstudy.estimators.counts.selecting import USUAL_MAX_FACTORS
from simstudy.estimators.pca import pca
from simstudy.metrics.truth import Truth
from simstudy.plugins.spec import Kind

LEADING: dict[Kind, tuple[str, ...]] = {
    "model": ("rng", "n", "p", "n_factors"),
    "distribution": ("rng", "n", "p", "n_factors"),
    "estimator": ("panel", "n_factors"),
    "rule": ("panel", "max_factors"),
    "metric": ("fit", "truth"),
}
# A whole number that an entry may set in place of the model's, and the kind that computes one.
INPUTS: dict[Kind, dict[str, Kind]] = {"estimator": {"n_factors": "rule"}}
USUAL_PARAMETERS: dict[Kind, dict[str, Any]] = {"rule": {"max_factors": USUAL_MAX_FACTORS}}
BUILT_IN_PACKAGES = ("simstudy.estimators.", "simstudy.generator.", "simstudy.metrics.")
# A built-in's parameter that fits the study's panels only, unless it is a name.
_STARTING_LOADINGS = "start"


def try_built_in(kind: Kind, function: Any, params: dict[str, Any]) -> None:
    """Call a built-in once on a tiny panel, so that it checks its parameters before any work."""
    tried = {
        name: value
        for name, value in params.items()
        if name != _STARTING_LOADINGS or isinstance(value, str)
    }
    if not tried or kind == "model" or getattr(function, "takes_any_answer", False):
        return
    rng = np.random.default_rng(0)
    panel = rng.standard_normal((12, 8))
    arguments: dict[Kind, tuple[Any, ...]] = {
        "distribution": (rng, 2, 2, 1),
        "estimator": (panel, 1),
        "rule": (panel,),
        "metric": (pca(panel, 1), Truth(panel, panel.T[:, :1], panel[:, :1])),
    }
    with np.errstate(all="ignore"), warnings.catch_warnings(action="ignore"):
        function(*arguments[kind], **tried)
