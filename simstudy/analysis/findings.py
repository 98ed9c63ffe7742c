"""What was found in a panel, in words and small tables, for the terminal, a notebook or a page."""

from html import escape
from typing import TYPE_CHECKING

import pandas as pd

from simstudy.analysis.choices.counting import FOR_CASES, FactorCounts
from simstudy.base.text import counted, label_text

if TYPE_CHECKING:
    from simstudy.analysis.result import Analysis

SHARES_NOTE = (
    "A factor's share is of a typical row: every row counts once, however wild. Its share of the "
    "variance lets large rows count for more. Both are of the observed entries. After each series "
    "stands the sign of its loading, and the share of it that the factor explains."
)
_BEST_EXPLAINED = 4
_OUTLIERS_NAMED = 3


def headline(analysis: "Analysis") -> str:
    count, (n, p) = len(analysis.explained), analysis.panel.shape
    size = f"{n:,} rows × {p:,} series"
    if not count:
        return f"No common factor stands out from the noise in {size}."
    share, variance = analysis.explained.sum()
    subject = "1 factor explains" if count == 1 else f"{count} factors explain"
    return f"{subject} {share:.1%} of a typical row, and {variance:.1%} of the variance, in {size}."


def factors_table(analysis: "Analysis") -> pd.DataFrame:
    rows = []
    for number, (factor, shares) in enumerate(analysis.explained.iterrows(), start=1):
        best = analysis.explained_by_series[factor].dropna().nlargest(_BEST_EXPLAINED)
        is_positive = analysis.fit.loadings[factor] >= 0
        names = ", ".join(
            f"{label_text(name)} {'+' if is_positive[name] else '−'}{min(max(share, 0), 1):.0%}"
            for name, share in best.items()
        )
        rows.append((number, f"{shares['share']:z.1%}", f"{shares['variance']:z.1%}", names))
    return pd.DataFrame(rows, columns=["factor", "share", "of variance", "explains best"])


def variance_table(analysis: "Analysis") -> pd.DataFrame:
    """Each factor's share of the variance, and that of the factors up to it."""
    shares = analysis.explained["variance"]
    return pd.DataFrame({"variance": shares, "cumulative": shares.cumsum()})


def second_opinion(analysis: "Analysis") -> list[str]:
    """A sentence on what parallel analysis counts, if that is not the number fitted."""
    n_fitted = len(analysis.explained)
    count = analysis.counts.by_rule.get(FOR_CASES, n_fitted)
    if count == n_fitted:
        return []
    return [
        f"Parallel analysis counts {counted(count, 'factor')}, where this fit has {n_fitted}. For "
        f"that number, set n_factors={FOR_CASES}."
    ]


def hidden_heading(hidden: "pd.Series[float]") -> str:
    return (
        f"Error of {hidden.name} on hidden entries, by the number of factors (lowest at "
        f"{hidden.idxmin()}):"
    )


def count_lines(counts: FactorCounts) -> list[str]:
    answers = "  ".join(f"{rule} {count}" for rule, count in counts.by_rule.items())
    return [counts.heading(), f"  {answers}"]


def as_lines(analysis: "Analysis") -> list[str]:
    """All but the warnings, which the commands print on standard error."""
    lines = [f"  {note}" for note in analysis.notes]
    if analysis.choices:
        lines += ["", "Choices:", *(f"  {choice}" for choice in analysis.choices)]
    lines += ["", headline(analysis), analysis.method, *second_opinion(analysis), ""]
    if not (table := factors_table(analysis)).empty:
        rows = (table.columns, *table.to_numpy())
        lines += [*("{:>6}  {:>6}  {:>11}  {}".format(*row) for row in rows), ""]
    lines += [*_outlier_lines(analysis), "", *count_lines(analysis.counts)]
    if (hidden := analysis.counts.hidden_errors) is not None:
        errors = "  ".join(f"{count}: {error:.3f}" for count, error in hidden.items())
        lines += [hidden_heading(hidden), "  " + errors.replace("nan", "–")]
    return lines


def as_html(analysis: "Analysis") -> str:
    parts = [f"<p><b>{escape(headline(analysis))}</b><br>{escape(analysis.method)}</p>"]
    parts += [f"<p>{escape(text)}</p>" for text in second_opinion(analysis)]
    if not (table := factors_table(analysis)).empty:
        with pd.option_context("display.max_colwidth", None):
            parts.append(table.to_html(index=False, escape=True))
    parts += [f"<p><b>Warning:</b> {escape(text)}</p>" for text in analysis.warnings]
    if done := [*analysis.choices, *analysis.notes]:
        parts += ["<ul>", *(f"<li>{escape(text)}</li>" for text in done), "</ul>"]
    # The classes keep a notebook from setting what stands between two dollar signs as mathematics.
    return '<div class="tex2jax_ignore mathjax_ignore">\n' + "\n".join(parts) + "\n</div>"


def _outlier_lines(analysis: "Analysis") -> list[str]:
    sizes = analysis.outlying_rows["size"].head(_OUTLIERS_NAMED)
    rows = ", ".join(f"{label_text(label)} ({size:.1f}×)" for label, size in sizes.items())
    farthest = analysis.outlying_entries[["row", "series", "distance"]].head(_OUTLIERS_NAMED)
    entries = ", ".join(
        f"{label_text(series)} at {label_text(row)} ({distance:+.0f})"
        for row, series, distance in farthest.itertuples(index=False)
    )
    return [
        f"Largest rows, beside the median row: {rows}",
        f"Entries farthest from the fit, in robust scales: {entries}",
    ]
