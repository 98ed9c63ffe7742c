"""The sole right to write to a run."""

import errno
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import filelock

from simstudy.errors import InputError
from simstudy.files import UNFINISHED_SUFFIX
from simstudy.store.parts import RESULTS
from simstudy.store.studies import CONFIG, EARLIER, MANIFEST

_NO_FLOCK = (errno.ENOSYS, errno.ENOLCK, errno.EOPNOTSUPP)
_LEASE_SECONDS = 15.0


@contextmanager
def locked(folder: Path) -> Iterator[None]:
    """It ends with its process, even on another node."""
    names = {path.name for path in folder.glob("[!.]*")}
    if names and MANIFEST not in names and not names <= {CONFIG, RESULTS, EARLIER}:
        raise InputError(f"{folder} holds other files than a run's. Give another name or runs_dir.")
    folder.mkdir(parents=True, exist_ok=True)
    try:
        lock = _acquire(folder)
    except filelock.Timeout as timeout:
        raise InputError(
            f"another simstudy process is running {folder}: it holds {timeout.lock_file}. Wait for "
            "it, or give another name."
        ) from None
    try:
        for leftover in folder.rglob(f".*{UNFINISHED_SUFFIX}"):
            leftover.unlink()
        yield
    finally:
        lock.release()


def _acquire(folder: Path) -> filelock.BaseFileLock:
    lock: filelock.BaseFileLock = filelock.FileLock(folder / ".lock", fallback_to_soft=False)
    try:
        lock.acquire(timeout=0)
    except OSError as error:
        if error.errno not in _NO_FLOCK:
            raise
        # Many cluster file systems have no flock. A lease lapses unless its holder renews it.
        lock = filelock.SoftFileLease(folder / ".lease", lease_duration=_LEASE_SECONDS)
        lock.acquire(timeout=1.5 * _LEASE_SECONDS)
    return lock
