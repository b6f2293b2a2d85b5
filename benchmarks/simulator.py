"""The simulator's turbulence, and the time and memory that it takes to write campaigns.

python benchmarks/simulator.py [DAYS ...]
"""

import resource
import sys
import tempfile
import time
from pathlib import Path

import numpy as np

from waketrack.simulate import Scenario, simulate_campaign, write_campaign


def writing(days: int) -> None:
    with tempfile.TemporaryDirectory() as folder:
        before = time.process_time()
        written = write_campaign(Scenario(blocks=144 * days), folder)
        seconds = time.process_time() - before
        size = sum(path.stat().st_size for path in Path(folder).rglob("*.*"))
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024
    print(
        f"{days:4d} days, {written.snapshots:9,d} snapshots: {1e3 * seconds / written.blocks:.1f} ms and "
        f"{size / 1e3 / written.blocks:.0f} kB a block, peak memory so far {peak:.0f} MB"
    )


def turbulence() -> None:
    scenario = Scenario(blocks=500, wind_speed_spread=0, misalignment_spread=0, snapshot_seconds=50)
    truth = simulate_campaign(scenario).truth
    meander = truth.centre_y.sel(station=1.0).resample(time="10min").std().mean() / scenario.rotor_diameter
    print(f"intensity within a block: {truth.turbulence_intensity.mean():.3f} for 0.08")
    print(f"spread of 10-min speed: {np.std(truth.wind_speed):.2f} m/s")
    print(f"spread of 10-min misalignment: {np.std(truth.misalignment):.2f} deg")
    print(f"lateral meander at 1 D: {meander:.3f} D")


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as warm:
        write_campaign(Scenario(blocks=1), warm)
    for length in map(int, sys.argv[1:] or (2, 20)):
        writing(length)
    turbulence()
