"""What a study's index.html holds."""

from collections.abc import Iterator
from pathlib import Path

import pandas as pd

from simstudy.base.text import counted, listed, some_of
from simstudy.measures.measure import summaries_of
from simstudy.measures.summary import RunFacts
from simstudy.plugins.spec import Kind
from simstudy.render.charts import Picture
from simstudy.render.page import Caution, Code, Folded, Lead, Listing, Part, write_page
from simstudy.render.table import Table
from simstudy.reporting.design import about_method
from simstudy.reporting.labels import Labels
from simstudy.reporting.published.comparison import RULE, compared_values, described
from simstudy.reporting.report import Report
from simstudy.reporting.tables.layout import Layout
from simstudy.store.description import DESIGN, StoredCell, StudyDescription
from simstudy.store.manifest import Manifest, checked_command

_HEADINGS: dict[Kind, str] = {"estimator": "Results", "rule": "Number of factors"}
_MOST_UNFOLDED = 40
# With more cells than this, the overview comes before the results.
_FEW_CELLS = 20
_MOST_UNFOLDED_ROWS = 400


def write_study_page(report: Report, pictures: list[Picture], path: Path) -> None:
    study, run = report.study, report.run
    sections: dict[str, list[Part]] = {}
    if run:
        sections["What was simulated"] = _simulated(study, report.labels)
    sections["Overview"] = [*report.overview] if len(study.cells) > _FEW_CELLS else []
    for kind, tables in report.tables.items():
        sections[_HEADINGS[kind]] = _folded(tables)
    sections["Which method is best"] = [] if sections["Overview"] else [*report.overview]
    for numbers in report.figure_numbers:
        about = numbers.about
        sections[about.heading] = [about.caption, Listing(numbers.shown(), about.digits)]
    sections["Figures"] = [*report.about_figures, *pictures]
    sections["Comparison with the paper"] = _comparison(report)
    if view := report.views.get("estimator"):
        layout = Layout(view)
        sections["Paired differences"] = _folded(report.differences)
        sections["Precision"] = _folded(layout.precision()) if report.is_small else []
        sections["Time per fit"] = _folded(layout.times()) if run else []
    sections["Failures and warnings"] = _incidents(report)
    sections["To reproduce"] = _command(run) if run else [Code(study.command)]
    sections["Versions"] = _versions(run.manifest) if run else []
    write_page(path, f"Study {study.name}", _lead(report), sections)


def _versions(manifest: Manifest) -> list[Part]:
    versions = [f"{name} {listed(numbers)}" for name, numbers in manifest.versions().items()]
    parts: list[Part] = [f"The results were computed with {listed(versions)}."] if versions else []
    for entry in manifest.history:
        parts.append(Code("\n".join(f"{key}: {value}" for key, value in entry.items())))
    return parts


def _folded(tables: list[Table]) -> list[Part]:
    """A very long table would keep the reader from what follows it."""
    n_rows = sum(len(table.rows) for table in tables)
    return (
        [Folded(f"All {n_rows:,} rows", [*tables])] if n_rows > _MOST_UNFOLDED_ROWS else [*tables]
    )


def _lead(report: Report) -> list[Part]:
    study, incidents = report.study, report.remarks()
    cautions = [Caution(line) for line in incidents if line.startswith("Warning")]
    extent = f"{counted(len(study.cells), 'cell')} of "
    replications = study.replications_in_words()
    if report.run:
        extent += f"{replications} each, with seed {report.run.manifest.seed}."
    else:
        extent += f"up to {replications} each, from {study.model.label}."
    if incidents:
        extent += " Some values need care: see Failures and warnings."
    if len(report.comparison):
        return [*map(Lead, report.verdict), *cautions, extent]
    return [*cautions, extent, *report.verdict]


def _incidents(report: Report) -> list[Part]:
    parts: list[Part] = [*report.remarks()] or ["None."]
    if replay := report.summary.incidents.replay:
        parts += [
            "To raise the first failure again, by running the code that the run names:",
            Code(replay),
            Listing(described(report.study, report.labels, report.summary.incidents.failures)),
        ]
    return parts


def _simulated(study: StudyDescription, labels: Labels) -> list[Part]:
    rows = list(_about_cells(study, labels))
    if laws := labels.distributions():
        rows.append(("distributions", some_of((label.text for label in laws.values()), 40)))
    for method in {(method.kind, method.label): method for method in study.methods}.values():
        rows.append((method.label, about_method(method, study, labels)))
    metrics = study.metrics_of("estimator") if "estimator" in study.kinds else []
    for metric in {metric.label: metric for metric in metrics}.values():
        words = listed([summary.heading for summary in summaries_of(metric, study)])
        subject = metric.label if metric.built_in else metric.function
        text = f"{words[0].upper()}{words[1:]} of {subject}"
        if base := metric.options.get("relative_to"):
            text += f", as a ratio to that of {base}"
        text += f". {metric.description}"
        rows.append((str(metric.options.get("title", metric.label)), text))
    if study.performance:
        keys = study.performance.keys
        names = "estimate", "se", "variance", "df", "interval", "p_value", "truth"
        named = {name: keys.get(name) for name in names}
        given = (f"{name} = {value}" for name, value in named.items() if value is not None)
        rows.append(("performance", ", ".join(given)))
    model = study.model
    lead = model.description
    if not model.built_in:
        lead = f"The data are drawn by the function {model.function}. {lead}"
    return [lead, Listing(pd.DataFrame(rows, columns=["", " "]), has_header=False)]


def _about_cells(study: StudyDescription, labels: Labels) -> Iterator[tuple[str, str]]:
    def values(name: str, cells: list[StoredCell]) -> str:
        return some_of(
            dict.fromkeys(labels.value(name, cell.model.get(name)) for cell in cells), 12
        )

    cells = study.cells
    names = list(dict.fromkeys(name for cell in cells for name in cell.model))
    if study.has_sizes:
        sizes = dict.fromkeys(f"({cell.model['p']}, {cell.model['n']})" for cell in cells)
        yield labels.sides().text, some_of(sizes, 40)
        names = [name for name in names if name not in ("p", "n")]
    by_design: dict[str, list[StoredCell]] = {}
    for cell in cells:
        by_design.setdefault(labels.value(DESIGN, cell.setting.get(DESIGN)), []).append(cell)
    # What differs between labelled designs is not crossed, and is listed under each.
    differing = [
        name for name in names if len({values(name, group) for group in by_design.values()}) > 1
    ]
    for name in names:
        if name not in differing:
            yield labels.parameter(name).text, values(name, cells)
    for design, group in by_design.items() if differing else ():
        yield (
            design,
            "; ".join(f"{labels.parameter(n).text} = {values(n, group)}" for n in differing),
        )


def _command(run: RunFacts) -> list[Part]:
    parts: list[Part] = ["The recorded command is not a plain call of simstudy, and is left out."]
    if command := checked_command(run.manifest.command):
        warning = "The recorded command. It runs whatever code it names, so read it first."
        parts = [warning, Code(command)]
    return [*parts, "Every key, as resolved:", Code(run.config)] if run.config else parts


def _comparison(report: Report) -> list[Part]:
    comparison = report.comparison
    if comparison.empty:
        return []
    table = compared_values(report.summary, report.labels, comparison)
    differing = table[table["verdict"] == "differs"]
    parts: list[Part] = [RULE]
    if len(differing) > _MOST_UNFOLDED:
        parts.append(Listing(differing, 4, summary=f"The {len(differing):,} values that differ"))
    elif len(differing):
        parts.append(Listing(differing, 4))
    return [*parts, Listing(table, 4, summary=f"All {len(table):,} values")]
