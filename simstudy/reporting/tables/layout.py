"""A study's tables: what their entries and captions say."""

import math
import re
from collections.abc import Callable, Iterable
from typing import Any

import numpy as np
import pandas as pd

from simstudy.measures.definitions import Z
from simstudy.measures.measure import Measure
from simstudy.render.maths import marked
from simstudy.render.table import DASH, MINUS, Entry, Table, number, rounded, two_digits
from simstudy.reporting.repeatability import note_on_state
from simstudy.reporting.tables import notes
from simstudy.reporting.tables.arranging import Caption, TablePart, arranged
from simstudy.reporting.tables.dimensions import Dimensions, Place
from simstudy.reporting.tables.notes import (
    ERRORS,
    HINTS,
    OFF_LEVEL,
    TIES,
    bold_of,
    is_off_level,
    is_short,
)
from simstudy.reporting.tables.numbers import supported_digits
from simstudy.reporting.view import View
from simstudy.store.manifest import Unrepeatable

_EXTRA_DIGITS_OF_DIFFERENCES = 2
# The Monte Carlo error that a paper wants of a share.
_ERROR_OF_SHARES = 0.005


def replications_needed(table: pd.DataFrame) -> "pd.Series[float]":
    """Enough for a 95% interval no wider than one unit of the last digit printed."""
    ratio = Z * table["mcse"] / (0.5 * 10.0 ** -table["digits"])
    needed: pd.Series[float] = np.maximum(2, np.ceil(table["replications"] * ratio**2))
    return needed


