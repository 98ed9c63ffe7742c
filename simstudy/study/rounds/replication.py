"""A round of replications: draw from the model, give that to every method, and score the answers.

Each of the three is done for all of the round before the next, so a guard is paid for once.
"""

from collections.abc import Iterable, Mapping, Sequence
from functools import partial
from typing import NamedTuple

from simstudy.base.values import Values
from simstudy.errors import DoesNotApply
from simstudy.plugins.call import Call, Stream
from simstudy.plugins.plugin import Plugin
from simstudy.plugins.watching.watch import WATCH
from simstudy.store.answers import StoredAnswer, decoded
from simstudy.store.outcome import IN_THE_MODEL, Rows
from simstudy.study.cell import Cell
from simstudy.study.draws import SKIPPED, Answer, Draw
from simstudy.study.rounds.attempts import NONE, Attempt, Attempts, Unit
from simstudy.study.rounds.checksums import draw_digest
from simstudy.study.rounds.fit_rows import about_draws, about_fits
from simstudy.study.rounds.noticed import Noticed
from simstudy.study.rounds.scoring import Fitted, Scorer, lacking_name

# A recheck takes few results, and a checksum can cost as much as a quick fit.
_CHECKSUMS_EVERY = 16


class Task(NamedTuple):
    """A method, those of its metrics that are missing, and its stored answers by replication."""

    method: Plugin
    metrics: tuple[Plugin, ...]
    stored: Mapping[int, StoredAnswer]

    @property
    def plugins(self) -> list[Plugin]:
        return [*self.method.with_inputs(), *self.metrics]


class Replicator:
    """A cell and its tasks, loaded. Every call is made through `attempts`."""

    def __init__(
        self, cell: Cell, tasks: Iterable[Task], attempts: Attempts, store_outputs: int = 0
    ) -> None:
        self.cell, self.tasks, self._attempts = cell, list(tasks), attempts
        self._store_outputs, self._n_scored = store_outputs, 0
        self._drawer = cell.convention.drawer(cell)
        self._model = Unit(self._drawer.calls, NONE, NONE)
        self._methods, self._scorers = [], []
        for number, (method, metrics, _) in enumerate(self.tasks):
            self._methods.append(Unit([Call(own) for own in method.with_inputs()], number, NONE))
            units = [Unit([Call(own)], number, at) for at, own in enumerate(metrics)]
            self._scorers.append([Scorer(unit, method.key, cell, attempts) for unit in units])

    def draw_and_fit(self, streams: Mapping[int, Stream]) -> list[Fitted]:
        """`streams` has the model's, by replication. A stored answer stands in for a fit."""
        work = self._detached_draw if len(streams) > 1 else self._draw
        drawn = self._attempts.each(self._model, work, streams)
        draws = {number: own.value for number, own in drawn.items() if own.error is None}
        fits = []
        for method in self._methods:
            stored = self._stored_answers(method, draws)
            rest = {n: draw for n, draw in draws.items() if n not in stored} if stored else draws
            fits.append(stored | self._fits(method, rest))
        return [
            Fitted(number, own, [answers.get(number) or _unmade(own) for answers in fits])
            for number, own in drawn.items()
        ]

    def score(self, fitted: Sequence[Fitted]) -> list[Rows]:
        """The rows of each task. Without tasks, as in a recheck, they are those of the draws."""
        checked = range(-self._n_scored % _CHECKSUMS_EVERY, len(fitted), _CHECKSUMS_EVERY)
        self._n_scored += len(fitted)
        shared: Rows = {
            "cell": [self.cell.key] * len(fitted),
            "replication": [own.replication for own in fitted],
        }
        if self._model.guarded:
            shared |= about_draws(fitted, checked)
        if not self.tasks:
            return [shared | {"error": [own.drawn.error for own in fitted]}]
        tasks = []
        for method, scorers in zip(self._methods, self._scorers, strict=True):
            scores: Rows = {}
            for scorer in scorers:
                scores |= scorer.columns(fitted, self._scores(scorer, fitted))
            tasks.append(shared | about_fits(method, fitted, checked, self._store_outputs) | scores)
        return tasks

    def noticed(self) -> Noticed:
        found = Noticed() | self._attempts.noticed
        metrics = [scorer.metric for scorers in self._scorers for scorer in scorers]
        for unit in (self._model, *self._methods, *metrics):
            for call in unit.guarded:
                # What a method's helper reads bears on the method, but a distribution has cells.
                is_law = unit is self._model and call is not unit.calls[0]
                key = call.plugin.key if is_law else unit.subject
                found.reads.update(WATCH.reads(call.importer, key))
                found.remarks |= {((key,), text) for text in call.remarks}
                found.remarks |= {((key,), text) for text in WATCH.record(call.importer).remarks()}
        return found

    def _draw(self, replication: int, stream: Stream) -> Draw:
        return self._drawer.draw(stream)

    def _detached_draw(self, replication: int, stream: Stream) -> Draw:
        draw = self._drawer.draw(stream)
        draw.detach()
        return draw

    def _fits(self, method: Unit, draws: Mapping[int, Draw]) -> dict[int, Attempt]:
        work = partial(self._answer, method, method.calls[0])
        return self._attempts.each(method, work, draws) if draws else {}

    def _answer(self, unit: Unit, method: Call, replication: int, draw: Draw) -> Answer:
        inputs = {}
        for name, value in method.plugin.inputs.items():
            if isinstance(value, Plugin):
                helper = next(call for call in unit.calls if call.plugin is value)
                if (helped := self._answer(unit, helper, replication, draw)).is_skipped:
                    return SKIPPED
                inputs[name] = helped.fit.value
            else:
                inputs[name] = value
        stream = self.cell.stream(replication, method.plugin.identity)
        try:
            return draw.convention.answer(method, stream, draw, inputs)
        except DoesNotApply:
            return SKIPPED

    def _stored_answers(self, method: Unit, draws: Mapping[int, Draw]) -> dict[int, Attempt]:
        """Those that answered these very draws."""
        stored, found = self.tasks[method.task].stored, {}
        for number, draw in draws.items() if stored else ():
            if (own := stored.get(number)) is None:
                continue
            if own.draw is None or own.draw == draw_digest(draw.witness):
                found[number] = Attempt(Answer(Values(decoded(own), "the method")), is_stored=True)
            else:
                self._note_refit(method, "the model does not draw exactly what it answered")
        return found

    def _scores(self, scorer: Scorer, fitted: Sequence[Fitted]) -> dict[int, Attempt]:
        """Where the metric reads what is not stored, the method is called after all."""
        attempts, method = scorer.attempts(fitted), self._methods[scorer.metric.task]
        if not self.tasks[method.task].stored:
            return attempts
        lacking = {n: name for n, own in attempts.items() if (name := lacking_name(own))}
        again = [own for own in fitted if own.replication in lacking]
        refits = self._fits(method, {own.replication: own.drawn.value for own in again})
        for own in again:
            own.fits[method.task] = refits[own.replication]
            del attempts[own.replication]
            self._note_refit(
                method,
                f"the metric {scorer.metric.calls[0].plugin.label} reads its "
                f"'{lacking[own.replication]}', which is not stored. Only numbers are, and vectors "
                "of up to `store_outputs` numbers",
            )
        return attempts | scorer.attempts(again)

    def _note_refit(self, method: Unit, reason: str) -> None:
        self._attempts.noticed.notes.add(f"Calling {method.calls[0].plugin.label} again: {reason}.")


def _unmade(drawn: Attempt) -> Attempt:
    return Attempt(error=f"{IN_THE_MODEL}{drawn.error}")
