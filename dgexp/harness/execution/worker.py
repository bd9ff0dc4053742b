"""Processes that run jobs. One that dies costs only its own job, and none outlives its parent.

`multiprocessing`, and pebble on top of it, would run the user's script again. Of loky's pool, one death ends
all jobs. So a worker is a plain subprocess, which reads pickled jobs and writes what becomes of them.
"""

import math
import os
import pickle
import subprocess
import sys
import threading
import time
from collections import deque
from collections.abc import Callable, Iterator
from contextlib import suppress
from queue import Empty, SimpleQueue
from typing import IO, Any

from dgexp.errors import Overdue
from dgexp.harness.execution.runner import Outcome, execute
from dgexp.harness.job import Job

Watcher = Callable[[Job, int | Outcome], None]
"""Told of the step that a job has reached, and at last of its outcome."""

_THREAD_VARIABLES = ("DGEXP_NUM_THREADS", "OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS")

# The parent hears Ctrl-C. The pipes leave the standard streams, which the user's code may use.
_SERVE = """
import os, signal
signal.signal(signal.SIGINT, signal.SIG_IGN)
jobs, news = os.fdopen(os.dup(0), "rb"), os.fdopen(os.dup(1), "wb")
os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
os.dup2(2, 1)
from dgexp.harness.execution.worker import serve
serve(jobs, news)
"""


def thread_limits(count: int) -> dict[str, str]:
    """For the environment of a child process. A limit that the user has set stays."""
    return {name: os.environ.get(name, str(count)) for name in _THREAD_VARIABLES}


def _send(pipe: IO[bytes], message: object) -> None:
    pipe.write(pickle.dumps(message))
    pipe.flush()


def _messages(pipe: IO[bytes]) -> Iterator[Any]:
    with suppress(EOFError, OSError, pickle.UnpicklingError):
        while True:
            yield pickle.load(pipe)


def serve(jobs: IO[bytes], news: IO[bytes]) -> None:
    waiting: SimpleQueue[Job] = SimpleQueue()
    told = 0.0

    def listen() -> None:
        for job in _messages(jobs):
            waiting.put(job)
        os._exit(0)  # The pipe closes with the parent, however that ends.

    def tell(step: int) -> None:
        nonlocal told
        if time.monotonic() - told > 0.1:
            told = time.monotonic()
            _send(news, step)

    threading.Thread(target=listen, daemon=True).start()
    while True:
        outcome = execute(waiting.get(), tell, has_deadline=True)
        sys.stdout.flush()
        _send(news, outcome)


class _Worker:
    def __init__(self, threads: int, news: "SimpleQueue[tuple[_Worker, Any]]") -> None:
        folders = {"PYTHONPATH": os.pathsep.join(os.path.abspath(folder) for folder in sys.path)}
        self.process = subprocess.Popen(
            [sys.executable, "-P", "-c", _SERVE],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            env=os.environ | folders | thread_limits(threads),
        )
        threading.Thread(target=self._listen, args=(news,), daemon=True).start()

    def _listen(self, news: "SimpleQueue[tuple[_Worker, Any]]") -> None:
        assert self.process.stdout is not None
        with self.process.stdout as pipe:
            for message in _messages(pipe):
                news.put((self, message))
        news.put((self, None))

    def begin(self, job: Job) -> None:
        assert self.process.stdin is not None
        self.job = job
        self.began = time.monotonic()
        with suppress(OSError):  # Its listener tells of its death.
            _send(self.process.stdin, job)

    def post_mortem(self) -> Outcome:
        code = self.process.wait()
        limit = self.job.settings.max_seconds or math.inf
        if code == 1 and time.monotonic() - self.began > limit:  # the watchdog of `deadline.py`
            return execute(self.job, crash=Overdue())
        cause = f"its process died with exit code {code}; out of memory?"
        return execute(self.job, crash=ChildProcessError(cause))

    def end(self) -> None:
        assert self.process.stdin is not None
        self.process.kill()
        self.process.wait()
        with suppress(OSError):
            self.process.stdin.close()


def on_workers(jobs: list[Job], count: int, threads: int, watch: Watcher) -> list[Outcome]:
    """Run jobs in their order, `count` at a time."""
    waiting = deque(jobs)
    news: SimpleQueue[tuple[_Worker, Any]] = SimpleQueue()
    workers: list[_Worker] = []
    idle: list[_Worker] = []
    busy: set[_Worker] = set()
    outcomes = []
    try:
        while waiting or busy:
            while waiting and len(busy) < count:
                if not idle:
                    workers.append(_Worker(threads, news))
                    idle.append(workers[-1])
                busy.add(worker := idle.pop())
                worker.begin(waiting.popleft())
                watch(worker.job, 0)
            try:
                worker, message = news.get(timeout=1)  # On Windows, an endless wait would not hear Ctrl-C.
            except Empty:
                continue
            if worker not in busy:  # It died while it had no job.
                idle.remove(worker)
                continue
            if isinstance(message, Outcome):
                idle.append(worker)
            message = worker.post_mortem() if message is None else message
            watch(worker.job, message)
            if isinstance(message, Outcome):
                outcomes.append(message)
                busy.remove(worker)
    finally:
        for worker in workers:
            worker.end()
    return outcomes
