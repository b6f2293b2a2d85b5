"""How often `compare` recommends a correction, covers the truth and finds a clock shift, in simulations.

    python benchmarks/compare_verdicts.py [CAMPAIGNS]

Each campaign has its own wake shape and wind, and a lidar that is askew by a draw from the default
mounting uncertainty. It is tracked once, and the vane's faults are then put into its SCADA log.
"""

import sys
import warnings
from collections import defaultdict

import numpy as np
import pandas as pd

from waketrack.compare import compare_vane
from waketrack.core.errors import WaketrackWarning
from waketrack.scada.resample import resample_means
from waketrack.simulate import Scenario, simulate_campaign
from waketrack.wake.track import track_scans

SHAPES = ("blade", "disc", "bell", "ring", "curled")
FAULT = {"slope": 0.8, "offset": -4.0}
CASES = {
    "sound": {},
    "sound, with a mast": {"mast": True},
    "sound, 8 blocks": {"blocks": 8},
    "sound, spread 1 deg": {"spread": 1.0},
    "0.8 and -4": FAULT,
    "0.8 and -4, with a mast": FAULT | {"mast": True},
    "0.8 and -4, 8 blocks": FAULT | {"blocks": 8},
    "0.8 and -4, spread 1 deg": FAULT | {"spread": 1.0},
    "0.8 and -4, 10-min rows 1 h ahead": FAULT | {"interval": 600, "shift": 3600},
    "0.8 and -4, 8 blocks, 17 min behind": FAULT | {"blocks": 8, "shift": -1020},
    "-0.8 and -4": FAULT | {"slope": -0.8},
}


def tracked(seed, spread):
    scenario = Scenario(
        blocks=24,
        seed=seed,
        wake_shape=SHAPES[seed % len(SHAPES)],
        misalignment_spread=spread,
        vane_block_noise=0.5,
        mounting_error=np.random.default_rng(seed).normal(),
    )
    made = simulate_campaign(scenario)
    return made, track_scans(made.scans, made.settings, made.mast, made.scada)


def trial(made, wake, slope=1.0, offset=0.0, mast=False, blocks=None, interval=60, shift=0, spread=None):
    scada = resample_means(made.scada.assign(vane=(made.scada.vane - offset) / slope), interval)
    scada["time"] = scada.time + np.timedelta64(shift, "s")
    found = compare_vane(scada, wake.isel(block=slice(blocks)), made.mast if mast else None)
    return {
        "corrected": found.correction_justified,
        "slope found": found.slope_determined,
        "slope covered": covers(found.slope_interval, slope),
        "offset covered": covers(found.offset_interval, offset),
        "clock right": found.clock_shift == shift,
        "slope error": abs(found.slope - slope),
    }


def covers(interval, true):
    return interval[0] <= true <= interval[1] if np.isfinite(interval[0]) else np.nan


def main(campaigns=100):
    warnings.simplefilter("ignore", WaketrackWarning)
    trials = defaultdict(list)
    for seed in range(campaigns):
        runs = {spread: tracked(seed, spread) for spread in (6.0, 1.0)}
        for name, case in CASES.items():
            trials[name].append(trial(*runs[case.get("spread", 6.0)], **case))
    shares = {name: pd.DataFrame(rows).astype(float).mean() for name, rows in trials.items()}
    print(pd.DataFrame(shares).T.round(3).to_string())


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
