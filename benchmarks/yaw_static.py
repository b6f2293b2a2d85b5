"""Bias, scatter and coverage of the offset on simulated logs: python benchmarks/yaw_static.py [LOGS]"""

import sys

import numpy as np

from waketrack import yaw
from waketrack.core.errors import InsufficientDataError
from waketrack.simulate.scada_log import simulate_scada_log

OFFSET = -5.0
# Mittelmeier and Kuehn's eq. 14.
YAW_RESPONSE = 0.03


def corrected(log):
    return yaw.correct_anemometer(log, yaw.fit_anemometer(log).model)


CASES = {
    "static, 30 days of 1 min": ({"days": 30}, yaw.static_offset),
    "static, 3 days of 1 min": ({"days": 3}, yaw.static_offset),
    "static, 180 days of 10 min": ({"days": 180, "interval": 600}, yaw.static_offset),
    "static binned, 30 days of 1 min": ({"days": 30}, lambda log: yaw.static_offset(log, method="binned")),
    "optimum, 30 days of 1 min": ({"days": 30}, yaw.find_optimum),
    "equilibrium, 30 days of 1 min": ({"days": 30}, yaw.flow_equilibrium),
    "static, anemometer of eq. 14": ({"days": 30, "yaw_response": YAW_RESPONSE}, yaw.static_offset),
    "static, the same corrected": (
        {"days": 30, "yaw_response": YAW_RESPONSE},
        lambda log: yaw.static_offset(corrected(log)),
    ),
    "optimum, the same corrected": (
        {"days": 30, "yaw_response": YAW_RESPONSE},
        lambda log: yaw.find_optimum(corrected(log)),
    ),
}


def main(logs):
    print("case | results | mean error | standard deviation | statistical intervals that hold the truth")
    for name, (kind, method) in CASES.items():
        found = []
        for seed in range(logs):
            try:
                result = method(simulate_scada_log(offset=OFFSET, seed=seed, **kind))
            except InsufficientDataError:
                continue
            found += [] if result.no_answer else [(result.offset, *result.offset_statistical_interval)]
        if not found:
            print(name, f"0 of {logs}", sep=" | ")
            continue
        error, low, high = np.transpose(found) - OFFSET
        held = np.mean((low <= 0) & (high >= 0))
        print(
            name,
            f"{len(found)} of {logs}",
            f"{error.mean():+.2f} | {error.std():.2f} | {held:.0%}",
            sep=" | ",
        )


if __name__ == "__main__":
    main(int(sys.argv[1]) if len(sys.argv) > 1 else 100)
