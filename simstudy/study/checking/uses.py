"""The two uses of the check that every command makes: on stored results, and on new ones."""

from collections.abc import Callable, Iterable
from dataclasses import replace

from simstudy.base.streams import short_digest
from simstudy.base.text import counted, listed, some_of
from simstudy.plugins.source import pickling
from simstudy.plugins.source.statements import digest_without_comments
from simstudy.store.manifest import Checked, Libraries, Manifest, Observations
from simstudy.study.checking.check import (
    Check,
    CheckResult,
    CheckSample,
    extremes_first,
    first_few,
    latest_first,
    unrepeatable_outputs,
)
from simstudy.study.checking.comparing import FAILED
from simstudy.study.execution.pool import Pool
from simstudy.study.execution.schedule import MissingPiece
from simstudy.study.replication.diagnostics import installed_versions
from simstudy.study.resuming.resumption import Resumption
from simstudy.study.study_code import StudyCode

# After a change, the check takes this share of the stored fits' time, within these seconds.
_SHARE_OF_TIME, _LEAST_SECONDS, _MOST_SECONDS = 1 / 20, 5.0, 60.0
# Otherwise it takes so many replications of each cell, for so many seconds at most.
_FEW, _QUICK_SECONDS = 3, 1.0
_STALE = "stored results no longer come out the same"


class Checks:
    """Checks a study that is being resumed. `note` is told what was compared."""

    def __init__(self, resumption: Resumption, pool: Pool, note: Callable[[str], None]) -> None:
        self._resumption, self._pool, self._note = resumption, pool, note
        recorded = resumption.manifest.versions()
        self._versions: dict[str, str] = pool.ask(installed_versions, list(recorded))
        self._upgrades = about_other_versions(recorded, self._versions)
        self._code = code_digests(resumption.study)
        self._holds = any(map(self._vouches, resumption.earlier))
        self._has_compared_nothing = False

    def check_stored(self) -> None:
        """Have the results of each function that no longer come out the same computed anew."""
        resumption, name = self._resumption, self._resumption.study.name
        has_changed = not self._holds or bool(resumption.editions.reasons)
        if not (resumption.study.runs_users_code or (self._upgrades and has_changed)):
            return
        order = extremes_first if has_changed else first_few(latest_first(), _FEW)
        sample = CheckSample(resumption.study, resumption.stored(), order, _MOST_SECONDS)
        if not sample.n_stored:
            return
        if self._upgrades and has_changed:
            self._note(f"{name}: since the results were computed, {listed(self._upgrades)}.")
        seconds = min(_MOST_SECONDS, max(_LEAST_SECONDS, _SHARE_OF_TIME * sample.seconds))
        # Where nothing has changed, it is for `retry_failures` to mend a failure, and a function
        # with state would only be computed anew by every command.
        check = replace(self._check(), minds_mended_failures=has_changed, minds_state=has_changed)
        found = check.compare(sample, seconds if has_changed else _QUICK_SECONDS)
        self._note(self._line(found, sample, "stored"))
        self._has_compared_nothing = not found.n_compared
        resumption.learn(Observations(unrepeatable=found.unrepeatable))
        if found.differences:
            resumption.renew({difference.key for difference in found.differences}, _STALE)
        elif found.n_compared == found.n_stored and self._upgrades:
            pairs = resumption.manifest.libraries
            libraries = [Libraries(u.model, u.method, sorted(found.libraries)) for u in pairs]
            resumption.manifest = replace(resumption.manifest, libraries=libraries)

    def record(self, has_unchecked_results: bool) -> Checked | None:
        """What the manifest may say of the code and libraries with which its results hold."""
        if (has_unchecked_results or self._has_compared_nothing) and not self._holds:
            return None
        return Checked(self._code, [f"{n}=={version}" for n, version in self._versions.items()])

    def check_new(self, pieces: Iterable[MissingPiece]) -> Observations:
        """Compare the last of the results that have just been computed with the plain loop's."""
        resumption, latest = self._resumption, dict[int, list[int]]()
        for piece in pieces:
            latest.setdefault(piece.cell, []).extend(piece.replications[-4 * _FEW :])
        order = first_few(latest_first(latest), _FEW)
        sample = CheckSample(resumption.study, resumption.stored(), order, _MOST_SECONDS)
        found = self._check().compare(sample, _QUICK_SECONDS)
        self._note(self._line(found, sample, "computed"))
        # The code is the same as a moment ago, so only the calls before can have made a difference.
        # But a failure that does not recur may have come from outside, and is reported anyway.
        unexplained = [d for d in found.differences if d.output != FAILED or d.now is not None]
        return Observations(unrepeatable=found.unrepeatable + unrepeatable_outputs(unexplained))

    def _check(self) -> Check:
        study, run = self._resumption.study, self._resumption.stored()
        return Check(study, run, self._pool, study.config.store_outputs, study.config.timeout)

    def _vouches(self, known: Manifest) -> bool:
        """Whether an earlier study was checked with today's code and libraries, and had all the
        results that any earlier study has in common with this one."""
        if known.checked is None or known.shard != self._resumption.manifest.shard:
            return False
        # A library that was first imported after the check has the version that made the results.
        pins = (pin.partition("==") for pin in known.checked.versions)
        versions = known.versions() | {name: [version] for name, _, version in pins}
        is_same = all(versions.get(name) == [now] for name, now in self._versions.items())
        if not (is_same and set(known.checked.code).issuperset(self._code)):
            return False
        manifest = self._resumption.manifest
        others = [other for other in self._resumption.earlier if other.shard == manifest.shard]
        return all(_covers(known, other, manifest) for other in others)

    def _line(self, found: CheckResult, sample: CheckSample, kind: str) -> str:
        study = self._resumption.study
        line = (
            f"{study.name}: compared {found.n_compared:,} of "
            f"{counted(found.n_stored, f'{kind} fit')} with a fresh process"
        )
        if n_differing := len({difference.result for difference in found.differences}):
            line += f", and {n_differing:,} {'differs' if n_differing == 1 else 'differ'}"
        if slow := [study.methods[number].spec.full_label for number in sorted(sample.too_slow)]:
            line += f". That left out {some_of(slow)}, for want of time; `simstudy verify` does not"
        return f"{line}."


