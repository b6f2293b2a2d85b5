"""Offsets, events and north on simulated farms: python benchmarks/yaw_neighbours.py [FARMS]

Each farm has six turbines whose anemometers respond by 0.03 m/s per degree, with offsets within 8 degrees
and north errors within 30.
"""

import sys

import numpy as np

from waketrack import yaw
from waketrack.simulate import TurbineFaults, simulate_farm


def row(label, found):
    error, low, high, least, most = np.transpose([one for one in found if np.isfinite(one[0])])
    print(
        label,
        f"{error.size} of {len(found)}",
        f"{np.sqrt(np.mean(error**2)):.2f}",
        f"{np.mean((low <= 0) & (high >= 0)):.0%}",
        f"{np.mean((least <= 0) & (most >= 0)):.0%}",
        sep=" | ",
    )


def errors(result, offset):
    return np.array([result.offset, *result.offset_interval, *result.offset_statistical_interval]) - offset


def main(farms):
    print("case | answers | rms error | interval holds the truth | statistical interval does")
    for days in (90, 180, 365):
        plain, placed, north, events = [], [], [], 0
        for seed in range(100, 100 + farms):
            drawn = np.random.default_rng(seed).uniform(-1, 1, (6, 2)) * [8, 30]
            faults = {
                f"T{i + 1}": TurbineFaults(offset=one, north_error=other)
                for i, (one, other) in enumerate(drawn)
            }
            farm = simulate_farm(6, days, faults, seed=seed)
            for found, layout in ((plain, None), (placed, farm.layout)):
                assessed = yaw.assess_farm(farm.logs, layout)
                found += [errors(one, faults[name].offset) for name, one in assessed.static.turbines.items()]
            events += sum(len(one.events) for one in assessed.monitoring.turbines.values())
            if assessed.north.true_north:
                north += [
                    stretches[-1].correction + faults[name].north_error - faults[name].offset
                    for name, stretches in assessed.north.turbines.items()
                ]
        row(f"{days} days", plain)
        row(f"{days} days, layout", placed)
        rms = np.sqrt(np.mean(np.square(north)))
        print(f"  false events: {events}; true north for {len(north)} turbines, {rms:.2f} deg rms")


if __name__ == "__main__":
    main(int(sys.argv[1]) if len(sys.argv) > 1 else 10)
