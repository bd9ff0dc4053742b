"""The report in a real browser."""

import os
import shutil
from pathlib import Path

import numpy as np
import pytest
from PIL import Image
from playwright.sync_api import sync_playwright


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


def visit(browser, path, width):
    """Open a page offline. Returns it, and a list of whatever goes wrong on it."""
    page, trouble = browser.new_page(viewport={"width": width, "height": 800}, offline=True), []
    page.on(
        "request",
        lambda request: (
            request.url == path.as_uri() or request.url.startswith("data:") or trouble.append(request.url)
        ),
    )
    page.on("pageerror", lambda error: trouble.append(error))
    page.goto(path.as_uri())
    return page, trouble


@pytest.mark.parametrize("width", [1280, 375])
def test_the_report_stands_alone_fits_sorts_and_slides(browser, smoke_store, tmp_path, width):
    page, trouble = visit(browser, Path(shutil.copy(smoke_store / "report.html", tmp_path)), width)
    assert page.evaluate("document.documentElement.scrollWidth") <= width
    assert page.evaluate("[...document.images].every(image => image.naturalWidth > 0)")
    assert (
        page.locator("img[alt^='Figure ']").count() == 10 and page.locator(".claims tbody tr").count() == 11
    )
    text = page.inner_text("body")
    assert all(
        words in text for words in ("Smoke run", "stand-in", "picked among", "dgexp run experiment=tvp")
    )

    runs = page.locator("table").last
    column = runs.locator("th").all_inner_texts().index("final energy")
    for descending in (False, True):
        runs.locator("th").nth(column).click()
        values = [float(cell) for cell in runs.locator(f"td:nth-child({column + 1})").all_inner_texts()]
        assert len(values) > 30 and values == sorted(values, reverse=descending)

    wipe, views = page.locator(".wipe").first, []
    for share in (0.1, 0.9):
        wipe.click(position={"x": share * wipe.bounding_box()["width"], "y": 20})
        views.append(wipe.screenshot())
        assert float(wipe.evaluate("e => e.style.getPropertyValue('--at')")[:-1]) == pytest.approx(
            100 * share, abs=4
        )
    assert views[0] != views[1] and trouble == []


def test_a_users_text_stays_text(browser, cli):
    name = "<img src=x onerror=alert(1)> $\\frac$ {{7*7}} _a.png"
    for file in (name, "b.png"):
        Image.fromarray(np.eye(9, dtype="u1") * len(file)).save(file, "png")
    cli("run", "-m", f"image={name},b.png", "method=euler,itoh_abe", "max_steps=2")
    assert cli("report").status == 0
    page, trouble = visit(browser, Path("results/local/report.html").resolve(), 1280)
    assert name in page.locator("td").all_text_contents() and trouble == []
