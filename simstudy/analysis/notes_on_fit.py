"""Sentences that say how a panel was fitted."""

import pandas as pd

from simstudy.analysis.choices.choosing import ChosenCount
from simstudy.analysis.fitting import QUICK_BLOCK_SIZE, fills_in_blocks
from simstudy.analysis.settings import Settings
from simstudy.base.text import counted, label_text, some_of
from simstudy.estimators.fitting.factor_fit import FactorFit

_ROWS_NAMED = 5


def method(fit: FactorFit, count: ChosenCount, settings: Settings) -> str:
    keys = f"center={settings.center}, scale={settings.scale}"
    if not count.value:
        return f"Fitted no factor, {count.chosen_by} ({keys})."
    if settings.rotate != "none":
        keys += f", rotate={settings.rotate}"
    text = f"Fitted {settings.estimator.label} with {counted(fit.loadings.shape[1], 'factor')}"
    if count.chosen_by:
        text += f", {count.chosen_by}"
    text += f" ({keys})."
    if fit.iterations is not None and fit.converged:
        text += f" Converged in {counted(fit.iterations, 'iteration')}."
    return text


def about_gaps(panel: pd.DataFrame, fit: FactorFit, settings: Settings) -> list[str]:
    is_gap = panel.isna().to_numpy()
    if not is_gap.any():
        return []
    text = (
        f"Fitted around {counted(int(is_gap.sum()), 'gap')} ({is_gap.mean():.1%} of the entries) "
        f"in {is_gap.any(axis=0).sum():,} series"
    )
    notes = [f"{text}, with a level for each series." if fit.levels.any() else f"{text}."]
    if fit.loadings.shape[1] and fills_in_blocks(len(panel), settings):
        notes.append(
            f"To save time, the gaps were filled within blocks of {QUICK_BLOCK_SIZE} rows; "
            f"block_size={len(panel)} fills them from all pairs of rows."
        )
    return notes


def about_set_aside(panel: pd.DataFrame, fit: FactorFit) -> list[str]:
    if fit.set_aside is None:
        return []
    notes = []
    by_series = fit.set_aside.entries.sum()
    if n_entries := int(by_series.sum()):
        share = n_entries / panel.count().sum()
        notes.append(
            f"Gave little or no weight to {counted(n_entries, 'entry', 'entries')} far from the "
            f"fit ({share:.1%}), most often in {label_text(by_series.idxmax())}."
        )
        most = fit.set_aside.entries.sum(axis=1).nlargest(_ROWS_NAMED)
        counts = (f"{label_text(row)} ({count:,})" for row, count in most[most > 0].items())
        notes.append(f"The rows with the most such entries: {', '.join(counts)}.")
    if len(rows := panel.index[fit.set_aside.rows]):
        notes.append(
            f"Gave little weight to {counted(len(rows), 'unusually noisy row')}: "
            f"{some_of(map(label_text, rows), 3)}."
        )
    return notes
