"""What a study's index.html holds."""

from collections.abc import Iterator
from pathlib import Path

import pandas as pd

from simstudy.base.text import counted, listed, some_of
from simstudy.plugins.spec import Kind, Spec
from simstudy.render.charts import Picture
from simstudy.render.page import Caution, Code, Folded, Lead, Listing, Part, write_page
from simstudy.render.table import Table
from simstudy.reporting.studies.findings import Findings
from simstudy.reporting.studies.labels import Labels
from simstudy.reporting.studies.measures import summaries_of
from simstudy.reporting.studies.published.comparison import RULE
from simstudy.reporting.studies.published.listing import compared_values, described
from simstudy.reporting.studies.tables.layout import Layout
from simstudy.store.description import DESIGN, StoredCell
from simstudy.store.manifest import Manifest, checked_command
from simstudy.store.studies import config_text

_HEADINGS: dict[Kind, str] = {"estimator": "Results", "rule": "Number of factors"}
_MOST_UNFOLDED = 40
_MOST_UNFOLDED_ROWS = 400
# In a larger study, the differences and the replications needed are only in the parquet files.
_MOST_VALUES_WITH_EXTRAS = 5000


def write_study_page(findings: Findings, pictures: list[Picture], path: Path) -> None:
    run, is_file = findings.run, findings.summary.is_file
    manifest = run.manifest
    sections: dict[str, list[Part]] = {}
    if not is_file:
        sections["What was simulated"] = _simulated(manifest, findings.summary.labels)
    for kind, tables in findings.tables.items():
        sections[_HEADINGS[kind]] = _folded(tables)
    for listing in findings.listings:
        about = listing.about
        sections[about.heading] = [about.caption, Listing(listing.shown(), about.digits)]
    sections["Figures"] = [*findings.about_figures, *pictures]
    sections["Comparison with the paper"] = _comparison(findings)
    if findings.baseline is not None and "estimator" in findings.views and not is_file:
        layout = Layout(findings.views["estimator"])
        if len(findings.views["estimator"].table) <= _MOST_VALUES_WITH_EXTRAS:
            sections["Paired differences"] = _folded(layout.differences(findings.baseline))
            sections["Precision"] = _folded(layout.precision())
        sections["Time per fit"] = _folded(layout.times())
    sections["Failures and warnings"] = _incidents(findings)
    sections["To reproduce"] = [Code(manifest.command)] if is_file else _command(manifest)
    if not is_file and (config := config_text(run.folder, run.file)):
        sections["To reproduce"] += ["Every key, as resolved:", Code(config)]
    versions = [f"{name} {listed(own)}" for name, own in manifest.versions().items()]
    sections["Versions"] = [f"The results were computed with {listed(versions)}."] * bool(versions)
    sections["Versions"] += [
        Code("\n".join(f"{key}: {value}" for key, value in entry.items()))
        for entry in manifest.history
    ]
    write_page(path, f"Study {manifest.name}", _lead(findings), sections)


def _folded(tables: list[Table]) -> list[Part]:
    """A very long table would keep the reader from what follows it."""
    n_rows = sum(len(table.rows) for table in tables)
    return (
        [Folded(f"All {n_rows:,} rows", [*tables])] if n_rows > _MOST_UNFOLDED_ROWS else [*tables]
    )


def _lead(findings: Findings) -> list[Part]:
    manifest, incidents = findings.run.manifest, findings.incidents.lines()
    cautions = [Caution(line) for line in incidents if line.startswith("Warning")]
    extent = f"{counted(len(manifest.cells), 'cell')} of "
    replications = counted(manifest.replications, "replication")
    if findings.summary.is_file:
        extent += f"up to {replications} each, from {manifest.model.label}."
    else:
        extent += f"{replications} each, with seed {manifest.seed}."
    if incidents:
        extent += " Some values need care: see Failures and warnings."
    if len(findings.comparison):
        return [*map(Lead, findings.verdict), *cautions, extent]
    return [*cautions, extent, *findings.verdict]


def _incidents(findings: Findings) -> list[Part]:
    parts: list[Part] = [*findings.incidents.lines()] or ["None."]
    if replay := findings.incidents.replay():
        parts += [
            "To raise the first failure again, by running the code that the run names:",
            Code(replay),
            Listing(described(findings.summary, findings.incidents.failures)),
        ]
    return parts


