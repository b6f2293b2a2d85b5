import json
import os
import re
import shutil
import subprocess
from base64 import b64decode
from itertools import combinations
from xml.etree import ElementTree

import numpy as np
import pytest
from scipy.stats import weibull_min

from tests.compare.made import SETTINGS, made
from waketrack import WaketrackWarning, run_campaign
from waketrack.compare import compare_vane
from waketrack.core.errors import InsufficientDataError
from waketrack.core.settings import ScadaSettings
from waketrack.execution.notices import UnreadableFile
from waketrack.io.layout import make_layout
from waketrack.report import compare_figures, plot_steps
from waketrack.report.findings import Contents, Findings
from waketrack.report.page import render_report
from waketrack.report.style import new_figure
from waketrack.simulate import TurbineFaults, simulate_farm, simulate_scada_log
from waketrack.wake.provenance import result_settings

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


@pytest.fixture
def page(browser):
    page = browser.new_page(viewport={"width": 1280, "height": 800}, offline=True)
    yield page
    page.close()


@pytest.fixture(scope="module")
def large_farm(tmp_path_factory):
    """A run on bare files of 14 turbines with long names, of which the last has no log.

    02 is off by 10 degrees and 07 by 24, 06 slips, seven north marks jump and come back, a log is cut short,
    and one file is no data at all.
    """
    folder = tmp_path_factory.mktemp("large") / "secret client"
    (folder / "hidden logs").mkdir(parents=True)
    names = [f"Northfield_WTG{number:02}" for number in range(1, 15)]
    row, column = np.divmod(np.arange(14), 5)
    layout = make_layout(names, east=450 * column + 60 * row, north=620 * row + 25 * column)
    faults = {names[1]: TurbineFaults(offset=10.0), names[6]: TurbineFaults(offset=24.0)}
    faults[names[5]] = TurbineFaults(slips=[(60, -9.0)])
    for day, index in enumerate((0, 3, 4, 8, 9, 10, 12)):
        faults[names[index]] = TurbineFaults(north_steps=[(20 + 15 * day, 60.0), (50 + 15 * day, -60.0)])
    logs = simulate_farm(layout, 170, faults).logs
    for name in names[:-1]:
        table = logs[name][["vane", "nacelle_position", "wind_speed", "power"]].to_dataframe().round(1)
        table.assign(turbine=name).to_csv(folder / f"hidden logs/{name}.csv")
    with (folder / f"hidden logs/{names[2]}.csv").open("a") as file:
        file.write("2024-06-19 00:00:00,1.")
    (folder / "letter.nc").write_bytes(b"CDF\x01 cut short")
    layout[["east", "north"]].to_dataframe().to_csv(folder / "layout.csv")
    with pytest.warns(WaketrackWarning):
        run_campaign(folder, folder / "out", site="Northfield", overrides={"turbine": {"rotor_diameter": 90}})
    return folder / "out"


@pytest.fixture(scope="module")
def la_haute_borne(shared_data, tmp_path_factory):
    folder = tmp_path_factory.mktemp("real")
    with pytest.warns(WaketrackWarning):
        run_campaign(shared_data / "scada/la-haute-borne-data-2014-2015.csv.gz", folder)
    return folder


def summary_of(folder):
    return json.loads((folder / "summary.json").read_text(encoding="utf-8"))


def words(text):
    return " ".join(text.replace("\N{MINUS SIGN}", "-").replace("\N{MULTIPLICATION SIGN}", "*").split())


def text_of(page, selector):
    return words(page.locator(selector).inner_text())


def numbers(text):
    return [float(each) for each in re.findall(r"[-+]?\d+\.?\d*", words(text))]


def assert_shows(text, found, name, digits):
    """That a text has just this value of the JSON and its interval, rounded."""
    expected = [] if found[name] is None else [found[name], *found[f"{name}_interval"]]
    shown = numbers(text)
    assert shown == pytest.approx(
        expected[: 1 if expected == [0, 0, 0] == shown * 3 else 3], abs=0.501 / 10**digits
    )


def printed(page):
    """The text of each sheet of A4."""
    if not shutil.which("pdftotext"):
        pytest.skip("there is no pdftotext on the PATH")
    done = subprocess.run(
        ["pdftotext", "-raw", "-", "-"], input=page.pdf(format="A4"), capture_output=True, check=True
    )
    return [words(sheet) for sheet in done.stdout.decode().split("\f")]


def chart(page, caption):
    """The SVG of the figure with these words in its caption."""
    source = page.locator("figure", has_text=caption).locator("img").get_attribute("src")
    return ElementTree.fromstring(b64decode(source.partition(",")[2]))


