"""The sole right to write to a run."""

import errno
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import filelock

from simstudy.base.files import UNFINISHED_SUFFIX
from simstudy.errors import InputError, RunStoppedError
from simstudy.store.parts import RESULTS
from simstudy.store.studies import CONFIG, EARLIER, MANIFEST

# The kernel's own "not supported", which some cluster file systems let out.
_ENOTSUPP = 524
_NO_FLOCK = (errno.ENOSYS, errno.ENOLCK, errno.EOPNOTSUPP, errno.ENOTSUP, _ENOTSUPP)
_LEASE_SECONDS = 15.0


class Lock:
    """A lock that is held. A lease can be lost, as when its process is suspended for long."""

    def __init__(self, folder: Path) -> None:
        self._folder = folder
        self._is_lost = False

    def mark_lost(self, *_: object) -> None:
        self._is_lost = True

    def check(self) -> None:
        """Call this before writing."""
        if self._is_lost:
            raise RunStoppedError(
                f"the lease on {self._folder} was lost, so another process may be writing there. "
                "Let that one finish."
            )


@contextmanager
def locked(folder: Path) -> Iterator[Lock]:
    """Hold the run's lock. It ends with its process, even on another node."""
    names = {path.name for path in folder.glob("[!.]*")}
    if names and MANIFEST not in names and not names <= {CONFIG, RESULTS, EARLIER}:
        raise InputError(f"{folder} holds other files than a run's. Give another name or runs_dir.")
    folder.mkdir(parents=True, exist_ok=True)
    held = Lock(folder)
    try:
        lock = _acquire(folder, held)
    except filelock.Timeout as timeout:
        raise InputError(
            f"another simstudy process is running {folder}: it holds {timeout.lock_file}. Wait for "
            "it, or give another name."
        ) from None
    try:
        for leftover in folder.rglob(f".*{UNFINISHED_SUFFIX}"):
            leftover.unlink()
        yield held
    finally:
        lock.release()


def _acquire(folder: Path, held: Lock) -> filelock.BaseFileLock:
    lock: filelock.BaseFileLock = filelock.FileLock(folder / ".lock", fallback_to_soft=False)
    try:
        lock.acquire(timeout=0)
    except OSError as error:
        if error.errno not in _NO_FLOCK:
            raise
        # Many cluster file systems have no flock. A lease lapses unless its holder renews it.
        lock = filelock.SoftFileLease(
            folder / ".lease", lease_duration=_LEASE_SECONDS, on_compromise=held.mark_lost
        )
        lock.acquire(timeout=1.5 * _LEASE_SECONDS)
    return lock
