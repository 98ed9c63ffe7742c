"""The columns that describe a round's draws and fits."""

import itertools
from collections.abc import Sequence
from typing import Any

from simstudy.base.values import Values, entries_of
from simstudy.store.answers import encoded
from simstudy.store.outcome import FIT_CHECK, IN_THE_MODEL, PART, Rows
from simstudy.study.draws import Answer, Draw
from simstudy.study.rounds.attempts import Attempt, Unit
from simstudy.study.rounds.checksums import checksum, draw_digest
from simstudy.study.rounds.scoring import Fitted

_MOST_OUTPUTS_CHECKED = 20


def about_draws(fitted: Sequence[Fitted], checked: range) -> Rows:
    """Of a user's model. `checked` are the positions that get a checksum."""
    draws = [own.drawn.value for own in fitted]
    return {
        "draw": [draw and draw_digest(draw.witness) for draw in draws],
        "draw_check": _checksums(draws, checked),
    }


def about_fits(method: Unit, fitted: Sequence[Fitted], checked: range, store_outputs: int) -> Rows:
    """A fit that was taken from the store is described there already, and has nothing here."""
    fits = [own.fits[method.task] for own in fitted]
    made = [
        None if fit.is_stored else (fit, own.drawn) for fit, own in zip(fits, fitted, strict=True)
    ]
    answers = [pair and pair[0].value for pair in made]
    checked = checked if method.guarded else range(0)
    rows: Rows = {
        "method": [method.key] * len(fits),
        "factor_count": [answer and answer.factor_count for answer in answers],
        "iterations": [answer and answer.iterations for answer in answers],
        "converged": [answer and answer.converged for answer in answers],
        "skipped": [answer and answer.is_skipped for answer in answers],
        "seconds": [fit.seconds for fit in fits],
        "warnings": [pair and pair[0].warnings + pair[1].warnings for pair in made],
        "warning": [pair and _first_warning(*pair) for pair in made],
        "error": [fit.error for fit in fits],
        FIT_CHECK: _checksums(answers, checked),
    }
    limit = store_outputs if method.calls[0] in method.guarded else 0
    return rows | _checksums_by_output(answers, checked) | _stored(answers, limit)


def _first_warning(fit: Attempt, drawn: Attempt) -> str | None:
    return fit.warning or (drawn.warning and IN_THE_MODEL + drawn.warning)


def _stored(answers: Sequence[Answer | None], limit: int) -> Rows:
    if not limit:
        return {"has_answer": [answer and False for answer in answers]}
    pairs = [
        encoded(entries_of(own.fit), limit)
        if own and type(own.fit) is Values and not own.is_skipped
        else None
        for own in answers
    ]
    return {
        "has_answer": [
            answer and pair is not None for answer, pair in zip(answers, pairs, strict=True)
        ],
        "answer_layout": [pair and pair[0] for pair in pairs],
        "answer": [pair and pair[1] for pair in pairs],
    }


def _checksums(values: Sequence[Draw | Answer | None], checked: range) -> list[Any]:
    checksums: list[float | None] = [None] * len(values)
    for position in checked:
        if value := values[position]:
            checksums[position] = checksum(value.essence())
    return checksums


def _checksums_by_output(answers: Sequence[Answer | None], checked: range) -> Rows:
    rows: Rows = {}
    for position in checked:
        outputs = answer.outputs() if (answer := answers[position]) else {}
        for name, value in itertools.islice(outputs.items(), _MOST_OUTPUTS_CHECKED):
            column = rows.setdefault(f"{FIT_CHECK}{PART}{name}", [None] * len(answers))
            column[position] = checksum(value)
    return rows
