import os
import shutil
import socket
from contextlib import contextmanager

import numpy as np
import pytest

from tests.compare.test_report import browser  # noqa: F401
from tests.view.conftest import MARKUP
from waketrack import explore, open_result, read_scans, run_campaign, write_scans

pytest.importorskip("bokeh")

MODEL = "name => Bokeh.documents.map(each => each.get_model_by_name(name)).find(Boolean)"
# The share of a plot's canvas that is neither white nor grey.
COLOURED = """plot => {
    const canvas = Bokeh.index.get_one(plot).canvas_view.primary.canvas;
    const {data} = canvas.getContext("2d").getImageData(0, 0, canvas.width, canvas.height);
    let count = 0;
    for (let at = 0; at < data.length; at += 4) count += Math.abs(data[at] - data[at + 1]) > 30;
    return 4 * count / data.length;
}"""
# Metres per pixel across, over those upwards.
SCALES = """({x_range: x, y_range: y, inner_width, inner_height}) =>
    (x.end - x.start) / inner_width / ((y.end - y.start) / inner_height)"""
RANGES = "({x_range: x, y_range: y}) => [x.start, x.end, y.start, y.end]"
# The labels that are drawn under a plot, as their left and right edges.
LABELS = """plot => {
    const view = Bokeh.index.get_one(plot.below[0]), drawn = [];
    const context = view.layer.ctx, fill = context.fillText;
    context.fillText = function (text, x, y) {
        drawn.push([x, x + this.measureText(text).width]);
    };
    view._draw_major_labels(context, view.extents, view.tick_coords);
    context.fillText = fill;
    return drawn;
}"""
# What a browser on a screen of 1366 x 768 leaves for the page.
LAPTOP = {"width": 1366, "height": 640}
# Without name look-ups and with no proxy, Firefox reaches loopback and files alone.
FIREFOX_OFF_LINE = {
    "network.dns.disabled": True,
    "network.proxy.type": 0,
    "network.trr.mode": 5,
    "network.captive-portal-service.enabled": False,
    "network.connectivity-service.enabled": False,
    "app.normandy.enabled": False,
    "app.update.disabledForTesting": True,
    "browser.region.update.enabled": False,
    "browser.safebrowsing.malware.enabled": False,
    "browser.safebrowsing.phishing.enabled": False,
    "datareporting.policy.dataSubmissionEnabled": False,
    "dom.push.connection.enabled": False,
    "extensions.update.enabled": False,
    "media.gmp-manager.updateEnabled": False,
}


class Page:
    def __init__(self, page):
        self.page = page

    def settled(self):
        self.page.wait_for_selector('body[aria-busy="false"]')
        return self.text("title")

    def text(self, name):
        return self.page.locator(f"#{name}").inner_text()

    def press(self, *keys):
        for key in keys:
            self.page.keyboard.press(key)
            self.settled()
        return self.text("title")

    def of_model(self, name, function):
        return self.page.evaluate(f"name => ({function})(({MODEL})(name))", name)

    def place(self, plot, share):
        """The point at this share of the width of the plot's frame."""
        place = """plot => {
            const view = Bokeh.index.get_one(plot), box = view.el.getBoundingClientRect();
            return [box.x + view.frame.bbox.left, view.frame.bbox.width, box.y + box.height / 2];
        }"""
        left, width, y = self.of_model(plot, place)
        return left + share * width, y

    def click(self, plot, share):
        before = self.page.url
        self.page.mouse.click(*self.place(plot, share))
        self.page.wait_for_url(lambda url: url != before)
        return self.settled()

    def span(self, plot):
        """The width of a plot's range, once the page has been painted twice."""
        for _ in range(2):
            self.page.evaluate("new Promise(done => requestAnimationFrame(() => setTimeout(done, 30)))")
        return self.of_model(plot, "plot => plot.x_range.end - plot.x_range.start")

    def scroll(self, plot, pixels):
        self.page.mouse.move(*self.place(plot, 0.5))
        self.page.mouse.wheel(0, pixels)
        return self.span(plot)

    def cells(self, view, field):
        values = self.of_model(f"{view}:cells", f"source => Array.from(source.data.{field})")
        return np.array(values, float)


@pytest.fixture
def firefox(tmp_path):
    """Driven by Mozilla's own client, since Playwright needs a Firefox that was built for it."""
    if not (program := shutil.which("firefox-esr") or shutil.which("firefox")):
        if os.environ.get("WAKETRACK_REQUIRE_ALL"):
            pytest.fail("Firefox is required here")
        pytest.skip("there is no Firefox on the PATH")
    from marionette_driver.marionette import Marionette

    with socket.create_server(("127.0.0.1", 0)) as free:
        port = free.getsockname()[1]
    options = {"prefs": FIREFOX_OFF_LINE, "headless": True, "gecko_log": str(tmp_path / "firefox.log")}
    client = Marionette("127.0.0.1", port, bin=program, **options)
    try:
        client.start_session()
        client.set_window_rect(width=1366, height=768)
        yield client
    finally:
        client.cleanup()


