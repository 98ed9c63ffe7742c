"""design.tex: a draft of the paper's description of a study.

It follows the order of Morris, White and Crowther (2019): aims, data, estimands, methods and
measures. It states only what the run records, and marks what the author must add.
"""

import math
from collections.abc import Iterable, Iterator
from typing import NamedTuple

from simstudy.base.text import counted, listed, some_of
from simstudy.measures.measure import Measure, by_heading
from simstudy.plugins.spec import Spec
from simstudy.render.latex.text import escape, opening_lines
from simstudy.render.maths import marked
from simstudy.render.table import MINUS
from simstudy.reporting.labels import Labels
from simstudy.reporting.repeatability import note_on_state
from simstudy.reporting.report import Report
from simstudy.reporting.tables import notes
from simstudy.store.description import DESIGN, StoredCell, StudyDescription
from simstudy.store.manifest import Manifest

_MOST_LISTED = 12
# The tallies of the replications that do not count, and what became of those.
_LOSSES = {
    "model_failures": "had no data, because the model failed,",
    "raised": "failed",
    "no_number": "gave no finite number",
    "skipped": "did not apply",
    "excluded": "was left out",
    "missing": "is still to be computed",
}


class _ToAdd(NamedTuple):
    """What the author must supply."""

    text: str


class _Item(NamedTuple):
    """An entry of a list. Its name is set in italics."""

    name: str
    text: str
    to_add: str = ""


_Part = str | _ToAdd | list[_Item]


def design_latex(report: Report) -> str:
    """The text of design.tex, for the report of a stored run."""
    assert report.run is not None
    aim = " ".join((report.options.aim or "").split())
    paragraphs: dict[str, list[_Part]] = {
        "Aims": [_sentence(marked(aim)) or _ToAdd("the aim of the study, or give report.aim")],
        "Data": [*_data(report)],
        "Estimands": [*_estimands(report)],
        "Methods": [*_methods(report)],
        "Performance measures": [*_measures(report)],
        "Computation": [*_computation(report, report.run.manifest)],
    }
    texts = [marked(aim), *report.labels.display_names()]
    body = [
        "\n".join([rf"\medskip\noindent\textbf{{{heading}.}}", *map(_latex, filter(None, parts))])
        for heading, parts in paragraphs.items()
    ]
    comment = "% A draft, which every report writes anew. Edit a copy, and look for 'To add'.\n"
    # Names of functions cannot be hyphenated, and would stick out of the line.
    prose = "\n".join([r"\begin{sloppypar}", "\n\n".join(body), r"\end{sloppypar}"])
    return f"{opening_lines(texts)}{comment}{prose}\n"


def about_method(method: Spec, study: StudyDescription, labels: Labels) -> str:
    """What a method is and how it is called, at all the points of its grid."""
    family = [m for m in study.methods if (m.kind, m.label) == (method.kind, method.label)]
    grid = {
        name: _some(labels.value(name, point.setting[name]) for point in family)
        for name in method.setting
    }
    values = labels.setting(method.values() | grid)
    call = f"It is computed by the function {method.function}{values and ', with '}{values}."
    return f"{_description(method)} {call}".lstrip()


def _description(spec: Spec) -> str:
    # All the built-in rules are one function, whose description says nothing of each.
    return (
        "" if spec.built_in == "select_n_factors" else _sentence(spec.description.replace("`", ""))
    )


def _data(report: Report) -> Iterator[_Part]:
    study, labels = report.study, report.labels
    yield f"The data were drawn by the function {study.model.function}."
    yield _description(study.model)
    yield _ToAdd("the model's equations, and why these values were chosen")
    designs: dict[object, list[StoredCell]] = {}
    for cell in study.cells:
        designs.setdefault(cell.setting.get(DESIGN), []).append(cell)
    for design, cells in designs.items():
        subject = "the study" if len(designs) == 1 else f"the design {labels.value(DESIGN, design)}"
        yield from _about_cells(subject, [_levels(study, labels, cell) for cell in cells])


