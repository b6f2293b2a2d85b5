from contextlib import contextmanager

import pytest

from tests.compare.test_report import browser  # noqa: F401
from tests.view.conftest import MARKUP
from waketrack import explore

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

    def click(self, plot, share):
        """At this share of the width of the plot's frame."""
        place = """plot => {
            const view = Bokeh.index.get_one(plot), box = view.el.getBoundingClientRect();
            return [box.x + view.frame.bbox.left, view.frame.bbox.width, box.y + box.height / 2];
        }"""
        (left, width, y), before = self.of_model(plot, place), self.page.url
        self.page.mouse.click(left + share * width, y)
        self.page.wait_for_url(lambda url: url != before)
        return self.settled()


@pytest.fixture
def opened(browser):  # noqa: F811
    @contextmanager
    def opening(files):
        with explore(files, browser=False) as explorer, browser.new_page() as page:
            requests, complaints = [], []
            page.set_default_timeout(120_000)
            page.on("request", lambda request: requests.append(request.url))
            page.on("console", lambda each: each.type == "info" or complaints.append(each.text))
            page.on("pageerror", lambda error: complaints.append(error))
            page.on("dialog", lambda dialog: complaints.append(dialog.message))
            page.goto(explorer.address)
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
            and page.of_model("above:fitted", "p => p.title.text") == "Nothing was fitted here"
        )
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


def test_turbines_are_chosen_and_their_names_stay_text(opened, ground):
    with opened(ground) as page:
        assert page.text("name") == "a &amp; b.nc"
        assert MARKUP in page.of_model("above:names", "source => source.data.text")
        page.page.locator("#turbine").select_option(label=MARKUP)
        assert page.settled().startswith(MARKUP) and page.page.locator("img").count() == 0
