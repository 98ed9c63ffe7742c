"""What a report says of whether its results can be made again: functions and versions."""

import re
from collections.abc import Iterable, Iterator

from simstudy.base.text import listed, some_of
from simstudy.store.description import StudyDescription
from simstudy.store.manifest import ANY_OUTPUT, Manifest, Unrepeatable
from simstudy.study.checking.comparing import is_name_of_a_time
from simstudy.study.replication.diagnostics import PYTHON

# A run may be somebody else's, and pip would obey an option or an address in its place.
_NAME_OR_VERSION = re.compile(r"[A-Za-z0-9][A-Za-z0-9._+!-]*")


def about_unrepeatable(study: StudyDescription, found: Iterable[Unrepeatable]) -> Iterator[str]:
    """A line for each function that can differ between two equal calls."""
    specs = {spec.key: spec for spec in reversed(study.specs)}
    for known in (known for known in found if known.key in specs):
        function = f"{specs[known.key].kind} {specs[known.key].label}"
        if known.cause == "state":
            yield (
                f"Warning: the {function} depends on earlier calls, so its results change with "
                "n_jobs, and may be wrong. The likely cause is state that is kept between calls, "
                "such as a cache or a global variable. Return from the model whatever a method "
                "needs, and draw a fixed design from a parameter `cell_rng`."
            )
        elif all(map(is_name_of_a_time, known.outputs)):
            yield (
                f"The {function} is not repeatable: its {some_of(known.outputs)} can differ "
                "between two equal calls, as a time does."
            )
        else:
            what = "results" if ANY_OUTPUT in known.outputs else some_of(known.outputs)
            yield (
                f"Warning: the {function} is not repeatable: its {what} can differ between two "
                "equal calls. Its results are kept, but a fresh run would not give the same. That "
                "is as it should be for a time. Otherwise draw random numbers from a parameter "
                "`rng`."
            )


def note_on_state(study: StudyDescription, found: Iterable[Unrepeatable]) -> str:
    """A sentence for a table's notes, or nothing."""
    keys = {known.key for known in found if known.cause == "state"}
    labels = list(dict.fromkeys(spec.label for spec in study.specs if spec.key in keys))
    if not labels:
        return ""
    return (
        f"These values may be wrong: the results of {listed(labels)} depend on earlier calls, "
        "probably through state that is kept between them."
    )


def about_mixed_versions(manifest: Manifest) -> list[str]:
    mixed = [
        f"{name} {listed(numbers)}"
        for name, numbers in manifest.versions().items()
        if len(numbers) > 1
    ]
    if not mixed:
        return []
    return [
        f"Warning: these results were computed with different versions: {'; '.join(mixed)}. To "
        "see whether that matters, run `simstudy verify` on the run, with all=true."
    ]


def requirements(manifest: Manifest) -> str | None:
    """The text of requirements.txt. Of several versions, the newest is pinned."""
    lines = []
    for name, versions in sorted(manifest.versions().items(), key=lambda item: item[0] != PYTHON):
        if all(map(_NAME_OR_VERSION.fullmatch, (name, *versions))):
            *others, newest = sorted(versions, key=_version_order)
            line = f"# {PYTHON} {newest}" if name == PYTHON else f"{name}=={newest}"
            lines.append(f"{line}  # some results are from {listed(others)}" if others else line)
    return "\n".join(lines) + "\n" if lines else None


def _version_order(version: str) -> list[int]:
    return [int(number[:9]) for number in re.findall(r"\d+", version)]
