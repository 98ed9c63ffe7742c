"""What was found in a panel, in words and small tables, for the terminal and the page."""

import pandas as pd

from simstudy.analysis.counting import FactorCounts
from simstudy.analysis.result import Analysis
from simstudy.console import say
from simstudy.reporting.page import Listing, Part
from simstudy.reporting.table import number
from simstudy.text import counted, label_text

_BEST_EXPLAINED = 4
SHARES_NOTE = (
    "A factor's share is of a typical row: every row counts once, however wild. Its share of the "
    "variance lets large rows count for more. After each series stands the sign of its loading, "
    "and the share of it that the factor explains."
)


def headline(analysis: Analysis) -> str:
    share, variance = analysis.explained.sum()
    count, (n, p) = len(analysis.explained), analysis.panel.shape
    return (
        f"{counted(count, 'factor')} explain{'s' * (count == 1)} {share:.1%} of a typical row, and "
        f"{variance:.1%} of the variance, in {n:,} rows × {p:,} series."
    )


def factors_table(analysis: Analysis) -> pd.DataFrame:
    rows = []
    for position, (factor, shares) in enumerate(analysis.explained.iterrows(), start=1):
        best = analysis.explained_by_series[factor].dropna().nlargest(_BEST_EXPLAINED)
        signs = analysis.fit.loadings[factor] >= 0
        names = (
            f"{label_text(name)} {'+' if signs[name] else '−'}{share:.0%}"
            for name, share in best.items()
        )
        rows.append(
            (position, f"{shares['share']:.1%}", f"{shares['variance']:.1%}", ", ".join(names))
        )
    return pd.DataFrame(rows, columns=["factor", "share", "of variance", "explains best"])


def hidden_note(hidden: "pd.Series[float]") -> str:
    return (
        f"Error of {hidden.name} on hidden entries, by the number of factors; it is lowest at "
        f"{hidden.idxmin()}, and n_factors=cv chooses by it, from 1 on:"
    )


def counts_parts(counts: FactorCounts) -> list[Part]:
    return [counts.heading(), Listing(pd.DataFrame([counts.by_rule]))]


def print_counts(counts: FactorCounts) -> None:
    say("", counts.heading(), "  " + "  ".join(f"{rule} {n}" for rule, n in counts.by_rule.items()))


def print_analysis(analysis: Analysis) -> None:
    table = factors_table(analysis)
    say(*(f"  {note}" for note in analysis.notes), "", headline(analysis), analysis.method, "")
    say(*("{:>6}  {:>6}  {:>11}  {}".format(*row) for row in (table.columns, *table.to_numpy())))
    rows = [
        f"{label_text(label)} ({size:.1f}×)"
        for label, size in analysis.outlying_rows["size"][:3].items()
    ]
    entries = [
        f"{label_text(series)} at {label_text(row)} ({distance:+.0f})"
        for row, series, distance in analysis.outlying_entries[["row", "series", "distance"]][
            :3
        ].itertuples(index=False)
    ]
    say("", f"Largest rows, beside the median row: {', '.join(rows)}")
    say(f"Entries farthest from the fit, in robust scales: {', '.join(entries)}")
    print_counts(analysis.counts)
    if (hidden := analysis.hidden_errors) is not None:
        say(
            hidden_note(hidden),
            "  " + "  ".join(f"{n}: {number(error, 3)}" for n, error in hidden.items()),
        )
