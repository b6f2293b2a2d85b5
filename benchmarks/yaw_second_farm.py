"""Slips put into SDWPF, its two halves, and corrections saved on La Haute Borne.

python benchmarks/yaw_second_farm.py [slips | halves | corrections] [--draws 5] [--seed 100]
"""

import argparse
import warnings
from collections import Counter

import numpy as np
from yaw_slips import DAY, FILE, stepped

from waketrack import yaw
from waketrack.compare import compare_farm
from waketrack.core.times import parse_moment
from waketrack.farm import match_layout
from waketrack.io.layout import read_layout
from waketrack.io.tables import read_farm

SDWPF = FILE.with_name("sdwpf")


def sdwpf(name="turbines_1_to_24"):
    logs = read_farm(SDWPF / f"{name}.parquet")
    layout = match_layout(read_layout(SDWPF / "layout.csv"), logs)
    return logs, layout.assign(rotor_diameter=layout.rotor_diameter.fillna(82.0))


def slips(draws, random):
    """Six slips of 12 degrees at a time, between 20 May and 1 November."""
    (logs, layout), count = sdwpf(), Counter()
    for _ in range(draws):
        truth = {
            str(name): (
                np.datetime64("2020-05-20") + np.timedelta64(random.integers(165 * 24), "h"),
                random.choice([-12, 12]),
            )
            for name in random.choice(list(logs), 6, replace=False)
        }
        changed = {name: stepped(logs[name], *slip, True) for name, slip in truth.items()}
        for name, found in yaw.assess_farm(logs | changed, layout).monitoring.turbines.items():
            time, size = truth.get(name, (np.datetime64("NaT"), np.nan))
            events = [one for one in found.events if one.kind == "vane slip"]
            then = [one for one in events if abs(parse_moment(one.time) - time) <= 10 * DAY]
            count["slips"] += name in truth
            count["found within 10 days"] += bool(then)
            count["and sized within 3 deg"] += any(abs(one.size - size) <= 3 for one in then)
            count["with a probability of 0.9"] += any(one.sure_slip for one in then)
            count["interval holds the size"] += any(
                one.size_interval[0] <= size <= one.size_interval[1] for one in then
            )
            count["wrong sign"] += any(one.size * size < 0 for one in then)
            count["other slips"] += len(events) - len(then)
            count["other slips, with 0.9"] += sum(one.sure_slip for one in events if one not in then)
            count["losses of unknown cause"] += sum(one.kind == "power loss" for one in found.events)
            if name in truth or events:
                print(
                    name,
                    time,
                    size,
                    *(f"| {e.time:%m-%d} {e.size:+.1f} ({e.probability:.2f})" for e in events),
                )
    print(*(f"{name}: {value}" for name, value in count.items()), sep="\n")


def halves(_, random):
    """The work list and the costly events, from all days and from two random halves of them."""
    for name in ("turbines_1_to_24", "turbines_118_to_122"):
        (logs, layout), drawn = sdwpf(name), random.permutation(366) % 2
        for label, wanted in (("all days", [0, 1]), ("one half", [0]), ("the other", [1])):
            part = {
                key: log.isel(time=np.isin(drawn[log.time.dt.dayofyear.values - 1], wanted))
                for key, log in logs.items()
            }
            found = compare_farm(part, layout=layout)
            print(name, label, *(f"| {item.task}: {' '.join(item.turbines)}" for item in found.work_list))
            for key, each in found.monitoring.items():
                for event in (
                    one for one in each.events if one.kind in ("vane slip", "power loss", "power gain")
                ):
                    print(
                        f"  {key} {event.time:%m-%d} {event.kind} {event.size:+.0f}",
                        f"({event.probability:.2f}) {event.power_change:+.2f}",
                    )


def corrections(draws, random):
    """One slip of 8 to 15 degrees in half a year of 2015, in which the four offsets are within 2 degrees."""
    farm = read_farm(FILE)
    for _ in range(draws):
        time = np.datetime64("2015-03-01") + random.integers(210) * DAY
        name, size = random.choice(list(farm)), random.choice([-15, -12, -10, -8, 8, 10, 12, 15])
        logs = {key: log.sel(time=slice(time - 90 * DAY, time + 90 * DAY)) for key, log in farm.items()}
        found = compare_farm(logs | {name: stepped(logs[name], time, size, True)})
        saved = {
            key: one.verdict.correction.transfer.offset
            for key, one in found.turbines.items()
            if one.correction_justified
        }
        print(name, time, size, saved)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("part", nargs="?", default="slips", choices=["slips", "halves", "corrections"])
    parser.add_argument("--draws", type=int, default=5)
    parser.add_argument("--seed", type=int, default=100)
    given = parser.parse_args()
    with warnings.catch_warnings(action="ignore"):
        globals()[given.part](given.draws, np.random.default_rng(given.seed))