def reading(svg, axis):
    """From a place along a chart's x or y axis, in tenths of a pixel, to the value that its labels give."""
    texts = [each for each in svg.iterfind(".//{*}text") if re.fullmatch(r"-?[\d.]+", words(each.text))]
    labels = [each for each in texts if each.get("text-anchor") == {"x": "middle", "y": "end"}[axis]]
    places = [10 * (float(each.get(axis)) - 4 * (axis == "y")) for each in labels]
    return np.poly1d(np.polyfit(places, [float(words(each.text)) for each in labels], 1))


def points(svg, style, value):
    """The corners of a chart's line or band."""
    path = svg.find(f".//{{*}}svg//{{*}}path[@{style}='{value}']")
    return np.reshape(numbers(path.get("d").replace("h0", "")), (-1, 2))


# --- The pages against summary.json


def assert_the_first_sheet_agrees(page, findings):
    assert text_of(page, "#verdict h2") == findings["headline"]
    if page.locator("#energy").count():
        assert_shows(text_of(page, "#energy dd"), findings, "energy_per_year", 0)
    jobs = page.locator("ol.work > li")
    assert jobs.count() == len(findings["work_list"])
    for job, item in zip(jobs.all(), findings["work_list"], strict=True):
        assert item["action"] in words(job.inner_text()) and item["certainty"] in text_of(job, ".stake")
        if item["energy_per_year"] != 0:
            assert_shows(text_of(job, ".stake b"), item, "energy_per_year", 0)
    for line, span in zip(page.locator("#data li").all_inner_texts(), findings["data"], strict=False):
        assert span["start"][:10] in line and numbers(line)[-1] == round(100 * span["coverage"])
    assert not re.search(r"[`\[]|[a-z]_[a-z]|\bblocks?\b|\bD\b|[Cc]orrect", text_of(page, "#owner"))
    # One measure of energy, and one notation for angles.
    whole = page.locator("main").inner_text()
    assert not re.search(r"annual energy|\d deg\b|`|[ (]-\d[\d.]*°", whole)


def assert_the_pages_agree(page, folder):
    """Read every page of a run back, and hold it against the findings and the comparison in the JSON."""
    summary = summary_of(folder)
    findings, farm = summary["findings"], summary["farm"]
    page.goto((folder / "report.html").as_uri())
    assert_the_first_sheet_agrees(page, findings)
    turbines = {page.url: (findings, summary["comparison"])}
    if farm:
        assert findings["energy_per_year"] == farm["verdict"]["energy_per_year"]
        counts = page.locator(".count b").all_inner_texts()
        assert list(map(int, counts)) == list(farm["verdict"]["counts"].values())
        turbines = {}
        for row, rank in zip(page.locator("#ranking tbody tr").all(), farm["ranking"], strict=True):
            name, offset, _, energy, _ = row.locator("th, td").all_inner_texts()
            assert name == rank["turbine"]
            assert_shows(offset, rank, "offset", 1)
            assert_shows(energy, rank, "energy_per_year", 0)
            own = findings["turbines"][name]
            assert own["energy_per_year_interval"] == rank["energy_per_year_interval"]
            turbines[row.locator("a").evaluate("each => each.href")] = own, farm["turbines"].get(name)
    for address, (own, comparison) in turbines.items():
        page.goto(address)
        assert_the_first_sheet_agrees(page, own)
        if comparison:
            assert_shows(text_of(page, "#offset dd"), comparison, "offset", 1)
            assert_shows(text_of(page, "#slope dd"), comparison, "slope", 2)
            rows = page.locator("#estimates tbody tr").all()
            for row, estimate in zip(rows, [*comparison["estimates"], comparison], strict=False):
                slope, offset, *_ = row.locator("td").all_inner_texts()
                assert_shows(slope, estimate, "slope", 2)
                assert_shows(offset, estimate, "offset", 1)
            assert len(rows) > 1 or "agree" not in text_of(page, "main")


@pytest.mark.parametrize("run", ["finished", "farm_run", "large_farm", "la_haute_borne"])
def test_the_pages_say_what_the_summary_holds(page, run, request):
    assert_the_pages_agree(page, request.getfixturevalue(run))


def test_the_wakes_table_is_the_trackings(page, finished):
    page.goto((finished / "report.html").as_uri())
    table = page.locator("#paths table").first.locator("tbody tr").all_inner_texts()
    assert [numbers(row)[2] for row in table] == pytest.approx(
        summary_of(finished)["tracking"]["path_y"], abs=0.06
    )


