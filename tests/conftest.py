import os
import subprocess
import sys
from dataclasses import dataclass

# Tests run side by side.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import pytest
from hypothesis import settings

from dgexp.cli import main

settings.register_profile("quick", max_examples=30, deadline=None, derandomize=True, database=None)
settings.load_profile("quick")


@dataclass
class Call:
    status: int
    out: str
    err: str

    @property
    def errors(self):
        return [line for line in self.err.splitlines() if "compiling" not in line]


@pytest.fixture
def cli(tmp_path, monkeypatch, capfd):
    """Call the command line in this process, in an empty folder."""
    monkeypatch.chdir(tmp_path)

    def call(*arguments):
        capfd.readouterr()
        with pytest.raises(SystemExit) as exit_:
            main([str(argument) for argument in arguments])
        return Call(exit_.value.code, *capfd.readouterr())

    return call


@pytest.fixture(scope="session")
def smoke_store(tmp_path_factory):
    """The store of `dgexp reproduce --quick`, made once for all test processes."""
    from filelock import FileLock

    base = tmp_path_factory.getbasetemp()
    folder = (base.parent if os.environ.get("PYTEST_XDIST_WORKER") else base) / "smoke"
    folder.mkdir(exist_ok=True)
    with FileLock(folder / "lock"):
        if not (folder / "output.txt").exists():
            line = [sys.executable, "-m", "dgexp", "reproduce", "--quick"]
            (folder / "output.txt").write_bytes(subprocess.check_output(line, cwd=folder))
    return folder / "results/local"