def _levels(study: StudyDescription, labels: Labels, cell: StoredCell) -> dict[str, str]:
    """A cell's parameters and their values, both as they are shown."""
    parameters = cell.model | cell.setting
    levels = {}
    if study.has_sizes:
        levels[labels.sides().text] = f"({parameters.pop('p')}, {parameters.pop('n')})"
    if cell.distribution:
        levels["the distribution"] = labels.distributions()[cell.distribution].text
    for name, value in parameters.items():
        if name != DESIGN:
            levels[labels.parameter(name).text] = labels.value(name, value)
    return levels


def _about_cells(subject: str, cells: list[dict[str, str]]) -> Iterator[str]:
    names = dict.fromkeys(name for cell in cells for name in cell)
    levels = {name: [*dict.fromkeys(c[name] for c in cells if name in c)] for name in names}
    varied = {name: values for name, values in levels.items() if len(values) > 1}
    factors = listed([f"{n} ∈ {{{some_of(values, _MOST_LISTED)}}}" for n, values in varied.items()])
    fixed = listed([f"{name} is {levels[name][0]}" for name in names if name not in varied])
    extent = f"{_capitalised(subject)} has {counted(len(cells), 'cell')}"
    if not varied:
        yield f"In {subject}, {fixed}." if fixed else f"{extent}."
        return
    if len(varied) == 1:
        yield f"{extent}, with {factors}."
    else:
        which = "all" if math.prod(map(len, varied.values())) == len(cells) else "some of"
        yield f"{extent}, which are {which} the combinations of {factors}."
    if fixed:
        yield f"In all of them, {fixed}."


def _estimands(report: Report) -> Iterator[_Part]:
    study, labels = report.study, report.labels
    truth = study.performance.keys.get("truth") if study.performance else None
    if isinstance(truth, str):
        yield f"The estimand is {labels.parameter(truth).text}."
        if all(truth in cell.model for cell in study.cells):
            values = [*dict.fromkeys(labels.value(truth, c.model[truth]) for c in study.cells)]
            yield f"Its true {'values are' if values[1:] else 'value is'} {_some(values)}."
    elif isinstance(truth, int | float):
        yield f"The true value of the estimand is {truth:.10g}.".replace("-", MINUS)
    if terms := [labels.term(term) for term in report.summary.terms if term]:
        yield f"The estimates have {counted(len(terms), 'term')}: {_some(terms)}."
    if study.performance and (null := study.performance.keys.get("null_cell")):
        yield f"The null hypothesis holds where {labels.setting(null)}."
    if truth is None:
        yield _ToAdd("what the methods estimate, test or select")
    else:
        yield _ToAdd("what the estimand means")


def _methods(report: Report) -> Iterator[_Part]:
    study, labels = report.study, report.labels
    titles = labels.methods(leaving_out={name for m in study.methods for name in m.setting})
    items: dict[tuple[str, str], _Item] = {}
    for method, title in zip(study.methods, titles, strict=True):
        to_add = "" if _description(method) else "what this method does"
        item = _Item(title.text, about_method(method, study, labels), to_add)
        items.setdefault((method.kind, method.label), item)
    if len(items) > 1:
        yield f"We compared {len(items)} methods, which were all applied to the same data sets."
    else:
        yield "We studied one method."
    yield [*items.values()]


def _measures(report: Report) -> Iterator[_Part]:
    items = []
    for view in report.views.values():
        measures = [family[0] for family in by_heading(view.measures)]
        items += [_about_measure(report, measure) for measure in measures]
    yield "For each cell and method, we report the following." if items else ""
    yield items
    if estimators := report.views.get("estimator"):
        yield from notes.about_performance(estimators, estimators.measures)


