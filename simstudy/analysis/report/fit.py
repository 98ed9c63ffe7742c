"""The files of `simstudy fit` and `simstudy explore`: tables, figures and a page."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np
import pandas as pd

from simstudy.analysis.counting import FactorCounts
from simstudy.analysis.report.figures import draw_gaps, draw_loadings, draw_scores, draw_scree
from simstudy.analysis.result import (
    SHARES_NOTE,
    Analysis,
    factors_table,
    headline,
    hidden_heading,
    second_opinion,
    variance_table,
)
from simstudy.base.files import check_writable_folder, user_path
from simstudy.base.text import label_text
from simstudy.render.house_style import house_style
from simstudy.render.page import Caution, Lead, Listing, Part, write_page
from simstudy.render.spreadsheet import write_csv

TABLE_FILES = (
    "loadings.csv",
    "loadings_se.csv",
    "scores.csv",
    "scores_se.csv",
    "series.csv",
    "variance.csv",
    "filled.csv",
    "covariance.csv",
    "rotation.csv",
    "correlations.csv",
)
_OPTIONAL_FIGURES = ("loadings", "scores", "gaps")


def write_analysis(
    analysis: Analysis,
    folder: str | Path,
    *,
    covariance: bool = False,
    title: str = "Factors",
    about_file: Sequence[str] = (),
) -> None:
    """Write an analysis as `simstudy fit` does: CSV files, figures, and the page index.html.

    Parameters
    ----------
    analysis : Analysis
        What `analyse` or `explore` returned.
    folder : str or Path
        Where to write. It is made if need be, and an earlier analysis' files in it are replaced.
    covariance : bool
        Whether to write covariance.csv too.
    title : str
        The page's title.
    about_file : sequence of str
        Sentences about where the panel came from, for the page's last section.

    Examples
    --------
    >>> import pathlib, tempfile
    >>> import numpy as np
    >>> import simstudy
    >>> rng = np.random.default_rng(0)
    >>> panel = rng.normal(size=(40, 1)) + rng.normal(size=(40, 6))
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     simstudy.write_analysis(simstudy.analyse(panel, 1, max_factors=1), folder)
    ...     sorted(path.name for path in pathlib.Path(folder).glob("loadings*"))
    ['loadings.csv', 'loadings.pdf', 'loadings.png', 'loadings_se.csv']
    """
    folder = user_path(folder)
    check_writable_folder("out", folder)
    tables = _tables(analysis, covariance)
    folder.mkdir(parents=True, exist_ok=True)
    _remove_earlier_files(folder)
    for name, table in tables.items():
        write_csv(table, folder / f"{name}.csv")
    with house_style():
        sections: dict[str, list[Part]] = {
            "Variance explained": _variance(analysis),
            "Loadings": _loadings(analysis, folder),
            "Rotation": _rotation(analysis),
            "Scores": [draw_scores(analysis, folder)] if _has_factors(analysis) else [],
            "What stands out": _outliers(analysis),
            "Gaps": [draw_gaps(analysis, folder)] if analysis.panel.isna().to_numpy().any() else [],
            "Number of factors": _counts(analysis, folder),
            "What was chosen, and why": list(analysis.choices),
            "How it was read and fitted": [*about_file, *analysis.notes, analysis.method],
        }
    write_page(folder / "index.html", title, _lead(analysis), sections)


def counts_parts(counts: FactorCounts) -> list[Part]:
    return [counts.heading(), Listing(pd.DataFrame([counts.by_rule]))]


def _tables(analysis: Analysis, with_covariance: bool) -> dict[str, pd.DataFrame]:
    row = _name_of_rows(analysis)
    tables = {
        "loadings": _with_labels(analysis.fit.loadings, "series"),
        "scores": _with_labels(analysis.fit.scores, row),
        "series": _with_labels(analysis.series, "series"),
        "variance": _with_labels(variance_table(analysis), "factor"),
        "filled": _with_labels(analysis.filled, row),
    }
    if analysis.errors is not None:
        tables["loadings_se"] = _with_labels(analysis.errors.loadings, "series")
        tables["scores_se"] = _with_labels(analysis.errors.scores, row)
    if with_covariance:
        tables["covariance"] = _with_labels(analysis.covariance(), "series")
    if _is_rotated(analysis):
        tables["rotation"] = _with_labels(analysis.rotation, "unrotated")
        tables["correlations"] = _with_labels(analysis.correlations, "factor")
    return tables


def _remove_earlier_files(folder: Path) -> None:
    """One that this analysis does not write again would mislead."""
    figures = [f"{name}.{suffix}" for name in _OPTIONAL_FIGURES for suffix in ("png", "pdf")]
    for name in (*TABLE_FILES, *figures):
        (folder / name).unlink(missing_ok=True)


def _lead(analysis: Analysis) -> list[Part]:
    parts: list[Part] = [Lead(headline(analysis)), analysis.method]
    parts += second_opinion(analysis)
    parts += [Caution(f"Warning: {text}") for text in analysis.warnings]
    if _has_factors(analysis):
        parts += [Listing(factors_table(analysis)), SHARES_NOTE]
    return parts


def _variance(analysis: Analysis) -> list[Part]:
    if not _has_factors(analysis):
        return []
    table = 100 * variance_table(analysis)
    table = table.set_axis(["% of the variance", "cumulative %"], axis=1)
    return [Listing(_with_labels(table, "factor"), 1)]


def _loadings(analysis: Analysis, folder: Path) -> list[Part]:
    if not _has_factors(analysis):
        return []
    about_series = analysis.series[["r2", "missing", "outliers"]]
    table = _with_labels(pd.concat([about_series, analysis.fit.loadings], axis=1), "series")
    return [draw_loadings(analysis, folder), Listing(table, summary="By series, with R²")]


def _rotation(analysis: Analysis) -> list[Part]:
    if not _is_rotated(analysis):
        return []
    return [
        "The correlations of the rotated factors' scores:",
        Listing(_with_labels(analysis.correlations, "factor"), 2),
        "The loadings are the unrotated loadings times this matrix:",
        Listing(_with_labels(analysis.rotation, "unrotated")),
    ]


def _outliers(analysis: Analysis) -> list[Part]:
    row = _name_of_rows(analysis)
    rows = analysis.outlying_rows
    entries = analysis.outlying_entries.copy()
    for labels in ("row", "series"):
        entries[labels] = entries[labels].map(label_text)
    return [
        "The largest rows: their size over the median row's, and the share of them that the "
        "factors explain.",
        Listing(_with_labels(rows.set_axis(list(map(label_text, rows.index))), row), 2),
        "The entries farthest from the fit, in robust scales of their series' residuals.",
        Listing(entries.rename(columns={"row": row}), None),
    ]


def _counts(analysis: Analysis, folder: Path) -> list[Part]:
    parts = counts_parts(analysis.counts)
    if (hidden := analysis.counts.hidden_errors) is not None:
        parts += [hidden_heading(hidden), Listing(hidden.to_frame().T)]
    return [*parts, draw_scree(analysis, folder)]


def _has_factors(analysis: Analysis) -> bool:
    return not analysis.explained.empty


def _is_rotated(analysis: Analysis) -> bool:
    rotation = analysis.rotation.to_numpy()
    return not np.array_equal(rotation, np.eye(len(rotation)))


def _name_of_rows(analysis: Analysis) -> str:
    index = analysis.panel.index
    return str(index.name or ("date" if isinstance(index, pd.DatetimeIndex) else "row"))


def _with_labels(table: pd.DataFrame, name: str) -> pd.DataFrame:
    """The table with its rows' labels as a first column. Labels of several levels are joined."""
    if table.index.nlevels > 1:
        table = table.set_axis(list(map(label_text, table.index)))
    if table.columns.nlevels > 1:
        table = table.set_axis(list(map(label_text, table.columns)), axis=1)
    return table.reset_index(names=name, allow_duplicates=True)
