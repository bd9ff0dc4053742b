"""Chromium through Playwright, and Firefox through WebDriver BiDi."""

import base64
import itertools
import json
import os
import shutil
import subprocess
import time

import pytest
from playwright.sync_api import sync_playwright
from websockets.sync.client import connect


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

    def open(self, address):
        self.send("browsingContext.navigate", context=self.tab, url=address, wait="complete")

    def resize(self, width):
        self.send("browsingContext.setViewport", context=self.tab, viewport={"width": width, "height": 900})

    def back(self):
        self.send("browsingContext.traverseHistory", context=self.tab, delta=-1)

    def printed(self):
        return base64.b64decode(self.send("browsingContext.print", context=self.tab)["data"])

    def wait_for(self, script):
        return eventually(lambda: self.run(script))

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


@pytest.fixture(scope="module")
def browser():
    names = (os.environ.get("CHROMIUM", "chromium"), "chromium-browser", "google-chrome")
    program = next(filter(None, map(shutil.which, names)), None)
    if program is None:
        assert not os.environ.get("CI"), "CI must install Chromium"
        pytest.skip(
            "Chromium was not found, so the report is not tested in a browser; install it or set CHROMIUM"
        )
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=program, args=["--disable-background-networking"])


class Chromium:
    """With the methods of `Firefox`."""

    def __init__(self, browser):
        self.page = page = browser.new_page()
        self.open, self.back, self.printed, self.run = page.goto, page.go_back, page.pdf, page.evaluate
        self.wait_for = page.wait_for_function

    def resize(self, width):
        self.page.set_viewport_size({"width": width, "height": 900})


@pytest.fixture(params=["chromium", "firefox"])
def tab(request):
    if request.param == "firefox":
        return request.getfixturevalue("firefox")
    return Chromium(request.getfixturevalue("browser"))
