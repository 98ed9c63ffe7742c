"""The notes under a table of results, and advice where it may not show what its reader expects."""

import math
from collections.abc import Iterator

import pandas as pd

from simstudy.base.text import counted, listed, short_number, some_of
from simstudy.config.schema import NAMES_KEY, ReportConfig, as_list
from simstudy.errors import InputError, check_choice
from simstudy.measures.counting import EXCLUSIONS, NON_FINITE, NOT_CONVERGED, WARNED
from simstudy.measures.measure import Measure, by_heading
from simstudy.measures.summariser import MOST_FAILURES
from simstudy.measures.summary import Summary
from simstudy.render.maths import as_typed, unparsed
from simstudy.render.table import MINUS, two_digits
from simstudy.reporting.labels import Labels
from simstudy.reporting.tables.dimensions import WHOLE_DIMENSIONS
from simstudy.reporting.tables.numbers import MOST_DIGITS
from simstudy.reporting.view import View

ERRORS = "Monte Carlo standard errors"
HINTS = {ERRORS: "(MCSE)", "standard deviations": "(SD)", "interquartile ranges": "(IQR)"}
TIES = "ties"
_MOST_CELLS_NAMED = 8
# Marks a size that is further from its level than so many standard errors.
OFF_LEVEL, _ERRORS_OF_CHANCE = "§", 3
_TRUTH_VALUES = {"true": True, "yes": True, "y": True, "on": True, "1": True}
_TRUTH_VALUES |= {"false": False, "no": False, "n": False, "off": False, "0": False}
# For each of `report.exclude`: the column that counts such fits, and what they did.
_FAULTS = {
    NOT_CONVERGED: ("not_converged", "that did not converge"),
    NON_FINITE: ("non_finite_fits", "in which a metric read NaN or infinity"),
    WARNED: ("warned", "that gave a warning"),
}


def exclusions(options: ReportConfig) -> list[str]:
    names = as_list("report.exclude", options.exclude, may_be_empty=True)
    return [check_choice("report.exclude", name, EXCLUSIONS) for name in names]


def bold_of(options: ReportConfig) -> bool | str:
    """`report.bold`: true, false or `TIES`."""
    text = str(options.bold).lower()
    if text != TIES and text not in _TRUTH_VALUES:
        raise InputError(f"report.bold={options.bold} is not allowed: give true, false or {TIES}.")
    return _TRUTH_VALUES.get(text, TIES)


def is_off_level(view: View) -> "pd.Series[bool]":
    """Whether a test's rate of rejections in a null cell is off its level by more than chance."""
    table = view.table
    is_off = pd.Series(False, table.index)
    for measure in view.chosen:
        if measure.judged_cells and measure.alpha:
            rows, alpha = view.rows(measure), measure.alpha
            rows = rows[rows["cell"].isin(measure.judged_cells)]
            error = (alpha * (1 - alpha) / rows["replications"]) ** 0.5
            distance = (rows["value"] / view.numbers.scale(measure) - alpha).abs()
            is_off[rows.index] = distance > _ERRORS_OF_CHANCE * error
    return is_off


def is_short(table: pd.DataFrame) -> "pd.Series[bool]":
    """Whether a value rests on fewer replications than its cell is to have, and so gets a †."""
    n_void = table["inapplicable"] + table["skipped"]
    never_applies = (table["replications"] == 0) & (n_void > 0)
    return (table["replications"] < table["expected"]) & ~never_applies


def about_summaries(view: View, measures: list[Measure]) -> str:
    """A sentence that says how the metrics are summarised. A rule's measures have words of their
    own."""
    summarised = [measure for measure in measures if measure.words]
    if not summarised:
        return ""
    if all("caption" in measure.options for measure in summarised):
        return f"The table gives {listed([str(m.options['caption']) for m in summarised])}."
    by_subject: dict[str, list[Measure]] = {}
    for measure in summarised:
        by_subject.setdefault(measure.subject, []).append(measure)
    subjects: dict[tuple[str, str], list[str]] = {}
    for subject, family in by_subject.items():
        words, base = listed([measure.words for measure in family]), family[0].relative_to
        ratio = "" if base is None else f", relative to that of {view.labels.methods()[base].text}"
        subjects.setdefault((words, ratio), []).append(subject)
    if len(subjects) == 1 and len(by_subject) == len(measures):
        ((words, ratio),) = subjects
        return f"Each entry is {words} over the replications{ratio}."
    *first, last = (
        f"by {words} for {listed(names)}{ratio}" for (words, ratio), names in subjects.items()
    )
    comma = "; " if any("," in phrase for phrase in first) else ", "
    ways = comma.join([*first, f"and {last}"]) if first else last
    return f"The replications are summarised {ways}."