def test_a_short_campaign_is_worth_a_generic_turbines_energy(finished):
    # Power is cubic from 3 to 11 m/s, and only that part follows the cosine squared.
    cubic = weibull_min(2, scale=8).expect(lambda speed: speed**3 / (11**3 - 3**3), lb=3, ub=11)
    summary, settings = summary_of(finished), result_settings(finished / "wake.nc")
    share = np.sin(np.radians(summary["comparison"]["offset"])) ** 2
    expected = settings.turbine.rated_power * 8.76 * cubic * share
    assert summary["findings"]["energy_per_year"] == pytest.approx(expected, rel=0.02)
    assert "generic turbine" in summary["findings"]["basis"][-1]


# --- On screen and on paper


@pytest.mark.parametrize("width", [1280, 320])
def test_the_report_in_a_browser(page, finished, width):
    address, requests, complaints = (finished / "report.html").as_uri(), [], []
    page.set_viewport_size({"width": width, "height": 800})
    page.on("request", lambda request: requests.append(request.url))
    page.on("console", lambda message: complaints.append(message.text))
    page.goto(address)
    assert [url for url in requests if not url.startswith("data:")] == [address] and not complaints
    assert page.locator("h2").first.inner_text().startswith("Adjust the vane")
    sections = page.eval_on_selector_all("section, #appendix", "all => all.map(each => each.id)")
    assert " ".join(sections) == (
        "verdict work sure data reasons estimates vane series scans "
        "appendix budget paths wake snapshots losses skipped settings"
    )
    widths = page.eval_on_selector_all("img", "all => all.map(each => each.naturalWidth)")
    assert len(widths) == 13 and min(widths) > 600
    assert page.evaluate(OVERFLOWING) == []
    # One of 16 blocks is foggy.
    assert "2024-06-01 00:00 to 02:40 UTC. It could be measured for 94 %" in text_of(page, "#data")
    assert width < 1280 or page.locator("#data").bounding_box()["y"] < 700


@pytest.mark.parametrize("width", [1280, 320])
def test_the_farm_page_in_a_browser(page, farm_run, width):
    complaints = []
    page.set_viewport_size({"width": width, "height": 800})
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
    assert len(widths) == 4 and min(widths) > 600
    assert page.evaluate(OVERFLOWING) == [] and not complaints
    page.get_by_text("All turbines").click()
    assert page.locator("#ranking").count() == 1


@pytest.mark.parametrize("width", [320, 390, 700])
def test_long_names_and_the_map_are_legible(page, large_farm, width):
    page.set_viewport_size({"width": width, "height": 800})
    page.goto((large_farm / "report.html").as_uri())
    assert page.locator("html").evaluate("each => each.scrollWidth") == width
    assert set(page.eval_on_selector_all("#ranking a", "all => all.map(a => a.getClientRects().length)")) == {
        1
    }
    boxes = [each.bounding_box() for each in page.locator("#map text").all()]
    assert len(boxes) == 14 and min(box["height"] for box in boxes) >= 12
    for one, other in combinations(boxes, 2):
        assert abs(one["x"] - other["x"]) >= one["width"] or abs(one["y"] - other["y"]) >= one["height"]
    styles = [
        page.eval_on_selector_all(each, "all => all.map(a => a.getAttribute('class'))")
        for each in (".map a", "#map .legend span")
    ]
    assert "none" in styles[0] and set(styles[0]) <= set(styles[1])


def test_a_printed_farm_has_the_owners_sheet_and_every_row(page, large_farm):
    page.goto((large_farm / "report.html").as_uri())
    first, *others = printed(page)
    summary, rest = summary_of(large_farm), " ".join(others)
    (job,) = summary["findings"]["turbines"]["Northfield_WTG06"]["work_list"]
    assert "Northfield_WTG06: Check the vane's mounting, then adjust it" in first
    assert f"{job['energy_per_year']:.0f} MWh a year" in first and "2024-01-01 to 2024-06-18" in first
    assert "left out: letter.nc" in first and "data lost: Northfield_WTG03.csv" in first
    assert "Northfield_WTG02" in first
    assert "19 times in 20" in first and "All turbines" in others[0][:30]
    events = [each for one in summary["farm"]["monitoring"].values() for each in one["events"]]
    assert len(events) > 12 and all(each["time"][:10] in rest.replace("- ", "-") for each in events)
    assert rest.partition("Add to the heading")[2].partition("Data lost")[0].count("Northfield_WTG") == 13


