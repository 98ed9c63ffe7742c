"""A fit in a few lines of text, and as a notebook shows it."""

import html
from typing import TYPE_CHECKING

import numpy as np

from simstudy.base.frames import row_labels
from simstudy.base.text import counted, label_text

if TYPE_CHECKING:
    from simstudy.estimators.fitting.factor_fit import FactorFit

_LOADINGS_SHOWN = 4


def fit_text(fit: "FactorFit") -> str:
    lines = _sentences(fit)
    for number, (spread, loadings) in enumerate(_factors(fit), start=1):
        lines.append(f"Factor {number}: scores of sd {spread}; largest loadings {loadings}")
    return "\n".join(lines)


def fit_html(fit: "FactorFit") -> str:
    rows = ["<tr><th>factor</th><th>sd of the scores</th><th>largest loadings</th></tr>"]
    for number, (spread, loadings) in enumerate(_factors(fit), start=1):
        rows.append(f"<tr><th>{number}</th><td>{spread}</td><td>{html.escape(loadings)}</td></tr>")
    return f"<p>{' '.join(_sentences(fit))}</p><table>{''.join(rows)}</table>"


def _sentences(fit: "FactorFit") -> list[str]:
    (p, m), n = np.shape(fit.loadings), len(fit.scores)
    lines = [f"A fit of {counted(m, 'factor')} to {n:,} rows × {p:,} series."]
    if fit.iterations is not None:
        ending = "converged" if fit.converged else "did not converge"
        lines.append(f"It {ending} in {counted(fit.iterations, 'iteration')}.")
    if fit.set_aside is not None:
        entries = counted(int(np.asarray(fit.set_aside.entries).sum()), "entry", "entries")
        rows = counted(int(np.asarray(fit.set_aside.rows).sum()), "row")
        lines.append(f"It set aside {entries} and {rows}.")
    n_rows, n_series = (_n_unfitted(part) for part in (fit.scores, fit.loadings))
    if n_rows or n_series:
        lines.append(f"Too thin to be fitted: {counted(n_rows, 'row')} and {n_series:,} series.")
    return lines


def _factors(fit: "FactorFit") -> list[tuple[str, str]]:
    """For each factor, the standard deviation of its scores and its largest loadings."""
    loadings, scores = np.asarray(fit.loadings, dtype=float), np.asarray(fit.scores, dtype=float)
    labels = row_labels(fit.loadings)
    names = [f"series {i}" for i in range(len(loadings))] if labels is None else list(labels)
    factors = []
    for column, values in zip(loadings.T, scores.T, strict=True):
        largest = np.argsort(-np.abs(column), kind="stable")[:_LOADINGS_SHOWN]
        texts = [f"{label_text(names[i])} {column[i]:+.3g}" for i in largest]
        factors.append((f"{np.nanstd(values):.3g}", ", ".join(texts)))
    return factors


def _n_unfitted(part: object) -> int:
    return int(np.isnan(np.asarray(part, dtype=float)).any(axis=1).sum())
