"""Refusing a study that the machine cannot hold, before anything is allocated."""

import sys
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

import psutil

from simstudy.base.text import byte_size, counted
from simstudy.errors import InputError
from simstudy.study.planning.design import Study

_BYTES_PER_ENTRY = 8
# A report holds one cell's results at a time, and the schedule a flag for each result.
_BYTES_PER_RESULT_OF_A_CELL = 100
_CGROUPS = Path("/sys/fs/cgroup")
_OWN_CGROUPS = Path("/proc/self/cgroup")


def available_memory() -> int:
    """What is free on the machine, or less under a container's or a job's limit."""
    limits: list[int] = [psutil.virtual_memory().available]
    for path in _limit_files():
        with suppress(OSError, ValueError):
            limits.append(int(path.read_text()))
    return min(limits)


def check_report_fits(study: Study) -> None:
    per_cell = study.config.replications * len(study.methods)
    needed = per_cell * (_BYTES_PER_RESULT_OF_A_CELL + len(study.cells))
    if needed > (available := min(available_memory(), _address_space_left())):
        raise InputError(
            f"{counted(len(study.cells), 'cell')} × {study.config.replications:,} replications "
            f"give {per_cell * len(study.cells):,} results. Reporting on them takes about "
            f"{byte_size(needed)} of memory, and {byte_size(available)} is available. Ask for "
            "fewer replications or cells."
        )


def check_draws_fit(study: Study, n_workers: int, available: int) -> None:
    copies = max(method.traits.memory for method in study.methods)
    cell = max(study.cells, key=study.n_entries)
    each = _BYTES_PER_ENTRY * copies * study.n_entries(cell)
    if each > (own_limit := _address_space_left()):
        n_workers, available = 1, own_limit
    if each * n_workers <= available:
        return
    size = study.form.size_in_words(cell.parameters)
    way_out = f"Set n_jobs={available // each}, or ask" if each <= available else "Ask"
    raise InputError(
        f"{size} needs about {byte_size(each * n_workers)} of memory with "
        f"{counted(n_workers, 'worker')}, and {byte_size(available)} is available. {way_out} for "
        "a smaller size."
    )


def _address_space_left() -> int:
    """What `ulimit -v` leaves to each process."""
    process = psutil.Process()
    if not hasattr(psutil, "RLIMIT_AS"):
        return sys.maxsize
    limit = process.rlimit(psutil.RLIMIT_AS)[0]
    return sys.maxsize if limit < 0 else max(0, limit - process.memory_info().vms)


def _limit_files() -> Iterator[Path]:
    """Of this process's control groups and all above them: Slurm limits a job, not its steps."""
    groups = ["/"]
    with suppress(OSError):
        groups += [line.split(":", 2)[-1] for line in _OWN_CGROUPS.read_text().splitlines()]
    for group in (Path(name.lstrip("/")) for name in groups):
        for folder in (group, *group.parents):
            yield _CGROUPS / folder / "memory.max"
            yield _CGROUPS / "memory" / folder / "memory.limit_in_bytes"
