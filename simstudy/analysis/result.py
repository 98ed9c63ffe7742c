"""What `analyse` returns."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from simstudy.analysis.counting import FactorCounts
from simstudy.analysis.preparing import Standardised
from simstudy.estimators.fitting.factor_fit import FactorFit
from simstudy.estimators.inference.covariance import factor_covariance
from simstudy.estimators.inference.standard_errors import StandardErrors


@dataclass(frozen=True, eq=False)
class Analysis:
    """`panel` is what was fitted, in its own units, and `fit` is of `standardised.values`.

    `errors` is None for an estimator without standard errors, and `hidden_errors` for a large
    panel. `notes` say what was done, and `warnings` what to distrust.
    """

    panel: pd.DataFrame
    standardised: Standardised
    fit: FactorFit
    errors: StandardErrors | None
    counts: FactorCounts
    hidden_errors: "pd.Series[float] | None"
    explained: pd.DataFrame
    explained_by_series: pd.DataFrame
    series: pd.DataFrame
    filled: pd.DataFrame
    outlying_rows: pd.DataFrame
    outlying_entries: pd.DataFrame
    method: str
    notes: list[str]
    warnings: list[str]

    def covariance(self, clip: float | None = None) -> pd.DataFrame:
        """`factor_covariance`, in the panel's units."""
        scale = self.standardised.scale.to_numpy()
        matrix: pd.DataFrame = factor_covariance(self.standardised.values, self.fit, clip=clip)
        return matrix * np.outer(scale, scale)
