"""False alarms and detection of `yaw monitor` on simulated logs: python benchmarks/yaw_monitor.py [YEARS]"""

import sys

import numpy as np

from waketrack.simulate.scada_log import START, simulate_scada_log
from waketrack.stats.change_points import Series, find_steps
from waketrack.yaw import monitor_offset

HOUR = np.timedelta64(1, "h")
LOGS = {
    "1 min, two anemometers": {},
    "10 min, one anemometer that responds to yaw": {
        "interval": 600,
        "two_anemometers": False,
        "yaw_response": 0.011,
    },
}


def healthy_years(years):
    print("log | healthy years | with an alarm | with an alarm at min_size 0 | with a heading jump")
    for name, kind in LOGS.items():
        counts = np.zeros(3, int)
        for seed in range(years):
            log = simulate_scada_log(365, offset=seed % 7 - 3, seed=seed, **kind)
            usual, keen = monitor_offset(log), monitor_offset(log, min_size=0)
            alarms = [bool(result.changes or result.sensor_changes) for result in (usual, keen)]
            counts += [*alarms, bool(usual.heading_jumps)]
        print(name, years, *counts, sep=" | ", flush=True)


def bare_detector(years):
    print("\ncorrelation from day to day | years | share with an alarm at 0.01 a year | at 0.1")
    for correlation in (0.0, 0.3, 0.6):
        source, alarms = np.random.default_rng(0), np.zeros(2)
        for _ in range(years):
            noise = source.standard_normal(365)
            for day in range(1, 365):
                noise[day] += correlation * noise[day - 1]
            series = Series(noise, np.full(365, 0.5)).calibrated()
            alarms += [find_steps(series, rate / 365).size > 0 for rate in (0.01, 0.1)]
        print(correlation, years, *(alarms / years), sep=" | ", flush=True)


def detection(trials):
    print("\nlog | size | days after | found once | worst date (h) | rms size error | interval holds")
    cases = [(0, 6, 3), (0, -3, 3), (0, 2, 30), (1, 6, 3), (1, 6, 30), (1, -3, 90)]
    for kind, size, after in cases:
        name, found = list(LOGS)[kind], []
        before = 90.4 if kind else 30.4
        for seed in range(trials):
            log = simulate_scada_log(before + after, changes=[(before, size)], seed=1000 + seed, **LOGS[name])
            if len(changes := monitor_offset(log).changes) == 1:
                (change,) = changes
                hours = (np.datetime64(change.time.replace(tzinfo=None)) - START) / HOUR - 24 * before
                low, high = change.size_interval
                found.append((abs(hours), (change.size - size) ** 2, low <= size <= high))
        hours, squares, held = np.reshape(found or [np.nan] * 3, (-1, 3)).T
        figures = f"{hours.max():.0f} | {np.sqrt(squares.mean()):.2f} | {held.sum():.0f}"
        print(name, size, after, f"{len(found)} of {trials}", figures, sep=" | ", flush=True)


if __name__ == "__main__":
    count = int(sys.argv[1]) if len(sys.argv) > 1 else 100
    detection(max(count * 2 // 5, 1))
    bare_detector(10 * count)
    healthy_years(count)
