"""The report in a real browser."""

import base64
import io
import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from PIL import Image

import dgexp
from dgexp.analysis.headline import headline
from dgexp.analysis.ranking import Choice
from dgexp.analysis.wording import method_labels


def visit(browser, path, width):
    """Open a page offline. Returns it, and a list of whatever goes wrong on it."""
    page, trouble = browser.new_page(viewport={"width": width, "height": 800}, offline=True), []
    page.on(
        "request",
        lambda request: (
            request.url == path.as_uri()
            or request.url.startswith(("data:", "blob:"))
            or trouble.append(request.url)
        ),
    )
    page.on("pageerror", lambda error: trouble.append(error))
    page.goto(path.as_uri())
    return page, trouble


def cut_tables(page, width):
    """On a laptop none may be, even among those that are folded away."""
    page.evaluate("document.querySelectorAll('details:has(table)').forEach(one => one.open = true)")
    page.wait_for_timeout(100)
    cut = "[...document.querySelectorAll('.scroll')].filter(box => box.scrollWidth > box.clientWidth).length"
    return page.evaluate(cut) if width > 1000 else 0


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

    assert page.title().startswith("Discrete gradient methods") and not cut_tables(page, width)
    captions = page.locator("figcaption").all_inner_texts()
    assert "Denoising" in captions[0] and "Deblurring" in captions[2]
    for link in page.locator(".claims a").all():
        assert page.locator(link.get_attribute("href")).count() == 1
    assert page.locator(".claims tbody tr:has(a)").count() == 11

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
    assert name in page.locator("td").all_inner_texts() and trouble == []
    page.wait_for_selector("#plot .legendtext")
    assert (
        any(name in text for text in page.locator("#plot .legendtext").all_text_contents()) and trouble == []
    )


def test_a_sweeps_report_answers_and_hands_over_everything(browser, cli):
    line = "picture=cameraman", "picture.size=[24,32]", "grey=true", "noise=0.1", "max_steps=40"
    cli("run", "-m", *line, "method=euler,gonzalez,itoh_abe,momentum_sor", "tau=0.001,0.1,30")
    assert cli("report").status == 0
    results = dgexp.load_results()
    page, trouble = visit(browser, Path("results/local/report.html").resolve(), 1280)

    table = results.table(by="method", best="tau").sort_values("seconds_to_gap")
    winner = method_labels(table.method)[table.method.iloc[0]]
    opening = page.locator(".answer")
    assert winner in opening.locator("b").inner_text() and opening.bounding_box()["y"] < 300
    assert "1 diverged (Euler at τ = 30)" in opening.inner_text() and "cameraman" in page.title()
    best = page.locator("table").first
    assert best.locator("td").first.inner_text() == winner
    place = best.locator("th").all_inner_texts().index("steps to gap") + 1
    assert set(best.locator(f"td.best:nth-child({place})").all_inner_texts()) == {
        f"{table.steps_to_gap.min():g}"
    }
    assert not cut_tables(page, 1280)

    page.fill("#filter", "gonzalez tau=0.1")
    row = page.locator(".runs tbody tr:visible")
    run = next(run for run in results.runs if (run.method, run.tau) == ("gonzalez", 0.1))
    page.context.grant_permissions(["clipboard-read", "clipboard-write"])
    row.locator(".copy").click()
    assert page.evaluate("navigator.clipboard.readText()") == run.command
    row.locator("img").click()
    large = page.locator("dialog img")
    assert large.evaluate("image => getComputedStyle(image).imageRendering") == "pixelated"
    shown = Image.open(io.BytesIO(base64.b64decode(large.get_attribute("src").partition(",")[2])))
    np.testing.assert_array_equal(shown.convert("L"), run.picture("result.png"))
    page.keyboard.press("Escape")
    labels = page.locator("#shown option").all_inner_texts()
    assert len(set(labels)) == len(results.runs)

    for text, start in (("CSV", b"experiment,"), ("LaTeX", b"% needs"), ("PDF", b"%PDF")):
        with page.expect_download() as download:
            page.get_by_role("link", name=text).first.click()
        assert Path(download.value.path()).read_bytes().startswith(start)

    page.set_viewport_size({"width": 390, "height": 800})
    best.evaluate("table => table.parentElement.scrollLeft = 1000")
    assert 0 <= best.locator("td").first.bounding_box()["x"] < 30
    page.locator("figure img").first.click()
    assert large.bounding_box()["width"] > 700 and trouble == []


def test_the_answer_names_what_a_reader_should_doubt(cli):
    line = "picture.size=[12,12]", "grey=true", "noise=0.1", "max_steps=60"
    cli("run", "-m", *line, "method=itoh_abe", "tau=0.05,0.3")
    cli("run", *line, "method=euler", "tau=0.001")
    said = " ".join(headline(dgexp.load_results().scored(), Choice()))
    assert "Itoh–Abe (τ = 0.3) wins" in said and "Euler never reaches the gap" in said
    assert "For Itoh–Abe the best τ is the largest that was tried" in said


def test_a_reader_picks_curves_finds_runs_and_comes_back(browser, cli):
    line = "picture.size=[16,16]", "grey=true", "noise=0.1", "max_steps=12", "tol=0", "beta=1e-6"
    cli("run", "-m", *line, "method=euler,itoh_abe", "tau=0.001,0.1", "fit=l2,l1", "alpha=0.1,0.6")
    assert cli("report").status == 0
    results = dgexp.load_results()
    page, trouble = visit(browser, Path("results/local/report.html").resolve(), 1280)
    wanted = results.summary.query(
        "method == 'itoh_abe' and tau == 0.1 and fit == 'l1' and alpha == 0.6"
    ).iloc[0]

    counts = {"itoh-abe": 8, "τ=0.1": 8, "tau = 1e-3": 8, "TV-L1": 8, "α=0.6": 8, "dgexp": 0, "Copy": 0}
    for words, count in (counts | {wanted.run_id[:8]: 1}).items():
        page.fill("#filter", words)
        assert page.locator(".runs tbody tr:visible").count() == count, words
    names = [link.get_attribute("download") for link in page.locator("a[download]").all()]
    assert len(set(names)) == len(names)

    page.wait_for_selector("#plot .trace")
    page.fill("#pick-filter", "itoh-abe τ=0.1 TV-L1 α=0.6")
    page.click("#pick-found")
    page.select_option("#y-column", "energy")
    energy = results.curves()[wanted.run_id]["energy"].tolist()
    assert page.evaluate("plot.data.map(line => [...line.y])") == [energy]
    with page.expect_download() as download:
        page.click("#curve-data")
    assert pd.read_csv(download.value.path(), float_precision="round_trip").energy.tolist() == energy

    page.fill("#filter", "")
    page.set_viewport_size({"width": 390, "height": 500})
    box = page.locator(".scroll:has(.runs)")
    box.evaluate("box => box.scrollTo(1000, 1000)")
    heading, cell = page.locator(".runs th").first.bounding_box(), page.locator(".runs td").first
    assert heading["y"] == pytest.approx(box.bounding_box()["y"], abs=2) and cell.bounding_box()["x"] < 30
    assert "α = 0.1" in cell.inner_text() and trouble == []