def about_largest_errors(view: View, rows: pd.DataFrame) -> str:
    """A sentence with each measure's largest Monte Carlo error in these rows, or nothing."""
    headings = rows["measure"].map({measure.name: measure.heading for measure in view.measures})
    largest = rows["mcse"].groupby(headings, sort=False).max().dropna()
    errors = [f"{two_digits(error)} for {heading}" for heading, error in largest.items()]
    text = "; ".join(errors) if any("," in error for error in errors) else listed(errors)
    return f"The largest Monte Carlo standard error is {text}." if errors else ""


def about_performance(view: View, measures: list[Measure]) -> Iterator[str]:
    keys = view.summary.performance
    if keys is None:
        return
    if any("lower" in measure.definition.reads for measure in measures):
        level = f"{100 * keys.level:.10g}% {'t' if 'df' in keys.roles else 'normal'} intervals"
        if "lower" not in keys.roles:
            yield f"Intervals are {level}."
        elif "se" in keys.roles or "variance" in keys.roles:
            yield f"Intervals are the methods' own, or else {level}."
        else:
            yield "Intervals are the methods' own."
    null_cell = view.study.performance and view.study.performance.keys.get("null_cell")
    facts = {
        "null_value": f"{keys.null_value:.10g}".replace("-", MINUS),
        "alpha": "α" if len(keys.alphas) > 1 else short_number(keys.alphas[0]),
        "null_cell": view.labels.setting(null_cell or {}),
        "reference": view.labels.methods()[keys.reference].text,
    }
    notes = {measure.definition.note for measure in measures}
    in_order = dict.fromkeys(measure.definition.note for measure in keys.measures)
    yield from (note.format(**facts) for note in in_order if note in notes)


def about_inside(insides: dict[str, str]) -> str:
    """`insides` has, by their headings, what the measures hold in parentheses."""
    kinds = list(dict.fromkeys(insides.values()))
    if len(kinds) > 1:
        return f"In parentheses: {listed([f'{kind} {HINTS[kind]}' for kind in kinds])}, as headed."
    return "".join(f"In parentheses: {kind}." for kind in kinds)


def about_bold(bold: bool | str, measures: list[Measure], are_all_eligible: bool) -> str:
    best = "smallest" if all(measure.best == "low" for measure in measures) else "best"
    among = (
        "" if are_all_eligible else f", among methods with at most {MOST_FAILURES:.0%} of failures"
    )
    if bold == TIES:
        return (
            f"Bold marks the methods that tie for best{among}: no other is better by more than "
            "Monte Carlo error allows, at the 5% level."
        )
    return f"Bold marks the {best} value as printed{among}." if bold else ""


def about_levels_and_limits(
    view: View, measures: list[Measure], rows: pd.DataFrame
) -> Iterator[str]:
    if rows["is_off_level"].any():
        yield (
            f"{OFF_LEVEL} marks a size that is more than {_ERRORS_OF_CHANCE} standard errors from "
            "its level."
        )
    headings = {measure.heading for measure in measures if "lower" in measure.definition.reads}
    of_intervals = [measure.name for measure in view.measures if measure.heading in headings]
    rows = rows[rows["measure"].isin(of_intervals) & (rows["replications"] > 0)]
    for method, of_method in rows.groupby("method"):
        shares = of_method["unbounded"] / of_method["replications"]
        if shares.any():
            ends = dict.fromkeys(
                f"{float(f'{100 * end:.2g}'):g}%" for end in (shares.min(), shares.max())
            )
            yield (
                f"Of the intervals of {view.labels.methods()[int(str(method))].text}, "
                f"{' to '.join(ends)} are unbounded."
            )


def about_precision(view: View) -> Iterator[str]:
    study = view.study
    if not study.precision:
        return
    headings = {
        name: m.subject for m in reversed(view.summary.measures[view.kind]) for name in m.names[:2]
    }
    targets = [f"{short_number(v)} for {headings.get(n, n)}" for n, v in study.precision.items()]
    yield f"Each cell ran until its Monte Carlo errors were at most {listed(targets)}."
    imprecise = [cell for cell in view.cells if not study.cells[cell].is_precise]
    at_limit = [cell for cell in imprecise if study.replications_of(cell) == study.replications]
    if at_limit:
        titles = [view.cell_title(cell) for cell in at_limit[:_MOST_CELLS_NAMED]]
        titles += [f"{len(at_limit) - len(titles):,} more"] * (len(at_limit) > len(titles))
        where = "in every cell" if len(at_limit) == len(view.cells) else f"at {'; '.join(titles)}"
        yield f"The limit of {study.replications:,} replications came first {where}."
    if n_unfinished := len(imprecise) - len(at_limit):
        yield f"The study was stopped before that in {counted(n_unfinished, 'cell')}."