class Layout:
    """Each method gives one table, or one for each value of `report.split`."""

    def __init__(self, view: View) -> None:
        self._view, self._options, self._study = view, view.options, view.study
        self._measures = {measure.name: measure for measure in view.measures}
        has_terms = any(measure.term for measure in view.measures)
        self._dimensions = Dimensions(view.study, view.options, view.labels, has_terms)

    def results(self, unrepeatable: Iterable[Unrepeatable] = ()) -> list[Table]:
        view = self._view
        bold = len(view.methods) > 1 and bold_of(self._options)
        is_best = (
            view.table["ties_among_shown"] == 1
            if bold == TIES
            else bool(bold) and self._is_best(view.table)
        )
        table = view.table.assign(is_best=is_best, is_off_level=is_off_level(view))
        table["is_short"] = is_short(table)
        insides = {name: self._inside(measure) for name, measure in self._measures.items()}
        places = self._places(table)
        positions = {place: at for at, place in enumerate(places)}

        def words(part: TablePart) -> Caption:
            rows = table.iloc[[positions[place] for place in part.entries]]
            names = set(rows["measure"].unique())
            shown = {measure.heading: measure for measure in view.measures if measure.name in names}
            inside = {
                head: text for head, measure in shown.items() if (text := insides[measure.name])
            }
            measures = list(shown.values())
            sentences = [
                notes.about_summaries(view, measures),
                *notes.about_performance(view, measures),
                notes.about_inside(inside),
                "" if self._options.parentheses else notes.about_largest_errors(view, rows),
                notes.about_bold(bold, measures, bool(rows["is_eligible"].all())),
                *notes.about_levels_and_limits(view, measures, rows),
                *notes.about_precision(view),
                notes.about_dagger(view, rows),
                *notes.about_faults(view, rows),
                note_on_state(view.study, unrepeatable),
            ]
            is_mixed = len(set(inside.values())) > 1
            hints = {heading: HINTS[text] for heading, text in inside.items() if is_mixed}
            return Caption(self._title(part, measures), " ".join(filter(None, sentences)), hints)

        entries = [_result(row, insides) for row in table.itertuples()]
        return self._arranged(dict(zip(places, entries, strict=True)), words)

    def differences(self) -> list[Table]:
        def entry(row: Any) -> Entry:
            if math.isnan(row.difference):
                return Entry(DASH)
            mark = f"†{row.n_pairs}" if row.n_pairs < row.expected else ""
            if row.is_by_error:
                digits = row.difference_digits
                value = "+" * (round(row.difference, digits) > 0) + rounded(row.difference, digits)
                has_error = not math.isnan(row.difference_mcse)
                return Entry(value, rounded(row.difference_mcse, digits) if has_error else "", mark)
            value = number(row.difference, row.digits + _EXTRA_DIGITS_OF_DIFFERENCES, "+")
            return Entry(value, _error(row.difference_mcse), mark)

        view, baseline = self._view, self._view.summary.baseline
        assert baseline is not None
        text = (
            f"Each estimator minus {view.labels.methods()[baseline].text}, on the same draws. In "
            f"parentheses: {ERRORS} of the difference."
        )
        # The table of results says why a pair is missing altogether.
        table = view.table[(view.table["method"] != baseline) & (view.table["n_pairs"] > 0)]
        if (table["n_pairs"] < table["expected"]).any():
            text += " After † stands the number of replications in which both have a value."
        headings = table["measure"].map({name: m.heading for name, m in self._measures.items()})
        digits = supported_digits(table["difference"], table["difference_mcse"], headings)
        return self._of_rows(table.assign(difference_digits=digits.astype(int)), entry, text)

    def precision(self) -> list[Table]:
        """The replications for the errors that a paper would want."""

        def entry(row: Any) -> Entry:
            if not math.isfinite(row.needed):
                return Entry(DASH)
            return Entry(f"{float(f'{row.needed:.2g}'):,.0f}", f"{row.target:.1g}")

        view, table = self._view, self._view.table
        scatter = table["mcse"] * np.sqrt(table["replications"])
        size = np.fmax(table["value"].abs(), scatter).where(np.isfinite(table["value"]))
        largest = size.groupby(table["measure"]).transform("max")
        target = 0.5 * 10 ** (np.floor(np.log10(largest.where(largest > 0))) - 1)
        shares = {
            m.name: _ERROR_OF_SHARES * view.numbers.scale(m)
            for m in view.chosen
            if m.summary == "share"
        }
        target = table["measure"].map(shares).astype(float).fillna(target)
        text = (
            "Replications needed for the Monte Carlo error in parentheses. That is half a "
            "percentage point for a share, and otherwise half a unit of the second digit of the "
            "measure's values or of their scatter. The key precision runs each cell to such an "
            "error."
        )
        needed = np.maximum(2, (scatter / target) ** 2)
        return self._of_rows(table.assign(needed=needed, target=target), entry, text)

    def times(self) -> list[Table]:
        view = self._view
        fits = view.table.drop_duplicates(["cell", "method"])
        entries = {
            Place(cell, method, "Milliseconds"): Entry(number(1e3 * seconds, 2))
            for cell, method, seconds in fits[["cell", "method", "seconds"]].itertuples(index=False)
        }
        words = _titled("Median time per fit in milliseconds, on one core.")
        dimensions = Dimensions(view.study, view.options, view.labels)
        return arranged(entries, dimensions, words, bool(self._options.across))

    def _of_rows(
        self, table: pd.DataFrame, entry_of: Callable[[Any], Entry], caption: str
    ) -> list[Table]:
        entries = dict(zip(self._places(table), map(entry_of, table.itertuples()), strict=True))
        return self._arranged(entries, _titled(caption))

    def _arranged(
        self, entries: dict[Place, Entry], words: Callable[[TablePart], Caption]
    ) -> list[Table]:
        if not entries:
            return []
        return arranged(entries, self._dimensions, words, bool(self._options.across))

    def _places(self, table: pd.DataFrame) -> list[Place]:
        measures = map(self._measures.__getitem__, table["measure"].tolist())
        rows = zip(table["cell"].tolist(), table["method"].tolist(), measures, strict=True)
        return [
            Place(cell, method, measure.heading, measure.term_title)
            for cell, method, measure in rows
        ]

    def _is_best(self, table: pd.DataFrame) -> "pd.Series[bool]":
        def distance(value: float, digits: int, name: str, cell: int) -> float:
            measure = self._measures[name]
            printed, best = round(value, digits), measure.best
            if measure.judged_cells is not None and cell not in measure.judged_cells:
                return math.nan
            if isinstance(best, str):
                return {"low": printed, "high": -printed}.get(best, math.nan)
            return float(f"{abs(printed - best):.10g}")  # so that 0.94 and 0.96 tie

        columns = (table[name].tolist() for name in ("value", "digits", "measure", "cell"))
        distances = pd.Series(map(distance, *columns), table.index, float).where(
            table["is_eligible"]
        )
        return distances == distances.groupby([table["cell"], table["measure"]]).transform("min")

    def _inside(self, measure: Measure) -> str | None:
        """What stands in parentheses after a value."""
        if not self._options.parentheses:
            return None
        if self._view.numbers.shows_error(measure):
            return ERRORS
        spread = measure.definition.spread
        return spread.words if spread and measure.kind != "rule" else None

    def _title(self, part: TablePart, measures: list[Measure]) -> str:
        replications = self._study.replications_in_words(self._view.cells)
        if self._options.caption is None:
            title = f"Study {self._study.name}, {replications}."
        else:
            title = f"{_sentence(marked(self._options.caption))} {replications}."
        # A single measure may have no heading, and the notes do not name one such as this.
        named = [
            measure.heading for measure in measures if not measure.words or measure.is_percentage
        ]
        subject = named[0] if named and len(measures) == 1 and self._options.across else ""
        return " ".join([title, *map(_sentence, filter(None, (part.title, subject)))])


def _result(row: Any, insides: dict[str, str | None]) -> Entry:
    inside, text = insides[row.measure], ""
    if inside == ERRORS and not math.isnan(row.mcse):
        text = rounded(row.mcse, row.digits) if row.is_by_error else _error(row.mcse)
    elif inside not in (ERRORS, None) and not math.isnan(row.spread):
        text = number(row.spread, row.digits)
    marks = [f"†{row.replications}"] if row.is_short else []
    if row.doubtful and not math.isnan(row.value):
        marks.append(f"‡{row.doubtful}")
    marks += [OFF_LEVEL] * row.is_off_level
    value = (rounded if row.is_by_error else number)(row.value, row.digits)
    return Entry(value, text, " ".join(marks), row.is_best)


def _error(mcse: float) -> str:
    return two_digits(mcse).replace("-", MINUS)


def _titled(text: str) -> Callable[[TablePart], Caption]:
    return lambda part: Caption(f"{_sentence(part.title)} {text}" if part.title else text)


def _sentence(text: str) -> str:
    """On one line. A no-break space stays one."""
    text = re.sub(r"\s+", " ", text, flags=re.ASCII).strip()
    return text if text.endswith((".", "!", "?")) else f"{text}."
