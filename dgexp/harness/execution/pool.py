"""Running jobs on this machine's cores, with word of every step for a progress bar."""

import multiprocessing
import os
import signal
import time
from collections import deque
from collections.abc import Callable
from multiprocessing.connection import Connection, wait
from multiprocessing.process import BaseProcess
from typing import Any, cast

from dgexp.harness.execution.guard import execute_in_time
from dgexp.harness.execution.runner import Outcome, execute
from dgexp.harness.execution.workers import exit_with, threads_in_children
from dgexp.harness.job import Job

Watcher = Callable[[Job, int | Outcome], None]
"""Told of the step that a job has reached, and at last of its outcome."""


def _serve(pipe: Connection, parent: int) -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # The parent hears Ctrl-C, and ends its workers.
    exit_with(parent)
    told = 0.0

    def tell(step: int) -> None:
        nonlocal told
        if time.monotonic() - told > 0.1:
            told = time.monotonic()
            pipe.send(step)

    try:
        while True:
            job = pipe.recv()
            pipe.send(execute(job, tell) if job.settings.max_seconds is None else execute_in_time(job))
    except (EOFError, BrokenPipeError):
        return


def run_jobs(jobs: list[Job], workers: int, threads: int, watch: Watcher) -> list[Outcome]:
    """Run jobs in order on `workers` processes. A process that dies costs only its own job."""
    context = multiprocessing.get_context("spawn")
    waiting = deque(jobs)
    outcomes = []
    processes: dict[Any, BaseProcess] = {}
    busy: dict[Any, Job] = {}

    def start() -> Any:
        ours, theirs = context.Pipe()
        processes[ours] = context.Process(target=_serve, args=(theirs, os.getpid()), daemon=True)
        with threads_in_children(threads):
            processes[ours].start()
        theirs.close()
        return ours

    try:
        idle: list[Any] = []
        while waiting or busy:
            while waiting and len(busy) < workers:
                pipe = idle.pop() if idle else start()
                busy[pipe] = waiting.popleft()
                pipe.send(busy[pipe])
                watch(busy[pipe], 0)
            for pipe in cast(list[Connection], wait(list(busy))):
                try:
                    news = pipe.recv()
                    idle += [pipe] if isinstance(news, Outcome) else []
                except (EOFError, ConnectionError):
                    processes[pipe].join()
                    cause = f"its process died with exit code {processes[pipe].exitcode}; out of memory?"
                    news = execute(busy[pipe], crash=cause)
                watch(busy[pipe], news)
                if isinstance(news, Outcome):
                    outcomes.append(news)
                    del busy[pipe]
    finally:
        for process in processes.values():
            process.kill()
            process.join()
    return outcomes
