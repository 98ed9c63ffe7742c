"""What a study's index.html holds."""

from pathlib import Path

import pandas as pd

from simstudy.reporting.figures import Picture
from simstudy.reporting.page import Code, Listing, Part, write_page
from simstudy.reporting.studies.comparison import RULE, verdict
from simstudy.reporting.studies.findings import Findings
from simstudy.reporting.studies.labels import setting_text
from simstudy.reporting.studies.layout import differences_table, precision_table, time_table
from simstudy.store.manifest import CONFIG
from simstudy.store.results import StoredRun
from simstudy.text import counted

_MEASURES = (
    "MEE-CC is the median relative squared error of the common component. AVE-FL and AVE-FS are "
    "the mean distances, from 0 to 1, of the estimated loading and score spaces from the true ones."
)


def write_study_page(
    run: StoredRun, findings: Findings, pictures: list[Picture], digits: int, path: Path
) -> None:
    manifest = run.manifest
    sections: dict[str, list[Part]] = {}
    if findings.results_table:
        sections["Results"] = [_MEASURES, findings.results_table]
    if findings.counts_table:
        sections["Number of factors"] = [findings.counts_table]
    if (rates := findings.rate_listing()) is not None:
        sections["Rates"] = ["Log-log slopes of the median errors.", Listing(rates)]
    if findings.league is not None:
        sections["Accuracy and cost"] = [Listing(findings.league, 2)]
    sections["Figures"] = [*pictures]
    if findings.results_table:
        sections["Comparison with the paper"] = _comparison(run, findings.comparison)
        if len(findings.differences):
            sections["Paired differences"] = [
                differences_table(manifest, findings.differences, digits)
            ]
        sections["Precision"] = [precision_table(manifest, findings.summary, digits)]
        sections["Time per fit"] = [time_table(manifest, findings.summary)]
    sections["Failures and warnings"] = _incidents(run, findings)
    if (run.folder / CONFIG).is_file():
        sections["Config"] = [Code((run.folder / CONFIG).read_text("utf-8", errors="replace"))]
    sections["Versions"] = [
        Code("\n".join(f"{key}: {value}" for key, value in entry.items()))
        for entry in manifest.history
    ]
    lead: list[Part] = [
        f"Scenario {manifest.scenario}: {counted(len(run.cells), 'cell')}, "
        f"{counted(manifest.replications, 'replication')} each, seed {manifest.seed}. "
        "To reproduce it:",
        Code(manifest.command),
    ]
    write_page(path, f"Study {manifest.name}", lead, sections)


def _comparison(run: StoredRun, comparison: pd.DataFrame) -> list[Part]:
    parts: list[Part] = [*verdict(comparison)]
    if comparison.empty:
        return parts
    columns = ["cell", "estimator", "metric", "published", "value", "mcse", "tolerance"]
    table = _described(run, comparison[columns].rename(columns={"value": "ours"}))
    table["published"] = comparison["published"].map("{:.2f}".format)
    table["verdict"] = comparison["agrees"].map({True: "agrees", False: "differs"})
    differing = table[table["verdict"] == "differs"]
    parts.append(
        f"A value agrees if {RULE}, where 0.005 is the paper's rounding, se is our Monte Carlo "
        "standard error, and se₁₀₀₀ is that error at 1,000 replications."
    )
    parts += [Listing(differing, 4)] if len(differing) else []
    return [*parts, Listing(table, 4, summary=f"All {len(table)} values")]


def _incidents(run: StoredRun, findings: Findings) -> list[Part]:
    incidents = findings.incidents
    parts: list[Part] = [*incidents.lines] or ["None."]
    if incidents.replay:
        failures = incidents.failures.rename(columns={"first": "first replication"})
        parts += ["To raise the first failure again:", Code(incidents.replay)]
        parts.append(Listing(_described(run, failures)))
    return parts


def _described(run: StoredRun, table: pd.DataFrame) -> pd.DataFrame:
    """The table with the parameters that tell its cells apart."""
    described = run.with_parameters(table)[["distribution", "p", "n", *table.columns.drop("cell")]]
    if run.manifest.cells[0].setting:
        settings = [setting_text(run.manifest.cells[cell].setting) for cell in table["cell"]]
        described.insert(0, "setting", settings)
    return described
