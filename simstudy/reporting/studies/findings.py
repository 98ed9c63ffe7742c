"""What a report found, for the page and the terminal to show."""

from dataclasses import dataclass

import pandas as pd

from simstudy.reporting.studies.incidents import Incidents
from simstudy.reporting.studies.layout import Table


@dataclass(frozen=True)
class Findings:
    """None stands for a part that the study does not have."""

    summary: pd.DataFrame
    comparison: pd.DataFrame
    differences: pd.DataFrame
    results_table: Table | None
    counts_table: Table | None
    rates: pd.DataFrame | None
    league: pd.DataFrame | None
    incidents: Incidents

    def rate_listing(self) -> pd.DataFrame | None:
        """The rates without an empty column of settings."""
        if self.rates is None or self.rates["setting"].any():
            return self.rates
        return self.rates.drop(columns="setting")
