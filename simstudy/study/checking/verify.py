"""The check on request: `simstudy verify`."""

import math
from collections.abc import Iterator, Mapping
from contextlib import chdir
from dataclasses import dataclass, replace
from pathlib import Path

import pandas as pd

from simstudy.base.text import counted, listed, short_number, some_of, with_setting
from simstudy.errors import InputError, check_positive
from simstudy.plugins.source.code import Function
from simstudy.store.blocks import StoredRun, damage_note
from simstudy.store.manifest import ANY_OUTPUT, Manifest
from simstudy.study.checking.check import Check, CheckResult, CheckSample, extremes_first
from simstudy.study.checking.uses import about_other_versions
from simstudy.study.execution.pool import Pool
from simstudy.study.replication.diagnostics import installed_versions
from simstudy.study.study_code import Restorer, StudyCode, program_of

_COLUMNS = ["cell", "replication", "method", "function", "output", "stored", "now"]
_MOST_LISTED = 20
# Whatever a run has stored of an answer is compared, so the fresh process keeps all of it.
_LONGEST_VECTOR = 100_000
# A call is stopped once it has outlasted `seconds` by so many times the slowest stored fit.
_PATIENCE = 5


@dataclass(frozen=True)
class Verification:
    """What `verify` has found. It prints as a few sentences.

    Attributes
    ----------
    n_compared, n_stored : int
        The fits that were compared, and those that the run holds.
    differences : pandas.DataFrame
        A row for each output that differs, with its `cell`, `replication` and `method`, the
        `function` that returned it, the `output`, and its value as `stored` and as it is `now`.
    notes : list of str
        Which versions and code differ from the run's, and what could not be compared.
    """

    n_compared: int
    n_stored: int
    differences: pd.DataFrame
    notes: list[str]

    @property
    def agrees(self) -> bool:
        """Whether some fits were compared, and none of them differs."""
        return self.n_compared > 0 and self.differences.empty

    def __repr__(self) -> str:
        lines = [f"Compared {self.n_compared:,} of {counted(self.n_stored, 'stored fit')}."]
        if self.agrees:
            lines[0] += " They agree, to one part in a million."
        elif len(self.differences):
            n_fits = len(self.differences.drop_duplicates(_COLUMNS[:3]))
            lines[0] += f" {n_fits:,} {'differs' if n_fits == 1 else 'differ'}:"
            shown = self.differences.head(_MOST_LISTED).map(_shown)
            lines += ["", shown.loc[:, (shown != "").any()].to_string(index=False)]
            if (n_more := len(self.differences) - len(shown)) > 0:
                lines.append(f"… and {counted(n_more, 'more output')}.")
            lines.append("")
        return "\n".join([*lines, *self.notes])


def verify(run: StoredRun, functions: Mapping[str, Function], seconds: float) -> Verification:
    """Compare stored results with the plain loop's, for so many seconds or else all of them."""
    if seconds != math.inf:
        check_positive("seconds", seconds)
    run, manifest = replace(run, folder=run.folder.resolve()), run.manifest
    with chdir(_working_folder(run)):
        restorer = Restorer(run, functions, lambda: "load_run(RUN).verify(functions=[...])")
        study = _restored(manifest, restorer)
        sample = CheckSample(study, run, extremes_first, math.inf)
        timeout = None if seconds == math.inf else seconds + _PATIENCE * sample.slowest
        check = Check(study, run, Pool(), _LONGEST_VECTOR, timeout, minds_state=True)
        found = check.compare(sample, seconds)
    notes = [*map(damage_note, sorted(run.damaged)), *_about_unrepeatable(manifest, found)]
    if found.n_stopped:
        notes.append(
            f"Not compared, for want of time or memory: {counted(found.n_stopped, 'fit')}."
        )
    if restorer.changed:
        notes.append(f"The code of {some_of(restorer.changed)} is not as it was in the run.")
    notes += _about_versions(manifest)
    return Verification(found.n_compared, found.n_stored, _listed(manifest, found), notes)


def _working_folder(run: StoredRun) -> Path:
    """The one from which the code read its inputs, if it read any."""
    starts = (run.folder / read.start for read in run.manifest.reads)
    return next((folder for folder in starts if folder.is_dir()), Path.cwd())


def _restored(manifest: Manifest, restorer: Restorer) -> StudyCode:
    if manifest.parameters_as_text:
        raise InputError(
            f"the run has only the text of {some_of(manifest.parameters_as_text)}, which was a "
            "Python object. Call simstudy.run again, which checks the stored results too."
        )
    model = restorer.plugin(manifest.model)
    cells = [restorer.cell(cell) for cell in manifest.cells]
    methods, metrics = (
        list(map(restorer.plugin, specs)) for specs in (manifest.methods, manifest.metrics)
    )
    return StudyCode(model, cells, methods, metrics, program_of(cells, [*methods, *metrics]))


def _listed(manifest: Manifest, found: CheckResult) -> pd.DataFrame:
    labels = {spec.key: spec.full_label for spec in reversed(manifest.specs)}
    rows = []
    for (cell, method, replication), key, output, stored, now, _ in found.differences:
        setting = manifest.cells[cell].setting
        sizes = {side: manifest.cells[cell].model[side] for side in "pn" if manifest.has_sizes}
        name = with_setting(manifest.cells[cell].distribution, setting | sizes).strip()
        name = name[1:-1] if name.startswith("(") else name
        method_label = manifest.methods[method].full_label
        rows.append((name, replication, method_label, labels[key], output, stored, now))
    return pd.DataFrame(rows, columns=_COLUMNS, dtype=object)


def _shown(value: object) -> str:
    if isinstance(value, float):
        return f"{value:.8g}"
    return "" if value is None else short_number(value)[:60]


def _about_unrepeatable(manifest: Manifest, found: CheckResult) -> Iterator[str]:
    labels = {spec.key: spec.full_label for spec in reversed(manifest.specs)}
    known = manifest.knowing(replace(manifest.observations, unrepeatable=found.unrepeatable))
    for varying in known.unrepeatable:
        label = labels[varying.key]
        if varying.cause == "state":
            yield f"The results of {label} depend on the calls before them."
        else:
            what = "results" if ANY_OUTPUT in varying.outputs else listed(varying.outputs)
            yield f"Not compared, as two equal calls can differ: the {what} of {label}."


def _about_versions(manifest: Manifest) -> list[str]:
    recorded = manifest.versions()
    if others := about_other_versions(recorded, installed_versions(recorded)):
        return [f"Versions differ: {'; '.join(others)}."]
    if not recorded:
        return ["The run does not say which versions made its results."]
    return [f"The versions of {listed(list(recorded))} are those of the run."]
