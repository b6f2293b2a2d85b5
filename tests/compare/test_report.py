import os
import shutil

import numpy as np
import pytest

from tests.compare.made import SETTINGS, made
from waketrack.compare import compare_vane
from waketrack.core.errors import InsufficientDataError
from waketrack.core.settings import ScadaSettings
from waketrack.report import compare_figures
from waketrack.report.page import Contents, render_report
from waketrack.report.style import new_figure

FLAGS = (
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-sync",
    "--disable-quic",
    "--no-first-run",
)
OVERFLOWING = """() => [...document.querySelectorAll('body *')].filter(each => {
    const box = each.getBoundingClientRect();
    return box.right > innerWidth + 1 || (each.clientWidth && each.scrollWidth > each.clientWidth + 1);
}).map(each => each.outerHTML.slice(0, 80))"""


@pytest.fixture(scope="module")
def browser():
    if not (chromium := shutil.which("chromium")):
        if os.environ.get("WAKETRACK_REQUIRE_ALL"):
            pytest.fail("Chromium is required here")
        pytest.skip("there is no chromium on the PATH")
    from playwright.sync_api import sync_playwright

    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=chromium, args=FLAGS)
        yield browser
        browser.close()


@pytest.mark.parametrize("width", [1280, 360])
def test_the_report_in_a_browser(browser, finished, width):
    address, requests, complaints = (finished / "report.html").as_uri(), [], []
    page = browser.new_page(viewport={"width": width, "height": 800}, offline=True)
    page.on("request", lambda request: requests.append(request.url))
    page.on("console", lambda message: complaints.append(message.text))
    page.goto(address)
    assert [url for url in requests if not url.startswith("data:")] == [address] and not complaints
    assert page.locator("h2").first.inner_text().startswith("Correct the vane")
    assert page.locator("h1 span").inner_text() == "<img src=x> & Sons"
    sections = page.eval_on_selector_all("section", "all => all.map(each => each.id)")
    assert (
        " ".join(sections)
        == "verdict estimates budget paths wake series vane scans snapshots losses skipped settings"
    )
    widths = page.eval_on_selector_all("img", "all => all.map(each => each.naturalWidth)")
    assert len(widths) == 15 and min(widths) > 600
    assert page.evaluate(OVERFLOWING) == []
    page.close()


@pytest.mark.parametrize("width", [1280, 360])
def test_the_farm_page_in_a_browser(browser, farm_run, width):
    complaints = []
    page = browser.new_page(viewport={"width": width, "height": 800}, offline=True)
    page.on("console", lambda message: complaints.append(message.text))
    page.goto((farm_run / "report.html").as_uri())
    assert page.locator("#ranking tbody th").all_inner_texts()[:2] == ["T2", "<T4>"]
    assert page.locator(".timeline a").all_inner_texts() == ["T2", "T3"]
    # The slip is on day 80 of 240.
    track, mark = (page.locator(f".timeline {each}").first.bounding_box() for each in (".track", ".mark"))
    assert (mark["x"] + mark["width"] / 2 - track["x"]) / track["width"] == pytest.approx(1 / 3, abs=0.02)
    south_west, north_east = (
        page.locator("#map text", has_text=name).bounding_box() for name in ("T1", "T6")
    )
    assert south_west["x"] < north_east["x"] and south_west["y"] > north_east["y"]
    assert page.locator("html").evaluate("each => each.scrollWidth") == width
    page.locator("#ranking a", has_text="<T4>").click()
    assert page.locator("h1 span").inner_text() == "<T4>"
    widths = page.eval_on_selector_all("img", "all => all.map(each => each.naturalWidth)")
    assert len(widths) == 3 and min(widths) > 600
    assert page.evaluate(OVERFLOWING) == [] and not complaints
    page.get_by_text("All turbines").click()
    assert page.locator("#ranking").count() == 1
    page.close()


def test_text_from_the_users_files_stays_text():
    markup = "</td><script>{{ 7 * 7 }}</script>"
    settings = SETTINGS.model_copy(update={"scada": ScadaSettings(turbine=markup, columns={"vane": markup})})
    page = render_report(Contents(settings, title=markup, warnings=[markup], unreadable=[(markup, markup)]))
    assert "<script" not in page and page.count("&lt;script&gt;{{ 7 * 7 }}") == 8


@pytest.mark.parametrize("blocks", [12, 400])
def test_figures_draw_on_the_given_axes_with_units(blocks):
    comparison = made(0.8, 3.0, blocks=blocks).compare(mast=True)
    for name in ("plot_vane_against_wake", "plot_misalignments", "plot_estimates"):
        ax = new_figure().add_subplot()
        assert getattr(compare_figures, name)(comparison, ax) is ax
        assert all(label.endswith(")") for label in (ax.get_xlabel(), ax.get_ylabel()) if label)
    lines = compare_figures.plot_vane_against_wake(comparison).lines
    fitted = next(line for line in lines if line.get_label().startswith("Slope"))
    assert np.polyfit(*fitted.get_data(), 1) == pytest.approx([0.8, 3.0], abs=0.25)


def test_a_figure_of_the_wake_needs_one():
    with pytest.raises(InsufficientDataError, match="not compared with a wake"):
        compare_figures.plot_vane_against_wake(compare_vane(made().scada))