def code_digests(study: StudyCode) -> list[str]:
    """A digest of each of the user's files without its comments, and of each callable.

    A callable's pickle is all that a worker knows of it, so no edit gets past that.
    """
    files = {file.content for code in study.program.codes for file in code.files}
    given = (code.given for code in study.program.codes if code.given)
    pickles = (pickling.dumps((function, named), modules) for function, named, modules in given)
    return sorted({*map(digest_without_comments, files), *map(short_digest, pickles)})


def about_other_versions(recorded: dict[str, list[str]], present: dict[str, str]) -> list[str]:
    """A phrase for each library that does not have the one version that made the results."""
    return [
        f"{name} has gone from {listed(versions)} to {present[name]}"
        if name in present
        else f"{name} {listed(versions)} is no longer installed"
        for name, versions in recorded.items()
        if versions != [present.get(name)]
    ]


def _covers(known: Manifest, other: Manifest, study: Manifest) -> bool:
    """Whether `known` has whatever results `other` and `study` have in common."""

    def keys(manifest: Manifest) -> list[set[str]]:
        parts = manifest.cells, manifest.methods, manifest.metrics
        return [{item.key for item in part} for part in parts]

    shared = [theirs & ours for theirs, ours in zip(keys(other), keys(study), strict=True)]
    if not (shared[0] and shared[1]):
        return True
    has_keys = all(some <= of_known for some, of_known in zip(shared, keys(known), strict=True))
    return has_keys and min(other.replications, study.replications) <= known.replications