def _simulated(manifest: Manifest, labels: Labels) -> list[Part]:
    rows = list(_about_cells(manifest, labels))
    if laws := labels.distributions():
        rows.append(("distributions", some_of((label.text for label in laws.values()), 40)))
    for method in {(own.kind, own.label): own for own in manifest.methods}.values():
        rows.append((method.label, _about_method(method, manifest, labels)))
    metrics = manifest.metrics_of("estimator") if "estimator" in manifest.kinds else []
    for metric in {own.label: own for own in metrics}.values():
        words = listed([summary.words for summary in summaries_of(metric)])
        subject = metric.label if metric.built_in else metric.function
        text = f"{words[0].upper()}{words[1:]} of {subject}"
        if base := metric.options.get("relative_to"):
            text += f", as a ratio to that of {base}"
        text += f". {metric.description}"
        rows.append((str(metric.options.get("title", metric.label)), text))
    if manifest.performance:
        keys = manifest.performance.keys
        named = {name: keys.get(name) for name in ("estimate", "se", "df", "interval", "truth")}
        given = (f"{name} = {value}" for name, value in named.items() if value is not None)
        rows.append(("performance", ", ".join(given)))
    model = manifest.model
    lead = model.description if model.built_in else f"The model {model.label}. {model.description}"
    return [lead, Listing(pd.DataFrame(rows, columns=["", " "]), has_header=False)]


def _about_cells(manifest: Manifest, labels: Labels) -> Iterator[tuple[str, str]]:
    def values(name: str, cells: list[StoredCell]) -> str:
        return some_of(
            dict.fromkeys(labels.value(name, cell.model.get(name)) for cell in cells), 12
        )

    cells = manifest.cells
    names = list(dict.fromkeys(name for cell in cells for name in cell.model))
    if manifest.has_sizes:
        sizes = dict.fromkeys(f"({cell.model['p']}, {cell.model['n']})" for cell in cells)
        yield labels.sides().text, some_of(sizes, 40)
        names = [name for name in names if name not in ("p", "n")]
    by_design: dict[str, list[StoredCell]] = {}
    for cell in cells:
        by_design.setdefault(labels.value(DESIGN, cell.setting.get(DESIGN)), []).append(cell)
    # What differs between labelled designs is not crossed, and is listed under each.
    own = [name for name in names if len({values(name, group) for group in by_design.values()}) > 1]
    for name in names:
        if name not in own:
            yield labels.parameter(name).text, values(name, cells)
    for design, group in by_design.items() if own else ():
        yield design, "; ".join(f"{labels.parameter(n).text} = {values(n, group)}" for n in own)


def _about_method(method: Spec, manifest: Manifest, labels: Labels) -> str:
    family = [m for m in manifest.methods if (m.kind, m.label) == (method.kind, method.label)]
    grid = {
        name: some_of(dict.fromkeys(labels.value(name, own.setting[name]) for own in family), 12)
        for name in method.setting
    }
    text = f"The {method.kind} {method.function}"
    if values := labels.setting(method.values() | grid):
        text += f" with {values}"
    # All the built-in rules are one function, whose description says nothing of each.
    description = "" if method.built_in == "select_n_factors" else method.description
    return f"{text}. {description}"


def _command(manifest: Manifest) -> list[Part]:
    command = checked_command(manifest.command)
    if command is None:
        return ["The recorded command is not a plain call of simstudy, and is left out."]
    return [
        "The recorded command. It runs whatever code it names, so read it first.",
        Code(command),
    ]


def _comparison(findings: Findings) -> list[Part]:
    comparison = findings.comparison
    if comparison.empty:
        return []
    table = compared_values(findings.summary, comparison)
    differing = table[table["verdict"] == "differs"]
    parts: list[Part] = [RULE]
    if len(differing) > _MOST_UNFOLDED:
        parts.append(Listing(differing, 4, summary=f"The {len(differing):,} values that differ"))
    elif len(differing):
        parts.append(Listing(differing, 4))
    return [*parts, Listing(table, 4, summary=f"All {len(table):,} values")]
