"""The files of `simstudy fit`: its tables, its figures and a page."""

from collections.abc import Sequence
from pathlib import Path

import pandas as pd

from simstudy.analysis.result import Analysis
from simstudy.files import check_writable_folder, user_path
from simstudy.reporting.analyses.fit_figures import (
    draw_gaps,
    draw_loadings,
    draw_scores,
    draw_scree,
)
from simstudy.reporting.analyses.fit_findings import (
    SHARES_NOTE,
    counts_parts,
    factors_table,
    headline,
    hidden_note,
)
from simstudy.reporting.figures import house_style
from simstudy.reporting.page import Caution, Lead, Listing, Part, write_page
from simstudy.reporting.spreadsheet import write_csv
from simstudy.text import label_text

TABLES = ("loadings", "scores", "loadings_se", "scores_se", "series", "filled", "covariance")


def write_analysis(
    analysis: Analysis,
    folder: str | Path,
    *,
    covariance: bool = False,
    title: str = "Factors",
    about_file: Sequence[str] = (),
) -> None:
    """Write what `simstudy fit` writes: CSV files, figures, and index.html."""
    folder, fit, errors = user_path(folder), analysis.fit, analysis.errors
    check_writable_folder("out", folder)
    by_series = {
        "loadings": fit.loadings,
        "loadings_se": errors and errors.loadings,
        "series": analysis.series,
    }
    by_series["covariance"] = analysis.covariance() if covariance else None
    by_row = {
        "scores": fit.scores,
        "scores_se": errors and errors.scores,
        "filled": analysis.filled,
    }
    dates = analysis.panel.index
    kind = "date" if isinstance(dates, pd.DatetimeIndex) else "row"
    folder.mkdir(parents=True, exist_ok=True)
    for tables, label in ((by_series, "series"), (by_row, dates.name or kind)):
        for name, table in tables.items():
            if table is None:  # left from an earlier fit, it would mislead
                (folder / f"{name}.csv").unlink(missing_ok=True)
            else:
                write_csv(_with_labels(table, str(label)), folder / f"{name}.csv")
    for suffix in ("png", "pdf"):
        (folder / f"gaps.{suffix}").unlink(missing_ok=True)

    counts = counts_parts(analysis.counts)
    if (hidden := analysis.hidden_errors) is not None:
        counts += [hidden_note(hidden), Listing(hidden.to_frame().T)]
    listed = _with_labels(pd.concat([analysis.series, fit.loadings], axis=1), "series")
    entries = analysis.outlying_entries.assign(row=lambda table: table["row"].map(label_text))
    with house_style():
        sections: dict[str, list[Part]] = {
            "Loadings": [
                draw_loadings(analysis, folder),
                Listing(listed, summary="By series, with R²"),
            ],
            "Scores": [draw_scores(analysis, folder)],
            "What stands out": [
                "The largest rows: their size over the median row's, and the share of them that "
                "the factors explain.",
                Listing(_with_labels(analysis.outlying_rows.rename(index=label_text), kind), 2),
                "The entries farthest from the fit, in robust scales of their series' residuals.",
                Listing(entries.rename(columns={"row": kind}), None),
            ],
            "Gaps": [draw_gaps(analysis, folder)] if analysis.panel.isna().to_numpy().any() else [],
            "Number of factors": [*counts, draw_scree(analysis, folder)],
            "How it was read and fitted": [*about_file, *analysis.notes, analysis.method],
        }
    lead: list[Part] = [Lead(headline(analysis)), analysis.method]
    lead += [Caution(f"Warning: {text}") for text in analysis.warnings]
    lead += [Listing(factors_table(analysis)), SHARES_NOTE]
    write_page(folder / "index.html", title, lead, sections)


def _with_labels(table: pd.DataFrame, name: str) -> pd.DataFrame:
    flat = table.set_axis(table.index.to_flat_index()).set_axis(
        table.columns.to_flat_index(), axis=1
    )
    return flat.reset_index(names=name, allow_duplicates=True)
