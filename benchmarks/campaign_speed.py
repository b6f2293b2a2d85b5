"""From files to result by the default method, against a library that only reads the same files.

halo      a day of Halo files, one a sweep, against doppy (pip install doppy); and again with every chunk kept
growing   that day under ten dates: the memory, and what it costs to add the tenth day to nine that are kept
windcube  four hours of WindCube files, one a sweep, against xarray loading each sweep's group
days      14 distinct days in six-hour netCDF files, against xarray; two workers against one; a tenth's memory
ground    `run` against `compare` on a ground lidar's four turbines
scipy     the published method on those 14 days, against the same command with `--solver scipy` on six hours

A yaw controller turns the nacelle in all but the ground campaign. Simulating them takes about six minutes, so
give --folder. Run: python benchmarks/campaign_speed.py [CASE ...]
"""

import argparse
import os
import shutil
from functools import partial
from pathlib import Path

from campaign_runs import (
    BLOCKS_PER_DAY,
    apart,
    instrument_folder,
    python,
    quickest,
    simulated,
    track,
    warm_up,
    working_folder,
)

EACH_FILE = "import pathlib, sys, time\nfiles = sorted(pathlib.Path(sys.argv[1]).iterdir())\n"
LOAD = EACH_FILE + "import xarray\nfor path in files: xarray.load_dataset(path)"
# xarray cannot decode "seconds since time_reference".
LOAD_SWEEPS = LOAD.replace("(path)", "(path, group='Sweep_1', decode_times=False)")
DOPPY = EACH_FILE + (
    "from doppy.raw import HaloHpl\nbegan = time.perf_counter()\n"
    "assert len(HaloHpl.from_srcs(files)) == len(files)\nprint(time.perf_counter() - began)"
)
command = partial(python, "-W", "ignore", "-m", "waketrack")


def against_reading(toml, program, rounds, **more):
    """Print and return the runs: the library's, one worker's, and any `more`."""
    output = toml.with_name("wake.nc")
    calls = {
        "only reading": partial(python, "-c", program, toml.with_name("scans")),
        "one worker": partial(track, toml, "--workers", 1, output=output),
    }
    runs = quickest(calls | more, rounds)
    print(f"=> one worker against only reading: {runs['one worker'].over(runs['only reading'])}")
    return runs


def halo(folder, rounds):
    os.environ["RAYON_NUM_THREADS"] = "1"  # doppy would take all cores.
    toml = instrument_folder(folder, "halo", BLOCKS_PER_DAY)
    run = partial(command, "run", toml, "-o", toml.with_name("run"), "--workers", 1)
    run()
    kept = partial(track, toml, "--workers", 1, output=toml.with_name("wake.nc"), resume=True)
    runs = against_reading(
        toml, DOPPY, rounds, **{"track, all chunks kept": kept, "run, all chunks kept": run}
    )
    print(f"doppy without its imports: {float(runs['only reading'].printed):.2f} s")


def write_later_day(source, target, days):
    date = f"202406{1 + days:02}"
    (unfinished := target.with_suffix(".part")).mkdir(parents=True, exist_ok=True)
    for path in source.iterdir():
        text = path.read_bytes().replace(b"20240601", date.encode(), 2)
        (unfinished / path.name.replace("20240601", date)).write_bytes(text)
    unfinished.rename(target)


def growing(folder, _):
    toml = instrument_folder(folder, "halo", BLOCKS_PER_DAY)
    each_day = [folder / "halo-days" / str(day) for day in range(10)]
    for day, target in enumerate(each_day):
        if not target.exists():
            write_later_day(toml.with_name("scans"), target, day)
    # New files could change the stations that the survey chooses. SCADA covers the first day only.
    tracked = partial(track, toml, "--stations", "1.5,2,3,4", "--workers", 1, output=folder / "wake.nc")
    one, nine, tenth = tracked(each_day[0]), tracked(*each_day[:9]), tracked(*each_day, resume=True)
    print(f"one day: {one}\nnine days: {nine}\nadding the tenth: {tenth}")
    print(f"=> adding a day against tracking one: {tenth.over(one)}")
    print(f"=> memory at nine times the data: {nine.megabytes / one.megabytes:.2f} times")


def windcube(folder, rounds):
    against_reading(instrument_folder(folder, "windcube", 24), LOAD_SWEEPS, rounds)


def distinct_days(folder):
    return simulated(folder, blocks=14 * BLOCKS_PER_DAY, yaw_dead_band=6)


def days(folder, rounds):
    toml = distinct_days(folder)
    two = partial(track, toml, "--workers", 2, output=toml.with_name("wake.nc"))
    # The first 34 hours. They also compile what only blocks with a turn need.
    tenth = track(toml, "--end", "2024-06-02T10:00", "--workers", 1, output=toml.with_name("tenth.nc"))
    _, one, two = against_reading(toml, LOAD, rounds, **{"two workers": two}).values()
    print(f"=> two workers against one: {one.seconds / two.seconds:.2f} times as fast")
    print(f"=> memory: {one.megabytes:.0f} MB, and {tenth.megabytes:.0f} MB for a tenth")


def write_ground(folder):
    from waketrack.simulate import GroundScenario, write_ground_campaign

    write_ground_campaign(GroundScenario(blocks=24, vane_offsets={"T2": 6.0}), folder, overwrite=True)


def ground(folder, rounds):
    toml = folder / "ground" / "campaign.toml"
    if not toml.exists():
        apart(write_ground, toml.parent)

    def run():
        shutil.rmtree(toml.with_name("run"), ignore_errors=True)
        return command("run", toml, "-o", toml.with_name("run"), "--workers", 1)

    calls = {"compare": partial(command, "compare", toml, "--workers", 1), "run": run}
    compare, whole = quickest(calls, rounds).values()
    print(f"=> run against compare: {whole.over(compare)}")


def scipy(folder, _):
    toml, one_block = distinct_days(folder), warm_up(folder, ["published"])
    published = partial(track, "--method", "published", "--workers", 1, output=folder / "wake.nc")
    start, ours = published(one_block), published(toml)
    loop = published(toml, min(toml.parent.glob("scans/*")), "--solver", "scipy")
    scale = ours.summary["snapshots"] / loop.summary["snapshots"]
    seconds = start.seconds + (loop.seconds - start.seconds) * scale
    print(f"=> published method: {ours}, {seconds / ours.seconds:.0f} times as fast as the scipy loop")


def main():
    cases = {case.__name__: case for case in (halo, growing, windcube, days, ground, scipy)}
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("cases", nargs="*", default=list(cases)[:-1], help="default: all but scipy")
    parser.add_argument("--folder", type=Path, help="keep the simulated files here, and use them again")
    parser.add_argument("--rounds", type=int, default=2, help="the quickest of so many runs counts")
    options = parser.parse_args()
    with working_folder(options.folder) as folder:
        warm_up(folder)
        for name in options.cases:
            print(f"\n{name}", flush=True)
            cases[name](folder, options.rounds)


if __name__ == "__main__":
    main()
