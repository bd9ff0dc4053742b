"""What all processes that run jobs have in common."""

import os
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress

_THREAD_VARIABLES = (
    "DGEXP_NUM_THREADS",
    "NUMBA_NUM_THREADS",
    "OMP_NUM_THREADS",
    "OPENBLAS_NUM_THREADS",
    "MKL_NUM_THREADS",
)


def core_count() -> int:
    import joblib

    return int(joblib.cpu_count())


@contextmanager
def threads_in_children(count: int) -> Iterator[None]:
    """Limit the threads of the processes started meanwhile, unless the user has set a limit."""
    added = [name for name in _THREAD_VARIABLES if name not in os.environ]
    if "NUMBA_NUM_THREADS" not in added and "DGEXP_NUM_THREADS" in added:  # The user's limit is ours too.
        added.remove("DGEXP_NUM_THREADS")
    os.environ.update(dict.fromkeys(added, str(count)))
    try:
        yield
    finally:
        for name in added:
            del os.environ[name]


def exit_with(parent: int) -> None:
    """In a worker: do not outlive a sweep that was killed."""

    import psutil

    def watch() -> None:
        with suppress(psutil.Error):
            process = psutil.Process(parent)
            while process.is_running() and process.status() != psutil.STATUS_ZOMBIE:
                time.sleep(0.2)
        os._exit(1)

    # On Windows a virtual environment's launcher stands between. A cluster's node has no such parent.
    is_child = parent in [process.pid for process in psutil.Process().parents()[:2]]
    if is_child and all(thread.name != "exit_with" for thread in threading.enumerate()):
        threading.Thread(target=watch, name="exit_with", daemon=True).start()