def _about_measure(report: Report, measure: Measure) -> _Item:
    meaning = measure.options.get("caption", "")
    metrics = (m for m in report.study.metrics_of(measure.kind) if m.label in measure.names)
    if measure.series is None:
        meaning = measure.definition.meaning
    elif not meaning and (metric := next(metrics, None)):
        # The built-in metric that passes an output on says nothing of that output.
        is_output = metric.built_in == "output"
        subject = f"the methods' {metric.params.get('name')}" if is_output else metric.function
        meaning = f"{measure.words} of {subject} over the replications"
        if measure.relative_to is not None:
            meaning += f", relative to that of {report.labels.methods()[measure.relative_to].text}"
        description = "" if is_output else _description(metric)
        text = f"{_sentence(_capitalised(meaning))} {description}".rstrip()
        return _Item(measure.heading, text, "" if description else "what this measures")
    text = _sentence(_capitalised(meaning))
    return _Item(measure.heading, text, "" if meaning else "what this measures")


def _computation(report: Report, manifest: Manifest) -> Iterator[_Part]:
    extent = manifest.replications_in_words()
    yield f"Each cell had {extent}, and the random numbers came from the seed {manifest.seed}."
    if estimators := report.views.get("estimator"):
        yield from notes.about_precision(estimators)
    for view in () if report.options.where else report.views.values():
        yield notes.about_largest_errors(view, view.table)
    yield _ToAdd("why this many replications are enough")
    yield from _failures(report)
    if doubt := note_on_state(manifest, manifest.unrepeatable):
        yield _ToAdd(f"results that can be repeated. {doubt.removesuffix('.')}")
    versions = {"simstudy": [*dict.fromkeys(str(e.get("simstudy")) for e in manifest.history)]}
    versions |= manifest.versions()
    programs = [f"{name} {listed(numbers)}" for name, numbers in versions.items() if numbers]
    yield f"The results were computed with {listed(programs)}." if programs else ""


def _failures(report: Report) -> Iterator[str]:
    """What became of the replications that some measure lacks, for each method."""
    sentences, titles = [], report.labels.methods()
    tables = report.summary.tables.values()
    for table in tables:
        by_cell = table.groupby(["method", "cell"])[[*_LOSSES, "expected", "doubtful"]]
        most, least = (counts.groupby("method").sum() for counts in (by_cell.max(), by_cell.min()))
        for method, row in zip(most.index.tolist(), most.to_dict("records"), strict=True):
            counts = {name: {int(least[name][method]), row[name]} for name in _LOSSES if row[name]}
            losses = [
                f"{_LOSSES[name]} in {' to '.join(f'{count:,}' for count in sorted(ends))}"
                for name, ends in counts.items()
            ]
            name, total = titles[method].text, counted(row["expected"], "replication")
            if any(len(ends) > 1 for ends in counts.values()):
                total += ", depending on the measure"
            if losses:
                sentences.append(f"The method {name} {listed(losses)} of its {total}.")
            if row["doubtful"]:
                sentences.append(
                    f"The values of {name} include {counted(row['doubtful'], 'fit')} that did not "
                    "converge, or held a number that is not finite."
                )
    yield from sentences or ["No method failed in any replication."]
    if any(notes.is_short(table).any() for table in tables):
        yield "Each value rests on the replications that remain for it."


def _latex(part: _Part) -> str:
    if isinstance(part, str):
        return escape(part)
    if isinstance(part, _ToAdd):
        return rf"\textbf{{[To add: {escape(part.text)}.]}}"
    lines = [r"\begin{itemize}"]
    for item in part:
        rest = map(_latex, filter(None, (item.text, item.to_add and _ToAdd(item.to_add))))
        lines.append(" ".join([rf"\item \emph{{{escape(_sentence(item.name))}}}", *rest]))
    return "\n".join([*lines, r"\end{itemize}"])


def _some(texts: Iterable[str]) -> str:
    distinct = list(dict.fromkeys(texts))
    return some_of(distinct, _MOST_LISTED) if len(distinct) > _MOST_LISTED else listed(distinct)


def _capitalised(text: str) -> str:
    return text[:1].upper() + text[1:]


def _sentence(text: str) -> str:
    return text if not text or text.endswith((".", "!", "?")) else f"{text}."