@pytest.fixture
def opened(browser):  # noqa: F811
    @contextmanager
    def opening(files, bookmark=""):
        with explore(files, browser=False) as explorer, browser.new_page(viewport=LAPTOP) as page:
            requests, complaints = [], []
            page.set_default_timeout(120_000)
            page.on("request", lambda request: requests.append(request.url))
            page.on("console", lambda each: each.type == "info" or complaints.append(each.text))
            page.on("pageerror", lambda error: complaints.append(error))
            page.on("dialog", lambda dialog: complaints.append(dialog.message))
            page.goto(explorer.address + bookmark)
            Page(page).settled()
            yield Page(page)
            assert not complaints and all(url.startswith((explorer.address, "data:")) for url in requests)

    return opening


def test_keys_and_clicks_open_blocks_and_snapshots(opened, tracked):
    with opened(tracked) as page:
        assert page.text("title") == "2024-06-01 00:00 UTC, mean of 20 snapshots"
        colours = page.of_model("timeline:runs", "source => source.data.colour")
        assert len(set(colours)) == 3 and "Fog 1" in page.text("statuses")
        for plot in ("above:measured", "above:fitted", "section:measured", "section:fitted"):
            assert page.of_model(plot, COLOURED) > 0.05
        assert [page.of_model(f"{view}:residual", SCALES) for view in ("above", "section")] == pytest.approx(
            [1, -1], abs=0.02
        )

        assert "00:10 UTC" in page.press("ArrowRight")
        assert page.press("ArrowDown", "ArrowRight").endswith("snapshot 2 of 20")
        assert page.press("ArrowLeft", "ArrowLeft").endswith("00:09:44 UTC, snapshot 20 of 20")
        assert "00:20 UTC" in page.press("n") and page.text("verdict").startswith("Fog: ")
        assert (
            "Weak signal" in page.text("legend")
            and page.of_model("above:fitted", "p => p.title.text") == "No fit to show"
        )
        assert "Hard target" in page.text("legend") + page.text("facts")
        assert np.isnan(page.cells("above", "measured")).all()
        assert "00:30 UTC" in page.click("timeline", 0.9) and page.text("verdict").startswith(
            "Turbine stopped"
        )
        assert page.click("snapshots", 0.52).endswith("snapshot 11 of 20")
        page.click("above:measured", 0.95)
        assert "at 1.4 D" in page.text("facts")
        page.page.reload()
        assert page.settled().endswith("snapshot 11 of 20") and "at 1.4 D" in page.text("facts")


def test_bare_scans_play_and_pause(opened, tracked):
    with opened(tracked.with_name("scans")) as page:
        assert (
            page.text("verdict").startswith("Not tracked")
            and page.of_model("above:measured", COLOURED) > 0.05
        )
        page.press("ArrowDown")
        page.page.get_by_role("button", name="Play").click()
        page.page.wait_for_selector("#title:text-matches('snapshot ([3-9]|1.) of')")
        paused = page.press("Space")
        page.page.wait_for_timeout(700)
        assert page.text("title") == paused and page.text("play") == "Play"


