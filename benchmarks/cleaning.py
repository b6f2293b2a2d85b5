"""What cleaning does to simulated wakes, and what it costs: python benchmarks/cleaning.py"""

import time
import warnings

import numpy as np

from waketrack.core.flags import Rejection
from waketrack.lidar.cleaning.filters import clean_scans
from waketrack.simulate import Scenario, simulate_campaign
from waketrack.wake.track import track_scans

CASES = {
    "7 x 7 grid": {},
    "thrust coefficient 0.95": {"thrust_coefficient": 0.95},
    "turbulence 20 %": {"turbulence_intensity": 0.2},
    "turbulence 2 %": {"turbulence_intensity": 0.02},
    "ring-shaped wake, 14 m/s": {"wake_shape": "ring", "wind_speed": 14},
    "PPI out to 4 D": {"pattern": "ppi", "scan_width": 40, "gates": 30, "stations": (1, 2, 3, 4)},
    "rosette": {"pattern": "rosette", "scan_width": 30},
}
IN_THE_WAKE = 0.75  # of the free wind speed


def with_lidar(settings, **changes):
    return settings.model_copy(update={"lidar": settings.lidar.model_copy(update=changes)})


def study(name, changes):
    campaign = simulate_campaign(Scenario(**{"blocks": 4, "wind_speed_spread": 0, "seed": 7, **changes}))
    scans, settings = campaign.scans, with_lidar(campaign.settings, cnr_min=None, cnr_max=None)
    without = with_lidar(settings, density_filter=False)
    axial = scans.radial_velocity / np.cos(np.radians(scans.azimuth)) / np.cos(np.radians(scans.elevation))
    # The simulator spoils a speed only where the signal is weak, or where it puts a target.
    sound = (scans.cnr > -16) & (scans.cnr < -2)
    wake = (sound & (axial < IN_THE_WAKE * changes.get("wind_speed", Scenario().wind_speed))).values
    reason = clean_scans(scans, settings.lidar).rejection.values[wake]
    speeds = axial.values[wake]
    bias = speeds[reason == Rejection.KEPT].mean() - speeds.mean()
    on, off = (track_scans(scans, each, campaign.mast).wake_angle for each in (settings, without))
    rare, removed = np.mean(reason == Rejection.LOW_DENSITY), np.mean(reason != Rejection.KEPT)
    print(f"| {name} | {rare:.3%} | {removed:.3%} | {bias:+.4f} | {float(abs(on - off).max()):.3f} |")
    return scans


def seconds(work):
    work()
    times = []
    for _ in range(9):
        began = time.process_time()
        work()
        times.append(time.process_time() - began)
    return min(times)


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    print("| case | removed as rare | removed at all | mean speed, m/s | wake angle, degrees |")
    grid, *_ = [study(name, changes) for name, changes in CASES.items()]
    cleaning = seconds(lambda: clean_scans(grid))
    median = seconds(lambda: grid.radial_velocity.rolling(time=5, center=True).median())
    print(f"Cleaning: {cleaning / grid.cnr.size * 1e9:.0f} ns a gate, {cleaning / median:.2f} of the median")