def test_a_vane_that_is_far_off_is_so_on_its_own_page(page, large_farm):
    page.goto((large_farm / "report.html").as_uri())
    assert "Inspect Northfield_WTG07, which seems far off" in text_of(page, "#verdict")
    page.locator("#work a", has_text="WTG07").click()
    assert text_of(page, "#verdict h2") == "Inspect the vane, which seems far off."


def test_the_band_of_the_peak_is_the_offsets_interval(page, large_farm):
    page.goto((large_farm / "turbines/Northfield_WTG02.html").as_uri())
    svg, (_, low, high) = chart(page, "the opposite sign"), numbers(text_of(page, "#offset dd"))
    band = reading(svg, "x")(points(svg, "fill-opacity", ".22")[:, 0])
    assert low < 10 < high and [band.min(), band.max()] == pytest.approx([-high, -low], abs=0.15)


def test_a_real_turbine_is_judged_since_its_sensors_changed(page, la_haute_borne):
    for name in ("R80711", "R80721", "R80736", "R80790"):
        page.goto((la_haute_borne / f"turbines/{name}.html").as_uri())
        told = text_of(page, "#scada")
        since = re.search(r"may have changed on 2014-10.*? judged on the time since (2014-1[01]-\d\d)", told)
        assert f"{since[1]} to 2015-12-31" in text_of(page, "header") and "No change" not in told


def test_a_real_farms_steps_are_counted_and_sized_alike(page, la_haute_borne):
    page.goto((la_haute_borne / "report.html").as_uri())
    events = page.locator("#events tbody tr").all_inner_texts()
    for row in page.locator("#north tbody tr").all_inner_texts():
        own = [each for each in events if row.split()[0] in each and "heading stepped" in each]
        assert numbers(row)[-1] == len(own) > 0
    page.goto((la_haute_borne / "turbines/R80711.html").as_uri())
    size = numbers(page.locator("#scada tbody tr", has_text="2014-04-22").locator("td").first.inner_text())[0]
    svg = chart(page, "Heading plus vane")
    level = reading(svg, "y")(points(svg, "stroke-width", "18")[:, 1])
    assert np.diff(level[:200]).min() == pytest.approx(size, abs=0.15) and size < -4
    # Events that are days apart have a symbol each, and every symbol is in the legend.
    marks = [(each.get("x"), each.get("y"), each.text) for each in svg.iterfind(".//{*}svg//{*}text")]
    assert len(marks) == page.locator("#scada tbody tr").count()
    assert all(abs(int(a[0]) - int(b[0])) >= 120 or a[1] != b[1] for a, b in combinations(marks, 2))
    assert {mark[2] for mark in marks} == {each.text for each in svg.iterfind("{*}g/{*}text[@x='9']")}


def test_the_figures_of_a_fast_log_are_squared_with_its_verdict(page, shared_data, tmp_path):
    summary = run_campaign(
        shared_data / "scada/simulated_1hz_slope_0.8.csv.gz", tmp_path / "out", site="Moor"
    )
    assert_the_pages_agree(page, tmp_path / "out")
    count = summary.comparison.steps.manoeuvres_used
    assert f"{count:,} manoeuvres" in text_of(page, "#estimates")
    assert f"from {count} manoeuvres" in plot_steps(summary.comparison.steps).get_title()


def test_a_line_that_is_no_part_of_the_verdict_says_so(page, tmp_path):
    simulate_scada_log(20, offset=-6.0).to_netcdf(tmp_path / "log.nc")
    summary = run_campaign(tmp_path / "log.nc", tmp_path / "out")
    page.goto((tmp_path / "out/report.html").as_uri())
    assert f"all bins, at {summary.optimum.offset:+.1f}°, is no part of the verdict" in text_of(
        page, "#diagnostics"
    )


# --- What is handed on


def test_no_page_names_a_folder(large_farm, finished):
    assert "hidden logs" in " ".join(summary_of(large_farm)["warnings"])
    for path in [*large_farm.rglob("*.html"), finished / "report.html"]:
        assert not re.search(
            "secret|client|hidden logs|pytest-|Sons", re.sub(r'"data:[^"]*', "", path.read_text("utf-8"))
        )


def test_text_from_the_users_files_stays_text():
    markup = "<script>{{ 7 * 7 }}"
    settings = SETTINGS.model_copy(update={"scada": ScadaSettings(turbine=markup, columns={"vane": markup})})
    findings = Findings(site=markup, turbine=markup, outcome="check", headline=markup)
    lost = [UnreadableFile(file=markup, reason=markup, remedy="")]
    page = render_report(Contents(findings, settings, warnings=[markup], unreadable_files=lost))
    assert "<script" not in page and page.count("&lt;script&gt;{{ 7 ") == 11


# --- The public figures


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
