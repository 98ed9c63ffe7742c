"""The notes under a table of results: what its values are, and what its marks mean."""

from collections.abc import Iterator

import pandas as pd

from simstudy.base.summaries import find_summary
from simstudy.base.text import counted, listed
from simstudy.render.table import MINUS
from simstudy.reporting.studies.counting import NON_FINITE, NOT_CONVERGED, WARNED, exclusions
from simstudy.reporting.studies.measures import Measure
from simstudy.reporting.studies.view import View

ERRORS = "Monte Carlo standard errors"
HINTS = {ERRORS: "(MCSE)", "standard deviations": "(SD)", "interquartile ranges": "(IQR)"}
# The survivors of more failures than this are a chosen few, and may look better than they are.
MOST_FAILURES = 0.05
_OF_INTERVALS = ("coverage", "bias_eliminated_coverage", "power", "interval_width")
# For each of `report.exclude`: the column that counts such fits, and what they did.
_FAULTS = {
    NOT_CONVERGED: ("not_converged", "that did not converge"),
    NON_FINITE: ("non_finite_fits", "in which a metric read NaN or infinity"),
    WARNED: ("warned", "that gave a warning"),
}


def is_short(table: pd.DataFrame, n_replications: int) -> "pd.Series[bool]":
    """Whether a value rests on fewer replications than the study has, and so gets a †."""
    n_void = table["inapplicable"] + table["skipped"]
    never_applies = (table["replications"] == 0) & (n_void > 0)
    return (table["replications"] < n_replications) & ~never_applies


def about_summaries(view: View, measures: list[Measure]) -> str:
    """As "For bias, the mean; for error and loss, the median." A rule's measures have words of
    their own."""
    measures = [own for own in measures if not own.is_performance]
    if not measures:
        return ""
    if all("caption" in measure.metric.options for measure in measures):
        text = listed([str(measure.metric.options["caption"]) for measure in measures])
        return f"{text[0].upper()}{text[1:]}."
    by_subject: dict[str, list[Measure]] = {}
    for measure in measures:
        by_subject.setdefault(measure.subject, []).append(measure)
    subjects: dict[str, list[str]] = {}
    for subject, own in by_subject.items():
        words = listed([find_summary(measure.summary).words for measure in own])
        if (base := own[0].relative_to) is not None:
            words += f" as a ratio to that of {view.labels.methods()[base].text}"
        subjects.setdefault(words, []).append(subject)
    phrases = [f"{listed(names)}, {words}" for words, names in subjects.items()]
    return f"For {'; for '.join(phrases)}."


def about_performance(view: View, measures: list[Measure]) -> Iterator[str]:
    keys = view.summary.performance
    names = {own.title for own in measures if own.is_performance}
    if keys is None:
        return
    if names.intersection(_OF_INTERVALS):
        level = f"{100 * keys.level:.10g}% {'t' if 'df' in keys.roles else 'normal'} intervals"
        if "lower" not in keys.roles:
            yield f"Intervals are {level}."
        elif "se" in keys.roles:
            yield f"Intervals are the methods' own, or else {level}."
        else:
            yield "Intervals are the methods' own."
    if "power" in names:
        null_value = f"{keys.null_value:.10g}".replace("-", MINUS)
        yield f"Power is the share of them that leave out {null_value}."
    if "precision_gain" in names:
        yield f"The gain in precision is over {view.labels.methods()[keys.reference].text}."


def about_inside(insides: dict[str, str]) -> str:
    """`insides` has, by their headings, what the measures hold in parentheses."""
    kinds = list(dict.fromkeys(insides.values()))
    if len(kinds) > 1:
        return f"In parentheses: {listed([f'{own} {HINTS[own]}' for own in kinds])}, as headed."
    return "".join(f"In parentheses: {own}." for own in kinds)


def about_bold(measures: list[Measure], are_all_eligible: bool) -> str:
    best = "smallest" if all(measure.best == "low" for measure in measures) else "best"
    among = f", among methods with at most {MOST_FAILURES:.0%} of failures"
    return f"Bold marks the {best} value as printed{'' if are_all_eligible else among}."


def about_dagger(view: View, rows: pd.DataFrame) -> str:
    short = rows[is_short(rows, view.manifest.replications)]
    if short.empty:
        return ""
    is_performance = short["measure"].isin([m.name for m in view.measures if m.is_performance])
    reasons = {
        "failed": short["failures"] - is_performance * short["no_number"],
        "gave no finite number": short["no_number"],
        "do not apply": short["skipped"],
        "were left out": short["excluded"],
        "were never drawn, as the model failed": short["model_failures"],
        "are not in the file" if view.summary.is_file else "are not computed yet": short["missing"],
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
    if left_out := [text for name, text in phrases.items() if name in exclude]:
        yield f"Left out: {listed(left_out)}."
    if view.options.common:
        yield "In each cell, all methods rest on the replications in which all of them count."