def test_bare_scans_open_on_their_flow(opened, tracked, tmp_path):
    """Two gates read 38 m/s, as in a blind zone, and the signal ends long before the last gate."""
    scans = read_scans(tracked.with_name("scans")).isel(time=slice(490)).drop_vars("cnr")
    gates = np.minimum(np.arange(100) // 4, 4)
    scans = scans.isel(gate=gates).assign_coords(range=("gate", 20.0 + 8 * np.arange(100)))
    speed = scans.radial_velocity.values
    speed[:, :2], speed[:, 20:] = 38.0, np.nan
    speed[::9, 20:] = 6.0
    write_scans(scans, tmp_path / "far.nc")
    with opened(tmp_path / "far.nc") as page:
        assert 6 < page.of_model("above:measured:colours", "colours => colours.high") < 10
        assert 160 < page.of_model("above:measured", RANGES)[1] < 300


def test_a_zoom_lasts_until_it_is_reset(opened, tracked):
    with opened(tracked) as page:
        whole = {plot: page.span(plot) for plot in ("above:measured", "snapshots")}
        zoomed = {plot: page.scroll(plot, -300) for plot in whole}
        assert all(zoomed[plot] < 0.8 * whole[plot] for plot in whole)
        page.page.set_viewport_size(LAPTOP | {"width": 1200})
        page.press("ArrowDown")
        assert {plot: page.span(plot) for plot in whole} == pytest.approx(zoomed)
        assert page.of_model("above:measured", SCALES) == pytest.approx(1, abs=0.02)
        page.page.set_viewport_size(LAPTOP)
        page.press("0")
        assert {plot: page.span(plot) for plot in whole} == pytest.approx(whole, rel=0.02)


def test_a_bookmark_finds_its_time_after_earlier_data_are_added(opened, tracked, tmp_path):
    open_result(tracked).sel(block=slice("2024-06-01T00:10", None)).to_netcdf(fewer := tmp_path / "fewer.nc")
    with opened(fewer, "#time=2024-06-01T00:05") as page:
        assert "no block at 2024-06-01T00:05" in page.text("lost")
        title = page.press("ArrowDown", "ArrowRight")
        bookmark = "#" + page.page.url.partition("#")[2]
        assert bookmark.startswith("#time=2024-06-01T00:10:4") and page.page.locator("#lost").is_hidden()
    with opened(tracked, bookmark) as page:
        assert page.text("title") == title and page.page.locator("#lost").is_hidden()


def test_a_ground_campaign_on_a_laptop(opened, ground):
    result = open_result(ground).sel(turbine="T3").isel(block=0)
    with opened(ground, "#turbine=T3") as page:
        assert page.text("name") == "a &amp; b.nc" and page.text("title").startswith("T3, ")
        assert MARKUP in page.of_model("above:names", "source => source.data.text")

        x, y = (
            np.mean(page.of_model("above:cells", f"source => source.data.{axis}s"), axis=1) / 116
            for axis in "xy"
        )
        path = np.interp(x, result.station, result.path_y.fillna(0) / 116)
        in_wake = page.cells("above", "residual")[(x > 0.6) & (x < 4) & (np.abs(y - path) < 1)]
        assert np.isfinite(in_wake).mean() > 0.8
        assert np.sqrt(np.nanmean(in_wake**2)) < 1.5 * result.block_residual

        legend = page.page.locator("#legend").bounding_box()
        assert legend["y"] + legend["height"] <= LAPTOP["height"]
        assert page.page.evaluate("document.documentElement.scrollHeight <= innerHeight")

        page.page.locator("#turbine").select_option(label=MARKUP)
        assert page.settled().startswith(MARKUP) and page.page.locator("img").count() == 0
        assert "turbine=%3Cimg" in page.page.url
        # The list is opened, and what it shows already is chosen again.
        page.page.locator("#cut").click()
        assert page.press("Enter", "ArrowDown", "ArrowRight").endswith("snapshot 2 of 10")
        assert "at 3 D" in page.text("facts")


def test_the_labels_of_a_working_day_do_not_overprint(opened, tracked):
    with opened(tracked) as page:
        page.of_model("timeline", "plot => { plot.x_range.end = plot.x_range.start + 8 * 3600e3; }")
        page.span("timeline")
        edges = np.ravel(page.of_model("timeline", LABELS))
        assert edges.size > 8 and (np.diff(edges) > 0).all()


def test_the_explorer_and_a_report_in_firefox(firefox, tracked, tmp_path):
    from marionette_driver import Wait
    from marionette_driver.keys import Keys

    def value(expression):
        return firefox.execute_script(f"return {expression}", sandbox=None)

    def text(selector):
        return firefox.find_element("css selector", selector).text

    def wait_for(title):
        Wait(firefox, 120).until(
            lambda _: title in text("#title") and value("document.body.ariaBusy") == "false"
        )

    with explore(tracked, browser=False) as explorer:
        firefox.navigate(explorer.address)
        wait_for("00:00 UTC, mean of 20 snapshots")
        for plot in ("above:measured", "section:fitted"):
            assert value(f"({COLOURED})(({MODEL})('{plot}'))") > 0.05
        value("document.getElementById('cut').focus()")
        firefox.actions.sequence("key", "keys").send_keys(Keys.ARROW_RIGHT).perform()
        wait_for("00:10 UTC")
        assert "at 1 D" in text("#facts") and not text("#error")
        assert value("document.getElementById('legend').getBoundingClientRect().bottom <= innerHeight")

    run_campaign(tracked.with_name("campaign.toml"), tmp_path / "out", workers=1)
    firefox.navigate((tmp_path / "out/report.html").as_uri())
    widths = value("Array.from(document.images, each => each.naturalWidth)")
    assert widths and all(widths) and text("h1")
    assert value("document.documentElement.scrollWidth <= innerWidth")
