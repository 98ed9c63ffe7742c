"""What a study's index.html holds."""

import math
from collections.abc import Iterator
from pathlib import Path

import pandas as pd

from simstudy.reporting.charts import Picture
from simstudy.reporting.page import Caution, Code, Lead, Listing, Part, write_page
from simstudy.reporting.studies.comparison import RULE
from simstudy.reporting.studies.findings import Findings
from simstudy.reporting.studies.labels import (
    distribution_labels,
    parameter_label,
    setting_text,
    setting_value,
)
from simstudy.store.commands import checked_command
from simstudy.store.manifest import Manifest, StoredCell, StoredPlugin
from simstudy.store.studies import config_text
from simstudy.study.grid import DESIGN
from simstudy.text import counted, some_of

_PAPERS_MODEL = (
    "Panels of n rows and p series are F Lᵀ + √θ·u, with m factors and standard normal loadings. "
    "The errors u have serial correlation ρ, and take in J neighbours on each side with weight β."
)
_SUMMARIES = {"mean": "mean", "median": "median", "rms": "root mean square", "share": "share"}


def write_study_page(findings: Findings, pictures: list[Picture], path: Path) -> None:
    run, layout = findings.run, findings.layout
    manifest = run.manifest
    sections: dict[str, list[Part]] = {"What was simulated": [*_simulated(manifest)]}
    if findings.results_table:
        sections["Results"] = [findings.results_table]
    if findings.counts_table:
        sections["Number of factors"] = [findings.counts_table]
    if (rates := findings.rate_listing()) is not None:
        sections["Rates"] = ["Log-log slopes of the median errors.", Listing(rates)]
    if findings.league is not None:
        sections["Accuracy and cost"] = [Listing(findings.league, 2)]
    sections["Figures"] = [*pictures]
    sections["Comparison with the paper"] = _comparison(manifest, findings.comparison)
    if findings.baseline is not None:
        if len(findings.summary.differences):
            sections["Paired differences"] = [layout.differences(findings.baseline)]
        sections["Precision"] = [layout.precision()]
        sections["Time per fit"] = [layout.times()]
    incidents = findings.incidents.lines()
    sections["Failures and warnings"] = [*incidents] or ["None."]
    if replay := findings.incidents.replay():
        sections["Failures and warnings"] += [
            "To raise the first failure again, by running the code that the run names:",
            Code(replay),
            Listing(_described(manifest, findings.incidents.failures)),
        ]
    sections["To reproduce"] = _command(manifest)
    if config := config_text(run.folder, run.file):
        sections["To reproduce"] += ["Every key, as resolved:", Code(config)]
    sections["Versions"] = [
        Code("\n".join(f"{key}: {value}" for key, value in entry.items()))
        for entry in manifest.history
    ]
    lead: list[Part] = [*map(Lead, findings.verdict if len(findings.comparison) else [])]
    lead += [Caution(line) for line in incidents if line.startswith("Warning")]
    lead.append(
        f"{counted(len(manifest.cells), 'cell')} of "
        f"{counted(manifest.replications, 'replication')} "
        f"each, with seed {manifest.seed}."
        + " Some values need care: see Failures and warnings."
        * bool(incidents)
    )
    lead += [] if len(findings.comparison) else findings.verdict
    write_page(path, f"Study {manifest.name}", lead, sections)


def _simulated(manifest: Manifest) -> Iterator[Part]:
    model, cells = manifest.model, manifest.cells
    yield f"The model {model.label}. {model.description}" if model else _PAPERS_MODEL
    rows = [("(p, n)", some_of({f"({c.model['p']}, {c.model['n']})": 0 for c in cells}, 40))]
    names = {name: None for cell in cells for name in cell.model if name not in ("p", "n")}
    designs = {label: None for cell in cells if (label := cell.setting.get(DESIGN))}
    by_design = {d: [cell for cell in cells if cell.setting[DESIGN] == d] for d in designs}
    # What differs between labelled designs is not crossed, and is listed under each.
    own = [n for n in names if len({_values(n, group) for group in by_design.values()}) > 1]
    rows += [(parameter_label(n).text, _values(n, cells)) for n in names if n not in own]
    for label, group in by_design.items() if own else ():
        values = (f"{parameter_label(name).text} = {_values(name, group)}" for name in own)
        rows.append((label, "; ".join(values)))
    if laws := distribution_labels(manifest):
        rows.append(("distributions", some_of((label.text for label in laws.values()), 40)))
    for plugin in {(p.kind, p.label): p for p in manifest.methods}.values():
        rows.append((plugin.label, _about(plugin, manifest)))
    for metric in {m.label: m for m in manifest.metrics if manifest.numbers("estimator")}.values():
        summary = _SUMMARIES.get(str(metric.options.get("summary")), "mean")
        rows.append(
            (
                str(metric.options.get("title")),
                f"The {summary} of {metric.label}. {metric.description}",
            )
        )
    yield Listing(pd.DataFrame(rows, columns=["", " "]), has_header=False)


def _values(name: str, cells: list[StoredCell]) -> str:
    return some_of({setting_value(name, cell.model.get(name)): 0 for cell in cells}, 12)


def _about(plugin: StoredPlugin, manifest: Manifest) -> str:
    family = [m for m in manifest.methods if (m.kind, m.label) == (plugin.kind, plugin.label)]
    grid = {
        k: some_of({setting_value(k, m.setting[k]): 0 for m in family}, 12) for k in plugin.setting
    }
    values = setting_text(plugin.values() | grid)
    description = "" if plugin.kind == "rule" and plugin.is_built_in else plugin.description
    return f"The {plugin.kind} {plugin.function}{f' with {values}' * bool(values)}. {description}"


def _command(manifest: Manifest) -> list[Part]:
    command = checked_command(manifest.command)
    if command is None:
        return ["The recorded command is not a plain call of simstudy, and is left out."]
    return [
        "The recorded command. It runs whatever code it names, so read it first.",
        Code(command),
    ]


def _comparison(manifest: Manifest, comparison: pd.DataFrame) -> list[Part]:
    if comparison.empty:
        return []
    columns = ["cell", "method", "metric", "published", "value", "mcse", "tolerance"]
    table = _described(manifest, comparison[columns].rename(columns={"value": "ours"}))
    table["published"] = [
        f"{value:.{max(0, round(-math.log10(2 * rounding)))}f}"
        for value, rounding in zip(comparison["published"], comparison["rounding"], strict=True)
    ]
    table["verdict"] = comparison["agrees"].map({True: "agrees", False: "differs"})
    differing = table[table["verdict"] == "differs"]
    parts: list[Part] = [RULE]
    if len(differing):
        folded = f"The {len(differing):,} values that differ" * (len(differing) > 40)
        parts.append(Listing(differing, 4, summary=folded))
    return [*parts, Listing(table, 4, summary=f"All {len(table):,} values")]


def _described(manifest: Manifest, table: pd.DataFrame) -> pd.DataFrame:
    """The table with the parameters that tell its cells and methods apart."""
    cells = [manifest.cells[number] for number in table["cell"]]
    columns = {
        "setting": [setting_text(cell.setting) for cell in cells],
        "distribution": [cell.distribution for cell in cells],
        "p": [cell.model["p"] for cell in cells],
        "n": [cell.model["n"] for cell in cells],
        "method": [manifest.methods[number].full_label for number in table["method"]],
    }
    described = pd.DataFrame(columns, table.index).join(table.drop(columns=["cell", "method"]))
    return described.loc[:, (described != "").any()]
