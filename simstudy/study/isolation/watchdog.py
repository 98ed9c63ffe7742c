"""Setting up a worker's process, so that it repeats and never outlives the command."""

import os
import signal
import sys
import threading
import time
from contextlib import suppress
from pathlib import Path

_THREADS = ("OMP", "OPENBLAS", "MKL", "BLIS", "NUMBA", "NUMEXPR")
_SAFE_PATH = "PYTHONSAFEPATH"
# Any value turns it on, and this one shows that it was not the user who did.
_UNTIL_STARTED = "until simstudy's worker has started"


def worker_environment() -> dict[str, str]:
    """One thread, and no working directory on the path: a signal.py there would hide Python's."""
    one_thread = {f"{name}_NUM_THREADS": "1" for name in _THREADS} | {"VECLIB_MAXIMUM_THREADS": "1"}
    same_order_of_sets = {"PYTHONHASHSEED": os.environ.get("PYTHONHASHSEED") or "0"}
    return (
        one_thread | same_order_of_sets | {_SAFE_PATH: os.environ.get(_SAFE_PATH) or _UNTIL_STARTED}
    )


def libraries_first(search_path: list[str]) -> list[str]:
    """The import path, with the user's own folders moved behind the standard library."""
    standard = [entry for entry in search_path if Path(entry, "os.py").is_file()]
    return list(dict.fromkeys([*standard, *(entry or str(Path.cwd()) for entry in search_path)]))


def set_up_worker(parent_id: int | None) -> None:
    """Leave Ctrl-C to the parent. With its id, exit when it is gone, even by `kill -9`."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    sys.path[:] = libraries_first(sys.path)
    if os.environ.get(_SAFE_PATH) == _UNTIL_STARTED:  # a plugin's own scripts need their siblings
        del os.environ[_SAFE_PATH]
    if parent_id is not None:
        threading.Thread(target=_exit_after, args=(parent_id,), daemon=True).start()


def _exit_after(parent_id: int) -> None:
    import psutil  # most children of workers have no use for it

    with suppress(psutil.NoSuchProcess):
        parent = psutil.Process(parent_id)
        while parent.is_running() and parent.status() != psutil.STATUS_ZOMBIE:
            time.sleep(0.25)
    for child in psutil.Process().children(recursive=True):
        with suppress(psutil.Error):
            child.kill()
    os._exit(1)