def about_dagger(view: View, rows: pd.DataFrame) -> str:
    short = rows[is_short(rows)]
    if short.empty:
        return ""
    reasons = {
        "failed": short["raised"],
        "gave no finite number": short["no_number"],
        "do not apply": short["skipped"],
        "were left out": short["excluded"],
        "were never drawn, as the model failed": short["model_failures"],
        "are not computed yet" if view.summary.run else "are not in the file": short["missing"],
    }
    found = [words for words, counts in reasons.items() if counts.any()]
    text = "After † stands the number of replications that a value rests on"
    return f"{text}; the others {' or '.join(found)}." if found else f"{text}."


def about_faults(view: View, rows: pd.DataFrame) -> Iterator[str]:
    """What is in the values that should perhaps not be, and what has been left out of them."""
    exclude, fits = exclusions(view.options), rows.drop_duplicates(["cell", "method"])
    phrases = {
        name: f"{counted(n_fits, 'fit')} {words}"
        for name, (column, words) in _FAULTS.items()
        if (n_fits := int(fits[column].sum()))
    }
    if rows["is_unpaired"].any():
        yield (
            "A ratio with a † is taken on the replications in which both methods have a value, "
            "and so not on the same ones as their other values."
        )
    if rows["doubtful"].any():
        kept = [text for name, text in phrases.items() if name not in (*exclude, WARNED)]
        if kept and not view.options.common:
            yield f"The values include {listed(kept)}."
        yield (
            "After ‡ stands the number of fits behind a value that did not converge, or in which "
            "its metric read NaN or infinity."
        )
        keys = view.summary.performance
        if keys and {"se", "variance"}.intersection(keys.roles):
            yield "It also counts the standard errors that are 0, or far above their median."
    if left_out := [text for name, text in phrases.items() if name in exclude]:
        yield f"Left out: {listed(left_out)}."
    if view.options.common:
        yield "In each cell, all methods rest on the replications in which all of them count."


def about_values(view: View) -> Iterator[str]:
    options, table = view.options, view.table
    for family in by_heading(view.measures):
        first = family[0]
        name = first.stem if first.term else first.names[0]
        rows = table[
            table["measure"].isin([measure.name for measure in family]) & ~table["is_by_error"]
        ]
        largest = rows["value"].abs().max()
        if len(rows) and 10.0**-MOST_DIGITS < largest < 0.5 * 10.0 ** -rows["digits"].max():
            digits = min(MOST_DIGITS, 1 - math.floor(math.log10(largest)))
            yield f"Every value of {name} is printed as 0. Try report.digits={digits}."
        is_low_by_default = first.best == "low" and "best" not in first.options
        if bold_of(options) and is_low_by_default and rows["value"].min() < 0:
            yield (
                f"{name} has negative values, and the lowest is bold. If it should be "
                "near 0, as a bias should, give the metric best: 0."
            )
    if table["is_unpaired"].any():
        yield "To take ratios and the values beside them on the same draws, set report.common=true."
    if table["doubtful"].any() and table[["not_converged", "non_finite_fits"]].any(axis=None):
        yield "To leave out the fits that ‡ counts, set report.exclude=[not_converged,non_finite]."
    n_unexamined = table.drop_duplicates(["cell", "method"])["unexamined"].sum()
    if n_unexamined and NON_FINITE in exclusions(options):
        yield (
            f"Warning: report.exclude={NON_FINITE} cannot examine {counted(n_unexamined, 'fit')}: "
            "an earlier release stored them, and did not record what the metrics read. They are "
            "all kept. To examine them, run the study again under another name."
        )


def about_names(summary: Summary, labels: Labels, options: ReportConfig) -> Iterator[str]:
    known = {dimension.name for dimension in WHOLE_DIMENSIONS}
    for measures in (*summary.measures.values(), summary.series):
        for measure in measures:
            known |= {*measure.names, measure.summary, measure.term, f"term={measure.term}"}
    if unknown := labels.unknown(known):
        yield f"{NAMES_KEY} has {some_of(unknown)}, and nothing in this study is called so."
    texts = [options.caption or "", *map(as_typed, labels.display_names())]
    if formulas := [formula for text in texts for formula in unparsed(text)]:
        yield (
            f"{some_of(formulas)} is printed as text, since matplotlib's mathtext does not know "
            r"all of it. Write \leq for \le, \geq for \ge, \| for \lVert, \boldsymbol for \bm."
        )
