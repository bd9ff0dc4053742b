"""Jobs with `max_seconds` run in a process of their own, which a stuck step may cost. See `deadline.py`."""

import math
import os
import secrets
import signal
import subprocess
import sys
import time
from functools import cache
from multiprocessing.connection import Connection, Listener
from typing import Any

from dgexp.errors import Overdue
from dgexp.harness.execution.runner import Outcome, execute
from dgexp.harness.execution.workers import exit_with
from dgexp.harness.job import Job
from dgexp.harness.usercode.sources import forget

_SERVE = """
from multiprocessing.connection import Client
pipe = Client(input(), authkey=input().encode())
from dgexp.harness.execution.guard import serve
serve(pipe, int(input()))
"""


def serve(pipe: Connection, parent: int) -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    exit_with(parent)
    try:
        while True:
            job, folder, sys.path[:] = pipe.recv()
            os.chdir(folder)
            forget()
            pipe.send(execute(job, has_deadline=True))
    except (EOFError, BrokenPipeError):
        return


@cache
def _worker() -> tuple[Any, subprocess.Popen[bytes]]:
    """One for all jobs, until it is lost.

    Unlike `multiprocessing`, it does not run the user's script again.
    """
    key = secrets.token_hex(16)
    environment = os.environ | {"PYTHONPATH": os.pathsep.join(filter(None, sys.path))}
    with Listener(authkey=key.encode()) as listener:
        process = subprocess.Popen([sys.executable, "-c", _SERVE], stdin=subprocess.PIPE, env=environment)
        assert process.stdin is not None
        with process.stdin:
            process.stdin.write(os.fsencode(f"{listener.address}\n{key}\n{os.getpid()}\n"))
        return listener.accept(), process


def execute_in_time(job: Job) -> Outcome:
    limit = job.settings.max_seconds or math.inf
    if limit == math.inf:
        return execute(job)
    pipe, process = _worker()
    began = time.monotonic()
    try:
        pipe.send((job, os.getcwd(), sys.path))
        return pipe.recv()
    except (EOFError, ConnectionError):
        _worker.cache_clear()
        code = process.wait()
    except BaseException:
        _worker.cache_clear()
        process.kill()
        raise
    if code == 1 and time.monotonic() - began > limit:  # the watchdog's code
        return execute(job, crash=Overdue())
    return execute(job, crash=f"its process died with exit code {code}; out of memory?")
