"""Slips put into La Haute Borne, and its offsets by quarter: python benchmarks/yaw_slips.py [DAYS APART]"""

import sys
import warnings
from collections import Counter
from pathlib import Path

import numpy as np
import pandas as pd

from waketrack import yaw
from waketrack.core.times import parse_moment
from waketrack.io.tables import read_farm

FILE = Path(__file__).resolve().parents[2] / "shared/data/scada/la-haute-borne-data-2014-2015.csv.gz"
DAY = np.timedelta64(1, "D")
# In these weeks all four turbines' wind sensors were changed, one after another.
SENSOR_WORK = np.datetime64("2014-09-15"), np.datetime64("2014-11-25")


def stepped(log, time, size, slip):
    """Under a yaw controller, a slip leaves the vane's reading alone and turns the heading."""
    after, vane = log.time >= time, np.radians(log.vane.clip(-60, 60))
    turned = {
        name: (log[name] - size * after) % 360
        for name in ("nacelle_position", "wind_direction")
        if name in log
    }
    loss = (np.cos(vane + np.radians(size)) / np.cos(vane)) ** 2
    return log.assign(turned | {"power": log.power.where(~after | (not slip), log.power * loss)})


def called_north_mark(result, time):
    return any(
        one.kind == "north mark" and abs(parse_moment(one.time) - time) <= 3 * DAY for one in result.events
    )


def slips(farm, apart):
    source, counts, errors = np.random.default_rng(1), {}, []
    for day in np.arange(np.datetime64("2014-03-03"), np.datetime64("2015-10-31"), apart):
        time = day + source.integers(144) * np.timedelta64(10, "m")
        name, size = source.choice(list(farm)), source.choice([-15, -10, -8, 8, 10, 15])
        logs = {one: log.sel(time=slice(time - 61 * DAY, time + 61 * DAY)) for one, log in farm.items()}
        slip, mark = (
            yaw.monitor_offset(stepped(logs[name], time, size, kind), neighbours=logs)
            for kind in (True, False)
        )
        then = [one for one in slip.changes if abs(parse_moment(one.time) - time) <= 3 * DAY]
        count = counts.setdefault(
            "sensor work" if SENSOR_WORK[0] <= day < SENSOR_WORK[1] else "other dates", Counter()
        )
        count["cases"] += 1
        count["one change, within 2 deg and 3 days"] += (
            len(slip.changes) == len(then) == 1 and abs(then[0].size - size) <= 2
        )
        count["interval holds the size"] += any(
            one.size_interval[0] <= size <= one.size_interval[1] for one in then
        )
        count["slip called a north mark"] += called_north_mark(slip, time)
        count["heading alone: any change"] += bool(mark.changes)
        count["heading alone: north mark"] += called_north_mark(mark, time)
        errors += [one.size - size for one in then]
    print(
        pd.DataFrame(counts).to_string(),
        f"\nrms error of the size: {np.sqrt(np.mean(np.square(errors))):.2f} deg",
    )


def quarters(farm):
    print("\nquarter", *farm, sep=" | ")
    for quarter in pd.period_range("2014Q1", "2015Q4", freq="Q"):
        logs = {name: log.sel(time=slice(quarter.start_time, quarter.end_time)) for name, log in farm.items()}
        prepared = yaw.PreparedFarm(logs)
        results = [yaw.static_offset(log, neighbours=prepared) for log in prepared.values()]
        cells = ["{:+.1f} ({:+.1f} to {:+.1f})".format(one.offset, *one.offset_interval) for one in results]
        print(quarter, *cells, sep=" | ")


def events(farm):
    print("\nevents in the untouched two years")
    for name, found in yaw.assess_farm(farm).monitoring.turbines.items():
        for event in found.events:
            print(name, f"{event.time:%Y-%m-%d}", event.kind, event.finding, sep=" | ")


if __name__ == "__main__":
    with warnings.catch_warnings(action="ignore"):
        LOGS = read_farm(FILE)
    slips(LOGS, int(sys.argv[1]) if len(sys.argv) > 1 else 6)
    quarters(LOGS)
    events(LOGS)
