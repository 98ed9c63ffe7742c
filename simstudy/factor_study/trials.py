"""Trying a built-in with its parameters."""

import warnings
from typing import Any

import numpy as np

from simstudy.estimators.pca import pca
from simstudy.metrics.truth import Truth
from simstudy.plugins.spec import Kind

# A built-in's parameter that fits the study's panels only, unless it is a name.
_STARTING_LOADINGS = "start"


def try_built_in(kind: Kind, function: Any, params: dict[str, Any]) -> None:
    """Call a built-in once on a tiny panel, so that it checks its parameters before any work."""
    tried = {
        name: value
        for name, value in params.items()
        if name != _STARTING_LOADINGS or isinstance(value, str)
    }
    if not tried or kind == "model":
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
