"""Downloads, Copy and Back in Firefox, which is driven through WebDriver BiDi."""

import itertools
import json
import os
import shutil
import subprocess
import time
from pathlib import Path

import pytest
from websockets.sync.client import connect

import dgexp


def eventually(condition):
    deadline = time.monotonic() + 60
    while not (value := condition()):
        assert time.monotonic() < deadline
        time.sleep(0.1)
    return value


class Firefox:
    def __init__(self, socket):
        self.socket = socket
        self.numbers = itertools.count(1)
        self.send("session.new", capabilities={})
        self.tab = self.send("browsingContext.create", type="tab")["context"]

    def send(self, method, **params):
        number = next(self.numbers)
        self.socket.send(json.dumps({"id": number, "method": method, "params": params}))
        while (reply := json.loads(self.socket.recv(timeout=60))).get("id") != number:
            pass
        assert reply["type"] == "success", reply
        return reply["result"]

    def open(self, path):
        self.send("browsingContext.navigate", context=self.tab, url=path.resolve().as_uri(), wait="complete")

    def run(self, script):
        target = {"context": self.tab}
        done = self.send(
            "script.evaluate", expression=script, target=target, awaitPromise=True, userActivation=True
        )
        assert done["type"] == "success", done
        return done["result"].get("value")


@pytest.fixture
def firefox(tmp_path):
    program = shutil.which("firefox-esr") or shutil.which("firefox")
    if program is None:
        assert not os.environ.get("CI"), "CI must install Firefox"
        pytest.skip("Firefox was not found")
    profile = tmp_path / "profile"
    profile.mkdir()
    preferences = {
        "browser.download.folderList": 2,
        "browser.download.dir": str(tmp_path),
        "browser.download.open_pdf_attachments_inline": False,
        "pdfjs.disabled": True,
        "dom.events.testing.asyncClipboard": True,
        "browser.sessionhistory.max_total_viewers": 0,  # Back then loads the page anew.
    }
    lines = [f"user_pref({json.dumps(key)}, {json.dumps(value)});" for key, value in preferences.items()]
    (profile / "user.js").write_text("\n".join(lines))
    line = [program, "--headless", "--profile", profile, "--remote-debugging-port", "0"]
    with subprocess.Popen(
        line, stderr=subprocess.PIPE, text=True, env=os.environ | {"HOME": str(profile)}
    ) as process:
        try:
            address = next(text.split()[-1] for text in process.stderr if "BiDi listening" in text)
            with connect(f"{address}/session", max_size=None, proxy=None) as socket:
                yield Firefox(socket)
        finally:
            process.terminate()


def test_downloads_copy_and_back(firefox, cli):
    cli("run", "-m", "picture.size=[16,16]", "grey=true", "noise=0.1", "method=euler,itoh_abe", "max_steps=9")
    assert cli("report").status == 0
    firefox.open(Path("results/local/report.html"))
    eventually(lambda: firefox.run("document.querySelectorAll('#plot .trace').length") == 2)

    for name, start in (("runs.csv", "run_id,"), ("runs.tex", "% needs"), ("picked-curves.csv", '"run_id"')):
        firefox.run(f"document.querySelector('a[download=\"{name}\"]').click()")
        eventually(
            lambda name=name, start=start: (
                Path(name).exists() and Path(name).read_text("utf-8").startswith(start)
            )
        )

    firefox.run("document.querySelector('.copy').click()")
    command = dgexp.load_results().runs[0].command
    eventually(lambda: firefox.run("navigator.clipboard.readText()") == command)

    firefox.run("shown.value = 1; shown.dispatchEvent(new Event('change'))")
    Path("other.html").write_text("<p>Another page</p>")
    firefox.open(Path("other.html"))
    firefox.send("browsingContext.traverseHistory", context=firefox.tab, delta=-1)
    eventually(lambda: firefox.run("document.querySelectorAll('#plot .trace').length"))
    assert firefox.run(
        "document.querySelector('.after').src === document.querySelector('#run-' + shown.value).src"
    )
