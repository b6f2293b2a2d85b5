"""How well `waketrack wake` gives back the wakes of FLORIS, PyWake and the simulator.

Run it from the project's folder: python -m benchmarks.wake_accuracy
"""

import numpy as np

from tests.wake.statistics import virtual
from waketrack.simulate import Scenario, simulate_campaign
from waketrack.wake.statistics.analysis import wake_statistics
from waketrack.wake.track import track_scans

# Misalignment, turbulence intensity, whether the scan is a volume, and the probe's length in m.
SCANS = [
    (0, 0.06, 0, 0),
    (20, 0.06, 0, 0),
    (-10, 0.1, 0, 60),
    (-25, 0.08, 0, 0),
    (20, 0.08, 1, 0),
    (0, 0.1, 1, 40),
]
SCENARIOS = {
    "near grid": {},
    "far grid, TI 5 %": {"stations": (2, 3, 4), "turbulence_intensity": 0.05},
    "sector": {"pattern": "ppi", "scan_width": 28, "stations": (2, 4, 6)},
}


def along(group, name):
    return np.array([getattr(station, name) for station in group.stations])


def farm_models():
    print("Largest errors from 3 to 8 D. Deflection by the true wind direction, and by that in the beams.")
    print("package  yaw    TI  scan    growth   depth  deflection (D)")
    for name, wind_of in (("FLORIS", virtual.floris_wind), ("PyWake", virtual.pywake_wind)):
        for block, (yaw, turbulence, volume, probe) in enumerate(SCANS):
            wind = wind_of(yaw, turbulence)
            scans = virtual.scans_of(wind, yaw, volume, block, probe=probe)
            result = track_scans(scans, virtual.settings(probe=probe))
            told, blind = (wake_statistics(result, reference=each).groups[0] for each in (yaw, None))
            depth, width, centre = virtual.hub_profiles(wind, along(told, "distance"))
            growth = told.growth_rate / (np.diff(width)[-1] / np.diff(along(told, "distance"))[-1]) - 1
            aside = "  ".join(
                f"{np.abs(along(each, 'deflection') - centre).max():.3f}" for each in (told, blind)
            )
            print(
                f"{name}  {yaw:4}  {turbulence:.2f}  {'volume' if volume else 'sector'}  {growth:+6.1%}   "
                f"{np.abs(along(told, 'depth') - depth).max():.3f}  {aside}"
            )


def meandering():
    print("\nMeandering over the simulator's, at each station, in two hours")
    for name, options in SCENARIOS.items():
        campaign = simulate_campaign(scenario := Scenario(seed=11, **options))
        result = track_scans(campaign.scans, campaign.settings, campaign.mast, campaign.scada)
        true = campaign.truth.centre_y.resample(time="10min").var(ddof=1).mean("time").values ** 0.5
        found = along(wake_statistics(result).groups[0], "meander_y") * scenario.rotor_diameter
        print(f"{name:18}{(found / true).round(2)}")


if __name__ == "__main__":
    farm_models()
    meandering()
