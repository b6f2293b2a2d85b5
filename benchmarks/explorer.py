"""The explorer on a long simulated campaign: the time to open it, and to move to another block.

It is driven in headless Chromium. Opening is held against `open_result` twice: each from the start of a new
process, as users meet them, and each within a process that has imported and loaded its code.
With --folder, the campaign of campaign_scale.py is used again, and its result if that is there.
With --tiled, six tracked hours are repeated to the full length instead, which takes seconds. Only those
hours have scan files then, so the time to look up the others is left out.

Run: python benchmarks/explorer.py [DAYS] [--folder FOLDER] [--tiled]
"""

import json
import shutil
import subprocess
import sys
import time
from statistics import median

import numpy as np
from campaign_runs import BLOCKS_PER_DAY, parser_for, simulated, track, working_folder
from playwright.sync_api import sync_playwright

from waketrack import explore, open_result
from waketrack.io.results import is_result_file, write_result_parts

TILE_BLOCKS, REPEATS, MOVES = 36, 3, 12
FLAGS = ("--disable-background-networking", "--disable-component-update", "--disable-sync", "--disable-quic")
SETTLED = 'body[aria-busy="false"]'


def long_result(folder, blocks, tiled):
    """The result, and the number of its first blocks that have scans."""
    toml = simulated(folder, blocks=TILE_BLOCKS if tiled else blocks)
    scanned = TILE_BLOCKS if tiled else blocks
    for path in (folder / "wake.nc", toml.with_name("wake.nc")):
        if is_result_file(path) and open_result(path, snapshots=False).sizes["block"] in (
            scanned,
            scanned + 1,
        ):
            break
    else:
        track(toml, output=path)
    if not tiled:
        return path, scanned
    tile, count = open_result(path), -(-blocks // TILE_BLOCKS)
    shifts = np.arange(count) * TILE_BLOCKS * np.timedelta64(10, "m")
    tile = tile.sel({dim: tile[dim] < tile.block[0] + shifts[1] for dim in ("time", "block")})
    parts = (tile.assign_coords(time=tile.time + shift, block=tile.block + shift) for shift in shifts)
    sizes = {dim: count * tile.sizes[dim] for dim in ("time", "block")}
    write_result_parts(parts, sizes, tile.attrs, long := path.with_name("tiled.nc"))
    # The store knows the times of the scan files.
    shutil.copy(path.with_name(".wake.nc.chunks"), path.with_name(".tiled.nc.chunks"))
    return long, scanned


def timed(function, *arguments, **options):
    began = time.perf_counter()
    function(*arguments, **options)
    return time.perf_counter() - began


def show(page, address):
    """Returns once the timeline and the first block are painted."""
    page.goto(address)
    page.wait_for_selector(SETTLED)
    assert page.locator("#facts").get_by_text("Gates kept").count(), page.locator("aside").inner_text()


def open_by_command(page, result):
    command = [sys.executable, "-m", "waketrack", "view", result, "--no-browser", "--json"]
    began = time.perf_counter()
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as process:
        try:
            text = ""
            while not text.endswith("}\n"):
                text += next(process.stdout)
            serving = time.perf_counter() - began
            show(page, json.loads(text)["address"])
            return serving, time.perf_counter() - began
        finally:
            process.terminate()


def open_by_function(page, result):
    began = time.perf_counter()
    with explore(result, browser=False) as explorer:
        serving = time.perf_counter() - began
        show(page, explorer.address)
        return serving, time.perf_counter() - began


def move(page, start):
    """The page completes the address with the seconds once it has painted the block at `start`."""
    minute = np.datetime_as_string(start, "m")
    page.evaluate("minute => location.hash = `time=${minute}`", minute)
    page.wait_for_url(lambda url: f"#time={minute}:00Z" in url)


def main():
    parser = parser_for(__doc__, "days", 144)
    parser.add_argument("--tiled", action="store_true", help="repeat a short result")
    options = parser.parse_args()
    with working_folder(options.folder) as folder, sync_playwright() as playwright:
        result, scanned = long_result(folder, round(options.days * BLOCKS_PER_DAY), options.tiled)
        print(f"{options.days:g} days, {result.stat().st_size / 1e6:.0f} MB")
        browser = playwright.chromium.launch(executable_path=shutil.which("chromium"), args=FLAGS)
        page = browser.new_page(viewport={"width": 1440, "height": 860})
        page.set_default_timeout(300_000)
        open_by_function(page, result)
        script = [sys.executable, "-c", "import sys, waketrack; waketrack.open_result(sys.argv[1])", result]
        for name, opening, reference in [
            ("new process", open_by_command, lambda: timed(subprocess.run, script, check=True)),
            ("same process", open_by_function, lambda: timed(open_result, result)),
        ]:
            runs = [(reference(), *opening(page, result)) for _ in range(REPEATS)]
            plain, serving, painted = map(min, zip(*runs, strict=True))
            print(
                f"{name}: open_result {plain:.2f} s; serving after {serving:.2f} s ({serving / plain:.1f} "
                f"times), first block painted after {painted:.2f} s ({painted / plain:.1f} times)"
            )
        starts = open_result(result, snapshots=False).block.values
        with explore(result, browser=False) as explorer:
            show(page, explorer.address)
            blocks = np.random.default_rng(0).choice(np.arange(1, scanned), MOVES, replace=False).tolist()
            moves = [timed(move, page, starts[block]) for block in blocks]
        print(f"to another block, painted: median {median(moves):.2f} s, longest {max(moves):.2f} s")


if __name__ == "__main__":
    main()
