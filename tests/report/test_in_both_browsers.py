"""A sweep's report in Chromium and in Firefox, on a laptop and on a phone."""

import subprocess
import time
from pathlib import Path

import pytest

import dgexp
from dgexp.cli import main

LEGEND = "[...document.querySelectorAll('#plot .legendtext')]"
FITS = """(part => {
  const [inner, outer] = [part, plot].map(one => one.getBoundingClientRect());
  const isWithin = inner.left >= outer.left && inner.right <= outer.right && inner.bottom <= outer.bottom;
  return inner.width > 0 && isWithin;
})"""
VIEW = f"""JSON.stringify([shown.value, document.querySelector('.after').src, count.value,
  plot.layout.yaxis.title.text, {LEGEND}.map(name => name.textContent),
  document.querySelector('.runs tbody tr:not([hidden])').textContent])"""


@pytest.fixture(scope="module")
def store(tmp_path_factory):
    folder = tmp_path_factory.mktemp("store")
    keys = "picture=cameraman,coffee picture.size=[12,12] grey=true noise=0.1 beta=1e-5,1e-3 max_steps=6"
    dgexp.sweep(*keys.split(), "method=euler,mean_value,itoh_abe,gonzalez", "tau=1e-5,0.01,0.1,1", out=folder)
    with pytest.raises(SystemExit, match="0"):
        main(["report", str(folder)])
    return folder


def enter(tab, selector, value):
    tab.run(
        f"""(one => {{ one.value = {value!r};
        for (const kind of ['input', 'change']) one.dispatchEvent(new Event(kind, {{bubbles: true}}));
        }})(document.querySelector({selector!r}))"""
    )


@pytest.mark.parametrize("width", [1280, 375])
def test_a_reader_sees_everything_and_can_share_the_view(tab, store, tmp_path, width):
    tab.resize(width)
    tab.open((store / "report.html").as_uri())
    tab.wait_for(f"{LEGEND}.length === 4")
    assert tab.run(f"{LEGEND}.every(name => {FITS}(name) && name.textContent.endsWith('dB'))")
    for point in (0, 3, 6):
        tab.run(f"Plotly.Fx.hover(plot, [{{curveNumber: 0, pointNumber: {point}}}])")
        tab.wait_for(f"document.querySelector('.hovertext')?.textContent.includes('x = {point}')")
        assert tab.run(f"{FITS}(document.querySelector('.hovertext text'))")

    rows = "[...document.querySelectorAll('.runs tbody tr')]"
    names = (
        f"{rows}.map(row => [...row.cells].slice(0, {1 if width < 500 else 4}).map(c => c.innerText).join())"
    )
    assert tab.run(f"new Set({names}).size") == 64
    assert tab.run("[...document.querySelectorAll('nobr')].every(one => one.getClientRects().length <= 1)")
    assert tab.run(f"{rows}.some(row => row.querySelector('.pinned nobr')?.textContent === '1e-05')")

    for words, count in (("method=mean value τ=0.1", 4), ("mean value", 16)):
        enter(tab, "#filter", words)
        assert tab.run("count.value") == f"{count} of 64 runs"
    enter(tab, "#shown", dgexp.load_results(store).runs[40].id)
    enter(tab, "#y-column", "energy")
    enter(tab, "#pick-filter", "mean value coffee τ=1")
    tab.run("document.querySelector('#pick-found').click()")
    tab.run("for (const _ of 'ab') document.querySelectorAll('.runs th')[1].click()")
    tab.wait_for(f"{LEGEND}.length === 2")
    view, address = tab.run(VIEW), tab.run("location.href")
    (tmp_path / "other.html").write_text("<p>Another page</p>")
    for come_back in (tab.back, lambda: tab.open(address)):
        tab.open((tmp_path / "other.html").as_uri())
        come_back()
        tab.wait_for(f"{LEGEND}.length")
        assert tab.run(VIEW) == view

    enter(tab, "#filter", "")
    text = subprocess.check_output(["pdftotext", "-", "-"], input=tab.printed()).decode()
    assert all(run.id[:12] in text for run in dgexp.load_results(store).runs)


def test_downloads_and_copy_in_firefox(firefox, store, tmp_path):
    firefox.open((store / "report.html").as_uri())
    firefox.wait_for(f"{LEGEND}.length")
    for name, start in (("runs.csv", "run_id,"), ("runs.tex", "% needs"), ("picked-curves.csv", '"run_id"')):
        firefox.run(f"document.querySelector('a[download=\"{name}\"]').click()")
        deadline, path = time.monotonic() + 60, Path(tmp_path, name)
        while not (path.exists() and path.read_text("utf-8").startswith(start)):
            assert time.monotonic() < deadline
            time.sleep(0.1)
    firefox.run("document.querySelector('.copy').click()")
    assert firefox.wait_for("navigator.clipboard.readText()") == dgexp.load_results(store).runs[0].command
