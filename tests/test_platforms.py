"""What differs between Linux, macOS and Windows. `make platforms` runs these on other systems too."""

import os
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import psutil
import pytest
from PIL import Image

import dgexp
from dgexp.harness.config.overrides import shell_line
from dgexp.harness.usercode.imports import is_own

SMALL = "picture.size=[12,12]", "noise=0.1", "grey=true"
STUCK = """
import os, pathlib, time
import dgexp

class Stuck(dgexp.Method):
    def step(self, problem, x, tau):
        pathlib.Path("pid.partial").write_text(str(os.getpid()))
        os.replace("pid.partial", "pid")
        while True:
            time.sleep(0.01)
"""


def save(name, level=0):
    Path(name).parent.mkdir(exist_ok=True)
    Image.fromarray(np.eye(9, dtype="u1") * 200 + level).save(name)


def test_a_path_with_either_slash_is_one_run(cli):
    save("data/cat.png")
    Path("study.yaml").write_text("runs:\n  - image=data\\cat.png max_steps=2\n")
    assert cli("reproduce", "study.yaml", "--jobs", "1").status == 0
    assert cli("run", "image=data/cat.png", "max_steps=2", "out=results").status == 0
    assert dgexp.load_results("results").summary.image.tolist() == ["data/cat.png"]


def test_a_run_has_the_same_id_on_every_system(cli):
    save("data/cat.png")
    cli("run", f"image={Path('data/cat.png')}", "method=euler", "tau=0.01", "max_steps=2")
    assert dgexp.load_results().summary.run_id[0].startswith("1c7b655bfff5")


def test_a_folder_that_cannot_be_written_is_named(cli):
    Path("file").touch()
    done = cli("run", *SMALL, "out=file/store")
    assert done.status == 2 and "file" in done.err


def test_max_seconds_ends_a_stuck_step(cli):
    Path("mine.py").write_text(STUCK)
    cli("run", *SMALL, "method=mine.py:Stuck", "tau=1", "max_seconds=0.3")
    assert dgexp.load_results().summary.status.tolist() == ["max_seconds"]


def test_a_worker_ends_with_its_parent(tmp_path):
    (tmp_path / "mine.py").write_text(STUCK)
    line = [sys.executable, "-m", "dgexp", "run", *SMALL, "method=mine.py:Stuck", "tau=1", "max_seconds=900"]
    folders = {"PYTHONPATH": os.pathsep.join(map(os.path.abspath, sys.path))}
    with subprocess.Popen(line, cwd=tmp_path, env=os.environ | folders) as parent:
        try:
            deadline = time.monotonic() + 600
            while not (tmp_path / "pid").exists():
                assert parent.poll() is None and time.monotonic() < deadline
                time.sleep(0.1)
            family = {child.pid: child for child in psutil.Process(parent.pid).children(recursive=True)}
            worker = family[int((tmp_path / "pid").read_text())]
        finally:
            parent.kill()
    for _ in range(300):
        if not worker.is_running() or worker.status() == psutil.STATUS_ZOMBIE:
            return
        time.sleep(0.1)
    worker.kill()
    pytest.fail("the worker outlived its parent")


def test_piped_output_keeps_its_greek_letters():
    text = subprocess.check_output([sys.executable, "-m", "dgexp", "denoise", "--help"])
    assert "∇" in text.decode("utf-8")


def test_brackets_are_part_of_a_name(cli, monkeypatch):
    save("scan[1].png", 50)
    save("scan1.png")
    monkeypatch.setattr(sys, "argv", ["dgexp", "denoise", "scan[1].png", "-o", "out.png", "--alpha", "0.01"])
    with pytest.raises(SystemExit):
        dgexp.cli.main()
    assert np.asarray(Image.open("out.png")).min() >= 50


def test_a_printed_command_is_understood_by_the_shell():
    words = ["image=my cat.png", "picture.size=[12,12]", "a&b", "it's", "tau=logspace(1,2,3)"]
    line = shell_line([sys.executable, "-c", "import sys; print(*sys.argv[1:], sep=chr(10))", *words])
    assert subprocess.check_output(line, shell=True, text=True).splitlines() == words


def test_a_library_on_the_path_is_not_the_users_code(tmp_path):
    (tmp_path / "lib-1.dist-info").mkdir()
    (tmp_path / "lib-1.dist-info/RECORD").write_text("lib/__init__.py,,\n")
    assert not is_own(tmp_path / "lib/__init__.py") and is_own(tmp_path / "mine.py")
